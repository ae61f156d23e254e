"""Reading lists of packets or other events, whole or straight into bins."""

import collections
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._storage import PathLike
from gpuselfsim.backend import Array, host
from gpuselfsim.io.account import Account, counted, duration_text
from gpuselfsim.io.formats import open_table
from gpuselfsim.io.interpretation import codes, groups
from gpuselfsim.io.interpretation.columns import ColumnChooser, ascends
from gpuselfsim.io.parsing.clocks import NumericClock, clock_of
from gpuselfsim.io.parsing.values import Numbers
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.table import Field, Table, collect, converted
from gpuselfsim.shaping.arrivals import bin_index

MAX_BINS = 2**28


@dataclass(frozen=True, eq=False)
class Packets:
    """Arrival `times` in seconds, in the file's order, and `sizes` in bytes on the wire, or None.

    `source` is the `Account` of the file that they were read from.

    Examples
    --------
    >>> np.savetxt("trace.txt", [[0.5, 64], [0.75, 1518]])
    >>> packets = gs.read_packets("trace.txt")
    >>> len(packets), packets.duration
    (2, 0.25)
    """

    times: Array
    sizes: Array | None
    source: Account | None = None

    def __len__(self) -> int:
        return len(self.times)

    @property
    def duration(self) -> float:
        """Seconds from the earliest packet to the latest."""
        return float(self.times.max() - self.times.min())


class _Chunk(NamedTuple):
    times: Array
    sizes: Array | None
    groups: Array | None


