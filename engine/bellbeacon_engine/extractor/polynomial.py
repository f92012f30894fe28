"""Evaluate the input's polynomial: choose a kernel for this processor and lay out its arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numba import config
from numba.core.codegen import get_host_cpu_features
from numpy.typing import NDArray

from bellbeacon_engine.errors import EngineError
from bellbeacon_engine.extractor.field import Modulus
from bellbeacon_engine.extractor.kernel import TILE_CHUNKS, Words, sum_chunks, tabulate

# A tile of chunks should fit the second-level cache, and one thread's tables the third.
_CHUNK_PAIRS = 128
_TABLE_BYTES = 8 << 20
_CACHE_LINE = 64


@dataclass(frozen=True)
class Kernel:
    tag_length: int
    features: frozenset[str]


KERNELS = {
    "vpclmul512": Kernel(8, frozenset({"+vpclmulqdq", "+avx512f"})),
    "vpclmul256": Kernel(4, frozenset({"+vpclmulqdq", "+avx2"})),
    "pclmul": Kernel(2, frozenset({"+pclmul"})),
    "portable": Kernel(1, frozenset()),
}


@cache
def available_kernels() -> tuple[str, ...]:
    """The kernels that this processor runs and that Numba is set to compile, fastest first."""
    features = set(get_host_cpu_features().split(","))
    if config.CPU_FEATURES is not None:
        features &= set(config.CPU_FEATURES.split(","))
    return tuple(name for name, kernel in KERNELS.items() if kernel.features <= features)


class Polynomial:
    """P(u) = Σ c_j u^j over the input's l-bit blocks. Threads may share one."""

    def __init__(
        self, data: NDArray[np.uint8], input_bits: int, modulus: Modulus, kernel: str | None
    ) -> None:
        kernels = available_kernels()
        if kernel is not None and kernel not in kernels:
            raise EngineError(
                f"this processor has the kernels {', '.join(kernels)}, not {kernel!r}"
            )
        self._data = data
        self._input_bits = input_bits
        self._modulus = modulus
        self._tag = (0,) * KERNELS[kernel or kernels[0]].tag_length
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

        powers = _zeros(groups + 1, self._table_rows, words)
        point_terms = _zeros(groups, 2 * limbs, words)
        tables = (field, self._pairs, strides, powers, point_terms)
        tabulate(self._tag, vectors, *tables, _zeros(limbs, words), _zeros(2 * limbs, words))

        values = _zeros(groups, limbs, words)
        scratch = (
            _zeros(self._table_rows, 2 * TILE_CHUNKS),
            _zeros(limbs, 2 * TILE_CHUNKS),
            _zeros(TILE_CHUNKS, 2 * limbs, words),
            _zeros(TILE_CHUNKS, 2 * limbs, words),
        )
        sum_chunks(
            self._tag, self._data, self._input_bits, modulus.degree, *tables, values, *scratch
        )
        return values[:, :, ::2].transpose(0, 2, 1).reshape(slots, limbs)[: len(points)]

    def _vectors(self, elements: list[int], limbs: int) -> Words:
        """Group elements so that each vector holds the same limb of several."""
        packed = b"".join(element.to_bytes(8 * limbs, "little") for element in elements)
        rows = np.frombuffer(packed, "<u8").reshape(-1, self._words // 2, limbs)
        vectors = _zeros(len(rows), limbs, self._words)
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


def _zeros(*shape: int) -> Words:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare = np.zeros(size + _CACHE_LINE // 8, np.uint64)
    start = -spare.ctypes.data % _CACHE_LINE // 8
    return spare[start : start + size].reshape(shape)
