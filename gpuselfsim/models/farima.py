"""Exact FARIMA(p, d, q)."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Backend, Draws, cached, host
from gpuselfsim.backend.base import R
from gpuselfsim.models.base import Sampler, ScaledModel
from gpuselfsim.models.fourier import circulant_amplitudes, embedding_size, spectral_sampler
from gpuselfsim.theory.farima import MAX_ORDER, farima_autocovariance, largest_pole

MAX_HOSKING_LENGTH = 65536
_PANEL = 64
_LARGEST_PADDING = 2**21


@cached
def _amplitudes(model: "FARIMA", n: int) -> Array:
    """Short memory that reaches past n can need a larger circulant than the least."""
    size = embedding_size(n)
    while size <= max(_LARGEST_PADDING, 2 * embedding_size(n)):
        amplitudes = circulant_amplitudes(model.autocovariance(np.arange(size // 2 + 1))[None], 1.0)
        if amplitudes is not None:
            return amplitudes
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

    def _map_rows(self, backend: Backend, work: Callable[[slice], R], rows: int, n: int) -> list[R]:
        if self.method == "circulant":
            return backend.map_rows(work, rows, 2 * _amplitudes(self, n).size)
        step = max(2**24 // n, 1)  # Large blocks, since each runs the recursion again.
        return [work(slice(start, min(start + step, rows))) for start in range(0, rows, step)]

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        if self.method == "hosking":
            return self._hosking
        table = backend.table(_amplitudes, self, n, dtype=dtype)
        return spectral_sampler(table, 2 * (table.shape[1] - 1), self.mean)

    def _hosking(self, draws: Draws, out: Array) -> None:
        """Each value is its prediction from the past plus a normal error, 64 values at a time."""
        backend, n = draws.backend, out.shape[1]
        x = draws.normal(n)
        for weights, variances in host().predictor_panels(
            self.autocovariance(np.arange(n)), _PANEL
        ):
            stop = weights.shape[1]
            start = stop - variances.size
            known = x[:, start:stop] * backend.upload(np.sqrt(variances))
            if start:
                backend.matmul(x[:, :start], backend.upload(weights[:, :start].T), add_to=known)
            within = np.linalg.inv(np.eye(variances.size) - weights[:, start:])
            x[:, start:stop] = backend.matmul(known, backend.upload(within.T))
        out[...] = x + self.mean
