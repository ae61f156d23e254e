"""The values at unobserved times, given a record.

Under one law, the filter's smoother predicts the errors. What it cannot predict of the columns
carries the error of their coefficients. The laws are then mixed with their posterior weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Draws, host
from gpuselfsim.backend.scans.plain import Sweep
from gpuselfsim.estimators.records.likelihood import Group
from gpuselfsim.estimators.records.posterior import LawPosterior

_NEGLIGIBLE = 1e-7
_CHOICE, _COEFFICIENTS, _ERRORS = 250, 251, 252
"""The purposes of the random numbers."""


class Moments(NamedTuple):
    """A row for each series, and a column for each time."""

    mean: Array
    std: Array
    degrees: Array


class _Span(NamedTuple):
    """A group's record, continued by unobserved steps. `columns` are the group's own."""

    seen: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, group: Group, design: Array) -> "_Span":
        steps = len(design) - group.seen.size
        values = np.pad(group.values, ((0, steps), (0, 0)))
        return cls(np.pad(group.seen, (0, steps)), design @ group.transform, values)


def moments(posterior: LawPosterior, design: Array, start: int) -> Moments:
    """The mean and the standard deviation at each time of the `design`, from `start` on."""
    group, fits, span = posterior.group, posterior.fits, _Span.of(posterior.group, design)
    backend, p, nu = group.backend, design.shape[1], group.degrees
    weights = np.where(posterior.weights > _NEGLIGIBLE, posterior.weights, 0)
    weights, used = weights / weights.sum(axis=0), np.flatnonzero(weights.any(axis=1))
    both = backend.upload(np.hstack([span.columns, span.values]))
    first, second = np.zeros((2, len(design) - start, weights.shape[1]))
    for block in backend.blocks(used.size, len(both) * (both.shape[1] + 16)):
        own = used[block]
        predictors, errors = group.predictors([posterior.laws[i] for i in own], span.seen)
        smooth = backend.to_host(group.sweep(predictors, both, Sweep.SMOOTH)[:, start:])
        unknown = host().prediction.gap_variances(*predictors[:2], errors, span.seen)[:, start:]
        rest = span.columns[start:] - smooth[:, :, :p]
        means = smooth[:, :, p:] + rest @ fits.coefficients[own]
        unknown += (rest @ fits.inverse[own] * rest).sum(axis=2)
        first += np.einsum("gr,gtr->tr", weights[own], means)
        second += np.einsum("gr,gtr->tr", weights[own], means * means)
        second += unknown.T @ (weights[own] * fits.variance[own]) * (nu / (nu - 2))
    variance = np.maximum(second - first * first, 0) * ~span.seen[start:, None]
    mean = span.columns[start:] @ group.ordinary + group.scale * first
    return Moments(mean.T, (np.sqrt(variance) * group.scale).T, np.full((mean.shape[1], 1), nu))


def _normals(draws: Draws, rows: Array, count: int, purpose: int) -> Array:
    """For each replication and each of the batch's rows, which has its own part of the stream."""
    return np.array([draws.normal(count, purpose, 2 * count * int(row)) for row in rows])


def _by_law(chosen: Array) -> Iterator[tuple[int, tuple[Array, ...]]]:
    """Each law that was chosen, with the rows and the replications that chose it."""
    return ((law, np.nonzero(chosen == law)) for law in np.unique(chosen).tolist())


def draws_of(posterior: LawPosterior, design: Array, key: int, reps: range) -> Array:
    """Whole series, with the shape (rows, reps, times).

    Each takes a law by its weight, a variance and coefficients from their posterior under that law,
    and errors from the law alone. The smoother then corrects those errors to the record.
    """
    group, fits, span = posterior.group, posterior.fits, _Span.of(posterior.group, design)
    backend, (n, p), draws = group.backend, design.shape, Draws(host(), key, reps)
    u = np.array([draws.uniform(2, _CHOICE, 2 * int(row)) for row in group.rows])
    totals = posterior.weights.cumsum(axis=0).T
    chosen = np.array(
        [np.searchsorted(t, t[-1] * own) for t, own in zip(totals, u[..., 0], strict=True)]
    )
    ratios = group.degrees / host().special.chdtri(group.degrees, u[..., 1])
    z, out = _normals(draws, group.rows, p, _COEFFICIENTS), _normals(draws, group.rows, n, _ERRORS)
    for law, (rows, which) in _by_law(chosen):
        laws, sigma = [posterior.laws[law]], np.sqrt(fits.variance[law, rows] * ratios[rows, which])
        shifts = np.linalg.cholesky(fits.inverse[law]) @ z[rows, which].T * sigma
        white = backend.upload(out[rows, which].T * sigma)
        free = group.sweep(group.predictors(laws, np.ones(n, bool))[0], white, Sweep.COLOUR)[0]
        free += backend.upload(span.columns @ (fits.coefficients[law][:, rows] + shifts))
        misfit = backend.upload(span.values[:, rows]) - free
        free += group.sweep(group.predictors(laws, span.seen)[0], misfit, Sweep.SMOOTH)[0]
        out[rows, which] = backend.to_host(free).T
    return np.asarray(out * group.scale[:, None, None] + (span.columns @ group.ordinary).T[:, None])
