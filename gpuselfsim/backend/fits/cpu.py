"""Finishing estimates on the CPU."""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import exp_and_expm1, horner, log
from gpuselfsim.backend.cpu.jit import traced_kernel
from gpuselfsim.backend.cpu.scratch import dense
from gpuselfsim.backend.cpu.simd import (
    LONG,
    WIDTH,
    clip,
    fold,
    is_finite,
    load,
    load_part,
    load_some,
    maximum,
    minimum,
    pieces,
    ramp,
    splat,
    store,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.cpu.tracing import DOUBLE, INT, Mutable, call, convert, stack, steps, when
from gpuselfsim.backend.fits.plain import (
    STENCIL,
    Fits,
    FittedLine,
    Judgements,
    Line,
    Problem,
    empty_judgements,
    stencil_matrix,
)
from gpuselfsim.backend.rows.plain import MEAN, RANGE, ROUGHNESS
from gpuselfsim.backend.spectra.plain import MOMENTS

_TILE = 8 if WIDTH == 8 else 6
"""Rows of a product whose sums, two vectors each, are kept in registers."""
_ROWS, _DEPTH = 96, 256
"""A panel of _DEPTH rows of b stays in the first cache while it serves _ROWS rows of a."""


def _tile_products(sources: list[Any], panel: Any, depth: Any) -> Any:
    """The products of some rows with a panel, one after another in a small array."""
    lanes = 2 * WIDTH
    sums, tile = [Mutable(splat(0.0, lanes)) for _ in sources], stack(DOUBLE, len(sources) * lanes)
    for k in steps(0, depth):
        v = load(panel, k * lanes, lanes)
        for cell, source in zip(sums, sources, strict=True):
            cell.value += v * source[k]
    for i, cell in enumerate(sums):
        store(tile, i * lanes, cell.value)
    return tile


@traced_kernel
def matmul(a: Any, b: Any, add: Any, is_upper: Any, out: Any) -> None:
    """Past the end, the last row is computed again.

    BLAS would start threads of its own inside our pool, and round a row differently according to
    the rows beside it.
    """
    (rows, inner), width, lanes = a.shape, b.shape[1], 2 * WIDTH
    panel = stack(DOUBLE, _DEPTH * lanes)
    for top in steps(0, rows, _ROWS):
        for j, count in pieces(0, width, lanes):
            stop = where(is_upper, minimum((j + lanes) * inner // width + 1, inner), inner)
            for start in steps(0, stop, _DEPTH):
                depth, adds = minimum(stop - start, _DEPTH), where(add, 1, start) > 0
                for k in steps(0, depth):
                    store(panel, k * lanes, load_part(b, (start + k) * width + j, count, lanes))
                for first in steps(top, minimum(top + _ROWS, rows), _TILE):
                    own = (minimum(first + i, rows - 1) * inner + start for i in range(_TILE))
                    tile = _tile_products(list(map(a.at, own)), panel, depth)
                    for i in steps(0, minimum(rows - first, _TILE)):
                        row, sums = (
                            out.at((first + i) * width),
                            Mutable(load(tile, i * lanes, lanes)),
                        )
                        with when(adds):
                            sums.value += load_part(row, j, count, lanes)
                        store_some(row, j, sums.value, width - j)


def _judge(
    summary: Any, r: Any, hurst: Any, stderr: Any, problem: Any, smoothest: Any, out: Any
) -> None:
    spread, wanders = summary[3 * r + RANGE], summary[3 * r + ROUGHNESS] < smoothest
    usable = (spread > 0) & is_finite(hurst)
    lack = where(spread.equals(0), Problem.CONSTANT, Problem.NOT_FINITE)
    problem = where(problem.equals(0) & wanders, Problem.WANDERS, problem)
    problem = where(usable, problem, where(spread > 0, Problem.NO_ESTIMATE, lack))
    out[0][r], out[1][r] = where(usable, hurst, math.nan), where(usable, stderr, math.nan)
    out[2][r], out[3][r] = problem.equals(0), problem


def _local_polynomial(values: Any, stencil: Any) -> list[Any]:
    terms = [Mutable(convert(0, DOUBLE)) for _ in range(STENCIL)]
    for i in steps(0, STENCIL):
        for power, term in enumerate(terms):
            term.value += stencil[power * STENCIL + i] * values[i]
    return [term.value for term in terms]


def _place_of_least(values: Any, size: Any) -> Any:
    least, places = Mutable(splat(values[0])), Mutable(splat(0))
    for i in steps(0, size, WIDTH):
        v = load_some(values, i, size - i)
        places.value = where(v < least.value, ramp(i), places.value)
        least.value = minimum(v, least.value)
    return fold(where(least.value > fold(least.value, minimum), size, places.value), minimum)


@traced_kernel
def refine(summary: Any, values: Any, curves: Any, smoothest: Any, stencil: Any, out: Any) -> None:
    rows, size = values.shape
    for r in steps(0, rows):
        best = _place_of_least(values.at(r * size), size)
        first = clip(best - STENCIL // 2, 0, size - STENCIL)
        centre, terms = (
            first + STENCIL // 2,
            _local_polynomial(values.at(r * size + first), stencil),
        )
        slopes = [term * power for power, term in enumerate(terms)][1:]
        bends = [term * power for power, term in enumerate(slopes)][1:]
        low, high = maximum(best - 1, 0) - centre, minimum(best + 1, size - 1) - centre
        t = Mutable(convert(best - centre, DOUBLE))
        for _ in steps(0, 6):
            bend = horner(t.value, bends)
            moved = clip(t.value - horner(t.value, slopes) / bend, low, high)
            t.value = where(bend > 0, moved, t.value)
        hurst, stderr = (
            horner(t.value, _local_polynomial(curves.at(first + k), stencil)) for k in (0, size)
        )
        inside = (t.value + centre > 0) & (t.value + centre < size - 1)
        _judge(summary, r, hurst, stderr, where(inside, 0, Problem.AT_EDGE), smoothest, out)


def _interpolate(knots: Any, x: Any) -> list[Any]:
    size, low = knots.shape[1], Mutable(convert(0, INT))
    left = Mutable(size - 1)
    for _ in steps(1, size - 1, lambda reach: reach * 2):
        half = left.value >> 1
        low.value = where(knots[low.value + half] <= x, low.value + half, low.value)
        left.value -= half
    (x0, x1), *ends = ([knots[low.value + row * size + i] for i in (0, 1)] for row in range(3))
    return [a + clip((x - x0) / (x1 - x0), 0.0, 1.0) * (b - a) for a, b in ends]


@traced_kernel
def line(
    summary: Any, statistic: Any, rule: Any, smoothest: Any, y: Any, lines: Any, out: Any
) -> None:
    (design, knots, factor, gain, power, per_mean), (rows, count) = rule, statistic.shape
    for r in steps(0, rows):
        mean, spread = summary[3 * r + MEAN], summary[3 * r + RANGE]
        level = Mutable(where(spread > 0, power * call("llvm.log2.f64", DOUBLE, spread), math.nan))
        with when(per_mean & ~mean.equals(0)):
            level.value -= call("llvm.log2.f64", DOUBLE, maximum(mean, -mean))
        sums = Mutable(splat(0.0)), Mutable(splat(0.0))
        for k in steps(0, count, WIDTH):
            values = load_part(statistic, r * count + k, count - k, WIDTH, 1.0)
            offset, used, *weights = (
                load_part(design, i * count + k, count - k, WIDTH) for i in range(4)
            )
            logs = where(values >= 0.0, -math.inf, math.nan)
            logs = where(values > 2.3e-308, log(values, factor=1 / math.log(2)), logs)
            points = logs * gain + offset + level.value
            store_some(y, r * count + k, points, count - k)
            for cell, weight in zip(sums, weights, strict=True):
                cell.value += where(used > 0.0, points, 0.0) * weight
        lines[r], lines[rows + r] = (total(cell.value) for cell in sums)
        shift, stderr = _interpolate(knots, lines[r])
        hurst = factor * lines[r] + shift
        outside = maximum(-hurst, hurst - 1.0) > where(stderr >= 0, stderr * 2.0, 0.1)
        problem = where(outside, Problem.OUTSIDE, 0)
        problem = where(per_mean & (mean <= 0), Problem.MEAN_NOT_POSITIVE, problem)
        _judge(summary, r, hurst, stderr, problem, smoothest, out)


@traced_kernel
def _tabulate(hurst: Any, series: Any, nodes: Any, maps: Any, weights: Any, means: Any) -> None:
    size, count, band = hurst.shape[0], nodes.shape[1], stack(DOUBLE, MOMENTS * LONG)
    for h in steps(0, size, LONG):
        exponent = load(hurst, h, LONG) * -2.0 - 1.0
        sums = [Mutable(splat(0.0, LONG)) for _ in range(5)]
        for j in steps(0, count):
            base, factor, x, share = (nodes[i * count + j] for i in range(4))
            aliases, slope = Mutable(splat(0.0, LONG)), Mutable(splat(0.0, LONG))
            for term in steps(0, series.shape[0] * 2 * size, 2 * size):
                aliases.value = aliases.value * x + load(series, term + h, LONG)
                slope.value = slope.value * x + load(series, term + size + h, LONG)
            law = exp_and_expm1(exponent * base)[0]
            inverse = 1.0 / ((law + aliases.value) * factor)
            score = (slope.value - law * (base * 2.0)) * factor * inverse
            terms = -log(inverse), score, score * score, inverse, score * inverse
            for cell, term in zip(sums, terms, strict=True):
                cell.value += term * share
            store(weights, j * size + h, inverse)
        scale = exp_and_expm1(sums[0].value)[0]
        for i, cell in enumerate(sums[1:]):
            store(means, i * size + h, cell.value)
        for first in steps(0, count, MOMENTS):
            for j in steps(0, MOMENTS):
                store(band, j * LONG, load(weights, (first + j) * size + h, LONG) * scale)
            for k in steps(first, first + MOMENTS):
                parts = (load(band, j * LONG, LONG) * maps[k * MOMENTS + j] for j in range(MOMENTS))
                store(weights, k * size + h, sum(parts))


class CpuFits(Fits):
    def tabulate(
        self, hurst: Array, series: Array, nodes: Array, maps: Array
    ) -> tuple[Array, Array, Array]:
        weights, means = np.empty((nodes.shape[1], hurst.size)), np.empty((4, hurst.size))
        _tabulate(hurst, series, nodes, maps, weights, means)
        score, square, inverse, product = means
        return weights, square - score * score, product - score * inverse

    def matmul(
        self, a: Array, b: Array, add_to: Array | None = None, is_upper: bool = False
    ) -> Array:
        out = np.empty((a.shape[0], b.shape[1])) if add_to is None else add_to
        matmul(dense(a), dense(b), add_to is not None, is_upper, out)
        return out

    def minimum(self, summary: Array, values: Array, curves: Array, smoothest: float) -> Judgements:
        out, stencil = empty_judgements(self, len(values)), self.backend.table(stencil_matrix)
        refine(summary, dense(values), curves, smoothest, stencil, tuple(out))
        return out

    def line(self, summary: Array, statistic: Array, rule: Line, smoothest: float) -> FittedLine:
        out = empty_judgements(self, len(statistic))
        y, lines = np.empty(statistic.shape), np.empty((2, len(statistic)))
        line(summary, dense(statistic), tuple(rule), smoothest, y, lines, tuple(out))
        return FittedLine(out, y, *lines)
