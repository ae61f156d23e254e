"""Reading chosen columns of a text table or a workbook, a chunk at a time."""

import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Derived
from gpuselfsim.io import cells
from gpuselfsim.io.layout import WHOLE_LINE, Layout, find_layout, records
from gpuselfsim.io.sources import CHUNK, Source, decode, line_chunks

MAX_WORKBOOK = 2**29
_SAMPLE_LINES = 2000
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_SKIPPED = re.compile(rb"[#%]|\s*$")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg)\W*", re.I)


@dataclass(frozen=True)
class TextOptions:
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            _checks.choice("decimal mark", self.decimal, (".", ","))
        if self.separator is not None:
            separator = _SEPARATORS.get(self.separator, self.separator)
            if len(separator) != 1 or separator in '"\n\r.+-' or separator.isalnum():
                raise ValueError(f"separator must be one mark, 'tab' or 'space', got {separator!r}")
            object.__setattr__(self, "separator", separator)


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # Exact, and open to no second reading.
    return "" if value is None else re.sub(r'[\t\n\r"]', " ", str(value))


def _workbook_text(source: Source, sheet: str | None) -> bytes:
    """A sheet as tab-separated lines, so that a line's number is its row's."""
    openpyxl = _checks.optional_module("openpyxl", "xlsx", "Reading a workbook")
    data = io.BytesIO(source.read(MAX_WORKBOOK))
    try:
        with zipfile.ZipFile(data) as archive, warnings.catch_warnings(action="ignore"):
            if sum(member.file_size for member in archive.infolist()) > MAX_WORKBOOK:
                raise ValueError(f"it unpacks to more than {MAX_WORKBOOK >> 20} MiB")
            sheets = {}
            for page in openpyxl.load_workbook(data, read_only=True, data_only=True).worksheets:
                if page.title == sheet or (sheet is None and page.sheet_state == "visible"):
                    page.reset_dimensions()
                    sheets[page.title] = [list(map(_cell_text, row)) for row in page.values]
    except Exception as error:  # openpyxl raises many kinds for a damaged file.
        raise ValueError(f"{source.name} cannot be read as an .xlsx workbook: {error}") from None
    filled = [
        k for k, rows in sheets.items() if sum(any(map(cells.is_number, r)) for r in rows) > 1
    ]
    if len(filled) != 1:
        if filled:
            raise ValueError(
                f"{source.name} has several sheets of numbers: give sheet, from {filled}"
            )
        raise ValueError(f"{source.name} has no sheet{f' {sheet!r}' if sheet else ''} with numbers")
    rows = sheets[filled[0]]
    width = max(map(len, rows))
    return "".join("\t".join(row + [""] * (width - len(row))) + "\n" for row in rows).encode()


