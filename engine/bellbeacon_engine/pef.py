"""Factors that are optimal against finitely many strategies, the paper's PEF among them."""

import numpy as np

from bellbeacon_engine.cells import DETERMINISTIC, Floats, setting_extremes, tsirelson_vertices
from bellbeacon_engine.solver import maximise_log_sum

MIN_FACTOR = 1 / 16
"""No trial may cost more than four bits of evidence, however rare its cell was in calibration."""

_VERTICES = tsirelson_vertices()


def constraint_rows(powers: Floats, setting_bias: float) -> Floats:
    """Each strategy's Rényi powers, weighted by each extreme setting distribution."""
    return (powers[:, None, :] * setting_extremes(setting_bias)).reshape(-1, 16)


def best_factor(masses: Floats, rows: Floats, gap: float = 1e-13) -> Floats:
    """The F that maximises Σ masses · log F subject to rows F ≤ 1."""
    identity = np.eye(16)
    excess = maximise_log_sum(
        masses,
        identity,
        np.vstack([rows, -identity]),
        np.concatenate([1 - rows.sum(axis=1), np.full(16, 1 - MIN_FACTOR)]),
        np.full(16, -0.1),
        gap,
    )
    return 1 + excess


def optimal_pef(distribution: Floats, beta: float, setting_bias: float) -> Floats:
    """The best probability estimation factor for the Tsirelson polytope."""
    return best_factor(distribution / 4, constraint_rows(_VERTICES ** (1 + beta), setting_bias))


def best_bell_test(masses: Floats, setting_bias: float) -> Floats:
    """The best factor against classical strategies alone. No QEF gains evidence faster."""
    return best_factor(masses, constraint_rows(DETERMINISTIC, setting_bias))


def evidence_rate(distribution: Floats, factor: Floats) -> float:
    """E log₂ F: the bits of evidence that a trial adds on average, with uniform settings."""
    return float(distribution @ np.log2(factor)) / 4
