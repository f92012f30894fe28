"""The compiled loops of TMPS: arithmetic on arrays of elements of GF(2^l).

In memory, an element is a little-endian integer of ⌈l/128⌉ limbs of 128 bits. In registers it is a
list with one vector for each limb, and each lane of those vectors holds a different element. The
modulus is a compile-time constant, so a product is straight-line code.

Every address and loop bound comes from the arrays' shapes. `Field` checks those shapes.
"""

from collections.abc import Iterator, Sequence

from llvmlite import ir

from bellbeacon_engine.extractor.compiler import WORD, Code, Value
from bellbeacon_engine.extractor.instructions import (
    DOUBLE_WORD,
    HIGH,
    LOW,
    load_lanes,
    product,
    store_lanes,
    straddle,
)
from bellbeacon_engine.extractor.modulus import Modulus

Limbs = list[Value]
"""A polynomial over GF(2) in each lane, least significant limb first."""


def _add(left: Limbs, right: Limbs) -> Limbs:
    common = [a ^ b for a, b in zip(left, right, strict=False)]
    return common + left[len(common) :] + right[len(common) :]


def _shift_right(limbs: Limbs, shift: int, bits: int) -> Limbs:
    """Enough limbs for the lowest `bits` bits of `limbs` >> `shift`. The shift may be negative."""

    def limb(index: int) -> Value:
        return limbs[index] if 0 <= index < len(limbs) else limbs[0].code.zero

    def from_word(word: int) -> Value:
        return straddle(limb(word // 2), limb(word // 2 + 1)) if word % 2 else limb(word // 2)

    first, rest = divmod(shift, 64)
    words = range(first, first + -(-bits // 64), 2)
    if rest == 0:
        return [from_word(word) for word in words]
    return [(from_word(word) >> rest) ^ (from_word(word + 1) << 64 - rest) for word in words]


def _convolve(left: Limbs, right: Limbs, half: int) -> Limbs:
    """Item k is the sum over i + j = k of left[i] · right[j], using one half of each limb.

    Karatsuba's identity gives the two terms of a pair i ≠ j with one multiplication.
    """
    squares = [product(a, b, half, half) for a, b in zip(left, right, strict=True)]
    sums = [square.code.zero for square in squares + squares[1:]]
    for i, square in enumerate(squares):
        sums[2 * i] ^= square
        for j in range(i):
            mixed = product(left[i] ^ left[j], right[i] ^ right[j], half, half)
            sums[i + j] ^= mixed ^ square ^ squares[j]
    return sums


def _multiply(left: Limbs, right: Limbs, modulus: Modulus) -> Limbs:
    """The product in the field, with Karatsuba's identity once more for the halves of limbs."""
    zero = left[0].code.zero
    with_high_half = -(-modulus.degree // 64) // 2
    low = _convolve(left, right, LOW)
    high = _convolve(left[:with_high_half], right[:with_high_half], HIGH)
    left, right = ([limb ^ straddle(limb, limb) for limb in each] for each in (left, right))
    middle = _add(_convolve(left, right, LOW), _add(low, high))
    bits = 2 * modulus.degree - 1
    wide = _add(_add(low, [zero, *high]), _shift_right(middle, -64, bits))
    return _reduce(wide, bits, modulus)


def _reduce(wide: Limbs, bits: int, modulus: Modulus) -> Limbs:
    """Replace x^l with the modulus's tail until a polynomial of `bits` bits has only l."""
    degree, top = modulus.degree, modulus.limbs - 1
    mask = (1 << degree - 128 * top) - 1
    while bits > degree:
        excess, excess_bits = _shift_right(wide, degree, bits - degree), bits - degree
        wide = [*wide[:top], wide[top] & [mask % 2**64, mask >> 64] * wide[0].code.kernel.lanes]
        for exponent in modulus.tail:
            wide = _add(wide, _shift_right(excess, -exponent, excess_bits + exponent))
        bits = excess_bits + modulus.tail[0]
    return wide


class _Slot:
    """Where one element for each lane is stored."""

    def __init__(self, addresses: Sequence[Value], limbs: int) -> None:
        self._limbs = [[address + 16 * limb for address in addresses] for limb in range(limbs)]

    def load(self) -> Limbs:
        return [load_lanes(addresses) for addresses in self._limbs]

    def store(self, element: Limbs) -> None:
        for addresses, limb in zip(self._limbs, element, strict=True):
            store_lanes(addresses, limb)


def _slots(code: Code, layout: Sequence[Value], modulus: Modulus) -> Iterator[list[_Slot]]:
    """Loop over matrices of one shape, and give the corresponding elements of each.

    `layout` is the numbers of rows and columns, then each matrix's address and two strides.
    """
    rows, columns, *matrices = layout
    lanes = code.kernel.lanes
    for row in code.loop(rows):
        starts = [a + row * stride for a, stride in zip(matrices[::3], matrices[1::3], strict=True)]
        for first in code.loop(columns, lanes):
            # Lanes past the end repeat the last column, and so store the same result again.
            indices = [first] + [(first + lane).at_most(columns - 1) for lane in range(1, lanes)]
            yield [
                _Slot([start + index * stride for index in indices], modulus.limbs)
                for start, stride in zip(starts, matrices[2::3], strict=True)
            ]


def multiply(code: Code, *layout: Value, modulus: Modulus) -> None:
    for out, left, right in _slots(code, layout, modulus):
        out.store(_multiply(left.load(), right.load(), modulus))


def butterflies(code: Code, *layout: Value, modulus: Modulus) -> None:
    for low, high, twiddle in _slots(code, layout, modulus):
        new_low = _add(_multiply(high.load(), twiddle.load(), modulus), low.load())
        high.store(_add(high.load(), new_low))
        low.store(new_low)


def inverse_butterflies(code: Code, *layout: Value, modulus: Modulus) -> None:
    for low, high, twiddle in _slots(code, layout, modulus):
        new_high = _add(high.load(), low.load())
        high.store(new_high)
        low.store(_add(_multiply(new_high, twiddle.load(), modulus), low.load()))


def add_runs(code: Code, start: Value, size: Value, run: Value, *, limbs: int) -> None:
    """In every four runs of `run` bytes, add run 3 to run 2, and then run 2 to run 1."""
    element = ir.VectorType(WORD, 2 * limbs)
    for group in code.loop(size, run * 4):
        for offset in code.loop(run, 16 * limbs):
            first, second, third = (start + group + run * number + offset for number in (1, 2, 3))
            total = second.load(element) ^ third.load(element)
            second.store(total)
            first.store(first.load(element) ^ total)


def read_elements(code: Code, out: Value, data: Value, count: Value, *, degree: int) -> None:
    """Read big-endian integers of `degree` bits. This reads up to 16 bytes past the last one."""
    words = 2 * -(-degree // 128)
    for index in code.loop(count):
        for word in range(words):
            width = min(64, degree - 64 * word)
            value = code.constant(0)
            if width > 0:
                bit = index * degree + (degree - 64 * word - width)
                window = (data + (bit >> 3)).load(DOUBLE_WORD)
                window = code.call("llvm.bswap.i128", DOUBLE_WORD, window)
                window <<= (bit & 7).cast("zext", DOUBLE_WORD)
                value = (window >> 128 - width).cast("trunc", WORD)
            (out + (index * words + word) * 8).store(value)
