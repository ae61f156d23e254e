"""Estimators from the cumulative sum within windows: R/S and DFA."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.windows.plain import MOST_DEGREE, Measure, Windowing
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import (
    check_scales,
    fit_line,
    line_tables,
    linear,
    octaves_between,
    power_law_tables,
)
from gpuselfsim.estimators.shared.results import RegressionEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths


def _corrected_range(scales: tuple[int, ...]) -> tuple[Array, ...]:
    """The line of R/S over the ratio of Anis and Lloyd's expected value to its large-m form."""
    excess = []
    for m in scales:
        i = np.arange(1, m)
        factor = math.exp(math.lgamma((m - 1) / 2) - math.lgamma(m / 2)) / math.sqrt(math.pi)
        excess.append(factor * np.sqrt((m - i) / i).sum() / math.sqrt(m * math.pi / 2))
    return line_tables(scales, np.log2(scales), linear(0.0), -np.log2(excess))


@any_lengths
def rescaled_range(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    correction: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from Hurst's rescaled range, R/S.

    In each window of m values, R is the range of the running sum of deviations from the window's
    mean, and S is their standard deviation, dividing by m. Over the windows that are not flat,

        mean(R / S)  grows as  m**H

    The estimate reads low when H is large.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    scales : array_like of int, optional
        The window lengths m. By default they are 16, 32 and so on, up to n / 8.
    correction : bool, optional
        Whether to correct small windows, so that white noise reads 0.5. R/S is then divided by the
        ratio of Anis and Lloyd's expected value for white noise to ``sqrt(pi * m / 2)``.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    RegressionEstimate
        `hurst` and `ok` for each series, with the points and the fitted line. The points are too
        dependent for a standard error, so `stderr` is NaN. `bootstrap` gives an interval.

    See Also
    --------
    lo_test : A test that is built on the same range.
    plot.rescaled_range : Draws the result.

    References
    ----------
    H. E. Hurst, "Long-term storage capacity of reservoirs", Transactions of the American Society of
    Civil Engineers 116, 770-799, 1951.

    A. A. Anis and E. H. Lloyd, "The expected value of the adjusted rescaled Hurst range of
    independent normal summands", Biometrika 63(1), 111-116, 1976.

    Examples
    --------
    >>> round(float(gs.rescaled_range(gs.FGN(0.5).sample(4096, reps=30, rng=1)).hurst.mean()), 1)
    0.5
    """
    chosen = check_scales(scales, 3)
    batch = Batch("rescaled-range", x, axis, kind, nan_policy, chosen[-1] if chosen else 64)
    lengths = chosen or octaves_between(16, batch.n // 8)
    backend, windowing = batch.backend, Windowing(Measure.RANGES, lengths)

    def ratios(rows: Rows) -> Array:
        return backend.windows.pooled(rows.standardised, windowing)

    line = (_corrected_range, lengths) if correction else (power_law_tables, lengths, 0.0)
    return fit_line(batch, ratios, backend.table(*line), factor=1.0, power=0.0, longest=lengths[-1])


def _fluctuation_scales(n: int, order: int) -> tuple[int, ...]:
    smallest = 3 * order + 2
    if n >= 256 or n // 4 < 2 * smallest:
        return octaves_between(16, n // 8)
    return tuple(np.unique(np.geomspace(smallest, n // 4, 10).round().astype(int)).tolist())


@any_lengths
def dfa(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    order: int = 1,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H by detrended fluctuation analysis.

    The running sum of the series is cut, from its start, into windows of m values that do not
    overlap. A polynomial is fitted in each window, and F(m) is the root mean square of all the
    residuals. Then

        F(m)  grows as  m**H

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    scales : array_like of int, optional
        The window lengths m. By default they are 16, 32 and so on, up to n / 8. Below n = 256 they
        are ten lengths from ``3 * order + 2`` to n / 4, if those span a factor of two.
    order : int, optional
        The degree of the polynomial, from 1 to 8.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    RegressionEstimate
        `hurst` and `ok` for each series, with the points and the fitted line. The points are too
        dependent for a standard error, so `stderr` is NaN. `bootstrap` gives an interval.

    See Also
    --------
    mfdfa : The same analysis for moments of any order.
    dma : Detrends by a moving average.

    References
    ----------
    C.-K. Peng, S. V. Buldyrev, S. Havlin, M. Simons, H. E. Stanley and A. L. Goldberger, "Mosaic
    organization of DNA nucleotides", Physical Review E 49(2), 1685-1689, 1994.

    Examples
    --------
    >>> round(float(gs.dfa(gs.FGN(0.8).sample(32768, reps=30, rng=1)).hurst.mean()), 1)
    0.8
    """
    order = _checks.integer("order", order, 1, MOST_DEGREE)
    chosen = check_scales(scales, order + 2)
    batch = Batch("dfa", x, axis, kind, nan_policy, chosen[-1] if chosen else 64)
    lengths = chosen or _fluctuation_scales(batch.n, order)
    backend, windowing = batch.backend, Windowing(Measure.FLUCTUATIONS, lengths, order)

    def variances(rows: Rows) -> Array:
        return backend.windows.pooled(rows.standardised, windowing)

    tables = backend.table(power_law_tables, lengths, 0.0)
    return fit_line(batch, variances, tables, factor=1.0, gain=0.5, power=1.0, longest=lengths[-1])
