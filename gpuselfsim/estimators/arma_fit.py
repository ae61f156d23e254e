"""Whittle's fit of FARIMA(p, d, q), by damped Newton steps on all rows at once.

The objective often has several minima, since a pole near 1 looks like long memory. So several
starts are followed on a pooled periodogram, and the best is finished on the full one. The
number of steps is fixed, and each row accepts or refuses a step by itself.
"""

from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Namespace, cached
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.backend.rows.plain import RANGE, Rows
from gpuselfsim.estimators import search
from gpuselfsim.estimators.batch import Batch, first_problem
from gpuselfsim.estimators.spectral_fit import power

MAX_ORDER = 5
PROBLEMS = (
    "the ARMA part is at the edge of stationarity: the input may be a path or have a trend, or "
    "the order may be too high",
    "the fit did not converge: the order may be too high",
)
_MAX_PARTIAL = 0.9999
_POOLED_STEPS, _FULL_STEPS = 40, 6


class _Design(NamedTuple):
    """For each frequency: its share of the mean, d(log f)/dH, and exp(-i k frequency), k >= 1."""

    share: Array
    memory: Array
    waves: Array


@cached
def _pools(count: int) -> Array:
    return np.unique(np.geomspace(1, count + 1, 256).round().astype(np.int64)) - 1


def _design(n: int, order: int, pooled: bool) -> tuple[Array, Array, Array]:
    count = (n - 1) // 2
    edges = _pools(count) if pooled else np.arange(count + 1)
    frequency = np.pi * (edges[:-1] + edges[1:] + 1) / n
    waves = np.exp(-1j * np.outer(np.arange(1, 2 * order + 1), frequency))
    return np.diff(edges) / count, -2 * np.log(2 * np.sin(frequency / 2)), waves


def _starts(p: int, q: int) -> Array:
    """Each is (H, ar..., ma...), with only the first coefficient of each kind not zero."""
    corners = [
        (0.7, 0.0, 0.1),
        (0.2, 0.8, 0.3),
        (0.9, 0.2, -0.7),
        (0.5, -0.7, 0.6),
        (0.5, 0.95, -0.8),
    ]
    corners = corners if p and q else corners[:3]
    return np.array([[h, *[a, *[0.0] * p][:p], *[m, *[0.0] * q][:q]] for h, a, m in corners])


def _largest_partial(xp: Namespace, coefficients: Array) -> Array:
    """Under 1 exactly when 1 - sum(c[k] z**(k+1)) has no root in the unit disc."""
    largest = xp.zeros(coefficients.shape[0])
    for order in range(coefficients.shape[1], 0, -1):
        last, rest = coefficients[:, order - 1 : order], coefficients[:, : order - 1]
        largest = xp.maximum(largest, abs(last[:, 0]))
        coefficients = (rest + last * rest[:, ::-1]) / (1 - last * last)
    return largest


