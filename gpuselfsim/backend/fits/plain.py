"""Finishing an estimate, from a few numbers a row and the row's summary."""

import enum
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny, Job
from gpuselfsim.backend.rows.plain import MEAN, RANGE, ROUGHNESS

STENCIL = 9
"""Grid points in the polynomial that locates a minimum."""


class Problem(enum.IntEnum):
    """Why an estimate should not be believed. A row gets the first that it has."""

    NONE = 0
    CONSTANT = 1
    NOT_FINITE = 2
    NO_ESTIMATE = 3
    MEAN_NOT_POSITIVE = 4
    AT_EDGE = 5
    OUTSIDE = 6
    OWN = 7  # the first of an estimator's own
    WANDERS = 127


class Judgements(NamedTuple):
    """An entry a row. `problem` is an int8, and `ok` says that it is NONE."""

    hurst: Array
    stderr: Array
    ok: Array
    problem: Array


class Line(NamedTuple):
    """A regression of y = gain * log2(statistic) + power * log2(range) + offset.

    With `per_mean`, y is also less log2 |mean|. The rows of `design` hold, for each point, the
    offset, 1 if it is used, and its weights in the slope and in the intercept. H is
    factor * slope + shift. The rows of `knots` hold slopes, and the shift and the standard error
    to interpolate between them.
    """

    design: Array
    knots: Array
    factor: float
    gain: float
    power: float
    per_mean: bool


class FittedLine(NamedTuple):
    """An entry a row: the points that a `Line` is fitted to, the line, and the H that it gives."""

    judgements: Judgements
    y: Array
    slope: Array
    intercept: Array


def stencil_matrix() -> Array:
    """Map STENCIL values at -4, ..., 4 to their polynomial's coefficients, constant first."""
    points = np.arange(STENCIL) - STENCIL // 2
    others = [np.delete(points, i) for i in range(STENCIL)]
    basis = [np.poly(rest)[::-1] / np.prod(points[i] - rest) for i, rest in enumerate(others)]
    return np.ascontiguousarray(np.transpose(basis))


def first_problem(found: Mapping[Any, ArrayOrAny]) -> ArrayOrAny:
    """For each row, the first of the codes whose mask is true there, or Problem.NONE.

    Like `judged`, this is NumPy code for use within `Device.fused`.
    """
    problem: Any = 0
    for code, mask in reversed(list(found.items())):
        problem = np.where(mask, int(code), problem)
    return problem.astype("int8")


def judged(
    summary: Array, hurst: Array, stderr: Array, problem: Array, smoothest: float
) -> Judgements:
    """Add the problems that all estimators share, and blank the rows that have no estimate.

    A row wanders if its roughness is below `smoothest`.
    """
    spread = summary[:, RANGE]
    usable = (spread > 0) & np.isfinite(hurst)
    shared = {
        Problem.CONSTANT: spread == 0,
        Problem.NOT_FINITE: np.isnan(spread),
        Problem.NO_ESTIMATE: ~usable,
        Problem.WANDERS: summary[:, ROUGHNESS] < smoothest,
    }
    problem = np.where(usable & (problem != 0), problem, first_problem(shared)).astype("int8")
    hurst, stderr = np.where(usable, hurst, np.nan), np.where(usable, stderr, np.nan)
    return Judgements(hurst, stderr, problem == 0, problem)


def is_outside(hurst: Array, stderr: Array) -> ArrayOrAny:
    """Whether H is beyond (0, 1) by two standard errors, or by 0.1 if there is none."""
    return abs(hurst - 0.5) > 0.5 + np.where(np.isnan(stderr), 0.1, 2 * stderr)


def _fitted_line(summary: Array, statistic: Array, smoothest: float, **settings: Any) -> FittedLine:
    rule, mean, spread = Line(**settings), summary[:, MEAN], summary[:, RANGE]
    level = np.where(spread > 0, rule.power * np.log2(spread), np.nan)
    if rule.per_mean:
        level -= np.log2(np.where(mean == 0, 1.0, abs(mean)))
    y = rule.gain * np.log2(statistic) + rule.design[0] + level[:, None]
    sums = (np.where(rule.design[1] > 0, y, 0.0)[:, None] * rule.design[2:]).sum(axis=2)
    slope, intercept = sums[:, 0], sums[:, 1]
    shift, stderr = (np.interp(slope, rule.knots[0], rule.knots[k]) for k in (1, 2))
    hurst = rule.factor * slope + shift
    found = {
        Problem.MEAN_NOT_POSITIVE: (mean <= 0) & rule.per_mean,
        Problem.OUTSIDE: is_outside(hurst, stderr),
    }
    judgements = judged(summary, hurst, stderr, first_problem(found), smoothest)
    return FittedLine(judgements, y, slope, intercept)


