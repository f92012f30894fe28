import pytest
from flint import nmod_mat

from bellbeacon_engine.extractor.modulus import field_modulus
from tests.engine.extractor import reference
from tests.engine.extractor.vectors import CASES


def exponents(field_bits):
    modulus = field_modulus(field_bits)
    return (modulus.degree, *modulus.tail)


@pytest.mark.parametrize("label", CASES)
def test_the_moduli_of_nists_program(label):
    assert list(exponents(CASES[label]["l"])) == CASES[label]["polynomial"]


def test_the_search_agrees_with_factoring_every_candidate():
    for field_bits in range(16, 80):
        assert exponents(field_bits) == reference.modulus_exponents(field_bits)


@pytest.mark.parametrize("field_bits", [*range(16, 40), *range(312, 320)])
def test_the_map_to_a_point_loses_at_most_four_bits(field_bits):
    modulus = reference.monomials(exponents(field_bits))
    units = ([0] * s + [1] + [0] * (field_bits - s - 1) for s in range(field_bits))
    images = [reference.point(unit, modulus).coeffs() for unit in units]
    matrix = nmod_mat([image + [0] * (field_bits - len(image)) for image in images], 2)
    assert matrix.rank() >= field_bits - 4
