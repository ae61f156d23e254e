"""The input check that the traffic functions share. Time is always the last axis."""

import contextlib
from collections.abc import Iterator
from typing import Any

from gpuselfsim.backend import Array, Backend, as_real_array


@contextlib.contextmanager
def series(
    x: Any, name: str = "x", minimum: int = 1, as_given: bool = False
) -> Iterator[tuple[Backend, Array]]:
    """Give the backend, made active, and `x` as an array of finite numbers.

    Where casts would flush its smallest numbers, float32 comes as float64, unless `as_given`.
    """
    backend, array = as_real_array(x, name)
    if array.ndim == 0 or array.shape[-1] < minimum or 0 in array.shape[:-1]:
        raise ValueError(
            f"{name} needs series of at least {minimum} values, got shape {array.shape}"
        )
    with backend.active():
        if array.dtype.kind == "f" and not backend.xp.isfinite(array).all():
            raise ValueError(f"{name} holds NaN or infinity")
        if backend.flushes_subnormals and array.dtype == "float32" and not as_given:
            array = backend.rows.convert(array, "float64")
        yield backend, array


def widened(array: Array) -> Array:
    """In a type whose sums do not overflow."""
    return array.astype("float64" if array.dtype.kind == "f" else "int64", copy=False)
