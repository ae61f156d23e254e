"""Finishing estimates on the CPU."""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import DOUBLES, log
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.scratch import dense
from gpuselfsim.backend.cpu.simd import WIDTH, load_some, ramp, splat, store_some, total, where
from gpuselfsim.backend.fits.plain import (
    STENCIL,
    Fits,
    Line,
    Problem,
    Verdicts,
    empty_verdicts,
    stencil_matrix,
)

_CONSTANT, _NOT_FINITE = int(Problem.CONSTANT), int(Problem.NOT_FINITE)
_NO_ESTIMATE, _MEAN_NOT_POSITIVE = int(Problem.NO_ESTIMATE), int(Problem.MEAN_NOT_POSITIVE)
_AT_EDGE, _OUTSIDE, _WANDERS = int(Problem.AT_EDGE), int(Problem.OUTSIDE), int(Problem.WANDERS)
_TO_LOG2 = 1 / math.log(2)


@kernel
def matmul(a: Array, b: Array, add: bool, out: Array) -> None:
    """Eight rows by one vector at a time. Past the end, the last row is computed again.

    BLAS would start threads of its own inside our pool, and round a row differently according to
    the rows beside it.
    """
    last, width = a.shape[0] - 1, b.shape[1]
    for r0 in range(0, last + 1, 8):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
        r4, r5, r6, r7 = min(r0 + 4, last), min(r0 + 5, last), min(r0 + 6, last), min(r0 + 7, last)
        for j in range(0, width, WIDTH):
            c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = splat(0.0)
            for k in range(b.shape[0]):
                v = load_some(b, k * width + j, width - j)
                c0, c1, c2 = c0 + v * a[r0, k], c1 + v * a[r1, k], c2 + v * a[r2, k]
                c3, c4, c5 = c3 + v * a[r3, k], c4 + v * a[r4, k], c5 + v * a[r5, k]
                c6, c7 = c6 + v * a[r6, k], c7 + v * a[r7, k]
            for i, sums in enumerate((c0, c1, c2, c3, c4, c5, c6, c7)):
                if r0 + i <= last:
                    place = (r0 + i) * width + j
                    value = sums + load_some(out, place, width - j) if add else sums
                    store_some(out, place, value, width - j)


@inline
def _judge(
    summary: Array, r: int, hurst: float, stderr: float, problem: int, smoothest: float, out: Any
) -> None:
    spread = summary[r, 1]
    if not (spread > 0 and math.isfinite(hurst)):
        hurst = stderr = math.nan
        problem = _NO_ESTIMATE if spread > 0 else _CONSTANT if spread == 0 else _NOT_FINITE
    elif problem == 0 and summary[r, 2] < smoothest:
        problem = _WANDERS
    out[0][r], out[1][r], out[2][r], out[3][r] = hurst, stderr, problem == 0, problem


@inline
def _local_polynomial(values: Array, first: int, stencil: Array, out: Array) -> None:
    for power in range(STENCIL):
        out[power] = 0.0
        for i in range(STENCIL):
            out[power] += stencil[power, i] * values[first + i]


@inline
def _value(terms: Array, t: float) -> float:
    value = 0.0
    for power in range(STENCIL - 1, -1, -1):
        value = value * t + terms[power]
    return value


@kernel
def minimum(
    summary: Array,
    values: Array,
    curves: Array,
    smoothest: float,
    stencil: Array,
    work: Array,
    out: Any,
) -> None:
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
        _local_polynomial(curves[0], first, stencil, work)
        hurst = _value(work, t)
        _local_polynomial(curves[1], first, stencil, work)
        problem = 0 if 0 < centre + t < size - 1 else _AT_EDGE
        _judge(summary, r, hurst, _value(work, t), problem, smoothest, out)


@inline
def _interpolate(knots: Array, x: float) -> tuple[float, float]:
    low, high = 0, knots.shape[1] - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if knots[0, middle] <= x else (low, middle)
    share = min(max((x - knots[0, low]) / (knots[0, high] - knots[0, low]), 0.0), 1.0)
    shift = knots[1, low] + share * (knots[1, high] - knots[1, low])
    return shift, knots[2, low] + share * (knots[2, high] - knots[2, low])


@kernel
def line(
    summary: Array, statistic: Array, rule: Any, smoothest: float, y: Array, lines: Array, out: Any
) -> None:
    design, knots, factor, gain, power, per_mean = rule
    count = statistic.shape[1]
    for r in range(statistic.shape[0]):
        mean, spread = summary[r, 0], summary[r, 1]
        level = power * math.log2(spread) if spread > 0 else math.nan
        if per_mean and mean != 0:
            level -= math.log2(abs(mean))
        slopes = intercepts = splat(0.0)
        for k in range(0, count, WIDTH):
            left = count - k
            values = load_some(statistic, r * count + k, left)
            logs = where(values >= 0.0, splat(-math.inf), math.nan)
            logs = where(values > 2.3e-308, log(values, DOUBLES) * _TO_LOG2, logs)
            points = logs * gain + load_some(design, k, left) + level
            store_some(y, r * count + k, points, left)
            used = (load_some(design, count + k, left) > 0.0) & (ramp(k) < count)
            points = where(used, points, 0.0)
            slopes += points * load_some(design, 2 * count + k, left)
            intercepts += points * load_some(design, 3 * count + k, left)
        lines[0, r], lines[1, r] = total(slopes), total(intercepts)
        shift, stderr = _interpolate(knots, lines[0, r])
        hurst = factor * lines[0, r] + shift
        outside = abs(hurst - 0.5) > 0.5 + (0.1 if math.isnan(stderr) else 2 * stderr)
        problem = _MEAN_NOT_POSITIVE if per_mean and mean <= 0 else _OUTSIDE * outside
        _judge(summary, r, hurst, stderr, problem, smoothest, out)


class CpuFits(Fits):
    def matmul(self, a: Array, b: Array, add_to: Array | None = None) -> Array:
        out = np.empty((a.shape[0], b.shape[1])) if add_to is None else add_to
        matmul(dense(a), dense(b), add_to is not None, out)
        return out

    def minimum(self, summary: Array, values: Array, curves: Array, smoothest: float) -> Verdicts:
        out, stencil = empty_verdicts(self, len(values)), self.backend.table(stencil_matrix)
        minimum(summary, dense(values), curves, smoothest, stencil, np.empty(STENCIL), tuple(out))
        return out

    def line(
        self, summary: Array, statistic: Array, rule: Line, smoothest: float
    ) -> tuple[Verdicts, Array, Array, Array]:
        out = empty_verdicts(self, len(statistic))
        y, lines = np.empty(statistic.shape), np.empty((2, len(statistic)))
        line(summary, dense(statistic), tuple(rule), smoothest, y, lines, tuple(out))
        return out, y, lines[0], lines[1]
