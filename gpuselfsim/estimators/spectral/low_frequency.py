"""Estimators that use only the lowest frequencies, and so assume nothing about the rest."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array
from gpuselfsim.backend.fits.plain import Verdicts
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
    """Estimate H by Robinson's local Whittle likelihood.

    It minimises log(mean(w**(2H-1) I)) - (2H-1) mean(log w) over 0.001 <= H <= 0.999, where I is
    the periodogram at the first `bandwidth` Fourier frequencies w (a count, or a power such as
    the default, "n^0.65", rounded down). The standard error is
    1 / (2 sqrt(sum((log w - mean(log w))**2))), which tends to
    1 / (2 sqrt(bandwidth)). Other arguments are as for `whittle`.

    `robust` fits the spectrum of Hou and Perron (2014): "shifts" adds a term in 1 / w**2, which
    takes up level shifts and trends; "noise" adds a constant; "both" adds the two. H may then
    lie from -0.5 to 2.7, and the error allows for the terms. Noise shows only at high frequencies,
    so with it the default bandwidth is n**0.8. A stationary fit with shifts is preferred unless a
    path is clearly likelier, and from H = 1.5, the steepness of shifts, their term is left out.

    Examples
    --------
    >>> fit = gs.local_whittle(gs.FARIMA(0.7, ar=[0.3]).sample(32768, reps=30, rng=1))
    >>> round(float(fit.hurst.mean()), 1)
    0.7
    """
    if robust is not None:
        _checks.choice("robust", robust, filter(None, local_fit.ADDED))
    batch, count = prepare("local-whittle", x, bandwidth, axis, kind, nan_policy, robust=robust)

    def fit(rows: Rows) -> Verdicts:
        backend = batch.backend
        ordinates = backend.fused(local_fit.ordinates_of, power(batch, rows.standardised, count))
        fitted = local_fit.fit_power_law(backend, ordinates, robust=robust)
        return backend.fused(local_fit.power_law_verdicts, rows.summary, fitted)

    with batch.backend.active():
        verdicts = (
            batch.map(fit, keeps_float32=False, width=2)
            if robust
            else fit_spectrum(batch, "power-law", count)
        )
        return batch.result(Estimate, verdicts, NO_MINIMUM)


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

    The least-squares line of log I against log(2 sin(w / 2)), at the first `bandwidth` Fourier
    frequencies w (by default n**0.65, rounded down), has slope 1 - 2H. The standard error takes
    the variance of log I as pi**2 / 6. Other arguments are as for `whittle`.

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
