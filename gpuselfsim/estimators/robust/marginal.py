"""The first step of `hurst`: isolated outliers, heavy tails and a changing variance.

The functions that take no backend are NumPy code, for use within `Device.fused`.
"""

import math
import statistics
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Backend, cached
from gpuselfsim.backend.cleaning.plain import block_of
from gpuselfsim.backend.devices import cleaning_for
from gpuselfsim.estimators.robust.bands import band_sums, bands_of
from gpuselfsim.estimators.robust.calibration import CRITICAL
from gpuselfsim.estimators.shared.batch import SMOOTHEST

BLOCK = 64
"""The local size of a series is the mean absolute step in a block of this many."""
_MOST_UNEVEN = 4.0
"""If a changing variance would waste three quarters of the data, the tails count as heavy."""
_NEARLY_NORMAL = 0.85
"""Values are nearly normal if their squared correlation with their normal scores is above this."""
_GAP = 8
"""So many steps on one line are a gap that was filled."""
_KNOTS = 33
_NORMAL = statistics.NormalDist()


class MarginalFindings(NamedTuple):
    """What was found in each row.

    `heavy` says that the steps have heavy tails even without the `outliers`, and `scores` that
    normal scores were taken. `ties` is the share of steps that are zero, and `filled` the share of
    values on the line between their neighbours. `has_gaps` says that some such lines are long.
    `loudness` is the local size in each block, over its root mean square.
    """

    outliers: Array
    heavy: Array
    scores: Array
    ties: Array
    filled: Array
    has_gaps: Array
    loudness: Array


class CleanTransform(NamedTuple):
    """The parts of the transform of the series to fit, from Fourier frequency 1."""

    real: Array
    imaginary: Array
    marginal: MarginalFindings


