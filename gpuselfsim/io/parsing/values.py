"""Columns of numbers, each held to one convention and one unit from its first row to its last."""

import collections
from collections.abc import Sequence

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.parsing import units
from gpuselfsim.io.parsing.cells import Convention, convention_of, is_missing, is_number
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.table import OPENING, Cells, Field, Table, joined, unpacked


def complaint(cell: str) -> str:
    problem = f"{cell[:40]!r} is not a finite number" if cell else "the value is missing"
    return f"{problem}; {policy_advice()}"


def policy_advice() -> str:
    return f"correct it, or choose a policy, such as {option('missing', 'interpolate')} or 'drop'"


def _has_marks(texts: Sequence[str]) -> bool:
    text = "".join(texts)
    return ("." in text or "," in text) and any(
        ("." in cell or "," in cell) and is_number(cell) for cell in texts
    )


def _telling(found: list[units.Quantity]) -> list[str]:
    """950 beside 1.038 hints at thousands, but not if they are in kB and MB."""
    marked = {q.unit for q in found if _has_marks([q.number])}
    return [
        q.number if (len(marked) < 2 and q.unit in marked) or _has_marks([q.number]) else ""
        for q in found
    ]


def preview(cells: Cells, decimal: str | None = None) -> ArrayOrAny:
    """Read cells in any one convention and without their units, to judge what they hold."""
    if not isinstance(cells, list):
        return cells.astype(float) if cells.dtype.kind in "biuf" else np.empty(0)
    convention = Convention(decimal, True) if decimal else convention_of(cells)
    values = (Convention(".", True) if isinstance(convention, str) else convention).parse(cells)
    return values[np.abs(values) < 1e300]


