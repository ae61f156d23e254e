"""Fisher scoring on the CPU, with a band in each lane."""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.bridge import traced
from gpuselfsim.backend.cpu.elementary import exp_and_expm1, log
from gpuselfsim.backend.cpu.jit import kernel
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import (
    LONG,
    load,
    load_long,
    long_ramp,
    splat,
    store,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.cpu.tracing import Mutable, steps
from gpuselfsim.backend.scoring.plain import (
    EXACTLY,
    LEAST_DENOMINATOR,
    LONGEST_LOG_STEP,
    LONGEST_STEP,
    MOST_FREE,
    PARAMETERS,
    STEPS,
    WARM_STEPS,
    Family,
    Fitted,
    Layout,
    Scoring,
    Term,
    empty_fitted,
)

_NOISE, _PEAK, _SHIFTS, _CURVES = map(int, (Term.NOISE, Term.PEAK, Term.SHIFTS, Term.CURVES))
_ROWS, _IN_LOGS = int(Layout.BASIS_ROWS), int(Layout.IN_LOGS)
_RESIDUALS, _COUNTS = PARAMETERS, PARAMETERS + 1
"""Rows of the work array, after those of the scores."""


@kernel
def _evaluate(
    family: Any, index: int, theta: Array, row: Any, warm: bool, work: Array, out: Array
) -> float:
    """Fill `work` with scores, residuals and counts, and `out` with the spectrum."""
    (layout, _, knots, shapes, basis), (power, counts), own = family, row, family[0][index]
    size, stride, piece, bands, curves = power.size, work.shape[1], own[0], own[2], own[3]
    while piece + 1 < own[1] and knots[piece + 1] <= theta[0]:
        piece += 1
    t, r1, r2, ma = theta[0] - knots[piece], theta[5], theta[6], theta[7]
    noise, peak, shifts, in_logs = theta[_NOISE], theta[_PEAK], theta[_SHIFTS], own[_IN_LOGS] > 0
    if in_logs:
        noise, peak = math.exp(theta[1] + noise), math.exp(theta[1] + peak)
        shifts = math.exp(theta[1] + shifts)
    zeros = long_ramp(0.0) * 0.0
    a, misfit, rows = r1 * (1 - r2), zeros, layout[index, _ROWS:]
    for k in range(0, bands, LONG):
        left, i = bands - k, 4 * size * piece + k
        c1, c2 = load_long(shapes, i + size, left), load_long(shapes, i + 2 * size, left)
        c3 = load_long(shapes, i + 3 * size, left)
        logs = load_long(shapes, i, left) + theta[1] + (c1 + (c2 + c3 * t) * t) * t
        once, twice = load_long(basis, size + k, left), load_long(basis, 2 * size + k, left)
        poles = once * (-2 * a * (1 - r2)) - twice * (2 * r2) + (1 + a * a + r2 * r2)
        poles = 1.0 / where(poles > LEAST_DENOMINATOR, poles, LEAST_DENOMINATOR)
        plain = exp_and_expm1(where(logs > 600.0, 600.0, logs))[0] * poles
        signal = plain * (once * (2 * ma) + (1 + ma * ma))
        floor = load_long(basis, rows[_NOISE] * size + k, left)
        bump = load_long(basis, rows[_PEAK] * size + k, left)
        drift = load_long(basis, rows[_SHIFTS] * size + k, left)
        steady = signal + floor * noise + bump * peak
        inverse = 1.0 / (steady + drift * shifts)
        share, ratio = signal * inverse, load_long(power, k, left) * inverse
        if curves:
            logs = zeros
            for p in range(_CURVES, _CURVES + curves):
                curve = load_long(basis, rows[p] * size + k, left)
                store(work, p * stride + k, curve)
                logs += curve * theta[p]
            gain = exp_and_expm1(logs)[0]
            steady, ratio = steady * gain, ratio / gain
        count, logs = where(long_ramp(k) < bands, load_long(counts, k, left), 0.0), log(ratio)
        misfit += count * (ratio - 1.0 - logs)
        by_a = (once * (1 - r2) - a) * poles * share * 2.0
        store_some(out, k, steady, left)
        store(work, k, (c1 + (c2 * 2.0 + c3 * (3 * t)) * t) * share)
        store(work, stride + k, zeros + 1.0 if in_logs else share)
        store(work, 2 * stride + k, floor * inverse * (noise if in_logs else 1.0))
        store(work, 3 * stride + k, bump * inverse * (peak if in_logs else 1.0))
        store(work, 4 * stride + k, drift * inverse * (shifts if in_logs else 1.0))
        store(work, 5 * stride + k, by_a * (1 - r2))
        store(work, 6 * stride + k, (twice - r2 - once * a) * poles * share * 2.0 - by_a * r1)
        store(work, 7 * stride + k, (once + ma) * plain * inverse * 2.0)
        store(work, _RESIDUALS * stride + k, logs if warm else ratio - 1.0)
        store(work, _COUNTS * stride + k, count)
    return float(total(misfit))


@traced
def _product(work: Any, i: Any, j: Any, bands: Any) -> Any:
    sums, stride = Mutable(splat(0.0, LONG)), work.shape[1]
    for k in steps(0, bands, LONG):
        a, b, counts = (load(work, row * stride + k, LONG) for row in (i, j, _COUNTS))
        sums.value += a * b * counts
    return total(sums.value)


@kernel
def _solve(information: Array, held: Array, count: int, factor: Array, vector: Array) -> None:
    """By Cholesky's factor, in place. What is held gets zero."""
    for i in range(count):
        for j in range(i + 1):
            value = 0.0 if held[i] or held[j] else information[i, j]
            if i == j:
                value = 1.0 if held[i] else value + 1e-10 * (value + 1e-200)
            for k in range(j):
                value -= factor[i, k] * factor[j, k]
            factor[i, j] = 1 / math.sqrt(value) if i == j else value * factor[j, j]
        value = 0.0 if held[i] else vector[i]
        for k in range(i):
            value -= factor[i, k] * vector[k]
        vector[i] = value * factor[i, i]
    for i in range(count - 1, -1, -1):
        for k in range(i + 1, count):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] *= factor[i, i]


