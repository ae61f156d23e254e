"""What the traffic functions share: finding the axis of time, and checking the input."""

import contextlib
import datetime
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._containers import Axis, Unpacked, relabelled, unequal, unpack
from gpuselfsim.backend import Array, Backend, as_real_array, to_numpy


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


def time_last(x: Any, axis: Axis, name: str = "x") -> tuple[Any, Unpacked, bool]:
    """Return the numbers with time on the last axis, what `x` held, and whether time was moved."""
    found = unpack(x, axis)
    if unequal(found.values):
        if found.axis not in (-1, 1):
            raise ValueError(f"the series of a list run along its last axis, not axis {axis}")
        return found.values, found, False
    if found.doubtful:
        _checks.warn(found.doubt(), RuntimeWarning)
    backend, array = as_real_array(found.values, name)
    last = max(array.ndim, 1) - 1
    if (place := _checks.integer("axis", found.axis, -last - 1, last) % (last + 1)) == last:
        return array, found, False
    with backend.active():
        return backend.xp.moveaxis(array, place, -1), found, True


def each_value(x: Any, work: Callable[[Backend, Array], Array]) -> Any:
    """Apply `work`, which needs no axis of time, to the numbers of any container."""
    values = unpack(x, -1).values
    if unequal(values):
        return [each_value(row, work) for row in values]
    with series(values) as (backend, array):
        return work(backend, array)


def in_seconds(times: Any, origin: Any = None) -> tuple[Any, Any]:
    """Return dates or durations as seconds, and the origin of dates: the first midnight."""
    dtype = getattr(times, "dtype", None)
    if isinstance(times, datetime.date | datetime.timedelta) or (
        isinstance(times, list) and times and isinstance(times[0], datetime.date | np.datetime64)
    ):
        import pandas

        index = pandas.Index(_checks.several(times))
        index = pandas.DatetimeIndex(index) if index.dtype.kind == "O" else index
        values, origin = in_seconds(index, origin)
        return values if isinstance(times, list) else float(values[0]), origin
    if hasattr(dtype, "is_temporal") and dtype.is_temporal():  # type: ignore[union-attr]
        return in_seconds(times.to_numpy(), origin)
    if getattr(dtype, "kind", "") == "m":
        return np.asarray(times) / np.timedelta64(1, "s"), origin
    if getattr(dtype, "kind", "") != "M":
        return times, origin
    dates = np.asarray(times, "datetime64[ns]" if hasattr(dtype, "tz") else None)
    origin = dates.min().astype("datetime64[D]") if origin is None else origin
    return (dates - origin) / np.timedelta64(1, "s"), origin


def along_time(
    x: Any, axis: Axis, work: Callable[[Backend, Array], Array], minimum: int = 1, step: int = 1
) -> Any:
    """Apply `work`, for which time is last, to series in any container.

    It gives a value for every `step` times, or with a step of 0, one for each series. A list of
    unequal series gives a list. A table or an xarray in which time is not last gives the same kind.
    """

    def run(values: Any) -> Array:
        with series(values, minimum=minimum) as (backend, array):
            return work(backend, array)

    values, found, moved = time_last(x, axis)
    if unequal(values):
        each = list(map(run, values))
        return each if step else np.array(list(map(to_numpy, each)))
    return relabelled(x, found, run(values), step) if moved else run(values)
