"""Linear filters by FFT: ARMA terms, and fractional integration of any white noise."""

import math
from collections.abc import Sequence

import numpy as np

from gpuselfsim.backend import Array, Backend, Derived, Draws, cached
from gpuselfsim.theory.farima import arma_reach, fractional_autocovariance

_NODES = 8
_GROWTH, _FARTHEST = 1.05, 1e4
"""The remote past is cut into spans that grow by this ratio, out to this multiple of the length."""


def fft_size(length: int) -> int:
    return 1 << max(length - 1, 1).bit_length()


@cached
def impulse_response(ar: Sequence[float], ma: Sequence[float], most: int | None = None) -> Array:
    """Up to where it is lost in rounding."""
    from scipy.signal import lfilter

    impulse = np.zeros(min(arma_reach(ar, ma) + 1, most or 2**62))
    impulse[0] = 1
    return np.array(lfilter([1, *ma], [1, *(-a for a in ar)], impulse))


def _transfer(ar: Sequence[float], ma: Sequence[float], most: int | None, size: int) -> Array:
    return np.fft.rfft(impulse_response(ar, ma, most), size) / size  # Our irfft does not divide.


def _times(backend: Backend, x: Array, transfer: Array, size: int) -> Array:
    padded = backend.xp.zeros((len(x), size))
    padded[:, : x.shape[1]] = x
    return backend.spectra.irfft(backend.spectra.rfft(padded) * transfer, size)


def from_rest(backend: Backend, x: Array, ar: Sequence[float], ma: Sequence[float]) -> Array:
    """Filter rows that were zero before their start."""
    n = x.shape[1]
    size = fft_size(n + impulse_response(ar, ma, n).size)
    return _times(backend, x, backend.table(_transfer, ar, ma, n, size), size)[:, :n]


def settled(backend: Backend, x: Array, ar: Sequence[float], ma: Sequence[float]) -> Array:
    """Filter rows, and leave out the values that would depend on what came before them."""
    reach, size = impulse_response(ar, ma).size - 1, fft_size(x.shape[1])
    return _times(backend, x, backend.table(_transfer, ar, ma, None, size), size)[
        :, reach : x.shape[1]
    ]


@cached
def gain(d: float, ar: Sequence[float], ma: Sequence[float]) -> float:
    """The factor by which ARMA terms scale the standard deviation of FARIMA(0, d, 0)."""
    response = impulse_response(ar, ma)
    peak = np.abs(response).max()
    power = np.abs(np.fft.rfft(response / peak, fft_size(2 * response.size))) ** 2
    covariance = fractional_autocovariance(np.arange(float(response.size)), d)
    products = np.fft.irfft(power)[: response.size] * covariance / covariance[0]
    return float(peak * math.sqrt(2 * products.sum() - products[0]))


def _weights(d: float, count: int) -> Array:
    """Those of (1 - B)**-d, for a series of variance 1."""
    k = np.arange(1.0, count)
    variance = fractional_autocovariance(np.zeros(1), d)[0]
    return np.cumprod(np.r_[1 / math.sqrt(variance), (k - 1 + d) / k])


def _fractional_transfer(d: float, n: int) -> Array:
    return np.fft.rfft(_weights(d, 2 * n), fft_size(3 * n)) / fft_size(3 * n)


def _remote_past(d: float, n: int) -> tuple[Array, Array]:
    """From normal numbers to what the innovations before -n add at a few nodes, and from there on.

    Their sum is smooth along the series. The last number stands for all that is beyond the spans.
    """
    from scipy.interpolate import BarycentricInterpolator
    from scipy.special import poch, rgamma

    nodes = (n - 1 or 1) * (1 - np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))) / 2
    edges = (n + 0.5) * _GROWTH ** np.arange(math.ceil(math.log(_FARTHEST, _GROWTH)) + 1)
    lags = np.sqrt(edges[:-1] * edges[1:])[:, None] + nodes
    scale = rgamma(d) / math.sqrt(fractional_autocovariance(np.zeros(1), d)[0])
    # The widths with which one value in each span gives the whole of a power law.
    half = math.log(_GROWTH) / 2
    widths = np.diff(edges) * math.sinh((1 - 2 * d) * half) / ((1 - 2 * d) * math.sinh(half))
    spans = scale * poch(lags + 1, d - 1) * np.sqrt(widths)[:, None]
    beyond = scale * np.sqrt((edges[-1] + nodes) ** (2 * d - 1) / (1 - 2 * d))
    return np.vstack([spans, beyond]), BarycentricInterpolator(nodes, np.eye(_NODES))(
        np.arange(n)
    ).T


def integrated(draws: Draws, noise: Array, d: float, purpose: int) -> Derived:
    """FARIMA(0, d, 0) of variance 1 from white `noise`, for the second half of its length.

    What came before the noise would be a sum of very many small terms, and is drawn as normal.
    """
    backend, n = draws.backend, noise.shape[1] // 2
    transfer = backend.table(_fractional_transfer, d, n)
    x = backend.xp.ascontiguousarray(
        _times(backend, noise, transfer, fft_size(3 * n))[:, n : 2 * n]
    )
    to_nodes, along = backend.table(_remote_past, d, n)
    at_nodes = backend.fits.matmul(draws.normal(len(to_nodes), purpose), to_nodes)
    return backend.fits.matmul(at_nodes, along, add_to=x)
