"""The axis of time, and the labels, of pandas, Polars and xarray objects.

None of these libraries is imported: whoever holds one of their objects has done that.
"""

import sys
from typing import Any, NamedTuple, TypeAlias

Axis: TypeAlias = int | str


class _Unset(int):
    """A number that can be told from the same one given by the caller."""


AUTO = _Unset(-1)
"""The default axis: a container's own axis of time, or else the last."""


class Unpacked(NamedTuple):
    """`times` labels the axis of time, and `labels` the series in C order; either may be None.

    `doubtful` says that no axis was given, and that a table's series may well be its columns.
    """

    values: Any
    axis: Any
    times: Any = None
    labels: Any = None
    doubtful: bool = False


class Labelled:
    """Our own container: one series, or rows of them, or a list of unequal ones."""

    values: Any
    names: list[str]
    times: Any


def _is(x: Any, library: str, *classes: str) -> bool:
    module = sys.modules.get(library)
    return isinstance(x, tuple(getattr(module, name, ()) for name in classes))


def _is_time(index: Any) -> bool:
    kinds = ("datetime64", "datetime", "date", "time", "timedelta64", "timedelta", "period")
    return index.inferred_type in kinds or _is(index, "xarray", "CFTimeIndex")


def _numbered(axis: Any, names: tuple[Any, ...]) -> Any:
    if not isinstance(axis, str):
        return axis
    if axis not in names:
        known = f" or one of {', '.join(map(repr, names))}" if names else " for a plain array"
        raise TypeError(f"axis must be an integer{known}, got {axis!r}")
    return names.index(axis)


def _table(values: Any, axis: Any, timed: bool, rows: Any, columns: Any) -> Unpacked:
    chosen = 0 if axis is AUTO and timed else _numbered(axis, ("index", "columns"))
    if chosen in (0, -2):
        return Unpacked(values, chosen, rows, columns)
    return Unpacked(values, chosen, columns, rows, axis is AUTO and len(values) > len(columns))


def _polars(x: Any, axis: Any) -> Unpacked:
    """A single column of times stands for pandas' index."""
    temporal = [name for name, dtype in x.schema.items() if dtype.is_temporal()]
    if len(temporal) > 1:
        raise TypeError(f"x has several columns of times, {temporal}: keep one")
    values, times = x.drop(temporal), x[temporal[0]].to_numpy() if temporal else None
    return _table(values, axis, bool(temporal), times, values.columns)


def _xarray(x: Any, axis: Any) -> Unpacked:
    if axis is AUTO:
        timed = [name for name in x.dims if _is_time(x.get_index(name))]
        timed = [name for name in x.dims if name == "time"] or timed
        if len(timed) > 1:
            raise ValueError(f"x has several dimensions of time, {timed}: name one as axis")
        axis = x.dims.index(timed[0]) if timed else axis
    axis = _numbered(axis, x.dims)
    if axis not in range(-x.ndim, x.ndim):
        return Unpacked(x.data, axis)
    others = [x.get_index(name) for name in x.dims]
    times = others.pop(int(axis))
    if len(others) > 1:
        others = [sys.modules["pandas"].MultiIndex.from_product(others)]
    return Unpacked(x.data, axis, times, others[0] if others else None)


def unpack(x: Any, axis: Axis) -> Unpacked:
    """Find the numbers of `x` and its axis of time. The caller checks a numeric axis."""
    if isinstance(x, Labelled):
        times = None if isinstance(x.times, list) else x.times
        return Unpacked(x.values, _numbered(axis, ()), times, x.names if x.names[1:] else None)
    if hasattr(x, "iloc") and _is(x, "pandas", "DataFrame"):
        return _table(x, axis, _is_time(x.index), x.index, x.columns)
    if hasattr(x, "iloc") and _is(x, "pandas", "Series"):
        return Unpacked(x, _numbered(axis, ("index",)), x.index)
    if hasattr(x, "dims") and _is(x, "xarray", "DataArray"):
        return _xarray(x, axis)
    if hasattr(x, "null_count") and _is(x, "polars", "DataFrame"):
        return _polars(x, axis)
    if hasattr(x, "null_count") and _is(x, "polars", "Series"):
        return Unpacked(x, _numbered(axis, ("index",)))
    return Unpacked(x, _numbered(axis, ()))
