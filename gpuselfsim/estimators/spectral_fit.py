"""Whittle's objective for a one-parameter spectrum, from a few moments of the periodogram.

With f scaled to a geometric mean of 1, the objective is the sum of I / f. Within a narrow band
1 / f is a polynomial to about 1e-9, so the sum follows from the band's first moments of I. The
whole objective, on the grid of H, is then one small matrix product.
"""

import itertools
from collections.abc import Callable

import numpy as np

from gpuselfsim.backend import Array, Derived, cached
from gpuselfsim.backend.fits.plain import Verdicts
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.plain import MOMENTS
from gpuselfsim.estimators import search
from gpuselfsim.estimators.batch import Batch
from gpuselfsim.theory.fgn import spectrum_factor, spectrum_shape

_ROUGH = 0.2
"""The H below which leakage counts."""
LOG_SPECTRA: dict[str, Callable[[Array, Array], Array]] = {
    "fgn": lambda frequency, hurst: np.log(spectrum_shape(frequency, hurst)),
    "farima": lambda frequency, hurst: (1 - 2 * hurst) * np.log(2 * np.sin(frequency / 2)),
    "power-law": lambda frequency, hurst: (1 - 2 * hurst) * np.log(frequency),
}


def _band_edges(count: int) -> Array:
    """Bands of MOMENTS frequencies, which are fitted exactly, then three bands an octave."""
    edges = [1]
    while edges[-1] <= count:
        edges.append(min(max(edges[-1] + MOMENTS, int(edges[-1] * 1.26)), count + 1))
    return np.array(edges, dtype=np.int64)


def _band_rule(start: int, stop: int) -> tuple[Array, Array, Array]:
    """Nodes, the map from values there to a polynomial in t, and the band's sums of t**k."""
    width = stop - start
    t = (2 * np.arange(width) + 1 - width) / width
    nodes = t if width <= MOMENTS else np.polynomial.chebyshev.chebpts1(MOMENTS)
    to_polynomial = np.zeros((MOMENTS, MOMENTS))
    to_polynomial[: nodes.size, : nodes.size] = np.linalg.inv(np.vander(nodes, increasing=True))
    sums, power = np.zeros(MOMENTS), np.ones(width)
    for k in range(0, MOMENTS, 2):
        sums[k], power = power.sum(), power * t * t
    return np.resize((start + stop - 1 + width * nodes) / 2, MOMENTS), to_polynomial, sums


@cached
def whittle_tables(model: str, n: int, count: int) -> tuple[Array, ...]:
    """The bands, the objective's weights, and H with its error: plain, and with leakage."""
    edges, hurst = _band_edges(count), search.hurst_grid()
    rules = [_band_rule(start, stop) for start, stop in itertools.pairwise(edges)]
    nodes, to_polynomial, sums = map(np.array, zip(*rules, strict=True))
    averaging = np.einsum("bk,bkj->bj", sums, to_polynomial) / count

    def centred(hurst: Array) -> Derived:
        logs = LOG_SPECTRA[model](2 * np.pi * nodes[:, :, None] / n, hurst)
        return logs - np.einsum("bj,bjh->h", averaging, logs)

    weights = np.einsum("bkj,bjh->bkh", to_polynomial, np.exp(-centred(hurst)))
    score = (centred(hurst + 1e-6) - centred(hurst - 1e-6)) / 2e-6
    information = count * np.einsum("bj,bjh->h", averaging, score**2)
    variance = leaky = 1 / information
    if model == "fgn":
        # The two ends of a rough series add a constant to its periodogram, which swamps the lowest
        # frequencies. It is a chi-squared of one degree, whose mean square is three squared means.
        factors = np.array([spectrum_factor(h) for h in hurst])
        spectra = factors * spectrum_shape(2 * np.pi * nodes[:, :, None] / n, hurst)
        excess = n ** (2 * hurst - 1) / (2 * np.pi * spectra)
        bias = count * np.einsum("bj,bjh->h", averaging, score * excess) / information
        leaky = variance + 3 * (bias * np.maximum(1 - (hurst / _ROUGH) ** 2, 0) ** 2) ** 2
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
