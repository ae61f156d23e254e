"""Multifractal detrended fluctuation analysis (Kantelhardt et al. 2002)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Derived
from gpuselfsim.backend.fits.plain import Problem, first_problem
from gpuselfsim.backend.rows.plain import RANGE, ROUGHNESS, Rows
from gpuselfsim.backend.windows.plain import MOST_DEGREE, Measure, Windowing
from gpuselfsim.estimators.multifractal.spectrum import (
    Legendre,
    MultifractalEstimate,
    check_orders,
    fields_of,
    legendre,
    power_sums,
)
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import (
    FEW_WINDOWS,
    FEWEST_WINDOWS,
    check_scales,
    octaves_between,
    slope_weights,
)
from gpuselfsim.estimators.shared.unequal import any_lengths

_PROBLEMS = (
    "a flat run fills a window, so the results are NaN for q <= 0 (choose scales longer than it)",
    FEW_WINDOWS,
)


@dataclass(frozen=True, repr=False, eq=False)
class FluctuationEstimate(MultifractalEstimate):
    """The `MultifractalEstimate` of `mfdfa`, whose tau is q * hurst - 1.

    Attributes
    ----------
    hurst
        The generalised Hurst exponent h(q). It is H at every q for fGn.
    fluctuation
        F_q in the data's units, with one more axis for `scales`.

    Examples
    --------
    >>> fit = gs.mfdfa(gs.FGN(0.8).sample(1024, reps=3, rng=1), q=[-2, 2])
    >>> fit.hurst.shape, fit.fluctuation.shape
    ((3, 2), (3, 2, 4))
    """

    hurst: Array
    fluctuation: Array

    _columns = ("hurst", "tau", "alpha", "spectrum")


class _Found(NamedTuple):
    legendre: Legendre
    hurst: Array
    fluctuation: Array
    ok: Array
    problem: Array


def _log_fluctuations(variances: Array, summary: Array) -> Derived:
    return np.log(variances) / 2 + np.log(summary[:, RANGE, None])


def _finish(
    summary: Array,
    logs: Array,
    sums: Array,
    orders: Any,
    windowing: Windowing,
    n: int,
    smoothest: float,
) -> _Found:
    q, lengths, spread = np.array(orders), np.array(windowing.scales), summary[:, RANGE]
    weights = slope_weights(np.log2(lengths), np.ones(lengths.size))
    lacking = ((logs.min(axis=1) == -math.inf)[:, None] & (q <= 0)) | ~(spread > 0)[:, None]
    sums = np.where(lacking[:, None, :, None], math.nan, sums)
    moments, slopes = sums[:, 0] - np.log(np.diff(windowing.edges(n))), sums[:, 1]
    # Near q = 0 the power mean is the geometric one, and the division would lose its digits.
    means = np.where(abs(q[:, None]) < 1e-7, slopes, moments / q[:, None])
    hurst = (means * weights).sum(axis=2) / math.log(2)
    problem = first_problem(
        {
            Problem.CONSTANT: spread == 0,
            Problem.NOT_FINITE: np.isnan(spread),
            Problem.OWN: lacking.any(axis=1),
            Problem.NO_ESTIMATE: ~np.isfinite(hurst).all(axis=1),
            Problem.WANDERS: summary[:, ROUGHNESS] < smoothest,
            Problem.OWN + 1: (spread > 0) & bool(lengths[-1] * FEWEST_WINDOWS > n),
        }
    )
    found = legendre(moments + np.log(n / lengths), slopes, q, weights)
    return _Found(found, hurst, np.exp(means), problem == 0, problem)


@any_lengths
def mfdfa(
    x: ArrayLike,
    *,
    q: ArrayLike = (-4, -3, -2, -1, 0, 1, 2, 3, 4),
    scales: ArrayLike | None = None,
    order: int = 1,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> FluctuationEstimate:
    """Estimate the generalised Hurst exponents h(q) of a signed series, and their spectrum.

    The cumulative sum is cut into windows of length m, from its start and again from its end. F is
    the root mean square of a window's residual about a polynomial, F_q is the power mean of order q
    of F over the windows (geometric for q = 0), and h(q) is the slope of log F_q against log m.

    A run of equal values that fills a window has F = 0, which would ruin every q <= 0. Those
    results are then NaN, with a warning.

    Parameters
    ----------
    x, axis, kind, nan_policy
        As for `whittle`.
    q
        The orders.
    scales
        Window lengths; by default 16, 32, ... up to n / 8.
    order
        The degree of the polynomial, from 1 to 8.

    Examples
    --------
    >>> fit = gs.mfdfa(gs.FGN(0.7).sample(32768, reps=30, rng=1), q=[-2, 2])
    >>> fit.hurst.mean(axis=0).round(1).tolist()
    [0.7, 0.7]
    """
    orders, order = check_orders(q), _checks.integer("order", order, 1, MOST_DEGREE)
    chosen = check_scales(scales, order + 2)
    batch = Batch("mfdfa", x, axis, kind, nan_policy, chosen[-1] if chosen else 128)
    backend, n, lengths = batch.backend, batch.n, chosen or octaves_between(16, batch.n // 8)
    windowing = Windowing(Measure.FLUCTUATIONS, lengths, order, both_ends=True)
    edges = windowing.edges(n)
    settings = {"orders": orders, "windowing": windowing, "n": n, "smoothest": batch.smoothest()}

    def analyse(rows: Rows) -> _Found:
        variances = backend.windows.each(rows.standardised, windowing)
        logs = backend.fused(_log_fluctuations, variances, rows.summary)
        sums = power_sums(backend, logs, edges, orders)
        return backend.fused(_finish, rows.summary, logs, sums, **settings)

    with backend.active():
        width = 1 + backend.windows.power_width(len(orders)) * edges[-1] // n
        fields = fields_of(batch, batch.map(analyse, keeps_float32=False, width=width), _PROBLEMS)
        return FluctuationEstimate(np.array(orders), np.array(lengths), **fields)
