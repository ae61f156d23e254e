"""Tables of text, with any separator.

`separators` and `lines` cut lines into cells. `scanner` cuts the file into `blocks`, with the help
of `headers`. `choice` takes one block, and `table` reads its rows.
"""

import math

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.delimited import choice, headers
from gpuselfsim.io.formats.delimited.blocks import Block
from gpuselfsim.io.formats.delimited.lines import WHOLE_LINE, Role, TextLine, lines_of
from gpuselfsim.io.formats.delimited.pieces import UNASKED, Pieces
from gpuselfsim.io.formats.delimited.scanner import ASIDES, HEADER, TITLE, OneBlock, Scanner
from gpuselfsim.io.formats.delimited.separators import find_separator
from gpuselfsim.io.formats.delimited.table import TextTable, advance
from gpuselfsim.io.formats.foreign import READABLE
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Table

_FORMATS = {",": "CSV", "\t": "tab-separated text", " ": "text", WHOLE_LINE: "text"}


def _no_numbers(lines: list[TextLine], ledger: Bookkeeper) -> ValueError:
    shown = [
        f" (line {n.number} reads {n.text[:40]!r})" for n in lines if n.shape.role not in ASIDES
    ]
    return ValueError(
        f"{ledger.file}: found no column of numbers{''.join(shown[-1:])}. If it has one, give "
        f"{option('separator')} or {option('lines')}; if not, give {READABLE}"
    )


def _of_lines(pieces: Pieces, separator: str, request: Request, ledger: Bookkeeper) -> Table:
    """The lines that were asked for are the rows, after any header at their top or just above."""
    lines = [line for p in pieces.opening for line in lines_of(p.texts, p.first, separator)]
    first = request.lines[0][0]
    if not (values := [n for n in lines if n.shape.role is Role.VALUES and n.number >= first]):
        raise _no_numbers(lines, ledger)
    typical = values[len(values) // 2]
    is_header = values[1:] and not headers.is_row(values[0], typical)
    start = next(
        n
        for n in lines
        if n.number >= first and (headers.is_row(n, typical) or n in values[bool(is_header) :][:1])
    )
    above = lines[: lines.index(start)]
    header = headers.find_header(above, [typical], choice.wanted_names(request))
    is_ragged, asked = (
        request.is_ragged,
        [n for n in lines[len(above) :] if n.shape.role not in ASIDES],
    )
    block, seen = (Block(header, [], typical.shape, is_ragged) for _ in range(2))
    for line in asked:
        seen.add(line)

    def why_not(line: TextLine) -> str:
        if header and line.text == header.text:
            return HEADER
        return UNASKED if line.number < first else TITLE if line.number < start.number else ""

    return TextTable(
        pieces, seen, lambda sink: OneBlock(block, why_not, sink), separator, request, ledger
    )


def _of_blocks(
    pieces: Pieces, separator: str, request: Request, ledger: Bookkeeper, by_sheet: bool
) -> Table:
    """A block that fills the end of the opening is taken on trust, and checked when all is read."""
    wanted = choice.wanted_names(request)
    ahead = Scanner(wanted, request.is_ragged)
    for piece in pieces.opening:
        ahead.feed(lines_of(piece.texts, piece.first, separator))
    chosen = choice.clear_choice(ahead.blocks, request)
    is_likely = chosen in choice.suitable(ahead.blocks, request) and chosen is ahead.current
    if pieces.is_whole or not (is_likely and pieces.is_large):
        for piece in pieces.more():
            advance(ahead, piece, separator)
        ahead.finish()
        chosen = choice.clear_choice(ahead.blocks, request)
    if not ahead.blocks:
        last = pieces.opening[-1]
        raise _no_numbers(
            list(lines_of(last.texts[-200:], max(last.stop - 200, last.first), separator)), ledger
        )
    if chosen is None:
        raise choice.refusal(ahead.blocks, request, ledger, by_sheet)

    def check(own: Block, blocks: list[Block]) -> None:
        if choice.clear_choice(blocks, request) is not own:
            raise choice.refusal(blocks, request, ledger, by_sheet)
        choice.record(own, blocks, request, ledger)

    return TextTable(
        pieces,
        chosen,
        lambda sink: Scanner(wanted, request.is_ragged, sink),
        separator,
        request,
        ledger,
        check=check,
    )


def read(
    text: Text,
    request: Request,
    ledger: Bookkeeper,
    separator: str | None = None,
    by_sheet: bool = True,
) -> Table:
    """`by_sheet` is False if `sheet` has chosen the text itself, from a workbook or an archive."""
    (first, last), *others = request.lines or [(1, math.inf)]
    pieces = Pieces(text, [(max(first - 1, 1), last), *others], ledger)
    if not pieces.opening:
        raise ValueError(f"{ledger.file} ends before line {first}: correct {option('lines')}")
    texts = [line for piece in pieces.opening for line in piece.texts]
    try:
        separator = separator or request.separator or find_separator(texts, request.decimal)
    except ValueError as error:
        raise ValueError(f"{ledger.file}: {error}") from None
    ledger.account.format = ledger.account.format or _FORMATS.get(
        separator, f"CSV with {separator!r}"
    )
    if request.lines:
        return _of_lines(pieces, separator, request, ledger)
    return _of_blocks(pieces, separator, request, ledger, by_sheet)
