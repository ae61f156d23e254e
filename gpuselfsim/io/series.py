"""Reading a series from text, a workbook or a .npy file."""

import math
import tokenize
import warnings
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._storage import PathLike
from gpuselfsim.backend import Array, host
from gpuselfsim.io import columns
from gpuselfsim.io.captures import is_capture
from gpuselfsim.io.sources import Source, open_source
from gpuselfsim.io.tables import Table, TextOptions

POLICIES = ("error", "drop", "zero", "interpolate")
NPY_MAGIC = b"\x93NUMPY"


def collect(chunks: Iterable[Array], name: str) -> Array:
    """Join chunks, and stop before they outgrow memory."""
    parts, size = [], 0
    for chunk in chunks:
        parts.append(chunk)
        size += chunk.nbytes
        if size > 2**28:
            host().require_memory(size, f"reading {name}")
    return np.concatenate(parts)


def load_npy(source: Source) -> Array:
    """Return a .npy file's numbers as float64, reading no more than the file really holds."""
    try:
        read_header = {
            (1, 0): np.lib.format.read_array_header_1_0,
            (2, 0): np.lib.format.read_array_header_2_0,
        }[np.lib.format.read_magic(source)]
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read_header(source)
    except (ValueError, KeyError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"{source.name} has a .npy header that cannot be read: {error}") from None
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or min(shape) < 1:
        raise ValueError(
            f"{source.name} must hold real numbers in one or two dimensions, but has dtype "
            f"{dtype} and shape {shape}"
        )
    count = math.prod(shape)
    host().require_memory(count * (8 + dtype.itemsize), f"reading {source.name}")
    data = source.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise ValueError(f"{source.name} is cut off: it should hold {count} values")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C").astype(float)


def _npy_rows(source: Source, column: int | str | None, batches: bool) -> Array:
    rows = np.atleast_2d(load_npy(source))
    is_table = rows.shape[1] < min(16, rows.shape[0])
    rows = rows.T if is_table else rows
    if column == "all" or (column is None and (len(rows) == 1 or (batches and not is_table))):
        return rows
    if not str(column).isdecimal() or int(str(column)) >= len(rows):
        raise ValueError(
            f"{source.name} holds {len(rows)} series: choose a column from 0 to {len(rows) - 1}, "
            "or 'all'"
        )
    return rows[None, int(str(column))]


def _not_a_series(name: str, hint: str = "") -> ValueError:
    return ValueError(
        f"{name} is a list of packets, not a series: bin it, with --bin 10ms on the command line "
        f"or with read_packets and traffic.bin_arrivals{hint}"
    )


class Wanted(NamedTuple):
    """With `batches`, a file of replications needs no `column`; a `path` may rise throughout."""

    column: int | str | None
    batches: bool = False
    path: bool = False


def _choose(table: Table, wanted: Wanted) -> list[int]:
    column, batches, path = wanted
    if column is not None and column != "all":
        return [table.find(column)]
    if not (path and len(table.names) == 1) and columns.is_packet_list(table):
        raise _not_a_series(table.name, " (to read one column as it is, give column)")
    chosen = columns.value_columns(table)
    if not chosen:
        names = table.describe(range(len(table.names)))
        raise ValueError(f"{table.name} has no column of values among {names}: give column")
    if len(chosen) > 1 and column is None and not (batches and columns.is_batch(table)):
        raise ValueError(
            f"{table.name} has several columns of values: choose a column from "
            f"{table.describe(chosen)}, or 'all'"
        )
    return chosen


def _text_rows(table: Table, wanted: Wanted, strict: bool) -> Array:
    layout = table.layout
    if (
        len(layout.rows) == 1
        and wanted.column is None
        and not any(table.names)
        and len(table.names) > 1
    ):
        return table.across(strict)[None]  # a series on one line
    chosen = _choose(table, wanted)
    if (line := columns.first_skip(table)) and 0 not in chosen:
        warnings.warn(
            f"{table.name}, line {line}: the index jumps, so rows may be missing", stacklevel=4
        )
    texts = layout.cells(0)
    if (
        table.names == [""]
        and texts[0] == "0"
        and len(texts) > 20
        and all("." in t for t in texts[1:])
    ):
        warnings.warn(
            f"{table.name}: the '0' on line {layout.rows[0][0]} is read as a value; remove it if "
            "it is the column's name, as pandas writes it",
            stacklevel=4,
        )
    return collect(table.read(chosen, strict), table.name).T


def _repair(rows: Array, missing: str, name: str) -> Array:
    good = np.isfinite(rows)
    if good.all():
        return rows
    if missing == "error":
        raise ValueError(
            f"{name} holds NaN or infinity at index {np.nonzero(~good)[1][0]}; correct it, or "
            "choose a policy with missing (such as 'drop')"
        )
    if missing == "drop":
        return rows[:, good.all(axis=0)]
    if not good.any(axis=1).all():
        raise ValueError(f"{name} has no number in the chosen column")
    if missing == "zero":
        return np.where(good, rows, 0.0)
    time = np.arange(rows.shape[1])
    return np.array(
        [np.interp(time, time[ok], row[ok]) for row, ok in zip(rows, good, strict=True)]
    )


def read_rows(path: PathLike, wanted: Wanted, missing: str, options: TextOptions) -> Array:
    """Return series as rows."""
    _checks.choice("missing policy", missing, POLICIES)
    with open_source(path) as source:
        if is_capture(source):
            raise _not_a_series(source.name)
        if source.start.startswith(NPY_MAGIC):
            rows = _npy_rows(source, wanted.column, wanted.batches)
        else:
            rows = _text_rows(Table(source, options), wanted, missing == "error")
        rows = _repair(rows, missing, source.name)
        if rows.size == 0:
            raise ValueError(f"{source.name} has no row with a number in each chosen column")
        return np.ascontiguousarray(rows)


def read_series(
    path: PathLike,
    *,
    column: int | str | None = None,
    missing: str = "error",
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Array:
    """Read one series, as float64, from text or CSV, .npy or .xlsx; "-" is standard input.

    Compression, encoding, separator, decimal mark, titles, comments, a header and an index or
    date column are recognised. Where a file can be read in two ways, the error names the choices.

    Parameters
    ----------
    column
        A name, or a position from 0. "all" gives every column of values, as the rows of a batch.
    missing
        For a cell that is empty or not a finite number: "error", which names the line; "drop",
        which shifts time; "zero"; or "interpolate".
    separator, decimal, sheet
        These settle what the file leaves open.

    Examples
    --------
    >>> with open("load.csv", "w") as file:
    ...     print("Date;Load", "2024-01-01;1,5", "2024-01-02;2,25", sep="\\n", file=file)
    >>> gs.read_series("load.csv").tolist()
    [1.5, 2.25]
    """
    rows = read_rows(path, Wanted(column), missing, TextOptions(separator, decimal, sheet))
    return rows if column == "all" else rows[0]
