# mypy: allow-untyped-decorators
"""The compiled loops that evaluate, for TMPS, the input's polynomial at many points.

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
makes the arrays.
"""

import numpy as np
from numpy.typing import NDArray

from bellbeacon_engine.extractor.instructions import (
    TILE_CHUNKS,
    Tag,
    Words,
    add,
    add_to,
    entry,
    high_halves,
    inner,
    join_low_halves,
    lane_products,
    load,
    product,
    store,
    zero,
)


@inner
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
            add_to(wide, i + j, product(limb, load(tag, factor, j)))
        quotient = product(load(tag, wide, i), inverse)
        for j in range(limbs + 1):
            add_to(wide, i + j, product(quotient, load(tag, modulus, j)))
        add_to(wide, i + 1, high_halves(load(tag, wide, i)))
    carry = zero(tag)
    for i in range(limbs):
        limb = load(tag, wide, limbs + i)
        store(value, i, add(limb, carry))
        carry = high_halves(limb)
        store(wide, i, zero(tag))
        store(wide, limbs + i, zero(tag))


@inner
def _add_tile_products(tag: Tag, tile: Words, powers: Words, pairs: int, wides: Words) -> None:
    """Add each chunk's Winograd sum to its row of `wides`, undoing Karatsuba's lanes."""
    width = wides.shape[1]
    limbs = width // 2
    start = 0
    for i in range(limbs):
        for j in range(i + 1):
            sums = lane_products(tag, tile, powers, start, start + pairs)
            start += pairs
            # A sum of two limbs belongs to one place, a single limb to every place it is part of.
            first, last = (i, i + limbs) if i == j else (i + j, i + j + 1)
            for place in range(first, last):
                for chunk in range(TILE_CHUNKS):
                    add_to(wides, chunk * width + place, sums[chunk])


@inner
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


@inner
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


@entry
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
                own = join_low_halves(load(tag, power, i), load(tag, even, i))
                for j in range(i + 1):
                    other = join_low_halves(load(tag, power, j), load(tag, even, j))
                    store(table, row, own if i == j else add(own, other))
                    row += pairs
                for j in range(limbs):
                    add_to(terms, i + j, product(own, load(tag, even, j)))
            _multiply(tag, power, point, wide, modulus)


@entry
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
            store(input_terms, row, zero(tag))
        _add_tile_products(tag, tile, powers[len(values)], pairs, input_terms)
        for group in range(len(values)):
            _add_tile_products(tag, tile, powers[group], pairs, wides)
            value, stride = values[group], strides[group]
            for chunk in range(TILE_CHUNKS - 1, -1, -1):
                wide = wides[chunk]
                for place in range(width):
                    of_input = load(tag, input_terms, chunk * width + place)
                    of_point = load(tag, point_terms, group * width + place)
                    add_to(wide, place, add(of_input, of_point))
                _multiply(tag, value, stride, wide, modulus)
