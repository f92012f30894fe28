import math
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.cells import DETERMINISTIC
from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.parameters import WEIGHT_SCALE
from bellbeacon_engine.proof import bound_f_max, prove_weights, search
from tests.engine.proof.definition import qef_sum, witness_sum
from tests.support.bell import INSTANCES, factor_of, lab_plan, weights_of

PEF = np.array(INSTANCES[0]["pef"])
NON_QEFS = [(0.005, 0.001, 1.0002622677), (0.003, 0.001, 1.0023541940), (0.01, 0.01, 1.0011932083)]


@pytest.mark.parametrize("instance", INSTANCES, ids=lambda instance: str(instance["instance"]))
def test_the_papers_pefs_are_qefs_to_ten_digits(instance):
    bounds = bound_f_max(np.array(instance["pef"]), instance["beta"], 0.001, 1e-10)
    assert 1 - 1e-12 <= bounds.lower <= bounds.upper <= 1 + 1e-10


def test_the_first_pef_still_is_one_at_a_lower_power():
    assert bound_f_max(PEF, 0.006, 0.001, 1e-10).upper <= 1 + 4e-8


@pytest.mark.parametrize(("beta", "setting_bias", "f_max"), NON_QEFS)
def test_the_f_max_of_non_qefs(beta, setting_bias, f_max):
    bounds = bound_f_max(PEF, beta, setting_bias, 2e-11)
    assert [bounds.lower, bounds.upper] == pytest.approx([f_max, f_max], abs=1e-10)
    assert witness_sum(PEF, beta, bounds.witness) == pytest.approx(f_max, abs=1e-10)
    if beta == 0.005:
        assert bounds.witness.angles == pytest.approx((1.564, 1.564), abs=1e-3)


@pytest.mark.parametrize(("beta", "setting_bias", "f_max"), NON_QEFS)
def test_the_verdict_turns_within_a_billionth_of_f_max(beta, setting_bias, f_max):
    assert prove_weights(weights_of(PEF / (f_max + 1e-9)), beta, setting_bias).verdict == "proved"
    weights = weights_of(PEF / (f_max - 1e-9))
    proof = prove_weights(weights, beta, setting_bias)
    assert proof.verdict == "refuted"
    assert witness_sum(factor_of(weights), beta, proof.witness) > 1


def test_a_published_table_cannot_be_raised_in_any_cell():
    plan = lab_plan()
    for cell in range(16):
        weights = list(plan.weights)
        weights[cell] += WEIGHT_SCALE // 10**4
        assert prove_weights(weights, plan.beta, plan.setting_bias).verdict == "refuted"


@pytest.mark.parametrize(
    ("weights", "verdict"),
    [
        ([0] * 16, "proved"),
        ([-(2**53)] * 16, "proved"),
        ([1] * 16, "refuted"),
        ([2**53] * 16, "refuted"),
        ([10**400] + [-(10**400)] * 15, "refuted"),
        ([2 * WEIGHT_SCALE - 1000] + [-(2**53)] * 15, "proved"),
        ([2 * WEIGHT_SCALE] + [-(2**53)] * 15, "undecided"),
    ],
)
@pytest.mark.parametrize("beta", [5e-324, 0.01, 1.0])
def test_flat_and_extreme_tables(weights, verdict, beta):
    assert prove_weights(weights, beta, 0.0, budget=5000).verdict == verdict


