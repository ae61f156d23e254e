"""Newton steps on the CPU, with a frequency in each lane. Each order has a kernel of its own."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuselfsim.backend.arma.plain import MAX_PARTIAL, Arma, FrequencyTable, NewtonSettings, Point
from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import exp_and_expm1, log
from gpuselfsim.backend.cpu.jit import traced_kernel
from gpuselfsim.backend.cpu.scratch import dense
from gpuselfsim.backend.cpu.simd import (
    WIDTH,
    clip,
    load_part,
    maximum,
    splat,
    total,
    where,
)
from gpuselfsim.backend.cpu.tracing import DOUBLE, Mutable, call, steps, when
from gpuselfsim.backend.spectra.butterflies import Complex

Matrix = dict[tuple[int, int], Any]
"""The lower triangle of a symmetric one."""


def _evaluate(
    p: int, design: Any, power: Any, theta: list[Any]
) -> tuple[Any, list[Any], Matrix, Matrix]:
    """As the plain one, from sums that are centred afterwards, so that one pass is enough."""
    (shares, memories, waves), size = design, len(theta)
    parts = [(-1, range(1, 1 + p)), (1, range(1 + p, size))]
    pairs = [(i, j) for i in range(size) for j in range(i + 1)]
    bends = [(sign, k) for sign, own in parts for k in range(1, 2 * len(own))]
    keys = [(), *((i,) for i in range(size)), *pairs, *(("bend", *bend) for bend in bends)]
    weighted, even = ({key: Mutable(splat(0.0)) for key in keys} for _ in range(2))
    for k in steps(0, shares.shape[0], WIDTH):
        left = shares.shape[0] - k
        share, memory, ordinates = (load_part(a, k, left, WIDTH) for a in (shares, memories, power))
        z = Complex.pairs(waves, 2 * k, 2 * left)
        powers = list(itertools.accumulate([z] * 2 * max(p, size - 1 - p), Complex.__mul__))
        scores, terms, ratio = [memory], dict[Any, Any](), splat(1.0)
        for sign, own in (part for part in parts if part[1]):
            factor = sum(
                (w * (theta[i] * sign) for w, i in zip(powers, own, strict=False)),
                Complex(1.0, 0.0),
            )
            square = factor.re * factor.re + factor.im * factor.im
            inverse = factor.conjugate() * (reciprocal := 1.0 / square)
            ratio *= square if sign < 0 else reciprocal
            scores += [(w * inverse).re * 2.0 for w in powers[: len(own)]]
            for j in range(1, 2 * len(own)):
                terms["bend", sign, j] = (inverse * inverse * powers[j]).re
        exponent = memory * (0.5 - theta[0])
        weight = share * ordinates * ratio * exp_and_expm1(exponent)[0]
        weighted[()].value += weight
        even[()].value -= share * (exponent + log(ratio))
        terms |= {(i,): score for i, score in enumerate(scores)}
        terms |= {(i, j): scores[i] * scores[j] for i, j in pairs}
        for key, term in terms.items():
            weighted[key].value += weight * term
            even[key].value += share * term
    whole = total(weighted[()].value)
    a = {key: total(cell.value) * (1.0 / whole) for key, cell in weighted.items()}
    b = {key: total(cell.value) for key, cell in even.items()}
    hessian, information = ({(i, j): m[i, j] - m[i,] * m[j,] for i, j in pairs} for m in (a, b))
    for sign, own in parts:
        for j, i in itertools.combinations_with_replacement(own, 2):
            key = "bend", sign, i + j - 2 * own.start + 1
            hessian[i, j] += (a[key] - b[key]) * (2 * sign)
    value = call("llvm.log.f64", DOUBLE, whole) + b[()]
    return value, [b[i,] - a[i,] for i in range(size)], hessian, information


def _solve(matrix: Matrix, vector: list[Any]) -> list[Any]:
    """With no pivoting: a poor step is only refused."""
    size, m, x = len(vector), dict(matrix), list(vector)
    for k in range(size):
        for i in range(k + 1, size):
            multiple = m[i, k] / m[k, k]
            x[i] -= multiple * x[k]
            for j in range(k + 1, i + 1):
                m[i, j] -= multiple * m[j, k]
    for k in reversed(range(size)):
        x[k] = (x[k] - sum(m[i, k] * x[i] for i in range(k + 1, size))) / m[k, k]
    return x


def _is_stable(coefficients: list[Any]) -> Any:
    if not coefficients:
        return True
    *rest, last = coefficients
    lower = [(a + last * b) / (1.0 - last * last) for a, b in zip(rest, rest[::-1], strict=True)]
    return (maximum(last, -last) < MAX_PARTIAL) & _is_stable(lower)


@functools.cache
def _kernel(p: int, size: int) -> Callable[..., None]:
    def descend(design: Any, power: Any, search: Any, out: Any) -> None:
        (thetas, values, gradients, informations), (count, first_damping, low, high) = out, search
        for r in steps(0, values.shape[0]):
            theta, gradient = thetas.at(r * size), gradients.at(r * size)
            row = power.at(r // (values.shape[0] // power.shape[0]) * power.shape[1])
            trial, damping = [Mutable(theta[i]) for i in range(size)], Mutable(first_damping)
            hessian = {(i, j): Mutable(first_damping) for i in range(size) for j in range(i + 1)}
            allowed, last = Mutable(r >= 0), Mutable(count)
            for step in steps(
                0, count + 1, lambda i, last=last: where(i < last.value, i + 1, count + 1)
            ):
                better = Mutable(r < 0)
                with when(allowed.value):
                    point = [cell.value for cell in trial]
                    value, slopes, bends, information = _evaluate(p, design, row, point)
                    better.value = step.equals(0) | (value <= values[r] + 1e-14)
                    with when(better.value):
                        values[r] = value
                        for i, j in hessian:
                            theta[i], gradient[i], hessian[i, j].value = (
                                point[i],
                                slopes[i],
                                bends[i, j],
                            )
                            for place in (i * size + j, j * size + i):
                                informations[r * size * size + place] = information[i, j]
                changed = where(better.value, maximum(damping.value / 5, 1e-10), damping.value * 8)
                damping.value = where(step > 0, changed, first_damping)
                matrix = {
                    (i, j): cell.value + damping.value * (i == j)
                    for (i, j), cell in hessian.items()
                }
                held = where(
                    gradient[0] > 0, theta[0] <= low, (theta[0] >= high) & (gradient[0] < 0)
                )
                matrix[0, 0] += where(held, 1e12, 0.0)
                moves = _solve(matrix, [gradient[i] for i in range(size)])
                point = [theta[i] - move for i, move in enumerate(moves)]
                for cell, new in zip(trial, [clip(point[0], low, high), *point[1:]], strict=True):
                    cell.value = new
                allowed.value = (
                    (r >= 0)
                    & _is_stable(point[1 : 1 + p])
                    & _is_stable([-x for x in point[1 + p :]])
                )
                # The steps that are left would change nothing.
                with when((sum(move * move for move in moves) < 1e-22) & (damping.value < 0.01)):
                    last.value = step

    return traced_kernel(descend, f"_{p}_{size}")


class CpuArma(Arma):
    def descend(
        self, design: FrequencyTable, power: Array, theta: Array, p: int, search: NewtonSettings
    ) -> Point:
        rows, size = theta.shape
        out = Point(
            theta.copy(), np.empty(rows), np.empty(theta.shape), np.empty((rows, size, size))
        )
        tables = design.share, design.memory, design.waves.view(float)
        _kernel(p, size)(tables, dense(power), tuple(search), tuple(out))
        return out