class Fits(Job):
    def tabulate(
        self, hurst: Array, series: Array, nodes: Array, maps: Array
    ) -> tuple[Array, Array, Array]:
        """Tabulate Whittle's objective on the host, for a multiple of 32 values of H.

        The spectrum is f = factor * (exp(-(2H + 1) * base) + a series in x), and its score is
        s = d(log f) / dH. The rows of `nodes` are base, factor, x, and the weight in a mean over
        the frequencies. `series` has each term, highest first, and its derivative.

        Return each band's `maps` of g / f, where g is the geometric mean of f; the variance of s;
        and the covariance of s with 1 / f.
        """
        (base, factor, x), share = nodes[:3, :, None], nodes[3]
        aliases, slope = (np.polyval(series[:, k], x) for k in (0, 1))
        law = np.exp((-2 * hurst - 1) * base)
        inverse = 1 / ((law + aliases) * factor)
        score = (slope - 2 * base * law) * factor * inverse
        scaled = inverse * np.exp(-share @ np.log(inverse))
        weights = (maps @ scaled.reshape(len(maps), -1, hurst.size)).reshape(scaled.shape)
        score -= share @ score
        return weights, share @ (score * score), share @ (score * inverse)

    def matmul(
        self, a: Array, b: Array, add_to: Array | None = None, is_upper: bool = False
    ) -> Array:
        """a @ b in float64, added in place to `add_to` if that is given.

        `is_upper` promises that b is zero below the line from its first corner to its last.
        """
        if add_to is None:
            return a @ b
        add_to += a @ b
        return add_to

    def judge(
        self, summary: Array, hurst: Array, stderr: Array, problem: Array, smoothest: float
    ) -> Judgements:
        """Return the `judged` estimates."""
        return self.backend.fused(judged, summary, hurst, stderr, problem, smoothest=smoothest)

    def minimum(self, summary: Array, values: Array, curves: Array, smoothest: float) -> Judgements:
        """Find each row's minimum between its evenly spaced values, by a local polynomial.

        The two rows of `curves`, interpolated there, give H and its standard error.
        """
        series = np.polynomial.polynomial
        values, curves = self.backend.to_host(values), self.backend.to_host(curves)
        last, best = values.shape[1] - 1, values.argmin(axis=1)
        centre = np.clip(best, STENCIL // 2, last - STENCIL // 2)
        near = centre[:, None] + np.arange(STENCIL) - STENCIL // 2
        terms = stencil_matrix() @ np.take_along_axis(values, near, axis=1).T
        low, high = np.maximum(best - 1, 0) - centre, np.minimum(best + 1, last) - centre
        t = 1.0 * (best - centre)
        for _ in range(6):
            slope, bend = (series.polyval(t, series.polyder(terms, k), False) for k in (1, 2))
            t = np.where(bend > 0, np.clip(t - slope / bend, low, high), t)
        hurst, stderr = (series.polyval(t, stencil_matrix() @ c[near].T, False) for c in curves)
        problem = ((centre + t <= 0) | (centre + t >= last)) * int(Problem.AT_EDGE)
        upload = self.backend.upload
        return self.judge(summary, upload(hurst), upload(stderr), upload(problem), smoothest)

    def least_product(
        self, summary: Array, a: Array, b: Array, curves: Array, smoothest: float
    ) -> Judgements:
        """The `minimum` of the values a @ b."""
        return self.minimum(summary, self.matmul(a, b), curves, smoothest)

    def line(self, summary: Array, statistic: Array, rule: Line, smoothest: float) -> FittedLine:
        """Fit the line of `rule` to the `statistic` of each row."""
        settings = rule._asdict()
        return self.backend.fused(_fitted_line, summary, statistic, smoothest=smoothest, **settings)

    def collect(self, columns: Sequence[Array]) -> Array:
        """Bring arrays with an entry a row to the host, as the rows of one array of floats."""
        return np.array([self.backend.to_host(column) for column in columns], float)


def empty_judgements(job: Job, rows: int) -> Judgements:
    empty = job.empty
    return Judgements(empty(rows), empty(rows), empty(rows, bool), empty(rows, np.int8))
