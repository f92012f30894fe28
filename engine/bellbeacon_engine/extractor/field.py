"""Arrays of elements of GF(2^l). Addition is NumPy's XOR; the rest calls the compiled loops."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.extractor import field_loops
from bellbeacon_engine.extractor.arguments import Bytes
from bellbeacon_engine.extractor.compiler import Compiled, compiled
from bellbeacon_engine.extractor.modulus import Modulus
from bellbeacon_engine.extractor.processor import Kernel

Elements = NDArray[np.uint64]
"""A matrix of field elements, with the axes row, column and word (least significant first)."""

_LAYOUT_ARGUMENTS = 2 + 3 * 3


class Field:
    """Where a method takes several matrices, the last may have one row or column, to broadcast."""

    def __init__(self, modulus: Modulus, kernel: Kernel) -> None:
        self.modulus = modulus
        self.words = 2 * modulus.limbs
        self._lanes = kernel.lanes
        self._multiply, self._butterflies, self._inverse_butterflies = (
            compiled(loop, _LAYOUT_ARGUMENTS, kernel, modulus=modulus)
            for loop in (
                field_loops.multiply,
                field_loops.butterflies,
                field_loops.inverse_butterflies,
            )
        )
        self._add_runs = compiled(field_loops.add_runs, 3, kernel, limbs=modulus.limbs)
        self._read = compiled(field_loops.read_elements, 3, kernel, degree=modulus.degree)

    def column(self, values: Iterable[int]) -> Elements:
        """A matrix with one column, from integers whose bit j stands for x^j."""
        packed = bytearray().join(value.to_bytes(8 * self.words, "little") for value in values)
        return np.frombuffer(packed, np.uint64).reshape(-1, 1, self.words)

    def read(self, data: Bytes, rows: int, columns: int) -> Elements:
        """Cut `data`, followed by zeros, into big-endian integers of l bits."""
        padded = np.zeros(rows * columns * self.modulus.degree // 8 + 17, np.uint8)
        padded[: len(data)] = data
        elements = np.empty((rows, columns, self.words), np.uint64)
        self._read(elements.ctypes.data, padded.ctypes.data, rows * columns)
        return elements

    def multiply(self, left: Elements, right: Elements, out: Elements | None = None) -> Elements:
        """The element-wise product. `out` may be `left`."""
        if out is None:
            out = np.empty(left.shape, np.uint64)
        self._run(self._multiply, out, left, right)
        return out

    def square(self, elements: Elements) -> Elements:
        return self.multiply(elements, elements)

    def invert(self, column: Elements) -> Elements:
        """Invert a power-of-two number of non-zero elements. The time depends on their values."""
        if len(column) == 1:
            return self.column([self.modulus.invert(int.from_bytes(column.tobytes(), "little"))])
        # Montgomery's trick: 1/a = b/ab and 1/b = a/ab.
        a, b = column[: len(column) // 2], column[len(column) // 2 :]
        both = self.invert(self.multiply(a, b))
        return np.concatenate([self.multiply(both, b), self.multiply(both, a)])

    def butterflies(self, low: Elements, high: Elements, twiddles: Elements) -> None:
        """In place: low += twiddles · high, and then high += low."""
        self._run(self._butterflies, low, high, twiddles)

    def inverse_butterflies(self, low: Elements, high: Elements, twiddles: Elements) -> None:
        self._run(self._inverse_butterflies, low, high, twiddles)

    def add_runs(self, elements: Elements, rows: int) -> None:
        """In every four runs of so many rows, add run 3 to run 2, and then run 2 to run 1."""
        assert elements.flags.c_contiguous and len(elements) % (4 * rows) == 0
        size = elements.nbytes
        self._add_runs(elements.ctypes.data, size, size // len(elements) * rows)

    def _run(self, loop: Compiled, first: Elements, second: Elements, third: Elements) -> None:
        rows, columns, words = first.shape
        assert second.shape == first.shape and third.shape[2] == words == self.words
        assert third.shape[0] in (1, rows) and third.shape[1] in (1, columns)
        # A vector's lanes take neighbouring columns, so a narrow matrix is transposed.
        outer, inner = (0, 1) if columns >= self._lanes else (1, 0)
        layout = [first.shape[outer], first.shape[inner]]
        for matrix in (first, second, third):
            shape, strides = matrix.shape, matrix.strides
            assert strides[2] == 8
            layout += (
                matrix.ctypes.data,
                strides[outer] if shape[outer] > 1 else 0,
                strides[inner] if shape[inner] > 1 else 0,
            )
        loop(*layout)
