"""Kernels for statistics of windows. For R/S and fluctuations, a lane follows one window."""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import exp_and_expm1
from gpuselfsim.backend.cpu.jit import inline, kernel, traced_kernel
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import (
    WIDTH,
    Vector,
    fold,
    gather,
    load,
    load_part,
    maximum,
    minimum,
    pieces,
    ramp,
    splat,
    sqrt,
    store,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.cpu.tracing import DOUBLE, Cell, call, steps
from gpuselfsim.backend.windows.plain import ROUNDING, Windows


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
def detrended_variances(x: Array, basis: Array, start: int, work: Array, out: Array) -> None:
    (rows, n), scale, windows = x.shape, basis.shape[1], out.shape[1]
    for r in range(rows):
        for w in range(0, windows, WIDTH):
            mean = _load_windows(x, r * n + start + w * scale, scale, windows - w, work)
            walk = whole = level = tilt = splat(0.0)
            for t in range(scale):
                walk += load(work, t * WIDTH) - mean
                store(work, t * WIDTH, walk)
                whole += walk * walk
                level += walk * basis[0, t]
                tilt += walk * basis[1, t]
            squares = whole - level * level - tilt * tilt
            for degree in range(2, basis.shape[0]):
                weight = splat(0.0)
                for t in range(scale):
                    weight += load(work, t * WIDTH) * basis[degree, t]
                squares = squares - weight * weight
            variances = where(squares > whole * ROUNDING, squares / scale, 0.0)
            store_some(out, r * windows + w, variances, windows - w)


@traced_kernel
def power_sums(logs: Any, edges: Any, orders: Any, out: Any) -> None:
    (rows, n), count, bands, lanes = logs.shape, orders.shape[0], edges.shape[0] - 1, 2 * WIDTH
    for r in steps(0, rows):
        for band in steps(0, bands):
            row, ends = logs.at(r * n), (edges[band], edges[band + 1])
            low, high = Cell(splat(math.inf, lanes)), Cell(splat(-math.inf, lanes))
            for i, left in pieces(*ends, lanes):
                v = load_part(row, i, left, lanes, -math.inf)
                low.value = where(v > -math.inf, minimum(v, low.value), low.value)
                high.value = maximum(v, high.value)
            least, most = fold(low.value, minimum), fold(high.value, maximum)
            for j in steps(0, count):
                q, sums, slopes = orders[j], Cell(splat(0.0, lanes)), Cell(splat(0.0, lanes))
                peak = where(q < 0, least, most)
                for i, left in pieces(*ends, lanes):
                    v = load_part(row, i, left, lanes, -math.inf)
                    terms = where(v > -math.inf, exp_and_expm1((v - peak) * q)[0], 0.0)
                    sums.value += terms
                    slopes.value += terms * maximum(v, least)
                whole, place = total(sums.value), (2 * r * count + j) * bands + band
                out[place] = call("llvm.log.f64", DOUBLE, whole) + q * peak
                out[place + count * bands] = total(slopes.value) / whole


class CpuWindows(Windows):
    def rescaled_ranges(self, x: Array, scale: int) -> Array:
        out = np.empty(x.shape[0])
        rescaled_ranges(dense(x), scale, scratch("windows", (scale, WIDTH), float), out)
        return out

    def detrended_variances(self, x: Array, basis: Array, start: int = 0) -> Array:
        scale = basis.shape[1]
        out = np.empty((len(x), (x.shape[1] - start) // scale))
        detrended_variances(dense(x), basis, start, scratch("windows", (scale, WIDTH), float), out)
        return out

    def power_width(self, orders: int) -> int:
        return 1

    def power_sums(self, logs: Array, edges: Array, orders: Array) -> Array:
        out = np.empty((len(logs), 2, orders.size, edges.size - 1))
        power_sums(dense(logs), edges, orders, out)
        return out
