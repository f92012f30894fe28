"""Renders templates into pages, with the headers and variables that all pages share."""

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import Any

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined
from sqlalchemy import Connection

from bellbeacon.format.bodies import SourceKind
from bellbeacon.format.provenance import notice
from bellbeacon_app.api.http.cache_headers import NEVER
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.routes.status import VERSION
from bellbeacon_app.api.service import Service
from bellbeacon_app.clock import as_text, now_ms
from bellbeacon_app.settings import Settings
from bellbeacon_app.site import wording
from bellbeacon_app.site.views import body_of
from bellbeacon_app.store import pulses, sources

Context = dict[str, Any]

_HEADERS = {
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "referrer-policy": "same-origin",
    "cache-control": NEVER,
}

_templates = Environment(
    loader=PackageLoader("bellbeacon_app.site"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.filters.update(
    age=wording.age,
    clock=wording.clock,
    counted=wording.counted,
    draw_summary=wording.draw_summary,
    outcome_title=wording.outcome_title,
    duration=wording.duration,
    error_bound=wording.error_bound,
    iso=as_text,
    measured=wording.measured,
    network=wording.network,
    notice=notice,
    number=wording.number,
    prose=wording.prose,
    sentence=wording.sentence,
    shell=shlex.quote,
    size=wording.size,
)


@dataclass(frozen=True)
class Beacon:
    """What every page says about the beacon as a whole."""

    name: str
    chain: str | None = None
    key_pulses: str = "[]"
    """The genesis and the rotations as JSON, for the browser's check."""
    uncertified_kinds: tuple[SourceKind, ...] = ()
    """The kinds of its sources, if none of them is hardware."""


def _beacon(connection: Connection, before_genesis: Beacon) -> Beacon:
    key_pulses = pulses.key_pulses(connection)
    if not key_pulses:
        return before_genesis
    kinds = {status.report.kind for status in sources.statuses(connection)}
    return Beacon(
        name=body_of(key_pulses[0]).get("name", "").strip() or "bellbeacon",
        chain=key_pulses[0].hash,
        key_pulses=f"[{','.join(pulse.envelope for pulse in key_pulses)}]",
        uncertified_kinds=() if "hardware" in kinds else tuple(sorted(filter(None, kinds))),
    )


@dataclass(frozen=True)
class PageRequest:
    """What rendering needs of an HTTP request. It can be sent to the heavy process."""

    settings: Settings
    base_url: str
    path: str
    static_version: str

    @classmethod
    def of(cls, http: Request) -> "PageRequest":
        state = http.app.state
        return cls(
            state.service.settings,
            str(http.base_url),
            http.scope["path"],
            state.static_files.version,
        )


def _render(
    request: PageRequest,
    template: str,
    beacon: Beacon,
    context: Mapping[str, Any],
    problem: Problem | None,
) -> Response:
    settings = request.settings
    text = _templates.get_template(template).render(
        beacon=beacon,
        problem=problem,
        origin=(settings.public_url or request.base_url).rstrip("/"),
        root=settings.path_prefix,
        static=f"{settings.path_prefix}/static/{request.static_version}",
        path=request.path,
        now=now_ms(),
        version=VERSION,
        nist_feed=bool(settings.nist_period),
        **context,
    )
    extra = {name.lower(): value for name, value in problem.headers.items()} if problem else {}
    if context.get("refresh"):
        # With this header, the response cache drops the page when the chain or an anchor changes.
        extra["retry-after"] = str(context["refresh"])
    status = problem.status if problem else 200
    return HTMLResponse(text.encode(errors="replace"), status, extra | _HEADERS)


def render_page(
    connection: Connection,
    request: PageRequest,
    template: str,
    context: Context,
    problem: Problem | None,
) -> Response:
    # Read last, so that the keys include the one behind every pulse on the page.
    beacon = _beacon(connection, Beacon(request.settings.name))
    return _render(request, template, beacon, context, problem)


async def page(
    http: Request,
    template: str,
    gather: Callable[[Connection], Context],
    problem: Problem | None = None,
) -> Response:
    """Renders the template with what `gather` reads. A `problem` sets the HTTP status."""
    service: Service = http.app.state.service

    def build(connection: Connection) -> Response:
        return render_page(connection, PageRequest.of(http), template, gather(connection), problem)

    response = await service.read(build)
    await service.catch_up()
    return response


def error_page(http: Request, problem: Problem) -> Response:
    """Needs no database, since that may be what failed."""
    beacon = Beacon(http.app.state.service.settings.name)
    context = {"phrase": HTTPStatus(problem.status).phrase.capitalize()}
    return _render(PageRequest.of(http), "error.html", beacon, context, problem)


def see_other(address: str) -> Response:
    return RedirectResponse(address, HTTPStatus.SEE_OTHER, {"cache-control": NEVER})
