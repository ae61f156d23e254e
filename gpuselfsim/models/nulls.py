"""Short memory, whose true H is 0.5: what an estimator or a test should not take for long."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Backend, Derived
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
    """`FARIMA` at H = 0.5, by default AR(1) with a coefficient of 0.5.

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


def _amplitudes(backend: Backend, model: "ARSum", size: int, dtype: Any) -> Derived:
    """The covariances are positive, falling and convex, so the least circulant is not negative."""
    backend.spectra.check_length(size)
    ring = backend.spectra.circulant(
        backend.upload(model._correlation(np.arange(size // 2 + 1))[None])
    )
    return backend.spectra.circulant_amplitudes(ring, model.std, dtype)


@dataclass(frozen=True)
class ARSum(ScaledModel):
    """A sum of independent AR(1) series, which mimics long memory up to its slowest (Granger 1980).

    Parameters
    ----------
    poles
        The coefficient of each term, from 0 to below 1.
    weights
        The terms' shares of the variance, in any unit; by default equal.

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

    def _correlation(self, lags: Array) -> Derived:
        weights = np.array(self.weights or [1.0] * len(self.poles))
        weights /= weights.max()
        return sum(
            w * pole**lags for w, pole in zip(weights / weights.sum(), self.poles, strict=True)
        )

    def autocovariance(self, lags: ArrayLike) -> Derived:
        if rows := self._each_row():
            return np.array([row.autocovariance(lags) for row in rows])
        return self.std**2 * self._correlation(whole_lags(lags))

    def _working_length(self, n: int) -> int:
        return embedding_size(n)

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        return SpectralSampler(
            backend.computed_table(_amplitudes, self, embedding_size(n), dtype), self.mean
        )
