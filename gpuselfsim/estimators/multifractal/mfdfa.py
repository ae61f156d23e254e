"""Multifractal detrended fluctuation analysis (Kantelhardt et al. 2002)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, ArrayOrAny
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
    """What `mfdfa` returns. It is a `MultifractalEstimate` whose `tau` is ``q * hurst - 1``.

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


class _Fluctuations(NamedTuple):
    legendre: Legendre
    hurst: Array
    fluctuation: Array
    ok: Array
    problem: Array


def _log_fluctuations(variances: Array, summary: Array) -> ArrayOrAny:
    return np.log(variances) / 2 + np.log(summary[:, RANGE, None])


def _finish(
    summary: Array,
    logs: Array,
    sums: Array,
    orders: Any,
    windowing: Windowing,
    n: int,
    smoothest: float,
) -> _Fluctuations:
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
    return _Fluctuations(found, hurst, np.exp(means), problem == 0, problem)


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
    """Estimate the generalised Hurst exponents by multifractal detrended fluctuation analysis.

    The running sum of the series is cut into windows of m values, once from its start and once from
    its end. In each window, F is the root mean square of the residual about a polynomial. Then

        mean(F**q)**(1 / q)  grows as  m**h(q)

    For q = 0 the mean is geometric. fGn has h(q) = H at every q, and for a multifractal h(q) falls
    as q rises.

    A run of equal values that fills a window has F = 0, which has no negative power. The results
    for q <= 0 are then NaN, with a warning.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    q : array_like, optional
        The orders of the moments.
    scales : array_like of int, optional
        The window lengths m. By default they are 16, 32 and so on, up to n / 8.
    order : int, optional
        The degree of the polynomial, from 1 to 8.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    FluctuationEstimate
        h(q) as `hurst`, the `fluctuation` at each scale, and the multifractal `spectrum`.

    See Also
    --------
    wavelet_leaders : Has intervals, and a test of multifractality.
    dfa : The case q = 2.

    References
    ----------
    J. W. Kantelhardt, S. A. Zschiegner, E. Koscielny-Bunde, S. Havlin, A. Bunde and H. E. Stanley,
    "Multifractal detrended fluctuation analysis of nonstationary time series", Physica A 316,
    87-114, 2002.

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

    def analyse(rows: Rows) -> _Fluctuations:
        variances = backend.windows.each(rows.standardised, windowing)
        logs = backend.fused(_log_fluctuations, variances, rows.summary)
        sums = power_sums(backend, logs, edges, orders)
        return backend.fused(_finish, rows.summary, logs, sums, **settings)

    with backend.active():
        width = 1 + backend.windows.power_width(len(orders)) * edges[-1] // n
        fields = fields_of(batch, batch.map(analyse, keeps_float32=False, width=width), _PROBLEMS)
        return FluctuationEstimate(np.array(orders), np.array(lengths), **fields)
