"""The files that simulators replay. Each writer takes chunks of microseconds and sizes."""

import functools
import struct
from collections.abc import Callable, Iterable
from typing import IO, NamedTuple, TypeAlias

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny

Chunks: TypeAlias = Iterable[tuple[Array, Array]]

# Addresses that are set aside for documentation (RFC 7042 and RFC 5737), and the discard port.
_ETHERNET = bytes.fromhex("00005e005302 00005e005301 0800")
_ENDS = bytes([192, 0, 2, 1, 198, 51, 100, 1]) + struct.pack(">HH", 49152, 9)
_IP = bytes.fromhex("4500 0000 0000 4000 4011 0000")
_FRAME = np.frombuffer(_ETHERNET + _IP + _ENDS + bytes(4), ">u2")
_IP_LENGTH, _IDENTITY, _IP_SUM, _UDP_LENGTH, _UDP_SUM = 8, 9, 12, 19, 20
_BUFFER = 2**22


def _ns2(file: IO[bytes], chunks: Chunks) -> None:
    """For Application/Traffic/Trace: the gap before each packet and its size, big-endian."""
    last = 0
    for times, sizes in chunks:
        gaps, last = np.diff(times, prepend=last), times[-1]
        if gaps.max() >= 2**32:
            raise ValueError(
                f"ns2 cannot hold a gap of {gaps.max() / 1e6:.0f} s: its limit is 4294"
            )
        file.write(np.column_stack([gaps, sizes]).astype(">u4").tobytes())


def _lines(file: IO[bytes], form: bytes, *columns: Array) -> None:
    file.write(form * len(columns[0]) % tuple(np.column_stack(columns).ravel().tolist()))


def _ns3(file: IO[bytes], chunks: Chunks) -> None:
    """For UdpTraceClient: an index from 1, a frame type, whole milliseconds and the size.

    Times start at 1, since the client would send those at 0 again at the end, even with no loop.
    """
    index = 1
    for times, sizes in chunks:
        _lines(
            file,
            b"%d I %d %d\n",
            np.arange(index, index := index + sizes.size),
            np.maximum(times // 1000, 1),
            sizes,
        )


def _text(separator: bytes, file: IO[bytes], chunks: Chunks) -> None:
    file.write(b"time,size\n" if separator == b"," else b"# time size\n")
    for times, sizes in chunks:
        _lines(file, b"%d.%06d" + separator + b"%d\n", *np.divmod(times, 10**6), sizes)


def _checksum(total: Array) -> ArrayOrAny:
    """The complement of a sum of 16-bit words with their carries added in, but never 0."""
    return 0xFFFF - total % 0xFFFF


def _headers(times: Array, sizes: Array, first: int) -> Array:
    """Each packet's record, Ethernet, IPv4 and UDP headers, as a row of bytes."""
    words = np.tile(_FRAME.astype(np.int64), (sizes.size, 1))
    words[:, _IP_LENGTH], words[:, _UDP_LENGTH] = sizes - 14, sizes - 34
    words[:, _IDENTITY] = (first + np.arange(sizes.size)) & 0xFFFF
    words[:, _IP_SUM] = _checksum(words[:, 7:17].sum(axis=1)) % 0xFFFF
    # UDP also counts the addresses, its protocol and its length again. The payload is zeros.
    words[:, _UDP_SUM] = _checksum(words[:, 13:].sum(axis=1) + 17 + words[:, _UDP_LENGTH])
    record = np.column_stack([*np.divmod(times, 10**6), sizes, sizes]).astype("<u4")
    return np.hstack([record.view(np.uint8), words.astype(">u2").view(np.uint8)])


def _pcap(file: IO[bytes], chunks: Chunks) -> None:
    """Whole frames with microsecond stamps, as tcpreplay and INET need."""
    file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
    done = 0
    for times, sizes in chunks:
        cuts = np.flatnonzero(np.diff((sizes + 16).cumsum() // _BUFFER)) + 1
        for stamps, lengths in zip(np.split(times, cuts), np.split(sizes, cuts), strict=True):
            headers, ends = _headers(stamps, lengths, done), (lengths + 16).cumsum()
            out = np.zeros(ends[-1], np.uint8)
            slots = np.lib.stride_tricks.sliding_window_view(out, headers.shape[1], writeable=True)
            slots[ends - lengths - 16] = headers
            file.write(out.data)
            done += lengths.size


class Format(NamedTuple):
    """The sizes and the seconds that it can hold, and the step of its times."""

    write: Callable[[IO[bytes], Chunks], None]
    smallest: int = 1
    largest: int = 2**31 - 1
    longest: float = 2**32 - 1
    tick: float = 1e-6


FORMATS = {
    "ns2": Format(_ns2),
    # The client pads to its 12-byte header, and UDP takes no more than 65507.
    "ns3": Format(_ns3, 12, 65507, (2**32 - 1) / 1000, 1e-3),
    "pcap": Format(_pcap, 2 * _FRAME.size, 65535),
    "text": Format(functools.partial(_text, b" ")),
    "csv": Format(functools.partial(_text, b",")),
}
