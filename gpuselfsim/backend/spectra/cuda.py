"""Spectra on a GPU: cuFFT between our kernels."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny, Device
from gpuselfsim.backend.cuda.launch import THREADS, CudaJob
from gpuselfsim.backend.cuda.streams import Queues
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.cufft import Plans, check_length, is_usable
from gpuselfsim.backend.spectra.plain import MOMENTS, Spectra, Spectrum, complex_type

_BINS_A_PART = 2**15
"""A longer spectrum has several blocks for each band, so that a few rows still fill the card."""


def _padded(x: Array, size: int) -> Array:
    return np.pad(x, ((0, 0), (0, size - x.shape[1])))


def _both_ways(z: Array, index: Array, filters: Array) -> ArrayOrAny:
    chosen = filters[index]
    return z[:, None, None] * np.stack([chosen, np.conjugate(chosen)], axis=2)


def _difference_of_squares(errors: Array, n: int) -> Array:
    forms: Array = (errors[:, 0, :n] ** 2 - errors[:, 1, -n:] ** 2).sum(axis=1)
    return forms


class CudaSpectra(CudaJob, Spectra):
    def __init__(self, backend: Device, queues: Queues) -> None:
        super().__init__(backend)
        self.plans = Plans(self.xp, queues)

    def check_length(self, size: int) -> None:
        check_length(size)

    def rfft(self, x: Array, size: int | None = None) -> Array:
        if size and size > x.shape[1]:
            x = self.backend.fused(_padded, x, size=size)
        z = self.empty((len(x), x.shape[1] // 2 + 1), dtype=complex_type(x.dtype))
        self.plans.transform(x if is_usable(x) else x.copy(), z)
        return z

    def irfft(self, z: Array, size: int) -> Array:
        x = self.empty((len(z), size), z.dtype.char.lower())
        self.plans.transform(self.xp.ascontiguousarray(z), x)
        return x

    def _coefficients(self, spectrum: Spectrum) -> Array:
        (counter, amplitude, mean), bins = spectrum, spectrum.amplitude.shape[1]
        rows, dtype = counter.rows, amplitude.dtype
        z = self.empty((rows, 2 * bins), dtype=dtype)
        arguments = (counter, rows, spectrum.size, amplitude, rows // len(amplitude), mean, z)
        self.launch("synthesise", dtype, rows * bins, *arguments)
        return z.view(complex_type(dtype))

    def synthesise(self, spectrum: Spectrum, out: Array) -> None:
        if out.shape[1] == spectrum.size and is_usable(out):
            self.plans.transform(self._coefficients(spectrum), out)
        else:
            out[...] = self.series(spectrum, out.shape[1])

    def series(self, spectrum: Spectrum, n: int) -> Array:
        return self.irfft(self._coefficients(spectrum), spectrum.size)[:, :n]

    def ratio_products(self, pairs: Array, count: int, size: int) -> Array:
        out = self.empty((len(pairs), size))
        self.launch("ratio_products", float, out.size, pairs, len(pairs), count, size, out)
        return out

    def circulant(self, covariance: Array, taps: Array | None = None) -> Array:
        reach = 0 if taps is None else taps.shape[1] // 2
        rows, bins = len(covariance), covariance.shape[1] - reach
        ring = self.empty((rows, 2 * bins - 2))
        arguments = (covariance, covariance if taps is None else taps, reach, rows, bins, ring)
        self.launch("circulant", float, rows * bins, *arguments)
        return ring

    def fgn_amplitudes(
        self, hurst: Sequence[float], size: int, std: float, dtype: Any
    ) -> ArrayOrAny:
        rows, ring = len(hurst), self.empty((len(hurst), size))
        # One H goes as a number, which saves an upload.
        hursts = self.backend.upload(hurst, float) if rows > 1 else ring
        arguments = (hurst[0], hursts, rows, size, ring)
        self.launch("fgn_circulant", float, rows * (size // 2 + 1), *arguments)
        return self.circulant_amplitudes(ring, std, dtype)

    def inverse_forms(self, z: Array, filters: Array, index: Array, n: int) -> Array:
        (rows, bins), fused, size = z.shape, self.backend.fused, 2 * (z.shape[1] - 1)
        index = self.xp.broadcast_to(index, (rows, index.shape[1]))

        def forms(columns: slice) -> Array:
            products = fused(_both_ways, z, index[:, columns], filters=filters)
            errors = self.irfft(products.reshape(-1, bins), size).reshape(-1, 2, size)
            return fused(_difference_of_squares, errors, n=n).reshape(rows, -1)

        # A filter needs two products, their transforms and a workspace: 48 bytes for each value.
        return self.backend.map_columns(forms, index.shape[1], rows * size * 3 // 4)

    def band_sums(self, values: Array, edges: Array) -> Array:
        values, out = (
            self.xp.ascontiguousarray(values),
            self.empty((len(values), edges.size - 1)),
        )
        lanes = 1 if values.shape[1] < 16 * out.shape[1] else THREADS
        arguments = (values, *values.shape, edges, out.shape[1], lanes, out)
        self.launch("band_sums", float, out.size * lanes, *arguments)
        return out

    def band_moments(self, rows: Rows, edges: Array) -> Array:
        y = rows.standardised
        z, bands = self.rfft(y), edges.size - 1
        parts = min(-(-z.shape[1] // _BINS_A_PART), 64)
        out = self.empty((len(y) * parts, bands * MOMENTS))
        arguments = (z.view(y.dtype), z.shape[1], edges, bands, parts, out)
        self.launch("band_moments", y.dtype, len(y) * parts * bands * THREADS, *arguments)
        return out.reshape(len(y), parts, -1).sum(axis=1) if parts > 1 else out
