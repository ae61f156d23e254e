"""Kernels for statistics of windows. For R/S and fluctuations, a lane follows one window."""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import exp_and_expm1
from gpuselfsim.backend.cpu.jit import inline, kernel, traced_kernel
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import (
    LONG,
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
from gpuselfsim.backend.cpu.tracing import DOUBLE, Mutable, call, steps, when
from gpuselfsim.backend.windows.plain import ROUNDING, SpacedTaps, Windows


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
            low, high = Mutable(splat(math.inf, lanes)), Mutable(splat(-math.inf, lanes))
            for i, left in pieces(*ends, lanes):
                v = load_part(row, i, left, lanes, -math.inf)
                low.value = where(v > -math.inf, minimum(v, low.value), low.value)
                high.value = maximum(v, high.value)
            least, most = fold(low.value, minimum), fold(high.value, maximum)
            for j in steps(0, count):
                q, sums, slopes = orders[j], Mutable(splat(0.0, lanes)), Mutable(splat(0.0, lanes))
                peak = where(q < 0, least, most)
                for i, left in pieces(*ends, lanes):
                    v = load_part(row, i, left, lanes, -math.inf)
                    terms = where(v > -math.inf, exp_and_expm1((v - peak) * q)[0], 0.0)
                    sums.value += terms
                    slopes.value += terms * maximum(v, least)
                whole, place = total(sums.value), (2 * r * count + j) * bands + band
                out[place] = call("llvm.log.f64", DOUBLE, whole) + q * peak
                out[place + count * bands] = total(slopes.value) / whole


@traced_kernel
def filtered_moments(
    x: Any, shapes: Any, offsets: Any, taps: Any, weights: Any, settings: Any, y: Any, out: Any
) -> None:
    """The rows of `shapes` have each filter's stride, period, LONG % period and number of terms."""
    (rows, n), (count, width), sums, squared = x.shape, offsets.shape, settings[0], settings[1] > 1
    for r in steps(0, rows):
        # The second running sum is made in the same pass, so that their latencies overlap.
        once, twice = Mutable(x[0] * 0.0), Mutable(x[0] * 0.0)
        y[0] = y[1] = 0.0
        for t in steps(0, n):
            once.value += x[r * n + t]
            twice.value += once.value
            y[t + sums] = where(sums > 1, twice.value, once.value)
        for f in steps(0, count):
            stride, period, advance, terms = (shapes[4 * f + k] for k in range(4))
            own, moment, phase = (
                weights.at(f * weights.shape[1]),
                Mutable(splat(0.0, LONG)),
                Mutable(f * 0),
            )
            with when(stride.equals(1)):
                for t, left in pieces(0, terms, LONG):
                    value = Mutable(splat(0.0, LONG))
                    for k in steps(f * width, (f + 1) * width):
                        value.value += load_part(y, t + offsets[k], left, LONG) * taps[k]
                    v = value.value
                    moment.value += where(squared, v * v, maximum(v, -v)) * load(
                        own, phase.value, LONG
                    )
                    phase.value = where(
                        phase.value + advance < period,
                        phase.value + advance,
                        phase.value + advance - period,
                    )
            summed = Mutable(total(moment.value))
            with when(stride > 1):
                for t in steps(0, terms):
                    value = Mutable(x[0] * 0.0)
                    for k in steps(f * width, (f + 1) * width):
                        value.value += y[t * stride + offsets[k]] * taps[k]
                    v = value.value
                    summed.value += where(squared, v * v, maximum(v, -v)) * own[0]
            out[r * count + f] = summed.value


def _filter_tables(filters: tuple[SpacedTaps, ...], length: int) -> tuple[Array, ...]:
    """The weights repeat, so that a vector of them can be loaded from any phase."""
    longest = max(own.period for own in filters) + LONG
    shapes = [
        (f.stride, f.period, LONG % f.period, len(range(0, length - f.offsets[-1], f.stride)))
        for f in filters
    ]
    weights = [np.resize(own.weights(length), longest) for own in filters]
    offsets, taps = zip(*(own[:2] for own in filters), strict=True)
    return (
        np.array(shapes, np.int64),
        np.array(offsets, np.int64),
        np.array(taps, float),
        np.array(weights),
    )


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

    def filtered_moments(
        self, x: Array, filters: tuple[SpacedTaps, ...], q: float, sums: int = 1
    ) -> Array:
        if q not in (1, 2):
            return np.array(Windows.filtered_moments(self, x, filters, q, sums))
        out, length = np.empty((len(x), len(filters))), x.shape[1] + sums
        tables, settings = (
            self.backend.table(_filter_tables, filters, length),
            np.array([sums, int(q)]),
        )
        filtered_moments(dense(x), *tables, settings, scratch("walk", (length + 1,), float), out)
        return out

    def power_width(self, orders: int) -> int:
        return 1

    def power_sums(self, logs: Array, edges: Array, orders: Array) -> Array:
        out = np.empty((len(logs), 2, orders.size, edges.size - 1))
        power_sums(dense(logs), edges, orders, out)
        return out
