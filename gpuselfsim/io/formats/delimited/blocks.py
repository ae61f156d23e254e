"""A block: the rows of a text file that make one table, and the tests of what belongs to it."""

import collections
import itertools
import re
from collections.abc import Sequence

from gpuselfsim.io.formats.delimited import headers
from gpuselfsim.io.formats.delimited.lines import (
    ABSENT,
    NUMBER,
    TIME,
    WORD,
    Role,
    Shape,
    TextLine,
)
from gpuselfsim.io.table import OPENING

SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|avg)\W*", re.I)
_SECTION = re.compile(r"\s*(\[.*\]|.*[^\W\d]:|[=*-]{2,}.*[^\W\d].*)\s*")
_STAMP = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d+:\d\d[:.\d]*|\b[AP]M\b")
_MOST_TITLES = 100
SHORT = 16
"""A block with fewer rows is too short for any estimator, and may be a list of settings."""


def title_of(line: TextLine) -> str:
    """A line's words, without marks around them, and without times, which change in a log."""
    text = " ".join(_STAMP.sub("", line.text[:200]).split()).strip("#%/[]=*-:,;|\"' ")
    return text.removeprefix("name: ")


def _sort_keys(line: TextLine) -> list[list[int]]:
    """The time that a row begins with, in each order in which its date may be written."""
    count = len(line.shape.kinds) - len(line.shape.kinds.lstrip(TIME))
    text = " ".join(line.cells[: min(count, 2)])
    parts = [int(part) for part in re.findall(r"\d{1,9}", text)]
    if not re.match(r"\d\d?[-/.]\d\d?[-/.]\d", text):
        return [parts, parts]
    return [[parts[2], *pair, *parts[3:]] for pair in (parts[:2], parts[1::-1])]


