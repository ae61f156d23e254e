"""Whittle's objective for a one-parameter spectrum, from a few moments of the periodogram.

With f scaled to a geometric mean of 1, the objective is the sum of I / f. Within a narrow band
1 / f is a polynomial to about 1e-9, so the sum follows from the band's first moments of I. The
whole objective, on the grid of H, is then one small matrix product.
"""

import functools

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, cached, host
from gpuselfsim.backend.fits.plain import Judgements
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.plain import MOMENTS
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.spectral import search
from gpuselfsim.theory.fgn import alias_series, spectrum_factor

_LONG_ROW = 2**14
"""From this length the fit takes so little time, beside the FFT, that one thread may do it all."""
_ROUGH = 0.2
"""The H below which leakage counts."""


@cached
def _fgn_constants() -> tuple[Array, Array]:
    """On the grid of H: the `series` of the aliases for `tabulate`, and the spectrum's factor."""
    hurst = search.hurst_grid()
    terms, below, above = (np.array(alias_series(hurst + step)[::-1]) for step in (0, -1e-6, 1e-6))
    factors = np.array([spectrum_factor(h) for h in hurst])
    return np.stack([terms, (above - below) / 2e-6], axis=1), factors


def _band_edges(count: int) -> Array:
    """Bands of MOMENTS frequencies, which are fitted exactly, then three bands an octave."""
    edges = [1]
    while edges[-1] <= count:
        edges.append(min(max(edges[-1] + MOMENTS, int(edges[-1] * 1.26)), count + 1))
    return np.array(edges, dtype=np.int64)


@functools.cache
def _nodes(width: int) -> tuple[Array, Array]:
    """A narrow band's own values of t, or Chebyshev's; and the map from there to a polynomial."""
    own = (2 * np.arange(width) + 1 - width) / width
    nodes = own if width <= MOMENTS else np.polynomial.chebyshev.chebpts1(MOMENTS)
    to_polynomial = np.zeros((MOMENTS, MOMENTS))
    to_polynomial[: nodes.size, : nodes.size] = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.resize(nodes, MOMENTS), to_polynomial


@functools.lru_cache(maxsize=4096)
def _band_rule(width: int) -> tuple[Array, Array, Array]:
    """The places of a band's `_nodes`, their map, and their weights in the band's sum."""
    t = (2 * np.arange(width) + 1 - width) / width
    nodes, to_polynomial = _nodes(min(width, MOMENTS + 1))
    sums, power = np.zeros(MOMENTS), np.ones(width)
    for k in range(0, MOMENTS, 2):
        sums[k], power = power.sum(), power * t * t
    return (width * (1 + nodes) - 1) / 2, to_polynomial, sums @ to_polynomial


@cached
def whittle_tables(model: str, n: int, count: int) -> tuple[Array, ...]:
    """The bands, the objective's weights, and H with its error: plain, and with leakage."""
    edges, hurst, (series, factors) = _band_edges(count), search.hurst_grid(), _fgn_constants()
    rules = map(_band_rule, (edges[1:] - edges[:-1]).tolist())
    places, maps, sums = map(np.array, zip(*rules, strict=True))
    turns = (edges[:-1, None] + places).ravel() / n
    sine = np.sin(np.pi * turns)
    base = 2 * sine if model == "farima" else 2 * np.pi * turns
    series, root = (series, sine) if model == "fgn" else (series[:0], base)
    nodes = np.array([np.log(base), root * root, turns * turns, sums.ravel() / count])
    weights, information, covariance = host().fits.tabulate(hurst, series, nodes, maps)
    variance = leaky = 1 / (count * information)
    if model == "fgn":
        # The two ends of a rough series add a constant to its periodogram, which swamps the lowest
        # frequencies. It is a chi-squared of one degree, whose mean square is three squared means.
        bias = n ** (2 * hurst - 1) / (2 * np.pi * factors) * covariance / information
        leaky = variance + 3 * (bias * np.maximum(1 - (hurst / _ROUGH) ** 2, 0) ** 2) ** 2
    return edges, weights, *(np.array([hurst, np.sqrt(part)]) for part in (variance, leaky))


def fit_spectrum(batch: Batch, model: str, count: int) -> Judgements:
    """The `Judgements` of a fit to the first `count` Fourier frequencies."""
    backend = batch.backend
    edges, weights, _, curves = backend.table(whittle_tables, model, batch.n, count)

    def fit(rows: Rows) -> Judgements:
        moments = backend.spectra.band_moments(rows, edges)
        return backend.fits.least_product(rows.summary, moments, weights, curves, batch.smoothest())

    return batch.map(fit, one_kernel=batch.n >= _LONG_ROW)


def squared(z: Array, floor: float = 0.0) -> ArrayOrAny:
    """|z|**2 in float64, plus a `floor`, as NumPy code for use within `Device.fused`."""
    squares = (z.real * z.real + z.imag * z.imag).astype("float64", copy=False)
    return squares + floor if floor else squares


def power(batch: Batch, y: Array, count: int, floor: float = 0.0) -> ArrayOrAny:
    """|rfft(y)|**2 at the Fourier frequencies 1 to `count`, in float64, plus a `floor`."""
    z = batch.backend.spectra.rfft(y)[:, 1 : count + 1]
    return batch.backend.fused(squared, z, floor=floor)
