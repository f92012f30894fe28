"""Caches proved QEFs, so that a round seldom waits for the optimiser or the proof.

A QEF stays sound however the source drifts. A stale one only makes rounds slower, and the trial cap
is always set from the current calibration.
"""

import logging
import math
import threading
import time
from contextlib import suppress
from dataclasses import asdict, dataclass

from bellbeacon.format.bodies import Distance
from bellbeacon.format.chain.round_checks import extra_entropy
from bellbeacon.format.requests.terms import STANDARD_BITS, STANDARD_ERROR
from bellbeacon_app.health.estimates import Terms
from bellbeacon_app.settings import Settings
from bellbeacon_engine.calibration import Calibration
from bellbeacon_engine.errors import EngineError, Refusal
from bellbeacon_engine.estimates import rate_curve
from bellbeacon_engine.planning import Factor, RoundPlan, plan_round
from bellbeacon_engine.reliability import TOLERABLE_FAILURE, reliability

log = logging.getLogger(__name__)

_TOLERATED_LOSS = 1.1
"""A cached QEF is replaced once it needs this many times the trials that it first did."""
_IDLE_PER_BUSY = 10
"""After renewing a QEF in the background, pause for this many times as long as that took."""


@dataclass(frozen=True)
class _Proved:
    plan: RoundPlan
    cost: float
    """Expected trials times statistical strength. It grows as the source drifts from this QEF."""


def _size_class(bits: int, error: float, distance: Distance) -> tuple[int, int, Distance]:
    """Requests within a factor of √2 in bits and in log ε share a QEF at little loss."""
    return round(math.log2(max(bits, STANDARD_BITS))), round(math.log2(-math.log2(error))), distance


def _warn_if_unreliable(calibration: Calibration, plan: RoundPlan) -> None:
    outlook = reliability(calibration, plan)
    if outlook.failure_estimate > TOLERABLE_FAILURE:
        log.warning(
            "rounds may often fail on so short a calibration; raise --calibration-trials",
            extra=asdict(outlook) | {"calibration_trials": calibration.trials},
        )


class Planner:
    def __init__(self, settings: Settings, last_curve: list[tuple[float, float]]) -> None:
        self._settings = settings
        self.curve = last_curve
        self.warm = False
        self._proved: dict[tuple[int, int, Distance], _Proved] = {}
        self._warmer: threading.Thread | None = None
        self._warm_from_trial = 0
        self._warm_from_time = 0.0

    def keep_warm(self, calibration: Calibration, trials_seen: int) -> None:
        """Renew the standard request's QEF in the background once half the window is new.

        The first call blocks until that QEF is proved.
        """
        if self._warmer and self._warmer.is_alive():
            return
        if trials_seen < self._warm_from_trial or time.monotonic() < self._warm_from_time:
            return
        self._warm_from_trial = trials_seen + calibration.trials // 2
        self._warmer = threading.Thread(target=self._warm, args=[calibration], daemon=True)
        self._warmer.start()
        if not self.warm:
            self._warmer.join()
            self.warm = True

    def plan(self, calibration: Calibration, terms: Terms) -> RoundPlan:
        """Raises Refusal if no round can serve the request."""
        bits, error, distance = terms.bits, terms.error, terms.distance
        extra = extra_entropy(terms.visibility, terms.anchored)
        if factor := self._still_good(calibration, bits, error, distance):
            with suppress(Refusal):
                return self._plan(calibration, bits, error, distance, extra, factor)
        return self._prove(calibration, bits, error, distance, extra)

    def _warm(self, calibration: Calibration) -> None:
        start = time.monotonic()
        try:
            self.curve = rate_curve(calibration, self._settings.method)
            distance = self._settings.distance
            plan = self._prove(calibration, STANDARD_BITS, STANDARD_ERROR, distance, 0)
            _warn_if_unreliable(calibration, plan)
        except EngineError as error:
            log.warning("the standard request cannot be served", extra={"reason": str(error)})
        self._warm_from_time = time.monotonic() + _IDLE_PER_BUSY * (time.monotonic() - start)

    def _still_good(
        self, calibration: Calibration, bits: int, error: float, distance: Distance
    ) -> Factor | None:
        proved = self._proved.get(_size_class(bits, error, distance))
        if proved is None:
            return None
        then = proved.plan
        try:
            now = self._plan(calibration, then.bits, then.error, distance, 0, then.factor)
        except Refusal:
            return None
        cost = now.expected_trials * calibration.statistical_strength
        return then.factor if cost <= _TOLERATED_LOSS * proved.cost else None

    def _prove(
        self, calibration: Calibration, bits: int, error: float, distance: Distance, extra: int
    ) -> RoundPlan:
        plan = self._plan(calibration, bits, error, distance, extra, None)
        cost = plan.expected_trials * calibration.statistical_strength
        self._proved[_size_class(bits, error, distance)] = _Proved(plan, cost)
        return plan

    def _plan(
        self,
        calibration: Calibration,
        bits: int,
        error: float,
        distance: Distance,
        extra: int,
        factor: Factor | None,
    ) -> RoundPlan:
        return plan_round(
            calibration,
            bits,
            error,
            method=self._settings.method,
            extra_entropy=extra,
            trial_limit=self._settings.max_trials,
            factor=factor,
            distance=distance,
        )
