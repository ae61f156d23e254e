"""Reading the rows of one block, and accounting for every other line of the file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpuselfsim.backend.cpu.fallback import either
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.delimited.blocks import SUMMARY, Block
from gpuselfsim.io.formats.delimited.lines import (
    ABSENT,
    WORD,
    Role,
    TextLine,
    lines_of,
    shapes_in,
    split,
)
from gpuselfsim.io.formats.delimited.pieces import UNASKED, Piece, Pieces
from gpuselfsim.io.formats.delimited.scanner import HEADER, LASTING, NOTE, TOTALS, Fate, Scanner
from gpuselfsim.io.parsing import units
from gpuselfsim.io.parsing.cells import is_missing
from gpuselfsim.io.request import Column, Request, option
from gpuselfsim.io.sources.text import decode
from gpuselfsim.io.table import Cells, Field, Portion, Record, Roles, Table


def _all_fit(block: Block, piece: Piece, separator: str) -> bool:
    return all(map(block.fits, shapes_in(decode(piece.data), separator)))


def _add_whole(block: Block, piece: Piece, separator: str) -> None:
    last = decode(piece.data[piece.data.rfind(b"\n", 0, -1) + 1 : -1])
    block.add(next(lines_of([last], piece.stop - 1, separator)), piece.stop - piece.first)


def advance(scanner: Scanner, piece: Piece, separator: str) -> None:
    """Feed a piece to a scanner that only counts: at once, if it is all rows of a known block."""
    block = scanner.current
    if block and block.is_known and not scanner.held and _all_fit(block, piece, separator):
        _add_whole(block, piece, separator)
    else:
        scanner.feed(lines_of(piece.texts, piece.first, separator))


def _is_numbers(line: TextLine) -> bool:
    """Whether a line has mostly numbers. One that ends in words may be a title, however long."""
    shape = line.shape
    is_judged = len(shape.kinds) == shape.width or units.is_quantity(line.cells[shape.filled - 1])
    return is_judged and 2 * len(shape.numeric) > len(shape.kinds.replace(ABSENT, ""))


def _names(block: Block, request: Request, ledger: Bookkeeper) -> list[str]:
    row, own = block.typical_rows()[0], block.names()
    width = row.shape.width
    if not request.names:
        return own or [""] * width
    if not row.shape.filled <= len(request.names) <= len(own or range(width)):
        raise ValueError(
            f"{ledger.at(row.number)}: {option('names')} has "
            f"{len(request.names)} names for {width} cells: give one for each, even if it is empty"
        )
    return [*request.names, *[""] * (width - len(request.names))]


class TextTable(Table):
    """Large pieces of regular rows are split at once, and any others line by line.

    `block` is what a look ahead has shown of the table. `scanner` makes the scanner that reads the
    file from its start, and `check` gets the same block from that one, and all its blocks.
    """

    def __init__(
        self,
        pieces: Pieces,
        block: Block,
        scanner: Callable[[Callable[[TextLine, Fate], None]], Scanner],
        separator: str,
        request: Request,
        ledger: Bookkeeper,
        roles: Roles | None = None,
        check: Callable[[Block, list[Block]], None] | None = None,
    ) -> None:
        self._pieces, self._seen, self._separator = pieces, block, separator
        self._scanner, self._check, self._request = scanner(self._take), check, request
        names, self._own = _names(block, request, ledger), block.shape.separator
        cells = [(row.number, split(row.text, self._own)) for row in block.opening]
        # A row may stop before columns that the usual row lacks too.
        usual = min(block.typical_rows()[0].shape.width, len(names))
        rows = [(n, row + [""] * (len(names) - len(row))) for n, row in cells if len(row) >= usual]
        columns = [list(c) for c in zip(*(row[: len(names)] for _, row in rows), strict=True)]
        super().__init__(ledger, names, [Portion(np.array([n for n, _ in rows]), columns)], roles)
        self._usual, self._rows = usual, list[Record]()
        self._block: Block | None = None
        self._blanks, self._inner_blanks, self._quiet = list[int](), 0, False
        self._notes: list[int] = []

    def find(self, column: Column) -> int:
        header, by_name = self._seen.header, not str(column).lstrip("-").isdecimal()
        if by_name and header and not any(self.names):
            raise ValueError(
                f"{self.ledger.at(header.number)}: its {len(self._seen.key)} names cannot be "
                f"matched to the {len(self.names)} cells of the rows, so {column!r} could be any "
                f"of them: give {option('names')}, or a position from 0"
            )
        return super().find(column)

    def _take(self, line: TextLine, fate: Fate) -> None:
        """Keep a row of our block, and put any other line in the account."""
        if line.extra:
            self.ledger.skip("within a quoted cell", line.extra)
        if isinstance(fate, str):
            self._skip(line, fate)
        elif fate is self._block or line.number == self._seen.opening[0].number:
            self._block, self._inner_blanks = fate, len(self._blanks)
            self._rows.append((line.number, split(line.text, self._own)))
            if self._notes:
                self.ledger.warn("notes", "skipped a note among the rows", self._notes.pop(0))
        else:
            self.ledger.skip("other blocks")

    def _skip(self, line: TextLine, reason: str) -> None:
        ledger, shape, header = self.ledger, line.shape, self._seen.header
        if header and line.number == header.number and (self._seen.names() or self._request.names):
            return
        # NOAA's tables of years open with their first and last year, and end with a code.
        is_excused = self._quiet and shape.width <= 2
        if reason == TOTALS:
            ledger.warn(
                f"totals {line.cells[0]}", f"skipped the {line.cells[0]!r} row", line.number
            )
        elif reason not in (HEADER, UNASKED) and _is_numbers(line) and not is_excused:
            text = f"skipped {line.text[:40]!r}, which is unlike the rows; if it is one, give"
            ledger.warn("numbers", f"{text} {option('lines')}", line.number)
        elif reason == NOTE and self._block and not self._notes:
            self._notes.append(line.number)
        if shape.role is Role.BLANK and self._block and self._scanner.current is self._block:
            self._blanks.append(line.number)
        is_below = reason == NOTE and line.number > self._seen.last.number and self._pieces.is_whole
        ledger.skip(
            "below the table"
            if is_below
            else reason
            if self._block or reason == UNASKED
            else "above the table"
        )

    def _finish(self) -> None:
        self._scanner.finish()
        if self._block and self._check:
            self._check(self._block, self._scanner.blocks)
        if self._notes and not self._quiet:
            self.ledger.warn("footer", "skipped the text below the table", self._notes[0])

    def _taken(self, piece: Piece | None) -> list[Record]:
        """The rows that one more piece settles, or the end of the file."""
        if piece:
            self._scanner.feed(lines_of(piece.texts, piece.first, self._separator))
        else:
            self._finish()
        rows, self._rows = self._rows, []
        return rows

    def rows(self, judged: bool = False) -> Iterator[Record]:
        self._quiet = judged
        for piece in self._pieces:
            yield from self._taken(piece)
        yield from self._taken(None)

    def _holds_numbers(self, column: int) -> bool:
        return any(map(units.is_quantity, self.opening(column)[:50]))

    def _mended(self, line: int, row: list[str], is_last: bool) -> list[str]:
        """Mend a row of the wrong length, unless its cells may have moved."""
        width, strict = len(self.names), self._request.missing == "error"
        numbers = [i for i, cell in enumerate(row) if units.is_quantity(cell)]
        in_place = all(map(self._holds_numbers, (i for i in numbers if i < width)))
        if len(row) > width:
            is_remark = row[width][:1] == "#" or (self._own == " " and self._is_remark(line, row))
            if is_remark or not any(row[width:]):
                return row
        else:
            only_words_lack = not any(map(self._holds_numbers, range(len(row), width)))
            harmless = (in_place and only_words_lack) or (
                len(row) >= self._usual and self._own != " "
            )
            sure = in_place and (self._own != " " or numbers in ([], [0]))
            if harmless or (not strict and (sure or is_last)):
                return row + [""] * (width - len(row)) if harmless or sure else [""] * width
        way = f"correct it, or choose the rows with {option('lines')}"
        if len(numbers) == len(row) > 1 and not self._seen.header:
            way += f"; if one series runs along the rows, give {option('flatten', True)}"
        raise ValueError(f"{self.ledger.at(line)}: expected {width} cells, found {len(row)}: {way}")

    def _is_remark(self, line: int, row: list[str]) -> bool:
        """Whether the cells beyond the table's are words after a row that is whole."""
        shape = next(lines_of([" ".join(f'"{cell}"' for cell in row)], line, " ")).shape
        if is_whole := self._seen.fits(shape):
            self.ledger.note("words after the last column are left out")
        return is_whole

    def _at_once(self, piece: Piece, columns: Sequence[int], fields: Sequence[Field]) -> Any:
        """The cells of a regular piece, as numbers wherever that changes nothing; or None."""
        from gpuselfsim.io.parsing import fast_cells

        parsers = [parser for field in fields for parser in field.parsers_of_columns()]
        parsers += [None] * (len(columns) - len(parsers))
        conventions = {0: None} | {i: p and p.quick for i, p in zip(columns, parsers, strict=True)}
        if len(set(columns)) < len(columns):
            conventions = dict.fromkeys(conventions)
        slots = {column: slot for slot, column in enumerate(conventions)}
        arguments = self._own, len(self.names), list(conventions), list(conventions.values())
        if (found := fast_cells.split(piece.data, *arguments, piece.stop - piece.first)) is None:
            return None
        holes: Any = np.isnan(found.numbers).any(axis=1)
        odd = {
            slot: set(found.texts(slot, np.isnan(found.numbers[slot]))) if holes[slot] else set()
            for column, slot in slots.items()
            if conventions[column] is not None
        }
        # A header, a title or a total shows as a word in the first column, or among numbers.
        firsts = found.words(0) if holes[0] else set()
        has_words = not all(is_missing(cell) for cells in odd.values() for cell in cells)
        is_doubtful = has_words or (firsts and (self._seen.shape.first != WORD or not odd))
        if any(map(SUMMARY.fullmatch, firsts)) or (
            is_doubtful and not _all_fit(self._seen, piece, self._own)
        ):
            return None
        marked = b"." in piece.data

        def cells(slot: int, parser: Any) -> Cells:
            if slot not in odd:
                return found.cells(slot)
            numbers = found.numbers[slot]
            return numbers if parser.accepts(numbers, odd[slot], marked) else found.texts(slot)

        return [cells(slots[i], parser) for i, parser in zip(columns, parsers, strict=True)]

    def portions(self, columns: Sequence[int], fields: Sequence[Field] = ()) -> Iterator[Portion]:
        def by_lines(piece: Piece | None) -> Portion:
            rows, width = self._taken(piece), len(self.names)
            last = rows[-1][0] if rows and piece is None else 0
            kept = [(n, r if len(r) == width else self._mended(n, r, n == last)) for n, r in rows]
            places = np.array(
                [n for n, _ in kept], "int32" if not kept or kept[-1][0] < 2**31 else "int64"
            )
            return Portion(places, [[row[i] for _, row in kept] for i in columns])

        at_once, start = either(self._at_once, lambda *_: None), self._seen.opening[0].number
        is_large = self._pieces.is_large and self._own.isascii()
        for piece in self._pieces.with_whole_head():
            rest, lead = piece, range(start, start + LASTING)
            is_clear = lead.stop < piece.stop and not any(
                row.extra for row in self._seen.opening[: LASTING + 1]
            )
            if is_large and piece.first <= start and is_clear:
                # The scanner finds the block in its first rows, which are then split with the rest.
                self._rows = self._taken(piece.between(0, lead.stop))
                rest, piece = piece.between(lead.stop, piece.stop), piece.between(start, piece.stop)
            is_within = self._scanner.current is self._block and not self._scanner.held
            is_whole = [n for n, _ in self._rows] == list(range(piece.first, rest.first))
            cells = at_once(piece, columns, fields) if is_large and is_within and is_whole else None
            if cells is None or self._block is None:
                yield by_lines(rest)
            else:
                _add_whole(self._block, rest, self._separator)
                self._rows, self._inner_blanks = [], len(self._blanks)
                kind = "int32" if piece.stop < 2**31 else "int64"
                yield Portion(np.arange(piece.first, piece.stop, dtype=kind), cells)
        yield by_lines(None)
        if self._inner_blanks and len(self.names) == 1:
            self.ledger.warn(
                "blanks",
                f"skipped {self._inner_blanks} blank lines inside the series, the first at line "
                f"{self._blanks[0]}; if they stand for missing values, time has shifted",
            )
