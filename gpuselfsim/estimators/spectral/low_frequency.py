"""Estimators that use only the lowest frequencies, and so assume nothing about the rest."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array
from gpuselfsim.backend.fits.plain import Judgements
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import fit_line, line_tables, linear
from gpuselfsim.estimators.shared.results import Estimate, RegressionEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.spectral import local_fit
from gpuselfsim.estimators.spectral.bandwidths import Bandwidth, count_at, shortest
from gpuselfsim.estimators.spectral.fit import fit_spectrum, power

NO_MINIMUM = ("the likelihood has no minimum inside the range of H that was searched",)


def default_bandwidth(n: int, robust: str | None = None) -> int:
    return min(int(n ** (0.8 if robust in ("noise", "both") else 0.65)), (n - 1) // 2)


def prepare(
    method: str, x: ArrayLike, bandwidth: Bandwidth, *options: Any, robust: str | None = None
) -> tuple[Batch, int]:
    """The batch, and the number of frequencies to use."""
    axis, kind, nan_policy = options
    batch = Batch(method, x, axis, kind, nan_policy, shortest(bandwidth, 3) or 32)
    return batch, count_at(bandwidth, batch.n) or default_bandwidth(batch.n, robust)


@any_lengths
def local_whittle(
    x: ArrayLike,
    *,
    bandwidth: Bandwidth = None,
    robust: str | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> Estimate:
    """Estimate H from the low frequencies alone, by the local Whittle likelihood.

    The estimate is the H, from 0.001 to 0.999, that minimises

        log(mean(w**(2H - 1) I)) - (2H - 1) mean(log(w))

    Here w are the lowest m Fourier frequencies, and I is the periodogram there. Short memory lives
    at higher frequencies, so it has little effect. The standard error is
    ``0.5 / sqrt(m * var(log(w)))``, which tends to ``0.5 / sqrt(m)``.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    bandwidth : int or str, optional
        The number m, or a power of n such as "n^0.65", which is the default. It is rounded down.
        Fewer frequencies give less bias and more variance.
    robust : {None, "shifts", "noise", "both"}, optional
        Terms to add to the spectrum, after Hou and Perron. "shifts" adds one in ``1 / w**2``, which
        takes up level shifts and trends. "noise" adds a constant, and raises the default bandwidth
        to "n^0.8" because noise shows only at high frequencies. H may then lie from -0.5 to 2.7,
        and the standard error allows for the terms. A stationary fit with shifts is preferred
        unless a path is clearly likelier. From H = 1.5, where a path is as steep as shifts are,
        their term is left out.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    Estimate
        `hurst`, `stderr` and `ok` for each series, and `confidence_interval()`.

    See Also
    --------
    exact_local_whittle : Holds for paths too.
    periodogram : A regression on the same frequencies.

    References
    ----------
    P. M. Robinson, "Gaussian semiparametric estimation of long range dependence", Annals of
    Statistics 23(5), 1630-1661, 1995.

    J. Hou and P. Perron, "Modified local Whittle estimator for long memory processes in the
    presence of low frequency (and other) contaminations", Journal of Econometrics 182(2), 309-328,
    2014.

    Examples
    --------
    >>> fit = gs.local_whittle(gs.FARIMA(0.7, ar=[0.3]).sample(32768, reps=30, rng=1))
    >>> round(float(fit.hurst.mean()), 1)
    0.7
    """
    if robust is not None:
        _checks.choice("robust", robust, filter(None, local_fit.ADDED))
    batch, count = prepare("local-whittle", x, bandwidth, axis, kind, nan_policy, robust=robust)

    def fit(rows: Rows) -> Judgements:
        backend = batch.backend
        ordinates = backend.fused(local_fit.ordinates_of, power(batch, rows.standardised, count))
        fitted = local_fit.fit_power_law(backend, ordinates, robust=robust)
        return backend.fused(local_fit.power_law_judgements, rows.summary, fitted)

    with batch.backend.active():
        judgements = (
            batch.map(fit, keeps_float32=False, width=2)
            if robust
            else fit_spectrum(batch, "power-law", count)
        )
        return batch.result(Estimate, judgements, NO_MINIMUM)


def _periodogram_line(n: int, count: int) -> tuple[Array, ...]:
    frequency = 2 * np.pi * np.arange(1, count + 1) / n
    points = np.log2(2 * np.sin(frequency / 2))
    stderr = math.pi / math.log(2) / math.sqrt(24 * count * points.var())
    return line_tables(frequency, points, linear(0.5, stderr), -math.log2(2 * math.pi * n))


@any_lengths
def periodogram(
    x: ArrayLike,
    *,
    bandwidth: Bandwidth = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H by the log-periodogram regression of Geweke and Porter-Hudak.

    With I the periodogram at the lowest Fourier frequencies w, least squares fits the line

        log(I) = (1 - 2H) log(2 sin(w / 2)) + constant

    The standard error takes the variance of each log(I) to be ``pi**2 / 6``.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    bandwidth : int or str, optional
        The number of frequencies, or a power of n such as "n^0.65", which is the default. It is
        rounded down.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    RegressionEstimate
        `hurst`, `stderr` and `ok` for each series, with the points and the fitted line.

    See Also
    --------
    local_whittle : More precise on the same frequencies.

    References
    ----------
    J. Geweke and S. Porter-Hudak, "The estimation and application of long memory time series
    models", Journal of Time Series Analysis 4(4), 221-238, 1983.

    Examples
    --------
    >>> fit = gs.periodogram(gs.FGN(0.8).sample(32768, reps=30, rng=1))
    >>> round(float(fit.hurst.mean()), 1), fit.x.shape
    (0.8, (861,))
    """
    batch, count = prepare("periodogram", x, bandwidth, axis, kind, nan_policy)
    tables = batch.backend.table(_periodogram_line, batch.n, count)
    return fit_line(
        batch,
        lambda rows: power(batch, rows.standardised, count),
        tables,
        factor=-0.5,
        power=2.0,
        keeps_float32=True,
    )
