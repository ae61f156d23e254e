"""Reading lists of packets, whole or straight into bins."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._storage import PathLike
from gpuselfsim.backend import Array, host
from gpuselfsim.io import columns
from gpuselfsim.io.captures import capture_chunks, is_capture
from gpuselfsim.io.series import NPY_MAGIC, collect, load_npy
from gpuselfsim.io.sources import Source, open_source
from gpuselfsim.io.tables import Table, TextOptions
from gpuselfsim.traffic.arrivals import bin_index

Chunk: TypeAlias = tuple[Array, Array | None]

UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
MAX_BINS = 2**28


@dataclass(frozen=True, eq=False)
class Packets:
    """Arrival `times` in seconds, in the file's order, and `sizes` in bytes on the wire, or None.

    Examples
    --------
    >>> np.savetxt("trace.txt", [[0.5, 64], [0.75, 1518]])
    >>> packets = gs.read_packets("trace.txt")
    >>> len(packets), packets.duration
    (2, 0.25)
    """

    times: Array
    sizes: Array | None

    def __len__(self) -> int:
        return len(self.times)

    @property
    def duration(self) -> float:
        """Seconds from the earliest packet to the latest."""
        return float(self.times.max() - self.times.min())


@dataclass(frozen=True)
class PacketFile:
    """A file of packets and how to read it; see `read_packets`."""

    path: PathLike
    column: int | str | None = None
    gaps: bool = False
    unit: str = "s"
    missing: str = "error"
    text: TextOptions = field(default_factory=TextOptions)

    def _rows(self, source: Source) -> tuple[Iterator[Array], bool]:
        """Arrays with a column of times and perhaps one of sizes, and whether times are gaps."""
        if source.start.startswith(NPY_MAGIC):
            array = load_npy(source)
            if array.ndim == 2 and array.shape[1] > 2:
                raise ValueError(f"{source.name} must hold times, or rows of a time and a size")
            return iter([array.reshape(len(array), -1)]), self.gaps
        table = Table(source, self.text)
        if table.names[0].casefold() == "interval start":
            raise ValueError(
                f"{table.name} is binned already: read it as a series, and aggregate it"
            )
        time = columns.gap_column(table)
        gaps = self.gaps or (time is not None and self.column is None)
        if self.column is not None:
            time = table.find(self.column)
        elif time is None and (time := columns.time_column(table)) is None:
            raise ValueError(f"{table.name} has no column of times: give column")
        size = columns.size_column(table, time)
        chosen = [time] if size is None or size == time else [time, size]
        return table.read(chosen, self.missing == "error", clock=True), gaps

    def _listed(self, source: Source) -> Iterator[Chunk]:
        chunks, gaps = self._rows(source)
        elapsed = None
        for rows in chunks:
            good = np.isfinite(rows).all(axis=1)
            if self.missing == "error" and not good.all():
                raise ValueError(f"{source.name} holds NaN or infinity")
            if not good.any():
                continue
            times, sizes = rows[good, 0], rows[good, 1] if rows.shape[1] > 1 else None
            if sizes is not None and np.any(
                (sizes < 0) | (sizes > 2**53) | (sizes != sizes.round())
            ):
                raise ValueError(f"{source.name} has sizes that are not whole numbers of bytes")
            if gaps:
                if times.min() < 0:
                    raise ValueError(f"{source.name} has a negative gap, {times.min():g}")
                # Gaps alone lie between packets; beside a size, a gap comes before its packet.
                first = [0.0] if elapsed is None and sizes is None else []
                times = np.concatenate([first, (elapsed or 0.0) + times.cumsum()])
                elapsed = times[-1]
            elif (
                times.size > 10 and not columns.ascends(times) and not columns.ascends(times[::-1])
            ):
                raise ValueError(
                    f"the times in {source.name} do not ascend: if they are the gaps between "
                    "packets, give gaps; if the file is a series, it needs no bins"
                )
            yield times / UNITS[self.unit], None if sizes is None else sizes.astype(np.int64)

    def chunks(self) -> Iterator[Chunk]:
        _checks.choice("unit", self.unit, UNITS)
        _checks.choice("missing policy for packets", self.missing, ("error", "drop"))
        with open_source(self.path) as source:
            chunks = capture_chunks(source) if is_capture(source) else self._listed(source)
            if (first := next(chunks, None)) is None:
                raise ValueError(f"{source.name} holds no whole packet")
            yield first
            yield from chunks

    def read(self) -> Packets:
        rows = (np.column_stack([t] if s is None else [t, s]) for t, s in self.chunks())
        times, *sizes = collect(rows, str(self.path)).T
        return Packets(times.copy(), sizes[0].astype(np.int64) if sizes else None)

    def bin(self, width: float, in_bytes: bool) -> Array:
        """Bins from the first packet's to the last whole one, in memory that follows the bins."""
        width = _checks.real("bin", width, 0)
        totals, low, high, origin = np.zeros(0, np.int64), 0, 0, None
        for times, sizes in self.chunks():
            if in_bytes and sizes is None:
                raise ValueError(f"{self.path} has no packet sizes, so bytes cannot be counted")
            if np.abs(times).max() > 2**50 * width:
                raise ValueError(f"bins of {width:g} s are too narrow for the times in {self.path}")
            index = bin_index(np, times, width)
            origin = int(index.min()) if origin is None else origin
            index -= origin
            first, last = int(index.min()), int(index.max()) + 1
            start, high = min(low, first), max(high, last)
            if high - start > MAX_BINS:
                raise ValueError(
                    f"{self.path} spans more than {MAX_BINS} bins of {width:g} s: use wider bins, "
                    "or check the unit of its times"
                )
            if start < low or high - start > totals.size:
                host().require_memory(24 * (high - start), f"{high - start} bins")
                spare = max(3 * (high - start) // 2 - totals.size - (low - start), 0)
                totals, low = np.pad(totals, (low - start, spare)), start
            counts = np.bincount(index - first, sizes if in_bytes else None)
            totals[first - low : last - low] += counts.astype(np.int64)
        if high - low < 2:
            raise ValueError(f"{self.path} is shorter than one bin of {width:g} s")
        return totals[: high - low - 1]


def read_packets(
    path: PathLike,
    *,
    column: int | str | None = None,
    gaps: bool = False,
    unit: str = "s",
    missing: str = "error",
    separator: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Packets:
    """Read a pcap or pcapng capture, or a list of packets; "-" is standard input.

    A list has lines of a time and perhaps a size, as in the Internet Traffic Archive, or named
    columns, as in Wireshark's CSV export. A capture's times count from its first packet, and one
    that is cut off gives its whole packets and a warning.

    Parameters
    ----------
    column
        The column of times, by name or by position from 0.
    gaps
        The column holds the gaps between packets; a name such as "gap" says so too. Without
        sizes, k gaps give k + 1 packets, the first at 0.
    unit
        Of a list's times: "s", "ms", "us" or "ns".
    missing
        "error" or "drop", for a row that lacks a number.
    separator, decimal, sheet
        As for `read_series`.

    Examples
    --------
    >>> np.savetxt("gaps.txt", [250, 500])
    >>> gs.read_packets("gaps.txt", gaps=True, unit="ms").times.tolist()
    [0.0, 0.25, 0.75]
    """
    return PacketFile(
        path, column, gaps, unit, missing, TextOptions(separator, decimal, sheet)
    ).read()
