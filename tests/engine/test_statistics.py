import json
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.statistics import Statistics, count_cells, describe
from tests.support.bell import exact_counts, isotropic, lab_counts


@pytest.mark.parametrize("size", [0, 1, 2, 17, 2**18 + 1, 600_002])
def test_counting_agrees_with_bincount_for_any_layout(size):
    cells = np.random.default_rng(size).integers(0, 16, size, dtype=np.uint8)
    for view in (cells, cells[1:], cells[::-3], np.frombuffer(cells.tobytes(), np.uint8)):
        assert count_cells(view).tolist() == np.bincount(view, minlength=16).tolist()


@pytest.mark.parametrize(
    "cells", [np.array([3, 16], np.uint8), np.array([1]), np.zeros((2, 2), np.uint8), [1]]
)
def test_counting_refuses_what_is_not_trials(cells):
    with pytest.raises(EngineError):
        count_cells(cells)


def test_the_variant_its_value_and_its_error():
    seen = describe(exact_counts(isotropic(2.4, variant=1), 16_000))
    assert seen.chsh_variant == "E00 - E01 + E10 + E11"
    assert seen.chsh == pytest.approx(2.4)
    assert seen.chsh_error == pytest.approx((4 * (1 - 0.6**2) / 4000) ** 0.5)
    assert seen.signalling_p == pytest.approx(1)


def test_delfts_published_chsh():
    seen = describe(lab_counts("delft2015"))
    assert (seen.trials, round(seen.chsh, 4), round(seen.chsh_error, 2)) == (245, 2.4225, 0.2)


def test_the_signalling_p_value_is_uniform_for_an_honest_source():
    rng = np.random.default_rng(1)
    values = [describe(rng.multinomial(10**6, isotropic(2.4))).signalling_p for _ in range(300)]
    np.testing.assert_allclose(np.quantile(values, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.08)


def test_undefined_figures_are_none():
    assert describe([0] * 16) == Statistics(trials=0)
    assert describe([3] + [0] * 7 + [1] + [0] * 7) == Statistics(4, setting_frequencies=(0.25, 0))


@given(st.lists(st.integers(0, 2) | st.integers(0, 2**63 - 1), min_size=16, max_size=16))
def test_any_counts_are_described_in_finite_figures(counts):
    assert json.loads(json.dumps(asdict(describe(counts)), allow_nan=False))["trials"] == sum(
        counts
    )
