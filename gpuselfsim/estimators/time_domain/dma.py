"""The detrending moving average (Alessio and others 2002)."""

from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend.windows.plain import SpacedTaps
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import check_scales, octaves_between, power_law_tables
from gpuselfsim.estimators.shared.results import RegressionEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.time_domain.running_sums import fit_moments

MAX_LENGTH = 2**24
"""The moving average comes from a second running sum, which loses digits beyond this."""


def _less_average(m: int, centred: bool) -> SpacedTaps:
    """A value of y less a mean of m, as steps of the running sum of y."""
    own = m // 2 if centred else m - 1
    return SpacedTaps((0, own, own + 1, m), (1 / m, -1.0, 1.0, -1 / m))


@any_lengths
def dma(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    centred: bool = True,
    demean: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H by the detrending moving average.

    F(m) is the root mean square of the running sum about its own moving average of m values. Then

        F(m)  grows as  m**H

    Parameters
    ----------
    x : array_like
        One series or a batch of them, with up to 16,777,216 values in each.
    scales : array_like of int, optional
        The lengths m of the average. By default they are 5, 9, 17 and so on, up to n / 8.
    centred : bool, optional
        If True, each value is compared with the average centred on it, which needs odd scales. If
        False, it is compared with the average that ends at it. The two estimates can differ by
        0.05.
    demean : bool, optional
        Whether to subtract the mean of the noise first, as every other estimator does. Packages
        that take a path leave its drift in, and False matches them.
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
    dfa : Detrends by polynomials.

    References
    ----------
    E. Alessio, A. Carbone, G. Castelli and V. Frappietro, "Second-order moving average and scaling
    of stochastic time series", European Physical Journal B 27(2), 197-200, 2002.

    Examples
    --------
    >>> round(float(gs.dma(gs.FGN(0.7).sample(4096, reps=30, rng=1)).hurst.mean()), 1)
    0.7
    """
    chosen = check_scales(scales, 3 if centred else 2)
    if centred and chosen and not all(m % 2 for m in chosen):
        raise ValueError("a centred average needs odd scales: change them, or pass centred=False")
    batch = Batch("dma", x, axis, kind, nan_policy, chosen[-1] if chosen else 68)
    if batch.n > MAX_LENGTH:
        raise ValueError(f"dma takes at most {MAX_LENGTH} values, got {batch.n}: use dfa")
    lengths = chosen or tuple(m + 1 for m in octaves_between(4, batch.n // 8))
    filters = [_less_average(m, bool(centred)) for m in lengths]
    tables = batch.backend.table(power_law_tables, lengths, 0.0)
    return fit_moments(batch, filters, tables, q=2.0, demean=demean, sums=2)
