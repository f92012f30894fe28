"""Counting trials, and describing any table of counts without judging it."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.cells import CHSH_SIGNS, Counts, Floats, X, Y, checked_counts, setting_totals
from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.fit import fit_table

_CHUNK = 2**17


@dataclass(frozen=True)
class Statistics:
    """A figure is None where the counts do not define it."""

    trials: int
    chsh: float | None = None
    """The largest of the eight CHSH expressions."""
    chsh_error: float | None = None
    """Its standard error."""
    chsh_variant: str | None = None
    """That expression, such as "E00 + E01 + E10 - E11"."""
    signalling_g: float | None = None
    """The G statistic of the counts against their fit."""
    signalling_p: float | None = None
    setting_frequencies: tuple[float, float] | None = None
    """How often Alice, and how often Bob, chose setting 1."""


def check_cells(cells: NDArray[np.uint8]) -> None:
    if not isinstance(cells, np.ndarray) or cells.dtype != np.uint8 or cells.ndim != 1:
        raise EngineError("trials must be a one-dimensional array of uint8")
    if cells.size and cells.max() > 15:
        raise EngineError(f"a trial's cell must be from 0 to 15, not {cells.max()}")


def count_cells(cells: NDArray[np.uint8]) -> NDArray[np.int64]:
    """How many of the trials fell in each cell."""
    check_cells(cells)
    # Counting two trials at a time halves the work, and chunks keep it within the cache.
    even = len(cells) & ~1
    pairs = np.ascontiguousarray(cells[:even]).view(np.uint16)
    pair_counts = np.zeros(16 * 256, dtype=np.int64)
    for start in range(0, len(pairs), _CHUNK):
        pair_counts += np.bincount(pairs[start : start + _CHUNK], minlength=16 * 256)
    square = pair_counts.reshape(16, 256)[:, :16]
    counts: NDArray[np.int64] = square.sum(axis=0) + square.sum(axis=1)
    counts[cells[even:]] += 1
    return counts


def describe(counts: Counts) -> Statistics:
    numbers = checked_counts(counts)
    trials = sum(numbers)
    if not trials:
        return Statistics(trials)
    table = np.array(numbers, dtype=float)
    frequencies = (float(table @ X) / trials, float(table @ Y) / trials)
    totals = setting_totals(table)
    if not totals.all():
        return Statistics(trials, setting_frequencies=frequencies)

    signs = CHSH_SIGNS[np.argmax(CHSH_SIGNS @ (table / totals))]
    terms = (signs * table / totals).reshape(4, 4).sum(axis=1)
    variance = np.maximum(1 - terms**2, 0) @ (1 / totals[::4])
    g = _g_statistic(table, totals * fit_table(table))
    return Statistics(
        trials=trials,
        chsh=float(terms.sum()),
        chsh_error=math.sqrt(variance),
        chsh_variant=_spelled_out(signs),
        signalling_g=g,
        # The tail of χ² with four degrees of freedom, one for each non-signalling equation.
        signalling_p=math.exp(-g / 2) * (1 + g / 2),
        setting_frequencies=frequencies,
    )


def _g_statistic(observed: Floats, expected: Floats) -> float:
    # The added differences sum to zero. They make each term second order, so nothing cancels.
    logs = np.log(np.where(observed > 0, observed / expected, 1))
    return max(0.0, 2 * float(np.sum(observed * logs - (observed - expected))))


def _spelled_out(signs: Floats) -> str:
    terms = (f"{'+' if sign > 0 else '-'} E{z:02b}" for z, sign in enumerate(signs[::4]))
    return " ".join(terms).removeprefix("+ ")
