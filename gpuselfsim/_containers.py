"""The axis of time, and the labels, of pandas, Polars and xarray objects.

None of these libraries is imported: whoever holds one of their objects has done that.
"""

import sys
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

Axis: TypeAlias = int | str


class _UnsetNumber(int):
    """A number that can be told from the same one given by the caller."""


AUTO = _UnsetNumber(-1)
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

    def doubt(self) -> str:
        rows, length = self.values.shape
        return (
            f"each of the table's {rows} rows is taken as a series of {length} values; pass "
            "axis='index' for series in columns, or axis='columns'"
        )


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


def _pandas(x: Any, axis: Any) -> Unpacked:
    """A single column of times stands for an index of them."""
    temporal = [name for name, dtype in x.dtypes.items() if dtype.kind in "Mm"]
    if len(temporal) == 1 and not _is_time(x.index):
        x = x.set_index(temporal)
    return _table(x, axis, _is_time(x.index), x.index, x.columns)


def _listed(x: Any, axis: Any) -> Unpacked:
    """Series in a list keep their own names, and those in a mapping its keys."""
    if isinstance(x, Mapping):
        return Unpacked(list(x.values()), _numbered(axis, ()), None, list(x))
    named = all(getattr(row, "name", None) not in (None, "") for row in x) and axis in (-1, 1)
    return Unpacked(x, _numbered(axis, ()), None, [row.name for row in x] if named else None)


def unequal(x: Any) -> bool:
    """Whether this is a list of series that differ in length."""
    if not isinstance(x, list | tuple) or not x or not hasattr(x[0], "__len__"):
        return False
    try:
        return len(set(map(len, x))) > 1 and not any(isinstance(row, str) for row in x)
    except TypeError:
        return False


def relabelled(x: Any, found: Unpacked, values: Any, step: int = 1) -> Any:
    """Give results, with time last, the form of the `x` that they came from.

    They are at every `step`-th of its times; with no step, they have no times.
    """
    axis, length = int(found.axis), values.shape[-1] if step else 0
    if _is(x, "xarray", "DataArray"):
        time = x.dims[axis]
        like = x.isel({time: slice(0, length * step, step) if step else 0}, drop=True)
        return like.transpose(..., *[time] * bool(step)).copy(data=values).transpose(*like.dims)
    if _is(x, "pandas", "DataFrame") or _is(x, "polars", "DataFrame"):
        if not step:
            import pandas

            return pandas.Series(values, found.labels)
        times = None if found.times is None else found.times[: length * step : step]
        if _is(x, "pandas", "DataFrame"):
            return type(x)(values.T, times, found.labels)
        rest = x.drop(found.labels).gather_every(step).head(length)
        return type(x)({**rest.to_dict(), **dict(zip(found.labels, values, strict=True))})
    order = list(range(values.ndim - 1))
    order.insert(axis % max(values.ndim, 1), values.ndim - 1)
    return values.transpose(order) if step else values


def unpack(x: Any, axis: Axis) -> Unpacked:
    """Find the numbers of `x` and its axis of time. The caller checks a numeric axis."""
    if isinstance(x, Labelled):
        times = None if isinstance(x.times, list) else x.times
        return Unpacked(x.values, _numbered(axis, ()), times, x.names if x.names[1:] else None)
    if hasattr(x, "iloc") and _is(x, "pandas", "DataFrame"):
        return _pandas(x, axis)
    if hasattr(x, "iloc") and _is(x, "pandas", "Series"):
        return Unpacked(x, _numbered(axis, ("index",)), x.index)
    if hasattr(x, "dims") and _is(x, "xarray", "DataArray"):
        return _xarray(x, axis)
    if hasattr(x, "null_count") and _is(x, "polars", "DataFrame"):
        return _polars(x, axis)
    if hasattr(x, "null_count") and _is(x, "polars", "Series"):
        return Unpacked(x, _numbered(axis, ("index",)))
    if isinstance(x, dict) or (isinstance(x, list | tuple) and x and hasattr(x[0], "name")):
        return _listed(x, axis)
    return Unpacked(x, _numbered(axis, ()))
