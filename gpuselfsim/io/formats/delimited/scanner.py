"""Cutting the lines of a text file into blocks, and giving every line its fate.

A line that fits the current block is a row of it. Any other is held until what follows shows what
it was. If the rows go on, it was a spoiled row, unless it looked like a header or a title. In that
case, or if the held lines settle into another shape, the block has ended.
"""

from collections.abc import Callable, Collection, Iterable
from typing import TypeAlias

from gpuselfsim.io.formats.delimited import headers
from gpuselfsim.io.formats.delimited.blocks import SUMMARY, Block
from gpuselfsim.io.formats.delimited.lines import ABSENT, WORD, Role, Shape, TextLine, shape_under
from gpuselfsim.io.request import option

Fate: TypeAlias = Block | str
"""The block of which a line is a row, or else why it is none."""

HEADER, TITLE, NOTE, TOTALS = "headers", "titles", "notes", "totals"
ASIDES = {Role.BLANK: "blank", Role.COMMENT: "comments"}
LASTING = 3
"""So many rows of one shape are a block, even without a header."""
MOST_BLOCKS = 10_000


def _agree(a: Shape, b: Shape) -> bool:
    """Whether two lines of values look like rows of one table."""
    shared = any(a.kinds[i] == b.kinds[i : i + 1] for i in a.numeric) or not (
        a.numeric or b.numeric
    )
    return shared and a.separator == b.separator and len({a.first, b.first} - {ABSENT}) < 2


def _why_no_row(line: TextLine) -> str:
    is_total = (
        line.shape.width > 1 and line.shape.first == WORD and SUMMARY.fullmatch(line.cells[0])
    )
    return TOTALS if is_total else ASIDES.get(line.shape.role, "")


