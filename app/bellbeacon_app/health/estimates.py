"""Estimates the length of a round from a source's last report. No verdict depends on it."""

from functools import lru_cache
from typing import Protocol

from bellbeacon.format.bodies import Distance, Visibility
from bellbeacon.format.chain.round_checks import extra_entropy
from bellbeacon.format.requests.terms import MIN_PUBLIC_BITS
from bellbeacon_app.store.sources import SourceReport
from bellbeacon_engine.parameters import estimate_trials

OPEN_ROUNDS_PER_VISIBILITY = 2
"""The limit for one source, so that rounds do not pile up behind extraction or drand."""

# A forecast asks for the same few estimates thousands of times.
_estimate_trials = lru_cache(8192)(estimate_trials)


class Terms(Protocol):
    """What sets the length of a round: those of one request, or of a batch."""

    @property
    def bits(self) -> int: ...
    @property
    def error(self) -> float: ...
    @property
    def visibility(self) -> Visibility: ...
    @property
    def distance(self) -> Distance: ...
    @property
    def anchored(self) -> bool: ...


def expected_trials(
    report: SourceReport,
    bits: int,
    error: float,
    visibility: Visibility,
    distance: Distance = "purified",
    anchored: bool = False,
) -> int | None:
    if not report.rate_curve:
        return None
    return _estimate_trials(
        tuple(report.rate_curve),
        max(bits, MIN_PUBLIC_BITS) if visibility == "public" else bits,
        error,
        extra_entropy=extra_entropy(visibility, anchored),
        method=report.method,
        distance=distance,
    )


def trials_for(report: SourceReport, terms: Terms) -> int | None:
    return expected_trials(
        report, terms.bits, terms.error, terms.visibility, terms.distance, terms.anchored
    )


def expected_seconds(report: SourceReport, trials: float | None) -> float | None:
    if trials is None or not report.trial_rate:
        return None
    return float(f"{trials / report.trial_rate:.3g}")


def within_limit(report: SourceReport, trials: int | None) -> bool:
    """A round's trial cap is twice its expected length."""
    return trials is None or report.trial_limit is None or 2 * trials <= report.trial_limit