@cached
def blocks_of(length: int) -> tuple[Array, Array]:
    """Each block's length, and each place's block. The last block takes the rest."""
    starts = np.arange(max(length // BLOCK, 1)) * BLOCK
    return 1.0 * np.diff(starts, append=length), block_of(length, BLOCK, length + 1)


def _step_means(y: Array, power: int, caps: Array | None = None) -> ArrayOrAny:
    return cleaning_for(y).step_sums(y, caps, power, BLOCK) / blocks_of(y.shape[1] - 1)[0]


def _local_sizes(y: Array) -> ArrayOrAny:
    """A normal step is seldom three times the mean size, so a cap there only curbs outliers."""
    return _step_means(y, 1, 3 * _step_means(y, 1))


def _has_heavy_steps(y: Array) -> ArrayOrAny:
    """Whether the kurtosis of the steps within blocks is significantly above a normal law's."""
    kurtosis = (_step_means(y, 4) / (_step_means(y, 2) + 1e-100) ** 2).mean(axis=1)
    return kurtosis > 3 + CRITICAL * math.sqrt(24 / y.shape[1])


def _straight(y: Array, span: int, stride: int = 1) -> ArrayOrAny:
    """Whether the `span` steps from each place on lie on a sloping line, as in a filled gap."""
    first, *later = (y[:, k : y.shape[1] - span + k : stride] for k in (0, 1, span // 2, span))
    step, half, whole = (values - first for values in later)
    return abs(whole - span * step) + abs(whole - 2 * half) < 1e-6 * abs(step)


def _without_gaps(y: Array, has_gaps: Array) -> ArrayOrAny:
    """In a noise, a long filled gap is a false wave of the level. The mean does less harm."""
    is_noise = (np.diff(y) ** 2).sum(axis=1) > SMOOTHEST * (y * y).sum(axis=1)
    in_gap = np.pad(_straight(y, _GAP), ((0, 0), (_GAP // 2, _GAP // 2)))
    return np.where(in_gap & (is_noise & has_gaps)[:, None], 0.0, y)


def _calmed(y: Array) -> tuple[Array, MarginalFindings]:
    """Put the median of five in the place of each outlier, unless the tails are heavy anyway.

    An outlier is farther from that median than any normal step is likely to reach, by Chauvenet's
    criterion. The spread of the steps is the largest of that in the whole series, in the value's
    block and in the blocks beside it, so that a change of variance makes no outliers.
    """
    n, sizes = y.shape[1], _local_sizes(y)
    around = np.pad(sizes, ((0, 0), (1, 1)))
    largest = np.maximum(np.maximum(around[:, :-2], around[:, 2:]), sizes)
    largest = np.maximum(largest, sizes.mean(axis=1, keepdims=True))
    limits = largest * (math.sqrt(math.pi / 2) * _NORMAL.inv_cdf(1 - 1 / (4 * n)))
    calm = cleaning_for(y).despiked(y, limits, BLOCK)
    # Where most values are equal, as in sparse counts, the rest are the signal and not outliers.
    ties = 1 - cleaning_for(y).step_sums(y, None, 0, BLOCK).sum(axis=1) / (n - 1)
    loudness = _loudness(sizes)
    heavy = _has_heavy_steps(calm) | (ties > 0.5) | (unevenness(loudness) > _MOST_UNEVEN)
    filled, gaps = (_straight(y, span, n // 2048 | 1).mean(axis=1) for span in (2, _GAP))
    count = (calm != y).sum(axis=1) * (ties <= 0.5)
    found = MarginalFindings(count, heavy, heavy & ~heavy, ties, filled, gaps > 0, loudness)
    return cleaning_for(y).despiked(y, np.where(heavy[:, None], np.inf, limits), BLOCK), found


def _loudness(sizes: Array) -> ArrayOrAny:
    return (sizes + 1e-100) / np.sqrt(((sizes + 1e-100) ** 2).mean(axis=1, keepdims=True))


def unevenness(loudness: Array) -> ArrayOrAny:
    """The factor by which a changing variance inflates that of a sum over the periodogram.

    It is the mean fourth power of the local size, less what sampling adds: to first order, four
    times the relative variance of a block's mean absolute step.
    """
    return np.maximum(((loudness**2) ** 2).mean(axis=1) / (1 + 4 * (math.pi / 2 - 1) / BLOCK), 1.0)


@cached
def _knots(n: int) -> tuple[Array, Array, Array]:
    """Ranks that are evenly spaced in normal scores, their scores, and their shares of the mass."""
    spaced = np.linspace(-1, 1, _KNOTS) * _NORMAL.inv_cdf(1 - 0.5 / n)
    ranks = np.unique([round(_NORMAL.cdf(z) * n - 0.5) for z in spaced])
    scores = np.array([_NORMAL.inv_cdf((rank + 0.5) / n) for rank in ranks])
    return ranks, scores, np.gradient(ranks)


def _broken_line(ordered: Array) -> tuple[Array, Array]:
    """The knots and the slopes of the map to normal scores. Ties stay ties."""
    ranks, scores, shares = _knots(ordered.shape[1])
    knots = ordered[:, ranks]
    tied = (knots[:, :, None] == knots[:, None]) * shares
    heights = (tied * scores).sum(axis=2) / tied.sum(axis=2)
    return knots, np.diff(heights) / np.maximum(np.diff(knots), 1e-300)


def _parts(z: Array, n: int) -> tuple[Array, Array]:
    return z.real[:, 1 : (n + 1) // 2], z.imag[:, 1 : (n + 1) // 2]


def _more_predictable(
    z: Array, scored: Array, scores: Array, found: MarginalFindings
) -> CleanTransform:
    """Choose the normal scores of a heavy row, unless they cost much of its predictability.

    A monotone map keeps H, and scores suit Whittle's likelihood. But they would distort a path, a
    large shift or a strong cycle. They are taken if their share of unpredictable variance is at
    most that of the row, over the squared correlation between the two. Values that are nearly
    normal, and whose scores still have heavy steps, are sums of heavy shocks: a map would bias H.
    """
    n, widths = scores.shape[1], bands_of(scores.shape[1]).widths
    (a, b), (c, d) = _parts(z, n), _parts(scored, n)
    own, other = band_sums(a * a + b * b, n) + 1e-200, band_sums(c * c + d * d, n) + 1e-200
    ratio = own.sum(axis=1) / other.sum(axis=1)
    shared = (a * c + b * d).sum(axis=1) ** 2 / (own.sum(axis=1) * other.sum(axis=1))
    loss = (np.log(other / own) * (widths / widths.sum())).sum(axis=1) + np.log(ratio)
    helps = (shared < _NEARLY_NORMAL) | ~_has_heavy_steps(scores)
    taken = found.heavy & helps & (loss < -np.log(shared))
    chosen, factor = taken[:, None], np.sqrt(ratio)[:, None]
    loudness = np.where(chosen, _loudness(_local_sizes(scores)), found.loudness)
    parts = np.where(chosen, c * factor, a), np.where(chosen, d * factor, b)
    return CleanTransform(*parts, found._replace(scores=taken, loudness=loudness))


def clean_and_transform(backend: Backend, y: Array) -> CleanTransform:
    """Transform each standardised row: without its outliers, as it is, or as normal scores."""
    calm, found = backend.fused(_calmed, y)
    if backend.may_have(found.has_gaps):
        calm = backend.fused(_without_gaps, calm, found.has_gaps)
    z = backend.spectra.rfft(calm)
    if not backend.may_have(found.heavy):
        return CleanTransform(*_parts(z, y.shape[1]), found)
    scores = backend.rows.remap(y, *backend.fused(_broken_line, backend.xp.sort(y, axis=1)))
    return backend.fused(_more_predictable, z, backend.spectra.rfft(scores), scores, found)
