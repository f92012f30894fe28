"""The Toeplitz hash as the middle of one carry-less product.

Let S_w be word w of the seed with its first bit highest, and X_v word v of the input with its first
bit lowest. Diagonal d is the 128-bit sum of S_w X_(w − d) over all w. Output word d is the low half
of diagonal d plus the high half of diagonal d + 1.

Winograd's identity halves the multiplications. For even w and v = w − d,

    (S_(w+1) + X_v)(S_w + X_(v+1)) = S_w X_v + S_(w+1) X_(v+1) + S_w S_(w+1) + X_v X_(v+1).

With zeros on both sides of the input, and w running past its end, the last two terms add up to
something that depends only on whether d is even. No branch or address depends on the input's bits.
"""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.extractor.arguments import Bytes
from bellbeacon_engine.extractor.compiler import Code, Value, compiled
from bellbeacon_engine.extractor.instructions import (
    HIGH,
    LOW,
    prefetch,
    product,
    reverse_bits,
    reverse_bytes,
)
from bellbeacon_engine.extractor.processor import choose_kernel

Words = NDArray[np.uint64]

_TILE_DIAGONALS = 9
"""Diagonals that are summed side by side, each in a register. An output of 512 bits has nine."""
_LINE_BYTES = 64
"""The widest vector. Every slice of seed or input is a whole number of these."""
# With few diagonals, a short block is multiplied while the next one arrives from memory. With
# many, a longer one saves work, as long as it fits the first-level cache with its input.
_MIN_BLOCK_WORDS, _MAX_BLOCK_WORDS = 128, 1024


class Diagonals:
    """The first `count` diagonals, summed in parts. Threads may share one."""

    def __init__(
        self, data: Bytes, seed: Bytes, input_bits: int, count: int, kernel: str | None
    ) -> None:
        self._data, self._seed, self._count = data, seed, count
        self._data_bits = min(input_bits, 8 * len(data))
        chosen = choose_kernel(kernel)
        self._words, self._add_diagonals = 2 * chosen.lanes, compiled(add_diagonals, 10, chosen)
        self._computed = count + -count % _TILE_DIAGONALS
        # How far back from a word of the seed the last diagonal finds its word of the input.
        self._lead = _whole_lines(8 * (self._computed - 1))
        self._length = _whole_lines(len(data)) + self._lead
        self.products = self._length // 8 * self._computed

    def sum_part(self, part: int, parts: int) -> Words:
        """A low and a high half for each diagonal. Only the sum of all the parts has a meaning."""
        start, stop = (_whole_lines(self._length * end // parts) for end in (part, part + 1))
        lead, words = self._lead, self._words
        sums, excess = _aligned_zeros(self._computed, words), _aligned_zeros(2, words)
        block = min(max(lead // 8, _MIN_BLOCK_WORDS), _MAX_BLOCK_WORDS)
        scratch = _aligned_zeros(block), _aligned_zeros(block + lead // 8)
        # Only the two ends need padding. What lies between them is read where it is.
        ends = (lead, self._data_bits // 8 // _LINE_BYTES * _LINE_BYTES)
        cuts = sorted({start, stop, *(end for end in ends if start < end < stop)})
        for first, last in pairwise(cuts):
            seed = _padded_slice(self._seed, 8 * len(self._seed), first, last)
            data = _padded_slice(self._data, self._data_bits, first - lead, last)
            vectors = len(seed) // (8 * words), lead // (8 * words), block // words
            addresses = (array.ctypes.data for array in (seed, data, sums, excess, *scratch))
            self._add_diagonals(*addresses, *vectors, len(sums))
        sums[0::2] ^= excess[0]
        sums[1::2] ^= excess[1]
        halves: Words = np.bitwise_xor.reduce(sums.reshape(len(sums), -1, 2), axis=1)
        return halves[: self._count]


def _whole_lines(size: int) -> int:
    return size + -size % _LINE_BYTES


def _padded_slice(array: Bytes, bits: int, start: int, stop: int) -> Bytes:
    """Bytes `start` to `stop` of a string that has zeros before it and after its first `bits`."""
    if start >= 0 and stop <= bits // 8:
        return array[start:stop]
    padded = np.zeros(stop - start, np.uint8)
    inside = array[max(start, 0) : stop]
    padded[max(-start, 0) :][: len(inside)] = inside
    if start <= bits // 8 < stop:
        padded[bits // 8 - start] &= 0xFF00 >> bits % 8 & 0xFF
    return padded


def _aligned_zeros(*shape: int) -> Words:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _LINE_BYTES // 8, np.uint64)
    start = -spare.ctypes.data % _LINE_BYTES // 8
    return spare[start : start + size].reshape(shape)


def add_diagonals(code: Code, *arguments: Value) -> None:
    """Add Winograd's sums to `sums`, and their excess for even and for odd d to `excess`.

    `seed` has `total` vectors. `data` starts `lead` vectors before it, and they end together.
    `block` is scratch space for `step` vectors, and `window` for `lead` + `step`.
    """
    seed, data, sums, excess, block, window, total, lead, step, diagonals = arguments
    size = code.vector_bytes
    for start in code.loop(total, step):
        rows, aligned = step.at_most(total - start), window + lead * size
        for row in code.loop(lead):
            window[row] = reverse_bits(data[start + row])
        of_seed, of_even = _stage(
            seed + start * size, data + (start + lead) * size, block, aligned, rows, step
        )
        (of_odd,) = _winograd_sums(None, aligned - 8, rows, 1)
        excess[0] ^= of_seed ^ of_even
        excess[1] ^= of_seed ^ of_odd
        for first in code.loop(diagonals, _TILE_DIAGONALS):
            tile = _winograd_sums(block, aligned - first * 8, rows, _TILE_DIAGONALS)
            for diagonal, vector in enumerate(tile):
                sums[first + diagonal] ^= vector


def _stage(
    seed: Value, data: Value, block: Value, window: Value, rows: Value, ahead: Value
) -> list[Value]:
    """Copy the seed and the input in the bit order of S and X, and sum their excess terms."""

    def copy(row: Value) -> list[Value]:
        for source in (seed, data):
            prefetch(source + (row + ahead) * row.code.vector_bytes)
        swapped, pairs = reverse_bytes(seed[row]), reverse_bits(data[row])
        block[row], window[row] = swapped, pairs
        return [_product_of_halves(swapped), _product_of_halves(pairs)]

    return rows.code.sums(rows, 2, copy)


def _winograd_sums(block: Value | None, window: Value, rows: Value, count: int) -> list[Value]:
    """Sum d has (S_(w+1) + X_v)(S_w + X_(v+1)) with v = w − d. Without a block, S is zero."""

    def terms(row: Value) -> list[Value]:
        seed = row.code.zero if block is None else block[row]
        return [_product_of_halves(seed ^ (window - 8 * d)[row]) for d in range(count)]

    return rows.code.sums(rows, count, terms)


def _product_of_halves(vector: Value) -> Value:
    return product(vector, vector, LOW, HIGH)
