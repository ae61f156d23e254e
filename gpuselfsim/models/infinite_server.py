"""The number of customers in an M/G/infinity queue with Pareto service (Cox's model)."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim.backend import Array, ArrayOrAny, Draws, Namespace
from gpuselfsim.models.sequential import Process
from gpuselfsim.models.sojourns import TICKS, RenewalModel, Sojourn
from gpuselfsim.theory.fgn import whole_lags

_MAX_CUSTOMERS = 1e7
_NEVER = 2**50


def _room(mean: float) -> int:
    """An even number that a Poisson count of this mean exceeds with probability under 1e-20."""
    return 2 * int((mean + 10 * math.sqrt(mean) + 20) / 2)


def _tally(xp: Namespace, bins: Array, count: int) -> Array:
    """For each row, how many of `bins` equal 0, 1, ..., count - 1. Others are ignored."""
    rows = bins.shape[0]
    places = xp.clip(bins, -1, count)
    places += (xp.arange(rows) * (count + 2) + 1)[:, None]
    return xp.bincount(places.reshape(-1), minlength=rows * (count + 2)).reshape(rows, -1)[:, 1:-1]


@dataclass(frozen=True)
class MGInfinity(RenewalModel):
    """The number of customers in an M/G/infinity queue, such as sessions that are open at once.

    Customers arrive as a Poisson process, and each stays for a Pareto time with the tail
    ``t**(2H - 3)``. The unit of time is the shortest stay. Each count is Poisson. Every customer is
    drawn, and the memory used follows the number present. The defaults are those of Jeong and
    others.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0.5 and 1.
    mean : float, optional
        The mean number present, which is the traffic intensity.
    width : float, optional
        The time between two counts.

    See Also
    --------
    OnOff : A fixed number of sources.

    References
    ----------
    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

    Examples
    --------
    >>> gs.MGInfinity(0.8, mean=50).autocovariance(0).tolist()
    50.0
    """

    _: KW_ONLY
    mean: float = 0.9
    width: float = 8.0

    name = "mg-infinity"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("mean", 0, _MAX_CUSTOMERS)
        self._check("width", 0)
        self._check_events("lower mean or width")

    @property
    def _service(self) -> Sojourn:
        return Sojourn(self._index, 1 / self.width)

    @property
    def _arrivals(self) -> float:
        return self.mean / self._service.mean

    def _events(self) -> float:
        return self._arrivals

    def autocovariance(self, lags: ArrayLike) -> Array:
        time, index = whole_lags(lags) * self.width, self._index
        tail = np.maximum(time, 1) ** (1 - index) / index
        return self.mean * np.where(time < 1, 1 - time * (index - 1) / index, tail)[()]

    def _counts(self) -> bool:
        return True

    def _quantum(self) -> int:
        return max(int(min(512 / self._arrivals, 512)), 1)

    def _load(self) -> float:
        return 1 + 2 * _room(self._arrivals * self._quantum()) / self._quantum()

    def _state_size(self) -> int:
        return _room(self.mean)

    def _start(self, draws: Draws) -> Process:
        xp, rows, service, span = draws.backend.xp, len(draws.reps), self._service, self._quantum()
        # Each span of bins has a fixed share of the random stream, whatever its arrivals.
        room, first_room, position = _room(self._arrivals * span), _room(self.mean), 0
        present = draws.poisson(xp.full((rows, 1), self.mean), 0)
        residuals = service.residual(xp, draws.uniform(first_room, 1)).astype("int64")
        leaving = xp.where(xp.arange(first_room) < present, residuals, -1)

        def advance(count: int) -> ArrayOrAny:
            nonlocal leaving, position
            spans = count // span
            arrivals = draws.poisson(xp.full((rows, spans), self._arrivals * span), 2, position)
            times = draws.uniform(spans * room, 3, position * room).reshape(rows, spans, room)
            stays = service.draw(draws, spans * room, 4, position * room).reshape(times.shape)
            position += spans
            times *= span
            stays /= TICKS
            stays += times
            comes, goes = times.astype("int64"), stays.astype("int64")
            # Spare places in a span's share start so early that they are never counted.
            starts = (
                xp.arange(spans)[:, None] * span
                - (xp.arange(room) >= arrivals[:, :, None]) * _NEVER
            )
            comes += starts
            goes += starts
            before = (leaving >= 0).sum(axis=1, keepdims=True)
            leaving = xp.concatenate([leaving, goes.reshape(rows, -1)], axis=1)
            changes = _tally(xp, comes.reshape(rows, -1), count) - _tally(xp, leaving, count)
            counts = before + changes.cumsum(axis=1)
            spare = leaving.shape[1] - max(int(counts[:, -1].max()), 1)
            leaving = xp.maximum(xp.partition(leaving, spare, axis=1)[:, spare:] - count, -1)
            return counts

        return advance
