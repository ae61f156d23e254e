"""The wavelet estimator of Abry and Veitch."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array
from gpuselfsim.estimators.batch import Batch
from gpuselfsim.estimators.regression import fit_line, line_tables, slope_weights
from gpuselfsim.estimators.results import RegressionEstimate
from gpuselfsim.theory.wavelets import check_wavelet, filter_bank, octave_moments

_FEWEST = 4
"""Coefficients that an octave needs."""
_HURSTS = tuple((0.5 - 0.499 * np.cos(np.linspace(0, np.pi, 21))).tolist())


def _check_octaves(octaves: Any) -> tuple[int | None, int | None]:
    ends = [None, None] if octaves is None else _checks.several(octaves)
    if len(ends) != 2:
        raise ValueError(f"octaves must be a pair (first, last), got {octaves!r}")
    first = None if ends[0] is None else _checks.integer("the first octave", ends[0], 1, 60)
    if ends[1] is None:
        return first, None
    return first, _checks.integer("the last octave", ends[1], (first or 1) + 1, 61)


def _counts(n: int, taps: int) -> list[int]:
    counts = []
    while (n := (n - taps) // 2 + 1) >= _FEWEST:
        counts.append(n)
    return counts


def _tables(wavelet: str, n: int, first: int, last: int, correction: bool) -> tuple[Array, ...]:
    """The line's tables, with fGn's slope, H and its error for a fine grid of H as knots."""
    from scipy.special import digamma, polygamma

    counts = np.array(_counts(n, filter_bank(wavelet).shape[1]))
    octaves = np.arange(1, counts.size + 1)
    variance = polygamma(1, counts / 2) / math.log(2) ** 2
    weights = np.where((octaves >= first) & (octaves <= last), 1 / variance, 0.0)
    bias = (digamma(counts / 2) - np.log(counts / 2)) / math.log(2)
    to_slope = slope_weights(octaves, weights)
    log_energy, overlap = octave_moments(wavelet, _HURSTS, counts.size)
    covariance = overlap * np.minimum.outer(variance, variance)
    spread = np.sqrt(np.einsum("i,hij,j->h", to_slope, covariance, to_slope))
    slope_of = np.polynomial.Chebyshev.fit(_HURSTS, log_energy @ to_slope, len(_HURSTS) - 1)
    hurst = np.linspace(0.05, _HURSTS[-1], 400)
    spread = np.interp(hurst, _HURSTS, spread)
    slopes = slope_of(hurst)
    # Beyond fGn's range the shift stays as at its end, so nothing is clipped.
    shift = hurst - slopes / 2 if correction else np.full(hurst.size, 0.5)
    knots = np.array([slopes, shift, spread / (slope_of.deriv()(hurst) if correction else 2)])
    return line_tables(octaves, octaves * 1.0, knots, -bias, weights)


def abry_veitch(
    x: ArrayLike,
    *,
    wavelet: str = "db3",
    octaves: tuple[int | None, int | None] | None = None,
    correction: bool = True,
    axis: int = -1,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from the logscale diagram (Abry and Veitch).

    At octave j, y is log2 of the mean squared wavelet coefficient, less the bias of that
    logarithm; coefficients that wrap around are left out. The line through (j, y), weighted by
    the inverse variance of y, has slope 2H - 1. The standard error allows for the correlations
    that fGn leaves between coefficients.

    Parameters
    ----------
    x, axis, kind, nan_policy
        As for `whittle`.
    wavelet
        "haar", or "db1" to "db38". Trends of degree below N do not affect "dbN".
    octaves
        The first and last octave of the fit, 1 being the finest; either may be None. The default
        is from 3 (lower if that leaves under four octaves) to the last with four coefficients.
    correction
        Samples are not the scaling coefficients of a continuous process, which bends the fine
        octaves. If true, return the H at which sampled fGn has the slope found, instead of
        (slope + 1) / 2.

    Examples
    --------
    >>> fit = gs.abry_veitch(gs.FGN(0.8).sample(32768, reps=30, rng=1))
    >>> round(float(fit.hurst.mean()), 2), fit.scales[fit.used].tolist()
    (0.8, [3, 4, 5, 6, 7, 8, 9, 10, 11, 12])
    """
    filters = filter_bank(check_wavelet(wavelet))
    first, last = _check_octaves(octaves)
    minimum = _FEWEST
    for _ in range(last or (first or 1) + 1):
        minimum = 2 * minimum + filters.shape[1] - 2
    batch = Batch("abry-veitch", x, axis, kind, nan_policy, minimum)
    backend, levels = batch.backend, len(_counts(batch.n, filters.shape[1]))
    last = last or levels
    first = first or min(max(last - 3, 1), 3)
    tables = backend.table(_tables, wavelet, batch.n, first, last, bool(correction))
    energies = functools.partial(backend.wavelets.energies, filters=filters, levels=levels)
    return fit_line(batch, energies, tables, factor=0.5, single=True)
