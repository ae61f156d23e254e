"""The two-step exact local Whittle estimator."""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Backend, host
from gpuselfsim.backend.fits.plain import Judgements
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.scoring.plain import Fitted
from gpuselfsim.estimators.shared.results import Estimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.spectral import exact_search
from gpuselfsim.estimators.spectral.bandwidths import Bandwidth
from gpuselfsim.estimators.spectral.fit import squared
from gpuselfsim.estimators.spectral.local_fit import Ordinates, fit_power_law, ordinates_of
from gpuselfsim.estimators.spectral.low_frequency import NO_MINIMUM, prepare


def _taper(z: Array, steps: int) -> Ordinates:
    mixed = z[:, :-1] - z[:, 1:] * cmath.exp(-1j * math.pi / steps)
    return ordinates_of(squared(mixed) / np.arange(1.5, z.shape[1]) ** 2)


def _tapered(backend: Backend, y: Array, count: int) -> Fitted:
    """The first step: Hurvich and Chen's (2000) taper of the differences, which mixes ordinates."""
    steps = backend.rows.differences(y)
    z = backend.spectra.rfft(steps)[:, 1 : min(count, steps.shape[1] // 2 - 1) + 2]
    return fit_power_law(backend, backend.fused(_taper, z, steps=steps.shape[1]), offset=0.5)


@any_lengths
def exact_local_whittle(
    x: ArrayLike,
    *,
    bandwidth: Bandwidth = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> Estimate:
    """Estimate H of a stationary series or of a path, from its low frequencies.

    The estimate is H = d + 1/2, where d minimises

        log(mean(I)) - 2 d mean(log(w))

    Here w are the lowest Fourier frequencies, and I is the periodogram there of the fractional
    difference ``(1 - B)**d (x - level)``. The level is the mean up to d = 1/2, the first value from
    d = 3/4, and a blend of the two in between. The search stays near a first, tapered estimate.

    The method holds for H from 0 to 2.5, so a path needs no differencing. A random walk has H =
    1.5.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    bandwidth : int or str, optional
        The number of frequencies, or a power of n such as "n^0.65", which is the default.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    Estimate
        `hurst`, `stderr` and `ok` for each series. The standard error is that of `local_whittle`.

    See Also
    --------
    local_whittle : Much faster, for a stationary series.

    References
    ----------
    K. Shimotsu, "Exact local Whittle estimation of fractional integration with unknown mean and
    time trend", Econometric Theory 26(2), 501-540, 2010.

    Examples
    --------
    >>> paths = gs.FARIMA(0.7).path(4096, reps=30, rng=1)
    >>> round(float(gs.exact_local_whittle(paths).hurst.mean()), 1)
    1.7
    """
    batch, count = prepare("exact-local-whittle", x, bandwidth, axis, kind, nan_policy)
    backend, search = batch.backend, exact_search.Search(batch.n, count)
    minimise = exact_search.step_by_step if backend is host() else exact_search.all_at_once

    def fit(rows: Rows) -> Judgements:
        return minimise(backend, rows, _tapered(backend, rows.standardised, count), search)

    with backend.active():
        return batch.result(Estimate, batch.map(fit, keeps_float32=False, width=4), NO_MINIMUM)