@pytest.mark.parametrize("settings", range(4))
def test_a_table_that_bets_on_the_settings_is_bounded_at_the_whole_bias(settings):
    weights = weights_of(np.where(np.arange(16) // 4 == settings, 2.0, 0.5))
    assert prove_weights(weights, 0.01, 0.0).verdict == "proved"
    proof, f_max = prove_weights(weights, 0.01, 0.1), 0.36 * 2 + 0.64 * 0.5
    assert proof.verdict == "refuted"
    assert f_max - 1e-13 < proof.lower < f_max < proof.upper < f_max + 1e-13


@pytest.mark.parametrize("strategy", DETERMINISTIC, ids=range(16))
def test_each_classical_strategy_is_found_and_written_as_a_quantum_one(strategy):
    factor = 0.5 + strategy
    witness = prove_weights(weights_of(factor), 0.01, 0.001).witness
    assert [witness.value, witness_sum(factor, 0.01, witness)] == pytest.approx([1.5, 1.5])


def test_corners_stay_apart_on_the_finest_grid():
    places = [0, *(2**power - 1 for power in range(1, search._LAST_DEPTH + 1))]
    squares = np.array(list(product(range(4), places, places)))
    points, corners, _ = search._shared_corners(squares)
    assert (points[corners] == squares[:, None, :] + search._CORNERS).all()


def test_the_work_is_capped(monkeypatch):
    evaluate, sizes = search.evaluate, []
    monkeypatch.setattr(search, "evaluate", lambda *a: sizes.append(len(a[0])) or evaluate(*a))
    plan = lab_plan()
    proof = prove_weights(plan.weights, plan.beta, plan.setting_bias, budget=1000)
    assert proof.verdict == "undecided"
    assert proof.lower < 1 < proof.upper
    assert sum(sizes) <= 1250


def test_wrong_eigenvectors_prove_nothing(monkeypatch):
    plan, eigh = lab_plan(), np.linalg.eigh
    monkeypatch.setattr(np.linalg, "eigh", lambda m: (eigh(m)[0], 0.999 * eigh(m)[1]))
    assert prove_weights(plan.weights, plan.beta, 0.001, budget=5000).verdict == "undecided"


def test_a_nan_proves_nothing(monkeypatch):
    plan = lab_plan()
    monkeypatch.setattr(np.linalg, "eigvalsh", lambda m: np.full(m.shape[:2], math.nan))
    assert prove_weights(plan.weights, plan.beta, 0.001, budget=5000).verdict == "undecided"


@pytest.mark.filterwarnings("error")
@given(
    st.lists(st.integers(-(2**53), 2**40) | st.integers(-(2**39), 2**38), min_size=16, max_size=16),
    st.floats(0, 1, exclude_min=True) | st.sampled_from([1e-3, 0.03]),
    st.floats(0, 0.5),
)
def test_hostile_tables_get_bounds_that_hold(weights, beta, setting_bias):
    # Shift the table to where only the search can decide it.
    start = search.best_classical(np.maximum(factor_of(weights), 1e-50), setting_bias).value
    shift = math.ceil(math.log2(start * (1 + 1e-7)) * WEIGHT_SCALE)
    weights = [weight - shift for weight in weights]
    proof = prove_weights(weights, beta, setting_bias, budget=10_000)
    assert 0 <= proof.lower <= proof.upper
    if proof.verdict == "refuted":
        assert witness_sum(factor_of(weights), beta, proof.witness) > 1 - 1e-9

    rng = np.random.default_rng(0)
    for _ in range(5):
        leanings = [
            [0.5 + s * setting_bias, 0.5 - s * setting_bias] for s in rng.choice([-1, 1], 2)
        ]
        state = rng.normal(size=(4, 4)) * rng.random(4) ** 4
        angles = rng.uniform(-7, 7, (2, 2))
        value = qef_sum(factor_of(weights), beta, np.kron(*leanings), angles, state)
        assert value <= proof.upper * (1 + 1e-9)


@pytest.mark.parametrize(
    "arguments",
    [
        ([0] * 15, 0.01, 0.001),
        ([0.0] * 16, 0.01, 0.001),
        ([0] * 16, 0.0, 0.001),
        ([0] * 16, 1.1, 0.001),
        ([0] * 16, math.nan, 0.001),
        ([0] * 16, 0.01, -0.001),
        ([0] * 16, 0.01, 0.51),
        ([0] * 16, 0.01, math.nan),
    ],
)
def test_arguments_out_of_range_get_no_verdict(arguments):
    with pytest.raises(EngineError):
        prove_weights(*arguments)
