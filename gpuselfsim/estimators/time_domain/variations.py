"""Discrete variations (Istas and Lang 1997; Coeurjolly 2001)."""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, cached
from gpuselfsim.backend.windows.plain import SpacedTaps
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import check_scales, line_tables, slope_weights
from gpuselfsim.estimators.shared.results import RegressionEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.time_domain.running_sums import fit_moments

_GRID = np.linspace(0.005, 0.995, 100)
_MOST_WORK = 2**18
"""Of pairs of scales times lags, beyond which the standard error is not worked out."""


def _vanishing_moments(taps: tuple[float, ...]) -> int:
    places, size = np.arange(len(taps)), np.abs(taps).sum()
    return next(p for p in itertools.count() if abs(places**p @ taps) > 1e-9 * size or p > 8)


@cached
def _unit_errors(taps: tuple[float, ...], scales: tuple[int, ...], q: float) -> Array:
    """The asymptotic standard deviation of the estimate, times the root of n, for each H of _GRID.

    If two normal values have the correlation r, their q-th absolute powers have the relative
    covariance 2F1(-q/2, -q/2; 1/2; r**2) - 1. Beyond the lags that are summed, it is a power law.
    """
    from scipy.special import hyp2f1

    span = (len(taps) - 1) * scales[-1]
    if len(scales) ** 2 * (reach := 10 * span + 50) > _MOST_WORK:
        return np.full(_GRID.size, math.nan)
    powers = np.abs(np.arange(-reach - span, reach + span + 1.0)) ** (2 * _GRID[:, None])
    decay = 4 * (_vanishing_moments(taps) - _GRID)

    def covariances(a: int, b: int) -> Array:
        pairs = itertools.product(enumerate(taps), repeat=2)
        shifted = ((u * v, span + i * a - j * b) for (i, u), (j, v) in pairs)
        return np.array(-sum(c * powers[:, k : k + 2 * reach + 1] for c, k in shifted) / 2)

    variances = {m: covariances(m, m)[:, reach, None] for m in scales}
    weights = dict(zip(scales, slope_weights(np.log(scales), np.ones(len(scales))), strict=True))
    total = np.zeros(_GRID.size)
    for a, b in itertools.combinations_with_replacement(scales, 2):
        squares = np.minimum(covariances(a, b) ** 2 / (variances[a] * variances[b]), 1.0)
        terms = 2 * squares if q == 2 else hyp2f1(-q / 2, -q / 2, 0.5, squares) - 1
        tails = (terms[:, 0] + terms[:, -1]) * reach / np.where(decay > 1, decay - 1, math.nan)
        total += (2 - (a == b)) * weights[a] * weights[b] * (terms.sum(axis=1) + tails)
    return np.array(np.sqrt(total) / q)


def _tables(
    taps: tuple[float, ...], scales: tuple[int, ...], q: float, n: int
) -> tuple[Array, ...]:
    knots = np.array([_GRID, 0 * _GRID, _unit_errors(taps, scales, q) / math.sqrt(n)])
    return line_tables(scales, np.log2(scales), knots)


@any_lengths
def variations(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    taps: ArrayLike = (1, -2, 1),
    q: float = 2.0,
    demean: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from how the differences of the running sum grow with their span.

    The running sum goes through a short filter whose taps are set m values apart. Then

        mean(abs(filtered sum)**q)  grows as  m**(q H)

    The default filter takes second differences, which ignore the mean and give a standard error at
    every H. With ``taps=(1, -1)`` the method is the variogram for q = 2, the madogram for q = 1,
    and the generalised Hurst exponent for any q. Its standard error is then NaN from H = 0.75 up,
    where the estimate is not normal.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    scales : array_like of int, optional
        The values of m. By default they are 1 to 5. With more than about 20 of them, `stderr` is
        NaN.
    taps : array_like, optional
        The filter: from 2 to 20 numbers that add up to zero.
    q : float, optional
        The order of the moment, which must be positive.
    demean : bool, optional
        Whether to subtract the mean of the noise first, as every other estimator does. Packages
        that take a path leave its drift in, and False matches them.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    RegressionEstimate
        `hurst`, `stderr` and `ok` for each series, with the points and the fitted line.

    See Also
    --------
    higuchi : Nearly the same as the madogram.

    References
    ----------
    J.-F. Coeurjolly, "Estimating the parameters of a fractional Brownian motion by discrete
    variations of its sample paths", Statistical Inference for Stochastic Processes 4(2), 199-227,
    2001.

    Examples
    --------
    >>> fit = gs.variations(gs.FGN(0.1).sample(4096, reps=30, rng=1))
    >>> round(float(fit.hurst.mean()), 1), round(float(fit.stderr.mean()), 2)
    (0.1, 0.01)
    """
    lags, q = check_scales(scales, 1) or (1, 2, 3, 4, 5), _checks.real("q", q, 0, 20)
    weights = _checks.reals("taps", taps)
    if not (2 <= len(weights) <= 20 and any(weights) and _vanishing_moments(weights)):
        raise ValueError(f"taps must be 2 to 20 numbers that add up to zero, got {taps!r}")
    batch = Batch("variations", x, axis, kind, nan_policy, 2 * (len(weights) - 1) * lags[-1])
    filters = [SpacedTaps(tuple(range(0, m * len(weights), m)), weights[::-1]) for m in lags]
    tables = batch.backend.table(_tables, weights, lags, q, batch.n)
    return fit_moments(batch, filters, tables, q=q, demean=demean)