class Block:
    """Rows of one shape under one header. In a log they may come in many runs.

    `shape` is that of the first rows, and `titles` are the other lines that came before them.
    `ragged` lets the rows have any length, as when one series runs along them.
    """

    def __init__(
        self, header: TextLine | None, titles: Sequence[TextLine], shape: Shape, ragged: bool
    ) -> None:
        self.header, self.shape, self._ragged = header, shape, ragged
        self.titles = [title for line in titles[-_MOST_TITLES:] if (title := title_of(line))]
        self._comments = {
            title_of(line) for line in titles[-_MOST_TITLES:] if line.shape.role is Role.COMMENT
        }
        self.key = tuple(headers.names_in(header, shape.separator)) if header else ()
        self.opening: list[TextLine] = []
        self.count = 0
        self._fits: dict[Shape, bool] = {}

    def add(self, row: TextLine, count: int = 1) -> None:
        """Take in `count` rows, of which `row` is the last."""
        self.last, self.count = row, self.count + count
        if count == 1 and len(self.opening) < OPENING:
            self.opening.append(row)

    @property
    def is_known(self) -> bool:
        """Whether enough rows have been kept to judge the columns."""
        return len(self.opening) >= OPENING // 2

    def typical_rows(self) -> list[TextLine]:
        """The opening rows, from the first that fits and has the commonest width."""
        shapes = [row.shape for row in self.opening[:: len(self.opening) // 100 + 1]]
        widths = collections.Counter(shape.width for shape in shapes[::-1] if self.fits(shape))
        width = widths.most_common(1)[0][0] if widths else 0
        typical = (
            i
            for i, row in enumerate(self.opening)
            if row.shape.width == width and self.fits(row.shape)
        )
        return self.opening[next(typical, 0) :]

    def names(self) -> list[str] | None:
        return headers.matched(self.header, self.typical_rows()) if self.header else None

    def _is_as_wide(self, shape: Shape) -> bool:
        """Cells may be added or lost at the end of a row only if they are no numbers."""
        own = self.shape
        if shape.separator != own.separator or shape.width == own.width:
            return shape.separator == own.separator
        if shape.width <= max(own.numeric, default=0):
            return False
        if own.separator != " ":
            return shape.filled <= max(own.width, len(self.key))
        is_remark = own.kinds[-1] == WORD or shape.kinds[own.width : own.width + 1] in (WORD, "")
        return is_remark and all(shape.kinds[i] != WORD for i in own.numeric)

    def resembles(self, shape: Shape) -> bool:
        """Whether a line is as wide as the rows, and begins as they do."""
        firsts = {self.shape.first, shape.first} - {ABSENT}
        return len(firsts) < 2 and (self._ragged or self._is_as_wide(shape))

    def fits(self, shape: Shape) -> bool:
        """Whether a line of this shape is surely a row. One with words for numbers may not be."""
        if (known := self._fits.get(shape)) is None:
            words = sum(shape.kinds[i : i + 1] == WORD for i in self.shape.numeric)
            has_values = shape.role is Role.VALUES and bool(shape.numeric or words < 2)
            known = self._fits[shape] = has_values and self.resembles(shape)
        return known

    def takes(self, shape: Shape) -> bool:
        """Whether lines that do not fit stay rows, however many come. Labels may be numbers."""
        is_label = (
            self.header is not None
            and self.count >= SHORT
            and (self.shape.first, shape.first) == (WORD, NUMBER)
        )
        return self.resembles(shape) or (is_label and self._is_as_wide(shape))

    def _is_ended_by_comment(self, line: TextLine, blanks: int) -> bool:
        """A comment names a section if it is a variant of one that came before the rows."""
        title, known = title_of(line), self._comments
        if self.header and self.header.shape.role is Role.COMMENT:
            if blanks and len(headers.names_in(line, self.shape.separator)) == len(self.key) > 1:
                return True
            known = known | {title_of(self.header)}
        is_variant = title not in known and any(title.split()[:1] == t.split()[:1] for t in known)
        return bool(title) and (
            blanks > 1 or "name:" in line.text[:9] or (blanks > 0 and is_variant)
        )

    def is_ended_by(self, line: TextLine, blanks: int) -> bool:
        """Whether a line that does not fit is a header or a title, rather than a spoiled row.

        `blanks` counts the blank lines since the last row.
        """
        shape = line.shape
        if self.key and tuple(headers.names_in(line, self.shape.separator)) == self.key:
            return True
        if shape.role is Role.COMMENT:
            return self._is_ended_by_comment(line, blanks)
        cells = line.cells
        words = {cells[i] for i in self.shape.numeric if shape.kinds[i : i + 1] == WORD}
        if shape.first != WORD and shape.role is not Role.TEXT:
            is_header = not shape.numeric and len(words) > 2 - bool(blanks)
            return is_header or (blanks > 0 and not self.resembles(shape))
        if SUMMARY.fullmatch(cells[0]) and shape.numeric:
            return False
        is_sentence = self.shape.width == 1 and len(line.text[:200].split()) > 2
        if blanks or is_sentence or _SECTION.fullmatch(line.text[:200]):
            return True
        if self.shape.first == WORD and (shape.numeric or self._is_as_wide(shape)):
            return len(words) > (self.count >= SHORT or bool(shape.numeric)) or self.key[:1] == (
                cells[0],
            )
        differ = len({*cells} - {""}) > 1 or not cells[-1]
        return not self._is_as_wide(shape) or (differ and not shape.numeric)

    def is_continued_by(self, later: Sequence[TextLine]) -> bool:
        """Whether the time, or the index, of the rows goes on in these."""
        rows = [*(early := self.opening[:20]), self.last, *later]
        if self.count < 3 or self.shape.width < 2 or not all(self.fits(r.shape) for r in rows):
            return False
        if all(r.shape.first == TIME for r in rows):
            orders = zip(*map(_sort_keys, (rows[0], self.last, later[0])), strict=True)
            return any(first < last <= then for first, last, then in orders)
        try:
            steps = [b - a for a, b in itertools.pairwise(float(r.cells[0]) for r in rows)]
        except ValueError:
            return False
        usual = steps[: len(early) - 1] + steps[len(early) + 1 :]
        return min(usual) > 0.9 * max(usual) and 0 < steps[len(early)] <= 100 * steps[0]
