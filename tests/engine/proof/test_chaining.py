"""Two trials in a row: a product of QEFs is a QEF only if settings ignore earlier outcomes."""

from functools import cache
from itertools import product

import numpy as np
import pytest

from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.cells import DETERMINISTIC, setting_extremes
from bellbeacon_engine.planning import plan_round
from bellbeacon_engine.proof import bound_f_max
from tests.engine.proof.definition import power, projector, sandwiched_renyi_power
from tests.support.bell import ERROR, exact_counts, factor_of, isotropic

BIAS, BETA = 0.05, 0.01
EXTREMES = setting_extremes(BIAS)


@cache
def proved_factor():
    calibration = calibrate(exact_counts(isotropic(2.7), 10**6), BIAS)
    return factor_of(plan_round(calibration, 512, ERROR, beta=BETA).weights)


@cache
def first_trial():
    """The adversary's state for each cell, under a quantum strategy that all but attains 1."""
    # A slightly lower power lifts the quantum strategies above the classical ones.
    witness = bound_f_max(proved_factor(), 0.995 * BETA, BIAS, 1e-7).witness
    root = power(np.array(witness.state), 0.5)
    alice, bob = witness.angles
    return [
        witness.setting_distribution[2 * x + y]
        * root
        @ np.kron(projector((x - 0.5) * alice, a), projector((y - 0.5) * bob, b))
        @ root
        for x, y, a, b in product((0, 1), repeat=4)
    ]


def two_trial_sum(choose_extreme):
    """In the second trial, the devices play the best classical strategy for its settings."""
    factor, total = proved_factor(), 0.0
    for first_settings, second_settings in product(range(4), repeat=2):
        second_cells = slice(4 * second_settings, 4 * second_settings + 4)
        terms = []
        for outcomes in range(4):
            cell = 4 * first_settings + outcomes
            settings = EXTREMES[choose_extreme(first_settings, outcomes)]
            strategy = DETERMINISTIC[np.argmax(DETERMINISTIC @ (settings * factor))]
            weight = factor[cell] * (strategy * factor)[second_cells].sum()
            terms.append((weight, settings[4 * second_settings] * first_trial()[cell]))
        given_settings = sum(state for _, state in terms)
        total += sum(w * sandwiched_renyi_power(state, given_settings, BETA) for w, state in terms)
    return total


@pytest.mark.parametrize("choose", [lambda *_: 0, lambda settings, _: settings])
def test_the_bias_may_follow_earlier_settings(choose):
    assert 1 - 1e-6 < two_trial_sum(choose) <= 1


def test_a_bias_that_follows_earlier_outcomes_breaks_the_inequality():
    """One station's setting leans towards one first outcome, and then both do."""
    assert two_trial_sum(lambda _, outcomes: outcomes // 2) - 1 == pytest.approx(8e-5, abs=1e-5)
    assert two_trial_sum(lambda _, outcomes: outcomes) - 1 == pytest.approx(17e-5, abs=1e-5)
