"""Quick estimates of evidence rates and numbers of trials. No certificate depends on them."""

import math

import numpy as np

from bellbeacon_engine.calibration import Calibration
from bellbeacon_engine.cells import TSIRELSON_BOUND
from bellbeacon_engine.factors import MIN_BETA
from bellbeacon_engine.parameters import Distance, Method, check_method
from bellbeacon_engine.pef import evidence_rate, optimal_pef
from bellbeacon_engine.qef import QefOptimiser
from bellbeacon_engine.solver import minimise

_CURVE_TOLERANCE = 2e-2


def rate_curve(calibration: Calibration, method: Method) -> list[tuple[float, float]]:
    """Points (β, E log₂ F) of the best unproved factors, for `parameters.estimate_trials`."""
    check_method(method)
    distribution = np.array(calibration.distribution)
    optimiser = QefOptimiser(distribution, calibration.setting_bias)

    def rate_at(beta: float) -> float:
        if method == "qef":
            factor = optimiser.optimise(beta, _CURVE_TOLERANCE)
        else:
            factor = optimal_pef(distribution, beta, calibration.setting_bias)
        return evidence_rate(distribution, factor)

    beta, rates = 1.0, {1.0: rate_at(1.0)}
    while beta > MIN_BETA:
        beta /= 2
        rates[beta] = rate_at(beta)
        # The rate is now nearly proportional to β, so a smaller β gains next to nothing.
        if rates[beta] < 0.52 * rates[2 * beta]:
            break
    # Small requests have their best β at the knee, where the rate stops growing.
    for _ in range(2):
        for beta in _around_sharpest_bend(rates):
            rates[beta] = rate_at(beta)
    return sorted(rates.items())


def _around_sharpest_bend(rates: dict[float, float]) -> list[float]:
    points = np.log([point for point in sorted(rates.items()) if point[1] > 0])
    if len(points) < 3:
        return []
    steps, rises = np.diff(points, axis=0).T
    at = int(np.argmax(-np.diff(rises / steps) * (steps[1:] + steps[:-1])))
    return [math.exp(points[i, 0] + steps[i] / 2) for i in (at, at + 1)]


def floor_trials(calibration: Calibration, error: float, distance: Distance = "purified") -> float:
    """A lower bound on the expected trials of any QEF, however few bits are requested."""
    evidence = math.log2(1 / error if distance == "trace" else 2 / error**2)
    return evidence / calibration.statistical_strength


def entropy_accumulation_trials(
    chsh: float, entropy_threshold: int, smoothing_error: float
) -> float | None:
    """The trials that entropy accumulation needs at this CHSH value; None without a violation.

    This is the paper's comparison: CHSH-based min-tradeoff functions, no setting bias, κ = 1.
    """
    if not chsh > 2:
        return None
    winning = min(chsh, TSIRELSON_BOUND) / 8 + 0.5
    confidence = math.sqrt(1 - 2 * math.log2(smoothing_error))

    def trials(tangent_at: float) -> float:
        root = math.sqrt(16 * tangent_at * (tangent_at - 1) + 3)
        likelier, rarer = (1 + root) / 2, (1 - root) / 2
        entropy = 1 + likelier * math.log2(likelier) + rarer * math.log2(rarer)
        slope = math.log2(likelier / rarer) * (8 * tangent_at - 4) / root
        rate = entropy + slope * (winning - tangent_at)
        penalty = 2 * (math.log2(9) + slope) * confidence
        return ((penalty + math.sqrt(penalty**2 + 4 * entropy_threshold * rate)) / (2 * rate)) ** 2

    # A tangent beyond the expected winning probability only adds to the penalty.
    excess = winning - 0.75
    return trials(minimise(trials, 0.75, winning, excess / 1e4)) if excess > 1e-10 else None