class Table:
    """A table whose layout is known from its opening lines, and whose rest is still unread."""

    def __init__(self, source: Source, options: TextOptions) -> None:
        self.name, self._decimal = source.name, options.decimal
        separator = options.separator
        self._chunks = line_chunks(source)
        if source.start.startswith(b"PK\x03\x04"):
            self._chunks, separator = iter([_workbook_text(source, options.sheet)]), "\t"
        self._head = b"".join(itertools.islice(self._chunks, 2))
        if not self._head.strip():
            raise ValueError(f"{self.name} is empty")
        preamble = sum(1 for _ in itertools.takewhile(_SKIPPED.match, io.BytesIO(self._head)))
        opening = self._head.split(b"\n", preamble + _SAMPLE_LINES)[:-1]
        try:
            lines = decode(b"\n".join(opening)).split("\n")
            self.layout: Layout = find_layout(lines, separator, options.decimal)
        except ValueError as error:
            raise ValueError(f"{self.name}: {error}") from None
        self.names = self.layout.names

    def describe(self, columns: Sequence[int]) -> str:
        shown = [f"{i} ({self.names[i][:30]!r})" if self.names[i] else str(i) for i in columns[:12]]
        return ", ".join(shown) + (", ..." if len(columns) > 12 else "")

    def find(self, column: int | str) -> int:
        """The position of a column given by its name, or by its position from 0."""
        names = [name.casefold() for name in self.names]
        if isinstance(column, str) and (count := names.count(column.strip().casefold())):
            if count > 1:
                raise ValueError(f"{self.name} has {count} columns {column!r}: give a position")
            return names.index(column.strip().casefold())
        if re.fullmatch(r"-?[0-9]{1,9}", str(column)) and -len(names) <= int(column) < len(names):
            return int(column) % len(names)
        choices = self.describe(range(len(names)))
        raise ValueError(f"{self.name} has no column {column!r}; its columns are {choices}")

    def is_numeric(self, column: int) -> bool:
        present = [cell for cell in self.layout.cells(column)[:200] if not cells.is_missing(cell)]
        return 2 * sum(map(cells.is_number, present)) >= len(present) > 0

    def _decide(self, texts: Sequence[str]) -> cells.Convention | str:
        return (
            cells.Convention(self._decimal, True) if self._decimal else cells.convention_of(texts)
        )

    def preview(self, column: int) -> Derived:
        """The column's first values, read in any one convention, to judge what it holds."""
        texts = self.layout.cells(column)
        if isinstance(convention := self._decide(texts), str):
            convention = cells.Convention(".", grouped=True)
        values = np.array(list(map(cells.clock_parser(texts) or convention.parse, texts)))
        return values[np.abs(values) < 1e300]

    def read(self, columns: Sequence[int], strict: bool, clock: bool = False) -> Iterator[Array]:
        """Yield arrays of shape (rows, columns). Unless `strict`, a bad cell gives NaN.

        With `clock`, the first of the columns may hold times of day.
        """
        parsers: list[Callable[[str], float]] = []
        marks = set()
        for column in columns:
            if isinstance(convention := self._decide(self.layout.cells(column)), str):
                line = self.layout.line_of(convention, column)
                raise ValueError(
                    f"{self.name}, line {line}: the mark in {convention!r} may be a decimal mark "
                    "or separate thousands: give decimal='.' or decimal=','"
                )
            parsers.append(convention.parse)
            marks.add(convention.decimal)
        if clock:
            parsers[0] = cells.clock_parser(self.layout.cells(columns[0])) or parsers[0]
        separator = " " if self.layout.separator == WHOLE_LINE else self.layout.separator
        plain = len(marks) == 1 and separator not in marks and separator.isascii()
        slots = np.full(len(self.names), -1)
        slots[list(columns)] = range(len(columns))
        line, blanks = self.layout.rows[0][0], _Blanks()
        for chunk in itertools.chain([self._head.split(b"\n", line - 1)[-1]], self._chunks):
            values = None
            if plain and len(chunk) > CHUNK // 4:
                from gpuselfsim.io.fast_numbers import parse_numbers

                values = parse_numbers(chunk, separator, min(marks), slots)
            if values is None:
                values = self._read_cells(chunk, line, columns, parsers, strict, blanks)
                line += chunk.count(b"\n")
            else:
                blanks.close()
                line += len(values)
            yield values
        if blanks.inside and len(self.names) == 1:
            warnings.warn(
                f"{self.name}: skipped {blanks.inside} blank lines inside the series, the first at "
                f"line {blanks.first}; if they stand for missing values, time has shifted",
                stacklevel=2,
            )

    def across(self, strict: bool) -> Array:
        """Read a table of one row as a series."""
        line, row = self.layout.rows[0]
        convention = self._decide(row[:_SAMPLE_LINES])
        if isinstance(convention, str) or any(chunk.strip() for chunk in self._chunks):
            raise ValueError(
                f"{self.name} cannot be read as one line of numbers: give column or decimal"
            )
        values = np.array(list(map(convention.parse, row if row[-1] else row[:-1])))
        if strict and np.isnan(values).any():
            place = int(np.argmax(np.isnan(values)))
            raise ValueError(
                f"{self.name}, line {line}, cell {place + 1}: {_complaint(row[place])}"
            )
        return values

    def _read_cells(
        self,
        chunk: bytes,
        first: int,
        columns: Sequence[int],
        parsers: Sequence[Callable[[str], float]],
        strict: bool,
        blanks: "_Blanks",
    ) -> Array:
        width, values = len(self.names), []
        spaced = self.layout.separator == " "
        for line, row in records(decode(chunk).split("\n")[:-1], first, self.layout.separator):
            if not row:
                blanks.add(line)
                continue
            blanks.close()
            if width > 1 and _SUMMARY.fullmatch(row[0]):
                warnings.warn(f"{self.name}, line {line}: skipped the {row[0]!r} row", stacklevel=2)
                continue
            if len(row) != width:
                # With cells missing or to spare, the rest may have moved to another column.
                if any(row[width:]) or (strict and len(row) < width):
                    raise ValueError(
                        f"{self.name}, line {line}: expected {width} cells, found {len(row)}"
                    )
                row = [""] * width if spaced else row + [""] * width
            for column, parse in zip(columns, parsers, strict=True):
                values.append(value := parse(row[column]))
                if strict and math.isnan(value):
                    raise ValueError(f"{self.name}, line {line}: {_complaint(row[column])}")
        return np.array(values).reshape(-1, len(columns))


def _complaint(cell: str) -> str:
    if cells.is_number(cell) and ("," in cell or "." in cell) and "e" not in cell.lower():
        return f"{cell!r} is not written like the numbers above it: correct it, or give decimal"
    problem = f"{cell[:40]!r} is not a finite number" if cell else "the value is missing"
    return f"{problem}; correct it, or choose a policy with missing (such as 'drop')"


class _Blanks:
    """Counts the blank lines that have data after them."""

    def __init__(self) -> None:
        self.first = self.inside = self._open = 0

    def add(self, line: int) -> None:
        self.first, self._open = self.first or line, self._open + 1

    def close(self) -> None:
        self.inside, self._open = self.inside + self._open, 0
