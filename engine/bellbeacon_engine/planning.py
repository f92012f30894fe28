"""Plans a round: everything that must be fixed before its first trial."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bellbeacon_engine.calibration import Calibration
from bellbeacon_engine.completeness import Gain
from bellbeacon_engine.errors import EngineError, Refusal
from bellbeacon_engine.extractor import bit_error, extractor_sizes, toeplitz_seed_bits
from bellbeacon_engine.factors import Factor, FactorSearch
from bellbeacon_engine.parameters import (
    WEIGHT_SCALE,
    Distance,
    Method,
    check_beta,
    check_distance,
    check_method,
    check_request,
    entropy_threshold,
    evidence_needed,
    evidence_threshold,
    extractor_share,
    split_error,
    trace_evidence_threshold,
)

__all__ = ["Factor", "RoundPlan", "plan_round"]

FAILURE_TARGET = 1e-4


@dataclass(frozen=True)
class RoundPlan:
    bits: int
    error: float
    smoothing_error: float | None
    extractor_error: float | None
    setting_bias: float
    entropy_threshold: int | None
    """None for trace distance, as are `smoothing_error` and `extractor_error`."""
    beta: float
    weights: tuple[int, ...]
    evidence_threshold: int
    expected_trials: int
    max_trials: int
    failure_bound: float
    """Bounds the chance of reaching `max_trials`, if the source stays as it was calibrated."""
    method: Method
    factor: Factor
    distance: Distance = "purified"

    @property
    def seed_bits(self) -> int:
        input_bits = 2 * self.max_trials
        if self.extractor_error is None:
            return toeplitz_seed_bits(input_bits, self.bits)
        error = bit_error(self.bits, self.extractor_error)
        return extractor_sizes(input_bits, self.bits, error).seed_bits


def plan_round(
    calibration: Calibration,
    bits: int,
    error: float,
    *,
    method: Method = "qef",
    distance: Distance = "purified",
    beta: float | None = None,
    extra_entropy: int = 0,
    trial_limit: int = 10**9,
    factor: Factor | None = None,
    cap: int | None = None,
) -> RoundPlan:
    """Plan a round whose weights are a proved QEF, or raise a Refusal.

    "pef" is the paper's method. "qef" optimises over quantum strategies, and falls back to the
    PEF if that fails or does worse. An earlier plan's `factor` replaces optimisation and proof,
    and brings its own method; it serves either distance. `trial_limit` bounds `max_trials`,
    and `cap` sets it, however likely the round is then to fail.
    """
    check_request(bits, error, extra_entropy)
    check_method(method)
    check_distance(distance)
    if beta is not None:
        check_beta(beta)
    request = _Request(calibration, bits, float(error), distance, extra_entropy, trial_limit, cap)
    if factor is not None:
        if factor.setting_bias != calibration.setting_bias or beta not in (None, factor.beta):
            raise EngineError(
                f"the factor was proved only for beta {factor.beta:g} and "
                f"setting bias {factor.setting_bias:g}"
            )
        return request.plan(factor)

    pef = request.search("pef", beta)
    if method == "qef":
        with suppress(np.linalg.LinAlgError, ArithmeticError):
            plan = _qef_plan(request, beta, pef)
            if plan is not None:
                return plan
    return request.proved_plan(pef)


@dataclass(frozen=True)
class _Request:
    calibration: Calibration
    bits: int
    error: float
    distance: Distance
    extra_entropy: int
    trial_limit: int
    cap: int | None

    def search(self, method: Method, beta: float | None) -> FactorSearch:
        return FactorSearch(
            np.array(self.calibration.distribution),
            self.calibration.setting_bias,
            method,
            lambda beta: evidence_needed(
                self.bits, self.error, beta, method, self.extra_entropy, self.distance
            ),
            beta,
        )

    def proved_plan(self, search: FactorSearch) -> RoundPlan:
        self._check_trials(search.best.trials, 2 * search.best.trials)
        return self.plan(search.proved())

    def plan(self, factor: Factor) -> RoundPlan:
        if self.distance == "trace":
            smoothing_error = extractor_error = None
            entropy = self.bits + self.extra_entropy
            threshold = trace_evidence_threshold(
                factor.beta, self.bits, self.error, self.extra_entropy
            )
        else:
            share = extractor_share(factor.method, factor.beta)
            smoothing_error, extractor_error = split_error(self.error, share)
            entropy = entropy_threshold(self.bits, extractor_error) + self.extra_entropy
            threshold = evidence_threshold(factor.beta, entropy, smoothing_error)

        gain = Gain.of(
            np.array(self.calibration.distribution), np.array(factor.weights) / WEIGHT_SCALE
        )
        if not gain.mean > 0:
            raise Refusal(
                "no_violation",
                f"the source shows no Bell violation to the factor at beta {factor.beta:g}, "
                f"which would gain {gain.mean:.3g} bits of evidence a trial",
            )
        evidence = threshold / WEIGHT_SCALE
        expected = evidence / gain.mean
        # The extractor's input, two bits a trial, must be able to hold the entropy.
        fewest = math.ceil(entropy / 2)
        max_trials = self.cap or max(math.ceil(2 * expected), fewest)
        if max_trials < fewest:
            raise Refusal(
                "too_few_trials",
                f"too few trials: {max_trials:,} cannot hold {entropy:,} bits of entropy",
            )
        self._check_trials(expected, max_trials)
        if not self.cap and (factor.method == "qef" or self.distance == "trace"):
            # With a low threshold, the paper's cap would make too many honest rounds fail.
            enough = gain.trials_for(evidence, FAILURE_TARGET)
            max_trials = max(max_trials, min(enough, self.trial_limit))
        return RoundPlan(
            bits=self.bits,
            error=self.error,
            smoothing_error=smoothing_error,
            extractor_error=extractor_error,
            setting_bias=factor.setting_bias,
            entropy_threshold=entropy if self.distance == "purified" else None,
            beta=factor.beta,
            weights=factor.weights,
            evidence_threshold=threshold,
            expected_trials=math.ceil(expected),
            max_trials=max_trials,
            failure_bound=gain.failure_bound(evidence, max_trials),
            method=factor.method,
            factor=factor,
            distance=self.distance,
        )

    def _check_trials(self, expected: float, cap: float) -> None:
        if cap <= self.trial_limit:
            return
        need = (
            f"about {math.ceil(expected):,} trials, with a cap of {math.ceil(cap):,}"
            if cap < 1e18
            else "more than 10^17 trials"
        )
        raise Refusal(
            "too_many_trials",
            f"too many trials: {self.bits:,} bits at error {self.error:.3g} would take {need}; "
            f"the limit is {self.trial_limit:,}",
        )


def _qef_plan(request: _Request, beta: float | None, pef: FactorSearch) -> RoundPlan | None:
    """The plan with the optimised QEF, or None if the PEF must be used instead."""
    qef = request.search("qef", beta)
    # The two tie where only classical strategies constrain them.
    if not qef.best.trials <= 1.001 * pef.best.trials:
        return None
    try:
        plan = request.proved_plan(qef)
    except Refusal:
        if 2 * qef.best.trials > request.trial_limit:
            raise
        return None
    if plan.expected_trials > pef.best.trials:
        with suppress(Refusal):
            if request.proved_plan(pef).expected_trials < plan.expected_trials:
                return None
    return plan
