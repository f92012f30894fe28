"""Bounds on the chance that a classical source does as well as these trials did.

Both hold for devices with memory that use the whole setting bias. docs/spec/mathematics.md derives
them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.cells import CHSH_SIGNS, DETERMINISTIC, Counts, checked_counts
from bellbeacon_engine.fit import fit_table
from bellbeacon_engine.parameters import check_setting_bias
from bellbeacon_engine.pef import best_bell_test, constraint_rows

_FIRST_FIT = 32
_GROWTH = 1.3
_SMALLEST_TAIL = 1e-280


def game_wins(counts: Counts, variant: int) -> int:
    numbers = checked_counts(counts)
    return sum(n for n, sign in zip(numbers, CHSH_SIGNS[variant], strict=True) if sign > 0)


def log10_p_game(counts: Counts, setting_bias: float, variant: int | None = None) -> float:
    """From the wins in one CHSH game. Without a `variant`, the best game's p-value times eight."""
    check_setting_bias(setting_bias)
    numbers = checked_counts(counts)
    games = range(len(CHSH_SIGNS)) if variant is None else [variant]
    wins = max(game_wins(numbers, game) for game in games)
    tail = _log10_tail(wins, sum(numbers), 1 - (0.5 - setting_bias) ** 2)
    return min(0.0, tail + math.log10(len(games)))


def _log10_tail(wins: int, trials: int, chance: float) -> float:
    """log₁₀ of the chance of at least `wins` wins, or a close upper bound if that underflows."""
    from scipy.special import betainc

    if not wins or chance == 1:
        return 0.0
    losses = trials - wins
    if (tail := float(betainc(wins, losses + 1, chance))) > _SMALLEST_TAIL:
        return math.log10(tail)
    if not losses:
        return trials * math.log10(chance)
    excess = wins / trials - chance
    divergence = wins * math.log1p(excess / chance) + losses * math.log1p(-excess / (1 - chance))
    first_term = math.log(trials / (2 * math.pi * wins * losses)) / 2 - divergence
    ratio = losses * chance / ((wins + 1) * (1 - chance))
    return (first_term - math.log1p(-ratio)) / math.log(10)


class FactorProduct:
    """Multiplies test factors, each fitted only to the trials before those that it scores.

    The refits fall on fixed trial numbers, so the result does not depend on the block sizes.
    """

    def __init__(self, setting_bias: float, earlier: Counts = (0,) * 16) -> None:
        """`earlier` counts previous trials, which are used for fitting but are not scored."""
        check_setting_bias(setting_bias)
        self._setting_bias = setting_bias
        self._classical = constraint_rows(DETERMINISTIC, setting_bias)
        self._counts = np.array(checked_counts(earlier), np.int64)
        self._log_factor = np.zeros(16)
        self.log10_product = 0.0
        self.until_refit = max(0, _FIRST_FIT - int(self._counts.sum()))
        """The most trials that `add` may be given next."""
        if not self.until_refit:
            self._refit()

    @property
    def log10_p(self) -> float:
        return min(0.0, -self.log10_product)

    def add(self, counts: NDArray[np.int64]) -> None:
        assert counts.sum() <= self.until_refit
        self.log10_product += float(counts @ self._log_factor)
        self._counts += counts
        self.until_refit -= int(counts.sum())
        if not self.until_refit:
            self._refit()

    def _refit(self) -> None:
        factor = best_bell_test(fit_table(self._counts.astype(float) + 0.5) / 4, self._setting_bias)
        # The solver is not trusted: after this division no classical strategy averages above 1.
        largest = float((self._classical @ factor).max()) * (1 + 1e-14)
        self._log_factor = np.log10(factor / largest)
        self.until_refit = math.ceil((_GROWTH - 1) * int(self._counts.sum()))