@kernel
def _fit(
    family: Any, index: int, row: Any, tolerance: float, room: Any, theta: Array, spectrum: Array
) -> tuple[float, float, float]:
    work, small, indices = room
    start, precision, low, high = (
        family[1][index, 0],
        family[1][index, 1],
        family[1][index, 2],
        family[1][index, 3],
    )
    information, factor = small[:MOST_FREE], small[MOST_FREE : 2 * MOST_FREE]
    trial, gradient, direction = small[-1], small[-2], small[-3]
    free, held, bands = indices[0], indices[1], family[0][index, 2]
    count, best, length, gain = 0, math.inf, 1.0, 0.0
    for p in range(PARAMETERS):
        trial[p] = start[p]
        if low[p] < high[p]:
            free[count] = p
            count += 1
    for step in range(STEPS):
        warm = step < WARM_STEPS
        misfit = _evaluate(family, index, trial, row, warm, work, spectrum)
        for p in range(PARAMETERS):
            misfit += precision[p] * (trial[p] - start[p]) ** 2 / 2
        if step <= WARM_STEPS or misfit <= best + 1e-10:
            best, slope, trusted = misfit, 0.0, 1.0
            for p in range(PARAMETERS):
                theta[p] = trial[p]
            for i in range(count):
                p = free[i]
                gradient[i] = _product(work, p, _RESIDUALS, bands) - precision[p] * (
                    theta[p] - start[p]
                )
                for j in range(i + 1):
                    information[i, j] = _product(work, p, free[j], bands)
                information[i, i] += precision[p]
                slope += direction[i] * gradient[i]
                pressing = theta[p] >= high[p] if gradient[i] > 0 else theta[p] <= low[p]
                held[i], direction[i] = pressing or (warm and _NOISE <= p <= _SHIFTS), gradient[i]
            if step > WARM_STEPS:
                trusted = min(length / min(max(1 - slope / gain, 0.25), 2.0), 1.0)
            _solve(information, held, count, factor, direction)
            length, gain = min(trusted, LONGEST_STEP / max(abs(direction[0]), LONGEST_STEP)), 0.0
            for i in range(count):
                gain += direction[i] * gradient[i]
                p = free[i]
                distance = high[p] - theta[p] if direction[i] > 0 else theta[p] - low[p]
                if distance > 0 and direction[i] != 0:
                    length = min(length, (1 + 1e-9) * distance / abs(direction[i]))
                if family[0][index, _IN_LOGS] and _NOISE <= p <= _SHIFTS:
                    length = min(length, LONGEST_LOG_STEP / abs(direction[i]))
            if not (
                warm or gain > tolerance * max((best - bands) * family[0][index, _IN_LOGS], 1.0)
            ):
                break
            length = 1.0 if warm else length
        else:
            length /= 4
        for i in range(count):
            p = free[i]
            trial[p] = min(max(theta[p] + length * direction[i], low[p]), high[p])
    else:  # The steps ran out, so the last spectrum may be that of a trial.
        _evaluate(family, index, theta, row, count < 0, work, spectrum)
    for k in range(bands, spectrum.size):
        spectrum[k] = row[0][k]
    for i in range(count):
        held[i], direction[i] = 0, i == 0
    _solve(information, held, count, factor, direction)
    log_determinant = 0.0
    for i in range(count):
        log_determinant -= 2 * math.log(factor[i, i])
    return best, log_determinant, direction[0]


@kernel
def fit(family: Any, data: Any, tolerance: float, room: Any, out: Any) -> None:
    power, counts, chosen = data
    for r in range(power.shape[0]):
        for i in range(chosen.shape[1]):
            row, theta, spectrum = (power[r], counts[r]), out[3][r, i], out[4][r, i]
            found = _fit(family, chosen[r, i], row, tolerance, room, theta, spectrum)
            out[0][r, i], out[1][r, i], out[2][r, i] = found


class CpuScoring(Scoring):
    def fit(
        self,
        family: Family,
        power: Array,
        counts: Array,
        chosen: Array | None = None,
        tolerance: float = EXACTLY,
    ) -> Fitted:
        rows, bands = power.shape
        if chosen is None:
            chosen = np.tile(np.arange(len(family.layout)), (rows, 1))
        out = empty_fitted(self, rows, chosen.shape[1], bands)
        work = scratch("scores", (PARAMETERS + 2, -(-bands // LONG) * LONG), float)
        room = work, np.empty((2 * MOST_FREE + 3, PARAMETERS)), np.empty((2, MOST_FREE), np.int64)
        fit(tuple(family), tuple(map(dense, (power, counts, chosen))), tolerance, room, tuple(out))
        return out
