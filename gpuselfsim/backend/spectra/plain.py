"""Synthesis and analysis by the Fourier transform."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny, Job
from gpuselfsim.backend.fills.plain import Counter, Law, RandomDevice
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.covariance import unchecked_autocovariance

MOMENTS = 8
"""Moments kept for each band of a periodogram."""
HEAD = 32
"""Factors of `ratio_products` that are multiplied out one by one."""


class Spectrum(NamedTuple):
    """Series that are mean + irfft(amplitude * complex normals), for an even length.

    `amplitude` has one row for all the counter's rows, or one for each of its keys or its rows.
    """

    counter: Counter
    amplitude: Array
    mean: float

    @property
    def size(self) -> int:
        return 2 * (int(self.amplitude.shape[1]) - 1)


@functools.cache
def complex_type(dtype: Any) -> np.dtype[Any]:
    return np.result_type(dtype, np.complex64)


def amplitudes(variances: Array, std: float, dtype: Any) -> ArrayOrAny:
    """Return std * sqrt(variances), of which rounding may have left some below zero.

    This and the next function are NumPy code, for use on the host or within `Device.fused`.
    """
    return (np.sqrt(np.maximum(variances, 0.0)) * std).astype(dtype, copy=False)


def circulant_variances(eigenvalues: Array) -> ArrayOrAny:
    """Return the squared amplitudes of Davies and Harte, from the `rfft` of a circulant."""
    half, k = eigenvalues.shape[1] - 1, np.arange(eigenvalues.shape[1], like=eigenvalues)
    # The two real coefficients get no imaginary part, and so twice the variance.
    return eigenvalues.real * np.where((k == 0) | (k == half), 0.5 / half, 0.25 / half)


def _circulant_amplitudes(eigenvalues: Array, std: float, dtype: Any) -> ArrayOrAny:
    return amplitudes(circulant_variances(eigenvalues), std, dtype)


class Spectra(Job):
    backend: RandomDevice

    def check_length(self, size: int) -> None:
        """Refuse a transform that is too long for this device, before anything is allocated."""

    def rfft(self, x: Array, size: int | None = None) -> Array:
        """The transform of each row, which zeros bring up to `size` if that is given."""
        return self.xp.fft.rfft(x, size).astype(complex_type(x.dtype), copy=False)

    def irfft(self, z: Array, size: int) -> Array:
        """The inverse real FFT without the factor 1 / size. It may overwrite `z`.

        `z` must be real at 0 and at the Nyquist frequency, since cuFFT relies on that.
        """
        return self.xp.fft.irfft(z, size, norm="forward").astype(z.real.dtype, copy=False)

    def synthesise(self, spectrum: Spectrum, out: Array) -> None:
        """Fill `out` with the start of the series."""
        z = self.backend.fills.random(spectrum.counter, spectrum.size + 2, Law.NORMAL, out.dtype)
        z[:, 1 :: spectrum.size] = 0  # the imaginary parts at the two ends
        scales = spectrum.amplitude[:, None]
        z = z.view(complex_type(out.dtype)).reshape(len(scales), -1, scales.shape[2]) * scales
        x = self.irfft(z.reshape(len(out), -1), spectrum.size)
        out[...] = x[:, : out.shape[1]] + spectrum.mean

    def series(self, spectrum: Spectrum, n: int) -> Array:
        """Return the first n values of the series. Its rows may lie apart in memory."""
        out = self.xp.empty((spectrum.counter.rows, n), dtype=spectrum.amplitude.dtype)
        self.synthesise(spectrum, out)
        return out

    def ratio_products(self, pairs: Array, count: int, size: int) -> Array:
        """For each row (a, b), the products of (a + j) / (b + j) over j < k, for each k < count.

        Zeros follow, up to `size`. These are the weights of fractional differences, and the
        correlations of FARIMA(0, d, 0). Both a and b must be above -HEAD / 4.
        """
        xp, a, b = self.xp, pairs[:, :1], pairs[:, 1:]
        out, head = xp.zeros((len(pairs), size)), min(HEAD + 1, count)
        near, far = xp.arange(head - 1.0), xp.arange(head - 1.0, count - 1)
        out[:, 0], out[:, 1:head] = 1.0, xp.cumprod((a + near) / (b + near), axis=1)
        # Logarithms keep the distance of the later ratios from 1.
        logs = xp.log1p((a - b) / (b + far)).cumsum(axis=1)
        out[:, head:count] = out[:, head - 1 : head] * xp.exp(logs)
        return out

    def circulant(self, covariance: Array, taps: Array | None = None) -> Array:
        """Lay rows of lags 0 to size / 2 around a ring of that size.

        With `taps`, each row is first smoothed by its own 2 R + 1 of them, and has R more lags.
        """
        if taps is not None:
            reach = taps.shape[1] // 2
            lags: Array = abs(self.xp.arange(-reach, covariance.shape[1]))
            both, count = covariance[:, lags], covariance.shape[1] - reach
            covariance = sum(  # type: ignore[assignment]
                taps[:, j, None] * both[:, j : j + count] for j in range(2 * reach + 1)
            )
        return self.xp.concatenate([covariance, covariance[:, -2:0:-1]], axis=1)

    def circulant_amplitudes(self, ring: Array, std: float, dtype: Any) -> ArrayOrAny:
        """The amplitudes of the series whose covariances are a `circulant` that is not negative."""
        return self.backend.fused(_circulant_amplitudes, self.rfft(ring), std=std, dtype=dtype)

    def fgn_amplitudes(
        self, hurst: Sequence[float], size: int, std: float, dtype: Any
    ) -> ArrayOrAny:
        """The amplitudes of exact fGn, a row for each H."""
        covariance = unchecked_autocovariance(np.arange(size // 2 + 1.0), np.array(hurst)[:, None])
        return self.circulant_amplitudes(self.circulant(self.xp.asarray(covariance)), std, dtype)

    def inverse_forms(self, z: Array, filters: Array, index: Array, n: int) -> Array:
        """Return x' inv(S) x, up to a factor, for each row x and several Toeplitz matrices S.

        This is the formula of Gohberg and Semencul. `z` is the transform of rows of n values padded
        to twice that or more, and `filters` holds such transforms of prediction error filters.
        `index` chooses among those, with a row for each row of z or a single row for them all.
        """
        size, reversed_z, forms = 2 * (z.shape[1] - 1), z.conj(), []
        for column in index.T:
            chosen = filters[column if column.size > 1 else int(column[0])]  # One needs no copy.
            forward = self.irfft(z * chosen, size)[:, :n]
            backward = self.irfft(reversed_z * chosen, size)[:, 1 : n + 1]
            ahead, behind = (self.xp.einsum("rt,rt->r", v, v) for v in (forward, backward))
            forms.append(ahead - behind)
        return self.xp.stack(forms, axis=1)

    def band_sums(self, values: Array, edges: Array) -> Array:
        """Sums of float64 rows over each band [edges[i], edges[i + 1]), none of them empty."""
        bands = itertools.pairwise(edges.tolist())
        return self.xp.stack([values[:, start:stop].sum(axis=1) for start, stop in bands], axis=1)

    def band_moments(self, rows: Rows, edges: Array) -> Array:
        """Moments of the periodogram of the standardised rows y.

        They are sums of |rfft(y)|**2 * t**k, k < MOMENTS, over each band [edges[i], edges[i + 1]).
        t runs evenly across the band, with -1 and 1 half a step outside its ends.
        """
        power, moments = abs(self.rfft(rows.standardised)).astype("float64") ** 2, []
        for start, stop in itertools.pairwise(edges.tolist()):
            t = np.linspace(-1, 1, 2 * (stop - start) + 1)[1::2]
            powers = self.backend.upload(np.vander(t, MOMENTS, increasing=True))
            moments.append(power[:, start:stop] @ powers)
        return self.xp.concatenate(moments, axis=1)
