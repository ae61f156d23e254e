"""A series that runs along the rows: wrapped over lines, on one line, or as years by months."""

import itertools
import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.io.interpretation import codes
from gpuselfsim.io.interpretation.columns import ColumnChooser
from gpuselfsim.io.parsing.clocks import MONTHS, is_part
from gpuselfsim.io.parsing.values import Parser
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.table import OPENING, Table, collect

_CELLS = 2**17
_OTHER_MONTHS = (
    "janv? févr? mars? avr mai juin? juil? août? sept? oct nov déc",
    "jan feb mär|mrz apr mai jun jul aug sep okt nov dez",
    "ene feb mar abr may jun jul ago sep oct nov dic",
)


class Flat(NamedTuple):
    """`times` are seconds since 1970, for a calendar."""

    values: Array
    places: Array
    unit: str
    times: Array | None = None


class Calendar(NamedTuple):
    """`lead` is the number of months that a year has before January, as a water year does."""

    year: int
    periods: range
    lead: int = 0


def _ends_in_summary(table: Table, columns: ColumnChooser) -> bool:
    """Whether a fourteenth column is the mean or the sum of the twelve before it."""
    cells = [columns.preview(i) for i in range(1, 14)] if len(table.names) == 14 else []
    if len(set(map(len, cells))) != 1 or not len(cells[0]):
        return False
    mean, near = np.mean(cells[:12], axis=0), 0.05 * np.std(cells[:12], axis=0)
    return any(np.mean(np.abs(cells[12] / k - mean) <= near) > 0.7 for k in (1, 12))


def calendar_of(table: Table, columns: ColumnChooser) -> Calendar | None:
    """A column of years, and then twelve of months or four of quarters."""
    names = [name.casefold().rstrip(".") for name in table.names[:20]]
    for year in range(min(len(names) - 4, 3)):
        years = columns.preview(year) if columns.nature(year) == "number" else np.empty(0)
        if not years.size or np.any(years % 1) or not (years.min() >= 1 and years.max() < 3000):
            continue
        heads, months = names[year + 1 : year + 13], list(range(1, 13))
        if heads[:4] in ([f"{q}{i}" for i in "1234"] for q in ("q", "qtr")):
            return Calendar(year, range(year + 1, year + 5))
        dated = is_part(names[year], "year") or (
            years.min() >= 1000 and np.all(np.abs(np.diff(years)) == 1) and years.size > 2
        )
        spelt = [MONTHS.get(head) for head in heads] == months or any(
            len(heads) == 12 and all(map(re.match, words.split(), heads)) for words in _OTHER_MONTHS
        )
        numbered = [head.lstrip("m0") for head in heads] == list(map(str, months))
        bare = (
            not any(names) and year == 0 and (len(names) == 13 or _ends_in_summary(table, columns))
        )
        turned = [MONTHS.get(head, 0) for head in heads]
        if dated and not spelt and sorted(turned) == months and turned[0] % 12 + 1 == turned[1]:
            return Calendar(year, range(year + 1, year + 13), turned.index(1))
        if spelt or (dated and (numbered or bare)):
            return Calendar(year, range(year + 1, year + 13))
    return None


def _parsed(
    table: Table, request: Request, rows: Iterator[tuple[int, list[str]]], strict: bool
) -> Flat:
    parser = Parser(table, request, strict)

    def blocks() -> Iterator[tuple[Array, Array]]:
        cells = ((place, cell) for place, row in rows for cell in row)
        for number in itertools.count():
            if not (pairs := list(itertools.islice(cells, _CELLS))):
                return
            places, texts = np.array([place for place, _ in pairs]), [cell for _, cell in pairs]
            if number == 0:
                parser.prime(texts[:OPENING], places)
            yield parser(texts, places), places

    if not (found := collect(blocks(), table.ledger.file)):
        raise ValueError(f"{table.ledger.file} has no row with a number")
    return Flat(found[0], found[1], parser.unit)


