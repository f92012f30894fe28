# mypy: allow-untyped-decorators, allow-subclassing-any
"""The compiled loops that evaluate the input's polynomial at many points.

A field element is a few 64-bit limbs. A vector gives each point 128 bits, so one instruction
serves up to four points; an element is an array of vectors, with a limb in each low half.

The coefficients are cut into chunks. A chunk's value is its dot product with a table of the
point's powers, and Horner's rule joins the chunks. Three things make the dot product cheap:

- Winograd: (c₀ + u¹)(c₁ + u⁰) is c₀u⁰ + c₁u¹ plus a term of the input alone and a term of the
  point alone. Those are computed once, so one multiplication serves two coefficients.
- Karatsuba: n limbs are spread into n(n + 1)/2 lanes, each limb and each sum of two. Lanes
  multiply independently, so the innermost loop is the same for every field.
- Montgomery: powers carry a factor x^(64n), which one reduction for each chunk removes.

No branch or address depends on the input's bits. Nothing here checks bounds: `polynomial`
makes the arrays. The instructions share this file because Numba's cache watches only one.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

TILE_CHUNKS = 8
"""Chunks that are multiplied side by side, each with a register for its sum."""

Words = NDArray[np.uint64]
Tag = tuple[int, ...]
"""Its length selects the machine code, because Numba compiles and caches once for each type:
the words in a vector of the carry-less multiply instruction, or 1 for portable code."""

_WORD = ir.IntType(64)
_DOUBLE_WORD = ir.IntType(128)
_INDEX = ir.IntType(32)
_INSTRUCTIONS = {
    2: "llvm.x86.pclmulqdq",
    4: "llvm.x86.pclmulqdq.256",
    8: "llvm.x86.pclmulqdq.512",
}


class _Vector(types.Type):
    def __init__(self, tag_length: int) -> None:
        self.portable = tag_length == 1
        self.words = max(2, tag_length)
        self.machine_type = ir.VectorType(_WORD, self.words)
        super().__init__(name=f"CarrylessVector{tag_length}")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        super().__init__(manager, vector, vector.machine_type)


def _emit_address(
    context: Any, builder: Any, array_type: Any, array: Any, row: Any, words: int
) -> Any:
    start = context.make_array(array_type)(context, builder, array).data
    return builder.gep(builder.bitcast(start, ir.VectorType(_WORD, words).as_pointer()), [row])


def _emit_shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.VectorType(_INDEX, len(order))(order))


def _emit_product(builder: Any, vector: _Vector, left: Any, right: Any, right_half: int) -> Any:
    """For each point, the low half of `left` times the given half of `right`."""
    if vector.portable:
        factors = (
            builder.extract_element(left, _INDEX(0)),
            builder.extract_element(right, _INDEX(right_half)),
        )
        return _emit_portable_product(builder, *factors)
    selector = ir.IntType(8)(right_half << 4)
    signature = ir.FunctionType(left.type, [left.type, right.type, selector.type])
    name = _INSTRUCTIONS[vector.words]
    instruction = cgutils.get_or_insert_function(builder.module, signature, name)
    return builder.call(instruction, [left, right, selector])


def _emit_portable_product(builder: Any, left: Any, right: Any) -> Any:
    """Multiply as integers with only every fifth bit kept, so that carries die in the gaps."""
    masks = [_DOUBLE_WORD(sum(1 << bit for bit in range(phase, 128, 5))) for phase in range(5)]
    lefts, rights = (
        [builder.and_(builder.zext(factor, _DOUBLE_WORD), mask) for mask in masks]
        for factor in (left, right)
    )
    product = _DOUBLE_WORD(0)
    for phase, mask in enumerate(masks):
        total = _DOUBLE_WORD(0)
        for part in range(5):
            total = builder.xor(total, builder.mul(lefts[part], rights[(phase - part) % 5]))
        product = builder.or_(product, builder.and_(total, mask))
    halves = ir.VectorType(_WORD, 2)(None)
    for half in range(2):
        word = builder.trunc(builder.lshr(product, _DOUBLE_WORD(64 * half)), _WORD)
        halves = builder.insert_element(halves, word, _INDEX(half))
    return halves


@intrinsic
def load(_: Any, tag: Any, array: Any, row: Any) -> Any:
    vector = _Vector(len(tag))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _emit_address(context, builder, array, values[1], values[2], vector.words)
        return builder.load(address, align=8)

    return vector(tag, array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _emit_address(context, builder, array, values[0], values[1], vector.words)
        builder.store(values[2], address, align=8)

    return types.void(array, types.intp, vector), emit


@intrinsic
def _add_to(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _emit_address(context, builder, array, values[0], values[1], vector.words)
        builder.store(builder.xor(builder.load(address, align=8), values[2]), address, align=8)

    return types.void(array, types.intp, vector), emit


def _operation(vector: _Vector, operands: int, build: Callable[..., Any]) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return build(builder, *values)

    return vector(*[vector] * operands), emit


@intrinsic
def add(_: Any, left: Any, right: Any) -> Any:
    return _operation(left, 2, lambda builder, a, b: builder.xor(a, b))


@intrinsic
def product(_: Any, left: Any, right: Any) -> Any:
    """The 128-bit carry-less products of the low halves."""
    return _operation(left, 2, lambda builder, a, b: _emit_product(builder, left, a, b, 0))


@intrinsic
def _high_halves(_: Any, vector: Any) -> Any:
    order = [vector.words if word % 2 else word + 1 for word in range(vector.words)]
    return _operation(vector, 1, lambda builder, a: _emit_shuffle(builder, a, a.type(None), order))


@intrinsic
def _join_low_halves(_: Any, low: Any, high: Any) -> Any:
    order = [low.words + word - 1 if word % 2 else word for word in range(low.words)]
    return _operation(low, 2, lambda builder, a, b: _emit_shuffle(builder, a, b, order))


@intrinsic
def _zero(_: Any, tag: Any) -> Any:
    vector = _Vector(len(tag))
    return vector(tag), lambda *_: vector.machine_type(None)


@intrinsic
def _lane_products(_: Any, tag: Any, tile: Any, powers: Any, start: Any, stop: Any) -> Any:
    """The innermost loop: for each chunk, Σ (c₀ + u¹)(c₁ + u⁰) over a lane's pairs."""
    vector = _Vector(len(tag))
    result = types.UniTuple(vector, TILE_CHUNKS)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        zero = vector.machine_type(None)
        sums = [cgutils.alloca_once_value(builder, zero) for _ in range(TILE_CHUNKS)]
        with cgutils.for_range(builder, values[4], start=values[3]) as loop:
            address = _emit_address(context, builder, powers, values[2], loop.index, vector.words)
            power_pair = builder.load(address, align=8)
            first = builder.mul(loop.index, loop.index.type(TILE_CHUNKS))
            chunks = _emit_address(context, builder, tile, values[1], first, 2)
            for chunk, total in enumerate(sums):
                pair = builder.load(builder.gep(chunks, [_INDEX(chunk)]), align=8)
                repeated = _emit_shuffle(builder, pair, pair, [0, 1] * (vector.words // 2))
                factors = builder.xor(repeated, power_pair)
                term = _emit_product(builder, vector, factors, factors, 1)
                builder.store(builder.xor(builder.load(total), term), total)
        return context.make_tuple(builder, result, [builder.load(total) for total in sums])

    return result(tag, tile, powers, types.intp, types.intp), emit


# These are linked into the two cached entry points, and need no way in from Python.
_inner = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")
_entry = njit(nogil=True, cache=True, no_cfunc_wrapper=True, error_model="numpy")


@_inner
def _multiply(tag: Tag, value: Words, factor: Words, wide: Words, modulus: Words) -> None:
    """Set `value` to (value · factor + wide) / x^(64n) in the field, and `wide` to zero.

    Row i of `wide` holds 128 bits that start at x^(64i). `modulus` has n + 1 limbs and then
    its own inverse modulo x^64.
    """
    limbs = len(value)
    inverse = load(tag, modulus, limbs + 1)
    for i in range(limbs):
        limb = load(tag, value, i)
        for j in range(limbs):
            _add_to(wide, i + j, product(limb, load(tag, factor, j)))
        quotient = product(load(tag, wide, i), inverse)
        for j in range(limbs + 1):
            _add_to(wide, i + j, product(quotient, load(tag, modulus, j)))
        _add_to(wide, i + 1, _high_halves(load(tag, wide, i)))
    carry = _zero(tag)
    for i in range(limbs):
        limb = load(tag, wide, limbs + i)
        store(value, i, add(limb, carry))
        carry = _high_halves(limb)
        store(wide, i, _zero(tag))
        store(wide, limbs + i, _zero(tag))


@_inner
def _add_tile_products(tag: Tag, tile: Words, powers: Words, pairs: int, wides: Words) -> None:
    """Add each chunk's Winograd sum to its row of `wides`, undoing Karatsuba's lanes."""
    width = wides.shape[1]
    limbs = width // 2
    start = 0
    for i in range(limbs):
        for j in range(i + 1):
            sums = _lane_products(tag, tile, powers, start, start + pairs)
            start += pairs
            # A sum of two limbs belongs to one place, a single limb to every place it is part of.
            first, last = (i, i + limbs) if i == j else (i + j, i + j + 1)
            for place in range(first, last):
                for chunk in range(TILE_CHUNKS):
                    _add_to(wides, chunk * width + place, sums[chunk])


@_inner
def _read_bits(data: NDArray[np.uint8], start: int, stop: int) -> np.uint64:
    """Up to 64 bits as a big-endian integer. Bits past the end of `data` are zero."""
    if stop <= start:
        return np.uint64(0)
    first = np.uint64(start >> 3)
    word = ninth = np.uint64(0)
    if (start >> 3) + 8 < len(data):
        for byte in range(8):
            word = word << np.uint64(8) | data[first + np.uint64(byte)]
        ninth |= data[first + np.uint64(8)]
    else:
        for byte in range(len(data) - (start >> 3)):
            word |= np.uint64(data[first + np.uint64(byte)]) << np.uint64(56 - 8 * byte)
    skip = np.uint64(start & 7)
    return (word << skip | ninth << skip >> np.uint64(8)) >> np.uint64(64 - (stop - start))


@_inner
def _fill_tile(
    tile: Words,
    data: NDArray[np.uint8],
    start: int,
    input_bits: int,
    field_bits: int,
    pairs: int,
    limbs: Words,
) -> None:
    """Spread the coefficients from bit `start` on into lanes. `limbs` is scratch space."""
    stride = 2 * TILE_CHUNKS
    for pair in range(pairs):
        for slot in range(stride):
            first = start + (((slot >> 1) * pairs + pair) * 2 + (slot & 1)) * field_bits
            stop = min(first + field_bits, input_bits)
            for i in range(len(limbs)):
                limbs[i, slot] = _read_bits(data, max(first, stop - 64), stop)
                stop -= 64
        row = pair
        for i in range(len(limbs)):
            for j in range(i + 1):
                other = np.uint64(0) if i == j else ~np.uint64(0)
                for slot in range(stride):
                    tile[np.uint64(row), slot] = limbs[i, slot] ^ (limbs[j, slot] & other)
                row += pairs


@_entry
def tabulate(
    tag: Tag,
    points: Words,
    modulus: Words,
    pairs: int,
    strides: Words,
    powers: Words,
    point_terms: Words,
    even: Words,
    wide: Words,
) -> None:
    """Fill `powers` with each point's lanes, and `point_terms` with Winograd's term of the point.

    `strides` enters as 1 and leaves as the first power past the table.
    """
    limbs = len(even)
    for group in range(len(points)):
        point, power, table, terms = (
            points[group],
            strides[group],
            powers[group],
            point_terms[group],
        )
        for pair in range(pairs):
            for i in range(limbs):
                store(even, i, load(tag, power, i))
            _multiply(tag, power, point, wide, modulus)
            row = pair
            for i in range(limbs):
                own = _join_low_halves(load(tag, power, i), load(tag, even, i))
                for j in range(i + 1):
                    other = _join_low_halves(load(tag, power, j), load(tag, even, j))
                    store(table, row, own if i == j else add(own, other))
                    row += pairs
                for j in range(limbs):
                    _add_to(terms, i + j, product(own, load(tag, even, j)))
            _multiply(tag, power, point, wide, modulus)


@_entry
def sum_chunks(
    tag: Tag,
    data: NDArray[np.uint8],
    input_bits: int,
    field_bits: int,
    modulus: Words,
    pairs: int,
    strides: Words,
    powers: Words,
    point_terms: Words,
    values: Words,
    tile: Words,
    limbs: Words,
    input_terms: Words,
    wides: Words,
) -> None:
    """Leave the polynomial's value at each point in `values`.

    `powers` ends with a table of zeros, whose products are Winograd's term of the input.
    """
    width = wides.shape[1]
    tile_bits = TILE_CHUNKS * 2 * pairs * field_bits
    for index in range((8 * len(data) - 1) // tile_bits, -1, -1):
        _fill_tile(tile, data, index * tile_bits, input_bits, field_bits, pairs, limbs)
        for row in range(TILE_CHUNKS * width):
            store(input_terms, row, _zero(tag))
        _add_tile_products(tag, tile, powers[len(values)], pairs, input_terms)
        for group in range(len(values)):
            _add_tile_products(tag, tile, powers[group], pairs, wides)
            value, stride = values[group], strides[group]
            for chunk in range(TILE_CHUNKS - 1, -1, -1):
                wide = wides[chunk]
                for place in range(width):
                    of_input = load(tag, input_terms, chunk * width + place)
                    of_point = load(tag, point_terms, group * width + place)
                    _add_to(wide, place, add(of_input, of_point))
                _multiply(tag, value, stride, wide, modulus)
