"""Damped Newton steps on all rows at once. Each accepts or refuses a step by itself.

A row of `theta` is H, then p autoregressive coefficients, then the moving-average ones.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny, Job, Namespace

MAX_ARMA_ORDER = 5
MAX_PARTIAL = 0.9999


class FrequencyTable(NamedTuple):
    """For each frequency: its share of the mean, d(log f)/dH, and exp(-i k frequency), k >= 1."""

    share: Array
    memory: Array
    waves: Array


class NewtonSettings(NamedTuple):
    """The number of steps, the first damping, and the bounds of H."""

    steps: int
    damping: float
    low: float
    high: float


class Point(NamedTuple):
    """The parameters, and there the objective, its gradient and the information of a frequency."""

    theta: Array
    value: Array
    gradient: Array
    information: Array


def _largest_partial(coefficients: Array) -> ArrayOrAny:
    """Under 1 exactly when 1 - sum(c[k] z**(k+1)) has no root in the unit disc."""
    largest: Any = 0.0
    for order in range(coefficients.shape[1], 0, -1):
        last, rest = coefficients[:, order - 1 : order], coefficients[:, : order - 1]
        largest = np.maximum(largest, abs(last[:, 0]))
        coefficients = (rest + last * rest[:, ::-1]) / (1 - last * last)
    return largest


def largest_partial(theta: Array, p: int) -> ArrayOrAny:
    return np.maximum(_largest_partial(theta[:, 1 : 1 + p]), _largest_partial(-theta[:, 1 + p :]))


def _evaluate(
    xp: Namespace, design: FrequencyTable, power: Array, theta: Array, p: int
) -> tuple[Array, Array, Array, Array]:
    """The objective, its gradient and Hessian, and the information of one frequency."""
    share, memory, waves = design
    rows, size = theta.shape
    log_f = (theta[:, :1] - 0.5) * memory
    scores = xp.empty((rows, size, share.size))
    scores[:, 0] = memory
    inverses = []
    for sign, first, stop in ((-1, 1, 1 + p), (1, 1 + p, size)):
        if first == stop:
            continue
        factor: Any = 1 + sum(
            sign * theta[:, k, None] * waves[k - first] for k in range(first, stop)
        )
        size_squared = factor.real**2 + factor.imag**2
        log_f += sign * xp.log(size_squared)
        inverse = factor.conj() * (1 / size_squared)
        for k in range(first, stop):
            scores[:, k] = 2 * (waves[k - first] * inverse).real
        inverses.append((sign, first, stop, inverse))
    weight = share * power * xp.exp(-log_f)
    total = weight.sum(axis=1)
    weight /= total[:, None]
    value = xp.log(total) + (share * log_f).sum(axis=1)
    scores -= (share * scores).sum(axis=2, keepdims=True)
    gradient = -(weight[:, None] * scores).sum(axis=2)
    hessian = xp.einsum("rim,rjm->rij", weight[:, None] * scores, scores)
    hessian -= gradient[:, :, None] * gradient[:, None]
    for sign, first, stop, inverse in inverses:
        bend = 2 * sign * (weight - share) * inverse * inverse
        sums = [(bend * waves[k]).real.sum(axis=1) for k in range(1, 2 * (stop - first))]
        for i in range(stop - first):
            for j in range(stop - first):
                hessian[:, first + i, first + j] += sums[i + j]
    return value, gradient, hessian, xp.einsum("rim,rjm->rij", share * scores, scores)


class Arma(Job):
    def descend(
        self, design: FrequencyTable, power: Array, theta: Array, p: int, search: NewtonSettings
    ) -> Point:
        """Each row of `power` has the same number of consecutive starts in `theta`."""
        xp = self.xp
        power = (
            power
            if len(power) == len(theta)
            else xp.repeat(power, len(theta) // len(power), axis=0)
        )
        identity = xp.eye(theta.shape[1])
        state: tuple[Array, ...] = (theta, *_evaluate(xp, design, power, theta, p))
        dampings = xp.full(theta.shape[0], search.damping)
        for _ in range(search.steps):
            theta, value, gradient, hessian, _ = state
            # H stays on a bound that it is pressing against.
            low, high = theta[:, 0] <= search.low, theta[:, 0] >= search.high
            held = (low & (gradient[:, 0] > 0)) | (high & (gradient[:, 0] < 0))
            matrix = hessian + dampings[:, None, None] * identity
            matrix[:, 0, 0] += 1e12 * held
            trial = theta - xp.linalg.solve(matrix, gradient[:, :, None])[:, :, 0]
            trial[:, 0] = xp.clip(trial[:, 0], search.low, search.high)
            allowed = self.backend.fused(largest_partial, trial, p=p) < MAX_PARTIAL
            trial = xp.where(allowed[:, None], trial, theta)
            new = (trial, *_evaluate(xp, design, power, trial, p))
            better = allowed & (new[1] <= value + 1e-14)
            state = tuple(
                xp.where(better.reshape((-1,) + (1,) * (a.ndim - 1)), a, b)
                for a, b in zip(new, state, strict=True)
            )
            dampings = xp.where(better, xp.maximum(dampings / 5, 1e-10), dampings * 8)
        return Point(state[0], state[1], state[2], state[4])
