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
from bellbeacon_app.api.responses.estimates import best_estimate, can_anchor
from bellbeacon_app.api.schemas.documents import NewRequest
from bellbeacon_app.api.service import Service, TheService
from bellbeacon_app.health.status import HealthStatus
from bellbeacon_app.site.forms import Form, asked_bits, read_form
from bellbeacon_app.site.rendering import Context, page, see_other
from bellbeacon_app.site.views import why_stalled
from bellbeacon_app.store import api_keys, requests

router = APIRouter()

REQUEST_DEFAULTS = {
    "bits": str(STANDARD_BITS),
    "error": format_error(STANDARD_ERROR),
    "distance": "purified",
    "anchor": "",
}


def form_context(connection: Connection, service: Service, form: Form, wanted: Form) -> Context:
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
        "anonymous_bits": service.settings.anonymous_bits,
        "can_anchor": can_anchor(connection, service.settings),
        "estimate": estimate,
        "anchored": bool(wanted.text("anchor")),
        "obstacle": obstacle,
        "waiting": sum(requests.count_waiting(connection).values()),
    }


async def submit(http: Request, service: Service, form: Form, asked: NewRequest) -> str:
    token = form.text("api_key") or None
    key = await service.read(api_keys.authenticate, token) if token else None
    caller = Caller(client_address(http), key, token)
    # Sending one form twice must not draw twice, but a changed form is a new request.
    sent = (form.text("token") or secrets.token_hex(16)) + asked.model_dump_json()
    once = hashlib.sha256(sent.encode(errors="replace")).hexdigest()
    made = await service.run(admit, service.database, service.settings, asked, caller, once)
    return made.id


async def _request_form(
    http: Request, service: Service, form: Form, problem: Problem | None = None
) -> Response:
    wanted = Form({name: form.text(name) for name in REQUEST_DEFAULTS})

    def gather(connection: Connection) -> Context:
        return form_context(connection, service, form, wanted) | {"max_bits": MAX_BITS}

    return await page(http, "request_form.html", gather, problem)


@router.get("/request")
async def request_form(http: Request, service: TheService) -> Response:
    values = {name: http.query_params.get(name, text) for name, text in REQUEST_DEFAULTS.items()}
    return await _request_form(http, service, Form(values))


@router.post("/request")
async def submit_request(http: Request, service: TheService) -> Response:
    form = await read_form(http, MAX_BODY_BYTES, REQUEST_DEFAULTS)
    try:
        if not form.text("preview"):
            return see_other(f"/requests/{await submit(http, service, form, asked_bits(form))}")
    except Problem as problem:
        return await _request_form(http, service, form, problem)
    return await _request_form(http, service, form)
