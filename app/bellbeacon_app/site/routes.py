"""Adds the site to the application: its pages, its files and its error pages."""

from functools import partial
from typing import Any

from fastapi import FastAPI, Request, Response

from bellbeacon.errors import VerificationError
from bellbeacon_app.api.http.problems import Problem, as_problem
from bellbeacon_app.site import (
    chain_pages,
    draw_form_pages,
    form_pages,
    reference,
    request_pages,
    static_files,
    status_page,
)
from bellbeacon_app.site.rendering import error_page

_API_ROOTS = {"v1", "log", "beacon", "healthz", "readyz", "metrics", "openapi.json"}


async def _error_response(api_handler: Any, http: Request, error: Exception) -> Response:
    if http.scope["path"].lstrip("/").partition("/")[0] in _API_ROOTS:
        response: Response = await api_handler(http, error)
        return response
    if isinstance(error, VerificationError):
        detail = f"what this beacon has stored failed its check, so it is not shown: {error}"
        return error_page(http, Problem(500, "check_failed", detail))
    return error_page(http, as_problem(error))


def add_site(application: FastAPI) -> None:
    """Call after the API's routes and error handlers are in place."""
    # /draws/private comes before /draws/{request_id}.
    pages = (chain_pages, draw_form_pages, request_pages, form_pages, status_page, reference)
    for module in (*pages, static_files):
        application.include_router(module.router, include_in_schema=False)
    application.state.static_files = static_files.StaticFiles.load()
    for kind, handler in list(application.exception_handlers.items()):
        application.add_exception_handler(kind, partial(_error_response, handler))
