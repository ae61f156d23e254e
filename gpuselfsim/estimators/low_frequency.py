"""Estimators that use only the lowest frequencies, and so assume nothing about the rest."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array
from gpuselfsim.estimators.batch import Batch
from gpuselfsim.estimators.regression import fit_line, line_tables, linear
from gpuselfsim.estimators.results import Estimate, RegressionEstimate
from gpuselfsim.estimators.spectral_fit import fit_spectrum, power


def _prepare(method: str, x: ArrayLike, bandwidth: int | None, *options: Any) -> tuple[Batch, int]:
    axis, kind, nan_policy = options
    if bandwidth is None:
        batch = Batch(method, x, axis, kind, nan_policy, minimum=32)
        return batch, int(batch.n**0.65)
    count = _checks.integer("bandwidth", bandwidth, 3)
    return Batch(method, x, axis, kind, nan_policy, minimum=2 * count + 1), count


def local_whittle(
    x: ArrayLike,
    *,
    bandwidth: int | None = None,
    axis: int = -1,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> Estimate:
    """Estimate H by Robinson's local Whittle likelihood.

    It minimises log(mean(w**(2H-1) I)) - (2H-1) mean(log w) over 0.001 <= H <= 0.999, where I is
    the periodogram at the first `bandwidth` Fourier frequencies w (by default n**0.65, rounded
    down). The standard error is 1 / (2 sqrt(sum((log w - mean(log w))**2))), which tends to
    1 / (2 sqrt(bandwidth)). Other arguments are as for `whittle`.

    Examples
    --------
    >>> fit = gs.local_whittle(gs.FARIMA(0.7, ar=[0.3]).sample(32768, reps=30, rng=1))
    >>> round(float(fit.hurst.mean()), 1)
    0.7
    """
    batch, count = _prepare("local-whittle", x, bandwidth, axis, kind, nan_policy)
    with batch.backend.active():
        return batch.result(Estimate, fit_spectrum(batch, "power-law", count))


def _periodogram_line(n: int, count: int) -> tuple[Array, ...]:
    frequency = 2 * np.pi * np.arange(1, count + 1) / n
    points = np.log2(2 * np.sin(frequency / 2))
    stderr = math.pi / math.log(2) / math.sqrt(24 * count * points.var())
    return line_tables(frequency, points, linear(0.5, stderr), -math.log2(2 * math.pi * n))


def periodogram(
    x: ArrayLike,
    *,
    bandwidth: int | None = None,
    axis: int = -1,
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
    batch, count = _prepare("periodogram", x, bandwidth, axis, kind, nan_policy)
    tables = batch.backend.table(_periodogram_line, batch.n, count)
    return fit_line(
        batch, lambda rows: power(batch, rows.standardised, count), tables, factor=-0.5, single=True
    )
