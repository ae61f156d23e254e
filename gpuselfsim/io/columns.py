"""Judging what a table's columns hold: an index, values, or the times and sizes of packets."""

import re

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.io.tables import Table

_INDEX = re.compile(
    r"(index|idx|id|no|nr|#|row|t|date|datetime|time|timestamp|year|month|day|interval start)"
    r"\.?( ?[(\[].*)?|unnamed: 0",
    re.I,
)
_TIME = re.compile(r"(frame\.)?(time|timestamp|ts|t|arrival|seconds)([ _(\[].*)?", re.I)
_SIZE = re.compile(r"(frame\.|(packet|pkt)[ _]?)?(length|len|size|bytes)([ _(\[].*)?", re.I)
_GAP = re.compile(r"(frame\.time_|time[ _])?(gaps?|inter-?arrival|iat|delta)([ _(\[].*)?", re.I)
_REPLICATION = re.compile(r"rep_\d+")


def _even_share(values: Array) -> float:
    """The share of the steps that are near the typical one, if that is not zero."""
    steps = np.diff(values)
    if steps.size == 0 or (typical := np.median(steps)) == 0:
        return 0.0
    return float(np.mean(np.abs(steps - typical) <= 0.12 * abs(typical)))


def ascends(values: Array) -> bool:
    """Captures step back in time now and then."""
    return bool(
        values.size < 2 or (np.mean(np.diff(values) >= 0) >= 0.9 and values[-1] >= values[0])
    )


def _is_index(table: Table, column: int) -> bool:
    if _INDEX.fullmatch(table.names[column]):
        return True
    if column > 1:  # An index comes first, or after a row number.
        return False
    steps = np.diff(table.preview(column))
    if steps.size < 2 or not (np.all(steps > 0) or np.all(steps < 0)):
        return False
    # A few values can be nearly even by chance.
    return (
        _even_share(steps.cumsum()) > 0.7 if steps.size > 8 else bool(np.allclose(steps, steps[0]))
    )


def numeric_columns(table: Table) -> list[int]:
    return [i for i in range(len(table.names)) if table.is_numeric(i)]


def is_batch(table: Table) -> bool:
    return all(map(_REPLICATION.fullmatch, table.names))


def value_columns(table: Table) -> list[int]:
    """The numeric columns, less those that count rows or time."""
    numeric = numeric_columns(table)
    if len(table.names) == 1 or is_batch(table):
        return numeric
    values = [i for i in numeric if not _is_index(table, i)]
    return values or [i for i in numeric[-1:] if not _INDEX.fullmatch(table.names[i]) and i > 0]


def first_skip(table: Table) -> int | None:
    """The line at which a first column that counts 1, 2, 3, ... jumps, among the opening rows."""
    index = table.preview(0)
    steps = np.diff(index)
    if len(table.names) == 1 or index.size != len(table.layout.rows) or index.size < 8:
        return None
    if np.mean(steps == 1) < 0.9 or np.all(steps == 1) or index.max() > 1e7:
        return None
    return table.layout.rows[int(np.argmax(steps != 1)) + 1][0]


def _named(table: Table, pattern: re.Pattern[str]) -> int | None:
    return next((i for i, name in enumerate(table.names) if pattern.fullmatch(name)), None)


def gap_column(table: Table) -> int | None:
    return None if _named(table, _TIME) not in (None, _named(table, _GAP)) else _named(table, _GAP)


def time_column(table: Table) -> int | None:
    """By its name, or else the first numeric column that is not just a row number."""
    named, numeric = _named(table, _TIME), numeric_columns(table)
    if named is not None:
        return named
    if len(numeric) > 2 and np.all(np.diff(table.preview(numeric[0])) == 1):
        return numeric[1]
    if numeric[:1] != [0] and table.preview(0).size:  # times of day
        return 0
    return numeric[0] if numeric else None


def size_column(table: Table, time: int) -> int | None:
    """By its name, or else the last column of a list without names, as the archive has it."""
    named, last = _named(table, _SIZE), len(table.names) - 1
    if named is not None:
        return named
    if last > time and table.is_numeric(last) and (last == 1 or not any(table.names)):
        return last
    return None


def is_packet_list(table: Table) -> bool:
    """Whether the rows are single packets: times that ascend unevenly, and perhaps sizes."""
    time = time_column(table)
    if time is None or is_batch(table):
        return False
    size = size_column(table, time)
    if size is not None and table.names[size].casefold() in ("length", "frame.len"):
        return _TIME.fullmatch(table.names[time]) is not None
    times = table.preview(time)
    if times.size < 4 or not ascends(times) or times[-1] == times[0] or _even_share(times) > 0.7:
        return False
    if size is None:
        # Alone, they must be told from a rising path, and from counts.
        rising = times.size >= 16 and times.min() >= 0 and np.mean(np.diff(times) >= 0) > 0.99
        return bool(len(table.names) == 1 and rising and np.any(times != times.round()))
    sizes = table.preview(size)
    return bool(np.all((sizes >= 0) & (sizes == sizes.round())))