class Parser:
    """Reads one column. A cell that holds a number is read or refused: it is never missing."""

    def __init__(self, table: Table, request: Request, strict: bool, in_base: bool = False) -> None:
        self._ledger, self._strict, self._in_base = table.ledger, strict, in_base
        self._given = request.decimal is not None
        self._words = {code for code in request.na if isinstance(code, str)}
        self.convention = Convention(request.decimal or ".", self._given)
        self.settled = self._given
        """Whole numbers do not show the decimal mark."""
        self._evidence: list[str] = []
        self._unit: str | None = None
        self._money, self.has_units = "", False

    @property
    def unit(self) -> str:
        return f"{self._money} {self._unit or ''}".strip()

    @property
    def quick(self) -> Convention | None:
        """The convention in which a faster reader may try the cells."""
        return None if self.has_units or self.unit else self.convention

    def accepts(self, numbers: Array, others: set[str], marked: bool) -> bool:
        """Whether its numbers, with NaN for these other cells, are what the text would give.

        `marked` says whether the text around them has any decimal point.
        """
        if others and (self._strict or not all(map(is_missing, others))):
            return False
        if self._unit is None and np.any(np.abs(numbers) > 0):
            self._unit = ""
        return self.settled or not marked or not np.any(numbers > np.floor(numbers))

    def prime(self, cells: Cells, places: Array) -> None:
        """Take the convention from the opening rows."""
        if isinstance(cells, list):
            found = self._quantities(cells, self.convention.parse(cells))
            self._revise(_telling(found) if found else cells, places)
            self.has_units = bool(found)

    def _refuse(self, place: int, problem: str) -> ValueError:
        return ValueError(f"{self._ledger.at(place)}: {problem}")

    def _quantities(self, cells: list[str], values: Array) -> list[units.Quantity]:
        """All the cells taken apart, if any has more than a number."""
        odd = {cells[i] for i in np.flatnonzero(np.isnan(values)).tolist()} - self._words
        found = {c: q for c in odd if (q := units.quantity(c)) and q != (c, "", "")}
        if not found and not self.unit:
            return []
        return [found.get(cell) or units.Quantity(cell) for cell in cells]

    def _revise(self, texts: list[str], places: Array) -> None:
        if self._given:
            return
        if not self.settled:
            # Enough to decide from, starting just before the first mark.
            first = next((i for i, text in enumerate(texts) if _has_marks([text])), 0)
            start = max(first - OPENING // 2, 0) * (len(texts) > OPENING)
            texts, places = texts[start : start + 5 * OPENING], places[start:]
        found = convention_of(self._evidence + texts)
        if isinstance(found, str) and not self.settled:
            raise self._refuse(
                places[texts.index(found)],
                f"the mark in {found!r} may be a decimal mark or separate thousands: give "
                f"{option('decimal', '.')} or {option('decimal', ',')}",
            )
        if not self.settled:
            self._evidence, self.settled = texts[:OPENING], _has_marks(texts)
        elif isinstance(found, str) or found.decimal != self.convention.decimal:
            return
        assert not isinstance(found, str)
        self.convention = found._replace(grouped=found.grouped or self.convention.grouped)
        if self.convention != Convention():
            mark = {".": "point", ",": "comma"}[found.decimal]
            self._ledger.note(f"decimal {mark}" + ", with thousands marked" * found.grouped)

    def _factors(self, found: list[units.Quantity], values: Array, places: Array) -> Array:
        """Bring the units to one: the only one of the first block, or else their base."""
        real = np.flatnonzero(np.abs(values) > 0).tolist()
        seen = collections.Counter(found[i].unit for i in real)
        if self._unit is None and seen:
            usual = seen.most_common(1)[0][0]
            self._unit = usual if len(seen) == 1 and not self._in_base else units.measure(usual)[1]
        self._money = self._money or next((q.money for q in found if q.money), "")
        size, base = units.measure(self._unit or "")
        # A letter after a few numbers is more likely to be a flag than a multiplier.
        flags = not base and seen.total() - seen[""] < 3 and not self._money
        wrong = {u for u in seen if units.measure(u)[1] != base or (flags and u != self._unit)}
        for i in real:
            if found[i].unit in wrong or found[i].money not in ("", self._money):
                like = f"in {self.unit!r}" if self.unit else "a plain number"
                cell = f"{found[i].money}{found[i].number} {found[i].unit}".strip()
                raise self._refuse(places[i], f"{cell!r} is not {like}, as the others are")
        factors = {unit: units.measure(unit)[0] / size for unit in seen}
        if any(factor != 1 for factor in factors.values()):
            self._ledger.note("the prefixes of units are multiplied out")
        return np.array([factors.get(q.unit, 1.0) for q in found])

    def _read(self, cells: list[str], places: Array) -> ArrayOrAny:
        values, texts = self.convention.parse(cells), cells
        if found := self._quantities(cells, values):
            values = self.convention.parse(texts := [q.number for q in found])

        def misfits() -> list[int]:
            odd = np.flatnonzero(np.isnan(values)).tolist()
            numbers = {text for text in {texts[i] for i in odd} if is_number(text)} - self._words
            return [i for i in odd if texts[i] in numbers and "e" not in texts[i].lower()]

        if misfits() or (not self.settled and _has_marks(texts)):
            self._revise(
                [texts[i] for i in misfits()] if self.settled else _telling(found) or texts, places
            )
            values = self.convention.parse(texts)
        for i in misfits()[:1]:
            raise self._refuse(
                places[i],
                f"{cells[i]!r} is not written like the numbers above it: correct it, or give "
                f"{option('decimal')}",
            )
        if found:
            return values * self._factors(found, values, places)
        if self._unit is None and np.any(np.abs(values) > 0):
            self._unit = ""
        return values

    def __call__(self, cells: Cells, places: Array) -> Array:
        cells = unpacked(cells)
        if isinstance(cells, list):
            values: Array = self._read(cells, places)
        elif cells.dtype.kind in "biuf":
            values = cells.astype(float)
        else:
            raise self._refuse(places[0], f"{str(cells[0])!r} is not a number")
        bad = np.flatnonzero(~np.isfinite(values))
        if bad.size and self._strict:
            cell = cells[bad[0]] if isinstance(cells, list) else "NaN or infinity"
            raise self._refuse(places[bad[0]], complaint(cell))
        if isinstance(cells, list):
            for i in bad.tolist():
                if not is_missing(cells[i]) and cells[i] not in self._words:
                    self._ledger.note(f"words such as {cells[i][:20]!r} count as missing", "word")
                    break
        values[bad] = np.nan
        return values


def _unit_follows(table: Table, column: int) -> bool:
    after = table.opening(column + 1)[:200] if column + 1 < len(table.names) else None
    return isinstance(after, list) and units.are_units(set(after) - {""})


class Numbers(Field):
    """Gives a row for each chosen column. A column of units beside one is read with it."""

    def __init__(
        self,
        table: Table,
        chosen: Sequence[int],
        request: Request,
        strict: bool,
        in_base: bool = False,
    ) -> None:
        self._parts = [[i, i + 1] if _unit_follows(table, i) else [i] for i in chosen]
        self.columns = [i for part in self._parts for i in part]
        self.parsers = [Parser(table, request, strict, in_base) for _ in chosen]
        for parser, part in zip(self.parsers, self._parts, strict=True):
            parser.prime(joined([table.opening(i) for i in part]), table.places)

    def parsers_of_columns(self) -> Sequence[Parser | None]:
        return [
            None if part[1:] else parser
            for parser, part in zip(self.parsers, self._parts, strict=True)
            for _ in part
        ]

    def convert(self, columns: Sequence[Cells], places: Array) -> Array:
        ready = all(not isinstance(c, list) and c.dtype.kind in "biuf" for c in columns)
        if (
            ready
            and np.isfinite(
                numbers := np.atleast_2d(
                    np.asarray(columns if len(columns) > 1 else columns[0], float)
                )
            ).all()
        ):
            return numbers
        cells = iter(columns)
        return np.array(
            [
                parser(joined([next(cells) for _ in part]), places)
                for parser, part in zip(self.parsers, self._parts, strict=True)
            ]
        )

    @property
    def unit(self) -> str | None:
        found = dict.fromkeys(parser.unit for parser in self.parsers if parser.unit)
        return ", ".join(found) or None
