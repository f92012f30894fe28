"""Choosing β and a factor for a request, and turning it into proved integer weights."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bellbeacon_engine.cells import Floats
from bellbeacon_engine.errors import Refusal
from bellbeacon_engine.parameters import WEIGHT_SCALE, Method
from bellbeacon_engine.pef import evidence_rate, optimal_pef
from bellbeacon_engine.proof import BUDGET, Bounds, bound_f_max, prove_weights
from bellbeacon_engine.qef import QefOptimiser
from bellbeacon_engine.solver import minimise

MIN_BETA = 2.0**-20
SEARCH_TOLERANCE = 2e-3
_FINAL_TOLERANCE = 5e-5
_ACCEPTED_EXCESS = 5e-4
"""The share of its rate that an optimised QEF may lose to the division by f_max."""
_QEF_ATTEMPTS = 4


@dataclass(frozen=True)
class Factor:
    """A proved QEF, F = 2^(weights / 2⁴⁰). It remains valid however the source drifts."""

    weights: tuple[int, ...]
    beta: float
    setting_bias: float
    method: Method
    f_max_lower: float
    f_max_upper: float


@dataclass(frozen=True)
class Candidate:
    """A factor before its proof."""

    values: Floats
    beta: float
    rate: float
    trials: float


def trials_at(evidence: float, rate: float) -> float:
    return evidence / rate if rate > 0 else math.inf


class FactorSearch:
    """Finds the factor that needs the fewest trials to gather `evidence(β)` bits."""

    def __init__(
        self,
        distribution: Floats,
        setting_bias: float,
        method: Method,
        evidence: Callable[[float], float],
        beta: float | None,
    ) -> None:
        self._distribution, self._setting_bias = distribution, setting_bias
        self._method, self._evidence, self._fixed_beta = method, evidence, beta
        self._optimiser = QefOptimiser(distribution, setting_bias)
        self.best = self._choose(beta)

    def proved(self) -> Factor:
        """The costly step: bound f_max, divide by it, round down and prove the result."""
        bounds = self._bounds()
        for _ in range(_QEF_ATTEMPTS if self._method == "qef" else 0):
            excess = (math.log2(bounds.lower) - 1e-11) / self.best.rate
            if excess <= _ACCEPTED_EXCESS:
                break
            self._optimiser.learn(bounds.witness, self.best.beta)
            self.best = self._choose(self._fixed_beta if excess > 0.02 else self.best.beta)
            bounds = self._bounds()

        beta = self.best.beta
        # Use a quarter of the budget, so that the proof also ends on an auditor's machine,
        # where rounding may differ.
        for headroom in (self._headroom() * 30**step for step in range(3)):
            divisor = max(bounds.lower * (1 + headroom), bounds.upper * (1 + headroom / 2))
            logs = np.log2(self.best.values / divisor)
            weights = tuple(math.floor(log * WEIGHT_SCALE) for log in logs)
            proof = prove_weights(weights, beta, self._setting_bias, BUDGET // 4)
            if proof.verdict == "proved":
                return Factor(
                    weights, beta, self._setting_bias, self._method, proof.lower, proof.upper
                )
        raise Refusal(
            "unproved",
            f"the factor at beta {beta:g} could not be proved to be a QEF: its f_max lies "
            f"between {proof.lower:.12f} and {proof.upper:.12f}",
        )

    def _headroom(self) -> float:
        """How far f_max is kept below 1. It shortens the proof and costs about 10⁻⁵ in trials."""
        return max(1e-10, 1e-5 * self.best.rate)

    def _bounds(self) -> Bounds:
        best = self.best
        return bound_f_max(best.values, best.beta, self._setting_bias, self._headroom() / 2)

    def _choose(self, beta: float | None) -> Candidate:
        if beta is None:
            log_beta = minimise(
                # Unlike the number of trials, this is finite where a factor gains no evidence.
                lambda log: -1 / self._candidate(math.exp(log), SEARCH_TOLERANCE).trials,
                math.log(MIN_BETA),
                0.0,
                # The PEF's best β is often at a kink, where a small miss costs more.
                width=1e-3 if self._method == "pef" else 1e-2,
            )
            beta = float(f"{math.exp(log_beta):.4g}")
        return self._candidate(float(beta), _FINAL_TOLERANCE)

    def _candidate(self, beta: float, tolerance: float) -> Candidate:
        if self._method == "qef":
            values = self._optimiser.optimise(beta, tolerance)
        else:
            values = optimal_pef(self._distribution, beta, self._setting_bias)
        rate = evidence_rate(self._distribution, values)
        return Candidate(values, beta, rate, trials_at(self._evidence(beta), rate))
