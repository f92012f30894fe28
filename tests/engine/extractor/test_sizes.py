import math
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.extractor import bit_error, extractor_sizes
from tests.engine.extractor import reference
from tests.engine.extractor.vectors import CASES, arguments_of
from tests.support.data import PAPER

PAPER_EXTRACTOR_ERROR = 0.2 * 2.0**-64


@pytest.mark.parametrize("instance", PAPER["instances"], ids=lambda row: row["max_trials"])
def test_the_papers_seed_sizes(instance):
    sizes = extractor_sizes(2 * instance["max_trials"], 512, bit_error(512, PAPER_EXTRACTOR_ERROR))
    assert sizes.prime == PAPER["extractor"]["t"]
    assert sizes.seed_bits == PAPER["extractor"]["seed_bits_used"]
    # The paper's bound allows for two blocks even where one serves every output.
    assert 2 * sizes.seed_bits == PAPER["extractor"]["seed_bits_bound"]


@pytest.mark.parametrize("label", CASES)
def test_the_sizes_of_nists_program(label):
    case = CASES[label]
    sizes = extractor_sizes(**arguments_of(case))
    assert (sizes.field_bits, sizes.prime) == (case["l"], case["t"])
    assert sizes.seed_bits == len(sizes.block_sizes) * case["seed_bits"]


def test_the_blocks_for_4096_bits():
    sizes = extractor_sizes(104_962_064, 4096, bit_error(4096, PAPER_EXTRACTOR_ERROR))
    assert (sizes.prime, sizes.block_sizes) == (641, (1506, 952, 602, 380, 241, 415))


@given(st.integers(1, 65_536), st.integers(20, 300))
def test_blocks_follow_the_closed_formula(bits, exponent):
    sizes = extractor_sizes(10**6, bits, Fraction(1, 2**exponent))
    assert sizes.block_sizes == reference.block_sizes(bits, sizes.prime)
    assert sum(sizes.block_sizes) == bits
    assert sizes.block_sizes[-1] <= sizes.prime


def test_the_field_grows_exactly_past_a_power_of_two():
    error = Fraction(1, 2**100)
    assert extractor_sizes(2**40, 1, error).field_bits == 242
    assert extractor_sizes(2**40 + 1, 1, error).field_bits == 243
    assert extractor_sizes(2**40, 1, error - error**3).field_bits == 243


def test_the_bit_error_is_exact():
    assert bit_error(3, 0.1) == Fraction(3602879701896397, 2**55) ** 2 / 6
    assert bit_error(65_536, 2.0**-600) == Fraction(1, 2**1217)


@pytest.mark.parametrize(
    ("input_bits", "bits", "error", "cause"),
    [
        (0, 8, Fraction(1, 10**9), "input bits, not 0"),
        (2**41 + 1, 8, Fraction(1, 10**9), "input bits"),
        (100, 0, Fraction(1, 10**9), "bits, not 0"),
        (100, 10**12, Fraction(1, 10**9), "gives 1 to"),
        (100, 8, Fraction(0), "between 0 and 1"),
        (100, 8, Fraction(1), "between 0 and 1"),
        (2048, 8, Fraction(1, 2), "too large: it needs a field of 15 bits"),
        (2, 1, Fraction(1, 2**511), "too small: it needs a field of 1025 bits"),
    ],
)
def test_sizes_outside_the_proof_are_refused(input_bits, bits, error, cause):
    with pytest.raises(EngineError, match=cause):
        extractor_sizes(input_bits, bits, error)


@pytest.mark.parametrize("error", [0.0, -0.1, 1.0, math.nan, math.inf])
def test_an_impossible_extractor_error_is_refused(error):
    with pytest.raises(EngineError, match="between 0 and 1"):
        bit_error(8, error)
