"""Multifractal detrended fluctuation analysis (Kantelhardt et al. 2002)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.backend.rows.plain import RANGE, ROUGHNESS, Rows
from gpuselfsim.estimators.multifractal.spectrum import (
    MultifractalEstimate,
    check_orders,
    legendre,
)
from gpuselfsim.estimators.shared.batch import Batch, first_problem
from gpuselfsim.estimators.shared.regression import check_scales, octaves_between, slope_weights
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.time_domain.fluctuations import polynomial_basis

_PROBLEMS = (
    "a flat run fills a window, so the results are NaN for q <= 0 (choose scales longer than it)",
)


@dataclass(frozen=True, repr=False, eq=False)
class FluctuationEstimate(MultifractalEstimate):
    """The `MultifractalEstimate` of `mfdfa`, whose tau is q * hurst - 1.

    Attributes
    ----------
    hurst
        The generalised Hurst exponent h(q). It is H at every q for fGn.
    fluctuation
        F_q in the data's units, with one more axis for `scales`.

    Examples
    --------
    >>> fit = gs.mfdfa(gs.FGN(0.8).sample(1024, reps=3, rng=1), q=[-2, 2])
    >>> fit.hurst.shape, fit.fluctuation.shape
    ((3, 2), (3, 2, 4))
    """

    hurst: Array
    fluctuation: Array

    _columns = ("hurst", "tau", "alpha", "spectrum")


@any_lengths
def mfdfa(
    x: ArrayLike,
    *,
    q: ArrayLike = (-4, -3, -2, -1, 0, 1, 2, 3, 4),
    scales: ArrayLike | None = None,
    order: int = 1,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> FluctuationEstimate:
    """Estimate the generalised Hurst exponents h(q) of a signed series, and their spectrum.

    The cumulative sum is cut into windows of length m, from its start and again from its end. F is
    the root mean square of a window's residual about a polynomial, F_q is the power mean of order q
    of F over the windows (geometric for q = 0), and h(q) is the slope of log F_q against log m.

    A run of equal values that fills a window has F = 0, which would ruin every q <= 0. Those
    results are then NaN, with a warning.

    Parameters
    ----------
    x, axis, kind, nan_policy
        As for `whittle`.
    q
        The orders.
    scales
        Window lengths; by default 16, 32, ... up to n / 8.
    order
        The degree of the polynomial, from 1 to 8.

    Examples
    --------
    >>> fit = gs.mfdfa(gs.FGN(0.7).sample(32768, reps=30, rng=1), q=[-2, 2])
    >>> fit.hurst.mean(axis=0).round(1).tolist()
    [0.7, 0.7]
    """
    orders, order = check_orders(q), _checks.integer("order", order, 1, 8)
    chosen = check_scales(scales, order + 2)
    batch = Batch("mfdfa", x, axis, kind, nan_policy, chosen[-1] if chosen else 128)
    backend, xp, n = batch.backend, batch.backend.xp, batch.n
    lengths = np.array(chosen or octaves_between(16, n // 8))
    cuts = [(scale, start) for scale in lengths.tolist() for start in sorted({0, n % scale})]
    counts = n // lengths * (1 + (n % lengths > 0))
    edges, weights = (
        np.append(0, counts.cumsum()),
        slope_weights(np.log2(lengths), np.ones(lengths.size)),
    )
    powers, log_counts, log_windows, slope = map(
        backend.upload, (orders, np.log(counts), np.log(n / lengths), weights)
    )

    def analyse(rows: Rows) -> tuple[Array, ...]:
        y, spread = rows.standardised, rows.summary[:, RANGE]
        variances = [
            backend.windows.detrended_variances(
                y, backend.table(polynomial_basis, scale, order), start
            )
            for scale, start in cuts
        ]
        logs = xp.log(xp.concatenate(variances, axis=1)) / 2 + xp.log(spread)[:, None]
        flat = logs.min(axis=1) == -math.inf
        sums = backend.windows.power_sums(logs, edges, powers)
        lacking = (flat[:, None] & (powers <= 0)) | ~(spread > 0)[:, None]
        sums = xp.where(lacking[:, None, :, None], math.nan, sums)
        sums[:, 0] -= log_counts
        # Near q = 0 the power mean is the geometric one, and the division would lose its digits.
        means = xp.where(abs(powers[:, None]) < 1e-7, sums[:, 1], sums[:, 0] / powers[:, None])
        sums[:, 0] += log_windows
        hurst = (means * slope).sum(axis=2) / math.log(2)
        found: dict[int, Array] = {
            Problem.CONSTANT: spread == 0,
            Problem.NOT_FINITE: xp.isnan(spread),
            Problem.OWN: xp.any(lacking, axis=1),
            Problem.NO_ESTIMATE: ~xp.all(xp.isfinite(hurst), axis=1),
            Problem.WANDERS: rows.summary[:, ROUGHNESS] < batch.smoothest(),
        }
        return (
            first_problem(xp, found),
            *legendre(backend, sums, powers, weights),
            hurst,
            xp.exp(means),
        )

    with backend.active():
        width = 1 + backend.windows.power_width(orders.size) * int(edges[-1]) // n
        problem, *arrays = batch.map(analyse, single=False, width=width)
        batch.report(problem, _PROBLEMS)
        ok = batch.shaped(problem == 0)
        return FluctuationEstimate(
            orders, lengths, *map(batch.shaped, arrays), ok=ok, labels=batch.labels
        )
