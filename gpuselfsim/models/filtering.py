"""Linear filters by FFT: ARMA terms, and fractional integration of any white noise."""

import math
from collections.abc import Sequence

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws, cached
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


def convolve(backend: Backend, x: Array, transfer: Array, size: int) -> Array:
    """Convolve around a ring. With several rows of `transfer`, each serves an equal share of x."""
    z = backend.spectra.rfft(backend.rows.convert(x, "float64"), size)
    transfer = transfer.reshape(-1, 1, z.shape[1])
    product = z.reshape(len(transfer), -1, z.shape[1]) * transfer
    return backend.spectra.irfft(product.reshape(z.shape), size)


def from_rest(backend: Backend, x: Array, ar: Sequence[float], ma: Sequence[float]) -> Array:
    """Filter rows that were zero before their start."""
    n = x.shape[1]
    size = fft_size(n + impulse_response(ar, ma, n).size)
    return convolve(backend, x, backend.table(_transfer, ar, ma, n, size), size)[:, :n]


def settled(backend: Backend, x: Array, ar: Sequence[float], ma: Sequence[float]) -> Array:
    """Filter rows, and leave out the values that would depend on what came before them."""
    reach, size = impulse_response(ar, ma).size - 1, fft_size(x.shape[1])
    return convolve(backend, x, backend.table(_transfer, ar, ma, None, size), size)[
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


def _fractional_transfer(backend: Backend, ds: tuple[float, ...], n: int) -> ArrayOrAny:
    """For each d, the transform of 2 n weights of (1 - B)**-d, for a series of variance 1."""
    size, variances = fft_size(3 * n), [fractional_autocovariance(np.zeros(1), d) for d in ds]
    weights = backend.spectra.ratio_products(
        backend.upload([(d, 1) for d in ds], float), 2 * n, size
    )
    return backend.spectra.rfft(weights) * backend.upload(1 / (size * np.sqrt(variances)))


def _nodes(n: int) -> ArrayOrAny:
    return (n - 1 or 1) * (1 - np.cos(np.pi * np.arange(_NODES) / (_NODES - 1))) / 2


def _between_nodes(n: int) -> ArrayOrAny:
    """The matrix that takes a smooth function from the nodes to every time."""
    from scipy.interpolate import BarycentricInterpolator

    return BarycentricInterpolator(_nodes(n), np.eye(_NODES))(np.arange(n)).T


def _remote_past(d: float, n: int) -> Array:
    """From normal numbers to what the innovations before -n add at a few nodes.

    Their sum is smooth along the series. The last number stands for all that is beyond the spans.
    """
    from scipy.special import poch, rgamma

    nodes = _nodes(n)
    edges = (n + 0.5) * _GROWTH ** np.arange(math.ceil(math.log(_FARTHEST, _GROWTH)) + 1)
    lags = np.sqrt(edges[:-1] * edges[1:])[:, None] + nodes
    scale = rgamma(d) / math.sqrt(fractional_autocovariance(np.zeros(1), d)[0])
    # The widths with which one value in each span gives the whole of a power law.
    half = math.log(_GROWTH) / 2
    widths = np.diff(edges) * math.sinh((1 - 2 * d) * half) / ((1 - 2 * d) * math.sinh(half))
    spans = scale * poch(lags + 1, d - 1) * np.sqrt(widths)[:, None]
    beyond = scale * np.sqrt((edges[-1] + nodes) ** (2 * d - 1) / (1 - 2 * d))
    return np.vstack([spans, beyond])


def _remote_pasts(ds: tuple[float, ...], n: int) -> Array:
    return np.array([_remote_past(d, n) for d in ds])


def integrated(draws: Draws, noise: Array, ds: tuple[float, ...], purpose: int) -> ArrayOrAny:
    """FARIMA(0, d, 0) of variance 1 from white `noise`, for the second half of its length.

    There is a d for each key of the draws. What came before the noise would be a sum of very many
    small terms, and is drawn as normal.
    """
    backend, n = draws.backend, noise.shape[1] // 2
    transfer = backend.computed_table(_fractional_transfer, ds, n)
    x = backend.xp.ascontiguousarray(
        convolve(backend, noise, transfer, fft_size(3 * n))[:, n : 2 * n]
    )
    to_nodes = backend.table(_remote_pasts, ds, n)
    past = draws.normal(to_nodes.shape[1], purpose)
    if len(ds) == 1:
        at_nodes = backend.fits.matmul(past, to_nodes[0])
    else:
        at_nodes = (past.reshape(len(ds), -1, past.shape[1]) @ to_nodes).reshape(-1, _NODES)
    return backend.fits.matmul(at_nodes, backend.table(_between_nodes, n), add_to=x)
