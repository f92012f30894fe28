import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.cells import CHSH_SIGNS, TSIRELSON_BOUND, tsirelson_vertices
from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.fit import fit_distribution
from tests.support.bell import INSTANCES, exact_counts, isotropic


def assert_in_polytope(distribution):
    table = distribution.reshape(2, 2, 2, 2)
    alice, bob = table.sum(axis=3), table.sum(axis=2)
    assert distribution.min() >= 0
    np.testing.assert_allclose(table.sum(axis=(2, 3)), 1, atol=1e-12)
    np.testing.assert_allclose(alice[:, 0], alice[:, 1], atol=1e-12)
    np.testing.assert_allclose(bob[0], bob[1], atol=1e-12)
    assert (CHSH_SIGNS @ distribution).max() <= TSIRELSON_BOUND + 1e-12


@pytest.mark.parametrize("instance", INSTANCES)
def test_the_papers_distributions(instance):
    fitted = fit_distribution(instance["calibration_counts"])
    np.testing.assert_allclose(fitted, instance["distribution"], rtol=0, atol=1e-13)


def test_the_polytope_has_its_80_vertices():
    vertices = tsirelson_vertices()
    assert len(np.unique(vertices, axis=0)) == 80
    for vertex in vertices:
        assert_in_polytope(vertex)
    np.testing.assert_allclose((vertices[16:] @ CHSH_SIGNS.T).max(axis=1), TSIRELSON_BOUND)


@pytest.mark.parametrize("variant", range(8))
def test_a_pr_box_is_cut_back_to_tsirelsons_bound(variant):
    fitted = fit_distribution(exact_counts(isotropic(4, variant), 8000))
    np.testing.assert_allclose(fitted, 4 * isotropic(TSIRELSON_BOUND, variant), atol=1e-9)


@given(st.lists(st.integers(0, 3) | st.integers(0, 10**5), min_size=16, max_size=16).filter(any))
def test_no_direction_within_the_polytope_is_likelier(counts):
    fitted = fit_distribution(counts)
    assert_in_polytope(fitted)
    slopes = tsirelson_vertices() @ (counts / fitted) / sum(counts)
    assert slopes.max() <= 1 + 1e-4


@pytest.mark.parametrize(
    ("counts", "cause"),
    [
        ([0] * 16, "no trials"),
        ([1] * 15, "16 counts"),
        ([-1] + [1] * 15, "from 0"),
        ([10**400] * 16, "from 0"),
        ([1.5] * 16, "whole numbers"),
    ],
)
def test_bad_counts_are_named(counts, cause):
    with pytest.raises(EngineError, match=cause):
        fit_distribution(counts)
