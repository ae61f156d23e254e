"""A text as numbered runs of lines, of which the first can be looked at before it is read."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import host
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.delimited.lines import COMMENT
from gpuselfsim.io.sources.stream import CHUNK
from gpuselfsim.io.sources.text import Text, decode
from gpuselfsim.io.table import OPENING

UNASKED = "not asked for"


class Piece(NamedTuple):
    """Whole lines, with the number of the first and of the one after the last."""

    first: int
    stop: int
    data: bytes

    @property
    def texts(self) -> list[str]:
        return decode(self.data).split("\n")[:-1]

    def between(self, first: int, stop: float) -> "Piece":
        first, last = max(first, self.first), int(min(stop, self.stop))
        if (first, last) == self[:2] or first >= last:
            return self if first < last else Piece(first, first, b"")
        return Piece(first, last, self.data[self._offset(first) : self._offset(last)])

    def _offset(self, line: int) -> int:
        rest = b"" if line == self.stop else self.data.split(b"\n", line - self.first)[-1]
        return len(self.data) - len(rest)


def _count(data: bytes) -> int:
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _joined(pieces: list[Piece]) -> Piece:
    return Piece(pieces[0].first, pieces[-1].stop, b"".join(piece.data for piece in pieces))


def _numbered(
    text: Text, ranges: Sequence[tuple[int, float]], ledger: Bookkeeper
) -> Iterator[Piece]:
    first = 1
    for chunk in text.chunks():
        stop = first + _count(chunk)
        parts = [Piece(first, stop, chunk).between(low, high + 1) for low, high in ranges]
        ledger.skip(UNASKED, stop - first - sum(part.stop - part.first for part in parts))
        yield from (part for part in parts if part.data)
        first = stop


class Pieces:
    """The lines of a text that lie in `ranges`, each a first and a last line.

    `opening` has the pieces that are known so far: at first, any comments and `OPENING` more lines.
    """

    def __init__(self, text: Text, ranges: Sequence[tuple[int, float]], ledger: Bookkeeper) -> None:
        self._rest, self._file = _numbered(text, ranges, ledger), ledger.file
        self.is_large = len(text.head) > CHUNK // 4
        self._head_lines = _count(text.head)
        self.opening: list[Piece] = []
        self.is_whole, lacking = False, OPENING
        while lacking > 0 and (piece := next(self._rest, None)):
            head = piece.between(piece.first, piece.first + OPENING + 20)
            if head.data.count(b'"') % 2:  # A quoted cell runs on.
                head = piece.between(piece.first, head.stop + 1)
            self.opening.append(head)
            lacking -= sum(bool(line.strip()) and not COMMENT.match(line) for line in head.texts)
            if head.stop < piece.stop:
                self._rest = itertools.chain([piece.between(head.stop, piece.stop)], self._rest)
        self.is_whole = lacking > 0

    def more(self) -> Iterator[Piece]:
        """Yield all that follows the opening, and add it to that."""
        size = 0
        for piece in self._rest:
            self.opening.append(piece)
            host().require_memory(size := size + len(piece.data), f"reading {self._file}")
            yield piece
        self.is_whole = True

    def with_whole_head(self) -> Iterator[Piece]:
        """Yield every piece, once. The first is long, since units and dates are judged from it."""
        head: list[Piece] = []
        for piece in self:
            is_next = not head or head[-1].stop == piece.first
            if head and not (is_next and piece.first <= self._head_lines):
                yield _joined(head)
                head = []
            head.append(piece)
        yield from [_joined(head)] if head else []

    def __iter__(self) -> Iterator[Piece]:
        """Yield every piece, once."""
        return itertools.chain(self.opening, self._rest)
