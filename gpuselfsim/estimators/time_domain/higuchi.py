"""Higuchi's (1988) estimator, from the length of a path at several resolutions."""

from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend.windows.plain import SpacedTaps
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import check_scales, power_law_tables
from gpuselfsim.estimators.shared.results import RegressionEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.time_domain.running_sums import fit_moments


@any_lengths
def higuchi(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    demean: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from the length of the running sum, when it is measured at every k-th point.

    L(k) is the mean absolute step over k points, averaged over the k places to start, and
    multiplied by ``n / k**2``. Then

        L(k)  falls as  k**(H - 2)

    so the fractal dimension of the path is 2 - H.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    scales : array_like of int, optional
        The values of k. By default they are 1 to 10.
    demean : bool, optional
        Whether to subtract the mean of the noise first, as every other estimator does. Packages
        that take a path leave its drift in, and False matches them.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    RegressionEstimate
        `hurst` and `ok` for each series. Its points are the logarithms of L(k) / n.

    See Also
    --------
    variations : A close relative that has a standard error.

    References
    ----------
    T. Higuchi, "Approach to an irregular time series on the basis of the fractal theory", Physica D
    31(2), 277-283, 1988.

    Examples
    --------
    >>> round(float(gs.higuchi(gs.FGN(0.6).sample(4096, reps=30, rng=1)).hurst.mean()), 1)
    0.6
    """
    lags = check_scales(scales, 1) or tuple(range(1, 11))
    batch = Batch("higuchi", x, axis, kind, nan_policy, 2 * lags[-1])
    filters = [SpacedTaps((0, k), (-1.0, 1.0), period=k) for k in lags]
    tables = batch.backend.table(power_law_tables, lags, 2.0, 2)
    return fit_moments(batch, filters, tables, q=1.0, demean=demean)
