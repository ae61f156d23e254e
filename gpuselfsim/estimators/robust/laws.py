"""Tables that describe spectra over the bands, for `Scoring.fit`."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, cached
from gpuselfsim.backend.scoring.plain import PARAMETERS, Layout, Term
from gpuselfsim.estimators.robust.bands import band_centres, band_edges
from gpuselfsim.theory.fgn import alias_series

LOW, HIGH = 0.001, 1.999

KNOTS = {
    "fgn": np.concatenate([np.geomspace(LOW, 0.1, 12)[:-1], np.linspace(0.1, HIGH, 20)]),
    "farima": np.array([LOW, HIGH]),
    # At H = 1 a sampled path would be white noise.
    "fbm": 1 + np.concatenate([np.geomspace(0.03, 0.2, 6)[:-1], np.linspace(0.2, HIGH - 1, 9)]),
}


class Limit(NamedTuple):
    """A parameter's start, the standard deviation of its prior about that, and its bounds.

    `curve` is the row of the basis that the parameter multiplies, if it needs one. In a `Spec`
    with several members, each field may have a first axis with an entry for each of them.
    """

    start: Any
    spread: Any
    low: Any = -50.0
    high: Any = 50.0
    curve: Array | None = None


SCALE = Limit(0.0, math.inf, -200.0, 200.0)


class PowerLaw(NamedTuple):
    """A power law's logarithm over the bands: at each of the `knots` in H, a cubic from there."""

    knots: Array
    shapes: Array


class Spec(NamedTuple):
    """A spectrum to fit to the lowest `bands`, or several `members` of one form.

    Parameters without a limit stay at zero. For `in_logs`, see `Layout`.
    """

    law: PowerLaw
    limits: Mapping[int, Limit]
    bands: int
    in_logs: bool = False
    members: int = 1


def family_tables(specs: Sequence[Spec], cosines: Array) -> tuple[Array, ...]:
    """The fields of `Family`, given cos(w) and cos(2 w) over the bands."""
    laws = {id(spec.law): spec.law for spec in specs}
    sizes = (law.knots.size for law in laws.values())
    firsts = dict(zip(laws, itertools.accumulate(sizes, initial=0), strict=False))
    basis, first_rows = [np.zeros_like(cosines[:1]), cosines], dict[int, int]()
    count = sum(spec.members for spec in specs)
    layout = np.zeros((count, Layout.LAYOUT_WIDTH), np.int64)
    limits, done, rows = np.zeros((count, 4, PARAMETERS)), 0, 3
    for spec in specs:
        own, first = slice(done, done := done + spec.members), firsts[id(spec.law)]
        last, curves = first + spec.law.knots.size - 1, sum(t >= Term.CURVES for t in spec.limits)
        layout[own, : Layout.BASIS_ROWS] = first, last, spec.bands, curves, spec.in_logs
        for term, (start, spread, low, high, curve) in {Term.SCALE: SCALE, **spec.limits}.items():
            for row, value in enumerate((start, spread**-2.0, low, high)):
                limits[own, row, term] = value
            if curve is not None:
                if id(curve) not in first_rows:
                    basis.append(np.atleast_2d(curve))
                    first_rows[id(curve)], rows = rows, rows + len(basis[-1])
                members = np.arange(len(curve)) if curve.ndim == 2 else 0
                layout[own, Layout.BASIS_ROWS + term] = first_rows[id(curve)] + members
    return layout, limits, *map(np.concatenate, (*zip(*laws.values(), strict=True), basis))


def cosines(n: int, count: int = 2) -> ArrayOrAny:
    """The mean over each band of cos(k w), for k from 1 to `count`."""
    orders, widths = np.arange(1, count + 1)[:, None], np.diff(band_edges(n))
    return np.cos(orders * band_centres(n)) * np.sinc(orders * widths / n) / np.sinc(orders / n)


@cached
def _knot_series(law: str) -> tuple[Array, Array]:
    """fGn's H at the knots and just either side of them, and the series of its aliases."""
    hurst = KNOTS[law] - (law == "fbm") + np.array([[0], [-1e-6], [1e-6]])
    return hurst[:, :, None], np.stack(alias_series(hurst), axis=2)


def _at_knots(law: str, frequency: Array) -> ArrayOrAny:
    """Beyond H = 1, "fgn" is fBm, averaged over each step."""
    (hurst, series), sine = _knot_series(law), np.sin(frequency / 2)
    if law == "farima":
        return np.exp((1 - 2 * hurst) * np.log(2 * sine))
    powers = np.vander((frequency / (2 * np.pi)) ** 2, series.shape[2], increasing=True)
    shape = np.exp((-2 * hurst - 1) * np.log(frequency)) + series @ powers.T
    return shape * sine**2 if law == "fgn" else shape


@cached
def law_of(law: str, n: int) -> PowerLaw:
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
    return PowerLaw(knots, np.concatenate([cubics, cubics[-1:]]))
