"""Fisher scoring on the CPU, with a band in each lane."""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import exp_and_expm1, log
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import (
    WIDTH,
    load,
    load_some,
    ramp,
    splat,
    store,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.scoring.plain import (
    CONVERGED,
    LONGEST_STEP,
    MOST_FREE,
    PARAMETERS,
    STEPS,
    WARM_STEPS,
    WAVES,
    Family,
    Fitted,
    Scoring,
    Term,
    empty_fitted,
)

_NOISE, _SHIFTS, _COSINES = int(Term.NOISE), int(Term.SHIFTS), int(Term.COSINES)
_RESIDUALS, _COUNTS = PARAMETERS, PARAMETERS + 1
"""Rows of the work array, after those of the scores."""


@kernel
def _evaluate(
    family: Any, index: int, theta: Array, row: Any, warm: bool, bands: int, work: Array, out: Array
) -> float:
    """Fill `work` with scores, residuals and counts, and `out` with the spectrum of `bands`."""
    layout, limits, knots, shapes, basis = family
    power, counts, units = row
    size, stride, piece = power.size, work.shape[1], layout[index, 0]
    while piece + 1 < layout[index, 1] and knots[piece + 1] <= theta[0]:
        piece += 1
    t, r1, r2, ma, unit = (
        theta[0] - knots[piece],
        theta[4],
        theta[5],
        theta[6],
        units[layout[index, 3]],
    )
    a, misfit = r1 * (1 - r2), splat(0.0)
    waves = WAVES if limits[index, 2, _COSINES] < limits[index, 3, _COSINES] else 0
    for k in range(0, bands, WIDTH):
        left, i = size - k, 4 * size * piece + k
        c1, c2 = load_some(shapes, i + size, left), load_some(shapes, i + 2 * size, left)
        c3 = load_some(shapes, i + 3 * size, left)
        logs = load_some(shapes, i, left) + theta[1] + (c1 + (c2 + c3 * t) * t) * t
        for wave in range(waves):
            logs += load_some(basis, wave * size + k, left) * theta[_COSINES + wave]
        first, second = load_some(basis, k, left), load_some(basis, size + k, left)
        poles = 1.0 / (first * (-2 * a * (1 - r2)) - second * (2 * r2) + (1 + a * a + r2 * r2))
        zeros = first * (2 * ma) + (1 + ma * ma)
        plain = exp_and_expm1(where(logs > 600.0, 600.0, logs))[0] * poles
        steady = plain * zeros + theta[_NOISE] * unit
        drift = load_some(basis, WAVES * size + k, left) * units[0]
        inverse = 1.0 / (steady + drift * theta[_SHIFTS])
        share, ratio = plain * zeros * inverse, load_some(power, k, left) * inverse
        count = where(ramp(k) < layout[index, 2], load_some(counts, k, left), 0.0)
        logs = log(ratio)
        misfit += count * (ratio - 1.0 - logs)
        by_a = (first * (1 - r2) - a) * poles * share * 2.0
        by_r2 = (second - r2 - first * a) * poles * share * 2.0
        store_some(out, k, steady, left)
        store(work, k, (c1 + (c2 * 2.0 + c3 * (3 * t)) * t) * share)
        store(work, stride + k, share)
        store(work, 2 * stride + k, inverse * unit)
        store(work, 3 * stride + k, inverse * drift)
        store(work, 4 * stride + k, by_a * (1 - r2))
        store(work, 5 * stride + k, by_r2 - by_a * r1)
        store(work, 6 * stride + k, (first + ma) * plain * inverse * 2.0)
        for wave in range(waves):
            store(
                work,
                (_COSINES + wave) * stride + k,
                load_some(basis, wave * size + k, left) * share,
            )
        store(work, _RESIDUALS * stride + k, logs if warm else ratio - 1.0)
        store(work, _COUNTS * stride + k, count)
    return float(total(misfit))


@inline
def _product(work: Array, i: int, j: int, bands: int) -> float:
    sums, stride = splat(0.0), work.shape[1]
    for k in range(0, bands, WIDTH):
        sums += (
            load(work, i * stride + k)
            * load(work, j * stride + k)
            * load(work, _COUNTS * stride + k)
        )
    return float(total(sums))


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
    family: Any, index: int, row: Any, room: Any, theta: Array, spectrum: Array
) -> tuple[float, float]:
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
        misfit = _evaluate(family, index, trial, row, warm, bands, work, spectrum)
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
            if not (warm or gain > CONVERGED):
                break
            length = 1.0 if warm else length
        else:
            length /= 4
        for i in range(count):
            p = free[i]
            trial[p] = min(max(theta[p] + length * direction[i], low[p]), high[p])
    _evaluate(family, index, theta, row, count < 0, spectrum.size, work, spectrum)
    for i in range(count):
        held[i], direction[i] = 0, i == 0
    _solve(information, held, count, factor, direction)
    return best, direction[0]


@kernel
def fit(family: Any, power: Array, counts: Array, units: Array, room: Any, out: Any) -> None:
    for r in range(power.shape[0]):
        for i in range(family[0].shape[0]):
            row = power[r], counts[r], units[r]
            out[0][r, i], out[1][r, i] = _fit(family, i, row, room, out[2][r, i], out[3][r, i])


class CpuScoring(Scoring):
    def fit(self, family: Family, power: Array, counts: Array, units: Array) -> Fitted:
        out, stride = empty_fitted(self, len(power), family), -(-power.shape[1] // WIDTH) * WIDTH
        work = scratch("scores", (PARAMETERS + 2, stride), float)
        room = work, np.empty((2 * MOST_FREE + 3, PARAMETERS)), np.empty((2, MOST_FREE), np.int64)
        fit(tuple(family), dense(power), dense(counts), dense(units), room, tuple(out))
        return out
