"""The time in the draw form: its default, its time zone, and whether a draw can meet it."""

from contextlib import suppress
from functools import cache
from zoneinfo import available_timezones

from sqlalchemy import Connection

from bellbeacon.format.draws.algorithms import MIN_DRAW_BITS
from bellbeacon.format.pulse import format_time, from_milliseconds
from bellbeacon.format.requests.terms import STANDARD_ERROR
from bellbeacon.times import parse_time
from bellbeacon_app.api.http.limits import MAX_DAYS_AHEAD
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.responses.estimates import best_estimate
from bellbeacon_app.clock import DAY_MS, now_ms
from bellbeacon_app.settings import Settings
from bellbeacon_app.site.forms import Form, FormProblem
from bellbeacon_app.store import requests, sources

_MINUTE_MS = 60_000
_HOUR_MS = 60 * _MINUTE_MS
_MARGIN_MS = 2 * _MINUTE_MS
"""For planning and extraction, which the estimate leaves out, and for sending the link."""
_READING_MS = _MINUTE_MS
"""So that a time which the summary accepted is still accepted when the draw is published."""


def default_time() -> dict[str, str]:
    """The form's fields for a full hour about a day away, which leaves time to announce."""
    time = from_milliseconds((now_ms() // _HOUR_MS + 1) * _HOUR_MS + DAY_MS)
    return {"when": "later", "at": f"{time:%Y-%m-%dT%H:%M}", "zone": "UTC"}


@cache
def _zones_by_name() -> dict[str, str]:
    """Each zone under its full name and its city, in lower case."""
    # The other folders hold names such as "Central" and "West", which fit several countries.
    regions = ("Africa", "America", "Asia", "Atlantic", "Australia", "Europe", "Indian", "Pacific")
    zones = sorted(zone for zone in available_timezones() if zone.partition("/")[0] in regions)
    compass = {"north", "south", "west", "center"}
    names = ((name.lower(), zone) for zone in zones for name in (zone, zone.rpartition("/")[2]))
    return {name: zone for name, zone in names if name not in compass}


def time_zone(form: Form) -> str:
    """The zone as `parse_time` takes it. The form also accepts a city, such as "New York"."""
    typed = form.text("zone")
    return _zones_by_name().get("_".join(typed.lower().split()), typed)


def asked_time(form: Form) -> str | None:
    """The time to draw at, in UTC, or None to draw at once."""
    if form.text("when") == "now" or not (form.text("when") or form.text("at")):
        return None
    if not form.text("at"):
        raise FormProblem("at", "give the date and time of the draw, or choose “Now”")
    try:
        return format_time(parse_time(f"{form.text('at')} {time_zone(form)}"))
    except ValueError as error:
        if "clocks change" in str(error) or not _is_local_time(form.text("at")):
            raise FormProblem("at", str(error)) from None
        advice = "give the nearest capital city, or a zone such as Europe/Berlin, UTC or +05:30"
        raise FormProblem("zone", f"the time zone is unknown or ambiguous; {advice}") from None


def _is_local_time(text: str) -> bool:
    with suppress(ValueError):
        return bool(parse_time(f"{text} UTC"))
    return False


def check_time(connection: Connection, settings: Settings, at_ms: int, publishing: bool) -> None:
    """Refuse a time that is past, too far off, or too near for the round to end before it.

    A round that ends late is settled by a later drand round than the one that was announced,
    and checkers cannot tell that from cheating.
    """
    ahead_ms = at_ms - now_ms()
    if ahead_ms < 0:
        raise FormProblem("at", "that time has passed; check the date and the time zone")
    if ahead_ms > MAX_DAYS_AHEAD * DAY_MS:
        raise FormProblem("at", "that time is more than a year ahead; check the year")
    needed_ms = _longest_wait_ms(connection, settings) + (0 if publishing else _READING_MS)
    if ahead_ms < needed_ms:
        minutes = needed_ms // _MINUTE_MS + 2
        raise FormProblem(
            "at",
            "that time is too near for the beacon to sign its part first; choose a time at least "
            f"{minutes:,} minutes from now, or choose “Now”",
        )


def _longest_wait_ms(connection: Connection, settings: Settings) -> int:
    """Allows a round for each waiting request and one in progress, each at its cap of trials."""
    estimate = None
    with suppress(Problem):
        statuses = sources.statuses(connection)
        estimate = best_estimate(statuses, MIN_DRAW_BITS, STANDARD_ERROR, "public", anchored=True)
    round_seconds = 2 * ((estimate and estimate.expected_seconds) or 0) + settings.drand_delay
    rounds = 2 + sum(requests.count_waiting(connection).values())
    return round(1000 * (rounds * round_seconds + settings.anchor_delay)) + _MARGIN_MS
