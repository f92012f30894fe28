# mypy: allow-untyped-decorators, allow-subclassing-any
"""The vector instructions that both extractors' loops are written in, and how they are compiled.

A vector is one, two or four pairs of 64-bit words, and a carry-less multiplication gives 128 bits
for each pair. Nothing here checks bounds, and nothing branches on a value.
"""

import inspect
import sys
import zlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model
from numpy.typing import NDArray

TILE_CHUNKS = 8
"""Chunks of TMPS's input that are multiplied side by side, each with a register for its sum."""
TILE_DIAGONALS = 9
"""The same for the Toeplitz hash, which has nine diagonals for 512 bits."""

Words = NDArray[np.uint64]
Tag = tuple[int, ...]
"""Its length selects the machine code, because Numba compiles and caches once for each type:
the words in a vector of the carry-less multiply instruction, or 1 for portable code."""

_WORD = ir.IntType(64)
_DOUBLE_WORD = ir.IntType(128)
_BYTE = ir.IntType(8)
_INDEX = ir.IntType(32)
_X86_INSTRUCTIONS = {
    2: "llvm.x86.pclmulqdq",
    4: "llvm.x86.pclmulqdq.256",
    8: "llvm.x86.pclmulqdq.512",
}
_ON_ARM = binding.get_process_triple().startswith(("aarch64", "arm64"))
_SOURCE_CHECKSUM = zlib.crc32(inspect.getsource(sys.modules[__name__]).encode())

# These are linked into the entry points, and need no way in from Python.
inner = njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, error_model="numpy")


def entry(function: Callable[..., None]) -> Any:
    """Compile a loop on first use, and cache it."""
    # Numba notices changes only in the function's own file, but it files the code by this name.
    function.__qualname__ += f"_{_SOURCE_CHECKSUM:08x}"
    return njit(nogil=True, cache=True, no_cfunc_wrapper=True, error_model="numpy")(function)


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


