"""Estimators from the variance of the sums of windows."""

from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.windows.plain import Measure, Windowing
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import (
    check_scales,
    fit_line,
    octaves_between,
    power_law_tables,
)
from gpuselfsim.estimators.shared.results import RegressionEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths


def _fit_variances(
    batch: Batch, scales: tuple[int, ...], shift: float, divisor: int, per_mean: bool
) -> RegressionEstimate:
    def variances(rows: Rows) -> Array:
        return batch.backend.windows.pooled(rows.standardised, Windowing(Measure.SUMS, scales))

    tables = batch.backend.table(power_law_tables, scales, shift, divisor)
    return fit_line(
        batch, variances, tables, factor=0.5, power=2.0, per_mean=per_mean, longest=scales[-1]
    )


@any_lengths
def variance_time(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from how the variance of window means falls as the windows grow.

    The series is cut into windows of m values that do not overlap. Then

        variance of the window means  falls as  m**(2H - 2)

    The variance divides by the number of windows less one. The sample mean takes up part of the
    variance, so the estimate reads low when H is large.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    scales : array_like of int, optional
        The window lengths m. By default they are 1, 2, 4 and so on, up to n / 32.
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
    plot.variance_time : Draws the result.
    Model.variance_time : What theory gives.

    References
    ----------
    M. S. Taqqu, V. Teverovsky and W. Willinger, "Estimators for long-range dependence: an empirical
    study", Fractals 3(4), 785-798, 1995.

    Examples
    --------
    >>> round(float(gs.variance_time(gs.FGN(0.6).sample(32768, reps=30, rng=1)).hurst.mean()), 1)
    0.6
    """
    chosen = check_scales(scales, 1)
    batch = Batch("variance-time", x, axis, kind, nan_policy, 2 * chosen[-1] if chosen else 32)
    return _fit_variances(batch, chosen or octaves_between(1, batch.n // 32), 1.0, 2, False)


@any_lengths
def idc(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from the index of dispersion for counts.

    The series is summed over windows of m values that do not overlap. Then

        variance of the sums / (m * mean of the series)  grows as  m**(2H - 1)

    The index has no meaning unless the mean is positive. Otherwise its size is used, and `ok` is
    False.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    scales : array_like of int, optional
        The window lengths m. By default they are 8, 16 and so on, up to n / 32.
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
    variance_time : The same slope, for a series of any sign.

    References
    ----------
    W. Leland, M. Taqqu, W. Willinger and D. Wilson, "On the self-similar nature of Ethernet traffic
    (extended version)", IEEE/ACM Transactions on Networking 2(1), 1-15, 1994.

    Examples
    --------
    >>> counts = gs.FGN(0.6, mean=100, std=10).sample(32768, reps=30, rng=1).round()
    >>> round(float(gs.idc(counts).hurst.mean()), 1)
    0.6
    """
    chosen = check_scales(scales, 1)
    batch = Batch("idc", x, axis, kind, nan_policy, 2 * chosen[-1] if chosen else 128)
    return _fit_variances(batch, chosen or octaves_between(8, batch.n // 32), 0.5, 1, True)
