"""Contaminations that mix neighbouring values."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Draws
from gpuselfsim.models import filtering
from gpuselfsim.models.wrapping import Contamination, Scale
from gpuselfsim.theory.farima import MAX_ORDER, largest_pole


@dataclass(frozen=True)
class Filter(Contamination):
    """Adds short memory, by passing the deviations from the mean through an ARMA filter.

    The filter starts at rest, and its gain changes the variance.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    ar, ma : array_like, optional
        The autoregressive and moving-average coefficients, with the signs of `FARIMA`.

    See Also
    --------
    FARIMA : Stationary from its first value.

    Examples
    --------
    >>> x = gs.contaminations.Filter(gs.FGN(0.7), ar=[0.5], ma=[0.2]).sample(1000, rng=1)
    """

    _: KW_ONLY
    ar: Any = (0.5,)
    ma: Any = ()

    name = "filter"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("ar", _checks.reals("ar", self.ar))
        self._set("ma", _checks.reals("ma", self.ma))
        largest_pole(self.ar)
        _checks.integer("the length of ma", len(self.ma), 0, MAX_ORDER)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        x[...] = filtering.from_rest(draws.backend, x - scale.mean, self.ar, self.ma) + scale.mean


def _moving_mean(x: Array, scale: Scale, width: int) -> ArrayOrAny:
    sums = (x.astype("float64") - scale.mean).cumsum(axis=1)
    earlier = np.pad(sums, ((0, 0), (width, 0)))[:, : x.shape[1]]
    return scale.mean + (sums - earlier) / math.sqrt(width)


@dataclass(frozen=True)
class Smoothing(Contamination):
    """Smooths the series by a moving mean, scaled so that white noise keeps its variance.

    Each value is the sum of the last `width` deviations from the mean, over the root of `width`.
    The filter starts at rest.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    width : int, optional
        The number of values that are summed.

    See Also
    --------
    contaminations.Filter : Any ARMA filter.

    Examples
    --------
    >>> x = gs.contaminations.Smoothing(gs.FGN(0.7), width=7).sample(1000, rng=1)
    """

    _: KW_ONLY
    width: int = 5

    name = "smoothing"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("width", _checks.integer("width", self.width, 1, 2**20))

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        x[...] = scale.fused(draws.backend, _moving_mean, x, width=self.width)


def _seasonal_transfer(n: int, period: int, ar: float, ma: float) -> Array:
    response = np.zeros(n)
    seasons = response[::period]
    own = filtering.impulse_response((ar,), (ma,), seasons.size)
    seasons[: own.size] = own
    return np.fft.rfft(response, size := filtering.fft_size(2 * n)) / size


@dataclass(frozen=True)
class Seasonal(Contamination):
    """Adds seasonal short memory, by an ARMA(1, 1) filter whose lag is one period.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    period : int, optional
        The lag, in steps.
    ar, ma : float, optional
        The two coefficients, with the signs of `FARIMA`.

    See Also
    --------
    contaminations.Cycle : A regular wave.

    Examples
    --------
    >>> x = gs.contaminations.Seasonal(gs.FGN(0.7), period=7, ar=0.4).sample(1000, rng=1)
    """

    _: KW_ONLY
    period: int = 12
    ar: float = 0.5
    ma: float = 0.0

    name = "seasonal"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("period", _checks.integer("period", self.period, 1))
        self._check("ar", -1, 1)
        self._check("ma")
        largest_pole((self.ar,))

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        backend, n = draws.backend, x.shape[1]
        transfer = backend.table(_seasonal_transfer, n, self.period, self.ar, self.ma)
        filtered = filtering.convolve(backend, x - scale.mean, transfer, filtering.fft_size(2 * n))
        x[...] = filtered[:, :n] + scale.mean


def _bridged(x: Array, u: Array, rate: float, length: int) -> ArrayOrAny:
    """Stretch k is lost if u[k] < rate. The first and the last value of a row are never lost."""
    n, count = x.shape[1], u.shape[1]
    # Each stretch finds the nearest kept one on either side, by bisection on their running count.
    kept = (u >= rate).cumsum(axis=1)

    def first_with(wanted: Array) -> ArrayOrAny:
        place = 0 * wanted
        for step in (1 << k for k in reversed(range(count.bit_length()))):
            last = np.take_along_axis(kept, np.minimum(place + (step - 1), count - 1), axis=1)
            place = np.where((place + step <= count) & (last < wanted), place + step, place)
        return place.copy()[:, np.arange(n) // length]

    left = np.where((kept > 0)[:, np.arange(n) // length], (first_with(kept) + 1) * length - 1, 0)
    right, t = np.minimum(first_with(kept + 1) * length, n - 1), np.arange(n, like=x)
    left = np.minimum(left, n - 1)
    a, b = (np.take_along_axis(x, end, axis=1) for end in (left, right))
    line = a + (b - a) * ((t - left) / np.maximum(right - left, 1))
    return np.where((u < rate)[:, np.arange(n) // length], line, x)


@dataclass(frozen=True)
class Gaps(Contamination):
    """Loses stretches of the series at random, and fills each gap by a straight line.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    rate : float, optional
        The chance that a stretch is lost.
    length : int, optional
        The number of values in a stretch.

    See Also
    --------
    regress : Fits a record without filling its gaps.

    Examples
    --------
    >>> x = gs.contaminations.Gaps(gs.FGN(0.7), rate=0.2, length=10).sample(1000, rng=1)
    """

    _: KW_ONLY
    rate: float = 0.1
    length: int = 1

    name, _purpose = "gaps", 136

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("rate", 0, 1, closed=True)
        self._set("length", _checks.integer("length", self.length, 1, 2**40))

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        u = draws.uniform(-(-x.shape[1] // self.length), self._purpose, self._start())
        x[...] = draws.backend.fused(_bridged, x, u, rate=self.rate, length=self.length)
