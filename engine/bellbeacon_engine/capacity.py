"""How many bits a fixed number of trials can give, judged only from a calibration."""

import math
from bisect import bisect_left
from contextlib import suppress
from statistics import NormalDist

import numpy as np

from bellbeacon_engine.calibration import Calibration, usual_calibration
from bellbeacon_engine.cells import Floats
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.factors import MIN_BETA, SEARCH_TOLERANCE
from bellbeacon_engine.parameters import MAX_BITS, Distance, evidence_needed
from bellbeacon_engine.pef import optimal_pef
from bellbeacon_engine.planning import FAILURE_TARGET, Factor, RoundPlan, plan_round
from bellbeacon_engine.qef import QefOptimiser
from bellbeacon_engine.reliability import ROUND_NUMBERS, predict_gain, reliability
from bellbeacon_engine.solver import minimise

ACCEPTED_FAILURE = 0.1

_NO_LIMIT = 10**18


class Capacity:
    """Makes quick estimates from unproved factors, and proves only the plan that is chosen."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._distribution = np.array(calibration.distribution)
        self._optimiser = QefOptimiser(self._distribution, calibration.setting_bias)
        self._gains: dict[float, Floats] = {}

    def plan(self, trials: int, bits: int, error: float, distance: Distance) -> RoundPlan:
        """The plan that a beacon would make, with a trial cap of at most `trials`."""
        plan = plan_round(self._calibration, bits, error, distance=distance, trial_limit=_NO_LIMIT)
        # A higher cap costs only a longer seed, so raise it until the round is unlikely to fail.
        cap = plan.max_trials
        while True:
            plan = self._capped(plan.factor, min(cap, trials), bits, error, distance)
            if cap >= trials or self._failure(plan) <= FAILURE_TARGET:
                return plan
            cap *= 2

    def largest_plan(self, trials: int, error: float, distance: Distance) -> RoundPlan | None:
        """The plan with the most bits at an acceptable failure estimate, if there is one."""
        terms = trials, error, distance, ACCEPTED_FAILURE, self._calibration.trials
        beta = self._best_beta(*terms)
        estimate = self._bits_at(beta, *terms)
        if estimate == MAX_BITS:
            plan = self.plan(trials, MAX_BITS, error, distance)
            if self._failure(plan) <= ACCEPTED_FAILURE:
                return plan
        if not estimate:
            return None
        factor = plan_round(
            self._calibration, estimate, error, distance=distance, beta=beta, trial_limit=_NO_LIMIT
        ).factor

        def too_many(bits: int) -> bool:
            with suppress(Refusal):
                plan = self._capped(factor, trials, bits, error, distance)
                return self._failure(plan) > ACCEPTED_FAILURE
            return True

        most = bisect_left(range(1, MAX_BITS + 1), True, key=too_many)
        return self._capped(factor, trials, most, error, distance) if most else None

    def bits(
        self, trials: int, error: float, distance: Distance, failure: float = ACCEPTED_FAILURE
    ) -> int:
        """An estimate of the most bits that `trials` give with this chance of failure."""
        terms = trials, error, distance, failure, self._calibration.trials
        return self._bits_at(self._best_beta(*terms), *terms)

    def length_for(self, bits: int, error: float, distance: Distance, failure: float) -> int | None:
        """An estimate of the recording length for these bits, including its calibration."""

        def enough(length: int) -> bool:
            first = usual_calibration(length)
            terms = max(1, length - first), error, distance, failure, first
            return any(self._bits_at(2.0 ** (-step / 2), *terms) >= bits for step in range(2, 33))

        first = bisect_left(ROUND_NUMBERS, True, key=enough)
        return ROUND_NUMBERS[first] if first < len(ROUND_NUMBERS) else None

    def _capped(
        self, factor: Factor, cap: int, bits: int, error: float, distance: Distance
    ) -> RoundPlan:
        return plan_round(self._calibration, bits, error, distance=distance, factor=factor, cap=cap)

    def _failure(self, plan: RoundPlan) -> float:
        return reliability(self._calibration, plan).failure_estimate

    def _evidence(self, beta: float, trials: int, failure: float, calibrated: int) -> float:
        """The evidence that `trials` reach, except with the probability `failure`."""
        if beta not in self._gains:
            try:
                factor = self._optimiser.optimise(beta, SEARCH_TOLERANCE)
            except (np.linalg.LinAlgError, ArithmeticError):
                factor = optimal_pef(self._distribution, beta, self._calibration.setting_bias)
            self._gains[beta] = np.log2(factor)
        mean, spread = predict_gain(self._calibration, self._gains[beta], calibrated, trials)
        return trials * (mean + NormalDist().inv_cdf(failure) * spread)

    def _best_beta(
        self, trials: int, error: float, distance: Distance, failure: float, calibrated: int
    ) -> float:
        def shortfall(log_beta: float) -> float:
            # Each further output bit needs β more bits of evidence.
            beta = math.exp(log_beta)
            first_bit = evidence_needed(1, error, beta, "qef", distance=distance)
            return (first_bit - self._evidence(beta, trials, failure, calibrated)) / beta

        return float(f"{math.exp(minimise(shortfall, math.log(MIN_BETA), 0.0, 3e-2)):.4g}")

    def _bits_at(
        self,
        beta: float,
        trials: int,
        error: float,
        distance: Distance,
        failure: float,
        calibrated: int,
    ) -> int:
        evidence = self._evidence(beta, trials, failure, calibrated)
        return bisect_left(
            range(1, MAX_BITS + 1),
            True,
            key=lambda bits: evidence_needed(bits, error, beta, "qef", 0, distance) > evidence,
        )
