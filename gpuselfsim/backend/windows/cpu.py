"""Kernels for R/S and detrended fluctuations. A lane follows one window."""

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import (
    WIDTH,
    Vector,
    gather,
    load,
    ramp,
    splat,
    sqrt,
    store,
    total,
    where,
)
from gpuselfsim.backend.windows.plain import Windows


@inline
def _load_windows(x: Array, start: int, scale: int, count: int, work: Array) -> Vector:
    """Copy `count` windows side by side, less their first values, and return their means."""
    first, sums = gather(x, start, scale, count), splat(0.0)
    for t in range(scale):
        values = gather(x, start + t, scale, count) - first
        store(work, t * WIDTH, values)
        sums += values
    return sums / scale


@kernel
def rescaled_ranges(x: Array, scale: int, work: Array, out: Array) -> None:
    rows, n = x.shape
    windows = n // scale
    for r in range(rows):
        ratios, used = splat(0.0), splat(0.0)
        for w in range(0, windows, WIDTH):
            mean = _load_windows(x, r * n + w * scale, scale, windows - w, work)
            walk = low = high = squares = splat(0.0)
            for t in range(scale):
                deviation = load(work, t * WIDTH) - mean
                walk += deviation
                squares += deviation * deviation
                low, high = where(walk < low, walk, low), where(walk > high, walk, high)
            counted = (ramp(w) < windows) & (squares > 0.0)
            ratios += where(counted, (high - low) / sqrt(squares / scale), 0.0)
            used = where(counted, used + 1.0, used)
        out[r] = total(ratios) / total(used)


@kernel
def detrended_variances(x: Array, basis: Array, work: Array, out: Array) -> None:
    rows, n = x.shape
    scale = basis.shape[1]
    windows = n // scale
    for r in range(rows):
        residuals = splat(0.0)
        for w in range(0, windows, WIDTH):
            mean = _load_windows(x, r * n + w * scale, scale, windows - w, work)
            walk = squares = level = tilt = splat(0.0)
            for t in range(scale):
                walk += load(work, t * WIDTH) - mean
                store(work, t * WIDTH, walk)
                squares += walk * walk
                level += walk * basis[0, t]
                tilt += walk * basis[1, t]
            squares = squares - level * level - tilt * tilt
            for degree in range(2, basis.shape[0]):
                weight = splat(0.0)
                for t in range(scale):
                    weight += load(work, t * WIDTH) * basis[degree, t]
                squares = squares - weight * weight
            residuals += where(ramp(w) < windows, squares, 0.0)
        out[r] = total(residuals) / (windows * scale)


class CpuWindows(Windows):
    def rescaled_ranges(self, x: Array, scale: int) -> Array:
        out = np.empty(x.shape[0])
        rescaled_ranges(dense(x), scale, scratch("windows", (scale, WIDTH), float), out)
        return out

    def detrended_variances(self, x: Array, basis: Array) -> Array:
        out, work = np.empty(x.shape[0]), scratch("windows", (basis.shape[1], WIDTH), float)
        detrended_variances(dense(x), basis, work, out)
        return out
