# mypy: allow-untyped-decorators
"""The Toeplitz hash as the middle of one carry-less product.

Let S_w be word w of the seed with its first bit highest, and X_v word v of the input with its first
bit lowest. Diagonal d is the 128-bit sum of S_w X_(w − d) over all w. Output word d is the low half
of diagonal d plus the high half of diagonal d + 1.

Winograd's identity halves the multiplications. For even w and v = w − d,

    (S_(w+1) + X_v)(S_w + X_(v+1)) = S_w X_v + S_(w+1) X_(v+1) + S_w S_(w+1) + X_v X_(v+1).

With zeros on both sides of the input, and w running past its end, the last two terms add up to
something that depends only on whether d is even. No branch or address depends on the input's bits.
"""

from itertools import pairwise

import numpy as np

from bellbeacon_engine.extractor.arguments import Bytes
from bellbeacon_engine.extractor.instructions import (
    TILE_DIAGONALS,
    Tag,
    Words,
    add,
    add_to,
    diagonal_products,
    entry,
    load,
    load_from_word,
    prefetch,
    product_of_halves,
    reverse_bits,
    reverse_bytes,
    store,
    zero,
)
from bellbeacon_engine.extractor.processor import aligned_zeros, kernel_tag

_LINE_BYTES = 64
"""The widest vector. Every stretch of seed or input is a whole number of these."""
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
        self._tag = kernel_tag(kernel)
        self._computed = count + -count % TILE_DIAGONALS
        # How far back from a word of the seed the last diagonal finds its word of the input.
        self._lead = _whole_lines(8 * (self._computed - 1))
        self._length = _whole_lines(len(data)) + self._lead
        self.products = self._length // 8 * self._computed

    def sum_part(self, part: int, parts: int) -> Words:
        """A low and a high half for each diagonal. Only the sum of all the parts has a meaning."""
        start, stop = (_whole_lines(self._length * end // parts) for end in (part, part + 1))
        lead, words = self._lead, max(2, len(self._tag))
        sums, excess = aligned_zeros(self._computed, words), aligned_zeros(2, words)
        block = min(max(lead // 8, _MIN_BLOCK_WORDS), _MAX_BLOCK_WORDS)
        scratch = aligned_zeros(block), aligned_zeros(block + lead // 8)
        # Only the two ends need padding. What lies between them is read where it is.
        ends = (lead, self._data_bits // 8 // _LINE_BYTES * _LINE_BYTES)
        cuts = sorted({start, stop, *(end for end in ends if start < end < stop)})
        for first, last in pairwise(cuts):
            seed = _stretch(self._seed, 8 * len(self._seed), first, last)
            data = _stretch(self._data, self._data_bits, first - lead, last)
            _add_diagonals(self._tag, seed, data, sums, excess, *scratch)
        sums[0::2] ^= excess[0]
        sums[1::2] ^= excess[1]
        halves: Words = np.bitwise_xor.reduce(sums.reshape(len(sums), -1, 2), axis=1)
        return halves[: self._count]


def _whole_lines(size: int) -> int:
    return size + -size % _LINE_BYTES


def _stretch(array: Bytes, bits: int, start: int, stop: int) -> Bytes:
    """Bytes `start` to `stop` of a string that has zeros before it and after its first `bits`."""
    if start >= 0 and stop <= bits // 8:
        return array[start:stop]
    padded = np.zeros(stop - start, np.uint8)
    inside = array[max(start, 0) : stop]
    padded[max(-start, 0) :][: len(inside)] = inside
    if start <= bits // 8 < stop:
        padded[bits // 8 - start] &= 0xFF00 >> bits % 8 & 0xFF
    padded.flags.writeable = False
    return padded


@entry
def _add_diagonals(
    tag: Tag, seed: Bytes, data: Bytes, sums: Words, excess: Words, block: Words, window: Words
) -> None:
    """Add Winograd's sums to `sums`, and their excess for even and for odd d to `excess`.

    `data` starts before `seed`, and they end together. `block` and `window` are scratch space.
    """
    words = sums.shape[1]
    lead = (len(data) - len(seed)) // (8 * words)
    total, step = len(seed) // (8 * words), len(block) // words
    for start in range(0, total, step):
        rows = min(step, total - start)
        for row in range(lead):
            store(window, row, reverse_bits(load(tag, data, start + row)))
        of_seed = of_even = of_odd = zero(tag)
        for row in range(rows):
            prefetch(tag, seed, start + step + row)
            prefetch(tag, data, start + lead + step + row)
            swapped = reverse_bytes(load(tag, seed, start + row))
            pairs = reverse_bits(load(tag, data, start + lead + row))
            store(block, row, swapped)
            store(window, lead + row, pairs)
            of_seed = add(of_seed, product_of_halves(swapped))
            of_even = add(of_even, product_of_halves(pairs))
        for row in range(lead, lead + rows):
            of_odd = add(of_odd, product_of_halves(load_from_word(tag, window, row * words - 1)))
        add_to(excess, 0, add(of_seed, of_even))
        add_to(excess, 1, add(of_seed, of_odd))
        for first in range(0, len(sums), TILE_DIAGONALS):
            tile = diagonal_products(tag, block, window, lead * words - first, rows)
            for diagonal in range(TILE_DIAGONALS):
                add_to(sums, first + diagonal, tile[diagonal])
