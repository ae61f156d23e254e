"""The laws that the errors may have, their prior, and their form as sums of exponentials.

A law has long memory, alone or with one kind of short memory. The prior is cut into patches, each
of which stands for the law at its centre. A patch can be split where a record shows that it
matters.

The correlation of each law is written as a sum of decaying exponentials. A Kalman filter then gives
its likelihood in a time proportional to the length, whatever the gaps.
"""

import enum
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.theory.farima import fractional_sum_variance

EXACT_LENGTH = 4096
PRIOR_POWER = 5
"""The default prior has P(H < h) = h**PRIOR_POWER.

Reading H too low makes false trends, and a short record cannot tell a high H from short memory. So
the prior leans upwards. Of the powers 3 and 5, only 5 held a 5% test near 8% or below at H = 0.9.
"""
_REACH = 160
"""Lags over which an autoregression of up to 0.9 forgets."""


class LawKind(enum.IntEnum):
    """The kinds of law. The default prior gives each a quarter."""

    FGN = 0  # fGn
    AR = 1  # FARIMA(1, d, 0), whose coefficient is the parameter
    MA = 2  # FARIMA(0, d, 1), likewise
    NOISE = 3  # fGn in white noise; the parameter is log2 of the noise's variance over the fGn's


_RANGES = {LawKind.AR: (-0.9, 0.9, 8), LawKind.MA: (-0.9, 0.9, 6), LawKind.NOISE: (-3, 3, 3)}
"""The ends of each parameter's flat prior, and the number of patches across it."""


class Patch(NamedTuple):
    """A rectangle of laws, by its centre and its sides, which was made by `splits` halvings."""

    family: LawKind
    hurst: float
    parameter: float
    mass: float
    sides: tuple[float, float] = (0.0, 0.0)
    splits: int = 0

    def halves(self) -> list["Patch"]:
        """Four patches, or two if there is no parameter."""
        (across, along), splits = (side / 2 for side in self.sides), self.splits + 1
        centres = list(
            itertools.product(
                (self.hurst - across / 2, self.hurst + across / 2),
                {self.parameter - along / 2, self.parameter + along / 2},
            )
        )
        # Within a patch the prior is taken as flat.
        mass = self.mass / len(centres)
        return [
            Patch(self.family, *centre, mass, (across, along), splits) for centre in sorted(centres)
        ]


def _cells(low: float, high: float, count: int) -> list[tuple[float, float]]:
    return [(low + (i + 0.5) * (high - low) / count, (high - low) / count) for i in range(count)]


@functools.lru_cache(maxsize=64)
def prior(model: str, hurst: float | None) -> tuple[Patch, ...]:
    """The first patches. Those of plain fGn come first, and are evenly spaced in H."""
    if hurst is not None:
        return (Patch(LawKind.FGN, hurst, 0.0, 1.0),)
    if model == "fgn":
        return tuple(Patch(LawKind.FGN, h, 0.0, side, (side, 0.0)) for h, side in _cells(0, 1, 100))

    def mass(h: float, side: float) -> float:
        return ((h + side / 2) ** PRIOR_POWER - (h - side / 2) ** PRIOR_POWER) / len(LawKind)

    patches = [
        Patch(LawKind.FGN, h, 0.0, mass(h, side), (side, 0.0)) for h, side in _cells(0, 1, 30)
    ]
    for family, (low, high, count) in _RANGES.items():
        for h, side in _cells(0, 0.5, 3) + _cells(0.5, 1, 8):
            patches += [
                Patch(family, h, parameter, mass(h, side) / count, (side, along))
                for parameter, along in _cells(low, high, count)
            ]
    return tuple(patches)


@functools.lru_cache(maxsize=64)
def _fractional_sums(hurst: float, spans: tuple[float, ...]) -> Array:
    """For FARIMA(0, d, 0), what each lag of a filter's autocovariance adds to `sum_variances`."""
    lags = np.arange(-_REACH, _REACH + 1)
    moved, still = (abs(k + lags) for k in (np.array(spans)[:, None], 0))
    return np.asarray(
        fractional_sum_variance(moved, hurst - 0.5) - fractional_sum_variance(still, hurst - 0.5)
    )


def sum_variances(family: LawKind, hurst: float, parameter: float, spans: Array) -> Array:
    """The variances of the sums of so many values, up to one factor."""
    if family in (LawKind.FGN, LawKind.NOISE):
        return np.asarray(spans ** (2 * hurst) + (family == LawKind.NOISE) * 2**parameter * spans)
    lags = abs(np.arange(-_REACH, _REACH + 1))
    taps = parameter**lags
    if family == LawKind.MA:
        taps = taps * (lags < 2) + parameter**2 * (lags == 0)
    return np.asarray(_fractional_sums(hurst, tuple(spans.tolist())) @ taps)


def _sums_of(rates: Array, spans: Array) -> Array:
    """What a correlation of exp(-rate * (k - 1)) at each lag k >= 1 adds to those variances."""
    from scipy.special import hyp1f1

    def excess(x: Array) -> Array:
        """exp(-x) - 1 + x, with its digits."""
        small = np.minimum(x, 1)
        return np.where(x < 1, small * small / 2 * hyp1f1(1, 3, -small), np.expm1(-x) + x)

    k = spans[:, None]
    return np.asarray(2 * (excess(k * rates) - k * excess(rates)) / np.expm1(-rates) ** 2)


@functools.lru_cache(maxsize=16)
def _basis(length: int, exact: bool) -> tuple[Array, Array, Array]:
    """The spans at which a law is matched, the poles that all laws share, and their `_sums_of`."""
    spans = np.unique(np.r_[1:24, np.geomspace(24, length, 6 * length.bit_length()).round()])
    slowest, fastest = (0.1 / length, 5.0) if exact else (0.25 / length, 3.0)
    count = 4 * math.ceil((math.log(fastest / slowest) / (0.45 if exact else 0.95) + 4) / 4) - 3
    rates = np.geomspace(slowest, fastest, count)
    ends = np.column_stack([spans * (spans - 1), 2 * (spans - 1)])
    return spans, np.r_[1, 0, np.exp(-rates)], np.hstack([ends, _sums_of(rates, spans)])


@functools.lru_cache(maxsize=2**14)
def _exponentials(
    family: LawKind, hurst: float, parameter: float, length: int, exact: bool
) -> Array:
    """Match the variance of every sum to a relative error, which keeps low frequencies right."""
    spans, poles, shared = _basis(length, exact)
    own = parameter if family == LawKind.AR else -0.1
    basis = np.column_stack([shared, 2 * (spans * (1 - own) - 1 + own**spans) / (1 - own) ** 2])
    wanted = sum_variances(family, hurst, parameter, spans)
    basis /= (wanted := wanted / wanted[0])[:, None]
    sizes = np.linalg.norm(basis, axis=0)
    weights = (
        np.linalg.lstsq(basis / sizes, 1 - spans / wanted, rcond=1e-12 if exact else 1e-9)[0]
        / sizes
    )
    return np.array([np.r_[poles, own], weights])


def exponentials(patches: Sequence[Patch], length: int, exact: bool) -> tuple[Array, Array]:
    """The poles and the weights of `LinearPrediction.gains`, for records of up to this length.

    If `exact`, the correlations are right to about 1e-9, and otherwise to about 1e-5 (or 3e-3 for
    the roughest laws in the longest records).
    """
    length = 1 << max(length - 1, 127).bit_length()
    found = np.array([_exponentials(*patch[:3], length, exact) for patch in patches])
    return found[:, 0].copy(), found[:, 1].copy()
