"""Reads a form into a request. The API's own model and admission checks then validate it."""

import asyncio
import re
from dataclasses import dataclass, field
from typing import Any

from fastapi import Request
from pydantic import ValidationError
from starlette.formparsers import MultiPartException
from starlette.types import Message

from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.schemas.documents import NewRequest

_MAX_FIELDS = 256
_MAX_ESCAPES = 500_000
"""Decoding a percent escape takes over 200 bytes of memory. The draw form is sent as multipart."""
_WHOLE_NUMBER = re.compile(r"[+-]?([0-9]{1,30}|[0-9]{1,3}([, ][0-9]{3}){1,9})")
_NAMES = {
    "bits": "the number of bits",
    "count": "the number to draw",
    "low": "the lowest number",
    "high": "the highest number",
    "dice_count": "the number of dice",
    "dice_low": "the lowest face",
    "dice_high": "the highest face",
    "label": "the label",
    "reserves": "the number of reserves",
    "distance": "the distance",
}


class FormProblem(Problem):
    def __init__(self, field: str, detail: str) -> None:
        super().__init__(422, "invalid_request", detail)
        self.field = field


@dataclass
class Form:
    """The values as they were typed, so that a refused form can show them again."""

    values: dict[str, str] = field(default_factory=dict)

    def text(self, name: str) -> str:
        return self.values.get(name, "").strip()

    def whole_number(self, name: str) -> int:
        text = self.text(name).replace("−", "-")
        if not _WHOLE_NUMBER.fullmatch(text):
            raise FormProblem(name, f"{_NAMES[name]} must be a whole number")
        return int(re.sub("[, ]", "", text))


def parse_form(body: bytes, content_type: str, defaults: dict[str, str]) -> Form:
    """Call in a thread, because a large form takes long to parse."""
    if not content_type.startswith("multipart/") and body.count(b"%") > _MAX_ESCAPES:
        raise Problem(413, "body_too_large", "send a form this large as multipart/form-data")

    async def replay() -> Message:
        return {"type": "http.request", "body": body}

    async def parse() -> dict[str, str]:
        scope = {"type": "http", "headers": [(b"content-type", content_type.encode("latin-1"))]}
        parts = await Request(scope, replay).form(
            max_files=0, max_fields=_MAX_FIELDS, max_part_size=len(body)
        )
        return {name: part for name, part in parts.items() if isinstance(part, str)}

    try:
        values = asyncio.run(parse())
    except MultiPartException as error:
        raise Problem(400, "malformed_form", error.message) from None
    if not values:
        raise Problem(400, "malformed_form", "the form arrived empty")
    return Form(defaults | values)


def validated(form: Form, **fields: Any) -> NewRequest:
    try:
        return NewRequest.model_validate(
            {
                # The API defaults to private with a key, but a page can show only public bits.
                "visibility": "public",
                "label": form.text("label") or None,
                "require_certified": bool(form.text("require_certified")),
                "distance": form.text("distance") or "purified",
                **fields,
            }
        )
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        name = str(first["loc"][-1]) if first["loc"] else ""
        message = re.sub(r"^(Value error, |Input |String )", "", first["msg"])
        raise FormProblem(name, f"{_NAMES.get(name, '')} {message}".strip()) from None


def asked_bits(form: Form) -> NewRequest:
    bits, anchor = form.whole_number("bits"), bool(form.text("anchor"))
    return validated(form, bits=bits, error=form.text("error"), anchor=anchor)
