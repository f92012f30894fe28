"""The modulus of GF(2^l). A polynomial over GF(2) is an integer whose bit j stands for x^j."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

# Most candidates have a factor of at most this degree, and looking for it is cheap.
_SMALL_FACTOR_DEGREE = 24


@dataclass(frozen=True)
class Modulus:
    """The sparse polynomial x^degree + Σ x^exponent over `tail`."""

    degree: int
    tail: tuple[int, ...]

    @property
    def polynomial(self) -> int:
        return sum(1 << exponent for exponent in (self.degree, *self.tail))

    @property
    def limbs(self) -> int:
        """How many limbs of 128 bits an element takes."""
        return -(-self.degree // 128)

    def reduce(self, polynomial: int) -> int:
        while high := polynomial >> self.degree:
            polynomial ^= high << self.degree
            for exponent in self.tail:
                polynomial ^= high << exponent
        return polynomial

    def invert(self, element: int) -> int:
        """The extended Euclidean algorithm, in which u = g · element and v = h · element."""
        if not element:
            raise ZeroDivisionError("zero has no inverse")
        u, v, g, h = element, self.polynomial, 1, 0
        while u > 1:
            if u < v:
                u, v, g, h = v, u, h, g
            shift = u.bit_length() - v.bit_length()
            u, g = u ^ v << shift, g ^ h << shift
        return self.reduce(g)


@cache
def field_modulus(field_bits: int) -> Modulus:
    """The least irreducible trinomial of this degree or, without one, the least pentanomial."""
    return next(filter(_is_irreducible, _candidates(field_bits)))


def _candidates(degree: int) -> Iterator[Modulus]:
    # A polynomial is irreducible exactly when its reciprocal is, so half of them suffice.
    for a in range(1, degree // 2 + 1):
        yield Modulus(degree, (a, 0))
    for a in range(3, degree):
        for b in range(2, a):
            for c in range(1, b):
                yield Modulus(degree, (a, b, c, 0))


def _is_irreducible(modulus: Modulus) -> bool:
    """Rabin's test: x^(2^d) + x is the product of the irreducibles whose degree divides d."""
    x = power = 0b10
    for degree in range(1, modulus.degree):
        power = modulus.reduce(_square(power))
        worth_trying = degree <= _SMALL_FACTOR_DEGREE or modulus.degree % degree == 0
        if worth_trying and _gcd(modulus.polynomial, power ^ x) != 1:
            return False
    return modulus.reduce(_square(power)) == x


def _square(polynomial: int) -> int:
    """Squaring doubles every exponent, as does reading binary digits in base 4."""
    return int(f"{polynomial:b}", 4)


def _gcd(left: int, right: int) -> int:
    while right:
        length = right.bit_length()
        while (shift := left.bit_length() - length) >= 0:
            left ^= right << shift
        left, right = right, left
    return left
