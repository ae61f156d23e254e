"""Several series in long format: a row for each value, and a column that names its series."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.io.interpretation.columns import ColumnChooser
from gpuselfsim.io.request import option
from gpuselfsim.io.table import Cells, Field, Table, as_text, joined

MAX_GROUPS = 100_000


class Labels(Field):
    """Numbers the labels of some columns in the order in which they appear."""

    def __init__(self, columns: Sequence[int]) -> None:
        self.columns = columns
        self._codes: dict[str, int] = {}

    @property
    def names(self) -> list[str]:
        return list(self._codes)

    def _code(self, label: str) -> int:
        if len(self._codes) > MAX_GROUPS:
            return self._codes.get(label, MAX_GROUPS)
        return self._codes.setdefault(label, len(self._codes))

    def convert(self, columns: Sequence[Cells], places: Array) -> Array:
        cells = joined(columns, "/")
        if isinstance(cells, list):
            codes = {label: self._code(label) for label in dict.fromkeys(cells)}
            return np.fromiter(map(codes.__getitem__, cells), np.int32, len(cells))
        if np.all(cells == cells[0]):
            return np.full(len(cells), self._code(as_text(cells[:1])[0]), np.int32)
        unique, first, inverse = np.unique(cells, return_index=True, return_inverse=True)
        order, known = np.argsort(first), np.empty(len(unique), np.int32)
        known[order] = [self._code(label) for label in as_text(unique[order])]
        return known[inverse]


def members(codes: Array) -> list[Array]:
    """The rows of each label, in the file's order."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def telling_apart(times: Array, keys: Sequence[Array]) -> list[int]:
    """If many times repeat, those of the keys that together leave (all but) no repeats."""
    steps = np.diff(times)
    if not keys or np.all(steps > 0) or np.all(steps < 0):
        return []
    unique, codes = np.unique(times, return_inverse=True)
    if len(unique) > 0.9 * len(times):
        return []

    def separates(chosen: list[int]) -> bool:
        labels = np.zeros(len(times), np.int64)
        for i in chosen:
            labels = np.unique(labels * (MAX_GROUPS + 1) + keys[i], return_inverse=True)[1]
        pairs = len(np.unique(labels * len(unique) + codes))
        return bool(pairs >= 0.98 * len(times) and 2 * (labels.max() + 1) <= len(times))

    singles = [[i] for i in range(len(keys))]
    pairs = [[i, j] for j in range(len(keys)) for i in range(j)]
    return next(filter(separates, singles + pairs), [])


class LongFormat:
    """Watches the columns that might tell several series apart, where the user has not said so.

    `fields` are to be read with the values, under these keys.
    """

    def __init__(
        self, table: Table, columns: ColumnChooser, time: list[int], chosen: list[int], flat: bool
    ) -> None:
        self._table, free = table, not (flat or columns.is_batch)
        self._named = columns.keys(time + chosen, named_only=True) if free else []
        # Among several columns of whole numbers, one may name the series.
        spoken = time + chosen * (len(chosen) == 1 or not columns.time_repeats())
        self._keys = [Labels([i]) for i in (columns.keys(spoken) if time else self._named)]
        self.fields: dict[Any, Field] = dict(enumerate(self._keys))

    def check(
        self, read: Mapping[Any, Array], times: Array | None, rows: Any, refuse: bool
    ) -> None:
        """Warn if these `rows` may hold several series, or `refuse` them if that is certain."""
        keys, codes, ledger = self._keys, [read[i][rows] for i in self.fields], self._table.ledger
        certain = [] if times is None else telling_apart(times[rows], codes)
        likely = [
            i
            for i, key in enumerate(keys)
            if key.columns[0] in self._named and 1 < len(key.names) <= len(codes[i]) / 16
        ]
        if not (found := certain or likely[:1]):
            return
        names = [self._table.label(keys[i].columns[0]) for i in found]
        message = (
            f"{'holds' if certain else 'may hold'} several series, which "
            f"{' and '.join(map(repr, names))} "
            f"tell{'s' * (len(names) == 1)} apart: give "
            f"{option('group', names if names[1:] else names[0])} for a batch, or "
            f"{option('where', {names[0]: keys[found[0]].names[0]})} for one"
        )
        if certain and refuse:
            raise ValueError(f"{ledger.file} {message}")
        ledger.warn("long", f"it {message}")
