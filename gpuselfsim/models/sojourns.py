"""Heavy-tailed sojourn times, and sources that renew by them from their equilibrium law."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Draws, Namespace
from gpuselfsim.backend.scans.plain import MAX_TICKS, TICK_BITS, Mark, Renewals
from gpuselfsim.models.sequential import SequentialModel

TICKS = float(1 << TICK_BITS)
LONGEST = MAX_TICKS / TICKS
MAX_SOURCES = 10**6
EVENT_PURPOSE, START_PURPOSE = 0, 2  # Gaussian marks take the purpose between.


def power_law(xp: Namespace, scale: float, ratio: Array, exponent: float) -> Array:
    """scale * ratio**exponent, stopped at the longest time that we count."""
    return xp.exp(xp.minimum(math.log(scale) + xp.log(ratio) * exponent, math.log(LONGEST)))


@dataclass(frozen=True)
class Sojourn:
    """P(T > t) is exp(-decay t / knee) up to the knee, and falls as t**-index beyond, in bins.

    With decay 0 this is Pareto's law; with decay = index, the law of Lowen and Teich.
    """

    index: float
    knee: float
    decay: float = 0.0

    @classmethod
    def pareto_of_mean(cls, index: float, mean: float) -> Self:
        return cls(index, mean * (index - 1) / index)

    @property
    def _tail_area(self) -> float:
        return math.exp(-self.decay) * self.knee / (self.index - 1)

    @property
    def mean(self) -> float:
        body = -math.expm1(-self.decay) / self.decay if self.decay else 1.0
        return max(self.knee * body + self._tail_area, 1e-300)

    def check(self, model: Any, parameter: str, power: int = 1) -> None:
        """Times are counted in 2**-22 of a bin, which must be fine enough and reach far enough.

        The knee goes as this power of the model's parameter.
        """
        if 1e-4 <= self.knee <= 1e6:
            return
        target = 1.01e-4 if self.knee < 1 else 0.99e6
        needed = getattr(model, parameter) * (target / max(self.knee, 1e-300)) ** power
        bound = "at least" if (self.knee < 1) == (power > 0) else "at most"
        raise ValueError(
            f"{model.name} would have sojourns on a scale of {self.knee:.3g} bins, which must be "
            f"from 1e-4 to 1e6: make {parameter} {bound} {needed:.3g}"
        )

    def law(self) -> tuple[float, float, float, float]:
        """The row of `laws` for `Renewals`."""
        body = self.knee / self.decay if self.decay else 0.0
        tail = self.knee * math.exp(-self.decay / self.index)
        return -self.decay, body * TICKS, tail * TICKS, 1 / self.index

    def draw(self, draws: Draws, count: int, purpose: int, start: int) -> Array:
        """So many sojourns in each row, in ticks, from an even place in the random stream."""
        laws = draws.backend.table(_as_table, (self.law(),) * 2)
        return draws.backend.scans.sojourns(draws.counter(purpose, start // 2), count, laws)

    def residual(self, xp: Namespace, u: Array) -> Array:
        """The time left of the sojourn that is under way at a random instant."""
        area = u * self.mean - self._tail_area
        tail = power_law(xp, self.knee, u * (self.mean / self._tail_area), 1 / (1 - self.index))
        if self.decay:
            level = xp.maximum(area, 0.0) * (self.decay / self.knee) + math.exp(-self.decay)
            return xp.where(area < 0, tail, xp.log(level) * (-self.knee / self.decay))
        return xp.where(area < 0, tail, self.knee - area)


def to_ticks(xp: Namespace, bins: Array) -> Array:
    return xp.floor(bins * TICKS + 0.5).astype("int64")


def _least_mean(law: tuple[float, ...]) -> float:
    """The mean, in ticks, of a sojourn that is stopped at its knee."""
    threshold, body, tail, _ = law
    return -body * math.expm1(threshold) if body else tail


def _as_table(rows: tuple[tuple[float, ...], ...]) -> Array:
    return np.array(rows, dtype=float)


class Sources:
    """The renewal sources of a block of replications, and the sum of their levels."""

    def __init__(
        self,
        draws: Draws,
        state: list[Array],
        laws: tuple[Any, Any],
        mark: Mark,
        survival: Array | None = None,
    ) -> None:
        backend = draws.backend
        self._draws, self._mark = draws, mark
        self._state = backend.xp.stack(state, axis=1).reshape(len(draws.reps), draws.sources, 3)
        survival = backend.xp.empty(0) if survival is None else survival
        # Where H nears 1 the mean sojourn is long, but that of a source that is busy is not.
        pace = 1.0 if mark == Mark.GAUSSIAN else 2 * TICKS / sum(map(_least_mean, laws))
        self._renewals = Renewals(backend.table(_as_table, laws), survival, mark, pace)
        self._level = self._state[:, :, 2].sum(axis=1)

    def changes(self, bins: int) -> tuple[Array, Array]:
        counter = self._draws.counter(EVENT_PURPOSE)
        return self._draws.backend.scans.renewal(counter, self._state, self._renewals, bins)

    def levels(self, bins: int) -> Array:
        """The summed level of each bin: for ON/OFF sources its mean, otherwise its last value."""
        jumps, areas = self.changes(bins)
        ends = jumps.cumsum(axis=1)
        ends += self._level[:, None]
        self._level = ends[:, -1].copy()
        return ends - jumps + areas / TICKS if self._mark == Mark.ALTERNATE else ends


def on_off_sources(draws: Draws, count: int, on: Sojourn, off: Sojourn) -> Sources:
    xp, draws = draws.backend.xp, draws.per_source(count)
    phase, u = draws.uniform(2, START_PURPOSE).T
    is_on = phase < on.mean / (on.mean + off.mean)
    left = to_ticks(xp, xp.where(is_on, on.residual(xp, u), off.residual(xp, u)))
    # Even events switch on, so a source that is on waits for event 1.
    level = is_on.astype("int64")
    return Sources(draws, [left, level, level], (on.law(), off.law()), Mark.ALTERNATE)


@dataclass(frozen=True)
class RenewalModel(SequentialModel):
    """A model whose sojourns have tail index 3 - 2H."""

    def _check_hurst(self) -> None:
        if _checks.real("hurst", self.hurst) >= 1:
            raise ValueError(
                f"hurst must be below 1, got {self.hurst}: sojourns of infinite mean have no "
                "stationary process"
            )
        self._check("hurst", 0.5, 1)

    @property
    def _index(self) -> float:
        return float(3 - 2 * self.hurst)

    def _check_sources(self, count: int) -> None:
        self._set("sources", _checks.integer("sources", count, 1, MAX_SOURCES))

    def _state_size(self) -> int:
        return 8 * getattr(self, "sources", 1)
