"""Relabels trials of several heralded states, so that all violate the same CHSH inequality.

A relabelling flips a station's outcome at none, one or both of its own settings. It never changes
a setting.
"""

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.cells import CHSH_SIGNS, A, B, Counts, X, Y, checked_counts

_STANDARD_ERRORS = 6


@dataclass(frozen=True)
class Relabelling:
    alice: tuple[int, ...] = ()
    bob: tuple[int, ...] = ()
    """The settings at which each station's outcome is flipped."""

    @property
    def cells(self) -> NDArray[np.uint8]:
        """The new cell for each old cell. This mapping is its own inverse."""
        flips = 2 * np.isin(X, self.alice) + np.isin(Y, self.bob)
        return (np.arange(16) ^ flips).astype(np.uint8)

    def __str__(self) -> str:
        flips = [
            outcome if len(settings) == 2 else f"{outcome} where {setting} = {settings[0]}"
            for outcome, setting, settings in (("a", "x", self.alice), ("b", "y", self.bob))
            if settings
        ]
        return f"flip {' and '.join(flips)}" if flips else "unchanged"


_RELABELLINGS = sorted(
    (Relabelling(*flips) for flips in product([(), (0,), (1,), (0, 1)], repeat=2)),
    key=lambda each: len(each.alice) + len(each.bob),
)


def best_relabelling(counts: Counts, variant: int) -> Relabelling:
    """The relabelling under which these trials win the most games of that CHSH variant."""
    table = np.array(checked_counts(counts))
    scores = [int(table[each.cells] @ CHSH_SIGNS[variant]) for each in _RELABELLINGS]
    best = _RELABELLINGS[scores.index(max(scores))]
    # Flipping every outcome as well wins the same games. States mix best if in all of them
    # 1 is the rarer outcome, as a click is.
    surplus = int(table[best.cells] @ (A + B - 1))
    if surplus <= _STANDARD_ERRORS * math.sqrt(table.sum()):
        return best
    return next(each for each in _RELABELLINGS if (each.cells == best.cells ^ 3).all())
