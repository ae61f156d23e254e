"""Excel's .xlsx workbooks, through openpyxl."""

import dataclasses
import io
import itertools
import re
import warnings
from collections.abc import Iterable
from typing import Any

from gpuselfsim import _checks
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats import delimited
from gpuselfsim.io.parsing import units
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.sources.stream import Source, check_unpacked
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Table

MAX_WORKBOOK = 2**29
MAX_CELLS = 2**26
"""In a sheet, counting the empty ones before the last of each row."""


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # Exact, and open to no second reading.
    return "" if value is None else re.sub(r'[\t\n\r"]', " ", str(value))


def _rows(values: Iterable[tuple[Any, ...]]) -> list[list[str]]:
    """Each without the empty cells at its end, which may have only a format."""
    rows, count = [], 0
    for row in values:
        if (count := count + len(row)) > MAX_CELLS:
            raise ValueError(f"a sheet has more than the limit of {MAX_CELLS:,} cells")
        filled = len(row) - row.count(None)
        ends = (i + 1 for i, value in enumerate(row) if value is not None)
        rows.append(
            list(map(_cell_text, row[: next(itertools.islice(ends, filled - 1, None))]))
            if filled
            else []
        )
    while rows and not rows[-1]:
        rows.pop()
    return rows


def _lines(rows: list[list[str]], name: str) -> str:
    """Rows are padded to the width of their neighbours, since an empty cell is a missing value."""
    runs = [list(run) for _, run in itertools.groupby(rows, bool)]
    widths = [max(map(len, run)) for run in runs]
    if sum(width * len(run) for width, run in zip(widths, runs, strict=True)) > MAX_CELLS:
        raise ValueError(f"{name} has more than the limit of {MAX_CELLS:,} cells: save it as CSV")
    return "".join(
        "\t".join(row + [""] * (width - len(row))) + "\n"
        for width, run in zip(widths, runs, strict=True)
        for row in run
    )


def _sheets(source: Source, sheet: str | None) -> dict[str, list[list[str]]]:
    openpyxl = _checks.optional_module("openpyxl", "xlsx", "Reading a workbook")
    sheets = {}
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(source.seekable(), read_only=True, data_only=True)
            for page in book.worksheets:
                if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                    page.reset_dimensions()
                    sheets[page.title] = _rows(page.values)
    except Exception as error:  # openpyxl raises many kinds for a damaged file.
        raise ValueError(f"{source.name} cannot be read as an .xlsx workbook: {error}") from None
    return sheets


def read(source: Source, request: Request, ledger: Bookkeeper) -> Table | None:
    """A sheet becomes tab-separated lines, so that a line's number is its row's."""
    members = source.archive.infolist() if source.archive else []
    is_book = any(re.fullmatch(r"xl/workbook\d*\.xml", member.filename) for member in members)
    if not is_book and (members or not source.start.startswith(b"PK\x03\x04")):
        return None
    size = sum(member.file_size for member in members)
    check_unpacked(source.name, size, "save the sheet as CSV", MAX_WORKBOOK)
    sheet, sheets = request.sheet, _sheets(source, request.sheet)
    filled = [
        k for k, rows in sheets.items() if sum(any(map(units.is_quantity, r)) for r in rows) > 1
    ]
    if len(filled) > 1:
        raise ValueError(
            f"{source.name} has several sheets of numbers: give {option('sheet')}, from {filled}"
        )
    if not filled:
        raise ValueError(f"{source.name} has no sheet{f' {sheet!r}' if sheet else ''} with numbers")
    text = Text(Source(io.BytesIO(_lines(sheets[filled[0]], source.name).encode()), source.name))
    ledger.account.format = f"workbook, sheet {filled[0]!r}"
    return delimited.read(
        text, dataclasses.replace(request, sheet=None), ledger, "\t", by_sheet=False
    )
