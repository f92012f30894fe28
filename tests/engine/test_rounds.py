"""Whole rounds, seeded: honest sources stop when predicted, and classical ones hardly ever."""

import math
from functools import cache

import numpy as np
import pytest

from bellbeacon_engine.accumulation import Accumulator
from bellbeacon_engine.calibration import calibrate
from bellbeacon_engine.cells import DETERMINISTIC
from bellbeacon_engine.parameters import WEIGHT_SCALE
from bellbeacon_engine.pef import constraint_rows
from bellbeacon_engine.planning import plan_round
from tests.support.bell import (
    ERROR,
    draw_cells,
    exact_counts,
    factor_of,
    isotropic,
    lab_calibration,
    lab_plan,
)

pytestmark = pytest.mark.long

HONEST = isotropic(2.7)
BIAS = 0.04


@cache
def weak_plan(setting_bias, distance="purified"):
    calibration = calibrate(exact_counts(HONEST, 10**6), setting_bias)
    return plan_round(calibration, 1, 0.1, distance=distance)


def run_rounds(plan, source, rounds, threshold=None):
    rng = np.random.default_rng(7)
    for _ in range(rounds):
        accumulator = Accumulator(
            plan.weights, threshold or plan.evidence_threshold, plan.max_trials
        )
        accumulator.feed(draw_cells(rng, source, plan.max_trials))
        yield accumulator


def successes(*arguments):
    return sum(accumulator.succeeded for accumulator in run_rounds(*arguments))


def best_classical_attack(plan):
    """The deterministic strategy and the settings, at the whole bias, that gain most."""
    plays = constraint_rows(DETERMINISTIC, BIAS)
    return plays[np.argmax(plays @ factor_of(plan.weights))]


def at_most(chance, rounds):
    """The count that a binomial with this chance stays below, within four standard errors."""
    return rounds * chance + 4 * math.sqrt(rounds * chance)


def test_a_classical_source_succeeds_no_more_often_than_the_qef_inequality_allows():
    plan = weak_plan(BIAS)
    attack = best_classical_attack(plan)
    assert attack @ factor_of(plan.weights) == pytest.approx(1, abs=1e-5)
    chance = 2 ** -(plan.evidence_threshold / WEIGHT_SCALE)
    assert successes(plan, attack, 10_000) <= at_most(chance, 10_000)
    # At three bits of evidence, the bound of 1/8 is seen to be nearly attained.
    assert 2000 / 16 < successes(plan, attack, 2000, 3 * WEIGHT_SCALE) <= at_most(1 / 8, 2000)


def test_a_classical_source_passes_a_weak_trace_round_at_most_as_often_as_allowed():
    plan = weak_plan(BIAS, "trace")
    chance = 2 ** -(plan.evidence_threshold / WEIGHT_SCALE)
    assert 0.08 < chance <= plan.error
    passed = successes(plan, best_classical_attack(plan), 10_000)
    assert 10_000 * chance / 2 < passed <= at_most(chance, 10_000)


def test_the_same_attack_beats_a_plan_that_ignores_the_bias():
    plan = weak_plan(0.0)
    assert successes(plan, best_classical_attack(plan), 200) > 50


@pytest.mark.parametrize("distance", ["purified", "trace"])
def test_an_honest_source_passes_even_at_a_weak_error_bound(distance):
    assert successes(weak_plan(BIAS, distance), HONEST, 500) == 500


def assert_mean(stops, expected):
    standard_error = np.std(stops) / math.sqrt(len(stops))
    assert standard_error < 0.005 * expected
    assert np.mean(stops) == pytest.approx(expected, abs=4 * standard_error)


def test_the_mean_stopping_trial_is_as_predicted():
    plan = plan_round(calibrate(exact_counts(HONEST, 10**6), 0.001), 512, ERROR)
    assert_mean([done.trials for done in run_rounds(plan, HONEST, 1000)], plan.expected_trials)


def test_the_mean_stopping_trial_at_the_papers_size():
    plan, block = lab_plan(), 100_000
    rng, source = np.random.default_rng(8), np.array(lab_calibration().distribution) / 4
    counts = rng.multinomial(block, source, size=(1000, plan.max_trials // block))
    passed = np.cumsum(counts @ plan.weights, axis=1) >= plan.evidence_threshold
    assert passed.any(axis=1).all()
    assert_mean((passed.argmax(axis=1) + 0.5) * block, plan.expected_trials)
