"""The partition function and the Legendre spectrum (Ribeiro et al. 1999, section 6)."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.multifractal.spectrum import (
    MultifractalEstimate,
    check_orders,
    legendre,
)
from gpuselfsim.estimators.shared.batch import Batch, first_problem
from gpuselfsim.estimators.shared.regression import check_scales, octaves_between, slope_weights
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.time_domain.variances import block_sums

_PROBLEMS = (
    "some windows are empty, so T(q) is NaN for q < 0 (choose larger scales, or empty='omit')",
    "T(q) is NaN: the values include NaN, infinity or empty windows",
    "some values are negative, so this is no measure, and even white noise would show a wide "
    "spectrum: use wavelet_leaders or mfdfa",
)


@any_lengths
def multifractal(
    x: ArrayLike,
    *,
    q: ArrayLike = (-1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4),
    scales: ArrayLike | None = None,
    empty: str = "nan",
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> MultifractalEstimate:
    """Estimate the partition exponent T(q) and the multifractal spectrum of a measure.

    The partition function at scale m is the sum of |s|**q over the sums s of windows of length
    m, and T(q) is its least-squares slope against m on logarithmic axes. The mean is part of
    the signal, and is not removed. Samples after the last window of the largest scale are unused.
    It is for measures, such as counts: a series with negative values is flagged.

    Parameters
    ----------
    x, axis, kind, nan_policy
        As for `whittle`.
    q
        The orders.
    scales
        Window lengths; by default 1, 2, 4, ... up to n / 16.
    empty
        A window that sums to zero has no negative power. "nan" then gives NaN for q < 0, with a
        warning; "omit" analyses the windows that are not empty.

    Examples
    --------
    >>> x = gs.MWM(shapes=[5.0] * 14).sample(16384, rng=1)
    >>> gs.multifractal(x, q=[0, 2]).tau.round(1).tolist()  # theory: -1 and 0.87
    [-1.0, 0.9]
    """
    orders, chosen = check_orders(q), check_scales(scales, 1)
    omit = _checks.choice("empty", empty, ("nan", "omit")) == "omit"
    batch = Batch("multifractal", x, axis, kind, nan_policy, chosen[-1] if chosen else 16)
    lengths = chosen or octaves_between(1, batch.n // 16)
    backend, xp, used = batch.backend, batch.backend.xp, batch.n // lengths[-1] * lengths[-1]
    powers, weights = backend.upload(orders), slope_weights(np.log2(lengths), np.ones(len(lengths)))

    def analyse(rows: Rows) -> tuple[Array, ...]:
        block, parts = rows.values, []
        for scale in lengths:
            logs = xp.log(abs(block_sums(block[:, :used], scale)))
            part = backend.windows.power_sums(logs, np.array([0, logs.shape[1]]), powers)
            part[:, 0] += math.log(used / (used // scale * scale))
            lacking = (logs.min(axis=1) == -math.inf)[:, None] & (powers < 0) & (not omit)
            parts.append(xp.where(lacking[:, None, :, None], math.nan, part))
        finite = xp.all(xp.isfinite(block), axis=1)
        sums = xp.where(finite[:, None, None, None], xp.concatenate(parts, axis=3), math.nan)
        arrays = legendre(backend, sums, powers, weights)
        missing = xp.isnan(arrays[0])
        found = {
            Problem.OWN + 1: xp.all(missing, axis=1),
            Problem.OWN + 2: block.min(axis=1) < 0,
            Problem.OWN: xp.any(missing, axis=1),
        }
        return first_problem(xp, found), *arrays

    with backend.active():
        problem, *arrays = batch.map(
            analyse, single=False, width=backend.windows.power_width(orders.size)
        )
        batch.report(problem, _PROBLEMS)
        return MultifractalEstimate(
            orders,
            np.array(lengths),
            *map(batch.shaped, arrays),
            ok=batch.shaped(problem == 0),
            labels=batch.labels,
        )
