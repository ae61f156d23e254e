"""Endless Gaussian series from a bank of first-order recursions on one normal number a sample."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim.backend import Array, Backend, Draws, cached
from gpuselfsim.backend.scans.plain import STATES, TILE
from gpuselfsim.models.base import Sampler, ScaledModel
from gpuselfsim.models.sequential import Process, SequentialModel
from gpuselfsim.theory.exponentials import (
    Filter,
    fgn_filter,
    granger_filter,
    granger_shape,
    stationary_factor,
)
from gpuselfsim.theory.fgn import whole_lags


@cached
def _filter(model: "_Recursions") -> Filter:
    return model._design()


def _tile_matrices(model: "_Recursions") -> tuple[Array, ...]:
    """The filter over one tile, as products that are parallel along time.

    In order: inputs to outputs, state to outputs, inputs to state, the share of the state lost
    over a tile, and normal numbers to a stationary state.
    """
    design, time = _filter(model), np.arange(TILE)
    response = model.std * design.response(TILE)
    rates = np.append(design.rates, 800.0)  # exp(-800) is 0: this state is the last input.
    weights = model.std * np.append(design.weights, design.direct[1] - design.weights.sum())
    powers = np.exp(-np.outer(rates, time))
    spare = (0, STATES - rates.size)
    return (
        np.triu(response[np.abs(time - time[:, None])]),
        np.pad(weights[:, None] * powers, (spare, (0, 0))),
        np.pad(powers[:, ::-1].T, ((0, 0), spare)),
        np.pad(-np.expm1(-rates * TILE), spare),
        np.pad(stationary_factor(rates).T, spare),
    )


@dataclass(frozen=True)
class _Recursions(ScaledModel, SequentialModel):
    def _design(self) -> Filter:
        raise NotImplementedError

    def _is_gaussian(self) -> bool:
        return True

    def _quantum(self) -> int:
        return TILE

    def autocovariance(self, lags: ArrayLike) -> Array:
        """Return the autocovariance of the filter that is run, not of the process it stands for."""
        lags = whole_lags(lags)
        pieces = np.array_split(lags.ravel(), lags.size // 2**14 + 1)
        covariance = np.concatenate([_filter(self).autocovariance(piece) for piece in pieces])
        return self.std**2 * covariance.reshape(lags.shape)[()]

    def _filler(self, draws: Draws) -> Callable[[int, Array], None]:
        backend = draws.backend
        *matrices, stationary = backend.table(_tile_matrices, self)
        state = backend.fits.matmul(draws.normal(STATES, 1), stationary)

        def fill(start: int, out: Array) -> None:
            counter = draws.counter(pair=start // 2)
            backend.scans.filter_noise(counter, tuple(matrices), state, self.mean, out)

        return fill

    def _working_length(self, n: int) -> int:
        return n + STATES

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        return lambda draws, out: self._filler(draws)(0, out)

    def _start(self, draws: Draws) -> Process:
        fill, position = self._filler(draws), 0

        def advance(count: int) -> Array:
            nonlocal position
            out = draws.backend.xp.empty((len(draws.reps), count))
            fill(position, out)
            position += count
            return out

        return advance


@dataclass(frozen=True)
class RecursiveFGN(_Recursions):
    """Fractional Gaussian noise without end, at a constant cost a sample.

    fGn's autocovariance is a mixture of exponentials, and 36 of them match it within 1e-4,
    relatively, at all lags to 1e9. Below H = 0.5 it is the variogram of the path that they match,
    so a rough path can be extended without end. The state starts from its stationary law.

    Examples
    --------
    >>> next(gs.RecursiveFGN(0.8).stream(1000, reps=3, rng=1)).shape
    (3, 1000)
    """

    name = "recursive-fgn"

    def _design(self) -> Filter:
        return fgn_filter(self.hurst)


@dataclass(frozen=True)
class SAP(_Recursions):
    """Granger's superposition of AR(1) processes, for 0.5 < H < 1.

    Each term has a fixed coefficient a, with a**2 ~ Beta(shape, 3 - 2H). This is the sum of
    infinitely many, whose autocorrelation B(shape + k/2, 2 - 2H) / B(shape, 2 - 2H) falls as
    k**(2H - 2); any finite number of terms would lose its memory at the slowest one. The
    two-term recipe of Jeong et al. (2007) has short memory.

    Parameters
    ----------
    shape
        From 0.001 to 100; a larger one gives more short-range dependence. By default, the one
        that gives fGn's correlation at lag 1.

    Examples
    --------
    >>> gs.SAP(0.75, shape=1).autocovariance([0, 2]).round(3).tolist()
    [1.0, 0.667]
    """

    _: KW_ONLY
    shape: float | None = None

    name = "sap"
    _long_memory_only = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shape is not None:
            self._check("shape", 0.001, 100, closed=True)

    def _design(self) -> Filter:
        return granger_filter(self.hurst, self.shape or granger_shape(self.hurst))
