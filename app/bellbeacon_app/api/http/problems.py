"""Every error is an RFC 9457 problem document whose `code` names the cause."""

import logging
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from bellbeacon_app.store.database import describe_failure
from bellbeacon_app.store.dialects import DATABASE_ERRORS

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class ProblemDocument(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    code: str


class Problem(Exception):
    def __init__(self, status: int, code: str, detail: str, retry_after: int | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.code = code
        # A detail may quote the client's text, which need not be valid Unicode.
        self.detail = detail.encode(errors="replace").decode()
        self.headers = {"Cache-Control": "no-store"}
        if retry_after is not None:
            self.headers["Retry-After"] = str(retry_after)
        if status == HTTPStatus.UNAUTHORIZED:
            self.headers["WWW-Authenticate"] = "Bearer"

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a problem be pickled, so that the heavy process can raise one."""
        return Exception.__new__, (type(self), self.detail), vars(self)

    def response(self) -> Response:
        document = ProblemDocument(
            type="about:blank",
            title=HTTPStatus(self.status).phrase,
            status=self.status,
            detail=self.detail,
            code=self.code,
        )
        return Response(document.model_dump_json(), self.status, self.headers, MEDIA_TYPE)


def not_found(what: str) -> Problem:
    return Problem(404, "not_found", f"there is no {what}")


def not_yet(what: str) -> Problem:
    return Problem(404, "not_yet", f"there is no {what} yet", retry_after=1)


def database_unavailable(state: str = "is unavailable") -> Problem:
    return Problem(503, "database_unavailable", f"the database {state}", retry_after=2)


def invalid(first_error: Any) -> Problem:
    """The problem for one of pydantic's validation errors."""
    field = ".".join(str(part)[:40] for part in first_error["loc"]) or "the body"
    message = first_error["msg"].removeprefix("Value error, ")[:300]
    return Problem(422, "invalid_request", f"{field}: {message}")


def _unknown_route(first_error: Any) -> Problem:
    given, name = str(first_error["input"])[:40], first_error["loc"][1]
    detail = f"there is no such route: {given!r} is not a valid {name}. The page /docs lists them"
    return Problem(422, "invalid_request", detail)


def as_problem(error: Exception) -> Problem:
    if isinstance(error, Problem):
        return error
    if isinstance(error, RequestValidationError):
        first = error.errors()[0]
        return _unknown_route(first) if first["loc"][0] == "path" else invalid(first)
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        problem = Problem(error.status_code, code, str(error.detail))
        problem.headers.update(error.headers or {})
        return problem
    if isinstance(error, DATABASE_ERRORS):
        log.warning("the database failed", extra={"reason": describe_failure(error)})
        return database_unavailable()
    return Problem(500, "internal_error", "the service failed; its log has the cause")


def add_error_handlers(application: FastAPI) -> None:
    async def handle(_request: Request, error: Exception) -> Response:
        return as_problem(error).response()

    for kind in (Problem, RequestValidationError, HTTPException, *DATABASE_ERRORS, Exception):
        application.add_exception_handler(kind, handle)
