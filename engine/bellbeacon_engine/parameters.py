"""A round's thresholds and error budget, in exact arithmetic so that every verifier agrees.

A float stands for its exact binary value. This module needs only the standard library.
"""

import math
from collections.abc import Iterator, Sequence
from decimal import Context, Decimal
from fractions import Fraction
from itertools import pairwise
from typing import Literal

from bellbeacon_engine.errors import EngineError, Refusal

Method = Literal["qef", "pef"]
Distance = Literal["purified", "trace"]

WEIGHT_SCALE = 2**40
"""A weight W stands for the factor 2^(W / WEIGHT_SCALE)."""
MAX_BITS = 65_536
MIN_ERROR = 2.0**-128
MAX_ERROR = 0.1
PAPER_EXTRACTOR_SHARE = 0.2


def check_beta(beta: float) -> None:
    if not 0 < beta <= 1:
        raise EngineError(f"beta must be above 0 and at most 1, not {beta}")


def check_setting_bias(setting_bias: float) -> None:
    if not 0 <= setting_bias <= 0.5:
        raise EngineError(f"the setting bias must be from 0 to 0.5, not {setting_bias}")


def check_method(method: str) -> None:
    if method not in ("qef", "pef"):
        raise EngineError(f"the method must be qef or pef, not {method!r}")


def check_distance(distance: str) -> None:
    if distance not in ("purified", "trace"):
        raise EngineError(f"the distance must be purified or trace, not {distance!r}")


def check_request(bits: int, error: float, extra_entropy: int = 0) -> None:
    if not isinstance(bits, int) or not 1 <= bits <= MAX_BITS:
        raise EngineError(f"bits must be a whole number from 1 to {MAX_BITS:,}, not {bits}")
    if not MIN_ERROR <= error <= MAX_ERROR:
        raise EngineError(f"the error must be from 2^-128 to {MAX_ERROR}, not {error}")
    if not isinstance(extra_entropy, int) or extra_entropy < 0:
        raise EngineError(f"extra entropy must be a whole number of bits, not {extra_entropy}")


def _exact_error(error: float, name: str) -> Fraction:
    if not 0 < error <= 1:
        raise EngineError(f"the {name} must be above 0 and at most 1, not {error}")
    return Fraction(error)


def extractor_share(method: Method, beta: float) -> float:
    """The part of the error that goes to the extractor.

    A share s costs 8β log₂(1/s) + 2 log₂(1/(1 − s)) bits of evidence, which is least at
    s = 4β / (1 + 4β). Below 2^-10 a smaller share would only lengthen the seed.
    """
    if method == "pef":
        return PAPER_EXTRACTOR_SHARE
    return max(4 * beta / (1 + 4 * beta), 2.0**-10)


def split_error(error: float, share: float) -> tuple[float, float]:
    """The smoothing and extractor errors (ε_σ, ε_x), whose exact sum is at most `error`."""
    extractor_error = error * share
    smoothing_error = error - extractor_error
    if Fraction(smoothing_error) + Fraction(extractor_error) > Fraction(error):
        smoothing_error = math.nextafter(smoothing_error, 0)
    return smoothing_error, extractor_error


def entropy_threshold(bits: int, extractor_error: float) -> int:
    """The least integer σ ≥ k + 4 log₂ k + 6 + 4 log₂(2/ε_x²), for k = `bits`."""
    if bits < 1:
        raise EngineError(f"bits must be at least 1, not {bits}")
    loss = (2 * bits / _exact_error(extractor_error, "extractor error") ** 2) ** 4
    return bits + 6 + (math.ceil(loss) - 1).bit_length()


def evidence_threshold(beta: float, entropy_threshold: int, smoothing_error: float) -> int:
    """The least integer ≥ 2⁴⁰ (βσ + log₂(2/ε_σ²)): what a round's weights must add up to."""
    check_beta(beta)
    error = _exact_error(smoothing_error, "smoothing error")
    return _least_weight(Fraction(beta) * entropy_threshold + 1, Fraction(2), error)


def trace_evidence_threshold(beta: float, bits: int, error: float, extra_entropy: int = 0) -> int:
    """The least integer ≥ 2⁴⁰ (β(k + e) + (1 + β) log₂(1/ε)), for an error in trace distance."""
    check_beta(beta)
    power = Fraction(beta)
    return _least_weight(power * (bits + extra_entropy), 1 + power, _exact_error(error, "error"))


def _least_weight(rational: Fraction, multiple: Fraction, error: Fraction) -> int:
    """The least integer ≥ 2⁴⁰ (rational + multiple · log₂(1/error))."""
    # A double's denominator is a power of two, so only its odd numerator needs a logarithm.
    rational += multiple * (error.denominator.bit_length() - 1)
    if error.numerator == 1:
        return math.ceil(WEIGHT_SCALE * rational)
    # That logarithm is irrational, so enough digits always settle the ceiling.
    digits = 40
    while True:
        context = Context(prec=digits)
        log = Fraction(context.ln(Decimal(error.numerator))) / Fraction(context.ln(Decimal(2)))
        rounding = log / 10 ** (digits - 2)
        low, high = (
            math.ceil(WEIGHT_SCALE * (rational - multiple * (log + d)))
            for d in (rounding, -rounding)
        )
        if low == high:
            return int(low)
        digits *= 2


def evidence_needed(
    bits: int,
    error: float,
    beta: float,
    method: Method,
    extra_entropy: int = 0,
    distance: Distance = "purified",
) -> float:
    """The threshold T in bits, as a float. Use it for estimates, and never to verify a round."""
    if distance == "trace":
        return beta * (bits + extra_entropy) - (1 + beta) * math.log2(error)
    share = extractor_share(method, beta)
    entropy = math.ceil(bits + 6 + 4 * math.log2(2 * bits / (error * share) ** 2)) + extra_entropy
    return beta * entropy + math.log2(2 / (error * (1 - share)) ** 2)


def _interpolated(curve: Sequence[tuple[float, float]]) -> Iterator[tuple[float, float]]:
    points = sorted((beta, rate) for beta, rate in curve if rate > 0)
    yield from points
    for (beta, rate), (next_beta, next_rate) in pairwise(points):
        for part in (0.25, 0.5, 0.75):
            yield beta * (next_beta / beta) ** part, rate * (next_rate / rate) ** part


def estimate_trials(
    curve: Sequence[tuple[float, float]],
    bits: int,
    error: float,
    *,
    extra_entropy: int = 0,
    method: Method = "qef",
    distance: Distance = "purified",
) -> int:
    """About how many trials a request takes, from `estimates.rate_curve`'s points."""
    check_request(bits, error, extra_entropy)
    check_distance(distance)
    trials = [
        evidence_needed(bits, error, beta, method, extra_entropy, distance) / rate
        for beta, rate in _interpolated(curve)
    ]
    if not trials:
        raise Refusal("no_violation", "the source gains no evidence at any beta")
    return math.ceil(min(trials))
