"""Proving that a factor F is a quantum estimation factor (QEF).

f_max is the largest value that the sum in the QEF inequality takes over all quantum strategies
and all setting distributions within the bias. F / f_max is a QEF, so F is one if f_max ≤ 1.
Work is capped, because auditors run this on untrusted weights.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bellbeacon_engine.cells import Floats, setting_extremes, whole_numbers
from bellbeacon_engine.parameters import WEIGHT_SCALE, check_beta, check_setting_bias
from bellbeacon_engine.proof.search import Search, Witness, best_classical

__all__ = ["BUDGET", "Bounds", "Proof", "Witness", "bound_f_max", "prove_weights"]

BUDGET = 600_000
"""The evaluations that one proof may spend."""
_MAX_EXPONENT = 200


@dataclass(frozen=True)
class Bounds:
    """lower ≤ f_max ≤ upper."""

    lower: float
    upper: float
    witness: Witness


@dataclass(frozen=True)
class Proof:
    """lower ≤ f_max ≤ upper. `upper` is infinite if some F exceeds 2^200."""

    verdict: Literal["proved", "refuted", "undecided"]
    lower: float
    upper: float
    witness: Witness | None
    """With "refuted", a strategy that breaks the QEF inequality."""


def prove_weights(
    weights: Iterable[int], beta: float, setting_bias: float, budget: int = BUDGET
) -> Proof:
    """Decide whether F = 2^(weights / 2⁴⁰) has f_max ≤ 1."""
    check_beta(beta)
    check_setting_bias(setting_bias)
    numbers = whole_numbers(weights, "weights")
    # Clipping keeps every product far from overflow and underflow. Raising a tiny factor is
    # safe for the upper bound, and a factor that is lowered still refutes the table.
    limit = _MAX_EXPONENT * WEIGHT_SCALE
    factor = np.exp2([min(max(number, -limit), limit) / WEIGHT_SCALE for number in numbers])

    witness = best_classical(factor, setting_bias)
    upper = _flat_bound(factor, setting_bias) if max(numbers) <= limit else math.inf
    if max(numbers) <= 0:
        upper = min(upper, 1.0)
    if witness.value <= 1 < upper:
        for level in Search(factor, beta, setting_bias, lambda _: 1.0, budget).levels():
            witness, upper = level.witness, min(upper, level.upper)
            if witness.value > 1:
                break

    lower = max(witness.value - 2.0**-_MAX_EXPONENT, 0.0)
    if lower > 1:
        return Proof("refuted", lower, upper, witness)
    return Proof("proved" if upper <= 1 else "undecided", lower, upper, None)


def bound_f_max(factor: Floats, beta: float, setting_bias: float, tolerance: float) -> Bounds:
    """Enclose a positive factor's f_max, to the relative `tolerance` if the budget allows."""
    witness, upper = best_classical(factor, setting_bias), _flat_bound(factor, setting_bias)
    search = Search(factor, beta, setting_bias, lambda best: best * (1 + tolerance), BUDGET // 2)
    for level in search.levels():
        witness, upper = level.witness, min(upper, level.upper)
    return Bounds(witness.value, upper, witness)


def _flat_bound(factor: Floats, setting_bias: float) -> float:
    """The Rényi powers of one setting's outcomes add up to at most 1."""
    largest = factor.reshape(4, 4).max(axis=1)
    return float((setting_extremes(setting_bias)[:, ::4] @ largest).max()) * (1 + 1e-14)
