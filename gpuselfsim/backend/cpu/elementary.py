"""Branch-free elementary functions on vectors of doubles, good to a few units in the last place."""

import math

from gpuselfsim.backend.cpu.jit import inline
from gpuselfsim.backend.cpu.simd import Vector, horner, reinterpret, where

_LOG = tuple(2 / (2 * k + 1) for k in range(10))
_EXPM1 = tuple(1 / math.factorial(k + 1) for k in range(13))
_SIN = tuple((-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(8))
_COS = tuple((-1) ** k * (math.pi / 2) ** (2 * k) / math.factorial(2 * k) for k in range(9))

ONE_BITS = 0x3FF0000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_52_BITS = 0x4330000000000000
_MANTISSA = (1 << 52) - 1
_LN2 = math.log(2)
# Adding this rounds a small double to an integer, and leaves the integer in the lowest bits.
_ROUND = 1.5 * 2.0**52


@inline
def log(x: Vector) -> Vector:
    """For positive normal numbers: x = 2**e * m with m near 1, and the series of atanh."""
    bits = reinterpret(x) + (ONE_BITS - _SQRT_HALF_BITS)
    exponent = reinterpret((bits >> 52) | _TWO_52_BITS) - (2.0**52 + 1023)
    m = reinterpret((bits & _MANTISSA) + _SQRT_HALF_BITS)
    s = (m - 1.0) / (m + 1.0)
    return exponent * _LN2 + s * horner(s * s, _LOG)


@inline
def exp_and_expm1(x: Vector) -> tuple[Vector, Vector]:
    """For x below 700. Arguments below -700 are taken as -700."""
    x = where(x < -700.0, -700.0, x)
    shifted = x * (1 / _LN2) + _ROUND
    r = x - (shifted - _ROUND) * _LN2
    power = reinterpret((reinterpret(shifted) + 1023) << 52)
    excess = power * r * horner(r, _EXPM1)
    return excess + power, excess + (power - 1.0)


@inline
def cos_sin_turns(turns: Vector) -> tuple[Vector, Vector]:
    """Cosine and sine of 2 pi turns, for turns in [0, 1]."""
    shifted = turns * 4.0 + _ROUND
    quadrant = reinterpret(shifted)
    r = turns * 4.0 - (shifted - _ROUND)
    sine, cosine = r * horner(r * r, _SIN), horner(r * r, _COS)
    odd = (quadrant & 1) > 0
    return (
        reinterpret(reinterpret(where(odd, sine, cosine)) ^ (((quadrant + 1) & 2) << 62)),
        reinterpret(reinterpret(where(odd, cosine, sine)) ^ ((quadrant & 2) << 62)),
    )
