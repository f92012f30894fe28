"""Evaluates the input's polynomial at TMPS's points, in pieces of bounded size.

The points are cut into batches, each with one `PointTree`. The coefficients are cut into chunks.
A chunk is read as a matrix with C columns, and column c is a polynomial Q_c, so that

    chunk(u) = Σ u^c · Q_c(u^C).

The tree evaluates all the columns at once, at the points α^C, and Horner's rule joins the chunks.
The columns let a few points use a short FFT while each compiled call still has plenty to do.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from bellbeacon_engine.extractor.arguments import Bytes
from bellbeacon_engine.extractor.field import Elements, Field
from bellbeacon_engine.extractor.tree import PointTree

# These limits are exponents of two. The first two bound the memory.
_MAX_HEIGHT = 16
_MAX_DEPTH = 18
_MIN_CHUNK = 15
_CALL_COST = 800
"""About how many field multiplications take as long as one compiled call's overhead in Python."""
_THREADS_BYTES = 128 << 20
"""Fewer threads are used if their working arrays would take more than about this."""


@dataclass(frozen=True)
class Shape:
    """A batch has 2^height points, and a chunk has 2^depth rows and 2^width columns."""

    height: int
    depth: int
    width: int

    def cost(self, points: int, coefficients: int) -> float:
        """Roughly the time that an evaluation takes, in field multiplications."""
        height, depth = self.height, self.depth
        tree_walk = 2**height * (height**2 / 2 + 2 * height)
        set_up = tree_walk + 2**height * 4 * depth + 2**depth * (depth + 5)
        fft = 2**depth * (depth**2 / 16 + 1.5 * depth + height / 2 + 1)
        column = fft + tree_walk + 2**height * 1.5
        chunk = 2**self.width * column + _CALL_COST * (height**2 + depth**2 / 2 + 10)
        batches, chunks = -(-points >> height), -(-coefficients >> depth + self.width)
        return float(batches * (set_up + _CALL_COST * (2 * depth**2 + 30) + chunks * chunk))


def choose_shape(points: int, coefficients: int, field_bits: int) -> Shape:
    """The cheapest shape. It depends only on sizes, never on the input's bits."""
    chunk = min(_MIN_CHUNK, (coefficients - 1).bit_length())
    shapes = (
        Shape(height, depth, max(0, chunk - depth))
        for height in range(min(_MAX_HEIGHT, (points - 1).bit_length()) + 1)
        # The field must have room for a domain that avoids the points.
        for depth in range(height, min(_MAX_DEPTH + 1, field_bits - height))
    )
    return min(shapes, key=lambda shape: shape.cost(points, coefficients))


class Polynomial:
    """P(u) = Σ c_j u^j, where c_j is block j of l bits of the input."""

    def __init__(self, field: Field, data: Bytes, input_bits: int) -> None:
        self._field, self._data, self._input_bits = field, data, input_bits
        # The zeros that pad the data to `input_bits` add nothing to P.
        self.length = max(1, -(-min(8 * len(data), input_bits) // field.modulus.degree))

    def evaluate(
        self,
        points: Elements,
        threads: int = 1,
        progress: Callable[[float], None] | None = None,
        shape: Shape | None = None,
    ) -> Elements:
        """The value at each of a column of points. `shape` changes only the time and memory."""
        shape = shape or choose_shape(len(points), self.length, self._field.modulus.degree)
        batches = range(0, len(points), 1 << shape.height)
        steps, done = len(batches) * len(self._chunk_starts(shape)), 0

        def count_step() -> None:
            nonlocal done
            done += 1
            if progress:
                progress(done / steps)

        values = np.empty_like(points)
        for start in batches:
            batch = slice(start, start + batches.step)
            values[batch] = self._evaluate_batch(points[batch], shape, threads, count_step)
        return values

    def _evaluate_batch(
        self, points: Elements, shape: Shape, threads: int, count_step: Callable[[], None]
    ) -> Elements:
        field, count = self._field, len(points)
        # powers[i] is α^(2^i). Repeated points fill the batch.
        powers = [np.resize(points, (1 << shape.height, 1, field.words))]
        for _ in range(shape.width):
            powers.append(field.square(powers[-1]))
        tree = PointTree(field, powers[-1], shape.depth)
        chunk_power = powers[-1]
        for _ in range(shape.depth):
            chunk_power = field.square(chunk_power)

        def sums_of(start: int) -> Elements:
            return tree.cauchy_sums(self._chunk(start, shape))

        total = np.zeros((1 << shape.height, 1 << shape.width, field.words), np.uint64)
        starts = self._chunk_starts(shape)
        thread_bytes = 4 * 8 * field.words * starts.step
        threads = min(threads, len(starts), max(2, _THREADS_BYTES // thread_bytes))
        with ThreadPoolExecutor(threads, thread_name_prefix="extractor") as pool:
            for sums in (pool.map if threads > 1 else map)(sums_of, reversed(starts)):
                field.multiply(total, chunk_power, out=total)
                total ^= sums
                count_step()

        for i in reversed(range(shape.width)):
            total = total[:, : 1 << i] ^ field.multiply(total[:, 1 << i :], powers[i])
        return field.multiply(total, tree.lagrange_factor)[:count]

    def _chunk_starts(self, shape: Shape) -> range:
        return range(0, self.length, 1 << shape.depth + shape.width)

    def _chunk(self, start: int, shape: Shape) -> Elements:
        """The coefficients from number `start` on, as a matrix."""
        degree, size = self._field.modulus.degree, 1 << shape.depth + shape.width
        first, stop = start * degree, min((start + size) * degree, self._input_bits)
        data = self._data[first // 8 : -(-stop // 8)]
        if first % 8 or stop % degree or stop % 8:
            # Eight coefficients fill whole bytes, so only the last few can need moving.
            kept = 0 if first % 8 else (stop - first) // (8 * degree) * degree
            tail = _realign(data[kept:], first % 8, stop - first - 8 * kept, degree)
            data = np.concatenate([data[:kept], tail])
        return self._field.read(data, 1 << shape.depth, 1 << shape.width)


def _realign(data: Bytes, skip: int, length: int, degree: int) -> Bytes:
    """The `length` bits after the first `skip`, with zeros put in front of a short last block."""
    bits = np.unpackbits(data)[skip : skip + length]
    whole = length - length % degree
    if len(bits) <= whole:
        return np.packbits(bits)
    return np.packbits(
        np.concatenate([bits[:whole], np.zeros(-length % degree, np.uint8), bits[whole:]])
    )
