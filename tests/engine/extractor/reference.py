"""docs/spec/extractors.md word for word, on lists of bits. It shares no code with the engine."""

import math
from functools import cache
from itertools import count

from flint import nmod_poly


def bits_of(data):
    return [byte >> shift & 1 for byte in data for shift in range(7, -1, -1)]


def packed(bits):
    text = "".join(map(str, bits)) + "0" * (-len(bits) % 8)
    return int(text, 2).to_bytes(len(text) // 8)


def monomials(exponents):
    coefficients = [0] * (max(exponents, default=0) + 1)
    for exponent in exponents:
        coefficients[exponent] = 1
    return nmod_poly(coefficients, 2)


@cache
def modulus_exponents(degree):
    trinomials = ((degree, a, 0) for a in range(1, degree))
    pentanomials = (
        (degree, a, b, c, 0) for a in range(degree) for b in range(a) for c in range(1, b)
    )
    for candidates in (trinomials, pentanomials):
        for exponents in candidates:
            factors = monomials(exponents).factor()[1]
            if factors[0][0].degree() == degree:
                return exponents
    raise AssertionError(f"no sparse modulus of degree {degree}")


def block_sizes(bits, prime):
    if bits <= prime:
        return (bits,)
    e = math.e
    last = max(1, math.ceil((math.log(bits - e) - math.log(prime - e)) / (1 - math.log(e - 1))))
    ends = [math.ceil((bits - e) * (1 - (1 - 1 / e) ** block)) for block in range(last + 1)]
    return tuple(end - start for start, end in zip(ends, [*ends[1:], bits], strict=True))


def positions(field_bits, prime, block, row):
    digits = [row // prime**place % prime for place in range(5)]
    return [
        (block * prime**2 + prime * s + sum(d * s**j for j, d in enumerate(digits)) % prime) ^ 63
        for s in range(2 * field_bits)
    ]


def point(y, modulus):
    top = len(y) // 8
    return monomials([8 * (top - s // 8) + s % 8 for s, bit in enumerate(y) if bit]) % modulus


def coefficients(data, input_bits, size):
    source = (bits_of(data) + [0] * input_bits)[:input_bits]
    return [nmod_poly(source[at : at + size][::-1], 2) for at in range(0, input_bits, size)]


def horner(blocks, u, modulus):
    value = nmod_poly([], 2)
    for coefficient in reversed(blocks):
        value = (value * u + coefficient) % modulus
    return value


def extract(data, seed, input_bits, bits, bit_error):
    size = next(size for size in count() if 2**size >= 4 * input_bits / bit_error**2)
    prime = next(n for n in count(2 * size + 1) if all(n % d for d in range(2, n)))
    modulus = monomials(modulus_exponents(size))
    blocks, seed = coefficients(data, input_bits, size), bits_of(seed)
    output = []
    for block, rows in enumerate(block_sizes(bits, prime)):
        for row in range(rows):
            y = [seed[position] for position in positions(size, prime, block, row)]
            value = horner(blocks, point(y[:size], modulus), modulus)
            output.append(sum(y[size + s] * int(value[s]) for s in range(size)) % 2)
    return packed(output)


def toeplitz(data, seed, input_bits, bits):
    source, seed = (bits_of(data) + [0] * input_bits)[:input_bits], bits_of(seed)
    ones = [j for j, bit in enumerate(source) if bit]
    return packed([sum(seed[i + j] for j in ones) % 2 for i in range(bits)])
