"""Whittle's fit of FARIMA(p, d, q), by damped Newton steps on all rows at once.

The objective often has several minima, since a pole near 1 looks like long memory. So several
starts are followed on a pooled periodogram, and the best is finished on the full one.
"""

from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, cached
from gpuselfsim.backend.arma.plain import FrequencyTable, NewtonSettings, Point, largest_partial
from gpuselfsim.backend.fits.plain import Judgements, Problem, first_problem, judged
from gpuselfsim.backend.rows.plain import RANGE, Rows
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.spectral import search
from gpuselfsim.estimators.spectral.fit import power

PROBLEMS = (
    "the ARMA part is at the edge of stationarity: the input may be a path or have a trend, or "
    "the order may be too high",
    "the fit did not converge: the order may be too high",
)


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


class ArmaFit(NamedTuple):
    """An entry a row. `ar` and `ma` have the coefficients on their second axis."""

    judgements: Judgements
    ar: Array
    ma: Array


def _pool_means(sums: Array, count: int, p: int, q: int) -> tuple[Array, Array]:
    """Return the mean of each pool, and every start for each row."""
    return sums / np.diff(_pools(count)), np.full_like(sums[:, :1, None], 0.0) + _starts(p, q)


def _best_start(theta: Array, value: Array) -> ArrayOrAny:
    return np.take_along_axis(theta, value.argmin(axis=1)[:, None, None], axis=1)[:, 0]


def _finished(
    summary: Array, point: Point, covariance: Array, count: int, p: int, smoothest: float
) -> ArmaFit:
    theta, gradient = point.theta, point.gradient
    # The length of the step that remains, in standard errors.
    left = count * ((covariance * gradient[:, None]).sum(axis=2) * gradient).sum(axis=1)
    hurst, stderr = theta[:, 0], np.sqrt(covariance[:, 0, 0] / count)
    found = {
        Problem.AT_EDGE: (hurst <= search.LOW + 1e-9) | (hurst >= search.HIGH - 1e-9),
        Problem.OWN: largest_partial(theta, p) > 0.999,
        Problem.OWN + 1: ~(left < 0.01),
    }
    judgements = judged(summary, hurst, stderr, first_problem(found), smoothest)
    theta = np.where(summary[:, RANGE, None] > 0, theta, np.nan)
    return ArmaFit(judgements, theta[:, 1 : 1 + p], theta[:, 1 + p :])


def _ridge(size: int) -> Array:
    return 1e-12 * np.eye(size)


def fit(batch: Batch, p: int, q: int) -> ArmaFit:
    """Fit p autoregressive and q moving-average coefficients beside H."""
    backend, count, size = batch.backend, (batch.n - 1) // 2, 1 + p + q
    full, pooled = (
        FrequencyTable(*backend.table(_design, batch.n, max(p, q), k)) for k in (False, True)
    )
    descend, bounds = backend.arma.descend, (search.LOW, search.HIGH)

    def solve(block: Rows) -> ArmaFit:
        periodogram = power(batch, block.standardised, count, floor=1e-200)
        sums = backend.spectra.band_sums(periodogram, backend.table(_pools, count))
        means, starts = backend.fused(_pool_means, sums, count=count, p=p, q=q)
        rough = descend(
            pooled, means, starts.reshape(-1, size), p, NewtonSettings(40, 1.0, *bounds)
        )
        ends = rough.theta.reshape(starts.shape), rough.value.reshape(starts.shape[:2])
        point = descend(
            full,
            periodogram,
            backend.fused(_best_start, *ends),
            p,
            NewtonSettings(6, 1e-4, *bounds),
        )
        covariance = backend.xp.linalg.inv(point.information + backend.table(_ridge, size))
        settings = {"count": count, "p": p, "smoothest": batch.smoothest(fits_short_memory=p > 0)}
        return backend.fused(_finished, block.summary, point, covariance, **settings)

    return batch.map(solve, width=2 + p + q)
