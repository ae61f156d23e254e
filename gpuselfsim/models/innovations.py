"""Laws of white noise other than the normal, each with mean 0 and variance 1."""

import math

from gpuselfsim.backend import Array, ArrayOrAny, Draws
from gpuselfsim.backend.fills.plain import Law
from gpuselfsim.theory.laws import lognormal_variation

MAX_PERSISTENCE = 0.999


def add_student(
    draws: Draws, x: Array, scale: float, df: float, purpose: int, start: int = 0
) -> None:
    """Add Student's t, which is sqrt(df) B / sqrt(1 - B**2) for a symmetric beta B.

    With df of 2 or less it has no variance, and keeps its own scale.
    """
    backend, counter = draws.backend, draws.counter(purpose, start)
    beta = backend.fills.random(counter, x.shape[1], Law.BETA, "float64", df / 2)
    backend.rows.add_tangents(x, beta, scale * math.sqrt(df - 2 if df > 2 else df))


def student(draws: Draws, count: int, df: float, purpose: int) -> ArrayOrAny:
    add_student(draws, x := draws.backend.xp.zeros((draws.rows, count)), 1.0, df, purpose)
    return x


def skewed(draws: Draws, count: int, skewness: float, purpose: int) -> ArrayOrAny:
    """A shifted lognormal."""
    variation = lognormal_variation(skewness)
    sigma = math.copysign(math.sqrt(math.log1p(variation**2)), variation)
    z = draws.normal(count, purpose)
    return draws.backend.xp.expm1(sigma * z - sigma**2 / 2) / variation if sigma else z


def garch_reach(alpha: float, beta: float) -> int:
    """The steps after which the start is forgotten, to rounding."""
    return math.ceil(-36 / math.log(max(alpha + beta, 0.1)))


def garch(draws: Draws, count: int, alpha: float, beta: float, purpose: int) -> ArrayOrAny:
    """GARCH(1, 1) of Bollerslev (1986): v[t + 1] = 1 - alpha - beta + (alpha z[t]**2 + beta) v[t].

    Each step is an affine map of v, so doubling composes them without a loop over time.
    """
    xp, reach = draws.backend.xp, garch_reach(alpha, beta)
    z = draws.normal(reach + count, purpose)
    slope = alpha * z[:, :-1] ** 2 + beta
    offset = xp.full(slope.shape, 1 - alpha - beta)
    for step in (2**k for k in range(reach.bit_length())):
        offset[:, step:] += slope[:, step:] * offset[:, :-step]
        slope[:, step:] = slope[:, step:] * slope[:, :-step]
    return z[:, reach:] * xp.sqrt((offset + slope)[:, reach - 1 :])
