"""The second step of `hurst`: taking a polynomial trend and cycles out of a Fourier transform.

Both are fitted in the frequency domain, where their transforms are known exactly. Leaving a gap
in the periodogram would not do, since they leak into all the other frequencies. A cycle is called
a line here, after its look in the spectrum. All but `clean` is NumPy code for `Device.fused`.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Backend, cached, map_fields
from gpuselfsim.backend.cleaning.plain import Residuals
from gpuselfsim.backend.devices import cleaning_for
from gpuselfsim.estimators.robust.bands import band_sums, bands_of, local_level, low_bands
from gpuselfsim.estimators.robust.calibration import LEVEL

MOST_LINES = 12
FEWEST_TURNS = 3
"""A slower cycle cannot be told from a trend, or from long memory."""
_REFITS = (3, 3)
"""A strong, slow cycle bends the trend beside it, so the first two are fitted in turn with it."""
_NEIGHBOURS = np.array([*range(-13, -1), *range(2, 14)])
"""The ordinates with which a peak is compared. The nearest two may hold part of its line."""


class Remainder(NamedTuple):
    """What is left of each row's transform, and the coefficients of the trend that was taken out.

    Those are of the transforms of the first value and of a square; of a line and of a cube at the
    low frequencies; and of those two again at the rest. A jump between the two ends of a smooth
    series looks like a line at high frequencies only, and must not be taken for one at low.
    """

    real: Array
    imaginary: Array
    trend: Array


class Peak(NamedTuple):
    """The highest ordinate of each row, and its height over those around it.

    With them go the smooth `level` and the `Residuals.products` of the same transform.
    """

    place: Array
    height: Array
    found: Array
    level: Array
    products: Array


class Sinusoid(NamedTuple):
    """A sinusoid of frequency w, whose transform at f is p + (q + i p sin f) / (cos f - cos w).

    `versine` is 1 - cos w, which keeps its digits at low frequencies. `power` is the sum of its
    periodogram. Each has shape (rows, 1).
    """

    versine: Array
    p: Array
    q: Array
    height: Array
    power: Array


class Cleaned(NamedTuple):
    """What remains of each row in each band, and what was taken out.

    `counts` are the ordinates that are left in a band, less what the fits used up. `products` has
    the sums of the transform, with its trend, times each of the `regressors`, for the low bands.
    `lines` is shaped (rows, MOST_LINES, 3): the turns that a cycle makes along the series, its
    share of the variance, and its height over the spectrum; NaN where there is none. `slowest` is
    the power of the first ordinate, with the trend.
    """

    remainder: Remainder
    power: Array
    counts: Array
    products: Array
    lines: Array
    slowest: Array


@cached
def regressors(n: int) -> tuple[Array, Array]:
    """The transforms of the first value, a square, a line and a cube, and their products by band.

    The first two are real and the last two imaginary, so each pair is fitted by itself.
    """
    bands = bands_of(n)
    ratio = bands.half_sine[0] / bands.half_sine
    even, odd = ratio**2, bands.half_cosine * ratio
    columns = np.array([np.ones(even.size), even, odd, odd * even])
    gram = np.array([band_sums(columns * column, n) for column in columns])
    return columns, gram * np.kron(np.eye(2), np.ones((2, 2)))[:, :, None]


def pairs(n: int) -> list[tuple[int, Array]]:
    """For each pair of coefficients, its first regressor and a mask of the bands that it serves."""
    low = np.arange(bands_of(n).widths.size) < low_bands(n)
    return [(0, low | ~low), (2, low), (2, ~low)]


def _inverse(weights: Array, first: int, n: int) -> list[Array]:
    """The three entries of the inverse of the normal equations, for one pair of regressors."""
    gram = regressors(n)[1][first:, first:]
    aa, ab, bb = ((gram[pair] * weights).sum(axis=1) for pair in ((0, 0), (0, 1), (1, 1)))
    return [entry / (aa * bb - ab * ab) for entry in (bb, -ab, aa)]


def least_squares(products: Array, weights: Array, first: int, n: int) -> tuple[Array, ...]:
    """The coefficients of one pair of regressors, and the weighted power that they explain."""
    a, b = ((products[:, k] * weights).sum(axis=1) for k in (first, first + 1))
    aa, ab, bb = _inverse(weights, first, n)
    return aa * a + ab * b, ab * a + bb * b, aa * a * a + 2 * ab * a * b + bb * b * b


def _trend(products: Array, level: Array, n: int) -> ArrayOrAny:
    fits = [least_squares(products, mask / level, first, n) for first, mask in pairs(n)]
    return np.stack([coefficient for fit in fits for coefficient in fit[:2]], axis=1).copy()


def without_trend(rest: Remainder, trend: Array, n: int) -> Residuals:
    tables = regressors(n)[0], bands_of(n).edges, low_bands(n)
    return cleaning_for(trend).residuals(rest.real, rest.imaginary, trend, *tables)


def _summed(rest: Remainder, n: int) -> Residuals:
    return without_trend(rest, np.full_like(rest.trend, 0.0), n)


def _detrended(
    rest: Remainder, sums: Residuals, n: int, chosen: Array | float = 1.0
) -> tuple[Remainder, Residuals]:
    """Regress out a cubic and the first value, in the `chosen` rows. `sums` are those of `rest`.

    With weights from the spectrum, this is least squares for white noise and joins the ends of a
    path; so it removes the main leakage of a steep spectrum too, rising or falling.
    """
    trend = _trend(sums.products, local_level(sums.logs, n).copy(), n) * chosen
    less = without_trend(rest, trend, n)
    return Remainder(less.real, less.imaginary, rest.trend + trend), less


def _threshold(n: int) -> float:
    """Bonferroni's bound on the F ratio of an ordinate to the mean of its neighbours."""
    count = min(_NEIGHBOURS.size, n // 4)
    return float(count * ((n / 2 / LEVEL) ** (1 / count) - 1))


def _highest(sums: Residuals, n: int) -> Peak:
    level, last = local_level(sums.logs, n).copy(), (n - 1) // 2 - 1
    heights = sums.power * (1 / level)[:, bands_of(n).band]
    place = heights[:, FEWEST_TURNS - 1 :].argmax(axis=1)[:, None] + (FEWEST_TURNS - 1)
    around = np.take_along_axis(heights, np.clip(place + _NEIGHBOURS, 0, last), axis=1)
    inside = (place + _NEIGHBOURS >= 0) & (place + _NEIGHBOURS <= last)
    usual = np.maximum((around * inside).sum(axis=1) / inside.sum(axis=1), 1.0)
    height = np.take_along_axis(heights, place, axis=1) / usual[:, None]
    return Peak(place, height, height > _threshold(n), level, sums.products)


def _line_at(rest: Remainder, peak: Peak, n: int) -> Sinusoid:
    """Three ordinates about the peak give the frequency, and five give p and q."""
    bands, last = bands_of(n), (n - 1) // 2 - 1
    near = np.minimum(np.minimum(peak.place, last - 1) + np.arange(-2, 3), last)
    parts = rest.real, rest.imaginary, bands.half_sine[None], bands.half_cosine[None]
    re, im, sine, cosine = (np.take_along_axis(part, near, axis=1).copy() for part in parts)
    versines, z = 2 * sine**2, re + 1j * im
    before, middle, after = versines[:, 1:2], versines[:, 2:3], versines[:, 3:4]
    turn = complex(math.cos(2 * math.pi / n), math.sin(2 * math.pi / n))
    above, below = z[:, 3:4], turn * z[:, 1:2]
    bend = above + below - (1 + turn) * z[:, 2:3]
    moment = ((after - middle) * above + (before - middle) * below) * np.conjugate(bend)
    versine = middle + moment.real / (bend.real**2 + bend.imag**2 + 1e-200)
    versine = np.clip(versine, before, np.minimum(2 * after - middle, 2.0)).copy()
    even = _pole(versine, sine, n)
    odd = even * (2 * sine * cosine)
    p = (im * odd).sum(axis=1, keepdims=True) / (odd * odd).sum(axis=1, keepdims=True)
    q = ((re - p) * even).sum(axis=1, keepdims=True) / (even * even).sum(axis=1, keepdims=True)
    height = np.where(peak.found, peak.height, np.nan)
    return Sinusoid(versine, p * peak.found, q * peak.found, height, 0 * height)


def _pole(versine: Array, half_sine: Array, n: int) -> ArrayOrAny:
    """1 / (cos f - cos w), kept finite where a line falls on a Fourier frequency."""
    gap, least = versine - 2 * half_sine**2, np.sqrt(versine) * (1e-8 / n)
    return 1 / np.where(abs(gap) < least, least, gap)


def _plus(rest: Remainder, line: Sinusoid, sign: float, n: int) -> Remainder:
    bands, p, q = bands_of(n), sign * line.p, sign * line.q
    pole = _pole(line.versine, bands.half_sine, n)
    imaginary = rest.imaginary + p * pole * (2 * bands.half_sine * bands.half_cosine)
    return Remainder(rest.real + (q * pole + p), imaginary, rest.trend)


def _begin(real: Array, imaginary: Array, n: int) -> tuple[Remainder, Peak, Array]:
    rest = Remainder(real, imaginary, np.full_like(real[:, :6], 0.0))
    calm, less = _detrended(rest, sums := _summed(rest, n), n)
    return calm, _highest(less, n), sums.power.sum(axis=1)


def _take_line(rest: Remainder, peak: Peak, n: int) -> tuple[Remainder, Sinusoid, Peak]:
    """Take out the line at a peak, and find the next peak."""
    less = _plus(rest, line := _line_at(rest, peak, n), -1.0, n)
    power = ((less.real - rest.real) ** 2 + (less.imaginary - rest.imaginary) ** 2).sum(axis=1)
    return less, line._replace(power=power[:, None]), _highest(_summed(less, n), n)


def _refit(rest: Remainder, line: Sinusoid, peak: Peak, n: int) -> tuple[Remainder, Sinusoid, Peak]:
    rest = _detrended(rest, _summed(rest, n), n, peak.found)[0]
    return _take_line(_plus(rest, line, 1.0, n), peak, n)


def _described(lines: tuple[Sinusoid, ...], total: Array, n: int) -> ArrayOrAny:
    """The table of `Cleaned.lines`, but that it may list a line twice."""
    line = map_fields(lambda *parts: np.concatenate(parts, axis=1), *lines)
    turns, height = np.arccos(np.sqrt(1 - line.versine / 2)) * (n / math.pi), line.height
    facts = turns, np.minimum(line.power / total[:, None], 1.0), height
    return np.stack([np.where(np.isnan(height), np.nan, fact) for fact in facts], axis=2).copy()


def _finish(rest: Remainder, peak: Peak, total: Array, *taken: Sinusoid, n: int) -> Cleaned:
    bands, level, gram = bands_of(n), peak.level, regressors(n)[1]
    products = peak.products + (rest.trend[:, None, :4, None] * gram).sum(axis=2)
    less = without_trend(rest, trend := _trend(peak.products, level, n), n)
    rest = Remainder(less.real, less.imaginary, rest.trend + trend)
    power, kept = less.power, np.full_like(level[:, :1], 1.0)
    lines = np.full_like(level[:, :MOST_LINES, None] * np.zeros(3), np.nan)
    if taken:
        lines, places = _described(taken, total, n), np.arange(1, power.shape[1] + 1)
        # The fit leaves nothing of the nearest ordinate, and little of the next.
        for k in range(len(taken)):
            kept = kept * ~(abs(places - lines[:, k, :1]) < 0.75)
        # What was left of a line that was found before is not another.
        earlier = np.tri(len(taken), k=-1, dtype=bool)
        again = ((abs(lines[:, :, :1] - lines[:, None, :, 0]) < 2) & earlier).any(axis=2)
        lines = np.where(again[:, :, None], np.nan, lines)
        lines = np.pad(lines, ((0, 0), (0, MOST_LINES - len(taken)), (0, 0)))
        lines = np.where(lines[:, :, :1] > 0, lines, np.nan)
        # If there are more lines than can be fitted, their ordinates are left out.
        kept = kept * ~(peak.found & (power > (level * _threshold(n))[:, bands.band]))
    leverage = 0.0 * level
    for first, mask in pairs(n):
        aa, ab, bb = (entry[:, None] for entry in _inverse(mask / level, first, n))
        own = gram[first:, first:] * mask
        leverage = leverage + (aa * own[0, 0] + 2 * ab * own[0, 1] + bb * own[1, 1]) / (2 * level)
    counts = band_sums(kept, n) if taken else bands.widths
    counts = counts * (1 - leverage / bands.widths)
    counts = np.where(counts > 0.5, counts, 0.0)
    power = np.where(
        counts > 0, band_sums(power * kept if taken else power, n) / np.maximum(counts, 0.5), level
    )
    first_of = regressors(n)[0][:, 0]
    real = rest.real[:, :1] + rest.trend[:, 1:2] * first_of[1]
    imaginary = rest.imaginary[:, :1] + (rest.trend[:, 2:4] * first_of[2:]).sum(axis=1)[:, None]
    return Cleaned(rest, power, counts, products, lines, real**2 + imaginary**2)


def clean(backend: Backend, real: Array, imaginary: Array, n: int) -> Cleaned:
    """Take a cubic and up to MOST_LINES cycles out of each row's transform."""
    rest, peak, total = backend.fused(_begin, real, imaginary, n=n)
    lines: list[Sinusoid] = []
    while len(lines) < MOST_LINES and backend.may_have(peak.found):
        rest, line, following = backend.fused(_take_line, rest, peak, n=n)
        for _ in range(_REFITS[len(lines)] if len(lines) < len(_REFITS) else 0):
            rest, line, following = backend.fused(_refit, rest, line, peak, n=n)
        lines.append(line)
        peak = following
    return backend.fused(_finish, rest, peak, total, *lines, n=n)
