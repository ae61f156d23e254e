"""The formats that can be read. The contents decide, not the file's name.

A format is a module with `read(source or text, request, ledger)`, which gives a `Table` if the
file is of its kind and None if not. Its place in one of the lists below registers it.
"""

import contextlib
import dataclasses
from collections.abc import Iterator

from gpuselfsim._storage import PathLike
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats import (
    access_log,
    captures,
    delimited,
    dumps,
    foreign,
    iperf,
    json_files,
    matlab,
    netcdf,
    ns2,
    numpy_files,
    parquet,
    ping,
    rdb,
    wav,
    workbook,
)
from gpuselfsim.io.formats.delimited.table import TextTable
from gpuselfsim.io.request import Request, names_an_option, option
from gpuselfsim.io.sources.archives import open_source
from gpuselfsim.io.sources.stream import Source
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Table

BINARY = (
    captures.read,
    numpy_files.read,
    workbook.read,
    netcdf.read,
    wav.read,
    matlab.read,
    parquet.read,
)
TEXT = (json_files.read, rdb.read)
PRINTED = (access_log.read, dumps.read, ping.read, iperf.read, ns2.read)
"""What programs print. Their columns have names; a position means that of a plain table."""


def _table(source: Source, request: Request, ledger: Bookkeeper) -> Table:
    for read in BINARY:
        if table := read(source, request, ledger):
            if (misfits := request.given(["lines", "names"])) and read is not workbook.read:
                raise ValueError(
                    f"{misfits[0]} is for text and workbooks, and {source.name} is neither"
                )
            return table
    foreign.refuse(source)
    text = Text(source)
    columns = (request.column, request.time_column, request.size_column)
    by_position = any(str(column).lstrip("-").isdecimal() for column in columns)
    is_plain = request.given(["separator", "lines", "names"])
    for read_text in () if is_plain else TEXT + PRINTED * (not by_position):
        if table := read_text(text, request, ledger):
            return table
    request = dataclasses.replace(request, sheet=None) if source.is_chosen else request
    return delimited.read(text, request, ledger, by_sheet=not source.is_chosen)


@contextlib.contextmanager
def open_table(path: PathLike, request: Request) -> Iterator[Table]:
    with open_source(path, request.sheet) as source:
        table = _table(source, request, Bookkeeper(source.name))
        account = table.ledger.account
        account.format = ", ".join([account.format, *source.layers])
        try:
            yield table
        except ValueError as error:
            # Every refusal of a text names a way past it.
            if not isinstance(table, TextTable) or names_an_option(str(error)):
                raise
            way = f"choose the rows with {option('lines')}, and the column with {option('column')}"
            raise ValueError(f"{error}; to go on, {way} or {option('names')}") from None
