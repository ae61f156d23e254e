"""Tables that describe spectra over the bands, for `Scoring.fit`."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Derived, cached
from gpuselfsim.backend.scoring.plain import PARAMETERS, WAVES, Term
from gpuselfsim.estimators.robust.bands import band_centres, band_edges
from gpuselfsim.theory.fgn import alias_series

LOW, HIGH = 0.001, 1.999
MIDDLE, VARIANCE = 0, 1
"""The units of the added terms: the spectrum near 0.5 radians a sample, and its mean."""

KNOTS = {
    "fgn": np.concatenate([np.geomspace(LOW, 0.1, 12)[:-1], np.linspace(0.1, HIGH, 20)]),
    "farima": np.array([LOW, HIGH]),
    # At H = 1 a sampled path would be white noise.
    "fbm": 1 + np.concatenate([np.geomspace(0.03, 0.2, 6)[:-1], np.linspace(0.2, HIGH - 1, 9)]),
}


class Limit(NamedTuple):
    """A parameter's start, the standard deviation of its prior about that, and its bounds."""

    start: float
    spread: float
    low: float
    high: float


SCALE = Limit(0.0, math.inf, -200.0, 200.0)


class Spec(NamedTuple):
    """One spectrum to fit, to the lowest `bands`. Parameters without a limit stay at zero."""

    law: str
    limits: Mapping[int, Limit]
    bands: int
    noise_unit: int = VARIANCE


def limits_table(limits: Mapping[int, Limit]) -> Array:
    """An entry of `Family.limits`."""
    table = np.zeros((4, PARAMETERS))
    for term, (start, spread, low, high) in {Term.SCALE: SCALE, **limits}.items():
        table[:, term] = start, spread**-2, low, high
    return table


@cached
def _knot_series(law: str) -> tuple[Array, Array]:
    """fGn's H at the knots and just either side of them, and the series of its aliases."""
    hurst = KNOTS[law] - (law == "fbm") + np.array([[0], [-1e-6], [1e-6]])
    return hurst[:, :, None], np.stack(alias_series(hurst), axis=2)


def _at_knots(law: str, frequency: Array) -> Derived:
    """Beyond H = 1, "fgn" is fBm, averaged over each step."""
    (hurst, series), sine = _knot_series(law), np.sin(frequency / 2)
    if law == "farima":
        return np.exp((1 - 2 * hurst) * np.log(2 * sine))
    powers = np.vander((frequency / (2 * np.pi)) ** 2, series.shape[2], increasing=True)
    shape = np.exp((-2 * hurst - 1) * np.log(frequency)) + series @ powers.T
    return shape * sine**2 if law == "fgn" else shape


@cached
def _shapes(law: str, n: int) -> Array:
    """Hermite cubics through the log of each band's mean, which has a mean of zero."""
    widths, knots = np.diff(band_edges(n)), KNOTS[law]
    # Two points give a band's mean as well as its ordinates do.
    nodes = band_centres(n) + np.outer([-1, 1], 2 * np.pi / n * np.sqrt((widths**2 - 1) / 12))
    means = np.log(_at_knots(law, nodes[0]) + _at_knots(law, nodes[1]))
    values, below, above = means - (means @ widths / widths.sum())[:, :, None]
    slopes, step = (above - below) / 2e-6, np.diff(knots)[:, None]
    chord = np.diff(values, axis=0) / step
    square = (3 * chord - 2 * slopes[:-1] - slopes[1:]) / step
    cubics = np.stack(
        [values[:-1], slopes[:-1], square, (slopes[:-1] + slopes[1:] - 2 * chord) / step**2], axis=1
    )
    return np.concatenate([cubics, cubics[-1:]])


def family_tables(n: int, specs: Sequence[Spec]) -> tuple[Array, ...]:
    """The fields of `Family`."""
    sizes = itertools.accumulate(map(len, KNOTS.values()), initial=0)
    ends = {law: (a, b - 1) for law, (a, b) in zip(KNOTS, itertools.pairwise(sizes), strict=True)}
    frequency, widths = band_centres(n), np.diff(band_edges(n))
    orders = np.arange(1, WAVES + 1)[:, None]
    waves = np.cos(orders * frequency) * np.sinc(orders * widths / n) / np.sinc(orders / n)
    return (
        np.array(
            [(*ends[spec.law], spec.bands, spec.noise_unit) for spec in specs], dtype=np.int64
        ),
        np.array([limits_table(spec.limits) for spec in specs]),
        np.concatenate(list(KNOTS.values())),
        np.concatenate([_shapes(law, n) for law in KNOTS]),
        np.vstack([waves, (math.sin(0.25) / np.sin(frequency / 2)) ** 2]),
    )
