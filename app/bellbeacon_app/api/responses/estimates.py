"""Finds the source that would serve a request soonest, or the reason why none can."""

import math
from collections.abc import Sequence

from sqlalchemy import Connection

from bellbeacon.format.bodies import Distance, SourceInfo, Visibility
from bellbeacon.format.requests.error_bound import format_error
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.recent import Recent
from bellbeacon_app.api.schemas.documents import Estimate
from bellbeacon_app.health.codes import Obstacle, in_words
from bellbeacon_app.health.estimates import (
    expected_seconds,
    expected_trials,
    within_limit,
)
from bellbeacon_app.health.source_selection import eligible, suited
from bellbeacon_app.health.status import of_source, of_sources
from bellbeacon_app.settings import Settings
from bellbeacon_app.store import sources
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.sources import REFUSING_STATES, SourceStatus

recent_statuses = Recent(
    sources.statuses, lambda statuses: bool(statuses) and not any(map(of_source, statuses))
)
"""The sources' reports. Only healthy ones are cached, so that no refusal outlasts its cause."""


def refusal(obstacles: Sequence[Obstacle], retry_after: int) -> Problem:
    """A 503. Clients give up if it has no Retry-After, so only a permanent failure has none."""
    final = all(each.code == "exhausted" for each in obstacles)
    detail = in_words(obstacles) or ""
    return Problem(503, obstacles[0].code, detail, None if final else retry_after)


def unsuited(obstacle: Obstacle) -> Problem:
    return Problem(409, obstacle.code, obstacle.reason)


def has_drand(statuses: Sequence[SourceStatus], settings: Settings) -> bool:
    """Whether a worker uses drand. Until one has reported, this process's settings decide."""
    reports = [status.report.anchors for status in eligible(statuses, False)]
    known = [anchors for anchors in reports if anchors is not None]
    return any(known or [settings.drand is not None])


def can_anchor(connection: Connection, settings: Settings) -> bool:
    return has_drand(sources.statuses(connection), settings)


def estimate_for(statuses: Sequence[SourceStatus], request: Request) -> Estimate | None:
    terms = request.bits, request.error, request.visibility, request.require_certified
    return best_estimate(statuses, *terms, distance=request.distance, anchored=request.anchored)


def trouble(statuses: Sequence[SourceStatus]) -> str | None:
    """Why no round can start, if none can."""
    return in_words(of_sources(statuses))


def best_estimate(
    statuses: Sequence[SourceStatus],
    bits: int,
    error: float,
    visibility: Visibility,
    require_certified: bool = False,
    *,
    distance: Distance = "purified",
    anchored: bool = False,
) -> Estimate | None:
    """None while nothing is known yet. Raises a Problem if no source could serve the request."""
    candidates = suited(statuses, require_certified, anchored)
    if isinstance(candidates, Obstacle):
        raise unsuited(candidates)
    usable = [status for status in candidates if status.report.state not in REFUSING_STATES]
    if candidates and not usable:
        raise refusal(of_sources(candidates), retry_after=30)
    costs = [
        (expected_trials(each.report, bits, error, visibility, distance, anchored), each)
        for each in usable
    ]
    affordable = [(trials, each) for trials, each in costs if within_limit(each.report, trials)]
    if costs and not affordable:
        trials, status = min(costs, key=lambda cost: cost[0] or 0)
        raise Problem(
            422,
            "too_many_trials",
            f"{bits} bits at error {format_error(error)} would take about {trials:,} trials, and "
            f"a cap of twice that is over the limit of {status.report.trial_limit:,} trials",
        )
    estimates = [
        Estimate(
            bits=bits,
            error=format_error(error),
            distance=distance,
            expected_trials=trials,
            expected_seconds=expected_seconds(status.report, trials),
            source=SourceInfo(id=status.id, kind=status.report.kind),
            certified=status.certified,
        )
        for trials, status in affordable
        if trials is not None and status.report.kind is not None
    ]
    return min(estimates, key=lambda each: each.expected_seconds or math.inf, default=None)
