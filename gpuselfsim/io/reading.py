"""The functions that read users' files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuselfsim._containers import Labelled
from gpuselfsim._storage import PathLike
from gpuselfsim.backend import Array
from gpuselfsim.io.account import Account
from gpuselfsim.io.formats import open_table
from gpuselfsim.io.interpretation.series import SeveralSeriesRule, series_of
from gpuselfsim.io.packets import PacketFile, Packets
from gpuselfsim.io.request import Column, Request, option


class _UnsetWord(str):
    """A word that can be told from the same one given by the caller."""


_SECONDS = _UnsetWord("s")


@dataclass(frozen=True, eq=False, repr=False)
class Dataset(Labelled):
    """What `read_table` found. Estimators take it as it is, and keep its names.

    Attributes
    ----------
    values
        One series; or a row for each; or a list of them, if their lengths differ.
    names
        One for each series.
    times
        As datetime64 (in UTC if the file has zones), or else as numbers; None if there are none.
        A list, if the series do not share them.
    source
        The `Account` of the reading.

    Examples
    --------
    >>> np.savetxt("two.csv", gs.FGN(0.8).sample(500, reps=2, rng=1).T, header="north south")
    >>> gs.whittle(gs.read_table("two.csv")).labels
    ['north', 'south']
    """

    values: Any
    names: list[str]
    times: Any
    source: Account
    _places: list[Array] = field(default_factory=list, kw_only=True)

    def __repr__(self) -> str:
        return repr(self.source)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype)

    def to_pandas(self) -> Any:
        """Return a DataFrame by time, with a column for each series.

        Examples
        --------
        >>> np.savetxt("load.txt", [[2001, 5], [2002, 7]], header="year load")
        >>> gs.read_table("load.txt").to_pandas().to_dict()
        {'load': {2001.0: 5.0, 2002.0: 7.0}}
        """
        import pandas

        if not isinstance(self.times, list) and not isinstance(self.values, list):
            return pandas.DataFrame(np.atleast_2d(self.values).T, self.times, self.names)
        times = self.times if isinstance(self.times, list) else [self.times] * len(self.names)
        columns = map(pandas.Series, self.values, times)
        return pandas.concat(columns, axis=1, keys=self.names, sort=True)


def dataset_of(path: PathLike, request: Request, several_rule: SeveralSeriesRule) -> Dataset:
    if request.bin is not None:
        if misfits := request.given(
            ["flatten", "kind"] if request.kind == "counter" else ["flatten"]
        ):
            raise ValueError(f"{misfits[0]} is for series, and does not go with {option('bin')}")
        totals, names, times, account = PacketFile(path, request).binned(request.bin, request.bytes)
        return Dataset(totals[0] if len(totals) == 1 else totals, names, times, account)
    if misfits := request.given(["bytes", "gaps", "size_column"]):
        raise ValueError(f"{misfits[0]} is for packet lists, which need {option('bin')}")
    with open_table(path, request) as table:
        found = series_of(table, request, several_rule)
    names, rows, clocks, places = map(list, zip(*found, strict=True))
    shared = all(t is clocks[0] or np.array_equal(t, clocks[0]) for t in clocks)
    equal = len(set(map(len, rows))) == 1
    values = (
        np.require(rows[0], requirements=["C", "W"])
        if len(rows) == 1
        else np.array(rows)
        if equal
        else rows
    )
    return Dataset(
        values,
        names,
        clocks[0] if shared else clocks,
        table.ledger.account,
        _places=places * (table.ledger.place == "line"),
    )


def read_table(
    path: PathLike,
    *,
    column: Column | None = None,
    time_column: Column | None = None,
    group: Column | Sequence[Column] | None = None,
    where: Mapping[Column, Any] | None = None,
    flatten: bool = False,
    axis: int | str | None = None,
    sort: bool = False,
    kind: str = "noise",
    na: Any = None,
    missing: str = "error",
    bin: Any = None,
    bytes: bool = False,
    size_column: Column | None = None,
    gaps: bool = False,
    unit: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    lines: Any = None,
    names: str | Sequence[str] | None = None,
) -> Dataset:
    """Read the series in a file, with their names, their times and an account of the reading.

    The contents decide the format. Gaps, repeats and disorder in the times each get a warning, and
    so do codes for missing values and counters that wrap. Where a file can be read in two ways, the
    error names the option that settles it.

    Parameters
    ----------
    path : str or path-like
        The file, or "-" for standard input.
    column, time_column : str or int, optional
        The column of values and the column of times, each by name or by position from 0. By default
        every column of values is read.
    group : str or list of str, optional
        For a file with several series under one another, the columns that tell them apart.
    where : dict, optional
        Only the rows with these values are kept, as in ``{"site": "north"}``.
    flatten : bool, optional
        Whether one series runs along the rows, from each line to the next.
    axis : {"index", "columns", 0, 1}, optional
        The axis of time in a table of several series.
    sort : bool, optional
        Whether to put the rows in the order of time.
    kind : {"noise", "counter", "path"}, optional
        "counter" gives a counter's increments, through wraps and resets. "path" says that a column
        which only rises is a series, and leaves it as it is.
    na : float, str or list, optional
        Numbers or words that stand for a missing value.
    missing : {"error", "drop", "zero", "interpolate", "keep"}, optional
        What to do with a missing value. "error" names its line, "drop" shifts the later values in
        time, and "keep" gives NaN, as `regress` wants. The last three also fill gaps in the times.
    bin : float, str or timedelta, optional
        For packets or other events, count them in bins of this length: seconds, or text such as
        "10ms" or "1h".
    bytes : bool, optional
        Whether to add up the packets' sizes in each bin, and not count them.
    size_column : str or int, optional
        The column of those sizes.
    gaps, unit : optional
        How to understand the times of events, as for `read_packets`.
    separator, decimal : str, optional
        The mark between cells and the decimal mark, if the file leaves them open.
    sheet : str or int, optional
        Which part of the file to read: a sheet, a file in an archive, an array in .npz or .mat, a
        variable in NetCDF or HDF5, a table in JSON, or a block in text.
    lines : str or (int, int), optional
        The lines that hold the rows, counted from 1: "12-600", "12-", "5,12-600" or (12, 600).
        Every line there is a row, except blank lines, comments and a header at the top.
    names : str or list of str, optional
        A name for each cell of a row, in place of any header, as in "date,flow".

    Returns
    -------
    Dataset
        The `values`, `names` and `times`, and the account as `source`. Estimators take it as it is.

    See Also
    --------
    read_series : Gives a plain array.
    read_packets : Gives single packets.

    Examples
    --------
    >>> with open("q.csv", "w") as file:
    ...     print("date,flow\\n2024-01-01,1\\n2024-01-02,-999\\n2024-01-03,4", file=file)
    >>> table = gs.read_table("q.csv", na=-999, missing="interpolate")
    >>> table.names, table.values.tolist()
    (['flow'], [1.0, 2.5, 4.0])
    >>> table.source
    Read q.csv (CSV): values 'flow'; time 'date' as dates; step 1 d; from 2024-01-01 to 2024-01-03.
    3 rows used, 0 skipped, 1 repaired (interpolated).
    """
    options = {name: value for name, value in locals().items() if name != "path"}
    return dataset_of(path, Request(**options), SeveralSeriesRule("all"))


def read_series(
    path: PathLike,
    *,
    column: Column | None = None,
    missing: str = "error",
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Array:
    """Read one series from a file, as a plain array.

    Parameters
    ----------
    path : str or path-like
        The file, or "-" for standard input.
    column : str or int, optional
        A name, or a position from 0. A file with several columns of values needs one. "all" takes
        each column as a row of a batch.
    missing : str, optional
        What to do with missing values, as for `read_table`. Here "drop" takes a row of the file out
        of every series, so that they keep one length.
    separator, decimal, sheet : optional
        What the file leaves open, as for `read_table`.
    **options : optional
        Any other option of `read_table`.

    Returns
    -------
    ndarray
        The values, in float64.

    See Also
    --------
    read_table : Also gives the names, the times and an account of the reading.

    Examples
    --------
    >>> with open("load.csv", "w") as file:
    ...     print("Date;Load", "2024-01-01;1,5", "2024-01-02;2,25", sep="\\n", file=file)
    >>> gs.read_series("load.csv").tolist()
    [1.5, 2.25]
    """
    request = Request(
        column, missing=missing, separator=separator, decimal=decimal, sheet=sheet, **options
    )
    found = dataset_of(path, request, SeveralSeriesRule("refuse", aligned=True))
    if isinstance(found.values, list):
        raise ValueError(f"the series in {found.source.file} differ in length: use read_table")
    values: Array = found.values.astype(float, copy=False)
    return np.atleast_2d(values) if column == "all" else values


def read_packets(
    path: PathLike,
    *,
    column: Column | None = None,
    gaps: bool = False,
    unit: str = _SECONDS,
    missing: str = "error",
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **options: Any,
) -> Packets:
    """Read single packets from a capture, a log, a simulator's trace or a list.

    A list has lines of a time and perhaps a size, as in the Internet Traffic Archive, or named
    columns, as in Wireshark's CSV export. Its numbers are kept, as seconds, and its dates count
    from the first midnight. The times of a capture or a log count from its first packet. A capture
    that is cut off gives its whole packets and a warning.

    Parameters
    ----------
    path : str or path-like
        The file, or "-" for standard input.
    column : str or int, optional
        The column of times, by name or by position from 0. `time_column` means the same.
    gaps : bool, optional
        Whether that column holds the gaps between packets. A name such as "gap" says so too.
        Without sizes, k gaps give k + 1 packets, the first at time 0.
    unit : {"s", "ms", "us", "ns"}, optional
        The unit of a list's times. If you give none, it is taken from the column's name, or from
        the size of times that count from 1970.
    missing : {"error", "drop", "zero"}, optional
        What to do with a row that lacks a number. "zero" is for a row that lacks only its size.
    separator, decimal, sheet : optional
        What the file leaves open, as for `read_table`.
    **options : optional
        `size_column`, `where`, `sort` and `na`, as for `read_table`.

    Returns
    -------
    Packets
        Their `times` in seconds, their `sizes` in bytes if the file has any, and an account of the
        reading.

    See Also
    --------
    read_table : Counts packets in bins as it reads, in little memory.
    traffic.bin_arrivals : Counts them afterwards.

    Examples
    --------
    >>> np.savetxt("gaps.txt", [250, 500])
    >>> gs.read_packets("gaps.txt", gaps=True, unit="ms").times.tolist()
    [0.0, 0.25, 0.75]
    """
    request = Request(
        column,
        gaps=gaps,
        unit=None if unit is _SECONDS else unit,
        missing=missing,
        separator=separator,
        decimal=decimal,
        sheet=sheet,
        **options,
    )
    if misfits := request.given(["group", "bin", "bytes", "flatten", "kind"]):
        raise TypeError(f"{misfits[0]} is an option of read_table, not of read_packets")
    return PacketFile(path, request).read()
