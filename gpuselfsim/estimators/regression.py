"""The one line fit that all regression estimators share, and their choice of scales."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array
from gpuselfsim.estimators.batch import Batch
from gpuselfsim.estimators.results import RegressionEstimate


def check_scales(scales: Any, smallest: int) -> tuple[int, ...] | None:
    """Return the user's window lengths in order, or None if there are none."""
    if scales is None:
        return None
    lengths = {_checks.integer("scales", scale, smallest) for scale in _checks.several(scales)}
    if len(lengths) < 2:
        raise ValueError("scales must hold at least two different lengths")
    return tuple(sorted(lengths))


def octaves_between(first: int, last: int) -> tuple[int, ...]:
    """first, 2 * first, ... up to `last`, but three of them at least."""
    return tuple(first << k for k in range(max((last // first).bit_length(), 3)))


def slope_weights(x: Array, weights: Array) -> Array:
    """The vector whose product with y is the weighted least-squares slope."""
    centred = x - np.average(x, weights=weights)
    return weights * centred / (weights * centred**2).sum()


def _line_table(x: bytes, weights: bytes) -> tuple[Array, Array, Array]:
    points, shares = np.frombuffer(x), np.frombuffer(weights)
    slope = slope_weights(points, shares)
    intercept = shares / shares.sum() - np.average(points, weights=shares) * slope
    return points.copy(), shares > 0, np.column_stack([slope, intercept])


def fit_line(
    batch: Batch,
    scales: Array,
    x: Array,
    y: Array,
    to_hurst: Callable[[Array], tuple[Array, Array]],
    *,
    weights: Array = None,
    problems: dict[str, Array] | None = None,
) -> RegressionEstimate:
    """Regress `y`, a row a series, on the host array `x`; `to_hurst` gives H and its error."""
    backend, xp = batch.backend, batch.backend.xp
    weights = np.ones(x.size) if weights is None else weights
    points, used, table = backend.table(_line_table, x.tobytes(), weights.tobytes())
    y = xp.where(batch.range[:, None] > 0, y, math.nan)
    slope, intercept = backend.matmul(xp.where(used, y, 0.0), table).T
    hurst, stderr = to_hurst(slope)
    outside = abs(hurst - 0.5) > 0.5 + xp.where(xp.isnan(stderr), 0.1, 2 * stderr)
    reason = (
        "H is well outside (0, 1): the input may be a path (difference it with kind='path'), "
        "have a trend, or have been differenced already"
    )
    return batch.result(
        RegressionEstimate,
        hurst,
        stderr,
        {**(problems or {}), reason: outside},
        scales=batch.shared(backend.upload(scales)),
        x=batch.shared(points.copy()),
        y=batch.shaped(y),
        used=batch.shared(used.copy()),
        slope=batch.shaped(slope),
        intercept=batch.shaped(intercept),
    )


def linear(offset: float, factor: float, stderr: float = math.nan) -> Callable[[Array], Any]:
    """H = offset + factor * slope, with one standard error for all rows."""
    return lambda slope: (offset + factor * slope, 0 * slope + stderr)
