"""The form that requests bits, and the parts that it shares with the draw forms."""

import hashlib
import secrets

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from bellbeacon.format.bodies import MAX_BITS
from bellbeacon.format.requests.error_bound import format_error
from bellbeacon.format.requests.terms import STANDARD_BITS, STANDARD_ERROR
from bellbeacon_app.api.admission import admit
from bellbeacon_app.api.caller import Caller, client_address
from bellbeacon_app.api.http.limits import MAX_BODY_BYTES
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.http.upload import read_body
from bellbeacon_app.api.responses.estimates import best_estimate, can_anchor
from bellbeacon_app.api.schemas.documents import NewRequest
from bellbeacon_app.api.service import Service, TheService
from bellbeacon_app.health.status import HealthStatus
from bellbeacon_app.settings import Settings
from bellbeacon_app.site.forms import Form, asked_bits, parse_form
from bellbeacon_app.site.rendering import Context, page, see_other
from bellbeacon_app.site.views import why_stalled
from bellbeacon_app.store import api_keys, requests
from bellbeacon_app.store.database import Database

router = APIRouter()

REQUEST_DEFAULTS = {
    "bits": str(STANDARD_BITS),
    "error": format_error(STANDARD_ERROR),
    "distance": "purified",
    "anchor": "",
}


def form_context(connection: Connection, settings: Settings, form: Form, wanted: Form) -> Context:
    """What every form shows, with the estimate for the bits in `wanted`."""
    health = HealthStatus.read(connection)
    estimate, obstacle = None, why_stalled(health)
    try:
        asked = asked_bits(wanted)
        estimate = best_estimate(
            health.statuses,
            asked.bits,
            asked.error,
            "public",
            distance=asked.distance,
            anchored=asked.anchored,
        )
    except Problem as refusal:
        obstacle = refusal.detail
    return {
        "form": form,
        "token": secrets.token_hex(16),
        "anonymous_bits": settings.anonymous_bits,
        "can_anchor": can_anchor(connection, settings),
        "estimate": estimate,
        "anchored": bool(wanted.text("anchor")),
        "obstacle": obstacle,
        "waiting": sum(requests.count_waiting(connection).values()),
    }


def submit(
    database: Database, settings: Settings, address: str, form: Form, asked: NewRequest
) -> str:
    """Queue the request, and return its id."""
    token = form.text("api_key") or None
    with database.read() as connection:
        caller = Caller(address, api_keys.authenticate(connection, token) if token else None, token)
    # Sending one form twice must not draw twice, but a changed form is a new request.
    sent = (form.text("token") or secrets.token_hex(16)) + asked.model_dump_json()
    once = hashlib.sha256(sent.encode(errors="replace")).hexdigest()
    return admit(database, settings, asked, caller, once).id


async def _request_form(
    http: Request, service: Service, form: Form, problem: Problem | None = None
) -> Response:
    wanted = Form({name: form.text(name) for name in REQUEST_DEFAULTS})

    def gather(connection: Connection) -> Context:
        return form_context(connection, service.settings, form, wanted) | {"max_bits": MAX_BITS}

    return await page(http, "request_form.html", gather, problem)


@router.get("/request")
async def request_form(http: Request, service: TheService) -> Response:
    values = {name: http.query_params.get(name, text) for name, text in REQUEST_DEFAULTS.items()}
    return await _request_form(http, service, Form(values))


@router.post("/request")
async def submit_request(http: Request, service: TheService) -> Response:
    body, content_type = await read_body(http, MAX_BODY_BYTES), http.headers.get("content-type", "")
    form = await service.run(parse_form, body, content_type, REQUEST_DEFAULTS)
    try:
        if not form.text("preview"):
            address, asked = client_address(http), asked_bits(form)
            made = await service.run(
                submit, service.database, service.settings, address, form, asked
            )
            return see_other(f"/requests/{made}")
    except Problem as problem:
        return await _request_form(http, service, form, problem)
    return await _request_form(http, service, form)