def _unpadded(row: list[str]) -> list[str]:
    return list(itertools.dropwhile(lambda cell: not cell, row[::-1]))[::-1]


def along_rows(
    table: Table, request: Request, chosen: list[int] | None, seen: Callable[[int, list[str]], None]
) -> Flat:
    """Read these columns row after row; or all cells, however many each has. `seen` gets each."""

    def rows() -> Iterator[tuple[int, list[str]]]:
        held: list[tuple[int, list[str]]] = []
        for place, row in table.rows():
            table.ledger.account.used += 1
            seen(place, row)
            yield from held
            if chosen is not None:
                row = [row[i] for i in chosen if i < len(row)] + row[len(table.names) :]
            # A separator may end each line.
            held = [(place, row[:-1] if row[-1:] == [""] and chosen is None else row)]
        for place, row in held:  # The last row may be padded.
            yield place, _unpadded(row)

    return _parsed(table, request, rows(), request.missing == "error")


def named_rows(table: Table, request: Request, chosen: list[int]) -> tuple[list[str], Flat]:
    """Read each row up to its last value. Its name is its first cell, unless that is chosen."""
    names = []

    def rows() -> Iterator[tuple[int, list[str]]]:
        for place, row in table.rows():
            cells = _unpadded([row[i] for i in chosen if i < len(row)] + row[len(table.names) :])
            table.ledger.skip("empty", not cells)
            if cells:
                table.ledger.account.used += 1
                names.append("" if chosen[0] == 0 else row[0])
                yield place, cells

    return names, _parsed(table, request, rows(), request.missing == "error")


def by_calendar(table: Table, request: Request, calendar: Calendar) -> Flat:
    """In the order of time, from the first period with a value to the last."""
    ledger, count = table.ledger, len(calendar.periods)
    years: list[int] = []

    short: dict[int, int] = {}
    widths: dict[int, int] = {}

    def rows() -> Iterator[tuple[int, list[str]]]:
        for place, row in table.rows(judged=True):
            cells = row[calendar.periods.start : calendar.periods.stop]
            year = row[calendar.year].removesuffix(".0") if cells else ""
            # NOAA's tables open with their first and last year.
            if not (year.isdecimal() and len(year) < 5) or (len(row) == 2 and not years):
                ledger.skip("not a year")
                continue
            if widths.setdefault(int(year), len(row)) != len(row):
                ledger.skip("a year's second row")
                ledger.warn("second", f"skipped a second row for {year}, and any like it", place)
                continue
            if len(widths) == len(years):
                raise ValueError(
                    f"{ledger.at(place)}: the year {year} comes twice: choose the rows with "
                    f"{option('lines')}"
                )
            if len(cells) < count:
                short[int(year)] = place
            years.append(int(year))
            yield place, cells + [""] * (count - len(cells))

    flat = _parsed(table, request, rows(), strict=False)
    ledger.account.used = len(years)
    for year in sorted(short.keys() - {max(years)}):
        raise ValueError(
            f"{ledger.at(short[year])}: {year} has fewer than {count} values, and does not show "
            "which are missing: write NA for them"
        )
    months = (
        12 * (np.array(years)[:, None] - 1970) + np.arange(0, 12, 12 // count)
    ).ravel() - calendar.lead
    order = np.argsort(months, kind="stable")
    known = np.flatnonzero(~(np.isnan(flat.values) | codes.marked(flat.values, request.na))[order])
    if not known.size:
        raise ValueError(f"{ledger.file} has no row with a number")
    kept = order[known[0] : known[-1] + 1]
    if len(kept) < len(order):
        ledger.note(f"{len(order) - len(kept)} empty cells at the ends are left out")
    seconds = months[kept].astype("datetime64[M]").astype("datetime64[s]").astype(float)
    return Flat(flat.values[kept], flat.places[kept], flat.unit, seconds)
