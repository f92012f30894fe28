"""Two signs that settings followed a schedule instead of being drawn afresh for each trial.

A classical device that knows the schedule can fake a Bell violation. `period` finds a third sign.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.calibration import BIAS_STANDARD_ERRORS
from bellbeacon_engine.cells import Counts, checked_counts

BALANCE_LEVEL = 1e-4
_EXACT_RADIUS = 20


def balance_chance(counts: Counts) -> float:
    """The chance that fair choices make the four setting pairs at least this evenly balanced."""
    from scipy.special import gammainc, gammaln

    numbers = checked_counts(counts)
    totals = [sum(numbers[start : start + 4]) for start in range(0, 16, 4)]
    trials = sum(totals)
    # This is 16 times the squared distance from equal totals, which keeps it a whole number.
    spread = sum((4 * total - trials) ** 2 for total in totals)
    if spread > 16 * _EXACT_RADIUS**2 or trials > 10**9:
        return float(gammainc(1.5, spread / (8 * trials)))
    # Few tables are this even, so the χ² approximation would be far too small. Sum over them.
    reach = math.isqrt(spread) // 4 + 2
    near = np.arange(max(0, trials // 4 - reach), trials // 4 + reach + 1)
    three = np.stack(np.meshgrid(near, near, near)).reshape(3, -1)
    tables = np.vstack([three, trials - three.sum(axis=0)])
    as_even = (((4 * tables - trials) ** 2).sum(axis=0) <= spread) & (tables[3] >= 0)
    logs = gammaln(trials + 1) - gammaln(tables[:, as_even] + 1).sum(axis=0) - trials * math.log(4)
    return min(1.0, float(np.exp(logs).sum()))


class BlockFinder:
    """Notices settings that stay the same from one trial to the next too often."""

    def __init__(self, setting_bias: float) -> None:
        self._largest_chance = (0.5 + setting_bias) ** 2
        self._last: NDArray[np.uint8] = np.empty(0, np.uint8)
        self._trials = self._changes = 0

    def feed(self, cells: NDArray[np.uint8]) -> None:
        settings = np.concatenate([self._last, cells >> 2])
        self._changes += int(np.count_nonzero(settings[1:] != settings[:-1]))
        self._trials += cells.size
        self._last = settings[-1:].astype(np.uint8)

    @property
    def blocks(self) -> int | None:
        """The number of runs of equal settings, if fresh choices would have made far more."""
        steps = max(0, self._trials - 1)
        allowed = steps * self._largest_chance + BIAS_STANDARD_ERRORS * 0.5 * math.sqrt(steps)
        return self._changes + 1 if steps - self._changes > allowed else None
