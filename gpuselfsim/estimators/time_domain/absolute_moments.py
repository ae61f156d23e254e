"""The method of absolute moments (Taqqu, Teverovsky and Willinger 1995)."""

from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend.windows.plain import SpacedTaps
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import check_scales, octaves_between, power_law_tables
from gpuselfsim.estimators.shared.results import RegressionEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.time_domain.running_sums import fit_moments


@any_lengths
def absolute_moments(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    q: float = 1.0,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from how the absolute moments of window means fall as the windows grow.

    The series is cut into windows of m values that do not overlap. Then

        mean(abs(window mean - overall mean)**q)  falls as  m**(q (H - 1))

    Like `variance_time`, this reads low when H is large.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    scales : array_like of int, optional
        The window lengths m. By default they are 1, 2, 4 and so on, up to n / 32.
    q : float, optional
        The order of the moment, which must be positive.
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
    variance_time : The same idea with the variance.

    References
    ----------
    M. S. Taqqu, V. Teverovsky and W. Willinger, "Estimators for long-range dependence: an empirical
    study", Fractals 3(4), 785-798, 1995.

    Examples
    --------
    >>> x = gs.FGN(0.6).sample(32768, reps=30, rng=1)
    >>> round(float(gs.absolute_moments(x).hurst.mean()), 1)
    0.6
    """
    chosen, q = check_scales(scales, 1), _checks.real("q", q, 0, 20)
    batch = Batch("absolute-moments", x, axis, kind, nan_policy, 2 * chosen[-1] if chosen else 32)
    lengths = chosen or octaves_between(1, batch.n // 32)
    filters = [SpacedTaps((0, m), (-1.0, 1.0), stride=m) for m in lengths]
    return fit_moments(batch, filters, batch.backend.table(power_law_tables, lengths, 1.0, 1), q=q)
