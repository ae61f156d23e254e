"""Tests of short memory against long memory, from the partial sums S of a series less its mean.

Each divides a measure of S by n times Bartlett's long-run variance. Under short memory the result
tends to a functional of the Brownian bridge, whose upper tail is the p-value.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, ArrayOrAny, cached
from gpuselfsim.backend.fits.plain import Problem, first_problem
from gpuselfsim.backend.rows.plain import RANGE, Rows
from gpuselfsim.estimators.shared.batch import Batch, Tested
from gpuselfsim.estimators.shared.results import TestResult
from gpuselfsim.estimators.shared.unequal import any_lengths

Measure = Callable[[Array, Array, Array], tuple[Array, Array]]
"""From S, the mean of its squares, and n times the long-run variance, to a statistic and its tail.

Each clips the statistic from below, where its tail is 1 and its series would converge slowly.
"""
_TERMS = np.arange(1.0, 31)


def _range(sums: Array, squares: Array, scale: Array) -> tuple[Array, Array]:
    v = (sums.max(axis=1) - sums.min(axis=1)) / np.sqrt(scale)
    z = (np.maximum(v, 0.3)[:, None] * _TERMS) ** 2
    return v, 2 * ((4 * z - 1) * np.exp(-2 * z)).sum(axis=1)


def _variance(sums: Array, squares: Array, scale: Array) -> tuple[Array, Array]:
    v = (squares - sums.mean(axis=1) ** 2) / scale
    terms = np.exp(np.maximum(v, 0.003)[:, None] * (-2 * (np.pi * _TERMS) ** 2))
    return v, (terms * (-2 * (-1) ** _TERMS)).sum(axis=1)


@cached
def _smirnov() -> tuple[Array, Array]:
    """The tail of the Cramer-von Mises law, as the rates and the weights of some exponentials.

    They are Chebyshev's rule for Smirnov's integrals of exp(-v u**2 / 2) / sqrt(-u sin u), over
    the intervals where the sine is negative.
    """
    k, angles = np.arange(1, 15)[:, None], (np.arange(24) + 0.5) * np.pi / 24
    u = np.pi * (2 * k - 0.5 + np.cos(angles) / 2)
    weights = -((-1.0) ** k) * np.sin(angles) * (np.pi / 24) / np.sqrt(-u * np.sin(u))
    return (u * u / 2).ravel(), weights.ravel()


def _mean_square(sums: Array, squares: Array, scale: Array) -> tuple[Array, Array]:
    v, (rates, weights) = squares / scale, _smirnov()
    return v, (np.exp(np.maximum(v, 0.006)[:, None] * -rates) * weights).sum(axis=1)


def _judged(y: Array, summary: Array, measure: Measure, lags: int) -> Tested:
    # Bartlett's variance is the mean square of all the sums of lags + 1 values, whole or cut off.
    sums, n, width = y.cumsum(axis=1).copy(), y.shape[1], lags + 1
    squares: ArrayOrAny = (sums * sums).sum(axis=1)
    scale = 2 * (squares - (sums[:, width:] * sums[:, : n - width]).sum(axis=1)) / width
    statistic, tail = measure(sums, squares / n, scale)
    spread = summary[:, RANGE]
    problem = first_problem({Problem.CONSTANT: spread == 0, Problem.NOT_FINITE: np.isnan(spread)})
    parts = statistic, np.clip(tail, 0.0, 1.0), np.full_like(squares, 0.5)
    statistic, pvalue, hurst = (np.where(problem == 0, part, math.nan) for part in parts)
    return Tested(statistic, pvalue, hurst, np.full_like(squares, math.nan), problem)


def _tested(name: str, measure: Measure, x: Any, lags: int | None, *options: Any) -> TestResult:
    chosen = None if lags is None else _checks.integer("lags", lags, 0)
    axis, kind, nan_policy = options
    batch = Batch(name, x, axis, kind, nan_policy, max(8, (chosen or 0) + 2))
    count = int(4 * (batch.n / 100) ** 0.25) if chosen is None else chosen

    def test(rows: Rows) -> Tested:
        return batch.backend.fused(
            _judged, rows.standardised, rows.summary, measure=measure, lags=count
        )

    with batch.backend.active():
        return batch.test_result(batch.map(test, keeps_float32=False, width=4))


@any_lengths
def lo_test(
    x: ArrayLike,
    *,
    lags: int | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> TestResult:
    """Test for short memory by Lo's modified rescaled range.

    With S the running sums of the series less its mean, and V Bartlett's estimate of its long-run
    variance, the statistic is

        (max(S) - min(S)) / sqrt(n V)

    A small p-value speaks for long memory, a trend or level shifts. It is the upper tail of the
    limiting law, which rejects too seldom on a short series.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    lags : int, optional
        The number of autocovariances in the long-run variance. The default is the whole part of
        ``4 * (n / 100)**0.25``. More lags allow for more short memory, but cost power.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    TestResult
        The `statistic` and the `pvalue` of each series.

    See Also
    --------
    vs_test, kpss_test : Other tests of the same hypothesis.
    StudyResult.critical_values : Simulates the critical values for your length.

    References
    ----------
    A. W. Lo, "Long-term memory in stock market prices", Econometrica 59(5), 1279-1313, 1991.

    Examples
    --------
    >>> found = gs.lo_test(gs.FGN(0.9).sample(4096, reps=100, rng=1), lags=5)
    >>> bool(np.mean(found.pvalue < 0.05) > 0.8)
    True
    """
    return _tested("lo-test", _range, x, lags, axis, kind, nan_policy)


@any_lengths
def vs_test(
    x: ArrayLike,
    *,
    lags: int | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> TestResult:
    """Test for short memory by the rescaled variance, V/S.

    With S the running sums of the series less its mean, and V Bartlett's estimate of its long-run
    variance, the statistic is

        var(S) / (n V)

    A small p-value speaks for long memory, a trend or level shifts. It is the upper tail of the
    limiting law.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    lags : int, optional
        The number of autocovariances in the long-run variance. The default is the whole part of
        ``4 * (n / 100)**0.25``. More lags allow for more short memory, but cost power.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    TestResult
        The `statistic` and the `pvalue` of each series.

    See Also
    --------
    lo_test, kpss_test : Other tests of the same hypothesis.

    References
    ----------
    L. Giraitis, P. Kokoszka, R. Leipus and G. Teyssière, "Rescaled variance and related tests for
    long memory in volatility and levels", Journal of Econometrics 112(2), 265-294, 2003.

    Examples
    --------
    >>> found = gs.vs_test(gs.FGN(0.9).sample(4096, reps=100, rng=1), lags=5)
    >>> bool(np.mean(found.pvalue < 0.05) > 0.8)
    True
    """
    return _tested("vs-test", _variance, x, lags, axis, kind, nan_policy)


@any_lengths
def kpss_test(
    x: ArrayLike,
    *,
    lags: int | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> TestResult:
    """Test for short memory about a constant level, by the KPSS statistic.

    With S the running sums of the series less its mean, and V Bartlett's estimate of its long-run
    variance, the statistic is

        mean(S**2) / (n V)

    It equals that of statsmodels with the same lags. The p-value comes from the limiting law
    itself, and not from a table. A small p-value speaks for long memory, a trend or level shifts.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    lags : int, optional
        The number of autocovariances in the long-run variance. The default is the whole part of
        ``4 * (n / 100)**0.25``. More lags allow for more short memory, but cost power.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    TestResult
        The `statistic` and the `pvalue` of each series.

    See Also
    --------
    lo_test, vs_test : Other tests of the same hypothesis.

    References
    ----------
    D. Kwiatkowski, P. C. B. Phillips, P. Schmidt and Y. Shin, "Testing the null hypothesis of
    stationarity against the alternative of a unit root", Journal of Econometrics 54, 159-178, 1992.

    Examples
    --------
    >>> found = gs.kpss_test(gs.FGN(0.9).sample(4096, reps=100, rng=1), lags=5)
    >>> bool(np.mean(found.pvalue < 0.05) > 0.8)
    True
    """
    return _tested("kpss-test", _mean_square, x, lags, axis, kind, nan_policy)
