"""The interface of every format: named columns, their opening rows, and then portions of rows."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, host
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.request import Column, Request, option

Cells: TypeAlias = Any
"""Part of a column: a list of strings, or an array of numbers, dates or ASCII bytes."""

Record: TypeAlias = tuple[int, list[str]]
"""A row's place, and its cells."""

OPENING = 2000
"""The rows from which the nature of a column is judged."""


class Portion(NamedTuple):
    """`places` numbers the rows for messages. `columns` may be one array, with a row for each."""

    places: Array
    columns: Any


@dataclass(frozen=True)
class Roles:
    """What a format says of its own columns. What it leaves as None is judged from the contents.

    `packets` says that each row is an event, `from_first` that times count from the first one,
    `gaps` that they are the gaps between events, `batch` that the columns are replications,
    `binned` that the rows are intervals, and `oriented` that `axis` has been applied.
    """

    values: Sequence[int] | None = None
    time: Sequence[int] | None = None
    size: int | None = None
    packets: bool = False
    from_first: bool = False
    gaps: bool = False
    batch: bool = False
    binned: bool = False
    oriented: bool = False


def as_text(cells: Cells) -> list[str]:
    if isinstance(cells, list):
        return cells
    if cells.dtype.kind == "S":
        return b"\n".join(cells.tolist()).decode().split("\n")[: len(cells)]
    if cells.dtype.kind == "f":
        return [repr(value).removesuffix(".0") for value in cells.tolist()]
    return list(cells.astype(str).tolist())


def unpacked(cells: Cells) -> Cells:
    """With bytes as strings."""
    return cells if isinstance(cells, list) or cells.dtype.kind != "S" else as_text(cells)


def joined(columns: Sequence[Cells], mark: str = " ") -> Cells:
    """Columns that are parts of one thing, such as a date and a time of day, as one."""
    if len(columns) == 1:
        return columns[0]
    return [mark.join(parts).strip() for parts in zip(*map(as_text, columns), strict=True)]


class Field:
    """Turns the cells of some columns into an array, whose last axis follows the rows."""

    columns: Sequence[int]

    def parsers_of_columns(self) -> Sequence[Any]:
        """For each column, the `Parser` for which its numbers may be read beforehand, or None."""
        return [None] * len(self.columns)

    def convert(self, columns: Sequence[Cells], places: Array) -> Array:
        raise NotImplementedError


def _spans(fields: Sequence[Field]) -> list[slice]:
    """Where each field's columns are, among those of all."""
    ends = itertools.accumulate((len(field.columns) for field in fields), initial=0)
    return list(itertools.starmap(slice, itertools.pairwise(ends)))


class Table:
    """A table whose opening rows are known, and whose rest is still unread."""

    def __init__(
        self,
        ledger: Bookkeeper,
        names: Sequence[str],
        portions: Iterable[Portion],
        roles: Roles | None = None,
    ) -> None:
        self.ledger, self.names, self.roles = ledger, list(names), roles or Roles()
        self._rest = (portion for portion in portions if len(portion.places))
        if (first := next(self._rest, None)) is None:
            raise ValueError(
                f"{ledger.file} holds no whole {'packet' if self.roles.packets else 'row'}"
            )
        self._first = first

    @property
    def places(self) -> Array:
        """Of the opening rows."""
        return self._first.places[:OPENING]

    def opening(self, column: int) -> Cells:
        return self._first.columns[column][:OPENING]

    def portions(self, columns: Sequence[int], fields: Sequence[Field] = ()) -> Iterator[Portion]:
        """Yield these columns of all rows, once. `fields` tell what the cells will become."""
        for places, every in itertools.chain([self._first], self._rest):
            chosen = (
                every[list(columns)] if hasattr(every, "shape") else [every[i] for i in columns]
            )
            yield Portion(places, chosen)

    def rows(self, judged: bool = False) -> Iterator[Record]:
        """Yield each row, however many cells it has.

        `judged` says that the caller can tell a row by itself, so other lines need no warning.
        """
        for places, columns in self.portions(range(len(self.names))):
            cells = map(list, zip(*map(as_text, columns), strict=True))
            yield from zip(places.tolist(), cells, strict=True)

    def label(self, column: int) -> str:
        return self.names[column] or str(column)

    def describe(self, columns: Sequence[int]) -> str:
        shown = [f"{i} ({self.names[i][:30]!r})" if self.names[i] else str(i) for i in columns[:12]]
        return ", ".join(shown) + (", ..." if len(columns) > 12 else "")

    def find(self, column: Column) -> int:
        """The position of a column given by its name, or by its position from 0."""
        names, file = [name.casefold() for name in self.names], self.ledger.file
        if isinstance(column, str) and (count := names.count(column.strip().casefold())):
            if count > 1 and self.names.count(column) == 1:
                return self.names.index(column)
            if count > 1:
                raise ValueError(f"{file} has {count} columns {column!r}: give a position")
            return names.index(column.strip().casefold())
        if re.fullmatch(r"-?[0-9]{1,9}", str(column)) and -len(names) <= int(column) < len(names):
            return int(column) % len(names)
        choices = self.describe(range(len(names)))
        raise ValueError(f"{file} has no column {column!r}; its columns are {choices}")


def _matching(columns: Sequence[Cells], wanted: Iterable[Any]) -> Array:
    keep = np.ones(len(columns[0]), bool)
    for cells, values in zip(columns, wanted, strict=True):
        texts = set(map(str, _checks.several(values)))
        keep &= np.array([cell in texts for cell in as_text(cells)], bool)
    return keep


def converted(table: Table, fields: Sequence[Field], request: Request) -> Iterator[list[Array]]:
    """Yield, a portion at a time, the places of the rows asked for and each field's array."""
    columns, parts, found = [i for field in fields for i in field.columns], _spans(fields), False
    filters = [table.find(column) for column in request.where]
    for places, cells in table.portions(columns + filters, fields):
        if filters:
            keep = _matching(cells[len(columns) :], request.where.values())
            table.ledger.skip("not asked for", int(np.sum(~keep)))
            places = places[keep]
            cells = [
                list(itertools.compress(c, keep)) if isinstance(c, list) else c[keep] for c in cells
            ]
        if len(places):
            found = True
            arrays = (f.convert(cells[part], places) for f, part in zip(fields, parts, strict=True))
            yield [places, *arrays]
    if not found:
        what = option("where", dict(request.where)) if filters else "a number in each chosen column"
        raise ValueError(f"{table.ledger.file} has no row with {what}")


def collect(portions: Iterable[Sequence[Array]], name: str) -> list[Array]:
    """Join each array of the portions along its last axis, and stop before they outgrow memory."""
    parts, size = [], 0
    for portion in portions:
        parts.append(portion)
        size += sum(array.nbytes for array in portion)
        if size > 2**28:
            host().require_memory(size, f"reading {name}")
    return [
        arrays[0] if len(parts) == 1 else np.concatenate(arrays, axis=-1)
        for arrays in zip(*parts, strict=True)
    ]
