"""Interprets the search box: a number, a hash, a request's id, published bits or a time."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import Connection

from bellbeacon.format.pulse import from_milliseconds, to_milliseconds
from bellbeacon.times import parse_time
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.clock import DAY_MS, now_ms
from bellbeacon_app.site import queries
from bellbeacon_app.site.views import body_of
from bellbeacon_app.store import pulses, requests, rounds
from bellbeacon_app.store.pulses import StoredPulse
from bellbeacon_app.store.requests import Request

Section = Literal["rounds", "pulses"]

_NUMBER = re.compile(r"(round|pulse)? ?#?([0-9]{1,3}(?:,[0-9]{3}){1,4}|[0-9]{1,15})")
_DIGITS = re.compile(r"(?:0x)?([0-9a-f]{8,})(?:…|\.\.\.)?")
_DATE = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_TIME_OF_DAY = re.compile(r"([0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?)(?: utc)?", re.IGNORECASE)
_MIN_DIGITS_OF_BITS = 16
_RESULTS_SEARCHED = 10_000
_ADVICE = (
    "give a number, at least 8 digits of a hash or an id, published bits, "
    "or a time with colons, such as 2026-01-31 06:04:03"
)
_NO_MATCH = (
    "no single pulse, list or public request has this hash or id, and none of the last "
    f"{_RESULTS_SEARCHED:,} results contains these bits. To find an anchored value, give its "
    "request’s id"
)


@dataclass(frozen=True)
class Found:
    """A page to redirect to, a time to list up to, or why nothing was found."""

    address: str | None = None
    until_ms: int | None = None
    problem: Problem | None = None


def public_request(connection: Connection, request_id: str) -> Request | None:
    if not re.fullmatch(r"[0-9a-f]{32}", request_id):
        return None
    request = requests.get(connection, request_id)
    return request if request and request.visibility == "public" else None


def _by_number(connection: Connection, section: str, number: int) -> str | None:
    exists = (rounds.get if section == "rounds" else pulses.at_index)(connection, number)
    return f"/{section}/{number}" if exists else None


def _by_id(connection: Connection, digits: str) -> str | None:
    ids = queries.requests_starting_with(connection, digits) if len(digits) < 32 else [digits]
    if len(ids) == 1 and (request := public_request(connection, ids[0])):
        return f"/{'draws' if request.draw else 'requests'}/{request.id}"
    draw = queries.first_draw_on(connection, digits)
    return draw and f"/draws/{draw}"


def _by_hash(connection: Connection, digits: str) -> StoredPulse | None:
    indexes = queries.pulses_starting_with(connection, digits)
    return pulses.at_index(connection, indexes[0]) if len(indexes) == 1 else None


def _by_bits(connection: Connection, digits: str) -> StoredPulse | None:
    if len(digits) < _MIN_DIGITS_OF_BITS:
        return None
    results = queries.results_containing(connection, digits, _RESULTS_SEARCHED)
    return next((each for each in results if digits in body_of(each).get("randomness", "")), None)


def _by_digits(connection: Connection, section: Section, digits: str) -> str | None:
    if address := _by_id(connection, digits):
        return address
    pulse = _by_hash(connection, digits) or _by_bits(connection, digits)
    if pulse is None:
        return None
    number = body_of(pulse).get("round")
    return f"/rounds/{number}" if number and section == "rounds" else f"/pulses/{pulse.index}"


def _parse_time(text: str) -> int | None:
    """The last millisecond of the second that was named, since pages show whole seconds.

    The zone defaults to UTC. A date alone means the end of that day, and a time alone means its
    most recent occurrence.
    """
    if clock := _TIME_OF_DAY.fullmatch(text):
        today = _parse_time(f"{from_milliseconds(now_ms()):%Y-%m-%d} {clock[1]}")
        return today - DAY_MS if today and today - 999 > now_ms() else today
    if _DATE.fullmatch(text):
        text += " 23:59:59"
    for candidate in (text, f"{text} UTC"):
        with suppress(ValueError):
            time = parse_time(candidate)
            return to_milliseconds(time) + (0 if time.microsecond else 999)
    return None


def search(connection: Connection, section: Section, typed: str) -> Found:
    typed = " ".join(typed[:200].split())
    text = typed.lower()
    if not text:
        return Found()
    if (until_ms := _parse_time(typed)) is not None:
        return Found(until_ms=until_ms)
    # Pages show bits in groups, which a copy may separate with spaces.
    number, digits = _NUMBER.fullmatch(text), _DIGITS.fullmatch(text.replace(" ", ""))
    address, missing = None, _NO_MATCH
    if number:
        kind, value = number[1] or section[:-1], int(number[2].replace(",", ""))
        address, missing = _by_number(connection, f"{kind}s", value), f"there is no {kind} {value}"
    if digits and not address:
        address = _by_digits(connection, section, digits[1])
    if address:
        return Found(address)
    if number or digits:
        return Found(problem=Problem(404, "not_found", missing))
    return Found(problem=Problem(422, "invalid_request", _ADVICE))
