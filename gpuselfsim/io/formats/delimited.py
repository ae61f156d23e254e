"""Tables of text, with any separator, a chunk at a time."""

import io
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpuselfsim.io import units
from gpuselfsim.io.account import Ledger
from gpuselfsim.io.cells import DATE, is_missing
from gpuselfsim.io.formats.foreign import READABLE
from gpuselfsim.io.formats.layout import WHOLE_LINE, Layout, NotATable, Record, find_layout, records
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.sources import CHUNK
from gpuselfsim.io.table import Block, Cells, Field, Roles, Table, spans
from gpuselfsim.io.text import Text, decode

_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg)\W*", re.I)
_FORMATS = {",": "CSV", "\t": "tab-separated text", " ": "text", WHOLE_LINE: "text"}
_END = "\x01"
"""A cell that is added to each line, to show that all are equally long."""


def _split_plain(
    text: str, separator: str, width: int, columns: Sequence[int]
) -> list[Cells] | None:
    rows = text.count("\n")
    cells = text.replace("\n", f"{separator}{_END}{separator}").split(separator.strip(" ") or None)
    if cells[width :: width + 1].count(_END) != rows:
        return None
    return [cells[i : rows * (width + 1) : width + 1] for i in columns]


def _split_quoted(
    text: str, separator: str, width: int, columns: Sequence[int]
) -> list[Cells] | None:
    import pandas

    try:
        with warnings.catch_warnings(action="ignore"):
            frame = pandas.read_csv(
                io.StringIO(text.replace("\n", f"{separator}{_END}\n")),
                sep=r"\s+" if separator == " " else separator,
                header=None,
                usecols=[*dict.fromkeys(columns), width],
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
            )
    except ValueError:
        return None
    whole = frame[width].tolist().count(_END) == text.count("\n")
    return [frame[i].tolist() for i in columns] if whole else None


