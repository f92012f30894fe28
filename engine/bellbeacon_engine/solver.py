"""The one convex program behind the fit, the statistical strength, PEFs and QEFs.

Its optimum is about 10⁻⁶ and is needed to ten digits, which general solvers do not deliver.
No result of this module is trusted: every factor goes through the proof afterwards.
"""

from collections.abc import Callable

import numpy as np

from bellbeacon_engine.cells import Floats

_MAX_STEPS = 80


def maximise_log_sum(
    masses: Floats, basis: Floats, rows: Floats, limits: Floats, start: Floats, gap: float
) -> Floats:
    """The u that maximises Σ masses · log(1 + basis u) subject to rows u ≤ limits.

    A primal-dual interior-point method with Mehrotra's corrector. `start` must lie strictly
    inside the constraints, and they must keep 1 + basis u positive. It stops once the duality
    gap is below `gap`, or when rounding allows no more progress.
    """
    point = start
    slack = limits - rows @ point
    dual = 1 / (len(slack) * slack)
    for _ in range(_MAX_STEPS):
        values = 1 + basis @ point
        gradient = (masses / values) @ basis
        curvature = (basis.T * (masses / values**2)) @ basis
        system = curvature + _weighted_gram(rows, dual / slack)
        remaining = float(slack @ dual)
        try:
            step = np.linalg.solve(system, gradient)
            slack_step = -(rows @ step)
            dual_step = -dual * (1 + slack_step / slack)
            length = _step_length(slack, slack_step, dual, dual_step)
            predicted = float((slack + length * slack_step) @ (dual + length * dual_step))
            centre = max(remaining * min(predicted / remaining, 1) ** 3, gap / 10) / len(slack)
            pull = (centre - length * slack_step * dual_step) / slack
            step = np.linalg.solve(system, gradient - pull @ rows)
        except np.linalg.LinAlgError:
            break
        slack_step = -(rows @ step)
        dual_step = pull - dual * (1 + slack_step / slack)
        length = min(1.0, 0.99 * _step_length(slack, slack_step, dual, dual_step, 2.0))
        # Newton's model of a logarithm holds only while its argument changes moderately.
        length = min(length, 0.8 / max(float(np.max(-(basis @ step) / values)), 0.8))
        if not np.isfinite(length * step).all():
            break
        point = point + length * step
        slack = slack + length * slack_step
        dual = dual + length * dual_step
        if remaining < gap and step @ curvature @ step < gap:
            break
    return point


def _weighted_gram(rows: Floats, weights: Floats) -> Floats:
    # BLAS would start threads for more rows than this, which costs more than it saves.
    block = 512
    total = np.zeros((rows.shape[1], rows.shape[1]))
    for at in range(0, len(rows), block):
        total += (rows[at : at + block].T * weights[at : at + block]) @ rows[at : at + block]
    return total


def _step_length(
    slack: Floats, slack_step: Floats, dual: Floats, dual_step: Floats, most: float = 1.0
) -> float:
    """The longest step, up to `most`, that keeps the slacks and the duals non-negative."""
    return float(1 / max(-(slack_step / slack).min(), -(dual_step / dual).min(), 1 / most))


def minimise(cost: Callable[[float], float], low: float, high: float, width: float) -> float:
    """The minimum point of a finite, unimodal `cost`, to within `width`, by Brent's method."""
    # An audit imports this module but never searches, and should not wait for SciPy.
    from scipy.optimize import minimize_scalar

    options = {"xatol": width / 2}
    return float(minimize_scalar(cost, bounds=(low, high), method="bounded", options=options).x)
