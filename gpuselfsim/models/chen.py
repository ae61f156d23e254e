"""The forward and reverse filters of Chen (2003), run as FFT convolutions."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Draws, cached
from gpuselfsim.backend.random import MAX_POISSON_RATE
from gpuselfsim.models.sequential import Process, SequentialModel
from gpuselfsim.shaping.counts import round_cumulatively
from gpuselfsim.theory.fgn import whole_lags


def _binomial_series(power: float, count: int) -> Array:
    """The first coefficients of (1 - z)**power."""
    k = np.arange(1, count)
    return np.cumprod(np.concatenate([[1.0], (k - 1 - power) / k]))


@cached
def _response(kind: type["_Filter"], hurst: float, window: int) -> Array:
    return kind._impulse_response(hurst - 0.5, window)


def _transfer(kind: type["_Filter"], hurst: float, window: int, size: int) -> Array:
    return np.fft.rfft(_response(kind, hurst, window), size) / size


@dataclass(frozen=True)
class _Filter(SequentialModel):
    _: KW_ONLY
    window: int = 1000
    rate: float = 1.0
    noise: str = "poisson"
    integer: bool = False

    _max_window: ClassVar[int]

    @staticmethod
    def _impulse_response(d: float, window: int) -> Array:
        raise NotImplementedError

    def _check_hurst(self) -> None:
        self._check("hurst", 0.5, 1, closed=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("window", _checks.integer("window", self.window, 1, self._max_window))
        self._check("rate", 0, MAX_POISSON_RATE)
        _checks.choice("noise", self.noise, ("poisson", "gaussian"))
        self._check_flag("integer")
        if self.integer and self.noise == "gaussian" and self.mean**2 < 9 * self.autocovariance(0):
            raise ValueError(
                "with Gaussian noise at this rate the output is often negative, so its counts "
                "would have the wrong mean: raise rate, or use noise='poisson'"
            )

    @property
    def _taps(self) -> Array:
        return _response(type(self), self.hurst, self.window)

    @property
    def mean(self) -> float:
        """The theoretical mean: `rate` times the filter's gain."""
        return self.rate * float(self._taps.sum())

    def autocovariance(self, lags: ArrayLike) -> Array:
        """Return the autocovariance under truncation, before any rounding to integers."""
        count = self._taps.size
        covariance = np.fft.irfft(np.abs(np.fft.rfft(self._taps, 2 * self._quantum())) ** 2)
        covariance[count] = 0.0
        return self.rate * covariance[np.minimum(whole_lags(lags), count).astype(np.int64)]

    def _is_gaussian(self) -> bool:
        return self.noise == "gaussian" and not self.integer

    def _counts(self) -> bool:
        return self.integer

    def _quantum(self) -> int:
        return max(1 << (self._taps.size - 1).bit_length(), 256)

    def _load(self) -> float:
        return 2.0

    def _start(self, draws: Draws) -> Process:
        backend, xp, rows, half = draws.backend, draws.backend.xp, len(draws.reps), self._quantum()
        transfer = backend.table(_transfer, type(self), self.hurst, self.window, 2 * half)
        mean, position = self.mean, 0

        def inputs(count: int) -> Array:
            nonlocal position
            start, position = position, position + count
            if self.noise == "gaussian":
                x = draws.normal(count, start=start) * math.sqrt(self.rate)
            else:
                x = draws.poisson(xp.full((rows, count), self.rate), start=start) - self.rate
            return x.reshape(rows, -1, half)

        past, carry = inputs(half), draws.uniform(1, 1)

        def advance(count: int) -> Array:
            nonlocal past, carry
            new = inputs(count)
            frames = xp.empty((rows, count // half, 2 * half))
            frames[:, :1, :half], frames[:, 1:, :half], frames[:, :, half:] = past, new[:, :-1], new
            past = new[:, -1:].copy()
            z = backend.spectra.rfft(frames.reshape(-1, 2 * half))
            z *= transfer
            y = (backend.spectra.irfft(z, 2 * half)[:, half:] + mean).reshape(rows, count)
            if self.integer or self.noise == "poisson":
                xp.maximum(y, 0.0, out=y)  # The FFT's rounding can leave an exact zero negative.
            if not self.integer:
                return y
            counts, carry = round_cumulatively(xp, y, carry)
            return counts

        return advance


@dataclass(frozen=True)
class ForwardFilter(_Filter):
    """White noise through a finite filter that gives it long memory.

    The filter is the first `window` terms of ``(1 - B)**(1/2 - H)``, where B is the step back in
    time. So H holds for windows well below that length, and the memory ends there.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, from 0.5 to below 1.
    window : int, optional
        The length W of the filter, at most 1,048,576. The cost of a value grows as log W.
    rate : float, optional
        The mean of the noise, which is also its variance.
    noise : {"poisson", "gaussian"}, optional
        The law of the noise. Poisson noise keeps the series from being negative.
    integer : bool, optional
        Whether to give counts, by rounding the running sum.

    See Also
    --------
    ReverseFilter : Its memory fades more gently.

    References
    ----------
    J.-Y. Chen, "Self-similarity of a reverse-filter generator", slides, National Chiao Tung
    University, 2003.

    Examples
    --------
    >>> gs.ForwardFilter(0.8, window=100, integer=True).sample(1000, rng=1).dtype
    dtype('int64')
    """

    name = "forward-filter"
    _max_window = 2**20

    @staticmethod
    def _impulse_response(d: float, window: int) -> Array:
        return _binomial_series(-d, window)


@dataclass(frozen=True)
class ReverseFilter(_Filter):
    """White noise through a finite recursion that gives it long memory.

    With B the step back in time, the series y solves ``(1 - B)**(H - 1/2) y = noise``, where only
    the first `window` terms of the power are kept. We follow its impulse response until 1e-10 of
    the sum is left, some 20 windows on, and apply that by FFT.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, from 0.5 to below 1.
    window : int, optional
        The length W of the recursion, at most 131,072. The cost of a value grows as log W.
    rate : float, optional
        The mean of the noise, which is also its variance.
    noise : {"poisson", "gaussian"}, optional
        The law of the noise. Poisson noise keeps the series from being negative.
    integer : bool, optional
        Whether to give counts, by rounding the running sum.

    See Also
    --------
    ForwardFilter : Its memory ends at the window.

    References
    ----------
    J.-Y. Chen, "Self-similarity of a reverse-filter generator", slides, National Chiao Tung
    University, 2003.

    Examples
    --------
    >>> gs.ReverseFilter(0.8, window=100).sample(1000, reps=2, rng=1).shape
    (2, 1000)
    """

    name = "reverse-filter"
    _max_window = 2**17

    @staticmethod
    def _impulse_response(d: float, window: int) -> Array:
        size = 64 << (window - 1).bit_length()
        response = np.fft.irfft(1 / np.fft.rfft(_binomial_series(d, window), size))
        sums = response.cumsum()
        return response[: np.argmax(sums > sums[-1] * (1 - 1e-10)) + 1].copy()
