"""Kernels that reduce a row to a few numbers."""

import math

from gpuselfsim.backend.base import MOMENTS, STENCIL, Array
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.simd import (
    LONG,
    WIDTH,
    deinterleave,
    lane,
    largest,
    load_long,
    load_some,
    long_ramp,
    ramp,
    splat,
    store_some,
    total,
    where,
)


@kernel
def standardise(x: Array, out: Array, summary: Array) -> None:
    rows, n = x.shape
    for r in range(rows):
        base = r * n
        low = high = firsts = load_long(x, base, 1)
        sums = zeros = long_ramp(0.0) * 0.0
        for i in range(0, n, LONG):
            values = load_long(x, base + i, n - i)
            low, high = where(values < low, values, low), where(values > high, values, high)
            sums += (
                values - firsts if i + LONG <= n else where(long_ramp(i) < n, values - firsts, 0.0)
            )
        mean, spread = lane(firsts, 0) + total(sums) / n, largest(high) + largest(low * -1.0)
        if not math.isfinite(mean + spread):
            spread = math.nan
        summary[r, 0], summary[r, 1], summary[r, 2] = mean, spread, math.nan
        if not spread > 0:
            for i in range(n):
                out[r, i] = 0.0
            continue
        scale, squares, steps = 1 / spread, zeros, zeros
        for i in range(0, n, LONG):
            values = load_long(x, base + i, n - i)
            centred = (values - mean) * scale
            store_some(out, base + i, centred, n - i)
            if i + LONG > n:
                centred = where(long_ramp(i) < n, centred, 0.0)
            squares += centred * centred
            if i + 1 < n:
                step = (load_long(x, base + i + 1, n - i - 1) - values) * scale
                steps += step * step
        summary[r, 2] = total(steps) / total(squares)


@kernel
def band_moments(z: Array, edges: Array, out: Array) -> None:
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


@inline
def _local_polynomial(values: Array, first: int, stencil: Array, out: Array) -> None:
    for power in range(STENCIL):
        out[power] = 0.0
        for i in range(STENCIL):
            out[power] += stencil[power, i] * values[first + i]


@kernel
def grid_minimum(values: Array, curves: Array, stencil: Array, work: Array, out: Array) -> None:
    size = values.shape[1]
    for r in range(values.shape[0]):
        best = 0
        for i in range(size):
            if values[r, i] < values[r, best]:
                best = i
        first = min(max(best - STENCIL // 2, 0), size - STENCIL)
        centre = first + STENCIL // 2
        _local_polynomial(values[r], first, stencil, work)
        low, high = max(best - 1, 0) - centre, min(best + 1, size - 1) - centre
        t = float(best - centre)
        for _ in range(6):
            slope = curvature = 0.0
            for power in range(STENCIL - 1, 0, -1):
                curvature = curvature * t + slope
                slope = slope * t + power * work[power]
            if curvature > 0:
                t = min(max(t - slope / curvature, low), high)
        out[r, 0] = centre + t
        for curve in range(curves.shape[0]):
            _local_polynomial(curves[curve], first, stencil, work)
            value = 0.0
            for power in range(STENCIL - 1, -1, -1):
                value = value * t + work[power]
            out[r, curve + 1] = value
