"""Taking polynomial trends and cycles out of a Fourier transform.

Both are fitted in the frequency domain, where their transforms are known exactly. Leaving a gap
in the periodogram would not do, since they leak into all the other frequencies.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, Derived
from gpuselfsim.estimators.robust.bands import Bands, bands_on

MOST_LINES = 12
_FEWEST_TURNS = 3
"""A slower cycle cannot be told from a trend, or from long memory."""
_REFITS = 3
"""A strong, slow cycle bends the trend that is fitted beside it, so they are fitted in turn."""
_MARGIN = 11.0
"""A line is this much higher than the log of the number of ordinates, in units of the level."""


class Cleaned(NamedTuple):
    """What remains, for each row and band, and what was taken out.

    `counts` are the ordinates that are left in each band, less what the fits used up. `trend` is
    the power of the polynomial in each band. `lines` is shaped (rows, MOST_LINES, 3): frequency
    in turns a series, amplitude over the series' standard deviation, and the height over the
    local level; NaN where there is none.
    """

    power: Array
    counts: Array
    trend: Array
    lines: Array


def _cubic(backend: Backend, n: int) -> tuple[tuple[Array, Array, Array], ...]:
    """For the real part and for the imaginary: two regressors, and their products in each band.

    They are the transforms of the first value and of a square, and of a line and of a cube.
    """
    bands, xp = bands_on(backend, n), backend.xp
    ratio = bands.half_sine[0] / bands.half_sine
    even, odd = ratio**2, bands.half_cosine * ratio
    return tuple(
        (a, b, backend.spectra.band_sums(xp.stack([a * a, a * b, b * b]), bands.edges))
        for a, b in ((xp.ones(even.size), even), (odd, odd * even))
    )


class Cleaner:
    """Works on the real and the imaginary part of a transform, which it overwrites."""

    def __init__(self, backend: Backend, bands: Bands, n: int, transform: Array) -> None:
        self._backend, self._xp, self._bands, self._n = backend, backend.xp, bands, n
        self._re, self._im = transform.real.copy(), transform.imag.copy()
        self._threshold = math.log(bands.band.size) + _MARGIN
        self._rows = self._xp.arange(len(transform))[:, None]
        self._cubic = backend.computed_table(_cubic, n)
        self._slopes = self._xp.zeros((2, 2, len(transform), 1))

    def _sums(self, values: Array) -> Array:
        return self._backend.spectra.band_sums(values, self._bands.edges)

    def _power(self) -> Derived:
        return self._re * self._re + self._im * self._im + 1e-60

    def _weights(self, power: Array) -> Derived:
        """One over the local level of each band, from logarithms, which a line hardly moves."""
        logs = self._sums(self._xp.log(power)) / self._bands.widths
        smooth = self._backend.fits.matmul(logs, self._bands.smoother)
        return self._xp.exp(-np.euler_gamma - smooth)

    def _detrend(self, weights: Array, chosen: Array | float = 1.0) -> Derived:
        """Regress out a cubic and the first value, in `chosen` rows. Returns the bands' leverage.

        With weights from the spectrum, this is least squares for white noise and joins the ends of
        a path; so it removes the main leakage of a steep spectrum too, rising or falling.
        """
        full, leverage = weights[:, self._bands.band], []
        for part, (a, b, products), slopes in zip(
            (self._re, self._im), self._cubic, self._slopes, strict=True
        ):
            aa, ab, bb = self._backend.fits.matmul(weights, products.T).T[:, :, None]
            weighted, inverse = part * full, 1 / (aa * bb - ab * ab)
            ya, yb = ((weighted * column).sum(axis=1, keepdims=True) for column in (a, b))
            first, second = (bb * ya - ab * yb) * inverse, (aa * yb - ab * ya) * inverse
            first, second = first * chosen, second * chosen
            part -= first * a + second * b
            slopes[0] += first
            slopes[1] += second
            leverage.append(inverse * (bb * products[0] - 2 * ab * products[1] + aa * products[2]))
        return weights * (leverage[0] + leverage[1]) / 2

    def _trend_power(self) -> Derived:
        """Of all that `_detrend` has removed but the first value."""
        ((_, square), (line, cube)), (even, odd) = self._slopes, (part[2] for part in self._cubic)
        return square**2 * even[2] + line * (line * odd[0] + 2 * cube * odd[1]) + cube**2 * odd[2]

    def _remove_line(self, peak: Array, found: Array) -> tuple[Array, Array, Array]:
        """Subtract a sinusoid near ordinate `peak` where `found`. Returns its turns and parts.

        The transform of one of frequency w is p + (q + i p sin f) / (cos f - cos w) at frequency f,
        for some real p and q. Three ordinates give cos w, and five give p and q.
        """
        xp, sine, cosine, last = (
            self._xp,
            self._bands.half_sine,
            self._bands.half_cosine,
            self._bands.band.size - 1,
        )
        middle = xp.minimum(peak, last - 1)[:, None]
        near = xp.minimum(middle + xp.arange(-2, 3), last)
        # With half-angles, a difference of cosines keeps its digits at low frequencies.
        apart = 2 * (sine[middle] ** 2 - sine[near] ** 2)
        re, im = self._re[self._rows, near], self._im[self._rows, near]
        z, turn = (
            re + 1j * im,
            complex(math.cos(2 * math.pi / self._n), math.sin(2 * math.pi / self._n)),
        )
        above, below = z[:, 3:4], turn * z[:, 1:2]
        bend = above + below - (1 + turn) * z[:, 2:3] + 1e-200
        offset = ((apart[:, 3:4] * above + apart[:, 1:2] * below) / bend).real
        lowest = 2 * sine[middle] ** 2 - 2 * xp.minimum(
            sine[near[:, 3:4]] ** 2 + (sine[near[:, 3:4]] ** 2 - sine[middle] ** 2), 1.0
        )
        offset = xp.minimum(xp.maximum(offset, lowest), apart[:, 1:2])
        level, least = 2 * sine[middle] ** 2 - offset, 1e-9 * apart[:, 1:2]

        def pole(half_sine: Array) -> Derived:
            gap = level - 2 * half_sine**2
            return 1 / xp.where(abs(gap) < least, least, gap)

        even = pole(sine[near])
        odd = even * (2 * sine[near] * cosine[near])
        p = (
            found[:, None]
            * (im * odd).sum(axis=1, keepdims=True)
            / (odd * odd).sum(axis=1, keepdims=True)
        )
        q = (
            found[:, None]
            * ((re - p) * even).sum(axis=1, keepdims=True)
            / (even * even).sum(axis=1, keepdims=True)
        )
        even = pole(sine)
        re, im = q * even + p, p * even * (2 * sine * cosine)
        self._re -= re
        self._im -= im
        turns = xp.arcsin(xp.sqrt(level[:, 0] / 2)) * (self._n / math.pi)
        return turns, re, im

    def remainder(self, with_trend: bool = False) -> Derived:
        """The transform that `clean` has left."""
        if not with_trend:
            return self._re + 1j * self._im
        ((_, square), (line, cube)), (even, odd) = self._slopes, self._cubic
        return self._re + square * even[1] + 1j * (self._im + line * odd[0] + cube * odd[1])

    def trend_statistic(self, weights: Array) -> Derived:
        """The chi-squared of the cubic, fitted again for a spectrum of 1 / weights."""
        self._detrend(weights)
        return 2 * (self._trend_power() * weights).sum(axis=1)

    def clean(self) -> Cleaned:
        xp, bands, power = self._xp, self._bands, self._power()
        total = power.sum(axis=1)
        lines = xp.full((len(power), MOST_LINES, 3), math.nan)
        kept, places = xp.ones(power.shape), xp.arange(power.shape[1])
        self._detrend(self._weights(power))
        for line in range(MOST_LINES + 1):
            weights = self._weights(power := self._power())
            heights = (power * weights[:, bands.band])[:, _FEWEST_TURNS - 1 :]
            peak, height = heights.argmax(axis=1) + _FEWEST_TURNS - 1, heights.max(axis=1)
            found = height > self._threshold
            if line == MOST_LINES or not self._backend.may_have(found):
                break
            turns, re, im = self._remove_line(peak, found)
            for _ in range(_REFITS if line < 2 else 0):
                self._detrend(self._weights(self._power()), found[:, None])
                self._re += re
                self._im += im
                turns, re, im = self._remove_line(peak, found)
            size = (re * re + im * im).sum(axis=1)
            # The fit leaves nothing of the nearest ordinate, and little of the next.
            kept *= ~(found[:, None] & (abs(places + 1 - turns[:, None]) < 0.75))
            facts = xp.stack([turns, xp.sqrt(2 * size / total), height], axis=1)
            # What is left of a line that was found before is not another.
            new = found & ~(abs(lines[:, :, 0] - turns[:, None]) < 2).any(axis=1)
            lines[:, line] = xp.where(new[:, None], facts, math.nan)
        kept[:, _FEWEST_TURNS - 1 :] *= heights <= self._threshold
        leverage = self._detrend(weights)
        counts = self._sums(kept)
        counts = counts * xp.maximum(1 - leverage / bands.widths, 0.0)
        counts = xp.where(counts > 0.4, counts, 0.0)
        power = self._sums(self._power() * kept) / xp.maximum(counts, 0.4)
        return Cleaned(xp.where(counts > 0, power, 1 / weights), counts, self._trend_power(), lines)
