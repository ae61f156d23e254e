"""Spectra on the CPU."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny
from gpuselfsim.backend.cpu.scratch import dense
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra import cpu_kernels, fft
from gpuselfsim.backend.spectra.covariance import NEAR
from gpuselfsim.backend.spectra.plain import MOMENTS, Spectra, Spectrum, complex_type

_DOUBLE = np.dtype(float)


def _lags(count: int) -> Array:
    """From k = 1 on: log k, 1 / k**2, and for the nearest log(1 + 1 / k) and log(1 - 1 / k)."""
    k, near = np.arange(1.0, count + 1), 1 / np.arange(1.0, NEAR + 1)
    return np.concatenate([np.log(k), k**-2, np.log1p(near), [-1e300], np.log1p(-near[1:])])


class CpuSpectra(Spectra):
    def rfft(self, x: Array, size: int | None = None) -> Array:
        size = size or x.shape[1]
        z = np.empty((len(x), size // 2 + 1), complex_type(x.dtype))
        fft.run(cpu_kernels.rfft, size, x.dtype, dense(x), size, z.view(x.dtype))
        return z

    def irfft(self, z: Array, size: int) -> ArrayOrAny:
        x = np.empty((len(z), size), z.real.dtype)
        if fft.is_paired(size):
            fft.run(cpu_kernels.irfft, size, x.dtype, dense(z).view(x.dtype), x, forward=False)
        else:
            x[...] = super().irfft(z, size)
        return x

    def synthesise(self, spectrum: Spectrum, out: Array) -> None:
        (counter, amplitude, mean), size = spectrum, spectrum.size
        if fft.is_paired(size) and counter.position % 2**32 + size < 2**32:
            fft.run(
                cpu_kernels.synthesise,
                size,
                out.dtype,
                *counter.on_host(),
                amplitude,
                mean,
                out,
                forward=False,
            )
            return

        def plainly(rows: slice) -> None:
            own = counter._replace(reps=counter.reps[rows])
            scales = amplitude[rows] if len(amplitude) > 1 else amplitude
            Spectra.synthesise(self, Spectrum(own, scales, mean), out[rows])

        self.backend.map_rows(plainly, len(out), size)

    def fgn_amplitudes(
        self, hurst: Sequence[float], size: int, std: float, dtype: Any
    ) -> ArrayOrAny:
        if not fft.is_paired(size) or size & (size - 1):
            return super().fgn_amplitudes(hurst, size, std, dtype)
        lags = self.backend.table(_lags, size // 2) if size <= 2**21 else _lags(size // 2)
        out = np.empty((len(hurst), size // 2 + 1))
        fft.run(cpu_kernels.fgn_amplitudes, size, _DOUBLE, np.array(hurst), lags, std, out)
        return out.astype(dtype, copy=False)

    def band_sums(self, values: Array, edges: Array) -> Array:
        return np.add.reduceat(values[:, : edges[-1]], edges[:-1], axis=1)

    def band_moments(self, rows: Rows, edges: Array) -> Array:
        x, (summary, known) = dense(rows.values), rows.summary_to_fill()
        out = np.empty((len(x), (edges.size - 1) * MOMENTS))
        fft.run(cpu_kernels.band_moments, x.shape[1], x.dtype, x, summary, known, edges, out)
        rows.keep(summary)
        return out
