"""The home page, "How it works", and the pages of rounds and pulses."""

import json

from fastapi import APIRouter, Request, Response
from sqlalchemy import Connection

from bellbeacon.errors import VerificationError
from bellbeacon.format.chain.round_checks import evidence_threshold
from bellbeacon.format.chain.rounds import RoundStatus
from bellbeacon.format.requests.terms import MIN_PUBLIC_BITS, STANDARD_ERROR
from bellbeacon_app.api.http.problems import not_found, not_yet
from bellbeacon_app.api.service import Number, OptionalNumber, TheService
from bellbeacon_app.health.status import HealthStatus
from bellbeacon_app.site import queries
from bellbeacon_app.site.rendering import Context, page, see_other
from bellbeacon_app.site.search import search
from bellbeacon_app.site.views import (
    RoundView,
    body_of,
    proof_of,
    round_lines,
    round_view,
    why_stalled,
    witness_view,
)
from bellbeacon_app.store import pulses, rounds
from bellbeacon_app.store.rounds import Round

router = APIRouter()

PAGE_LENGTH = 25
_ON_HOME = 6


def _unless_damaged(connection: Connection, round_: Round | None) -> RoundView | None:
    try:
        return round_view(connection, round_) if round_ else None
    except VerificationError:
        return None


def _value_at(connection: Connection, time_ms: int) -> Context:
    """The public value that was current at this time, and the round that replaced it."""
    index = queries.last_pulse_until(connection, time_ms)
    number = None if index is None else queries.round_current_at(connection, index)
    if index is None or number is None:
        return {"current": None}
    current = rounds.get(connection, number)
    return {
        "current": current,
        "current_view": _unless_damaged(connection, current),
        "successor": rounds.first_result_after(connection, index, rounds.FULL_STRENGTH),
    }


def _home(connection: Connection) -> Context:
    latest = rounds.latest_result(connection, rounds.FULL_STRENGTH)
    health = HealthStatus.read(connection)
    running = [
        each
        for each in health.unfinished
        if each.visibility == "public"
        and each.number not in health.stranded
        and each.bits >= MIN_PUBLIC_BITS
        and each.error <= STANDARD_ERROR
    ]
    return {
        "strength": rounds.FULL_STRENGTH,
        "latest": _unless_damaged(connection, latest),
        "latest_number": latest and latest.number,
        "running": _unless_damaged(connection, running[-1] if running else None),
        "stalled": why_stalled(health),
        "lines": round_lines(
            connection,
            rounds.search(
                connection, limit=_ON_HOME, descending=True, strength=rounds.FULL_STRENGTH
            ),
        ),
    }


@router.get("/")
async def home_page(http: Request) -> Response:
    return await page(http, "home.html", _home)


@router.get("/about")
async def about_page(http: Request, service: TheService) -> Response:
    context = {
        "operator": service.settings.operator,
        "source_code": service.settings.source_code_url,
    }
    return await page(http, "about.html", lambda _: context)


@router.get("/rounds")
async def rounds_page(
    http: Request,
    service: TheService,
    q: str = "",
    start: OptionalNumber = None,
    status: RoundStatus | None = None,
) -> Response:
    found = await service.read(search, "rounds", q)
    if found.address:
        return see_other(found.address)

    def gather(connection: Connection) -> Context:
        listed = rounds.search(
            connection,
            limit=PAGE_LENGTH + 1,
            start=start,
            descending=True,
            until_ms=found.until_ms,
            status=status,
        )
        after = listed[0].number + 1 if listed else None
        newer = rounds.search(connection, limit=PAGE_LENGTH, start=after, status=status)
        return {
            "q": q[:200],
            "until_ms": found.until_ms,
            **({} if found.until_ms is None else _value_at(connection, found.until_ms)),
            "strength": rounds.FULL_STRENGTH,
            "status": status,
            "lines": round_lines(connection, listed[:PAGE_LENGTH]),
            "older": listed[-1].number if len(listed) > PAGE_LENGTH else None,
            "newer": newer[-1].number if newer else None,
            "total": rounds.last_number(connection),
            "aborted": rounds.count_aborted(connection),
        }

    return await page(http, "rounds.html", gather, found.problem)


@router.get("/rounds/{number}")
async def round_page(http: Request, number: Number) -> Response:
    def gather(connection: Connection) -> Context:
        round_ = rounds.get(connection, number)
        if round_ is None:
            raise not_yet(f"round {number}") if number else not_found("round 0")
        view = round_view(connection, round_)
        return {
            "round": view,
            "witnessed": witness_view(connection, round_.pulse_indexes[-1]),
            "threshold": evidence_threshold(view.plan),
            "last": rounds.last_number(connection),
        }

    return await page(http, "round.html", gather)


@router.get("/pulses")
async def pulses_page(
    http: Request, service: TheService, q: str = "", start: OptionalNumber = None
) -> Response:
    found = await service.read(search, "pulses", q)
    if found.address:
        return see_other(found.address)

    def gather(connection: Connection) -> Context:
        head = pulses.head(connection)
        last = head.index if head else -1
        top = last if start is None else min(start, last)
        if found.until_ms is not None:
            until = queries.last_pulse_until(connection, found.until_ms)
            top = -1 if until is None else until
        listed = pulses.page(connection, top - PAGE_LENGTH + 1, PAGE_LENGTH)
        return {
            "q": q[:200],
            "until_ms": found.until_ms,
            "lines": [(pulse, body_of(pulse)) for pulse in reversed(listed)],
            "older": top - PAGE_LENGTH if top >= PAGE_LENGTH else None,
            "newer": min(last, top + PAGE_LENGTH) if top < last else None,
            "total": last + 1,
        }

    return await page(http, "pulses.html", gather, found.problem)


@router.get("/pulses/{index}")
async def pulse_page(http: Request, index: Number) -> Response:
    def gather(connection: Connection) -> Context:
        stored = pulses.at_index(connection, index)
        if stored is None:
            raise not_yet(f"pulse {index}")
        pulse = stored.parsed()
        round_ = rounds.get(connection, getattr(pulse.body, "round", 0))
        view = round_view(connection, round_) if round_ else None
        return {
            "pulse": pulse,
            "time_ms": stored.time_ms,
            "text": json.dumps(json.loads(stored.envelope), indent=2, ensure_ascii=False),
            "round": view,
            "proof": view.proof if view else proof_of(connection, [index]),
            "witnessed": witness_view(connection, index),
            "has_next": pulses.at_index(connection, index + 1) is not None,
        }

    return await page(http, "pulse.html", gather)
