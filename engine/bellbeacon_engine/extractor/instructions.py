"""The vector instructions that both extractors' loops use.

A vector has one, two or four lanes of 128 bits, and each lane has a low and a high 64-bit half.
Every operation here treats the lanes separately.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir

from bellbeacon_engine.extractor.compiler import INDEX, WORD, Code, Value

LOW, HIGH = 0, 1
DOUBLE_WORD = ir.IntType(128)

_BYTE = ir.IntType(8)
_LANE = ir.VectorType(WORD, 2)


def product(left: Value, right: Value, left_half: int = LOW, right_half: int = LOW) -> Value:
    """The 128-bit carry-less product of one half of `left` and one half of `right`."""
    code, instruction = left.code, left.code.kernel.instruction
    if instruction and instruction.startswith("llvm.x86"):
        halves = code.constant(left_half | right_half << 4, _BYTE)
        return code.call(instruction, code.vector, left, right, halves)
    factors = _word(left, left_half), _word(right, right_half)
    if instruction:
        return code.call(instruction, ir.VectorType(_BYTE, 16), *factors).cast("bitcast", _LANE)
    return code.call(_portable_product(code), _LANE, *factors)


def _portable_product(caller: Code) -> str:
    """Add a function for the product of two words to the module, and return its name.

    It multiplies as integers with only every fifth bit kept, so that carries end in the gaps.
    """
    name, module = "portable_product", caller.builder.module
    if name in module.globals:
        return name
    code = Code(ir.Function(module, ir.FunctionType(_LANE, [WORD, WORD]), name), caller.kernel)
    masks = [sum(1 << bit for bit in range(phase, 128, 5)) for phase in range(5)]
    lefts, rights = (
        [factor.cast("zext", DOUBLE_WORD) & mask for mask in masks] for factor in code.arguments
    )
    result = code.constant(0, DOUBLE_WORD)
    for phase, mask in enumerate(masks):
        total = code.constant(0, DOUBLE_WORD)
        for part in range(5):
            total ^= lefts[part] * rights[(phase - part) % 5]
        result ^= total & mask
    code.builder.ret(result.cast("bitcast", _LANE).llvm)
    return name


def straddle(lower: Value, upper: Value) -> Value:
    """The middle 128 bits of two lanes: the high half of `lower`, then the low half of `upper`."""
    words = lower.llvm.type.count
    order = [words + word - 1 if word % 2 else word + 1 for word in range(words)]
    return _shuffle(lower, upper, order)


def reverse_bytes(vector: Value) -> Value:
    """Reverse the 16 bytes of each lane."""
    octets = _as_bytes(vector)
    order = [byte ^ 15 for byte in range(vector.code.vector_bytes)]
    return _shuffle(octets, octets, order).cast("bitcast", vector.llvm.type)


def reverse_bits(vector: Value) -> Value:
    """Reverse the 8 bits of each byte."""
    code, octets = vector.code, _as_bytes(vector)
    mirrored = code.call(f"llvm.bitreverse.v{code.vector_bytes}i8", octets.llvm.type, octets)
    return mirrored.cast("bitcast", code.vector)


def load_lanes(addresses: Sequence[Value]) -> Value:
    """Load each lane from an address of its own."""
    if len(addresses) == 1:
        return addresses[0].load(_LANE)
    middle = len(addresses) // 2
    lower, upper = load_lanes(addresses[:middle]), load_lanes(addresses[middle:])
    return _shuffle(lower, upper, range(2 * len(addresses)))


def store_lanes(addresses: Sequence[Value], vector: Value) -> None:
    for lane, address in enumerate(addresses):
        address.store(_shuffle(vector, vector, [2 * lane, 2 * lane + 1]))


def prefetch(address: Value) -> None:
    """Start to bring a line into the cache. The address does not have to be valid."""
    code = address.code
    for_reading, keep_near, as_data = (code.constant(option, INDEX) for option in (0, 3, 1))
    pointer = address.cast("inttoptr", _BYTE.as_pointer())
    code.call("llvm.prefetch.p0", ir.VoidType(), pointer, for_reading, keep_near, as_data)


def _word(vector: Value, index: int) -> Value:
    return Value(vector.code, vector.code.builder.extract_element(vector.llvm, INDEX(index)))


def _as_bytes(vector: Value) -> Value:
    return vector.cast("bitcast", ir.VectorType(_BYTE, vector.code.vector_bytes))


def _shuffle(left: Value, right: Value, order: Sequence[int]) -> Value:
    """Pick items by their positions in `left` followed by `right`."""
    indices: Any = ir.VectorType(INDEX, len(order))(list(order))
    return Value(left.code, left.code.builder.shuffle_vector(left.llvm, right.llvm, indices))
