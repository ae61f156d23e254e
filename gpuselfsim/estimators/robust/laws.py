"""Tables that describe spectra over the bands, for `Scoring.fit`."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Derived, cached
from gpuselfsim.backend.scoring.plain import PARAMETERS, WAVES, Term
from gpuselfsim.estimators.robust.bands import band_centres, band_edges
from gpuselfsim.theory.fgn import spectrum_shape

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


def _log_shape(law: str, frequency: Array, hurst: Array) -> Derived:
    if law == "farima":
        return (1 - 2 * hurst) * np.log(2 * np.sin(frequency / 2))
    if law == "fgn":  # Beyond H = 1 this is fBm, averaged over each step.
        return np.log(spectrum_shape(frequency, hurst))
    return np.log(spectrum_shape(frequency, hurst - 1) / np.sin(frequency / 2) ** 2)


@cached
def _shapes(law: str, n: int) -> Array:
    """Hermite cubics through the log of each band's mean, which has a mean of zero."""
    widths, knots = np.diff(band_edges(n)), KNOTS[law]
    # Two points give a band's mean as well as its ordinates do.
    nodes = band_centres(n) + np.outer([-1, 1], 2 * np.pi / n * np.sqrt((widths**2 - 1) / 12))

    def logs(hurst: Array) -> Derived:
        means = np.log(np.exp(_log_shape(law, nodes, hurst[:, None, None])).mean(axis=1))
        return means - np.average(means, axis=1, weights=widths, keepdims=True)

    values, slopes, step = (
        logs(knots),
        (logs(knots + 1e-6) - logs(knots - 1e-6)) / 2e-6,
        np.diff(knots)[:, None],
    )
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
