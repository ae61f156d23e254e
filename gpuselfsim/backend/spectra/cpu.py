"""Spectra on the CPU. A kernel takes each row through all its steps while it is in the cache."""

from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import kernel
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import WIDTH, deinterleave, load_some, ramp, splat, total, where
from gpuselfsim.backend.fills.cpu import fill_pairs, fill_shared
from gpuselfsim.backend.fills.plain import Law
from gpuselfsim.backend.rows.cpu import standardise
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra import fft
from gpuselfsim.backend.spectra.fft_kernels import WHOLE, transform
from gpuselfsim.backend.spectra.plain import MOMENTS, Spectra, Spectrum, complex_type
from gpuselfsim.backend.threads import is_shared

_NORMAL = int(Law.NORMAL)


@kernel
def synthesise(
    key: int,
    rows: Array,
    position: int,
    amplitude: Array,
    mean: float,
    z: Array,
    plan: Any,
    out: Array,
) -> None:
    for r in range(rows.size):
        own = r if amplitude.shape[0] > 1 else 0
        scale, count = amplitude[own : own + 1], 2 * amplitude.shape[1]
        fill_pairs(key, rows[r : r + 1], position, _NORMAL, scale, z, 0, count)
        transform(z, out[r : r + 1], plan[0], plan[1], plan[2], -1.0, mean, WHOLE, 0, 1)


@kernel
def spectrum_moments(z: Array, edges: Array, out: Array) -> None:
    """`z` holds complex numbers as pairs of reals."""
    for r in range(z.shape[0]):
        for band in range(edges.size - 1):
            start, stop = edges[band], edges[band + 1]
            centre, scale = (start + stop - 1) / 2, 2 / (stop - start)
            m0 = m1 = m2 = m3 = m4 = m5 = m6 = m7 = splat(0.0)
            for k in range(start, stop, WIDTH):
                i, left = r * z.shape[1] + 2 * k, 2 * (stop - k)
                low = load_some(z, i, left)
                high = load_some(z, i + WIDTH, left - WIDTH) if left > WIDTH else low
                re, im = deinterleave(low, high)
                power = where(ramp(k) < stop, re * re + im * im, 0.0)
                t = ramp(k - centre) * scale
                t2 = t * t
                even = power * t2
                m0, m1, m2, m3 = m0 + power, m1 + power * t, m2 + even, m3 + even * t
                even = even * t2
                m4, m5, m6, m7 = m4 + even, m5 + even * t, m6 + even * t2, m7 + even * t2 * t
            for k, moment in enumerate((m0, m1, m2, m3, m4, m5, m6, m7)):
                out[r, band * MOMENTS + k] = total(moment)


@kernel
def band_moments(
    x: Array, summary: Array, known: bool, edges: Array, y: Array, z: Array, plan: Any, out: Array
) -> None:
    for r in range(x.shape[0]):
        standardise(x[r : r + 1], y, summary[r : r + 1], known)
        transform(y, z, plan[0], plan[1], plan[2], 1.0, 0.0, WHOLE, 0, 1)
        spectrum_moments(z, edges, out[r : r + 1])


class CpuSpectra(Spectra):
    def rfft(self, x: Array) -> Array:
        return fft.rfft(x)

    def irfft(self, z: Array, size: int) -> Array:
        return fft.irfft(z, size)

    def synthesise(self, spectrum: Spectrum, out: Array) -> None:
        (counter, amplitude, mean), size = spectrum, spectrum.size
        if not fft.has_kernel(size):
            z = np.empty((len(out), size + 2), out.dtype)
            fill_shared(counter, Law.NORMAL, amplitude, z)
            x = fft.irfft(z.view(complex_type(z.dtype)), size)
            np.add(x[:, : out.shape[1]], mean, out=out)
        elif is_shared(size):
            z = scratch("spectrum", (len(out), size + 2), out.dtype)
            fill_shared(counter, Law.NORMAL, amplitude, z)
            fft.transform(z, out, size, -1.0, mean)
        else:
            z = scratch("spectrum", (1, size + 2), out.dtype)
            synthesise(*counter.on_host(), amplitude, mean, z, fft.workspace(size, z.dtype), out)

    def band_sums(self, values: Array, edges: Array) -> Array:
        return np.add.reduceat(values[:, : edges[-1]], edges[:-1], axis=1)

    def band_moments(self, rows: Rows, edges: Array) -> Array:
        x, n = rows.values, rows.values.shape[1]
        out = np.empty((len(x), (edges.size - 1) * MOMENTS))
        if fft.has_kernel(n) and not is_shared(n):
            y, z = scratch("series", (1, n), x.dtype), scratch("spectrum", (1, n + 2), x.dtype)
            summary, known = rows.summary_to_fill()
            band_moments(dense(x), summary, known, edges, y, z, fft.workspace(n, x.dtype), out)
            rows.keep(summary)
        else:
            spectrum_moments(dense(fft.rfft(rows.standardised)).view(x.dtype), edges, out)
        return out
