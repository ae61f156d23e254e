"""Estimators from how a statistic grows with the length of a window.

None offers a standard error: their points are strongly dependent, and their bias is often as
large as their spread.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Derived, Namespace
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.batch import Batch
from gpuselfsim.estimators.regression import (
    check_scales,
    fit_line,
    line_tables,
    linear,
    octaves_between,
)
from gpuselfsim.estimators.results import RegressionEstimate
from gpuselfsim.estimators.unequal import any_lengths


def block_sums(x: Array, scale: int) -> Derived:
    """Sums over whole windows along the last axis of a 2-D array."""
    whole = x.shape[1] // scale * scale
    if scale == 2:  # Far faster than a reduction over so short an axis.
        return x[:, 0:whole:2] + x[:, 1:whole:2]
    return x[:, :whole].reshape(x.shape[0], -1, scale).sum(axis=2)


def block_variances(xp: Namespace, y: Array, scales: tuple[int, ...]) -> Array:
    """Sample variances of the window sums, each scale built on the last where it divides."""
    sums, reached, variances = y, 1, []
    for scale in scales:
        if scale % reached:
            sums, reached = y, 1
        if scale > reached:
            sums, reached = block_sums(sums, scale // reached), scale
        variances.append(sums.var(axis=1, ddof=1))
    return xp.stack(variances, axis=1)


def _power_law(scales: tuple[int, ...], shift: float, divisor: int = 0) -> tuple[Array, ...]:
    """The line of a statistic over scale**divisor."""
    return line_tables(scales, np.log2(scales), linear(shift), -divisor * np.log2(scales))


def _fit_variances(
    batch: Batch, scales: tuple[int, ...], shift: float, divisor: int, per_mean: bool
) -> RegressionEstimate:
    def variances(rows: Rows) -> Array:
        return block_variances(batch.backend.xp, rows.standardised, scales)

    tables = batch.backend.table(_power_law, scales, shift, divisor)
    return fit_line(batch, variances, tables, factor=0.5, per_mean=per_mean)


@any_lengths
def variance_time(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from the variance of window means, which falls as m**(2H - 2).

    The windows of length m do not overlap, and the sample variance divides by their number less
    one. `scales` defaults to m = 1, 2, 4, ... up to n / 32. The sample mean takes up part of the
    variance, so the estimate is low for large H. Other arguments are as for `whittle`.

    Examples
    --------
    >>> round(float(gs.variance_time(gs.FGN(0.6).sample(32768, reps=30, rng=1)).hurst.mean()), 1)
    0.6
    """
    chosen = check_scales(scales, 1)
    batch = Batch("variance-time", x, axis, kind, nan_policy, 2 * chosen[-1] if chosen else 32)
    return _fit_variances(batch, chosen or octaves_between(1, batch.n // 32), 1.0, 2, False)


@any_lengths
def idc(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from the index of dispersion for counts, which grows as m**(2H - 1).

    The index is the sample variance of the sums over windows of length m, divided by m times
    the mean of the series. `scales` defaults to m = 8, 16, ... up to n / 32. Where the mean is
    not positive the index has no meaning: its size is used, and `ok` is False. Other arguments
    are as for `whittle`.

    Examples
    --------
    >>> counts = gs.FGN(0.6, mean=100, std=10).sample(32768, reps=30, rng=1).round()
    >>> round(float(gs.idc(counts).hurst.mean()), 1)
    0.6
    """
    chosen = check_scales(scales, 1)
    batch = Batch("idc", x, axis, kind, nan_policy, 2 * chosen[-1] if chosen else 128)
    return _fit_variances(batch, chosen or octaves_between(8, batch.n // 32), 0.5, 1, True)


def _corrected_range(scales: tuple[int, ...]) -> tuple[Array, ...]:
    """The line of R/S over the ratio of Anis and Lloyd's expected value to its large-m form."""
    excess = []
    for m in scales:
        i = np.arange(1, m)
        factor = math.exp(math.lgamma((m - 1) / 2) - math.lgamma(m / 2)) / math.sqrt(math.pi)
        excess.append(factor * np.sqrt((m - i) / i).sum() / math.sqrt(m * math.pi / 2))
    return line_tables(scales, np.log2(scales), linear(0.0), -np.log2(excess))


@any_lengths
def rescaled_range(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    correction: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H from Hurst's rescaled range, which grows as m**H.

    In each window of length m, R is the range of the cumulative deviations from the window's
    mean and S their standard deviation (dividing by m). R/S is averaged over the windows that
    are not flat. `scales` defaults to m = 16, 32, ... up to n / 8. With `correction`, R/S is
    divided by the ratio of Anis and Lloyd's expected value for white noise to sqrt(pi m / 2), so
    that white noise reads 0.5. Other arguments are as for `whittle`.

    Examples
    --------
    >>> round(float(gs.rescaled_range(gs.FGN(0.5).sample(4096, reps=30, rng=1)).hurst.mean()), 1)
    0.5
    """
    chosen = check_scales(scales, 3)
    batch = Batch("rescaled-range", x, axis, kind, nan_policy, chosen[-1] if chosen else 64)
    lengths = chosen or octaves_between(16, batch.n // 8)
    backend, xp = batch.backend, batch.backend.xp

    def ratios(rows: Rows) -> Array:
        y = rows.standardised
        return xp.stack([backend.windows.rescaled_ranges(y, scale) for scale in lengths], axis=1)

    line = (_corrected_range, lengths) if correction else (_power_law, lengths, 0.0)
    return fit_line(batch, ratios, backend.table(*line), factor=1.0, power=0.0)


def polynomial_basis(scale: int, order: int) -> Array:
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, scale), order))[0].T


def _fluctuation_scales(n: int, order: int) -> tuple[int, ...]:
    smallest = 3 * order + 2
    if n >= 256 or n // 4 < 2 * smallest:
        return octaves_between(16, n // 8)
    return tuple(np.unique(np.geomspace(smallest, n // 4, 10).round().astype(int)).tolist())


@any_lengths
def dfa(
    x: ArrayLike,
    *,
    scales: ArrayLike | None = None,
    order: int = 1,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RegressionEstimate:
    """Estimate H by the detrended fluctuation analysis of Peng et al., where F grows as m**H.

    The cumulative sum is cut, from its start, into windows of length m that do not overlap. F is
    the root mean square, over all of them, of its residual about a polynomial of degree `order`
    (1 to 8) fitted in each. `scales` defaults to m = 16, 32, ... up to n / 8; below n = 256, to ten
    from 3 * order + 2 to n / 4, if that spans an octave. Other arguments are as for `whittle`.

    Examples
    --------
    >>> round(float(gs.dfa(gs.FGN(0.8).sample(32768, reps=30, rng=1)).hurst.mean()), 1)
    0.8
    """
    order = _checks.integer("order", order, 1, 8)
    chosen = check_scales(scales, order + 2)
    batch = Batch("dfa", x, axis, kind, nan_policy, chosen[-1] if chosen else 64)
    lengths = chosen or _fluctuation_scales(batch.n, order)
    backend, xp = batch.backend, batch.backend.xp
    bases = [backend.table(polynomial_basis, scale, order) for scale in lengths]

    def variances(rows: Rows) -> Array:
        y = rows.standardised
        each = (backend.windows.detrended_variances(y, basis) for basis in bases)
        return xp.stack([windows.mean(axis=1) for windows in each], axis=1)

    tables = backend.table(_power_law, lengths, 0.0)
    return fit_line(batch, variances, tables, factor=1.0, gain=0.5, power=1.0)
