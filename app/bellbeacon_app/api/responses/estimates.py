"""Which source would serve a request soonest and how long it has to wait, or why none can."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from sqlalchemy import Connection

from bellbeacon.fetch.drand_relays import DRAND_GRACE_MS
from bellbeacon.format.bodies import Distance, SourceInfo, Visibility
from bellbeacon.format.requests.error_bound import format_error
from bellbeacon_app.api.http.problems import Problem
from bellbeacon_app.api.schemas.documents import Estimate
from bellbeacon_app.clock import as_text, now_ms
from bellbeacon_app.health.codes import Obstacle, in_words
from bellbeacon_app.health.estimates import (
    OPEN_ROUNDS_PER_VISIBILITY,
    expected_seconds,
    expected_trials,
    within_limit,
)
from bellbeacon_app.health.source_selection import eligible, suited
from bellbeacon_app.health.status import HealthStatus, of_sources
from bellbeacon_app.settings import Settings
from bellbeacon_app.store import sources
from bellbeacon_app.store.requests import Request
from bellbeacon_app.store.rounds import Round
from bellbeacon_app.store.sources import REFUSING_STATES, SourceStatus


@dataclass(frozen=True)
class Wait:
    reason: str | None = None
    seconds: float | None = None


def refusal(obstacles: Sequence[Obstacle], retry_after: int) -> Problem:
    """Clients give up on a 503 without Retry-After, so only what cannot pass has none."""
    final = all(each.code == "exhausted" for each in obstacles)
    detail = in_words(obstacles) or ""
    return Problem(503, obstacles[0].code, detail, None if final else retry_after)


def unsuited(obstacle: Obstacle) -> Problem:
    return Problem(409, obstacle.code, obstacle.reason)


def has_drand(statuses: Sequence[SourceStatus], settings: Settings) -> bool:
    """By the workers' reports, or by this process's settings until one has reported."""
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


def progress_of(round_: Round) -> float | None:
    if round_.visibility != "public":
        return None
    share = round_.evidence_curve[-1][1] if round_.evidence_curve else 0.0
    return min(1.0, max(0.0, share))


def wait_of(
    survey: HealthStatus, request: Request, round_: Round | None, distance: Distance = "purified"
) -> Wait:
    """For an unfinished request, whose round has this `distance`. A stalled one has no estimate."""
    if (due_ms := request.anchor_due_ms) is not None:
        left_ms = due_ms - now_ms()
        if left_ms < -DRAND_GRACE_MS:
            late = f"the drand round that was due at {as_text(due_ms)} has not been fetched"
            cause = "drand may be unreachable, or that network may have ended"
            gone = all(status.report.state == "offline" for status in survey.statuses)
            return Wait(f"{late}; {trouble(survey.statuses) if gone else cause}")
        reason = f"waiting for the drand round that is due at {as_text(due_ms)}"
        return Wait(reason, max(0, left_ms) / 1000)
    if obstacles := survey.holding_up(request):
        return Wait(in_words(obstacles))
    if request.visibility == "public" and any(
        now_ms() > due_ms
        for number, due_ms in survey.seeds_due_ms.items()
        if round_ is None or number == round_.number
    ):
        return Wait("waiting for drand, which is late")
    if round_ is None:
        return Wait(seconds=_seconds_in_queue(survey, request))
    if round_.number in survey.seeds_due_ms:
        return Wait(seconds=round(survey.seeds_due_ms[round_.number] - now_ms()) / 1000)
    left = _seconds_left(survey, round_, distance)
    return Wait(
        seconds=left if left is None else left + _for_drand(survey, request, round_.source_id)
    )


def _for_drand(survey: HealthStatus, request: Request, source_id: str) -> float:
    waits = (each.report.seed_seconds for each in survey.statuses if each.id == source_id)
    return sum(waits) if request.visibility == "public" else 0


def _seconds_in_queue(survey: HealthStatus, request: Request) -> float | None:
    try:
        estimate = estimate_for(survey.statuses, request)
    except Problem:
        return None
    if estimate is None or estimate.expected_seconds is None:
        return None
    ahead = [round_ for round_ in survey.unfinished if round_.source_id == estimate.source.id]
    seconds = sum(_seconds_left(survey, round_, "purified") or 0 for round_ in ahead)
    due_ms = [
        survey.seeds_due_ms[each.number] for each in ahead if each.number in survey.seeds_due_ms
    ]
    if request.visibility == "public" and len(due_ms) >= OPEN_ROUNDS_PER_VISIBILITY:
        seconds += round(min(due_ms) - now_ms()) / 1000
    return seconds + estimate.expected_seconds + _for_drand(survey, request, estimate.source.id)


def _seconds_left(survey: HealthStatus, round_: Round, distance: Distance) -> float | None:
    report = next((each.report for each in survey.statuses if each.id == round_.source_id), None)
    if report is None or round_.status != "running":
        return None
    trials = expected_trials(report, round_.bits, round_.error, round_.visibility, distance)
    whole, progress = expected_seconds(report, trials), progress_of(round_)
    if whole is None:
        return None
    elapsed = (now_ms() - round_.planned_ms) / 1000 if progress is None else progress * whole
    return round(max(0.0, whole - elapsed), 3)
