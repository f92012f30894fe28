"""Reads the two forms into requests. The API's own model and admission then judge them."""

import base64
import re
from dataclasses import dataclass, field
from typing import Any

from fastapi import Request
from pydantic import ValidationError
from starlette.types import Message

from bellbeacon.cli.list_reader import ListError, read_list
from bellbeacon_app.api.limits import MAX_BODY_BYTES, MAX_LIST_BODY_BYTES
from bellbeacon_app.api.problems import Problem
from bellbeacon_app.api.schemas import NewRequest
from bellbeacon_app.api.upload import read_body

MAX_UPLOAD_BYTES = MAX_LIST_BODY_BYTES * 3 // 4
"""A form that comes back with a question carries its file along, in Base64."""
DRAW_BODY_BYTES = MAX_LIST_BODY_BYTES + MAX_BODY_BYTES

_WHOLE_NUMBER = re.compile(r"[+-]?([0-9]{1,30}|[0-9]{1,3}([, ][0-9]{3}){1,9})")
_NAMES = {
    "bits": "the number of bits",
    "count": "the number to draw",
    "low": "the lowest number",
    "high": "the highest number",
    "label": "the label",
}
_CHOICES = {
    "column": "name the column",
    "header": "say whether the first row is a heading",
    "encoding": "name the encoding",
    "whole_lines": "keep each line whole",
}


class FormProblem(Problem):
    def __init__(self, field: str, detail: str) -> None:
        super().__init__(422, "invalid_request", detail)
        self.field = field


@dataclass
class Form:
    """What was typed, kept so that a refusal loses none of it."""

    values: dict[str, str] = field(default_factory=dict)
    upload: bytes | None = None

    def text(self, name: str) -> str:
        return self.values.get(name, "").strip()

    def whole_number(self, name: str) -> int:
        text = self.text(name).replace("−", "-")
        if not _WHOLE_NUMBER.fullmatch(text):
            raise FormProblem(name, f"{_NAMES[name]} must be a whole number")
        return int(re.sub("[, ]", "", text))

    @property
    def kept_upload(self) -> str:
        return base64.b64encode(self.upload or b"").decode()


async def read_form(http: Request, limit: int, defaults: dict[str, str]) -> Form:
    body = await read_body(http, limit)

    async def replay() -> Message:
        return {"type": "http.request", "body": body}

    form = Form(dict(defaults))
    parsing = Request(http.scope, replay).form(max_files=1, max_fields=32, max_part_size=limit)
    async with parsing as parts:
        if not parts:
            raise Problem(400, "malformed_form", "the form arrived empty")
        form.values |= {name: part for name, part in parts.items() if isinstance(part, str)}
        chosen = parts.get("file")
        if chosen is not None and not isinstance(chosen, str) and chosen.filename:
            form.upload, form.values["file_name"] = await chosen.read(), chosen.filename[:200]
        elif "kept" in form.values:
            try:
                form.upload = base64.b64decode(form.values["kept"], validate=True)
            except ValueError:
                raise Problem(400, "malformed_form", "the form's file is damaged") from None
    return form


def _validated(form: Form, **fields: Any) -> NewRequest:
    try:
        return NewRequest.model_validate(
            {
                "label": form.text("label") or None,
                "require_certified": bool(form.text("require_certified")),
                **fields,
            }
        )
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        name = str(first["loc"][-1]) if first["loc"] else ""
        message = re.sub(r"^(Value error, |Input |String )", "", first["msg"])
        raise FormProblem(name, f"{_NAMES.get(name, '')} {message}".strip()) from None


def asked_bits(form: Form) -> NewRequest:
    return _validated(form, bits=form.whole_number("bits"), error=form.text("error"))


def asked_draw(form: Form, bits: int) -> NewRequest:
    draw: dict[str, Any] = {"kind": form.text("kind")}
    if draw["kind"] == "integers":
        draw |= {name: form.whole_number(name) for name in ("low", "high")}
    elif draw["kind"] in ("sample", "shuffle"):
        draw["entries"] = _entries(form)
    else:
        raise FormProblem("kind", "choose what to draw")
    if draw["kind"] != "shuffle":
        draw["count"] = form.whole_number("count")
    asked = _validated(form, bits=bits, draw=draw)
    try:
        assert asked.draw
        asked.draw.bound()
    except ValueError as error:
        raise FormProblem("high" if "high" in draw else "count", str(error)) from None
    return asked


def _entries(form: Form) -> list[str]:
    if form.upload is not None and len(form.upload) > MAX_UPLOAD_BYTES:
        form.upload = None
        raise FormProblem("file", f"the file is over the limit of {MAX_UPLOAD_BYTES >> 20} MiB")
    if form.upload is not None and form.text("entries"):
        raise FormProblem("entries", "there is both a pasted list and a file; keep only one")
    try:
        return read_list(
            form.values.get("entries", "") if form.upload is None else form.upload,
            column=form.text("column") or None,
            header={"yes": True, "no": False}.get(form.text("header")),
            whole_lines=bool(form.text("whole_lines")),
            encoding=form.text("encoding") or None,
        )
    except ListError as error:
        if not error.choices:
            raise FormProblem("entries" if form.upload is None else "file", str(error)) from None
        advice = ", or ".join(_CHOICES[choice] for choice in error.choices)
        detail = f"{error}. Under “How to read the list”, {advice}"
        raise FormProblem(error.choices[0], detail) from None
