"""The lines of a text table: their cells, and their shape, which is the kind of each cell."""

import enum
import functools
import re
from collections.abc import Iterator, Sequence
from csv import Error, reader
from typing import NamedTuple

from gpuselfsim.io.parsing import units
from gpuselfsim.io.parsing.cells import DATE, is_missing, is_number

WHOLE_LINE = "\0"
"""The separator of a file with one column."""
SEPARATORS = "\t;|, "
COMMENT = re.compile(r"\s*(#(?![A-Z/0]{3,6}[!?]?(?:[,;\t|]|$))|%|//|```)")
NUMBER, QUANTITY, TIME, WORD, ABSENT = "nqtwa"
"""The kinds of cell. A quantity is a number with a unit, and a time may be a date."""

_JUDGED = 50
"""Only so many of a line's cells have their kind judged."""
_TOKEN = re.compile(r'"([^"]*)"|([^ \t]+)')
_GLUED = re.compile(r"(?<=\d)(?::(?=\s)|(?=\*{3}))")
"""Where a number runs into a colon, as in rrdtool's output, or into Fortran's row of stars."""
_HASH = re.compile(r"#(?![A-Z/0]{3})")
_ONES = str.maketrans("023456789", "111111111")


class Role(enum.IntEnum):
    """A line of VALUES has a number or a time, one of TEXT only words, and an EMPTY one neither."""

    BLANK, COMMENT, TEXT, EMPTY, VALUES = range(5)


class Shape(NamedTuple):
    """`width` counts a line's cells, and `filled` leaves out the blank ones at its end."""

    role: Role
    separator: str = WHOLE_LINE
    kinds: str = ""
    width: int = 0
    filled: int = 0

    @property
    def first(self) -> str:
        return self.kinds[:1].replace(QUANTITY, NUMBER)

    @property
    def numeric(self) -> list[int]:
        return [i for i, kind in enumerate(self.kinds) if kind in (NUMBER, QUANTITY)]


class TextLine(NamedTuple):
    """A quoted cell can carry it over `extra` more lines of the file."""

    number: int
    text: str
    shape: Shape
    extra: int = 0

    @property
    def cells(self) -> list[str]:
        return split(self.text, self.shape.separator)


def is_value(cell: str) -> bool:
    return DATE.match(cell) is not None or units.is_quantity(cell)


def _without_remark(line: str, separator: str) -> str:
    """A # starts a remark only where it cannot be in a cell: after a value, or as a word alone."""
    for mark in _HASH.finditer(line, 0, 2**14):
        before, after = line[: mark.start()], line[mark.end() : mark.end() + 1]
        last = before.rpartition(separator)[2] if separator != " " else before.rstrip()
        last = last.rpartition(" ")[2] if separator == " " else last.strip()
        is_alone = separator == " " and before[-1:].isspace() and not after.strip()
        is_label = separator == " " and after.isdigit()
        if before.count('"') % 2 == 0 and (is_alone or (is_value(last) and not is_label)):
            return before
    return line


def split(line: str, separator: str) -> list[str]:
    if "#" in line:
        line = _without_remark(line, separator)
    if separator == " ":
        line = _GLUED.sub(" ", line) if ": " in line or "***" in line else line
        return [(quoted or word).strip() for quoted, word in _TOKEN.findall(line)]
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    inner = line[1:-1].split(f'"{separator}"')
    if line[0] == line[-1] == '"' and line.count('"') == 2 * len(inner):  # Every cell is quoted.
        return [cell.strip() for cell in inner]
    try:
        cells = next(reader([line], delimiter=separator, skipinitialspace=True))
    except Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def _kind(cell: str) -> str:
    if is_number(cell):
        return NUMBER
    if DATE.match(cell):
        return TIME
    return ABSENT if is_missing(cell) else QUANTITY if units.is_quantity(cell) else WORD


def shape_under(text: str, separator: str) -> Shape:
    cells = split(text, separator)
    if not any(cells) and (cells != [""] or not text.strip()):
        return Shape(Role.BLANK)
    kinds, filled = "".join(map(_kind, cells[:_JUDGED])), len(cells)
    while filled and not cells[filled - 1]:
        filled -= 1
    role = Role.VALUES if kinds.strip(WORD + ABSENT) else Role.TEXT if WORD in kinds else Role.EMPTY
    return Shape(role, separator, kinds, len(cells), filled)


def _shape(text: str, separator: str) -> Shape:
    """A row of numbers that lacks the file's separator belongs to a table with another."""
    if COMMENT.match(text):
        return Shape(Role.COMMENT)
    shape = shape_under(text, separator)
    if shape.width == 1 and shape.kinds in (WORD, TIME):
        for other in (shape_under(text, mark) for mark in SEPARATORS if mark in text):
            if other.numeric and 2 * other.kinds.count(WORD) < other.width:
                return other
    return shape


_known_shape = functools.lru_cache(4096)(_shape)


def shapes_in(text: str, separator: str) -> Iterator[Shape]:
    """The few shapes that the lines of a long text have."""
    return (_known_shape(line, separator) for line in set(text.translate(_ONES).split("\n")[:-1]))


def lines_of(texts: Sequence[str], first: int, separator: str) -> Iterator[TextLine]:
    """`first` is the number of texts[0]. Lines that differ only in their digits share one shape."""
    index = 0
    while index < len(texts):
        text, extra = texts[index], 0
        if text.count('"') % 2 and separator not in (" ", WHOLE_LINE) and not COMMENT.match(text):
            # A quoted cell may run over lines, but must not swallow one that could be a row.
            for ahead, more in enumerate(texts[index + 1 : index + 21], 1):
                if separator in more.partition('"')[0]:
                    break
                if more.count('"') % 2:
                    text, extra = " ".join(texts[index : index + ahead + 1]), ahead
                    break
        is_usual = len(text) < 500 and "#" not in text
        shape = (
            _known_shape(text.translate(_ONES), separator) if is_usual else _shape(text, separator)
        )
        yield TextLine(first + index, text, shape, extra)
        index += 1 + extra
