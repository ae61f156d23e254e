"""Parquet, through pyarrow. Only the opening rows and the chosen columns are decoded."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.stream import Source, check_unpacked
from gpuselfsim.io.table import OPENING, Cells, Field, Portion, Table


def _cells(column: Any) -> Cells:
    import pyarrow

    types = pyarrow.types
    column = column.dictionary_decode() if types.is_dictionary(column.type) else column
    if types.is_duration(column.type):
        return column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
    if types.is_decimal(column.type) or types.is_boolean(column.type):
        column = column.cast("float64")
    numeric = types.is_integer(column.type) or types.is_floating(column.type)
    if numeric or types.is_timestamp(column.type) or types.is_date(column.type):
        return column.to_numpy(zero_copy_only=False)
    return ["" if cell is None else " ".join(str(cell).split()) for cell in column.to_pylist()]


class _Parquet(Table):
    def __init__(self, source: Source, ledger: Bookkeeper) -> None:
        parquet = _checks.optional_module("pyarrow.parquet", "parquet", "Reading Parquet")
        file, self.ledger = source.seekable(), ledger
        with self._reading():
            self._file = parquet.ParquetFile(file)
            self.names, facts = self._file.schema_arrow.names, self._file.metadata
            groups = map(facts.row_group, range(facts.num_row_groups))
            largest = max((group.total_byte_size for group in groups), default=0)
        check_unpacked(source.name, largest, "save it with smaller row groups")
        self._check_size(1)
        every = range(len(self.names))
        with contextlib.closing(self._batches(every, OPENING)) as batches:
            super().__init__(ledger, self.names, batches)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # pyarrow raises many kinds for a damaged file.
            text = " ".join(str(error).split())
            raise ValueError(f"{self.ledger.file} cannot be read as Parquet: {text}") from None

    def _check_size(self, width: int) -> None:
        size = 8 * self._file.metadata.num_rows * width
        check_unpacked(self.ledger.file, size, "read it with pandas, and pass the table")

    def _batches(self, columns: Sequence[int], size: int) -> Any:
        names, start = [self.names[i] for i in columns], 0
        with self._reading():
            for batch in self._file.iter_batches(
                size, columns=list(dict.fromkeys(names)), use_threads=False
            ):
                places = np.arange(start, start := start + batch.num_rows)
                yield Portion(places, [_cells(batch.column(name)) for name in names])

    def portions(self, columns: Sequence[int], fields: Sequence[Field] = ()) -> Iterator[Portion]:
        self._check_size(len(columns))
        yield from self._batches(columns, 2**16)


def read(source: Source, request: Request, ledger: Bookkeeper) -> Table | None:
    if not source.start.startswith(b"PAR1\x15"):
        return None
    ledger.account.format, ledger.place = "Parquet", "index"
    return _Parquet(source, ledger)
