"""Bands of Fourier frequencies, of which about 90 stand for a series of any length."""

from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, cached

_SINGLES = 20


class Bands(NamedTuple):
    """Tables for one length, on the host. Ordinate i is at Fourier frequency i + 1.

    `band` gives each ordinate's band. `half_sine` and `half_cosine` are those of half of each
    frequency.
    """

    edges: Array
    widths: Array
    band: Array
    half_sine: Array
    half_cosine: Array


@cached
def band_edges(n: int) -> Array:
    """Single frequencies, then bands a tenth of their frequency wide, up to a fortieth of all."""
    count, edges = (n - 1) // 2, [0]
    while (last := edges[-1]) < count:
        width = 1 if last < _SINGLES else min(last // 10, max(count // 40, 1))
        edges.append(count if last + 1.5 * width > count else last + width)
    return np.array(edges, dtype=np.int64)


def bands_for(n: int, ordinates: float) -> int:
    """The number of bands that comes nearest to holding so many of the lowest ordinates."""
    return int(np.abs(band_edges(n) - ordinates).argmin())


def low_bands(n: int) -> int:
    """The number of bands that count as low frequencies: those of the first sqrt(n) ordinates."""
    return bands_for(n, n**0.5)


def band_centres(n: int) -> Array:
    """In radians a sample."""
    edges = band_edges(n)
    return np.array(np.pi * (edges[:-1] + edges[1:] + 1) / n)


@cached
def _smoother(n: int) -> Array:
    """Local lines in log frequency, each through some 30 ordinates or at least three bands."""
    widths, u = np.diff(band_edges(n)), np.log(band_centres(n))
    middle = band_edges(n)[:-1] + widths / 2
    reach = np.maximum(0.7 * widths, np.minimum(12, n / 16))
    weights = widths * np.exp(-(((middle - middle[:, None]) / reach[:, None]) ** 2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    apart = u - (weights @ u)[:, None]
    spread = (weights * apart**2).sum(axis=1, keepdims=True)
    return np.array((weights * (1 + apart * apart.diagonal()[:, None] / spread)).T)


@cached
def bands_of(n: int) -> Bands:
    edges = band_edges(n)
    widths, half = np.diff(edges), np.pi * np.arange(1, edges[-1] + 1) / n
    band = np.repeat(np.arange(widths.size), widths)
    return Bands(edges, 1.0 * widths, band, np.sin(half), np.cos(half))


def band_sums(values: Array, n: int) -> ArrayOrAny:
    """Sum a value for each ordinate over the bands. This and the next are for `Device.fused`."""
    return np.add.reduceat(values, band_edges(n)[:-1], axis=1)


def local_level(log_sums: Array, n: int) -> ArrayOrAny:
    """A smooth spectrum over the bands. It comes from logarithms, which a line hardly moves."""
    logs = log_sums / bands_of(n).widths
    return np.exp(np.euler_gamma + (logs[:, :, None] * _smoother(n)).sum(axis=1))