class TextTable(Table):
    """Large chunks of regular rows are split at once, and any others line by line."""

    def __init__(
        self,
        text: Text,
        layout: Layout,
        request: Request,
        ledger: Ledger,
        roles: Roles | None = None,
    ) -> None:
        self._text, self._separator, self._start = text, layout.separator, layout.rows[0][0]
        self._strict, width = request.missing == "error", len(layout.names)
        self._header = list(layout.names) if any(layout.names) else None
        rows = [(line, row) for line, row in layout.rows if len(row) >= width]
        rows = [(line, row) for line, row in rows if not self.is_no_row(row)] or rows
        columns = [list(cells) for cells in zip(*(row[:width] for _, row in rows), strict=True)]
        super().__init__(
            ledger, layout.names, [Block(np.array([line for line, _ in rows]), columns)], roles
        )
        ledger.skip("above the table", self._start - 1 - bool(self._header))
        self._blanks: list[int] = []
        self._inner_blanks = 0
        self._short: list[Record] = []
        mark, first = re.escape(self._separator), re.escape(self.names[0][:40]) or "#"
        self._irregular = re.compile(
            rf'\n[ \t"]*(?:[#%`/]|[{mark}" \t]*\n|{first}|(?i:{_SUMMARY.pattern})(?<=[{mark}"\s]))'
        )

    def is_no_row(self, row: list[str]) -> str:
        """Why a line among the rows is none, or ""."""
        if row == self._header:
            return "headers"
        return "totals" if len(row) > 1 and _SUMMARY.fullmatch(row[0]) else ""

    def _records(self, chunk: bytes, first: int) -> Iterator[Record]:
        lines = decode(chunk).split("\n")[:-1]
        for line, row in records(lines, first, self._separator, self.ledger.skip):
            if not row:
                self.ledger.skip("blank")
                self._blanks = [
                    self._blanks[0] if self._blanks else line,
                    self.ledger.account.reasons["skipped"]["blank"],
                ]
            elif reason := self.is_no_row(row):
                self.ledger.skip(reason)
                if reason == "totals":
                    self.ledger.warn(f"totals {row[0]}", f"skipped the {row[0]!r} row", line)
            else:
                self._saw_row()
                yield line, row

    def _saw_row(self) -> None:
        self._inner_blanks = self._blanks[1] if self._blanks else 0

    def rows(self) -> Iterator[Record]:
        line = self._start
        for chunk in self._text.chunks(line):
            yield from self._records(chunk, line)
            line += chunk.count(b"\n")

    def _holds_numbers(self, column: int) -> bool:
        return any(map(units.is_quantity, self.opening(column)[:50]))

    def _padded(self, line: int, row: list[str], last: bool) -> list[str]:
        """A short row, whose cells may have moved to other columns."""
        width = len(self.names)
        numbers = [i for i, cell in enumerate(row) if units.is_quantity(cell)]
        in_place = all(map(self._holds_numbers, numbers))
        only_words_lack = not any(map(self._holds_numbers, range(len(row), width)))
        sure = in_place and (only_words_lack or self._separator != " " or numbers in ([], [0]))
        if (self._strict and not (in_place and only_words_lack)) or not (sure or last):
            wrapped = f"; if one series runs along the rows, give {option('flatten', True)}"
            raise ValueError(
                f"{self.ledger.at(line)}: expected {width} cells, found {len(row)}"
                + wrapped * (len(numbers) == len(row) > 1 and not self._header)
            )
        return row + [""] * (width - len(row)) if sure else [""] * width

    def _held_rows(self, at_end: bool) -> list[Record]:
        held, self._short = self._short, []
        while (
            at_end
            and held
            and not any(
                DATE.match(c) or units.is_quantity(c) or is_missing(c) for c in held[-1][1][:1]
            )
        ):
            self.ledger.skip("below the table")
            self.ledger.warn("footer", "skipped the text below the table", held.pop()[0])
        return [
            (line, self._padded(line, row, at_end and line == held[-1][0])) for line, row in held
        ]

    def _by_lines(self, chunk: bytes, first: int) -> Iterator[Record]:
        width = len(self.names)
        for line, row in self._records(chunk, first):
            if len(row) < width:
                self._short.append((line, row))
                if len(self._short) > 100:
                    yield from self._held_rows(at_end=False)
            elif any(row[width:]):
                raise ValueError(
                    f"{self.ledger.at(line)}: expected {width} cells, found {len(row)}"
                )
            else:
                if self._short:
                    yield from self._held_rows(at_end=False)
                yield line, row

    def _as_numbers(self, chunk: bytes, columns: Sequence[int], fields: Sequence[Field]) -> Any:
        marks = set().union(*(field.decimals() for field in fields))
        separator = " " if self._separator == WHOLE_LINE else self._separator
        if len(marks) != 1 or (mark := marks.pop()) in (None, separator) or not separator.isascii():
            return None
        if len(set(columns)) < len(columns) or (
            self._separator == WHOLE_LINE and len(self.names) > 1
        ):
            return None
        from gpuselfsim.io.fast_numbers import parse_numbers

        slots = np.full(len(self.names), -1)
        slots[list(columns)] = range(len(columns))
        if (values := parse_numbers(chunk, separator, str(mark), slots)) is None:
            return None
        parts = zip(fields, spans(fields), strict=True)
        return values.T if all(field.accepts(values.T[part]) for field, part in parts) else None

    def _as_text(self, chunk: bytes, columns: Sequence[int]) -> list[Cells] | None:
        text = decode(chunk)
        if self._irregular.search("\n" + text) or ("#" in text and re.search(r"\s#", text)):
            return None
        quoted = '"' in text
        if quoted and not self._separator.isascii():
            return None
        separator = "\x02" if self._separator == WHOLE_LINE else self._separator
        cells = (_split_quoted if quoted else _split_plain)(
            text, separator, len(self.names), columns
        )
        return cells and [list(map(str.strip, column)) for column in cells]

    def blocks(self, columns: Sequence[int], fields: Sequence[Field] = ()) -> Iterator[Block]:
        def block(rows: list[Record]) -> Block:
            places = np.array([line for line, _ in rows], int)
            return Block(places, [[row[i] for _, row in rows] for i in columns])

        line = self._start
        for chunk in self._text.chunks(line):
            cells = None
            if len(chunk) > CHUNK // 4:
                cells = self._as_numbers(chunk, columns, fields)
                cells = self._as_text(chunk, columns) if cells is None else cells
            if cells is None:
                yield block(list(self._by_lines(chunk, line)))
                line += chunk.count(b"\n")
            else:
                self._saw_row()
                yield block(self._held_rows(at_end=False))
                yield Block(np.arange(line, line := line + len(cells[0])), cells)
        yield block(self._held_rows(at_end=True))
        if self._inner_blanks and len(self.names) == 1:
            self.ledger.warn(
                "blanks",
                f"skipped {self._inner_blanks} blank lines inside the series, the first at line "
                f"{self._blanks[0]}; if they stand for missing values, time has shifted",
            )


def layout_of(text: Text, request: Request, ledger: Ledger, separator: str | None = None) -> Layout:
    try:
        return find_layout(text.lines, separator or request.separator, request.decimal)
    except NotATable as error:
        raise ValueError(f"{ledger.file}: {error}. Give {READABLE}") from None
    except ValueError as error:
        raise ValueError(f"{ledger.file}: {error}") from None


def read(text: Text, request: Request, ledger: Ledger) -> Table:
    layout = layout_of(text, request, ledger)
    ledger.account.format = _FORMATS.get(layout.separator, f"CSV with {layout.separator!r}")
    return TextTable(text, layout, request, ledger)
