"""Contaminations that add something to a series."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Draws
from gpuselfsim.models import innovations
from gpuselfsim.models.wrapping import Contamination, Scale


@dataclass(frozen=True)
class Shift(Contamination):
    """Raises the level once, from some point of the series on.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    size : float, optional
        The rise, in standard deviations of the model.
    at : float, optional
        Where it comes, as a share of the length. Halfway along a power of two, it falls between the
        windows of `dfa` and `rescaled_range`, which flatters them.

    See Also
    --------
    contaminations.Shifts : Several, at random.

    Examples
    --------
    >>> x = gs.contaminations.Shift(gs.FGN(0.5), size=1, at=0.25).sample(1000, rng=1)
    """

    _: KW_ONLY
    size: float = 1.0
    at: float = 0.5

    name = "shift"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("size")
        self._check("at", 0, 1)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        x[:, round(self.at * x.shape[1]) :] += self.size * scale.std


@dataclass(frozen=True)
class Shifts(Contamination):
    """Shifts the level at random times, which can look just like long memory.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    size : float, optional
        The standard deviation of each shift, which is normal, over that of the model.
    count : float, optional
        The mean number of shifts in a series.

    See Also
    --------
    qu_test : Tells them from true long memory.

    References
    ----------
    F. X. Diebold and A. Inoue, "Long memory and regime switching", Journal of Econometrics 105(1),
    131-159, 2001.

    Z. Qu, "A test against spurious long memory", Journal of Business and Economic Statistics 29(3),
    423-438, 2011.

    Examples
    --------
    >>> x = gs.contaminations.Shifts(gs.FGN(0.5), count=5).sample(1000, rng=1)
    """

    _: KW_ONLY
    size: float = 1.0
    count: float = 5.0

    name, _purpose = "shifts", 128

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("size", 0, closed=True)
        self._check("count", 0, closed=True)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        if self.count >= (n := x.shape[1]):
            raise ValueError(f"count must be below the length, {n}, got {self.count:g}")
        if self.count / n:
            places, z = self._events(draws, n, self.count / n)
            draws.backend.rows.add_steps(x, places, z * (self.size * scale.std))


def _ramp(n: int, degree: int) -> Array:
    return np.linspace(0, 1, n) ** degree


@dataclass(frozen=True)
class Trend(Contamination):
    """Adds ``size * t**degree``, where t runs from 0 to 1 along the series.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    size : float, optional
        The whole rise, in standard deviations of the model.
    degree : int, optional
        The power. 1 gives a straight line.

    See Also
    --------
    trend_test : Looks for such a line.

    Examples
    --------
    >>> x = gs.contaminations.Trend(gs.FGN(0.7), size=2, degree=2).sample(1000, rng=1)
    """

    _: KW_ONLY
    size: float = 1.0
    degree: int = 1

    name = "trend"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("size")
        self._set("degree", _checks.integer("degree", self.degree, 1, 100))

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        x += draws.backend.table(_ramp, x.shape[1], self.degree) * (self.size * scale.std)


def _waves(n: int, period: float) -> Array:
    angle = 2 * np.pi * (np.arange(n) % period) / period
    return np.array([np.sin(angle), np.cos(angle)])


def _phase_weights(turns: Array, scale: Scale, size: float) -> ArrayOrAny:
    phase = 2 * np.pi * turns
    return size * scale.std * np.concatenate([np.cos(phase), np.sin(phase)], axis=1)


@dataclass(frozen=True)
class Cycle(Contamination):
    """Adds ``size * sin(2 * pi * t / period + phase)``, with a random phase in each row.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    size : float, optional
        The amplitude, in standard deviations of the model.
    period : float, optional
        The length of the cycle, in steps.

    See Also
    --------
    contaminations.Seasonal : An irregular season.

    Examples
    --------
    >>> x = gs.contaminations.Cycle(gs.FGN(0.7), period=24).sample(1000, rng=1)
    """

    _: KW_ONLY
    size: float = 1.0
    period: float = 24.0

    name, _purpose = "cycle", 130

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("size")
        self._check("period", 2, closed=True)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        backend, turns = draws.backend, draws.uniform(1, self._purpose, self._start())
        weights = scale.fused(backend, _phase_weights, turns, size=self.size)
        backend.rows.add_waves(x, weights, backend.table(_waves, x.shape[1], self.period))


@dataclass(frozen=True)
class Outliers(Contamination):
    """Moves single values, chosen at random, far up or down.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    rate : float, optional
        The chance that a value is moved.
    size : float, optional
        How far it moves, in standard deviations of the model.

    See Also
    --------
    contaminations.Noise : Errors in every value.

    Examples
    --------
    >>> x = gs.contaminations.Outliers(gs.FGN(0.7), rate=0.01, size=10).sample(1000, rng=1)
    """

    _: KW_ONLY
    rate: float = 0.01
    size: float = 10.0

    name, _purpose = "outliers", 132

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("rate", 0, 1, closed=True)
        self._check("size")

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        if self.rate:
            places, z = self._events(draws, x.shape[1], self.rate)
            add_spikes = draws.backend.rows.add_spikes
            scale.add(draws, x, lambda y, std: add_spikes(y, places, z, self.size * std))


@dataclass(frozen=True)
class Noise(Contamination):
    """Adds white noise, as errors of measurement do.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    size : float, optional
        The standard deviation of the noise, over that of the model.
    df : float, optional
        If it is given, the noise is Student's with these degrees of freedom, and not normal. With 2
        or fewer it has no variance, and `size` is its scale.

    See Also
    --------
    contaminations.Outliers : Rare, large errors.

    Examples
    --------
    >>> x = gs.contaminations.Noise(gs.FGN(0.7), size=0.5, df=3).sample(1000, rng=1)
    """

    _: KW_ONLY
    size: float = 1.0
    df: float | None = None

    name, _purpose = "noise", 134

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("size", 0, closed=True)
        if self.df is not None:
            self._check("df", 1, 1e6, closed=True)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        if self.df is not None:
            law = self.df, self._purpose + 1, self._start()
            scale.add(
                draws, x, lambda y, std: innovations.add_student(draws, y, self.size * std, *law)
            )
            return
        noise = draws.normal(x.shape[1], self._purpose, self._start(), x.dtype)
        noise *= self.size * scale.std
        x += noise
