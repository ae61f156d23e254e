"""The spatial renewal process with fGn's autocorrelation (SRP-FGN in Jeong et al. 2007)."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim.backend import Array, Draws
from gpuselfsim.backend.scans.plain import MARK_UNIT, Mark
from gpuselfsim.models.base import ScaledModel
from gpuselfsim.models.sequential import Process
from gpuselfsim.models.sojourns import (
    START_PURPOSE,
    TICKS,
    RenewalModel,
    Sources,
    power_law,
    to_ticks,
)
from gpuselfsim.theory import fgn_autocovariance

_TABLE = 4096
"""Beyond this many bins, both laws are power laws to 1e-7."""


def _survival_tables(hurst: float) -> tuple[Array, Array]:
    """P(T > k) for a period, and -P(T > k), which ascends, for the first period."""
    correlation = fgn_autocovariance(np.arange(_TABLE + 1), hurst)
    return -np.diff(correlation) / (1 - correlation[1]), -correlation


@dataclass(frozen=True)
class SRP(RenewalModel, ScaledModel):
    """The spatial renewal process: a sum of sources that each hold one normal value for a while.

    With rho the correlation of fGn, a value is held for T steps, where

        P(T > k)  is in proportion to  rho(k) - rho(k + 1)

    So the series has exactly fGn's autocovariance, and each value is normal. The values are not
    jointly normal, but come nearer to that as `sources` grows.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0.5 and 1.
    mean, std : float, optional
        The mean and the standard deviation of the process. Those of one series vary about them.
    sources : int, optional
        The number of sources that are added.

    See Also
    --------
    RecursiveFGN : A stream that is jointly normal, and faster.

    References
    ----------
    T. Taralp, M. Devetsikiotis, I. Lambadaris and A. Bose, "Efficient fractional Gaussian noise
    generation using the spatial renewal process", IEEE International Conference on Communications,
    1998.

    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

    Examples
    --------
    >>> next(gs.SRP(0.8, sources=10).stream(1000, rng=1)).shape
    (1000,)
    """

    _: KW_ONLY
    sources: int = 10

    name = "srp"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_sources(self.sources)

    def _events(self) -> float:
        return self.sources

    def autocovariance(self, lags: ArrayLike) -> Array:
        return self.std**2 * fgn_autocovariance(lags, self.hurst)

    def _start(self, draws: Draws) -> Process:
        xp, draws = draws.backend.xp, draws.per_source(self.sources)
        survival, first_survival = draws.backend.table(_survival_tables, self.hurst)
        index, height = (
            self._index,
            self.hurst * (2 * self.hurst - 1),
        )  # rho ~ height k**(1 - index)
        u = draws.uniform(1, START_PURPOSE)[:, 0]
        near = xp.searchsorted(first_survival, -u)
        far = xp.ceil(power_law(xp, 1.0, u / height, 1 / (1 - index)))
        first = to_ticks(xp, xp.where(near <= _TABLE, 1.0 * near, far))
        level = (draws.normal(1, START_PURPOSE + 1)[:, 0] * MARK_UNIT).astype("int64")
        tail = (height * (index - 1) / (2 - 2 ** (2 * self.hurst - 1))) ** (1 / index)
        law = (0.0, 0.0, tail * TICKS, 1 / index)
        sources = Sources(draws, [first, 0 * first, level], (law, law), Mark.GAUSSIAN, survival)
        scale = self.std / math.sqrt(self.sources) / MARK_UNIT
        return lambda count: sources.levels(count) * scale + self.mean
