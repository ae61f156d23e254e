"""Branch-free elementary functions on vectors of doubles, good to a few units in the last place.

With `like`, the argument is reduced in float64 and the rest runs in that array's type.
"""

import functools
import math
from fractions import Fraction
from typing import Any

from gpuselfsim.backend.cpu.bridge import traced
from gpuselfsim.backend.cpu.simd import Vector, maximum, reinterpret, where
from gpuselfsim.backend.cpu.tracing import DOUBLE, convert, held

_LOG = tuple(2 / (2 * k + 1) for k in range(12))
_EXPM1 = tuple(1 / math.factorial(k + 1) for k in range(15))
_COS, _SIN = (
    tuple((-1) ** (k // 2) * math.pi**k / math.factorial(k) for k in range(odd, 26, 2))
    for odd in (0, 1)
)

ONE_BITS = 0x3FF0000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_52_BITS = 0x4330000000000000
_MANTISSA = (1 << 52) - 1
_LN2 = math.log(2)
# Adding this rounds a small double to an integer, and leaves the integer in the lowest bits.
_ROUND = 1.5 * 2.0**52


@functools.cache
def _economised(taylor: tuple[float, ...], low: float, high: float, error: float) -> list[float]:
    """Lanczos's economisation: trade the top terms for Chebyshev's, while the error allows."""
    terms, width = list(map(Fraction, taylor)), Fraction(high - low)
    line = [-Fraction(high + low) / width, 2 / width]
    shifted: list[list[Any]] = [[Fraction(1)], line]
    while len(shifted) < len(terms):
        rows = zip([*shifted[-1], 0], [0, *shifted[-1]], [*shifted[-2], 0, 0], strict=True)
        shifted.append([2 * (line[0] * a + line[1] * b) - c for a, b, c in rows])
    while abs(weight := terms[-1] / shifted[-1][-1]) < error * abs(taylor[0]):
        terms = [a - weight * b for a, b in zip(terms, shifted.pop(), strict=True)][:-1]
    return list(map(float, terms))


def horner(x: Vector, coefficients: Any) -> Vector:
    """A polynomial, from its coefficients with the constant first."""
    return functools.reduce(lambda value, term: value * x + term, coefficients[::-1])


def _series(x: Vector, taylor: tuple[float, ...], low: float, high: float) -> Vector:
    terms = _economised(taylor, low, high, 2.5e-16 if x.kind == DOUBLE else 5e-8)
    return horner(x, [held(term, x) for term in terms])


@traced
def log(x: Vector, like: Any = None, factor: float = 1.0) -> Vector:
    """factor * log(x), for positive normal x = 2**e * m: m is near 1, for the series of atanh."""
    bits = reinterpret(x)
    bits += held(ONE_BITS - _SQRT_HALF_BITS, bits)
    exponent = reinterpret((bits >> 52) | held(_TWO_52_BITS, bits)) - held(2.0**52 + 1023, x)
    m = reinterpret((bits & held(_MANTISSA, bits)) + held(_SQRT_HALF_BITS, bits))
    exponent, excess = (
        convert(v, like.kind if like else DOUBLE) for v in (exponent, m - held(1.0, x))
    )
    s = excess / (excess + held(2.0, excess))
    terms = tuple(factor * term for term in _LOG)
    return exponent * held(factor * _LN2, s) + s * _series(s * s, terms, 0.0, 0.02944)


@traced
def exp_and_expm1(x: Vector) -> tuple[Vector, Vector]:
    """For x below 700. Arguments below -700 are taken as -700."""
    x = maximum(-700.0, x)
    shifted = x * (1 / _LN2) + _ROUND
    r = x - (shifted - _ROUND) * _LN2
    power = reinterpret((reinterpret(shifted) + 1023) << 52)
    excess = power * r * _series(r, _EXPM1, -0.35, 0.35)
    return excess + power, excess + (power - 1.0)


@traced
def cos_turns(turns: Vector) -> Vector:
    """Cosine of 2 pi turns, for turns in [0, 1], as a sine over half a turn."""
    r = where(turns < 0.5, 0.5 - turns * 2.0, turns * 2.0 - 1.5)
    return r * _series(r * r, _SIN, 0.0, 0.25)


def polar(radius: Vector, turns: Vector) -> tuple[Vector, Vector]:
    """radius times the cosine and the sine of 2 pi turns, for turns in [0, 1]."""
    halves = turns + turns + held(_ROUND, turns)
    r = convert(turns + turns - (halves - held(_ROUND, turns)), radius.kind)
    if radius.kind == DOUBLE:
        radius = reinterpret(reinterpret(radius) ^ (reinterpret(halves) << 63))
    else:
        radius = where((reinterpret(halves) & 1) > 0, -radius, radius)
    square = r * r
    return radius * _series(square, _COS, 0.0, 0.25), radius * r * _series(square, _SIN, 0.0, 0.25)
