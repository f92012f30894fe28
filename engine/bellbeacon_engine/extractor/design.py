"""The block weak design: which seed bits each output bit reads."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from bellbeacon_engine.extractor.sizes import Sizes


def read_design(sizes: Sizes, seed: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """For each output bit in order, a column with the 2l items of `seed` that it reads.

    `seed` has one item for each seed bit. The columns come in matrices of up to t at a time.
    """
    prime, length = sizes.prime, 2 * sizes.field_bits
    # NIST's program reverses the bits of each 64-bit word of the seed.
    seed = np.pad(seed, (0, -len(seed) % 64)).reshape(-1, 64)[:, ::-1].ravel()
    arguments = np.arange(length)
    for block, outputs in enumerate(sizes.block_sizes):
        # Output r reads item q(s) of row s of the block's grid, where the digits of r in base t
        # are the coefficients of q. So t consecutive outputs read a rotation of each row.
        grid = seed[block * prime**2 :][: length * prime].reshape(length, prime)
        rotations = sliding_window_view(np.hstack([grid, grid]), prime, axis=1)
        for first in range(0, outputs, prime):
            yield rotations[arguments, _polynomial_of(first, arguments, prime), : outputs - first]


def _polynomial_of(number: int, arguments: NDArray[np.int64], prime: int) -> NDArray[np.int64]:
    """The values modulo t of the polynomial whose coefficients are the number's base-t digits."""
    if number == 0:
        return np.zeros_like(arguments)
    return (number + arguments * _polynomial_of(number // prime, arguments, prime)) % prime
