"""Short memory, whose true H is 0.5: what an estimator or a test should not take for long."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Backend
from gpuselfsim.models.base import EACH_ROW, Sampler, ScaledModel, SpectralSampler
from gpuselfsim.models.farima import FARIMA
from gpuselfsim.models.fourier import embedding_size
from gpuselfsim.theory.fgn import whole_lags


class ShortMemoryError(ValueError):
    """A model of short memory was asked for another H than 0.5."""


def _check_half(model: Any) -> None:
    model._check("hurst")
    if model.hurst != 0.5:
        raise ShortMemoryError(
            f"{model.name} has short memory, so hurst must be 0.5, got {model.hurst}"
        )


@dataclass(frozen=True)
class ARMA(FARIMA):
    """An ARMA series, which has short memory only. It is `FARIMA` at H = 0.5.

    With B the step back in time, and e independent innovations, the series x solves

        (1 - ar[0] B - ...) x = (1 + ma[0] B + ...) e

    Use it to see whether an estimator or a test mistakes short memory for long.

    Parameters
    ----------
    hurst : float, optional
        It must be 0.5.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.
    ar, ma : array_like, optional
        The autoregressive and moving-average coefficients. The default is AR(1) with a coefficient
        of 0.5.
    method, innovations, df, skewness, garch : optional
        How the series is made, and the law of e, as for `FARIMA`.

    See Also
    --------
    ARSum : Short memory that is harder to tell from long.

    Examples
    --------
    >>> gs.ARMA(ar=[0.5]).autocovariance([0, 1, 2]).round(6).tolist()
    [1.0, 0.5, 0.25]
    """

    hurst: float = 0.5
    _: KW_ONLY
    ar: Any = (0.5,)

    name = "arma"
    _per_row = EACH_ROW[1:]
    _check_hurst = _check_half


def _amplitudes(backend: Backend, model: "ARSum", size: int, dtype: Any) -> ArrayOrAny:
    """The covariances are positive, falling and convex, so the least circulant is not negative."""
    backend.spectra.check_length(size)
    ring = backend.spectra.circulant(
        backend.upload(model._correlation(np.arange(size // 2 + 1))[None])
    )
    return backend.spectra.circulant_amplitudes(ring, model.std, dtype)


@dataclass(frozen=True)
class ARSum(ScaledModel):
    """A sum of independent AR(1) series, which mimics long memory up to its slowest term.

    Its correlation at lag k is ``sum(weights * poles**k) / sum(weights)``, so its true H is 0.5.

    Parameters
    ----------
    hurst : float, optional
        It must be 0.5.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.
    poles : array_like, optional
        The coefficient of each term, from 0 to below 1.
    weights : array_like, optional
        Each term's share of the variance, in any unit. By default they are equal.

    See Also
    --------
    SAP : Infinitely many terms, which do have long memory.

    References
    ----------
    C. W. J. Granger, "Long memory relationships and the aggregation of dynamic models", Journal of
    Econometrics 14, 227-238, 1980.

    Examples
    --------
    >>> gs.ARSum(poles=[0, 0.8]).autocovariance([0, 1]).tolist()
    [1.0, 0.4]
    """

    hurst: float = 0.5
    _: KW_ONLY
    poles: Any = (0.5, 0.9, 0.99)
    weights: Any = None

    name = "ar-sum"
    _per_row = EACH_ROW[1:]
    _check_hurst = _check_half

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("poles", _checks.reals("poles", self.poles, 0, 1, closed=True))
        _checks.integer("the number of poles", len(self.poles), 1, 1000)
        if self.weights is not None:
            self._set("weights", _checks.reals("weights", self.weights, 0))
            if len(self.weights) != len(self.poles):
                raise ValueError(f"weights must have one value for each of {len(self.poles)} poles")

    def _is_gaussian(self) -> bool:
        return True

    def _correlation(self, lags: Array) -> ArrayOrAny:
        weights = np.array(self.weights or [1.0] * len(self.poles))
        weights /= weights.max()
        return sum(
            w * pole**lags for w, pole in zip(weights / weights.sum(), self.poles, strict=True)
        )

    def autocovariance(self, lags: ArrayLike) -> ArrayOrAny:
        if rows := self._each_row():
            return np.array([row.autocovariance(lags) for row in rows])
        return self.std**2 * self._correlation(whole_lags(lags))

    def _working_length(self, n: int) -> int:
        return embedding_size(n)

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        return SpectralSampler(
            backend.computed_table(_amplitudes, self, embedding_size(n), dtype), self.mean
        )