class Scanner:
    """Takes lines in order, and tells `sink` the fate of each, in order too.

    `wanted` and `ragged` are for `find_header` and `Block`.
    """

    def __init__(
        self,
        wanted: Collection[str],
        ragged: bool,
        sink: Callable[[TextLine, Fate], None] | None = None,
    ) -> None:
        self._wanted, self._ragged, self._sink = wanted, ragged, sink or (lambda *_: None)
        self.blocks: list[Block] = []
        self.current: Block | None = None
        self._latest: dict[tuple[str, ...], Block] = {}
        self._reset()

    def _reset(self) -> None:
        self.held: list[TextLine] = []
        self._run: list[int] = []
        """The places, among the held lines, of the last ones that agree."""
        self._end: int | None = None if self.current else 0
        """The place of the first held line that is no part of the current block."""
        self._blanks = 0

    def feed(self, lines: Iterable[TextLine]) -> None:
        for line in lines:
            line = self._unless_label(line) if line.shape.role is Role.COMMENT else line
            if self.current and self._end is None and self.current.fits(line.shape):
                if self.held:
                    self._keep(self.held)
                    self._reset()
                self.current.add(line)
                self._sink(line, self.current)
            elif self._run and not self._goes_on(line.shape) and self._open():
                self.feed([line])
            else:
                self._hold(line)

    def _unless_label(self, line: TextLine) -> TextLine:
        """Among rows that begin with a word, one that begins with #1 is no comment."""
        if self.current and self.current.shape.first == WORD and line.text[1:2].isdigit():
            shape = shape_under(line.text, self.current.shape.separator)
            return line._replace(shape=shape) if self.current.fits(shape) else line
        return line

    def _goes_on(self, shape: Shape) -> bool:
        """Whether a line may be one more row after the short run that is held."""
        own = self.held[self._run[0]].shape
        return shape.role is Role.EMPTY or (shape.role is Role.VALUES and shape.width == own.width)

    def _hold(self, line: TextLine) -> None:
        shape, block = line.shape, self.current
        if block and self._end is None and shape.role is not Role.BLANK:
            if block.is_ended_by(line, self._blanks):
                self._end = len(self.held)
            elif shape.role is Role.TEXT and self.held and self._is_second_word(line):
                self._end = len(self.held) - 1
        self._blanks += shape.role is Role.BLANK
        if shape.role is Role.VALUES:
            last = self.held[self._run[-1]].shape if self._run else shape
            if not (_agree(last, shape) and (self._ragged or last.width == shape.width)):
                self._run = []
            self._run.append(len(self.held))
        elif shape.role is Role.TEXT:
            self._run = []
        self.held.append(line)
        if len(self._run) >= LASTING:
            self._open()

    def _is_second_word(self, line: TextLine) -> bool:
        """In a single column one word may be a spoiled value, but two are a title and a header."""
        last = self.held[-1]
        return line.shape.width == 1 and last.shape.role is Role.TEXT and last.text != line.text

    def _keep(self, lines: Iterable[TextLine]) -> None:
        """Give lines to the current block: as rows, however spoiled, unless they cannot be."""
        assert self.current
        own = self.current.shape
        for line in lines:
            if own.width > 1 and headers.is_rule(line) and len(line.text) > 4 * line.shape.width:
                self._sink(line, TITLE)
            elif reason := _why_no_row(line):
                self._sink(line, reason)
            else:
                self.current.add(line)
                self._sink(line, self.current)

    def _first_row(self, floor: int) -> int:
        """The place where the run begins, with any spoiled rows just above it."""
        start, typical = self._run[0], self.held[self._run[-1]]
        if headers.is_numbered_header(self.held[start], [self.held[i] for i in self._run[1:]]):
            return start + 1
        for i in range(start - 1, floor - 1, -1):
            if (line := self.held[i]).shape.role in ASIDES:
                continue
            is_near = i == start - 1 or line.shape.width == typical.shape.width
            if not (is_near and headers.is_row(line, typical)):
                break
            start = i
        # Without a header above it, a line of another width is more likely a count or a setting.
        top = self.held[start - 1] if start > floor else None
        if not (
            self._ragged
            or (top and top.shape.role is Role.TEXT and headers.matched(top, [typical]))
        ):
            while self.held[start].shape.width != typical.shape.width:
                start += 1
        return start

    def _target(
        self, header: TextLine | None, titles: list[TextLine], rows: list[TextLine]
    ) -> Block:
        """The block that these rows go on with, or a new one."""
        # Lines with several numbers are the readings that head each page of a log, not its name.
        names = [line for line in titles if len(line.shape.numeric) < 2]
        row = rows[0]
        new = Block(header, names, row.shape, self._ragged)
        old = self._latest.get(new.key) if header else self.current
        if old and old.resembles(row.shape):
            is_same = header is not None and {*new.titles} <= {*old.titles}
            if is_same or old.is_continued_by(rows):
                return old
        is_note = header and self.current and len(new.key) != row.shape.width
        return (
            self.current if is_note and self.current and self.current.is_continued_by(rows) else new
        )

    def _open(self, anyhow: bool = False) -> bool:
        """Make the held run the rows of a block. A short run needs a header just above it."""
        run, is_lasting = [self.held[i] for i in self._run], anyhow or len(self._run) >= LASTING
        if (
            self.current
            and self._end is None
            and (not is_lasting or self.current.takes(run[0].shape))
        ):
            if is_lasting:
                self._keep(self.held)
                self._reset()
            return is_lasting
        floor = self._run[0] if self._end is None else min(self._end, self._run[0])
        start = self._first_row(floor)
        floor = self._before_footer(floor)
        above, rows = (
            self.held[floor:start],
            [line for line in run if line.number >= self.held[start].number],
        )
        numbered = start > self._run[0]
        header = above[-1] if numbered else headers.find_header(above[-200:], rows, self._wanted)
        # A word and one number make a title or a setting, whatever is above them.
        is_setting = run[0].shape.first == WORD and len(run[0].shape.numeric) < 2
        is_named = (
            header and header is above[-1] and not is_setting and headers.matched(header, rows)
        )
        if not (is_lasting or is_named or (self.current and self.current.is_continued_by(rows))):
            return False
        titles = [line for line in above if line is not header and _why_no_row(line) != TOTALS]
        self._begin(self._target(header, titles, rows), header, floor, start)
        return True

    def _begin(self, block: Block, header: TextLine | None, floor: int, start: int) -> None:
        if floor:
            self._keep(self.held[:floor])
        is_new = not block.count
        is_repeat = header and tuple(headers.names_in(header, block.shape.separator)) == block.key
        for line in self.held[floor:start]:
            other = TITLE if is_new or is_repeat else NOTE
            self._sink(line, HEADER if line is header and is_repeat else _why_no_row(line) or other)
        if is_new:
            if len(self.blocks) >= MOST_BLOCKS:
                raise ValueError(f"it has over {MOST_BLOCKS:,} blocks: give {option('lines')}")
            self.blocks.append(block)
        self.current = self._latest[block.key] = block
        self._keep(self.held[start:])
        if not block.count:  # It had only totals.
            self.blocks.pop()
            self.current = None
            del self._latest[block.key]
        self._reset()

    def finish(self) -> None:
        """Settle what is still held. A file with no block so far has its last values for one."""
        if not self.blocks:
            values = [i for i, line in enumerate(self.held) if line.shape.role is Role.VALUES]
            numeric = [i for i in values if self.held[i].shape.numeric] or values
            self._run = self._run if numeric[-1:] == self._run[-1:] else numeric[-1:]
            tail = self.held[self._run[-1] + 1 :] if self._run else []
            del self.held[len(self.held) - len(tail) :]
            if self._run:
                self._open(anyhow=True)
            self.feed(tail)
        elif self._run:
            self._open()
        if end := self._before_footer(len(self.held) if self._end is None else self._end):
            self._keep(self.held[:end])
        for line in self.held[end:]:
            self._sink(line, _why_no_row(line) or NOTE)
        self._reset()

    def _before_footer(self, end: int) -> int:
        """Step back over the held lines that follow a block and cannot be its last rows."""
        while end and self.current:
            line = self.held[end - 1]
            is_text = line.shape.first == WORD and not self.current.resembles(line.shape)
            if not (is_text or _why_no_row(line) or (len(line.text) > 4 and headers.is_rule(line))):
                break
            end -= 1
        return end


class OneBlock(Scanner):
    """Guesses nothing: every line is a row of `block`, unless `why_not` gives a reason."""

    def __init__(
        self,
        block: Block,
        why_not: Callable[[TextLine], str],
        sink: Callable[[TextLine, Fate], None],
    ) -> None:
        super().__init__((), False, sink)
        self.current, self.blocks, self._why_not = block, [block], why_not

    def feed(self, lines: Iterable[TextLine]) -> None:
        assert self.current
        for line in lines:
            if not (reason := self._why_not(line) or ASIDES.get(line.shape.role)):
                self.current.add(line)
            self._sink(line, reason or self.current)

    def finish(self) -> None:
        pass
