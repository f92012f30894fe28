import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.accumulation import Accumulator
from bellbeacon_engine.errors import EngineError
from tests.support.bell import draw_cells, lab_calibration, lab_plan


def one_trial_at_a_time(weights, threshold, max_trials, cells):
    evidence, counts = 0, [0] * 16
    for cell in cells[:max_trials].tolist():
        evidence += weights[cell]
        counts[cell] += 1
        if evidence >= threshold:
            break
    return evidence, counts


def assert_agrees(weights, threshold, max_trials, cells, cuts):
    evidence, counts = one_trial_at_a_time(weights, threshold, max_trials, cells)
    accumulator = Accumulator(weights, threshold, max_trials)
    used = sum(accumulator.feed(block) for block in np.split(cells, sorted(cuts)))
    assert (accumulator.evidence, accumulator.counts) == (evidence, counts)
    assert accumulator.trials == used == sum(counts)
    assert accumulator.succeeded == (evidence >= threshold)
    assert accumulator.finished == (evidence >= threshold or used == max_trials)


@given(
    st.lists(st.integers(-9, 9), min_size=16, max_size=16),
    st.sampled_from([1, 2**30, 2**53 // 9]),
    st.integers(1, 3000),
    st.integers(1, 4000),
    st.lists(st.integers(0, 3000), max_size=5),
)
def test_the_stopping_trial_does_not_depend_on_the_blocks(steps, unit, level, cap, cuts):
    cells = np.random.default_rng(level).integers(0, 16, 3000, dtype=np.uint8)
    assert_agrees([step * unit for step in steps], level * unit, cap, cells, cuts)


def test_a_long_round_at_the_papers_weights():
    plan = lab_plan()
    cells = draw_cells(np.random.default_rng(4), np.array(lab_calibration().distribution), 10**6)
    peak = int(np.cumsum(np.array(plan.weights)[cells]).max())
    for threshold in (peak, peak + 1):
        assert_agrees(plan.weights, threshold, plan.max_trials, cells, [300_001])


def test_sums_far_beyond_64_bits_stay_exact():
    weights = [2**53 - 1, -(2**53) + 1] + [0] * 14
    cells = np.repeat(np.array([1, 0], np.uint8), [5000, 20_000])
    assert_agrees(weights, 2**66, 10**6, cells, [])


@pytest.mark.parametrize("cuts", [[], [1], [2]])
def test_evidence_one_short_of_the_threshold_neither_succeeds_nor_stops(cuts):
    threshold, cells = 64 * 2**40, np.array([0, 1, 1, 1], np.uint8)
    weights = [threshold - 2, 1] + [0] * 14
    short, enough = Accumulator(weights, threshold, 2), Accumulator(weights, threshold, 4)
    for block in np.split(cells, cuts):
        short.feed(block)
        enough.feed(block)
    assert (short.evidence, short.finished, short.succeeded) == (threshold - 1, True, False)
    assert (enough.evidence, enough.trials, enough.succeeded) == (threshold, 3, True)


def test_evidence_that_later_falls_back_still_counts():
    accumulator = Accumulator([1, -1] + [0] * 14, 2, 100)
    assert accumulator.feed(np.array([0, 0, 1, 1, 1], np.uint8)) == 2
    assert accumulator.succeeded
    assert accumulator.feed(np.array([1], np.uint8)) == 0


@pytest.mark.parametrize(("cap", "succeeded"), [(3, True), (2, False)])
def test_the_last_allowed_trial_counts_and_no_later_one(cap, succeeded):
    accumulator = Accumulator([1] * 16, 3, cap)
    assert accumulator.feed(np.zeros(9, np.uint8)) == cap
    assert (accumulator.finished, accumulator.succeeded) == (True, succeeded)


def test_a_block_with_an_invalid_cell_changes_nothing():
    accumulator = Accumulator([1] * 16, 10**6, 10**6)
    with pytest.raises(EngineError, match="not 16"):
        accumulator.feed(np.array([0] * 300_000 + [16], np.uint8))
    assert (accumulator.trials, accumulator.evidence) == (0, 0)


@pytest.mark.parametrize(
    "arguments",
    [([2**53 + 1] * 16, 1, 1), ([1] * 15, 1, 1), ([0.5] * 16, 1, 1), ([1] * 16, 0, 1)],
)
def test_impossible_parameters_are_refused(arguments):
    with pytest.raises(EngineError):
        Accumulator(*arguments)
