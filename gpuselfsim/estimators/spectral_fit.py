"""Whittle's objective for a one-parameter spectrum, from a few moments of the periodogram.

With f scaled to a geometric mean of 1, the objective is the sum of I / f. Within a narrow band
1 / f is a polynomial to about 1e-9, so the sum follows from the band's first moments of I. The
whole objective, on the grid of H, is then one small matrix product.
"""

import functools

import numpy as np

from gpuselfsim.backend import Array, Derived, cached
from gpuselfsim.backend.fits.plain import Verdicts
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.plain import MOMENTS
from gpuselfsim.estimators import search
from gpuselfsim.estimators.batch import Batch
from gpuselfsim.theory.fgn import alias_series, spectrum_factor

_ROUGH = 0.2
"""The H below which leakage counts."""


@cached
def _fgn_constants() -> tuple[Array, Array, Array]:
    """On the grid of H: the series of the aliases, its derivative, and the spectrum's factor."""
    hurst = search.hurst_grid()
    series, below, above = (np.array(alias_series(hurst + step)) for step in (0, -1e-6, 1e-6))
    return series, (above - below) / 2e-6, np.array([spectrum_factor(h) for h in hurst])


def _log_spectra(model: str, frequency: Array) -> tuple[Array, Array]:
    """At each frequency and H of the grid, the logarithm of the shape and its derivative in H."""
    hurst, w = search.hurst_grid(), frequency[:, None]
    logs = np.log(2 * np.sin(w / 2) if model == "farima" else w)
    if model != "fgn":
        return (1 - 2 * hurst) * logs, -2 * logs + 0 * hurst
    series, slopes, _ = _fgn_constants()
    powers = np.vander((frequency / (2 * np.pi)) ** 2, len(series), increasing=True)
    law = np.exp((-2 * hurst - 1) * logs)
    whole = law + powers @ series
    return np.log(np.sin(w / 2) ** 2 * whole), (powers @ slopes - 2 * logs * law) / whole


def _band_edges(count: int) -> Array:
    """Bands of MOMENTS frequencies, which are fitted exactly, then three bands an octave."""
    edges = [1]
    while edges[-1] <= count:
        edges.append(min(max(edges[-1] + MOMENTS, int(edges[-1] * 1.26)), count + 1))
    return np.array(edges, dtype=np.int64)


@functools.lru_cache(maxsize=4096)
def _band_rule(width: int) -> tuple[Array, Array, Array]:
    """Nodes, the map from values there to a polynomial in t, and their weights in the band's sum."""
    t = (2 * np.arange(width) + 1 - width) / width
    nodes = t if width <= MOMENTS else np.polynomial.chebyshev.chebpts1(MOMENTS)
    to_polynomial = np.zeros((MOMENTS, MOMENTS))
    to_polynomial[: nodes.size, : nodes.size] = np.linalg.inv(np.vander(nodes, increasing=True))
    sums, power = np.zeros(MOMENTS), np.ones(width)
    for k in range(0, MOMENTS, 2):
        sums[k], power = power.sum(), power * t * t
    return np.resize((width * (1 + nodes) - 1) / 2, MOMENTS), to_polynomial, sums @ to_polynomial


@cached
def whittle_tables(model: str, n: int, count: int) -> tuple[Array, ...]:
    """The bands, the objective's weights, and H with its error: plain, and with leakage."""
    edges, hurst = _band_edges(count), search.hurst_grid()
    rules = map(_band_rule, np.diff(edges).tolist())
    nodes, to_polynomial, sums = map(np.array, zip(*rules, strict=True))
    averaging = sums.ravel() / count
    logs, score = _log_spectra(model, (edges[:-1, None] + nodes).ravel() * (2 * np.pi / n))
    weights = to_polynomial @ np.exp(averaging @ logs - logs).reshape(*nodes.shape, -1)
    score -= averaging @ score
    information = count * (averaging @ score**2)
    variance = leaky = 1 / information
    if model == "fgn":
        # The two ends of a rough series add a constant to its periodogram, which swamps the lowest
        # frequencies. It is a chi-squared of one degree, whose mean square is three squared means.
        rough = slice(np.searchsorted(hurst, _ROUGH))
        h, factors = hurst[rough], _fgn_constants()[2][rough]
        excess = n ** (2 * h - 1) / (2 * np.pi * factors * np.exp(logs[:, rough]))
        bias = count * (averaging @ (score[:, rough] * excess)) / information[rough]
        leaky = variance.copy()
        leaky[rough] += 3 * (bias * (1 - (h / _ROUGH) ** 2) ** 2) ** 2
    curves = (np.array([hurst, np.sqrt(part)]) for part in (variance, leaky))
    return edges, weights.reshape(-1, hurst.size), *curves


def fit_spectrum(batch: Batch, model: str, count: int) -> list[Array]:
    """The `Verdicts` of a fit to the first `count` Fourier frequencies."""
    backend = batch.backend
    edges, weights, _, curves = backend.table(whittle_tables, model, batch.n, count)

    def fit(rows: Rows) -> Verdicts:
        values = backend.fits.matmul(backend.spectra.band_moments(rows, edges), weights)
        return backend.fits.minimum(rows.summary, values, curves, batch.smoothest())

    return batch.map(fit)


def power(batch: Batch, y: Array, count: int) -> Derived:
    """|rfft(y)|**2 at the Fourier frequencies 1 to `count`, in float64."""
    z = batch.backend.spectra.rfft(y)[:, 1 : count + 1]
    return (z.real * z.real + z.imag * z.imag).astype("float64", copy=False)
