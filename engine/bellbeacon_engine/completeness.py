"""How likely an honest source is to miss its threshold, by Bernstein's inequality."""

import math
from dataclasses import dataclass
from typing import Self

from bellbeacon_engine.cells import Floats


@dataclass(frozen=True)
class Gain:
    """The bits of evidence that one trial adds, when trials are independent and settings fair."""

    mean: float
    variance: float
    largest_shortfall: float

    @classmethod
    def of(cls, distribution: Floats, log_factor: Floats) -> Self:
        mean = float(distribution @ log_factor) / 4
        variance = float(distribution @ (log_factor - mean) ** 2) / 4
        return cls(mean, variance, mean - float(log_factor.min()))

    def failure_bound(self, evidence: float, trials: int) -> float:
        """An upper bound on the chance that `trials` trials give less than `evidence`."""
        surplus = trials * self.mean - evidence
        if surplus <= 0:
            return 1.0
        spread = trials * self.variance + surplus * self.largest_shortfall / 3
        # A bound that underflowed to 0 would promise too much.
        return max(math.exp(-(surplus**2) / (2 * spread)), 1e-300)

    def trials_for(self, evidence: float, failure_bound: float) -> int:
        """The fewest trials that bring the bound down to `failure_bound`."""
        exponent = -math.log(failure_bound)
        dispersion = self.variance / self.mean
        half = exponent * (dispersion + self.largest_shortfall / 3)
        surplus = half + math.sqrt(half**2 + 2 * exponent * dispersion * evidence)
        return math.ceil((evidence + surplus) / self.mean)