class _Objective:
    def __init__(self, xp: Namespace, design: _Design, periodogram: Array, p: int) -> None:
        self.xp, self.design, self.periodogram, self.p = xp, design, periodogram, p

    def partial(self, theta: Array) -> Array:
        ar, ma = theta[:, 1 : 1 + self.p], theta[:, 1 + self.p :]
        return self.xp.maximum(_largest_partial(self.xp, ar), _largest_partial(self.xp, -ma))

    def evaluate(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """The objective, its gradient and Hessian, and the information of one frequency."""
        xp, (share, memory, waves) = self.xp, self.design
        rows, size = theta.shape
        log_f = (theta[:, :1] - 0.5) * memory
        scores = xp.empty((rows, size, share.size))
        scores[:, 0] = memory
        inverses = []
        for sign, first, stop in ((-1, 1, 1 + self.p), (1, 1 + self.p, size)):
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
        weight = share * self.periodogram * xp.exp(-log_f)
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

    def descend(self, theta: Array, steps: int, damping: float) -> tuple[Array, ...]:
        """Return the parameters reached, followed by `evaluate` there."""
        xp = self.xp
        identity = xp.eye(theta.shape[1])
        state: tuple[Array, ...] = (theta, *self.evaluate(theta))
        dampings = xp.full(theta.shape[0], damping)
        for _ in range(steps):
            theta, value, gradient, hessian, _ = state
            # H stays on a bound that it is pressing against.
            low, high = theta[:, 0] <= search.LOW, theta[:, 0] >= search.HIGH
            held = (low & (gradient[:, 0] > 0)) | (high & (gradient[:, 0] < 0))
            matrix = hessian + dampings[:, None, None] * identity
            matrix[:, 0, 0] += 1e12 * held
            trial = theta - xp.linalg.solve(matrix, gradient[:, :, None])[:, :, 0]
            trial[:, 0] = xp.clip(trial[:, 0], search.LOW, search.HIGH)
            allowed = self.partial(trial) < _MAX_PARTIAL
            trial = xp.where(allowed[:, None], trial, theta)
            new = (trial, *self.evaluate(trial))
            better = allowed & (new[1] <= value + 1e-14)
            state = tuple(
                xp.where(better.reshape((-1,) + (1,) * (a.ndim - 1)), a, b)
                for a, b in zip(new, state, strict=True)
            )
            dampings = xp.where(better, xp.maximum(dampings / 5, 1e-10), dampings * 8)
        return state


def fit(batch: Batch, p: int, q: int) -> list[Array]:
    """Return the `Verdicts`, followed by the ARMA coefficients."""
    backend, xp, count = batch.backend, batch.backend.xp, (batch.n - 1) // 2
    full, pooled = (_Design(*backend.table(_design, batch.n, max(p, q), k)) for k in (False, True))
    edges, starts = backend.table(_pools, count), backend.table(_starts, p, q)

    def solve(block: Rows) -> tuple[Array, ...]:
        rows, periodogram = len(block.values), power(batch, block.standardised, count) + 1e-200
        # Summed from the top, where the power is least, so that small pools keep their digits.
        above = xp.concatenate(
            [periodogram[:, ::-1].cumsum(axis=1)[:, ::-1], xp.zeros((rows, 1))], axis=1
        )
        means = (above[:, edges[:-1]] - above[:, edges[1:]]) / (pooled.share * count) + 1e-200
        rough = _Objective(xp, pooled, xp.repeat(means, len(starts), axis=0), p)
        theta, value, *_ = rough.descend(xp.tile(starts, (rows, 1)), _POOLED_STEPS, 1.0)
        best = value.reshape(rows, -1).argmin(axis=1) + xp.arange(rows) * len(starts)
        exact = _Objective(xp, full, periodogram, p)
        theta, _, gradient, _, information = exact.descend(theta[best], _FULL_STEPS, 1e-4)
        covariance = xp.linalg.inv(information + 1e-12 * xp.eye(1 + p + q))
        # The length of the step that remains, in standard errors.
        left = count * (gradient[:, :, None] * covariance * gradient[:, None]).sum(axis=(1, 2))
        hurst, stderr = theta[:, 0], xp.sqrt(covariance[:, 0, 0] / count)
        found: dict[int, Array] = {
            Problem.AT_EDGE: (hurst <= search.LOW + 1e-9) | (hurst >= search.HIGH - 1e-9),
            Problem.OWN: exact.partial(theta) > 0.999,
            Problem.OWN + 1: ~(left < 0.01),
        }
        problem, smoothest = first_problem(xp, found), batch.smoothest(fits_short_memory=p > 0)
        verdicts = backend.fits.judge(block.summary, hurst, stderr, problem, smoothest)
        return *verdicts, xp.where(block.summary[:, RANGE, None] > 0, theta[:, 1:], np.nan)

    return batch.map(solve, width=2 + p + q)
