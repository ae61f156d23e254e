"""Tables from what a program prints: a function makes a row of each line, or says why not."""

import itertools
import re
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.parsing.cells import Convention
from gpuselfsim.io.sources.text import Text, decode
from gpuselfsim.io.table import Portion, Roles, Table

Parse = Callable[[str], Sequence[str] | str | None]
"""Gives a line's cells; or the reason to skip it; or None if it makes no sense."""

_LONGEST = 2**14
"""Only so much of a line is looked at, which bounds the work of a pattern."""


def matching(text: Text, pattern: re.Pattern[str], share: float = 0.5) -> list[re.Match[str]]:
    """The matches among the opening lines, if they are more than this share of the first ones."""
    found = (
        pattern.match(line[:_LONGEST]) for line in text.lines if line.strip() and line[0] != "\t"
    )
    first = list(itertools.islice(found, 60))
    if sum(map(bool, first)) <= share * len(first):
        return []
    return list(filter(None, itertools.chain(first, found)))


def of_lines(
    text: Text,
    ledger: Bookkeeper,
    names: Sequence[str],
    numeric: Collection[str],
    parse: Parse,
    roles: Roles,
) -> Table:
    """The cells of `numeric` columns have a decimal point, and no marks for thousands."""

    def blocks() -> Iterator[Portion]:
        number = 0
        for chunk in text.chunks():
            places, rows = [], []
            for line in decode(chunk).split("\n")[:-1]:
                number += 1
                row = parse(line[:_LONGEST]) if line.strip() else "blank"
                if row is None:
                    ledger.skip("not understood")
                    ledger.warn(
                        "lines",
                        f"skipped {line[:50]!r}, and any other line that is unlike the rest",
                        number,
                    )
                elif isinstance(row, str):
                    ledger.skip(row)
                else:
                    places.append(number)
                    rows.append(row)
            columns = zip(names, map(list, zip(*rows, strict=True)), strict=False)
            yield Portion(
                np.array(places),
                [Convention().parse(c) if name in numeric else c for name, c in columns],
            )

    return Table(ledger, names, blocks(), roles)
