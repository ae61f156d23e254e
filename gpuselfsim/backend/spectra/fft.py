"""Plans for real FFTs of any length, and the running of the kernels that use them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, Derived
from gpuselfsim.backend.cpu.machine import VECTOR_BYTES
from gpuselfsim.backend.cpu.scratch import aligned, scratch
from gpuselfsim.backend.spectra.butterflies import lane_order
from gpuselfsim.backend.spectra.fft_kernels import ALL, RADICES, Layout, routine
from gpuselfsim.backend.tables import cached
from gpuselfsim.backend.threads import get_workers, is_shared, row_queue, share, share_rows

SPARE = 64
"""Numbers after an array that a kernel may touch. Each table starts at a multiple of it."""
_FIRST_CACHE = 2**14
"""Bytes of a short transform that are taken through all their passes together."""


def is_paired(size: int) -> bool:
    """Whether a real transform is done as a complex one of half the size. An inverse must be."""
    return size >= 64 and size % 2 == 0


class Plan(NamedTuple):
    """`room` and `work` are the sizes of the arrays that a row and a thread need."""

    numbers: Array
    tables: Array
    stages: int
    room: int
    work: int


class _Shelf:
    """Arrays laid end to end."""

    def __init__(self, dtype: Any, start: int = 0) -> None:
        self._dtype, self._end, self._parts = dtype, start, dict[int, Array]()

    def add(self, values: Any) -> int:
        place, values = self._end, np.ravel(values)
        self._parts[place], self._end = values, place + _padded(values.size)
        return place

    def joined(self) -> Array:
        out = aligned((self._end,), self._dtype)
        out[:] = 0
        for place, values in self._parts.items():
            out[place : place + values.size] = values
        return out


def _padded(size: int) -> int:
    return size + SPARE + -size % SPARE


def _roots(k: Array, n: int) -> Derived:
    return np.exp((k % n) * (-2j * np.pi / n))


def _split(z: Array, lanes: int) -> Array:
    whole = np.zeros(z.size + -z.size % lanes, complex)
    whole[: z.size] = z.ravel()
    return whole.view(float).reshape(-1, lanes, 2).swapaxes(1, 2)


@functools.lru_cache(maxsize=4096)
def _radices(n: int) -> tuple[int, ...] | None:
    """The fewest passes, as even as can be and the largest first; or None if there are none."""
    if n == 1:
        return ()
    ways = [
        (r, *rest)
        for r in RADICES["mixed"]
        if n % r == 0 and (rest := _radices(n // r)) is not None
    ]
    return min(ways, key=lambda way: (len(way), sum(way), -way[0]), default=None)


def _is_smooth(n: int) -> bool:
    return pow(2 * 3 * 5 * 7, n.bit_length(), n) == 0


def _shape(size: int, lanes: int) -> tuple[int, int]:
    def cost(n: int, across: int) -> float:
        passes = len(_radices(n) or ()) + 2 + max(math.log2(2 * n * VECTOR_BYTES / _FIRST_CACHE), 0)
        return -(-across // lanes) * (n * passes + 10)

    small = [n for n in range(1, math.isqrt(size) + 1) if size % n == 0][-12:]
    shapes = [shape for n in small[::-1] for shape in ((n, size // n), (size // n, n))]
    # With whole vectors of columns, the middle of the transform needs no array of its own.
    return min(shapes, key=lambda s: (cost(*s) + cost(*s[::-1])) * (1.1 if s[1] % lanes else 1))


@functools.lru_cache(maxsize=512)
def _passes(n: int) -> tuple[list[tuple[int, int, Array]], Array]:
    """The radix, the gap and the turns of each pass, and where each result is left."""
    passes, order = [], np.zeros(1, int)
    for radix in _radices(n) or ():
        gap = n // order.size // radix
        turns = _roots(np.outer(np.arange(1, gap), np.arange(1, radix)), gap * radix)
        passes.append((radix, gap, turns.view(float)))
        order = np.add.outer(np.arange(radix) * gap, order).ravel()
    return passes, order


def _short_transform(n: int, lanes: int, numbers: _Shelf, tables: _Shelf) -> tuple[int, int]:
    """Shelve the schedule of the passes, and their order."""
    (found, order), element = _passes(n), 2 * lanes
    passes = [(radix, gap * element, tables.add(turns)) for radix, gap, turns in found]

    def schedule(start: int, stop: int, left: list[tuple[int, int, int]]) -> Iterator[int]:
        for i, (radix, gap, roots) in enumerate(left):
            yield from (radix, start, stop, gap, roots)
            if (stop - start) // lanes * VECTOR_BYTES > _FIRST_CACHE:
                for first in range(start, stop, gap):
                    yield from schedule(first, first + gap, left[i + 1 :])
                return

    entries = list(schedule(0, n * element, passes))
    return numbers.add([len(entries), *entries]), numbers.add(order * element)


@cached
def _four_steps(size: int, dtype: np.dtype[Any]) -> Plan:
    numbers, tables = _Shelf(np.int64, len(Layout._fields)), _Shelf(dtype)
    lanes = VECTOR_BYTES // dtype.itemsize
    n1, n2 = _shape(size, lanes)
    firsts, k = np.maximum(np.minimum(np.arange(0, n2, lanes), n2 - lanes), 0), np.arange(n1)
    passes1, order1 = _short_transform(n1, lanes, numbers, tables)
    passes2, order2 = _short_transform(n2, lanes, numbers, tables)
    layout = Layout(
        address=routine("mixed" if size & (size - 1) else "binary", dtype).address,
        stages=2,
        size=size,
        turns=tables.add(_turns(size, lanes)),
        middle=_padded(2 * size) if n2 % lanes else 0,
        n1=n1,
        n2=n2,
        pitch=2 * lanes * firsts.size,
        passes1=passes1,
        passes2=passes2,
        order1=order1,
        order2=order2,
        near=tables.add(_split(_roots(np.outer(k, lane_order(lanes)), size), lanes)),
        far=tables.add(_roots(np.outer(firsts, k), size).view(float)),
    )
    joined, room = numbers.joined(), layout.middle + _padded(max(n1, lanes) * layout.pitch)
    joined[: len(layout)] = layout._replace(result=room)
    return Plan(
        joined, tables.joined(), layout.stages, room, 2 * lanes * max(n1, n2, lanes) + SPARE
    )


def _turns(size: int, lanes: int) -> Derived:
    """exp(-i pi k / size), for k in a vector and for each multiple of its length."""
    near = _split(_roots(np.arange(lanes), 2 * size), lanes).ravel()
    return np.append(near, _roots(np.arange(0, size // 2 + SPARE, lanes), 2 * size).view(float))


@cached
def _chirp(size: int, real: bool, dtype: np.dtype[Any]) -> Plan:
    kept, lanes = size // 2 + 1 if real else size, VECTOR_BYTES // dtype.itemsize
    unit = 1 << max((size + kept).bit_length() - 4, 4)
    length = next(m * unit for m in range(1, 17) if m * unit >= size + kept and _is_smooth(m))
    inner, tables = _four_steps(length, dtype), _Shelf(dtype)
    chirp, response = _roots(np.arange(size) ** 2, 2 * size), np.zeros(length, complex)
    response[:kept], response[length - size + 1 :] = chirp[:kept], chirp[:0:-1]
    tables.add(inner.tables)
    layout = Layout(
        address=routine("chirp", dtype).address,
        stages=7,
        size=size,
        real=real,
        turns=0 if real else tables.add(_turns(size, lanes)),
        middle=_padded(2 * size),
        spectrum=_padded(2 * size) + inner.room,
        chirp=tables.add(_split(chirp, lanes)),
        response=tables.add(_split(np.fft.fft(response.conj(), norm="forward"), lanes)),
    )
    room = layout.spectrum + _padded(2 * length)
    return Plan(
        np.append(layout._replace(result=room), inner.numbers),
        tables.joined(),
        layout.stages,
        room,
        inner.work,
    )


def run(
    kernel: Callable[..., None],
    size: int,
    dtype: np.dtype[Any],
    *arguments: Any,
    forward: bool = True,
) -> None:
    """Call a kernel of `cpu_kernels` on every row of its last argument, for real length `size`.

    A `forward` transform leaves its result in the room, where an inverse one needs no place.
    """
    if is_paired(size):
        half = size // 2
        plan = _four_steps(half, dtype) if _is_smooth(half) else _chirp(half, False, dtype)
    else:
        plan = _chirp(size, True, dtype)
    rows, numbers = len(arguments[-1]), plan.room + forward * (size + SPARE)

    def call(queue: Array, room: Array | None = None, shares: Any = (ALL, 0, 1)) -> None:
        room = scratch("fft", (numbers,), dtype) if room is None else room
        work = scratch("columns", (plan.work,), dtype)
        kernel((plan.numbers, plan.tables, room, work, *shares), queue, *arguments)

    if rows >= get_workers() or not is_shared(size):
        share_rows(call, rows, size)
        return
    room = scratch("fft", (numbers,), dtype)
    for row, stage in itertools.product(range(rows), range(plan.stages + 3)):
        share(lambda *part, r=row, s=stage: call(row_queue(r, r + 1), room, (s, *part)), size)
