"""How often a plan will fail, allowing for how little its calibration says about the source.

A plan's `failure_bound` takes the fitted source for the true one. Here each pair of settings has
unknown outcome probabilities, with Jeffreys' prior. The counts then give the plan's mean gain a
posterior, which is taken to be normal, as is the round's sampling noise. No certificate depends
on this estimate.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from bellbeacon_engine.calibration import Calibration
from bellbeacon_engine.cells import Floats
from bellbeacon_engine.parameters import WEIGHT_SCALE
from bellbeacon_engine.planning import RoundPlan

TOLERABLE_FAILURE = 0.01
ROUND_NUMBERS = [digits * 10**power for power in range(1, 18) for digits in range(10, 100)]


@dataclass(frozen=True)
class Reliability:
    failure_estimate: float
    """The chance that an honest, steady source reaches the cap."""
    calibration_trials_needed: int | None
    """About how long a calibration would make that chance tolerable, or None if none would."""


def predict_gain(
    calibration: Calibration, gains: Floats, calibration_trials: int, trials: int
) -> tuple[float, float]:
    """The predicted mean and standard deviation of a round's average evidence per trial."""
    frequencies = np.array(calibration.counts, dtype=float).reshape(4, 4) / calibration.trials
    gains = gains.reshape(4, 4)
    masses = frequencies * calibration_trials + 0.5
    totals = masses.sum(axis=1)
    chances = masses / totals[:, None]
    means = (chances * gains).sum(axis=1)
    spreads = (chances * (gains - means[:, None]) ** 2).sum(axis=1)
    calibration_variance = (spreads / (totals + 1)).sum() / 16
    sampling_variance = (spreads.mean() + means.var()) / trials
    return float(means.mean()), math.sqrt(calibration_variance + sampling_variance)


def reliability(calibration: Calibration, plan: RoundPlan) -> Reliability:
    gains = np.array(plan.weights) / WEIGHT_SCALE
    needed_gain = plan.evidence_threshold / WEIGHT_SCALE / plan.max_trials

    def failure(calibration_trials: int) -> float:
        mean, spread = predict_gain(calibration, gains, calibration_trials, plan.max_trials)
        tail = math.erfc((mean - needed_gain) / (math.sqrt(2) * spread)) / 2
        # An estimate that underflowed to 0 would promise too much.
        return max(tail, 1e-300)

    first = bisect_left(ROUND_NUMBERS, True, key=lambda n: failure(n) <= TOLERABLE_FAILURE)
    enough = ROUND_NUMBERS[first] if first < len(ROUND_NUMBERS) else None
    return Reliability(failure(calibration.trials), enough)
