"""Summarising and standardising rows on the CPU."""

import math

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.scratch import aligned, dense
from gpuselfsim.backend.cpu.simd import (
    LONG,
    WIDTH,
    Vector,
    lane,
    largest,
    load_long,
    load_some,
    long_ramp,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.rows.plain import JUST_OVER_ONE, Preparation


@kernel
def standardise(x: Array, out: Array, summary: Array, known: bool) -> None:
    """Fill in the summary too, unless it is `known`."""
    rows, n = x.shape
    for r in range(rows):
        base = r * n
        if known and summary[r, 1] > 0:
            mean, scale = summary[r, 0], 1 / summary[r, 1]
            for i in range(0, n, LONG):
                store_some(out, base + i, (load_long(x, base + i, n - i) - mean) * scale, n - i)
            continue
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


@inline
def _ordered(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return where(a < b, a, b), where(a < b, b, a)


@kernel
def remap(x: Array, knots: Array, slopes: Array, out: Array) -> None:
    rows, n = x.shape
    for r in range(rows):
        for i in range(0, n, LONG):
            values, sums = load_long(x, r * n + i, n - i), long_ramp(0.0) * 0.0
            for k in range(slopes.shape[1]):
                low, high = knots[r, k], knots[r, k + 1]
                above = where(values < low, low, values)
                sums += (where(above > high, high, above) - low) * slopes[r, k]
            store_some(out, r * n + i, sums, n - i)


@kernel
def medians(x: Array, out: Array) -> None:
    rows, n = x.shape
    for r in range(rows):
        for i in range(0, n - 4, WIDTH):
            start, left = r * n + i, n - 4 - i
            a, b = _ordered(load_some(x, start, left), load_some(x, start + 1, left))
            c, d = _ordered(load_some(x, start + 3, left), load_some(x, start + 4, left))
            low, high = _ordered(_ordered(a, c)[1], _ordered(b, d)[0])
            middle = _ordered(_ordered(load_some(x, start + 2, left), low)[1], high)[0]
            store_some(out, start + 2, middle, left)
        out[r, 0] = out[r, 1] = out[r, 2]
        out[r, n - 1] = out[r, n - 2] = out[r, n - 3]


@kernel
def add_steps(x: Array, places: Array, jumps: Array) -> None:
    for r in range(len(x)):
        level = 0.0
        for k in range(places.shape[1]):
            stop = places[r, k + 1] if k + 1 < places.shape[1] else x.shape[1]
            span = x[r, places[r, k] : stop]
            level += jumps[r, k] * (span.size > 0)
            for i in range(span.size):
                span[i] += level


@kernel
def add_waves(x: Array, weights: Array, waves: Array) -> None:
    for r in range(len(x)):
        a, b = weights[r, 0], weights[r, 1]
        for i in range(x.shape[1]):
            x[r, i] += a * waves[0, i] + b * waves[1, i]


@kernel
def add_tangents(x: Array, sines: Array, scale: float) -> None:
    for r in range(len(x)):
        for i in range(x.shape[1]):
            x[r, i] += scale * sines[r, i] / math.sqrt(JUST_OVER_ONE - sines[r, i] * sines[r, i])


class CpuPreparation(Preparation):
    def add_steps(self, x: Array, places: Array, jumps: Array) -> None:
        add_steps(x, places, jumps)

    def add_waves(self, x: Array, weights: Array, waves: Array) -> None:
        add_waves(x, weights, waves)

    def add_tangents(self, x: Array, sines: Array, scale: float) -> None:
        add_tangents(x, sines, scale)

    def remap(self, x: Array, knots: Array, slopes: Array) -> Array:
        out = np.empty(x.shape)
        remap(dense(x), dense(knots), dense(slopes), out)
        return out

    def medians(self, x: Array) -> Array:
        out = np.empty(x.shape)
        medians(dense(x), out)
        return out

    def standardise(self, x: Array, summary: Array | None = None) -> tuple[Array, Array]:
        out, filled = (
            aligned(x.shape, x.dtype),
            np.empty((len(x), 3)) if summary is None else summary,
        )
        standardise(dense(x), out, filled, summary is not None)
        return out, filled