def _emit_call(builder: Any, name: str, result_type: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result_type, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _emit_product(builder: Any, vector: _Vector, left: Any, right: Any, right_half: int) -> Any:
    """For each pair, the low half of `left` times the given half of `right`."""
    if not (vector.portable or _ON_ARM):
        name = _X86_INSTRUCTIONS[vector.words]
        return _emit_call(builder, name, left.type, left, right, _BYTE(right_half << 4))
    factors = (
        builder.extract_element(left, _INDEX(0)),
        builder.extract_element(right, _INDEX(right_half)),
    )
    if vector.portable:
        return _emit_portable_product(builder, *factors)
    wide = _emit_call(builder, "llvm.aarch64.neon.pmull64", ir.VectorType(_BYTE, 16), *factors)
    return builder.bitcast(wide, left.type)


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
        return builder.load(address, align=1)

    return vector(tag, array, types.intp), emit


@intrinsic
def load_from_word(_: Any, tag: Any, array: Any, word: Any) -> Any:
    vector = _Vector(len(tag))

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _emit_address(context, builder, array, values[1], values[2], 1)
        return builder.load(builder.bitcast(address, vector.machine_type.as_pointer()), align=8)

    return vector(tag, array, types.intp), emit


@intrinsic
def prefetch(_: Any, tag: Any, array: Any, row: Any) -> Any:
    """Start to bring a row into the cache. It may lie past the array's end."""
    words = _Vector(len(tag)).words

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _emit_address(context, builder, array, values[1], values[2], words)
        for_reading, keep_near, as_data = _INDEX(0), _INDEX(3), _INDEX(1)
        pointer = builder.bitcast(address, _BYTE.as_pointer())
        _emit_call(
            builder, "llvm.prefetch.p0", ir.VoidType(), pointer, for_reading, keep_near, as_data
        )

    return types.void(tag, array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = _emit_address(context, builder, array, values[0], values[1], vector.words)
        builder.store(values[2], address, align=8)

    return types.void(array, types.intp, vector), emit


@intrinsic
def add_to(_: Any, array: Any, row: Any, vector: Any) -> Any:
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
def high_halves(_: Any, vector: Any) -> Any:
    order = [vector.words if word % 2 else word + 1 for word in range(vector.words)]
    return _operation(vector, 1, lambda builder, a: _emit_shuffle(builder, a, a.type(None), order))


@intrinsic
def join_low_halves(_: Any, low: Any, high: Any) -> Any:
    order = [low.words + word - 1 if word % 2 else word for word in range(low.words)]
    return _operation(low, 2, lambda builder, a, b: _emit_shuffle(builder, a, b, order))


@intrinsic
def zero(_: Any, tag: Any) -> Any:
    vector = _Vector(len(tag))
    return vector(tag), lambda *_: vector.machine_type(None)


@intrinsic
def product_of_halves(_: Any, vector: Any) -> Any:
    return _operation(vector, 1, lambda builder, a: _emit_product(builder, vector, a, a, 1))


@intrinsic
def reverse_bytes(_: Any, vector: Any) -> Any:
    """Reverse the 16 bytes of each pair."""
    order = [byte ^ 15 for byte in range(8 * vector.words)]
    return _bytewise(vector, lambda builder, a: _emit_shuffle(builder, a, a, order))


@intrinsic
def reverse_bits(_: Any, vector: Any) -> Any:
    """Reverse the 8 bits of each byte."""
    name = f"llvm.bitreverse.v{8 * vector.words}i8"
    return _bytewise(vector, lambda builder, a: _emit_call(builder, name, a.type, a))


def _bytewise(vector: _Vector, build: Callable[[Any, Any], Any]) -> Any:
    as_bytes = ir.VectorType(_BYTE, 8 * vector.words)

    def on_bytes(builder: Any, value: Any) -> Any:
        return builder.bitcast(build(builder, builder.bitcast(value, as_bytes)), value.type)

    return _operation(vector, 1, on_bytes)


def _emit_winograd_sums(
    builder: Any,
    vector: _Vector,
    start: Any,
    stop: Any,
    shared: Any,
    others: Callable[[Any], Iterator[Any]],
    count: int,
) -> list[Any]:
    """The innermost loop: `count` sums of (a₀ + b₀)(a₁ + b₁), over rows a of `shared`.

    `others` loads a row's b for each sum.
    """
    sums = [cgutils.alloca_once_value(builder, vector.machine_type(None)) for _ in range(count)]
    with cgutils.for_range(builder, stop, start=start) as loop:
        common = builder.load(builder.gep(shared, [loop.index]), align=8)
        for total, other in zip(sums, others(loop.index), strict=True):
            factors = builder.xor(common, other)
            term = _emit_product(builder, vector, factors, factors, 1)
            builder.store(builder.xor(builder.load(total), term), total)
    return [builder.load(total) for total in sums]


@intrinsic
def lane_products(_: Any, tag: Any, tile: Any, powers: Any, start: Any, stop: Any) -> Any:
    """For each chunk, Σ (c₀ + u¹)(c₁ + u⁰) over a lane's pairs."""
    vector = _Vector(len(tag))
    result = types.UniTuple(vector, TILE_CHUNKS)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def chunks(row: Any) -> Iterator[Any]:
            first = builder.mul(row, row.type(TILE_CHUNKS))
            address = _emit_address(context, builder, tile, values[1], first, 2)
            for chunk in range(TILE_CHUNKS):
                pair = builder.load(builder.gep(address, [_INDEX(chunk)]), align=8)
                yield _emit_shuffle(builder, pair, pair, [0, 1] * (vector.words // 2))

        shared = _emit_address(context, builder, powers, values[2], _WORD(0), vector.words)
        start, stop = values[3:]
        sums = _emit_winograd_sums(builder, vector, start, stop, shared, chunks, TILE_CHUNKS)
        return context.make_tuple(builder, result, sums)

    return result(tag, tile, powers, types.intp, types.intp), emit


@intrinsic
def diagonal_products(_: Any, tag: Any, seed: Any, window: Any, offset: Any, rows: Any) -> Any:
    """For each diagonal d, the same sum over `seed` and `window` from its word `offset` − d on."""
    vector = _Vector(len(tag))
    result = types.UniTuple(vector, TILE_DIAGONALS)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def diagonals(row: Any) -> Iterator[Any]:
            first = builder.add(values[3], builder.mul(row, _WORD(vector.words)))
            for diagonal in range(TILE_DIAGONALS):
                word = builder.sub(first, _WORD(diagonal))
                address = _emit_address(context, builder, window, values[2], word, 1)
                yield builder.load(builder.bitcast(address, shared.type), align=8)

        shared = _emit_address(context, builder, seed, values[1], _WORD(0), vector.words)
        sums = _emit_winograd_sums(
            builder, vector, _WORD(0), values[4], shared, diagonals, TILE_DIAGONALS
        )
        return context.make_tuple(builder, result, sums)

    return result(tag, seed, window, types.intp, types.intp), emit
