"""The forms that ask for bits and for draws. Neither needs JavaScript."""

import hashlib
import secrets
from dataclasses import dataclass

from fastapi import APIRouter, Request, Response
from fastapi.concurrency import run_in_threadpool
from sqlalchemy import Connection

from bellbeacon.cli.list_reader import repeat_warning
from bellbeacon.format.bodies import MAX_BITS, MAX_LIST_ENTRIES
from bellbeacon.format.draws import MAX_LIST_BYTES, MIN_DRAW_BITS, list_hash
from bellbeacon.format.error_bound import format_error
from bellbeacon.format.request_terms import STANDARD_BITS, STANDARD_ERROR
from bellbeacon_app.api.admission import admit
from bellbeacon_app.api.caller import Caller, client_address
from bellbeacon_app.api.estimates import best_estimate, trouble
from bellbeacon_app.api.limits import MAX_BODY_BYTES
from bellbeacon_app.api.problems import Problem
from bellbeacon_app.api.schemas import AskedSample, AskedShuffle, NewRequest
from bellbeacon_app.api.service import Service, TheService
from bellbeacon_app.site import queries
from bellbeacon_app.site.forms import (
    DRAW_BODY_BYTES,
    MAX_UPLOAD_BYTES,
    Form,
    asked_bits,
    asked_draw,
    read_form,
)
from bellbeacon_app.site.rendering import Context, page, see_other
from bellbeacon_app.site.request_pages import DRAWS_PER_PAGE, Skip
from bellbeacon_app.store import api_keys, requests, sources

router = APIRouter()

_REQUEST_DEFAULTS = {"bits": str(STANDARD_BITS), "error": format_error(STANDARD_ERROR)}
_DRAW_DEFAULTS = {"kind": "sample", "low": "1", "high": "100", "count": "1"}


@dataclass(frozen=True)
class _Preview:
    entries: list[str]
    list_hash: str
    warning: str | None


def _common(connection: Connection, service: Service, form: Form, wanted: Form) -> Context:
    """What both forms show, with the estimate for the bits in `wanted`."""
    statuses = sources.statuses(connection)
    estimate, obstacle = None, trouble(statuses)
    try:
        asked = asked_bits(wanted)
        estimate = best_estimate(statuses, asked.bits, asked.error, "public")
    except Problem as refusal:
        obstacle = refusal.detail
    return {
        "form": form,
        "token": secrets.token_hex(16),
        "anonymous_bits": service.settings.anonymous_bits,
        "estimate": estimate,
        "obstacle": obstacle,
        "waiting": sum(requests.count_waiting(connection).values()),
    }


async def _submit(http: Request, service: Service, form: Form, asked: NewRequest) -> str:
    token = form.text("api_key") or None
    key = await service.read(api_keys.authenticate, token) if token else None
    caller = Caller(client_address(http), key, token)
    # Sending one form twice must not draw twice, but a changed form is a new request.
    sent = (form.text("token") or secrets.token_hex(16)) + asked.model_dump_json()
    once = hashlib.sha256(sent.encode(errors="replace")).hexdigest()
    made = await run_in_threadpool(admit, service.database, service.settings, asked, caller, once)
    return made.id


async def _request_form(
    http: Request, service: Service, form: Form, problem: Problem | None = None
) -> Response:
    wanted = Form({name: form.text(name) for name in _REQUEST_DEFAULTS})

    def gather(connection: Connection) -> Context:
        return _common(connection, service, form, wanted) | {"max_bits": MAX_BITS}

    return await page(http, "request_form.html", gather, problem)


@router.get("/request")
async def request_form(http: Request, service: TheService) -> Response:
    values = {name: http.query_params.get(name, text) for name, text in _REQUEST_DEFAULTS.items()}
    return await _request_form(http, service, Form(values))


@router.post("/request")
async def submit_request(http: Request, service: TheService) -> Response:
    form = await read_form(http, MAX_BODY_BYTES, _REQUEST_DEFAULTS)
    try:
        if not form.text("preview"):
            return see_other(f"/requests/{await _submit(http, service, form, asked_bits(form))}")
    except Problem as problem:
        return await _request_form(http, service, form, problem)
    return await _request_form(http, service, form)


async def _draw_form(
    http: Request,
    service: Service,
    form: Form,
    *,
    skip: int = 0,
    preview: _Preview | None = None,
    problem: Problem | None = None,
) -> Response:
    wanted = Form(_REQUEST_DEFAULTS | {"bits": str(MIN_DRAW_BITS)})

    def gather(connection: Connection) -> Context:
        return _common(connection, service, form, wanted) | {
            "preview": preview,
            "draws": queries.draws(connection, skip, DRAWS_PER_PAGE + 1),
            "skip": skip,
            "draws_per_page": DRAWS_PER_PAGE,
            "draw_bits": MIN_DRAW_BITS,
            "max_entries": MAX_LIST_ENTRIES,
            "max_list_bytes": MAX_LIST_BYTES,
            "max_upload_bytes": MAX_UPLOAD_BYTES,
        }

    return await page(http, "draws.html", gather, problem)


@router.get("/draws")
async def draw_form(http: Request, service: TheService, skip: Skip = 0) -> Response:
    return await _draw_form(http, service, Form(dict(_DRAW_DEFAULTS)), skip=skip)


def _needs_a_look(form: Form, asked: NewRequest) -> _Preview | None:
    """A list is public for ever, so it is shown first unless it is exactly what was typed."""
    if not isinstance(asked.draw, AskedSample | AskedShuffle):
        return None
    entries = asked.draw.entries
    preview = _Preview(entries, list_hash(entries), repeat_warning(entries))
    typed = [line.strip() for line in form.text("entries").splitlines() if line.strip()]
    plain = entries == typed and not preview.warning
    if form.text("preview") or not (plain or form.text("reviewed") == preview.list_hash):
        return preview
    return None


@router.post("/draws")
async def submit_draw(http: Request, service: TheService) -> Response:
    form = await read_form(http, DRAW_BODY_BYTES, _DRAW_DEFAULTS)
    try:
        asked = await run_in_threadpool(asked_draw, form, MIN_DRAW_BITS)
        preview = await run_in_threadpool(_needs_a_look, form, asked)
        if not preview and not form.text("preview"):
            return see_other(f"/draws/{await _submit(http, service, form, asked)}")
    except Problem as problem:
        return await _draw_form(http, service, form, problem=problem)
    return await _draw_form(http, service, form, preview=preview)
