"""Measuring a trace, for the models that are fitted to one."""

from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO
from gpuselfsim.backend import Array, as_real_array
from gpuselfsim.shaping.inputs import time_last

_DEFAULT_TREES = 32


def check_trace(x: Any, minimum: int) -> Array:
    """Return one finite series that is not constant, in float64 on the host."""
    backend, array = as_real_array(time_last(x, AUTO)[0])
    trace = np.asarray(backend.to_host(array), dtype=float)
    trace = trace[0] if trace.shape[:-1] == (1,) else trace
    if trace.ndim != 1:
        raise ValueError(f"a model is fitted to one series, got shape {trace.shape}")
    if trace.size < minimum:
        raise ValueError(f"fitting needs at least {minimum} values, got {trace.size}")
    if not np.isfinite(trace).all():
        first = np.flatnonzero(~np.isfinite(trace))[0]
        raise ValueError(f"the trace holds NaN or infinity, first at index {first}")
    if trace.min() == trace.max():
        raise ValueError("the trace is constant")
    return trace


def haar_moments(trace: Array, scales: int | None) -> tuple[Array, float]:
    """Mean squared half-differences of window means, coarse to fine, and the roots' spread.

    Each scale uses all its whole windows. By default there are at least 32 roots.
    """
    if scales is None:
        scales = max((trace.size // _DEFAULT_TREES).bit_length() - 1, 1)
    scales = _checks.integer("scales", scales, 1, 60)
    if trace.size < 2**scales:
        raise ValueError(f"{scales} scales need at least {2**scales} values, got {trace.size}")
    means, energies = trace, []
    for _ in range(scales):
        left, right = means[: means.size // 2 * 2].reshape(-1, 2).T
        energies.append(np.mean(((left - right) / 2) ** 2))
        means = (left + right) / 2
    return np.array(energies[::-1]), float(means.std())