class _Events:
    """A table's rows as events. `sizes` says whether those are "needed", "wanted" or "unwanted"."""

    def __init__(self, table: Table, request: Request, sizes: str) -> None:
        self._table, self._ledger, account = table, table.ledger, table.ledger.account
        if table.names[0].casefold() == "interval start" or table.roles.binned:
            raise ValueError(
                f"{account.file} is binned already: read it as a series, and aggregate it"
            )
        if table.roles.batch:
            raise ValueError(f"{account.file} must hold times, or rows of a time and a size")
        if table.roles.packets:
            request = dataclasses.replace(request, unit=None, gaps=False, column=None)
        if request.time_column is None:
            request = dataclasses.replace(request, time_column=request.column)
        self._request, columns = request, ColumnChooser(table, request)
        named_gaps = columns.gaps() if request.time_column is None else []
        self._gaps = request.gaps or table.roles.gaps or bool(named_gaps)
        if not (time := named_gaps or columns.arrivals()):
            raise ValueError(f"{account.file} has no column of times: give {option('time_column')}")
        self.clock = clock_of(table, time, request, timed=True)
        account.time_column = " ".join(map(table.label, time))
        self._sizes = (
            None if sizes == "unwanted" else self._size_field(columns, time, sizes == "needed")
        )
        if sizes == "unwanted" and request.size_column is not None:
            self._ledger.warn(
                "sizes", f"packets are counted; give {option('bytes', True)} to add up their sizes"
            )
        # Gaps alone lie between packets; beside a size, a gap comes before its packet.
        self._leading = self._gaps and not (columns.sizes(time) or columns.group)
        self.labels = groups.Labels(columns.group) if columns.group else None
        account.group_column = "/".join(map(table.label, columns.group)) or None
        self.first: float | None = None

    def _size_field(self, columns: ColumnChooser, time: list[int], needed: bool) -> Numbers | None:
        choices, file = [i for i in columns.sizes(time) if i not in time], self._ledger.file
        if needed and len(choices) != 1:
            problem = "several columns that may be sizes" if choices else "no packet sizes"
            raise ValueError(
                f"{file} has "
                f"{problem}{columns.size_advice(choices) or ', so bytes cannot be counted'}"
            )
        if not choices:
            return None
        if choices[1:]:
            self._ledger.warn(
                "sizes",
                f"sizes are taken from column {choices[0]}, but others may hold "
                f"them{columns.size_advice(choices)}",
            )
        self._ledger.account.size_column = self._table.label(choices[0])
        return Numbers(self._table, choices[:1], self._request, strict=False, in_base=True)

    def _whole_rows(self, places: Array, times: Array, sizes: Array | None) -> Array:
        good = np.isfinite(times)
        if sizes is not None:
            lacking = np.isnan(sizes)
            if self._request.missing == "zero":
                self._ledger.repair("sizes set to 0", np.sum(lacking & good))
            else:
                good &= ~lacking
        if not good.all() and self._request.missing != "drop":
            what = "size" if np.isfinite(times[np.argmin(good)]) else "time"
            raise ValueError(
                f"{self._ledger.at(places[np.argmin(good)])}: the {what} is missing or cannot be "
                f"read; correct it, or give {option('missing', 'drop')}"
            )
        self._ledger.skip("no time or size", np.sum(~good))
        self._ledger.account.used += int(good.sum())
        return good

    def _checked_sizes(self, sizes: Array, places: Array) -> Array:
        assert self._sizes is not None
        if (unit := self._sizes.unit) is not None and unit not in ("B", "bit"):
            raise ValueError(f"{self._ledger.file} has sizes in {unit!r}, not in bytes")
        sizes = np.rint(sizes / (8 if unit == "bit" else 1)) if unit else sizes
        if (wrong := (sizes < 0) | (sizes > 2**53) | (sizes != sizes.round())).any():
            raise ValueError(
                f"{self._ledger.at(places[np.argmax(wrong)])}: {sizes[wrong][0]:g} is among sizes "
                f"that are not whole numbers of bytes: give {option('size_column')} or "
                f"{option('na')}"
            )
        return sizes.astype(np.int64)

    def _check_order(self, times: Array) -> None:
        sure = (
            self._table.roles.packets
            or not isinstance(self.clock, NumericClock)
            or self.clock.origin is not None
            or self.labels
        )
        if times.size > 10 and not (
            sure or self._request.sort or ascends(times) or ascends(times[::-1])
        ):
            raise ValueError(
                f"the times in {self._ledger.file} (column {self._ledger.account.time_column!r}) "
                "do "
                f"not ascend: if they are the gaps between packets, give {option('gaps')}; if they "
                f"are shuffled, {option('sort', True)}; for another column, "
                f"{option('time_column')}; "
                "and a series needs no bins"
            )

    def __iter__(self) -> Iterator[_Chunk]:
        fields: list[Field] = [f for f in (self.clock, self._sizes, self.labels) if f]
        elapsed, low, high, account = None, math.inf, -math.inf, self._ledger.account
        for places, times, *rest in converted(self._table, fields, self._request):
            sizes, labels = rest[0][0] if self._sizes else None, rest[-1] if self.labels else None
            if sizes is not None:
                sizes = np.where(codes.marked(sizes, self._request.na), np.nan, sizes)
            if not (good := self._whole_rows(places, times, sizes)).any():
                continue
            times = times[good]
            if self._gaps:
                if times.min() < 0:
                    raise ValueError(f"{account.file} has a negative gap, {times.min():g}")
                first = [0.0] if elapsed is None and self._leading else []
                times = np.concatenate([first, (elapsed or 0.0) + times.cumsum()])
                elapsed = times[-1]
            else:
                self._check_order(times)
            low, high = min(low, times.min()), max(high, times.max())
            if self._table.roles.from_first:
                self.first = low if self.first is None else self.first
                # Rounding takes off the error of the subtraction, which could cross a bin's edge.
                times = np.round(times - self.first, 6 if abs(self.first) > 1e6 else 9)
            sizes = (
                None
                if sizes is None
                else self._checked_sizes(np.nan_to_num(sizes[good]), places[good])
            )
            yield _Chunk(times, sizes, None if labels is None else labels[good])
        if low > high:
            raise ValueError(f"{account.file} holds no whole packet")
        account.time_unit = (
            f"gaps, in {self.clock.meaning if isinstance(self.clock, NumericClock) else 's'}"
            if self._gaps
            else self.clock.meaning
        )
        account.start, account.end = self.clock.text(low), self.clock.text(high)


class Binned(NamedTuple):
    """A row of `totals` for each name, and the start of each bin."""

    totals: Array
    names: list[str]
    times: Array
    source: Account


