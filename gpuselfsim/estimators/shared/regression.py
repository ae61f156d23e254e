"""The one line fit that all regression estimators share, and their choice of scales."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Draws, to_numpy
from gpuselfsim.backend.fits.plain import FittedLine, Judgements, Line, Problem
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.results import RegressionEstimate

FEWEST_WINDOWS = 4
"""A mean over fewer windows is too noisy and too skewed for its logarithm to be regressed."""
FEW_WINDOWS = (
    f"the largest scale has fewer than {FEWEST_WINDOWS} windows: choose scales up to "
    f"n / {FEWEST_WINDOWS}"
)


def check_scales(scales: Any, smallest: int) -> tuple[int, ...] | None:
    """Return the user's window lengths in order, or None if there are none."""
    if scales is None:
        return None
    lengths = {_checks.integer("scales", scale, smallest) for scale in _checks.several(scales)}
    if len(lengths) < 2:
        raise ValueError("scales must hold at least two different lengths")
    return tuple(sorted(lengths))


def check_octaves(octaves: Any) -> tuple[int | None, int | None]:
    ends = [None, None] if octaves is None else _checks.several(octaves)
    if len(ends) != 2:
        raise ValueError(f"octaves must be a pair (first, last), got {octaves!r}")
    first = None if ends[0] is None else _checks.integer("the first octave", ends[0], 1, 60)
    if ends[1] is None:
        return first, None
    return first, _checks.integer("the last octave", ends[1], (first or 1) + 1, 61)


def octaves_between(first: int, last: int) -> tuple[int, ...]:
    """first, 2 * first, ... up to `last`, but three of them at least."""
    return tuple(first << k for k in range(max((last // first).bit_length(), 3)))


def slope_weights(x: Array, weights: Array) -> ArrayOrAny:
    """The vector whose product with y is the weighted least-squares slope."""
    centred = x - np.average(x, weights=weights)
    return weights * centred / (weights * centred**2).sum()


def linear(shift: float, stderr: float = math.nan) -> Array:
    """The knots of `Line` for one shift and one standard error at every slope."""
    return np.array([[0.0, 1.0], [shift, shift], [stderr, stderr]])


def line_tables(
    scales: Any, x: Array, knots: Array, offset: Any = 0.0, weights: Array | None = None
) -> tuple[Array, ...]:
    """What `fit_line` needs, to be cached by `Backend.table`. Points of no weight are not used."""
    shares = np.ones(x.size) if weights is None else weights
    slope = slope_weights(x, shares)
    intercept = shares / shares.sum() - np.average(x, weights=shares) * slope
    design = np.array([offset + np.zeros(x.size), shares > 0, slope, intercept])
    return np.array(scales), x, shares > 0, design, knots


def power_law_tables(scales: tuple[int, ...], shift: float, divisor: int = 0) -> tuple[Array, ...]:
    """The line of a statistic over scale**divisor."""
    return line_tables(scales, np.log2(scales), linear(shift), -divisor * np.log2(scales))


def _degree(batch: Batch, statistic: Callable[[Rows], Array]) -> float:
    """Find the power of the data's units that a statistic has, by doubling a trial series."""
    rows = Rows(batch.backend, Draws(batch.backend, 0, range(1)).normal(batch.n))
    once, twice = (to_numpy(statistic(part)) for part in (rows, rows.magnified(2.0)))
    return float(np.nanmedian(np.log2(twice / once)))


def _with_few_windows(judgements: Judgements) -> Judgements:
    problem = np.where(judgements.ok, int(Problem.OWN), judgements.problem).astype("int8")
    return judgements._replace(ok=problem == 0, problem=problem)


def fit_line(
    batch: Batch,
    statistic: Callable[[Rows], Array],
    tables: Sequence[Array],
    *,
    factor: float,
    gain: float = 1.0,
    power: float | None = None,
    per_mean: bool = False,
    keeps_float32: bool = False,
    one_kernel: bool = False,
    longest: int = 0,
) -> RegressionEstimate:
    """Regress the logarithm of a statistic of standardised rows; `Line` describes how.

    `power` brings the points back to the data's units: it is 2 for a variance, times `gain`. If it
    is left out it is measured, at the cost of two more series and, on a GPU, a wait. If the
    statistic has windows, `longest` is the length of the longest; too few of those flag the result.
    `keeps_float32` and `one_kernel` are for `Batch.map`.
    """
    scales, x, used, design, knots = tables

    def fit(rows: Rows) -> FittedLine:
        values = statistic(rows)
        return batch.backend.fits.line(rows.summary, values, rule, batch.smoothest())

    with batch.backend.active():
        power = gain * _degree(batch, statistic) if power is None else power
        rule = Line(design, knots, factor, gain, power, per_mean)
        line = batch.map(fit, keeps_float32=keeps_float32, one_kernel=one_kernel)
        few = longest * FEWEST_WINDOWS > batch.n
        return batch.result(
            RegressionEstimate,
            batch.backend.fused(_with_few_windows, line.judgements) if few else line.judgements,
            (FEW_WINDOWS,),
            scales=batch.constant(scales),
            x=batch.constant(x),
            used=batch.constant(used),
            **batch.fields(line),
        )
