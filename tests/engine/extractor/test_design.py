from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

from bellbeacon_engine.extractor import bit_error, extractor_sizes
from tests.engine.extractor.positions import seed_positions


def sizes_with(field_bits, bits):
    return extractor_sizes(2 ** (field_bits - 4), bits, Fraction(1, 2))


def overlap_sums(sizes, outputs):
    """Σ 2^|Sᵢ ∩ Sⱼ| over j < i, for each i of `outputs`."""
    sets = seed_positions(sizes)
    assert (np.diff(np.sort(sets)) > 0).all()
    assert sets.max() < sizes.seed_bits
    starts = np.arange(len(sets) + 1) * sets.shape[1]
    members = sparse.csr_array((np.ones(sets.size, np.int16), sets.ravel(), starts))
    shared = (members[outputs] @ members.T).tocoo()
    earlier = shared.col < outputs[shared.row]
    excess = 2.0 ** shared.data[earlier] - 1
    return outputs + np.bincount(shared.row[earlier], excess, len(outputs))


@pytest.mark.parametrize(
    ("input_bits", "bits", "extractor_error"),
    [
        (104_962_064, 512, 0.2 * 2.0**-64),
        (104_962_064, 632, 0.2 * 2.0**-64),
        (114_800_000, 4096, 0.2 * 2.0**-64),
        (10_000, 2000, 0.08),
    ],
)
def test_every_overlap_sum_is_at_most_the_output_length(input_bits, bits, extractor_error):
    sizes = extractor_sizes(input_bits, bits, bit_error(bits, extractor_error))
    assert overlap_sums(sizes, np.arange(bits)).max() <= bits


def test_overlap_sums_with_quadratic_rows():
    sizes = extractor_sizes(10**6, 65_536, bit_error(65_536, 0.08))
    assert sizes.block_sizes[0] > sizes.prime**2
    # The sums are largest at the end of each block.
    ends = np.cumsum(sizes.block_sizes)
    assert overlap_sums(sizes, np.concatenate([ends - 1, ends - 2, ends // 2])).max() <= 65_536


@pytest.mark.parametrize("field_bits", range(16, 36))
def test_small_primes_never_read_past_the_seed(field_bits):
    for bits in range(1, 400, 7):
        sizes = sizes_with(field_bits, bits)
        assert seed_positions(sizes).max() < sizes.seed_bits
        if sizes.prime > 63:
            assert sizes.seed_bits == len(sizes.block_sizes) * sizes.prime**2


def test_the_seed_grows_where_reversing_a_word_would_leave_t_squared():
    sizes = sizes_with(26, 53)
    assert sizes.prime**2 == 2809 < seed_positions(sizes).max() < sizes.seed_bits == 2816
