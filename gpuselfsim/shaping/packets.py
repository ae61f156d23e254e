"""From loads in bins to packets with times and sizes, a piece at a time on the host."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Draws, to_numpy
from gpuselfsim.shaping.arrivals import disperse
from gpuselfsim.shaping.counts import Rounder

MOST_A_BIN = 10**6
_PIECE = 2**16
_SIZE_PURPOSE = 254


class Sizes(NamedTuple):
    """Packet sizes in bytes, and how often each occurs. Packets draw theirs independently."""

    values: Array
    counts: Array

    @classmethod
    def of(cls, given: Any) -> "Sizes":
        """From a number, "imix", or observed sizes."""
        if isinstance(given, Sizes):
            return given
        if isinstance(given, str):
            _checks.choice("packet_size", given, ["imix"])
            return cls(np.array([64, 594, 1518]), np.array([7, 4, 1]))
        return cls(*np.unique(whole_sizes("packet_size", to_numpy(given)), return_counts=True))

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.counts))

    def draw(self, draws: Draws, first: int, count: int) -> ArrayOrAny:
        """Those of the packets from number `first` on."""
        if self.values.size == 1 or count == 0:
            return np.full(count, self.values[0])
        u = draws.uniform(count + first % 2, _SIZE_PURPOSE, first)[0, first % 2 :]
        return np.take(self.values, np.searchsorted(self.counts.cumsum(), u * self.counts.sum()))


def whole_sizes(name: str, sizes: Array) -> Array:
    if sizes.dtype.kind not in "iuf" or not sizes.size:
        raise ValueError(f"{name} must be one or more numbers of bytes, got {sizes}")
    if (wrong := ~((sizes >= 1) & (sizes < 2**31) & (sizes == sizes.round()))).any():
        raise ValueError(f"{name} must be whole numbers of bytes, from 1 up, got {sizes[wrong][0]}")
    return sizes.astype(np.int64)


def _pieces(loads: Iterable[Array], per_packet: float) -> Iterator[Array]:
    """Whole loads, with the fractions carried on, in runs of a bounded number of packets."""
    whole = Rounder("cumulative")
    for chunk in loads:
        load = whole(chunk)
        if (most := load.max() / per_packet) > MOST_A_BIN:
            raise ValueError(
                f"a bin would hold {most:.3g} packets, and the limit is {MOST_A_BIN:g}: use a "
                "shorter bin, a lower bitrate or larger packets"
            )
        marks = (load / per_packet + 1).cumsum() // _PIECE
        yield from np.split(load, np.flatnonzero(np.diff(marks)) + 1)


def packetise(
    loads: Iterable[Array],
    in_bytes: bool,
    sizes: Sizes,
    width: float,
    tick: float,
    dispersion: str,
    draws: Draws,
) -> Iterator[tuple[Array, Array]]:
    """Yield times in whole microseconds, and sizes, from chunks of bytes or packets a bin.

    A packet leaves in the bin in which its last byte is due. Bytes that do not fill one are carried
    on, so at the end of every bin those sent are short of those offered by less than a packet.

    Readers count bins from time 0 or from the first packet, and simulators need a gap before that
    one. So no packet lies in a bin's first `tick`, and the first of all lies just after it.
    """
    bins = done = credit = 0
    micros, lead = round(width * 1e6, 6), round(tick * 1e6) if width >= 2 * tick else 0
    for load in _pieces(loads, sizes.mean if in_bytes else 1):
        if in_bytes:
            due, drawn = credit + load.cumsum(), np.empty(0, np.int64)
            while (short := due[-1] - drawn.sum()) > 0:
                more = sizes.draw(draws, done + drawn.size, int(1.02 * short / sizes.mean) + 16)
                drawn = np.append(drawn, more)
            counts = np.diff(np.searchsorted(drawn.cumsum(), due, "right"), prepend=0)
            drawn = drawn[: counts.sum()]
            credit = int(due[-1] - drawn.sum())
        else:
            counts, drawn = load, sizes.draw(draws, done, int(load.sum()))
        if drawn.size:
            times = disperse(draws, counts, dispersion, bins, done)
            starts = np.repeat(np.arange(bins, bins + load.size), counts)
            times[0] = times[0] if done else starts[0]
            yield np.maximum(times * micros, starts * micros + lead).astype(np.int64), drawn
        bins, done = bins + load.size, done + drawn.size
