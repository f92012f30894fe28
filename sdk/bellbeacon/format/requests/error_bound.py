"""Parses and formats the error bound ε."""

import math
import re
from fractions import Fraction

MIN_ERROR = 2.0**-128
MAX_ERROR = 0.1
_POWER = re.compile(r"(2|10) ?(?:\^|\*\*) ?-([0-9]{1,3})")
_DECIMAL = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")


def parse_bound(value: str | float) -> float:
    """Read `2^-64`, `10^-20`, `1e-20` or a number as the nearest double."""
    text = str(value).strip()[:60].replace("−", "-")
    if power := _POWER.fullmatch(text):
        return float(Fraction(1, int(power[1]) ** int(power[2])))
    if _DECIMAL.fullmatch(text) and len(text) < 60:
        return float(text)
    raise ValueError(f"the error bound {text!r} is not a number such as 2^-64 or 1e-20")


def parse_error(value: str | float) -> float:
    """A request's error bound, within the limits."""
    error = parse_bound(value)
    if not MIN_ERROR <= error <= MAX_ERROR:
        raise ValueError(f"the error bound must be from 2^-128 to 0.1, not {str(value).strip()}")
    return error


def format_error(error: float) -> str:
    """The shortest text that `parse_error` reads back as the same double."""
    mantissa, exponent = math.frexp(error)
    return f"2^{exponent - 1}" if mantissa == 0.5 else repr(error)
