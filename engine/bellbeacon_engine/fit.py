"""The maximum-likelihood fit that neither signals nor exceeds Tsirelson's bounds."""

import numpy as np

from bellbeacon_engine.cells import (
    CHSH_SIGNS,
    TSIRELSON_BOUND,
    A,
    B,
    Counts,
    Floats,
    X,
    Y,
    checked_counts,
)
from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.solver import maximise_log_sum

# Every non-signalling table is (1 + _BASIS u) / 4, for four marginals and four correlators u.
_BASIS = np.column_stack(
    [(x == X) * (-1.0) ** A for x in (0, 1)]
    + [(y == Y) * (-1.0) ** B for y in (0, 1)]
    + [((x == X) & (y == Y)) * (-1.0) ** (A ^ B) for x in (0, 1) for y in (0, 1)]
)
_ROWS = np.vstack([-_BASIS, CHSH_SIGNS @ _BASIS / 4])
_LIMITS = np.concatenate([np.ones(16), np.full(8, TSIRELSON_BOUND)])


def fit_distribution(counts: Counts) -> Floats:
    """The maximum-likelihood ν(ab|xy), in cell order. Cells may be empty."""
    table = np.array(checked_counts(counts), dtype=float)
    if not table.any():
        raise EngineError("there are no trials to fit")
    return fit_table(table)


def fit_table(table: Floats) -> Floats:
    """Like `fit_distribution`, for counts that need not be whole numbers."""
    # A tiny mass in every cell makes the optimum unique and keeps it off the boundary.
    masses = np.maximum(table / table.sum(), 1e-14)
    point = maximise_log_sum(masses, _BASIS, _ROWS, _LIMITS, np.zeros(8), gap=1e-14)
    distribution: Floats = (1 + _BASIS @ point) / 4
    return distribution.clip(min=1e-300)
