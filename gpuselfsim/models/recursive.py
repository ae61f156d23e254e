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
    ExponentialFilter,
    fgn_filter,
    granger_filter,
    granger_shape,
    stationary_factor,
)
from gpuselfsim.theory.fgn import whole_lags


@cached
def _filter(model: "_Recursions") -> ExponentialFilter:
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
    def _design(self) -> ExponentialFilter:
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
    """Fractional Gaussian noise without end, at a constant cost for each value.

    The autocovariance of fGn is a mixture of decaying exponentials, so a bank of first-order
    recursions can make it. With 36 of them, the relative error is within 1e-4 at all lags up to
    1e9. The memory falls faster beyond that. Below H = 0.5 they match the variogram of the path
    instead, so a rough path can be extended without end too. The recursions start from their
    stationary law.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0 and 1.
    mean, std : float, optional
        The mean and the standard deviation of the process. Those of one series vary about them.

    See Also
    --------
    SequentialModel.stream : Gives the series in chunks.
    FGN : Exact, for a length that is known in advance.

    Examples
    --------
    >>> next(gs.RecursiveFGN(0.8).stream(1000, reps=3, rng=1)).shape
    (3, 1000)
    """

    name = "recursive-fgn"

    def _design(self) -> ExponentialFilter:
        return fgn_filter(self.hurst)


@dataclass(frozen=True)
class SAP(_Recursions):
    """The superposition of autoregressive processes, which has long memory though no term does.

    Each term is AR(1) with a fixed coefficient a, where ``a**2`` has the law Beta(shape, 3 - 2H).
    We make the sum of infinitely many terms. With B the beta function, its correlation at lag k is

        B(shape + k / 2, 2 - 2H) / B(shape, 2 - 2H)

    which falls as ``k**(2H - 2)``. Any finite number of terms would lose its memory at the slowest
    one, as the two-term recipe of Jeong and others does.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0.5 and 1.
    mean, std : float, optional
        The mean and the standard deviation of the process. Those of one series vary about them.
    shape : float, optional
        From 0.001 to 100. A larger one gives more short memory. The default gives fGn's correlation
        at lag 1.

    See Also
    --------
    ARSum : A finite sum.

    References
    ----------
    C. W. J. Granger, "Long memory relationships and the aggregation of dynamic models", Journal of
    Econometrics 14, 227-238, 1980.

    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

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

    def _design(self) -> ExponentialFilter:
        return granger_filter(self.hurst, self.shape or granger_shape(self.hurst))
