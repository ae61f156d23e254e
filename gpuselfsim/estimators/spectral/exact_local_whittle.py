"""The two-step exact local Whittle estimator."""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Backend, host
from gpuselfsim.backend.fits.plain import Verdicts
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
    """Estimate H = d + 1/2 of a stationary series or a path, as Shimotsu (2010) does.

    It minimises log(mean(I)) - 2 d mean(log w), where I is the periodogram of
    (1 - B)**d (x - level) at the first `bandwidth` Fourier frequencies w (by default n**0.65). The
    level is the mean up to d = 1/2, the first value from d = 3/4, and a blend between. The search
    is near a tapered estimate. It holds for 0 < H < 2.5: a random walk has H = 1.5. The standard
    error and the other arguments are as for `local_whittle`.

    Examples
    --------
    >>> paths = gs.FARIMA(0.7).path(4096, reps=30, rng=1)
    >>> round(float(gs.exact_local_whittle(paths).hurst.mean()), 1)
    1.7
    """
    batch, count = prepare("exact-local-whittle", x, bandwidth, axis, kind, nan_policy)
    backend, search = batch.backend, exact_search.Search(batch.n, count)
    minimise = exact_search.step_by_step if backend is host() else exact_search.all_at_once

    def fit(rows: Rows) -> Verdicts:
        return minimise(backend, rows, _tapered(backend, rows.standardised, count), search)

    with backend.active():
        return batch.result(Estimate, batch.map(fit, keeps_float32=False, width=4), NO_MINIMUM)
