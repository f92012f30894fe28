"""A round's thresholds and sizes, computed exactly and independently of the engine.

A float stands for its exact binary value. docs/spec/formats.md states every formula.
"""

import math
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache
from itertools import product
from operator import mul

WEIGHT_SCALE = 2**40
MAX_FIELD_BITS = 1024
_DIGITS = 25
_ROUNDING = 2.0**-44
_SURE_GAIN = 128
"""A cap on log₂ of a factor. No setting pair is rarer than 2⁻¹⁰⁸, so 2¹²⁸ already gains."""


def _ceil_log2(numerator: int, denominator: int) -> int:
    return (-(-numerator // denominator) - 1).bit_length()


def least_entropy_threshold(bits: int, extractor_error: float) -> int:
    """The least integer σ ≥ k + 4 log₂ k + 6 + 4 log₂(2/ε_x²)."""
    numerator, denominator = extractor_error.as_integer_ratio()
    return bits + 6 + _ceil_log2((2 * bits * denominator**2) ** 4, numerator**8)


def field_bits(max_trials: int, bits: int, extractor_error: float) -> int:
    """l = ⌈log₂(4m/ε₁²)⌉ for m = 2n input bits and the error ε₁ = ε_x²/2k per output bit."""
    numerator, denominator = extractor_error.as_integer_ratio()
    return _ceil_log2(32 * max_trials * bits**2 * denominator**4, numerator**4)


@lru_cache(maxsize=1024)
def seed_bits(field_bits: int, bits: int) -> int:
    """The extractor's seed length for l = `field_bits` and k = `bits`."""
    prime = 2 * field_bits + 1
    while any(prime % divisor == 0 for divisor in range(3, math.isqrt(prime) + 1, 2)):
        prime += 2
    blocks = 1
    if bits > prime:
        context = Context(prec=_DIGITS)
        e = Fraction(context.exp(1))
        excess = bits - e
        while excess > prime - e:
            excess *= 1 - 1 / e
            blocks += 1
    # The design reverses positions within 64-bit words, so the last word used must be whole.
    words = -(-((blocks - 1) * prime**2 + 2 * field_bits * prime) // 64)
    return max(blocks * prime**2, 64 * words)


@lru_cache(maxsize=8)
def _ln2(digits: int) -> Decimal:
    return Context(prec=digits).ln(2)


def _least_evidence(constant: Fraction, factor: Fraction, error: float) -> int:
    """The least integer ≥ 2⁴⁰ (constant + factor · log₂(1/error))."""
    odd, power = error.as_integer_ratio()
    denominator = constant.denominator * factor.denominator
    slope = WEIGHT_SCALE * factor.numerator * constant.denominator
    exact = WEIGHT_SCALE * constant.numerator * factor.denominator
    exact += slope * (power.bit_length() - 1)
    if odd == 1:
        return -(-exact // denominator)
    # log₂ of an odd number above 1 is irrational, so enough digits always settle the ceiling.
    digits = _DIGITS
    while True:
        context = Context(prec=digits)
        unit: int = 10 ** (digits - 5)
        log = int(context.multiply(context.divide(context.ln(odd), _ln2(digits)), unit))
        low, high = (
            -(-(exact * unit - slope * bound) // (denominator * unit))
            for bound in (log + 2, log - 1)
        )
        if low == high:
            return low
        digits *= 2


@lru_cache(maxsize=1024)
def evidence_threshold(beta: float, entropy_threshold: int, smoothing_error: float) -> int:
    """For purified distance: the least integer ≥ 2⁴⁰ (βσ + log₂(2/ε_σ²))."""
    return _least_evidence(Fraction(beta) * entropy_threshold + 1, Fraction(2), smoothing_error)


@lru_cache(maxsize=1024)
def trace_evidence_threshold(beta: float, entropy: int, error: float) -> int:
    """For trace distance: the least integer ≥ 2⁴⁰ (β · entropy + (1 + β) log₂(1/ε))."""
    return _least_evidence(Fraction(beta) * entropy, 1 + Fraction(beta), error)


@lru_cache(maxsize=1024)
def classical_strategy_gains(weights: tuple[int, ...], setting_bias: float) -> bool:
    """Whether a deterministic strategy has a mean factor above 1 for some allowed setting bias.

    The excess must be larger than the rounding error, so a valid factor is never refused.
    """
    gains = [math.expm1(min(weight / WEIGHT_SCALE, _SURE_GAIN) * math.log(2)) for weight in weights]
    low, high = 0.5 - setting_bias, 0.5 + setting_bias
    sides = ((low, high), (high, low))
    odds = [(x0 * y0, x0 * y1, x1 * y0, x1 * y1) for (x0, x1), (y0, y1) in product(sides, sides)]
    for a0, a1, b0, b1 in product((0, 2), (0, 2), (0, 1), (0, 1)):
        reached = gains[a0 + b0], gains[4 + a0 + b1], gains[8 + a1 + b0], gains[12 + a1 + b1]
        for shares in odds:
            terms = list(map(mul, shares, reached))
            if sum(terms) > _ROUNDING * sum(map(abs, terms)):
                return True
    return False
