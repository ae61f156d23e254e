"""Prediction error filters in O(n log(n)**2), by Schur's algorithm with doubling.

The method is Ammar and Gragg's (1988). Any m steps of the Durbin-Levinson recursion multiply the
forward and the delayed backward filter by [[a, b], [z**m b(1/z), z**m a(1/z)]], for polynomials
a and b of m terms. They follow from m values of the covariances p and q of the two errors with
the series. Importing this loads the compiler.
"""

from typing import Any

import numpy as np

from gpuselfsim.backend import Array, host
from gpuselfsim.backend.cpu.jit import traced_kernel
from gpuselfsim.backend.cpu.simd import WIDTH, load, ramp, store, where
from gpuselfsim.backend.cpu.tracing import DOUBLE, convert, steps
from gpuselfsim.backend.spectra.butterflies import Complex
from gpuselfsim.backend.spectra.cpu import padded_rfft

_DIRECT = 512


@traced_kernel
def _direct(work: Any, partials: Any) -> None:
    """Each row of `work` has p, q, a, and b backwards, with spare zeros after each."""
    (rows, m), stride = partials.shape, work.shape[2]
    for r in steps(0, rows):
        p, q, a, b = (work.at((4 * r + i) * stride) for i in range(4))
        for t in steps(0, m):
            partials[r * m + t] = partial = p[t] / q[0]
            for x, y, count in ((p.at(t), q, m - t), (a, b.at(m - 1 - t), t + 1)):
                for i in steps(0, count, WIDTH):
                    u, v = load(x, i), load(y, i)
                    store(x, i, u - v * partial)
                    store(y, i, v - u * partial)


@traced_kernel
def _multiply(matrix: Any, from_left: Any, pair: Any) -> None:
    """In place, on transforms of twice the matrix's terms, and divided by that length."""
    rows, width = pair.shape[0] // 2, pair.shape[1]
    delay, scale = 1.0 - convert(ramp(0) & 1, DOUBLE) * 2.0, 1.0 / (width - 2)
    for r in steps(0, rows):
        for i in steps(0, width, 2 * WIDTH):
            places = r * width + i, (rows + r) * width + i
            a, b, x, y = (
                Complex.pairs(array, k, width - i) for array in (matrix, pair) for k in places
            )
            c, d = b.conjugate() * delay, a.conjugate() * delay
            b, c = (
                Complex(where(from_left, u.re, v.re), where(from_left, u.im, v.im))
                for u, v in ((b, c), (c, b))
            )
            for k, product in zip(places, (a * x + b * y, c * x + d * y), strict=True):
                (product * scale).store_pairs(pair, k, width - i)


def _steps(pq: Array) -> tuple[Array, Array]:
    """From p and q, shaped (2, rows, m), find a and b likewise, and the partial correlations."""
    _, rows, m = pq.shape
    if m <= _DIRECT:
        work, partials = np.zeros((rows, 4, m + WIDTH)), np.empty((rows, m))
        work[:, :2, :m], work[:, 2, 0] = pq.swapaxes(0, 1), 1.0
        _direct(work, partials)
        return np.stack([work[:, 2, :m], work[:, 3, m - 1 :: -1]]), partials
    size = 1 << (m - 1).bit_length()
    first, early = _steps(pq[:, :, : size // 2])
    matrix = padded_rfft(first.reshape(2 * rows, -1), size).view(float)

    def times(pair: Array, from_left: bool) -> Array:
        z = padded_rfft(pair.reshape(2 * rows, -1), size)
        _multiply(matrix, from_left, z.view(float))
        return host().spectra.irfft(z, size).reshape(2, rows, size)

    second, late = _steps(times(pq, True)[:, :, size // 2 : m])
    return times(second, False)[:, :, :m], np.hstack([early, late])


def error_filters(covariance: Array) -> tuple[Array, Array]:
    """For rows of n >= 2 lags: 1 and the negated weights of the n - 1 latest values, latest first.

    The second result holds each order's error variance.
    """
    (a, b), partials = _steps(np.stack([covariance[:, 1:], covariance[:, :-1]]))
    filters = np.pad(a, ((0, 0), (0, 1))) + np.pad(b, ((0, 0), (1, 0)))
    return filters, np.hstack([covariance[:, :1], 1 - partials**2]).cumprod(axis=1)
