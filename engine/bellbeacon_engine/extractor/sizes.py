"""The extractors' sizes, in exact arithmetic so that every verifier finds the same ones."""

import math
from dataclasses import dataclass
from fractions import Fraction
from itertools import count, pairwise

from bellbeacon_engine.errors import EngineError

MAX_INPUT_BITS = 2**41
MAX_BITS = 2**20
# The map from seed bits to a point can lose 4 bits, which only l ≥ 2⁴ makes up for.
MIN_FIELD_BITS = 16
MAX_FIELD_BITS = 1024


@dataclass(frozen=True)
class Sizes:
    field_bits: int
    """l: the one-bit extractor works in GF(2^l) and reads 2l seed bits."""
    prime: int
    """t: the weak design's polynomials are taken modulo t."""
    block_sizes: tuple[int, ...]
    """How many output bits each block of the weak design serves."""

    @property
    def seed_bits(self) -> int:
        """t² for each block, and for a few t < 63 the rest of the last 64-bit word in use.

        Positions are reversed within each word, so a word that is used has to be there in full.
        """
        square = self.prime**2
        used = (len(self.block_sizes) - 1) * square + 2 * self.field_bits * self.prime
        return max(len(self.block_sizes) * square, used + -used % 64)


def bit_error(bits: int, extractor_error: float) -> Fraction:
    """ε₁ = ε_x² / 2k: the trace distance per output bit that gives purified distance ε_x."""
    _check_bits(bits)
    if not 0 < extractor_error < 1:
        raise EngineError(f"the extractor error must lie between 0 and 1, not {extractor_error}")
    return Fraction(extractor_error) ** 2 / (2 * bits)


def extractor_sizes(input_bits: int, bits: int, bit_error: Fraction) -> Sizes:
    """The sizes for m input bits, k output bits and the error ε₁ per output bit."""
    _check_bits(bits)
    _check_input_bits(input_bits)
    if not 0 < bit_error < 1:
        raise EngineError("the error per bit must lie between 0 and 1")
    field_bits = (math.ceil(4 * int(input_bits) / Fraction(bit_error) ** 2) - 1).bit_length()
    if not MIN_FIELD_BITS <= field_bits <= MAX_FIELD_BITS:
        raise EngineError(
            f"the error per bit is too {'large' if field_bits < MIN_FIELD_BITS else 'small'}: it "
            f"needs a field of {field_bits} bits, outside {MIN_FIELD_BITS} to {MAX_FIELD_BITS}"
        )
    prime = next(
        candidate
        for candidate in count(2 * field_bits + 1)
        if all(candidate % divisor for divisor in range(2, math.isqrt(candidate) + 1))
    )
    return Sizes(field_bits, prime, _block_sizes(int(bits), prime))


def toeplitz_seed_bits(input_bits: int, bits: int) -> int:
    _check_bits(bits)
    _check_input_bits(input_bits)
    return input_bits + bits - 1


def _check_input_bits(input_bits: int) -> None:
    if not 1 <= input_bits <= MAX_INPUT_BITS:
        raise EngineError(f"the extractor takes 1 to 2^41 input bits, not {input_bits}")


def _check_bits(bits: int) -> None:
    if not 1 <= bits <= MAX_BITS:
        raise EngineError(f"the extractor gives 1 to {MAX_BITS} bits, not {bits}")


def _block_sizes(bits: int, prime: int) -> tuple[int, ...]:
    if bits <= prime:
        return (bits,)
    left = [bits]
    while left[-1] >= prime:
        left.append(_outputs_left(bits, blocks=len(left)))
    return tuple(before - after for before, after in pairwise([*left, 0]))


def _outputs_left(bits: int, blocks: int) -> int:
    """⌊e + (k − e)(1 − 1/e)^blocks⌋. It is irrational inside, so narrowing e decides it."""
    terms = 16
    while True:
        below = sum((Fraction(1, math.factorial(term)) for term in range(terms)), Fraction(0))
        above = below + Fraction(2, math.factorial(terms))
        least = math.floor(below + (bits - above) * (1 - 1 / below) ** blocks)
        if least == math.floor(above + (bits - below) * (1 - 1 / above) ** blocks):
            return least
        terms *= 2
