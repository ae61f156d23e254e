"""Branch-free elementary functions on vectors of doubles, good to a few units in the last place.

With `like`, the argument is reduced in float64 and the rest runs in that array's type.
"""

import math

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import inline
from gpuselfsim.backend.cpu.simd import Vector, horner, narrow, reinterpret, where

_LOG = tuple(2 / (2 * k + 1) for k in range(10))
_EXPM1 = tuple(1 / math.factorial(k + 1) for k in range(13))
_WIDE_SIN = tuple(
    (-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11)
)
_SIN = _WIDE_SIN[:8]
_COS = tuple((-1) ** k * (math.pi / 2) ** (2 * k) / math.factorial(2 * k) for k in range(9))

DOUBLES = np.empty(0)
"""For `like`."""
ONE_BITS = 0x3FF0000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_TWO_52_BITS = 0x4330000000000000
_MANTISSA = (1 << 52) - 1
_LN2 = math.log(2)
# Adding this rounds a small double to an integer, and leaves the integer in the lowest bits.
_ROUND = 1.5 * 2.0**52


@inline
def log(x: Vector, like: Array) -> Vector:
    """For positive normal numbers: x = 2**e * m with m near 1, and the series of atanh."""
    bits = reinterpret(x) + (ONE_BITS - _SQRT_HALF_BITS)
    exponent = narrow(reinterpret((bits >> 52) | _TWO_52_BITS) - (2.0**52 + 1023), like)
    excess = narrow(reinterpret((bits & _MANTISSA) + _SQRT_HALF_BITS) - 1.0, like)
    s = excess / (excess + 2.0)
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
def cos_turns(turns: Vector) -> Vector:
    """Cosine of 2 pi turns, for turns in [0, 1], as a sine over half a turn."""
    r = where(turns < 0.5, 1.0 - turns * 4.0, turns * 4.0 - 3.0)
    return r * horner(r * r, _WIDE_SIN)


@inline
def cos_sin_turns(turns: Vector, like: Array) -> tuple[Vector, Vector]:
    """Cosine and sine of 2 pi turns, for turns in [0, 1]."""
    quarters = turns * 4.0 + _ROUND
    r = narrow(turns * 4.0 - (quarters - _ROUND), like)
    sine, cosine = r * horner(r * r, _SIN), horner(r * r, _COS)
    odd, opposite = (reinterpret(quarters) & 1) > 0, (reinterpret(quarters) & 2) > 0
    cosine, sine = where(odd, sine * -1.0, cosine), where(odd, cosine, sine)
    return where(opposite, cosine * -1.0, cosine), where(opposite, sine * -1.0, sine)
