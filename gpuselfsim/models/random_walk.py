"""The multifractal random walk."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws
from gpuselfsim.backend.spectra.plain import Spectrum
from gpuselfsim.models.base import EACH_ROW, Sampler, ScaledModel, SpectralSampler
from gpuselfsim.models.fourier import embedding_size, fgn_amplitudes
from gpuselfsim.models.joint import JointModel, hursts_of
from gpuselfsim.theory.fgn import fgn_autocovariance, whole_lags

_MAGNITUDE_PURPOSE = 1


def _amplitudes(backend: Backend, variance: float, scale: int, size: int, dtype: Any) -> ArrayOrAny:
    """The covariance is convex and falls towards zero, so every embedding of it is valid."""
    xp, spectra = backend.xp, backend.spectra
    covariance = xp.maximum(math.log(scale) - xp.log(xp.arange(1.0, size // 2 + 2)), 0.0)
    return spectra.circulant_amplitudes(spectra.circulant(covariance[None]), variance**0.5, dtype)


def _modulate(noise: Array, w: Array, mean: float) -> None:
    noise *= np.exp(w)
    noise += mean


@dataclass(frozen=True)
class MRW(JointModel, ScaledModel):
    """The steps of the multifractal random walk: fGn whose spread comes in bursts at every scale.

    The series is ``fGn * exp(w)``. Here w is Gaussian, and at lags k below L its covariance is

        intermittency * log(L / (k + 1))

    Up to the scale L, the log-cumulant c2 is minus the intermittency. The estimators of H see the
    variance, and read ``H - intermittency / 2`` if that is above 1/2. The log-cumulant c1 is then
    ``H + intermittency / 2``.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.
    intermittency : float, optional
        The strength of the bursts, lambda squared in the paper. It runs from 0, which gives `FGN`,
        to below 1.
    integral_scale : int, optional
        L, in steps. By default it is the length that is asked for.

    See Also
    --------
    wavelet_leaders : Estimates c1 and c2.
    MWM : A multifractal that is never negative.

    References
    ----------
    E. Bacry, J. Delour and J.-F. Muzy, "Multifractal random walk", Physical Review E 64, 026103,
    2001.

    Examples
    --------
    >>> x = gs.MRW(0.7, intermittency=0.08).sample(32768, reps=30, rng=1)
    >>> bool(abs(gs.wavelet_leaders(x).c2.mean() + 0.08) < 0.02)
    True
    """

    _: KW_ONLY
    intermittency: float = 0.04
    integral_scale: int | None = None

    name = "mrw"
    _per_row = EACH_ROW

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("intermittency", 0, 1, closed=True)
        if self.integral_scale is not None:
            self._set(
                "integral_scale", _checks.integer("integral_scale", self.integral_scale, 1, 2**62)
            )

    def _working_length(self, n: int) -> int:
        return embedding_size(n)

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        scale = self.integral_scale or n
        shape = hursts_of(models), embedding_size(n), self.std, dtype
        noise = SpectralSampler(backend.computed_table(fgn_amplitudes, *shape), 0.0)
        table = backend.computed_table(
            _amplitudes, self.intermittency, scale, embedding_size(n), dtype
        )
        level = -self.intermittency * math.log(scale)  # so that exp(2 w) has a mean of 1

        def fill(draws: Draws, out: Array) -> None:
            w = backend.spectra.series(Spectrum(draws.counter(_MAGNITUDE_PURPOSE), table, level), n)
            noise(draws, out)
            backend.fused(_modulate, out, w, mean=self.mean)

        return fill

    def autocovariance(self, lags: ArrayLike) -> ArrayOrAny:
        if rows := self._each_row():
            return np.array([row.autocovariance(lags) for row in rows])
        reach = np.minimum(whole_lags(lags) + 1, self.integral_scale or math.inf)
        return self.std**2 * fgn_autocovariance(lags, self.hurst) * reach**-self.intermittency
