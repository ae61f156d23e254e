"""Times and wire lengths from pcap and pcapng files, a chunk at a time."""

import struct
from collections.abc import Iterator

import numpy as np

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.stream import CHUNK, Source
from gpuselfsim.io.table import Portion, Roles, Table

MAX_RECORD = 2**27
_PCAP = {0xA1B2C3D4: (10**6, 16), 0xA1B23C4D: (10**9, 16), 0xA1B2CD34: (10**6, 24)}
"""For each magic number: ticks a second, and the length of a record's header."""
_SECTION = b"\n\r\r\n"
_ORDERS = {b"\x4d\x3c\x2b\x1a": "<", b"\x1a\x2b\x3c\x4d": ">"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6


def _pcap_order(start: bytes) -> str | None:
    return next(
        (o for o in "<>" if len(start) >= 4 and struct.unpack(o + "I", start[:4])[0] in _PCAP), None
    )


class _Pcap:
    def __init__(self, source: Source, order: str) -> None:
        header = source.read(24)
        self._resolution, self._header = _PCAP[struct.unpack_from(order + "I", header)[0]]
        self._unpack = struct.Struct(order + "IIII").unpack_from

    def walk(self, data: bytes, found: list[float]) -> tuple[int, int]:
        """Add each whole packet's second, fraction and length; return bytes used and needed."""
        offset, header, unpack, resolution = 0, self._header, self._unpack, self._resolution
        while offset + header <= len(data):
            second, ticks, captured, length = unpack(data, offset)
            if ticks > resolution or captured > MAX_RECORD:
                raise ValueError("a packet's header is not valid")
            if offset + header + captured > len(data):
                return offset, header + captured
            found += (second, ticks / resolution, length)
            offset += header + captured
        return offset, header


class _Pcapng:
    def __init__(self) -> None:
        self._order = "<"
        self._clocks: list[tuple[int, int]] = []

    def _add_interface(self, options: bytes) -> None:
        resolution, shift, offset = 10**6, 0, 0
        while offset + 4 <= len(options):
            code, length = struct.unpack_from(self._order + "HH", options, offset)
            value = options[offset + 4 : offset + 4 + length]
            if code == 9 and value:  # if_tsresol
                resolution = 2 ** (value[0] - 128) if value[0] > 127 else 10 ** value[0]
            elif code == 14 and len(value) == 8:  # if_tsoffset
                shift = struct.unpack(self._order + "q", value)[0]
            offset += 4 + -(-length // 4) * 4
        self._clocks.append((resolution, shift))

    def walk(self, data: bytes, found: list[float]) -> tuple[int, int]:
        offset = 0
        while offset + 12 <= len(data):
            if data.startswith(_SECTION, offset):
                self._order, self._clocks = _ORDERS.get(data[offset + 8 : offset + 12], "<"), []
            kind, size = struct.unpack_from(self._order + "II", data, offset)
            end = offset + size
            if size % 4 or not 12 <= size <= MAX_RECORD:
                raise ValueError("a block's length is not valid")
            if end > len(data):
                return offset, size
            if data[end - 4 : end] != data[offset + 4 : offset + 8]:
                raise ValueError("a block's two lengths differ")
            if kind in (_PACKET, _OLD_PACKET):
                if size < 32:
                    raise ValueError("a packet's block is too short")
                layout = self._order + ("IIIII" if kind == _PACKET else "H2xIIII")
                interface, high, low, _, length = struct.unpack_from(layout, data, offset + 8)
                if interface >= len(self._clocks):
                    raise ValueError("a packet names an interface that was not described")
                resolution, shift = self._clocks[interface]
                second, ticks = divmod(high << 32 | low, resolution)
                found += (second + shift, ticks / resolution, length)
            elif kind == _INTERFACE:
                self._add_interface(data[offset + 16 : end - 4])
            elif kind == _SIMPLE_PACKET:
                raise ValueError("it has simple packet blocks, which carry no time")
            offset = end
        return offset, 12


def _blocks(source: Source, ledger: Bookkeeper) -> Iterator[Portion]:
    """Yield times, in seconds from the first packet, and lengths on the wire."""
    order = _pcap_order(source.start)
    reader = _Pcap(source, order) if order else _Pcapng()
    data, needed, count, first = b"", 0, 0, None
    while more := source.read(max(CHUNK, needed - len(data))):
        found: list[float] = []
        data += more
        try:
            used, needed = reader.walk(data, found)
        except ValueError as error:
            after = count + len(found) // 3
            raise ValueError(
                f"{source.name} cannot be read after packet {after}: {error}"
            ) from None
        data = data[used:]
        if found:
            packets = np.array(found, dtype=float).reshape(-1, 3)
            first = packets[0].copy() if first is None else first
            count += len(packets)
            # Seconds and fractions apart: a float cannot hold the nanoseconds of a date.
            times = (packets[:, 0] - first[0]) + (packets[:, 1] - first[1])
            yield Portion(
                np.arange(count - len(times), count) + 1, np.array([times, packets[:, 2]])
            )
    if count and (data or source.truncated):
        ledger.skip("cut off", bool(data))
        ledger.warn("cut", f"it is cut off in mid-packet; using its {count} whole packets")


def read(source: Source, request: Request, ledger: Bookkeeper) -> Table | None:
    start = source.start
    if not (_pcap_order(start) or (start[:4] == _SECTION and start[8:12] in _ORDERS)):
        return None
    ledger.account.format, ledger.place = "pcapng" if start[:4] == _SECTION else "pcap", "packet"
    roles = Roles(time=[0], size=1, packets=True)
    return Table(ledger, ["time", "length"], _blocks(source, ledger), roles)
