"""Plans for real FFTs of any length, and the running of the kernels that use them."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny
from gpuselfsim.backend.cpu.machine import VECTOR_BYTES
from gpuselfsim.backend.cpu.scratch import aligned, scratch
from gpuselfsim.backend.spectra.butterflies import lane_order
from gpuselfsim.backend.spectra.fft_kernels import ALL, RADICES, PlanHead, routine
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


def _roots(k: Array, n: int) -> ArrayOrAny:
    return np.exp((k % n) * (-2j * np.pi / n))


def _split(z: Array, lanes: int, scrambled: bool = True) -> ArrayOrAny:
    whole = np.zeros(z.size + -z.size % lanes, complex)
    whole[: z.size] = z.ravel()
    order = np.array(lane_order(lanes) if scrambled else range(lanes))
    return (
        whole.view(float).reshape(-1, 2 * lanes).take(np.append(2 * order, 2 * order + 1), axis=1)
    )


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


def _plan(head: PlanHead, shape: tuple[int, int], dtype: np.dtype[Any], **own: Array) -> Plan:
    """Complete a layout, with its `own` tables and those of a table of this shape."""
    numbers, tables = _Shelf(np.int64, len(head)), _Shelf(dtype)
    (n1, n2), lanes = shape, VECTOR_BYTES // dtype.itemsize
    passes1, order1 = _short_transform(n1, lanes, numbers, tables)
    passes2, order2 = _short_transform(n2, lanes, numbers, tables)
    own["near"], own["far"] = (_between_kept if n1 * n2 < 2**14 else _between)(n1, n2, lanes)
    if not head.real:
        own["turns"] = _turns(head.size, lanes)
    pitch = 2 * (n2 + -n2 % lanes)
    room = head.middle + _padded(max(n1, lanes) * pitch)
    head = head._replace(n1=n1, n2=n2, pitch=pitch, result=room, passes1=passes1, passes2=passes2)
    head = head._replace(order1=order1, order2=order2, **{k: tables.add(v) for k, v in own.items()})
    joined = numbers.joined()
    joined[: len(head)] = head
    return Plan(joined, tables.joined(), head.stages, room, 4 * lanes * max(n1, n2, lanes) + SPARE)


def _between(n1: int, n2: int, lanes: int) -> tuple[Array, Array]:
    """The roots between the two steps, as products of those in a vector and those of its first."""
    firsts, k = np.maximum(np.minimum(np.arange(0, n2, lanes), n2 - lanes), 0), np.arange(n1)
    near = _split(_roots(np.outer(k, np.arange(lanes)), n1 * n2), lanes)
    return near, _roots(np.outer(firsts, k), n1 * n2).view(float)


_between_kept = functools.lru_cache(maxsize=32)(_between)


@cached
def _four_steps(size: int, dtype: np.dtype[Any]) -> Plan:
    shape = _shape(size, lanes := VECTOR_BYTES // dtype.itemsize)
    address = routine("mixed" if size & (size - 1) else "binary", dtype).address
    middle = _padded(2 * size) if shape[1] % lanes else 0
    return _plan(PlanHead(address, 2, size, middle=middle), shape, dtype)


def _turns(size: int, lanes: int) -> ArrayOrAny:
    """exp(-i pi k / size), for k in a vector and for each multiple of its length."""
    near = _split(_roots(np.arange(lanes), 2 * size), lanes, scrambled=False)
    return np.append(near, _roots(np.arange(0, size // 2 + SPARE, lanes), 2 * size).view(float))


@functools.lru_cache(maxsize=256)
def _chirp_shape(tiles: int, lanes: int) -> tuple[int, int]:
    """The cheapest table of whole vectors, each way, with at least so many squares of them."""
    root = math.isqrt(tiles)
    sides = [m for m in range(max(root // 2, 1), 2 * root + 3) if _is_smooth(m)]
    pairs = ((a, next((b for b in sides if a * b >= tiles), 0)) for a in sides)
    shapes = [(a * lanes, b * lanes) for a, b in pairs if b]
    return min(shapes, key=lambda s: s[0] * s[1] * sum(len(_radices(n) or ()) + 2 for n in s))


@cached
def _chirp(size: int, real: bool, dtype: np.dtype[Any]) -> Plan:
    kept, lanes = size // 2 + 1 if real else size, VECTOR_BYTES // dtype.itemsize
    n1, n2 = _chirp_shape(-(-(size + kept) // lanes**2), lanes)
    chirp, kernel = _roots(np.arange(size) ** 2, 2 * size), np.zeros(n1 * n2, complex)
    kernel[:kept], kernel[kernel.size - size + 1 :] = chirp[:kept], chirp[:0:-1]
    response = np.fft.fft(kernel.conj(), norm="forward").reshape(n2, -1, lanes).swapaxes(0, 1)
    head = PlanHead(
        routine("chirp", dtype).address, 3, size, real, middle=_padded(size if real else 2 * size)
    )
    return _plan(
        head, (n1, n2), dtype, chirp=_split(chirp, lanes), response=_split(response, lanes)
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

    if not is_shared(size) or rows >= get_workers():
        share_rows(call, rows, size)
        return
    room = scratch("fft", (numbers,), dtype)
    for row, stage in itertools.product(range(rows), range(plan.stages + 3)):
        share(lambda *part, r=row, s=stage: call(row_queue(r, r + 1), room, (s, *part)), size)
