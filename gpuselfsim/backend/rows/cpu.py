"""Summarising and standardising rows on the CPU."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import kernel, traced_kernel
from gpuselfsim.backend.cpu.scratch import aligned, dense
from gpuselfsim.backend.cpu.simd import (
    LONG,
    Vector,
    fold,
    is_finite,
    load_long,
    load_part,
    long_ramp,
    maximum,
    minimum,
    pieces,
    prefetch,
    ramp,
    splat,
    store,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.cpu.tracing import DOUBLE, Mutable, convert, steps, when
from gpuselfsim.backend.rows.plain import JUST_OVER_ONE, Preparation


def standardised_tiles(
    x: Any, n: Any, tile: Any, place: Callable[[], Any], summary: Any, known: Any
) -> Iterator[tuple[Any, Any]]:
    """Loop over the ends of tiles of a row, each written to `place()`.

    This fills in the summary too, unless it is `known`.
    """

    def values(i: Any, count: Any, filler: Any, lanes: int = LONG) -> Vector:
        return convert(load_part(x, i, count, lanes, filler), DOUBLE)

    with when(~known):
        firsts = splat(convert(x[0], DOUBLE), LONG)
        low, high, sums = Mutable(firsts), Mutable(firsts), Mutable(splat(0.0, LONG))
        for i, count in pieces(0, n, LONG):
            v = values(i, count, x[0])
            low.value, high.value = minimum(v, low.value), maximum(v, high.value)
            sums.value += v - firsts
        mean = total(sums.value) / n + x[0]
        spread = fold(high.value, maximum) - fold(low.value, minimum)
        summary[0], summary[1] = mean, where(is_finite(mean + spread), spread, math.nan)
    mean, usable, last, scale = summary[0], summary[1] > 0, x[n - 1], 1.0 / summary[1]
    end, ahead = (last - mean) * scale, where(n <= 2**15, n, 2**10)  # A short row fetches the next.
    lanes = LONG // 2  # Two sums of long vectors would not fit in AVX2's registers.
    squares, rises = Mutable(splat(0.0, lanes)), Mutable(splat(0.0, lanes))
    for start in steps(0, n, tile):
        stop, out = minimum(start + tile, n), place().at(-start)
        with when(~usable, likely=False):
            for i in steps(start, stop):
                out[i] = 0.0
        with when(usable):
            for i, count in pieces(start, minimum(stop, n - 1), lanes):
                v = values(i, count, last, lanes)
                centred, rise = (v - mean) * scale, (values(i + 1, count, last, lanes) - v) * scale
                if count is None:
                    store(out, i, centred)
                    prefetch(x, ahead + i, lanes)
                else:
                    store_some(out, i, centred, count)
                    centred = where(ramp(0, lanes) < count, centred, 0.0)
                squares.value += centred * centred
                rises.value += rise * rise
            with when(stop.equals(n)):
                out[n - 1] = end
        yield start, stop
    summary[2] = where(usable, total(rises.value) / (total(squares.value) + end * end), math.nan)


def standardise_row(x: Any, n: Any, out: Any, summary: Any, known: Any) -> None:
    for _ in standardised_tiles(x, n, n, lambda: out, summary, known):
        pass


@traced_kernel
def standardise(x: Any, out: Any, summary: Any, known: Any) -> None:
    rows, n = x.shape
    for r in steps(0, rows):
        standardise_row(x.at(r * n), n, out.at(r * n), summary.at(3 * r), known)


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

    def standardise(self, x: Array, summary: Array | None = None) -> tuple[Array, Array]:
        out, filled = (
            aligned(x.shape, x.dtype),
            np.empty((len(x), 3)) if summary is None else summary,
        )
        standardise(dense(x), out, filled, summary is not None)
        return out, filled
