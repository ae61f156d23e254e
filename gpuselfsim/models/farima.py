"""Exact FARIMA(p, d, q)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Backend, Draws, cached, host
from gpuselfsim.backend.base import R
from gpuselfsim.models.base import Sampler, ScaledModel, SpectralSampler
from gpuselfsim.models.fourier import embedding_size
from gpuselfsim.theory.farima import MAX_ORDER, farima_autocovariance, largest_pole

MAX_HOSKING_LENGTH = 65536
_PANEL = 64
_LARGEST_PADDING = 2**21


def _fractional_amplitudes(backend: Backend, model: "FARIMA", size: int, dtype: Any) -> Array:
    """With no ARMA terms, whose least circulant is never negative."""
    xp, d = backend.xp, model.hurst - 0.5
    # The ratio of each correlation to the one before. Logarithms keep its distance from 1.
    logs = xp.zeros(size // 2)
    logs[1:] = xp.log1p((2 * d - 1) / (xp.arange(2.0, size // 2 + 1) - d))
    correlation = xp.ones((1, size // 2 + 1))
    correlation[0, 1:] = xp.exp(logs.cumsum()) * (d / (1 - d))
    variances = backend.spectra.circulant_variances(correlation)
    return backend.spectra.amplitudes(variances, model.std, dtype)


@cached
def _arma_amplitudes(model: "FARIMA", n: int) -> Array:
    """Short memory that reaches past n can need a larger circulant than the least.

    The size decides the numbers that a seed gives, so it is found on the host for every device.
    """
    size, spectra = embedding_size(n), host().spectra
    while size <= max(_LARGEST_PADDING, 2 * embedding_size(n)):
        variances = spectra.circulant_variances(
            model.autocovariance(np.arange(size // 2 + 1))[None]
        )
        eigenvalues = variances[0].copy()
        eigenvalues[[0, -1]] /= 2
        if eigenvalues.min() >= -1e-14 * eigenvalues.max():
            return spectra.amplitudes(variances, 1.0, float)
        size *= 2
    raise ValueError(
        f"{model} has no circulant embedding of a workable size, since its spectrum comes too "
        "near to zero: use method='hosking'"
    )


@dataclass(frozen=True)
class FARIMA(ScaledModel):
    """Exact Gaussian FARIMA(p, d, q) with d = H - 1/2, stationary from its first value.

    (1 - ar[0] B - ...) (1 - B)**d x = (1 + ma[0] B + ...) e, the signs being statsmodels'.
    `std` is that of x, not of e.

    Parameters
    ----------
    ar, ma
        The coefficients. Autoregressive poles may be no larger than 0.9999.
    method
        "circulant" embeds the autocovariance, as `FGN` does. "hosking" is Hosking's recursion,
        which costs O(n**2), shares its weights across the batch, and takes n up to 65536.

    Examples
    --------
    >>> gs.FARIMA(0.7, ar=[0.5], ma=[0.2]).sample(1000, reps=2, rng=1).shape
    (2, 1000)
    """

    _: KW_ONLY
    ar: Any = ()
    ma: Any = ()
    method: str = "circulant"

    name = "farima"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("ar", _checks.reals("ar", self.ar))
        self._set("ma", _checks.reals("ma", self.ma))
        largest_pole(self.ar)
        _checks.integer("the length of ma", len(self.ma), 0, MAX_ORDER)
        _checks.choice("method", self.method, ("circulant", "hosking"))

    def autocovariance(self, lags: ArrayLike) -> Array:
        variance = farima_autocovariance(0, self.hurst, ar=self.ar, ma=self.ma)
        covariance = farima_autocovariance(lags, self.hurst, ar=self.ar, ma=self.ma)
        return covariance * (self.std**2 / variance)

    def _working_length(self, n: int) -> int:
        if self.method == "hosking":
            return _checks.integer("with method='hosking', n", n, 1, MAX_HOSKING_LENGTH)
        return embedding_size(n)

    def _map_rows(
        self, backend: Backend, work: Callable[[slice], R], rows: int, n: int, together: int = 1
    ) -> list[R]:
        if self.method == "circulant":
            size = 2 * _arma_amplitudes(self, n).size if self.ar or self.ma else embedding_size(n)
            return backend.map_rows(work, rows, together * size)
        step = max(2**24 // (together * n), 1)  # Large blocks, since each runs the recursion again.
        return [work(slice(start, min(start + step, rows))) for start in range(0, rows, step)]

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        if self.method == "hosking":
            return self._hosking
        if self.ar or self.ma:
            table = backend.table(_arma_amplitudes, self, n, dtype=dtype)
        else:
            table = backend.computed_table(_fractional_amplitudes, self, embedding_size(n), dtype)
        return SpectralSampler(table, self.mean)

    def _hosking(self, draws: Draws, out: Array) -> None:
        """Each value is its prediction from the past plus a normal error, 64 values at a time."""
        from gpuselfsim.theory.prediction import predictor_panels

        backend, n = draws.backend, out.shape[1]
        x = draws.normal(n)
        for weights, variances in predictor_panels(self.autocovariance(np.arange(n)), _PANEL):
            stop = weights.shape[1]
            start = stop - variances.size
            known = x[:, start:stop] * backend.upload(np.sqrt(variances))
            if start:
                backend.fits.matmul(
                    x[:, :start], backend.upload(weights[:, :start].T), add_to=known
                )
            within = np.linalg.inv(np.eye(variances.size) - weights[:, start:])
            x[:, start:stop] = backend.fits.matmul(known, backend.upload(within.T))
        out[...] = x + self.mean
