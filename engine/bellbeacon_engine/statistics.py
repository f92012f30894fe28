"""Counts trials, and computes descriptive statistics for any table of counts."""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.cells import (
    CHSH_SIGNS,
    A,
    B,
    Counts,
    Floats,
    X,
    Y,
    checked_counts,
    setting_totals,
)
from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.fit import fit_table

_CHUNK = 2**17


@dataclass(frozen=True)
class Statistics:
    """A figure is None where the counts do not define it."""

    trials: int
    chsh: float | None = None
    """The declared CHSH expression, or else the largest of the eight."""
    chsh_error: float | None = None
    """Its standard error."""
    chsh_variant: str | None = None
    """That expression, such as "E00 + E01 + E10 - E11"."""
    signalling_g: float | None = None
    """The G statistic of the counts against their fit."""
    signalling_p: float | None = None
    setting_frequencies: tuple[float, float] | None = None
    """How often Alice, and how often Bob, chose setting 1."""


@dataclass(frozen=True)
class Estimate:
    value: float
    error: float
    """The standard error, if the trials are independent."""


@dataclass(frozen=True)
class Signalling:
    """A G-test, with two degrees of freedom, of one station's outcome on the other's setting."""

    g: float
    p: float


@dataclass(frozen=True)
class Details:
    """What a paper reports beside CHSH. None unless every pair of settings occurs."""

    correlators: dict[str, Estimate] | None = None
    ch_eberhard: Estimate | None = None
    signalling_bob_to_alice: Signalling | None = None
    signalling_alice_to_bob: Signalling | None = None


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


def describe(counts: Counts, variant: int | None = None) -> Statistics:
    numbers = checked_counts(counts)
    trials = sum(numbers)
    if not trials:
        return Statistics(trials)
    table = np.array(numbers, dtype=float)
    frequencies = (float(table @ X) / trials, float(table @ Y) / trials)
    totals = setting_totals(table)
    if not totals.all():
        return Statistics(trials, setting_frequencies=frequencies)

    variant = _largest_variant(table / totals) if variant is None else variant
    terms = (CHSH_SIGNS[variant] * table / totals).reshape(4, 4).sum(axis=1)
    variance = np.maximum(1 - terms**2, 0) @ (1 / totals[::4])
    g = _g_statistic(table, totals * fit_table(table))
    return Statistics(
        trials=trials,
        chsh=float(terms.sum()),
        chsh_error=math.sqrt(variance),
        chsh_variant=spell_chsh(variant),
        signalling_g=g,
        # The tail of χ² with four degrees of freedom, one for each non-signalling equation.
        signalling_p=math.exp(-g / 2) * (1 + g / 2),
        setting_frequencies=frequencies,
    )


def details(counts: Counts, variant: int | None = None) -> Details:
    table = np.array(checked_counts(counts), dtype=float)
    totals = setting_totals(table)
    if not totals.all():
        return Details()
    shares, trials = table / totals, totals[::4]
    values = (shares * (-1.0) ** (A ^ B)).reshape(4, 4).sum(axis=1)
    errors = np.sqrt(np.maximum(1 - values**2, 0) / trials)
    cube = table.reshape(2, 2, 2, 2)
    return Details(
        {f"E{z:02b}": Estimate(float(values[z]), float(errors[z])) for z in range(4)},
        _ch_eberhard(shares, trials, _largest_variant(shares) if variant is None else variant),
        _signalling(cube.sum(axis=3)),
        _signalling(cube.sum(axis=2).transpose(1, 0, 2)),
    )


def _largest_variant(shares: Floats) -> int:
    return int(np.argmax(CHSH_SIGNS @ shares))


def _ch_eberhard(shares: Floats, trials: Floats, variant: int) -> Estimate:
    """P(11|00) − P(10|01) − P(01|10) − P(11|11), once the variant is renamed to the usual one."""
    negated, odd_pair = divmod(variant, 4)
    cells = np.array([0b0011, 0b0110, 0b1001, 0b1111]) ^ (4 * (3 - odd_pair) + negated)
    terms = shares[cells]
    variance = float((terms * (1 - terms)) @ (1 / trials[cells // 4]))
    return Estimate(float(terms[0] - terms[1:].sum()), math.sqrt(variance))


def _signalling(table: Floats) -> Signalling:
    """`table` is indexed by a station's own setting, the other's setting, and its own outcome."""
    pooled = table.sum(axis=1, keepdims=True) / table.sum(axis=(1, 2), keepdims=True)
    expected = pooled * table.sum(axis=2, keepdims=True)
    g = _g_statistic(table[expected > 0], expected[expected > 0])
    return Signalling(g, math.exp(-g / 2))


def _g_statistic(observed: Floats, expected: Floats) -> float:
    # The added differences sum to zero. They make each term second order, so nothing cancels.
    logs = np.log(np.where(observed > 0, observed / expected, 1))
    return max(0.0, 2 * float(np.sum(observed * logs - (observed - expected))))


def spell_chsh(variant: int) -> str:
    signs = CHSH_SIGNS[variant]
    terms = (f"{'+' if sign > 0 else '-'} E{z:02b}" for z, sign in enumerate(signs[::4]))
    return " ".join(terms).removeprefix("+ ")


def parse_chsh(text: str) -> int:
    """The variant of an expression such as E00+E01+E10-E11, with its terms in any order."""

    def terms(expression: str) -> list[str]:
        plain = re.sub(r"[\s_]", "", expression).upper().replace("−", "-")
        return sorted(term.removeprefix("+") for term in re.split(r"(?<=.)(?=[+-])", plain))

    for variant in range(len(CHSH_SIGNS)):
        if terms(text) == terms(spell_chsh(variant)):
            return variant
    raise EngineError(
        "a CHSH expression has each of E00, E01, E10 and E11 once, with one minus sign or three, "
        f"as in E00+E01+E10-E11, unlike {text[:60]!r}"
    )
