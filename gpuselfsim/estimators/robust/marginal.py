"""Taking isolated outliers and a skewed marginal out of a series."""

import statistics
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, Derived
from gpuselfsim.estimators.robust.bands import Bands

_FAR, _NEARER = 4.5, 2.5
"""Times the 80% quantile of deviations from the neighbours, which is 1.3 standard deviations."""
MANY = 0.001
"""A share of outliers."""
_ECHO = 3.3
"""A z-score."""
_SAMPLE = 2048
_KNOTS = 33
_GAIN = 3.0
"""In log-likelihood, for which normal scores are preferred."""
_BODY = (0.025, 0.25, 0.5, 0.75, 0.975)
_NORMAL_TAILS = 2.906
"""The span of the outer quantiles of `_BODY` over that of the inner ones."""


class Tamed(NamedTuple):
    """The transform of the series to fit, from ordinate 0, and what was found in each row.

    `scores` says that normal scores were taken. `skew` is from quantiles, and from -1 to 1.
    """

    transform: Array
    outliers: Array
    scores: Array
    skew: Array


def without_outliers(backend: Backend, y: Array) -> tuple[Array, Array, Array]:
    """Put the median of five in the place of a value far from it.

    Neighbours, and not the whole series, say what is far, so that a path or a trend has outliers.
    Returns the rows, their numbers of outliers, and whether the far values of a row are shocks that
    the next value follows. Those belong to the process, and stay.
    """
    xp, step = backend.xp, max(y.shape[1] // _SAMPLE, 1) | 1
    around = [y[:, k : y.shape[1] - 4 + k : step] for k in range(5)]
    a = xp.maximum(xp.minimum(around[0], around[1]), xp.minimum(around[3], around[4]))
    b = xp.minimum(xp.maximum(around[0], around[1]), xp.maximum(around[3], around[4]))
    deviations = xp.sort(abs(around[2] - (a + b) / 2), axis=1)
    steps = xp.sort(abs(around[2] - around[1]), axis=1)
    rank = int(0.8 * deviations.shape[1])
    # The ends of a smooth path lie two steps from their median.
    usual, medians = xp.maximum(deviations[:, rank], 0.7 * steps[:, rank]), backend.rows.medians(y)
    # Where most values equal their neighbours, as in sparse counts, the others are the signal.
    deviation = abs(y - medians) / xp.where(usual > 1e-12, usual, np.inf)[:, None]
    count = (deviation > _FAR).sum(axis=1)
    if not backend.may_have(count):
        return y, count, count > 0
    echoes = xp.sign((y[:, 2:] - y[:, :-2]) * (y - medians)[:, 1:-1]) * (
        deviation[:, 1:-1] > _NEARER
    )
    shocks = (count > 0) & (echoes.sum(axis=1) ** 2 > _ECHO**2 * abs(echoes).sum(axis=1))
    # Where there are many, there are smaller ones too.
    limit = xp.where(shocks, np.inf, xp.where(count > MANY * y.shape[1] + 1, _NEARER, _FAR))
    return xp.where(deviation > limit[:, None], medians, y), count * ~shocks, shocks


def _knots(n: int) -> tuple[Array, Array, Array]:
    """Ranks that are evenly spaced in normal scores, their scores, and their shares of the mass."""
    law = statistics.NormalDist()
    spaced = np.linspace(-1, 1, _KNOTS) * law.inv_cdf(1 - 0.5 / n)
    ranks = np.unique([round(law.cdf(z) * n - 0.5) for z in spaced])
    return ranks, np.array([law.inv_cdf((rank + 0.5) / n) for rank in ranks]), np.gradient(ranks)


def normal_scores(backend: Backend, y: Array, ordered: Array) -> Array:
    """Map each row through a broken line that makes its marginal normal. Ties stay ties."""
    xp, (ranks, scores, shares) = backend.xp, backend.table(_knots, y.shape[1])
    knots = ordered[:, ranks]
    tied = (knots[:, :, None] == knots[:, None]) * shares
    heights = (tied * scores).sum(axis=2) / tied.sum(axis=2)
    runs, rises = knots[:, 1:] - knots[:, :-1], heights[:, 1:] - heights[:, :-1]
    return backend.rows.remap(y, knots, rises / xp.maximum(runs, 1e-300))


def squared(z: Array) -> Derived:
    return z.real * z.real + z.imag * z.imag


def quantile_skew(ordered: Array) -> Derived:
    """Of sorted rows, from -1 to 1: how much farther the upper 2.5% point is from the median."""
    low, middle, high = (ordered[:, round(share * (ordered.shape[1] - 1))] for share in _BODY[::2])
    return (high + low - 2 * middle) / (high - low + 1e-300)


def _looks_gaussian(backend: Backend, scores: Array, bend: Array) -> Derived:
    """Whether the steps are symmetric and light-tailed, beside the `bend` that was taken out."""
    steps, error = backend.rows.differences(scores), (6 / scores.shape[1]) ** 0.5
    squares = steps * steps
    variance = squares.mean(axis=1)
    skewness = (squares * steps).mean(axis=1) / variance**1.5
    kurtosis = (squares * squares).mean(axis=1) / variance**2 - 3
    return (abs(skewness) < 0.05 + 3 * error + bend) & (kurtosis < 0.8 + 8 * error)


def tame(backend: Backend, y: Array, bands: Bands, roughness: Array) -> Tamed:
    """Take the normal scores of a row that seems a monotone map of a Gaussian series.

    Such a map hides some of the memory under a noise. Other rows with a skewed marginal, such as
    bursty traffic or a linear series with skewed innovations, are left as they are: scores would
    bend their spectrum, and their tail is signal and not outliers.
    """
    xp, count = backend.xp, bands.band.size

    def analyse(series: Array) -> tuple[Array, Array, Array]:
        """The transform, its power, and its gain in log-likelihood over white noise."""
        z = backend.spectra.rfft(series)[:, 1 : count + 1]
        sums = backend.spectra.band_sums(squared(z), bands.edges) + 1e-200
        total = sums.sum(axis=1)
        logs = xp.log(total[:, None] * (bands.widths / count) / sums)
        return z, total, (logs * bands.widths).sum(axis=1)

    ordered, n = xp.sort(y, axis=1), y.shape[1]
    lowest, low, middle, high, highest = (ordered[:, round(share * (n - 1))] for share in _BODY)
    skew = quantile_skew(ordered)
    tails = abs(xp.log((highest - lowest + 1e-300) / (high - low + 1e-300) / _NORMAL_TAILS))
    odd = (abs(skew) > 0.04 + 3 / n**0.5) | (tails > 0.1 + 4 / n**0.5)
    odd &= (roughness > 0.02) & (roughness < 3)  # not a path, nor a series that alternates
    calm, outliers, shocks = without_outliers(backend, y)
    odd &= ~shocks
    if not backend.may_have(odd):
        return Tamed(backend.spectra.rfft(calm)[:, 1 : count + 1], outliers, odd, skew)
    # A tail that begins within the quartiles is the law's own.
    bursty = odd & (abs(high + low - 2 * middle) > (0.05 + 4 / n**0.5) * (high - low))
    mapped = normal_scores(backend, y, ordered)
    (z, total, fit), (bent, bent_total, bent_fit) = map(
        analyse, (xp.where(bursty[:, None], y, calm), mapped)
    )
    products = (z.real * bent.real + z.imag * bent.imag).sum(axis=1)
    # A few bursts of a very skewed series can make it look predictable by chance.
    correlation = products / xp.sqrt(total * bent_total)
    fit *= xp.minimum(correlation / 0.97, 1.0) ** 3
    scores = odd & _looks_gaussian(backend, mapped, 1 - correlation) & (bent_fit > fit + _GAIN)
    z = xp.where(scores[:, None], bent * xp.sqrt(total / bent_total)[:, None], z)
    return Tamed(z, outliers * ~bursty, scores, skew)
