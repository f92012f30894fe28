"""Evaluate the input's polynomial: lay out the arrays that TMPS's loops work on."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.extractor.field import Modulus
from bellbeacon_engine.extractor.instructions import TILE_CHUNKS, Words
from bellbeacon_engine.extractor.kernel import sum_chunks, tabulate
from bellbeacon_engine.extractor.processor import aligned_zeros, kernel_tag

# A tile of chunks should fit the second-level cache, and one thread's tables the third.
_CHUNK_PAIRS = 128
_TABLE_BYTES = 8 << 20


class Polynomial:
    """P(u) = Σ c_j u^j over the input's l-bit blocks. Threads may share one."""

    def __init__(
        self, data: NDArray[np.uint8], input_bits: int, modulus: Modulus, kernel: str | None
    ) -> None:
        self._data = data
        self._input_bits = input_bits
        self._modulus = modulus
        self._tag = kernel_tag(kernel)
        self._words = max(2, len(self._tag))
        self._limbs = math.ceil(modulus.degree / 64)
        # A short input gets short chunks, or the tables would cost more than they save.
        coefficients = 8 * len(data) // modulus.degree
        self._pairs = min(_CHUNK_PAIRS, math.isqrt(coefficients) // 2 + 1)
        self._table_rows = self._pairs * self._limbs * (self._limbs + 1) // 2

    @property
    def batch_size(self) -> int:
        """How many points to evaluate at once for their tables to stay in cache."""
        return min(512, _TABLE_BYTES // (16 * self._table_rows) // 4 * 4)

    def evaluate(self, points: Sequence[int]) -> Words:
        """The value at each point, as a row of limbs, least significant first."""
        limbs, words, modulus = self._limbs, self._words, self._modulus
        groups = math.ceil(len(points) / (words // 2))
        slots = groups * words // 2
        scaled = [modulus.reduce(point << 64 * limbs) for point in points]
        vectors = self._vectors(scaled + [0] * (slots - len(points)), limbs)
        strides = self._vectors([modulus.reduce(1 << 64 * limbs)] * slots, limbs)
        constants = modulus.polynomial | _word_inverse(modulus.polynomial) << 64 * (limbs + 1)
        field = self._vectors([constants] * (words // 2), limbs + 2)[0]

        powers = aligned_zeros(groups + 1, self._table_rows, words)
        point_terms = aligned_zeros(groups, 2 * limbs, words)
        tables = (field, self._pairs, strides, powers, point_terms)
        tabulate(
            self._tag,
            vectors,
            *tables,
            aligned_zeros(limbs, words),
            aligned_zeros(2 * limbs, words),
        )

        values = aligned_zeros(groups, limbs, words)
        scratch = (
            aligned_zeros(self._table_rows, 2 * TILE_CHUNKS),
            aligned_zeros(limbs, 2 * TILE_CHUNKS),
            aligned_zeros(TILE_CHUNKS, 2 * limbs, words),
            aligned_zeros(TILE_CHUNKS, 2 * limbs, words),
        )
        sum_chunks(
            self._tag, self._data, self._input_bits, modulus.degree, *tables, values, *scratch
        )
        return values[:, :, ::2].transpose(0, 2, 1).reshape(slots, limbs)[: len(points)]

    def _vectors(self, elements: list[int], limbs: int) -> Words:
        """Group elements so that each vector holds the same limb of several."""
        packed = b"".join(element.to_bytes(8 * limbs, "little") for element in elements)
        rows = np.frombuffer(packed, "<u8").reshape(-1, self._words // 2, limbs)
        vectors = aligned_zeros(len(rows), limbs, self._words)
        vectors[:, :, ::2] = rows.transpose(0, 2, 1)
        return vectors


def _word_inverse(polynomial: int) -> int:
    """The inverse modulo x^64 of a polynomial whose constant term is 1."""
    inverse, remainder = 0, 1
    for bit in range(64):
        if remainder >> bit & 1:
            inverse |= 1 << bit
            remainder ^= polynomial << bit
    return inverse
