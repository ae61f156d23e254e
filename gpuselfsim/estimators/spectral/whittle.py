"""Whittle's estimator."""

from typing import Any

from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend.arma.plain import MAX_ARMA_ORDER
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.results import WhittleEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.spectral import arma_fit
from gpuselfsim.estimators.spectral.fit import fit_spectrum


def _check_order(order: Any, model: str) -> tuple[int, int]:
    parts = _checks.several(order)
    if len(parts) != 2:
        raise ValueError(f"order must be a pair (p, q), got {order!r}")
    p, q = (_checks.integer("order", part, 0, MAX_ARMA_ORDER) for part in parts)
    if (p or q) and model != "farima":
        raise ValueError("order needs model='farima'")
    return p, q


@any_lengths
def whittle(
    x: ArrayLike,
    *,
    model: str = "fgn",
    order: tuple[int, int] = (0, 0),
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> WhittleEstimate:
    """Estimate H by Whittle's approximate likelihood.

    The estimate is the H, from 0.001 to 0.999, that minimises

        log(mean(I / f)) + mean(log(f))

    Here I is the periodogram at the Fourier frequencies 1 to ``(n - 1) // 2``, and f is the model's
    exact spectrum. If the model is right, no estimator is more accurate on a long series. Any short
    memory that the model lacks biases it, so use `hurst` on measured data.

    The standard error comes from the Fisher information of those frequencies. For fGn below H = 0.2
    it also allows for the power that the ends of the series leak into the lowest frequencies.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU. A series needs 16 values. A table,
        an xarray, and a list or a dict of series of different lengths are accepted too.
    model : {"fgn", "farima"}, optional
        The spectrum to fit.
    order : (int, int), optional
        For "farima", the numbers (p, q) of autoregressive and moving-average coefficients to fit,
        each at most 5. Each coefficient adds 16 to the minimum length.
    axis : int or str, optional
        The axis of time: a number, a table's "index" or "columns", or an xarray's dimension. By
        default it is the last, unless a table has a time index or an xarray a time dimension.
    kind : {"noise", "path"}, optional
        A path, such as a random walk, is the running sum of a noise. With "path", the estimator
        takes its steps first.
    nan_policy : {"propagate", "raise", "omit"}, optional
        What to do with NaN, infinity or masked values. "propagate" gives that series an estimate of
        NaN, "raise" raises ValueError, and "omit" closes the gaps, which shifts time.

    Returns
    -------
    WhittleEstimate
        `hurst`, `stderr` and `ok` for each series, and `confidence_interval()`. They are arrays of
        the batch's shape, or scalars for one series. `ar` and `ma` hold any fitted coefficients.

    See Also
    --------
    hurst : Needs no model.
    mle : The exact likelihood, for short series.
    local_whittle : Uses only the low frequencies.

    References
    ----------
    P. Whittle, "Estimation and information in stationary time series", Arkiv för Matematik 2(5),
    423-434, 1953.

    J. Beran, "Statistics for Long-Memory Processes", Chapman and Hall, 1994.

    Examples
    --------
    >>> x = gs.FGN(0.8).sample(32768, reps=30, rng=1)
    >>> fit = gs.whittle(x)
    >>> round(float(fit.hurst.mean()), 2), round(float(fit.stderr.mean()), 4)
    (0.8, 0.0037)
    """
    p, q = _check_order(order, _checks.choice("model", model, ("fgn", "farima")))
    batch = Batch("whittle", x, axis, kind, nan_policy, minimum=16 * (1 + p + q))
    with batch.backend.active():
        if p or q:
            fit = arma_fit.fit(batch, p, q)
        else:
            judgements = fit_spectrum(batch, model, (batch.n - 1) // 2)
            none = batch.backend.xp.empty((len(judgements.hurst), 0))
            fit = arma_fit.ArmaFit(judgements, ar=none, ma=none)
        return batch.result(
            WhittleEstimate, fit.judgements, arma_fit.PROBLEMS, model=model, **batch.fields(fit)
        )