class _Bins:
    """Totals in memory that follows the bins, not the packets. Times may come in any order."""

    def __init__(self, width: float, file: str) -> None:
        self._width, self._file = width, file
        self._totals, self.low, self._high = np.zeros((1, 0), np.int64), 0, 0
        self.last_count = 0
        self.tick: int | None = 0
        """The seconds of which all times are multiples, if they are whole."""

    def add(self, chunk: _Chunk) -> None:
        if np.abs(chunk.times).max() > 2**50 * self._width:
            raise ValueError(
                f"bins of {self._width:g} s are too narrow for the times in {self._file}"
            )
        if self.tick is not None:
            whole = np.all(chunk.times % 1 == 0) and np.abs(chunk.times).max() < 2**53
            ticks = chunk.times.astype(np.int64) if whole else None
            self.tick = None if ticks is None else math.gcd(self.tick, int(np.gcd.reduce(ticks)))
        index = bin_index(np, chunk.times, self._width)
        first, last = int(index.min()), int(index.max()) + 1
        if not self._totals.size:
            self.low = self._high = first
        if last >= self._high:
            self.last_count = self.last_count * (last == self._high) + int(
                np.sum(index == last - 1)
            )
        start, self._high = min(self.low, first), max(self._high, last)
        rows = max(len(self._totals), 1 if chunk.groups is None else int(chunk.groups.max()) + 1)
        count, room = self._high - start, self._totals.shape[1]
        if rows * count > MAX_BINS:
            raise ValueError(
                f"{self._file} spans more than {MAX_BINS} bins of {self._width:g} s: use wider "
                f"bins, or check the {option('unit')} of its times"
            )
        if start < self.low or count > room or rows > len(self._totals):
            host().require_memory(24 * rows * count, f"{rows * count} bins")
            spare = max(3 * count // 2 - room - (self.low - start), 0)
            self._totals = np.pad(
                self._totals, [(0, rows - len(self._totals)), (self.low - start, spare)]
            )
            self.low = start
        row = 0 if chunk.groups is None else chunk.groups.astype(np.int64)
        places = row * self._totals.shape[1] + index - self.low
        np.add.at(self._totals.reshape(-1), places, 1 if chunk.sizes is None else chunk.sizes)

    def whole(self) -> Array:
        if self._high - self.low < 2:
            raise ValueError(f"{self._file} is shorter than one bin of {self._width:g} s")
        return self._totals[:, : self._high - self.low - 1]


@dataclass(frozen=True)
class PacketFile:
    """A file of packets and how to read it; see `read_packets`."""

    path: PathLike
    request: Request = dataclasses.field(default_factory=Request)

    def __post_init__(self) -> None:
        _checks.choice(
            "missing policy for packets", self.request.missing, ("error", "drop", "zero")
        )

    def read(self) -> Packets:
        with open_table(self.path, self.request) as table:
            chunks = _Events(table, self.request, "wanted")
            parts = ([part for part in chunk[:2] if part is not None] for chunk in chunks)
            times, *sizes = collect(parts, table.ledger.file)
        order = np.argsort(times, kind="stable") if self.request.sort else slice(None)
        return Packets(times[order], sizes[0][order] if sizes else None, table.ledger.account)

    def sizes(self) -> tuple[Array, Array]:
        """The sizes above zero that occur, and how often."""
        tally = collections.Counter[int]()
        with open_table(self.path, self.request) as table:
            for chunk in _Events(table, self.request, "wanted"):
                if chunk.sizes is not None:
                    found = np.unique(chunk.sizes[chunk.sizes > 0], return_counts=True)
                    tally.update(dict(zip(*(part.tolist() for part in found), strict=True)))
        sizes, counts = np.array(sorted(tally.items()), np.int64).reshape(-1, 2).T
        return sizes, counts

    def binned(self, width: float, in_bytes: bool) -> Binned:
        """From the first packet's bin to the last whole one."""
        with open_table(self.path, self.request) as table:
            ledger, account = table.ledger, table.ledger.account
            events = _Events(table, self.request, "needed" if in_bytes else "unwanted")
            bins = _Bins(width, ledger.file)
            for chunk in events:
                bins.add(chunk)
        totals, tick = bins.whole(), bins.tick
        if (
            tick
            and account.used > 20
            and width < 100 * tick
            and abs((width / tick + 0.5) % 1 - 0.5) > 1e-9
        ):
            ledger.warn(
                "ticks",
                f"its times go in steps of {duration_text(tick)}, so bins of "
                f"{duration_text(width)} "
                "are filled unevenly: use a multiple of that step",
            )
        account.bin, account.unit = width, "bytes a bin" if in_bytes else "events a bin"
        account.used -= bins.last_count
        ledger.skip("in the last, incomplete bin", bins.last_count)
        ledger.note(counted(totals.shape[1], "bin"))
        starts = (events.first or 0) + (bins.low + np.arange(totals.shape[1])) * width
        names = (
            events.labels.names[: len(totals)]
            if events.labels
            else ["bytes" if in_bytes else "packets"]
        )
        return Binned(totals, names, events.clock.times(starts), account)

    def bin(self, width: float, in_bytes: bool) -> Array:
        return self.binned(width, in_bytes).totals[0]  # type: ignore[no-any-return]
