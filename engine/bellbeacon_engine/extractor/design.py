"""The block weak design: which seed bits each output bit reads."""

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.extractor.sizes import Sizes


def seed_positions(sizes: Sizes, outputs: range) -> NDArray[np.int64]:
    """For each of these output bits, the 2l positions that it reads, all below `seed_bits`."""
    prime = sizes.prime
    starts = np.cumsum((0, *sizes.block_sizes))
    indices = np.array(outputs, np.int64)[:, np.newaxis]
    blocks = np.searchsorted(starts, indices, side="right") - 1
    # A row's digits in base t are the coefficients of its polynomial.
    digits = indices - starts[blocks]
    arguments = np.arange(2 * sizes.field_bits, dtype=np.int64)
    powers = np.ones_like(arguments)
    values = np.zeros_like(digits)
    while digits.any():
        values = values + digits % prime * powers
        digits = digits // prime
        powers = powers * arguments % prime
    # NIST's program reads the seed as 64-bit words, each from its other end.
    positions: NDArray[np.int64] = (blocks * prime**2 + arguments * prime + values % prime) ^ 63
    return positions
