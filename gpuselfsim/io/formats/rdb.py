"""RDB, the tab-separated tables of the US Geological Survey, which declare each column's type."""

import math
import re

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.delimited.blocks import Block
from gpuselfsim.io.formats.delimited.lines import TextLine, lines_of
from gpuselfsim.io.formats.delimited.pieces import Pieces
from gpuselfsim.io.formats.delimited.scanner import ASIDES, HEADER, OneBlock
from gpuselfsim.io.formats.delimited.table import TextTable
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Roles, Table

_TYPE = re.compile(r"\d+[sdn]", re.I)
_NOT_MEASURED = re.compile(r".*_(cd|nu|no|id|dt|tm|yr)")


def read(text: Text, request: Request, ledger: Bookkeeper) -> Table | None:
    lines = (line for line in lines_of(text.lines, 1, "\t") if line.shape.role not in ASIDES)
    header, declared = next(lines, None), next(lines, None)
    if not (header and declared and 1 < header.shape.width == declared.shape.width):
        return None
    if not all(map(_TYPE.fullmatch, types := declared.cells)):
        return None
    names = header.cells

    def why_not(line: TextLine) -> str:
        """Each site has its own header, in which the columns of values have other names."""
        first = line.text.partition("\t")[0]
        return HEADER * (
            first == names[0] or bool(_TYPE.fullmatch(first) and line.cells[-1] == types[-1])
        )

    body = [line for line in lines if not why_not(line)]
    if not (whole := [line for line in body if line.shape.width >= len(names)]):
        raise ValueError(f"{ledger.file} has a header, but no rows")
    seen, block = (Block(header, [], whole[0].shape, False) for _ in range(2))
    for line in body:
        seen.add(line)
    values = [
        i
        for i, (name, kind) in enumerate(zip(names, types, strict=True))
        if (kind[-1] in "nN" or name.endswith("_va")) and not _NOT_MEASURED.fullmatch(name)
    ]
    ledger.account.format = "USGS RDB"
    pieces, roles = Pieces(text, [(1, math.inf)], ledger), Roles(values or None)
    return TextTable(
        pieces, seen, lambda sink: OneBlock(block, why_not, sink), "\t", request, ledger, roles
    )
