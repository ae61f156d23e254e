"""The complex FFT, with every butterfly a full vector wide. `fft.py` makes its plans.

The numbers are taken as a table of n1 rows and n2 columns (Bailey's four steps, 1990). A vector
holds neighbouring columns, and later neighbouring rows, so the short transforms need no shuffles
and stay in the first cache. Where they do not fill whole vectors, the last overlaps the one before.
A length with a large prime factor is a convolution with a chirp (Bluestein 1970).
"""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np

from gpuselfsim.backend.cpu.jit import subroutine
from gpuselfsim.backend.cpu.simd import (
    lanes_of,
    load,
    maximum,
    minimum,
    prefetch,
    ramp,
    store,
    transpose,
    where,
)
from gpuselfsim.backend.cpu.tracing import INT, Cell, call, convert, steps, when
from gpuselfsim.backend.spectra.butterflies import Complex, dft, lane_order

ALL = -1
"""In place of a stage. Threads that share a row must all finish a stage before the next."""
RADICES = {"binary": (8, 4, 2), "mixed": (8, 4, 2, 3, 5, 6, 7, 10)}


class Layout(NamedTuple):
    """The head of a plan. Most fields are places: in the plan, the tables or the room."""

    address: Any
    stages: Any
    size: Any
    """Of the input, in complex numbers unless it is `real`."""
    real: Any = 0
    turns: Any = 0
    result: Any = 0
    middle: Any = 0
    n1: Any = 0
    n2: Any = 0
    pitch: Any = 0
    passes1: Any = 0
    passes2: Any = 0
    order1: Any = 0
    order2: Any = 0
    near: Any = 0
    far: Any = 0
    spectrum: Any = 0
    chirp: Any = 0
    response: Any = 0


class Run:
    """One thread's view of a transform. Its input lies at the start of `room`, and is spoilt."""

    def __init__(
        self, plan: Any, tables: Any, room: Any, work: Any, stage: Any, part: Any, parts: Any
    ) -> None:
        self.plan, self.tables, self.room, self.work = plan, tables, room, work
        self._stage, self._part, self._parts = stage, part, parts
        self.layout, self.lanes = (
            Layout(*(plan[i] for i in range(len(Layout._fields)))),
            lanes_of(room),
        )

    def stage(self, number: Any, alone: bool = False) -> Any:
        wanted = (self._stage < 0) | self._stage.equals(number)
        return when(wanted & self._part.equals(0) if alone else wanted)

    def span(self, count: Any, step: int) -> tuple[Any, Any]:
        """The ends of this thread's part of range(0, count, step)."""
        each = Cell(count)
        with when(self._parts > 1, likely=False):
            each.value = (count + step * self._parts - 1) // (step * self._parts) * step
        return each.value * self._part, minimum(each.value * (self._part + 1), count)

    def share(self, count: Any, step: int = 1) -> Iterator[Any]:
        return steps(*self.span(count, step), step)

    def transform(
        self,
        first: Any,
        target: Any,
        width: Any,
        sign: float = 1.0,
        offset: Any = 0.0,
        plan: Any = None,
        room: Any = None,
    ) -> None:
        """As the stages from `first` on, write `width` reals of the transform, plus `offset`.

        A `sign` of -1 gives its conjugate.
        """
        plan, stage = plan or self.plan, self._stage
        with when((stage < 0) | (stage >= first) & (stage < first + plan[1])):
            arrays = plan, self.tables, room or self.room, self.work
            shares = where(stage < 0, ALL, stage - first), self._part, self._parts
            numbers = (convert(number, target.kind) for number in (sign, offset))
            call(plan[0], None, *arrays, *shares, target, convert(width, INT), *numbers)


def _passes(run: Run, place: Any, radices: tuple[int, ...]) -> None:
    """Transform `work` in place, by decimation in frequency."""
    element, plan = 2 * run.lanes, run.plan
    for entry in steps(place + 1, place + plan[place], 5):
        radix, start, stop, gap, roots = (plan[entry + i] for i in range(5))
        for count in radices:
            with when(radix.equals(count)):
                for first in steps(start, stop, gap * count):
                    root = Cell(roots)
                    for i in steps(first, first + gap, element):
                        places = [run.work.at(i + gap * k) for k in range(count)]
                        y = dft([Complex.split(at, 0) for at in places])
                        with when(i.equals(first)):
                            for value, at in zip(y, places, strict=True):
                                value.store_split(at, 0)
                        with when(i > first):
                            turns = run.tables.at(root.value)
                            y[0].store_split(places[0], 0)
                            for k in range(1, count):
                                turned = y[k] * Complex.scalar(turns, 2 * k - 2)
                                turned.store_split(places[k], 0)
                            root.value += 2 * count - 2


def _load_rows(run: Run, first: Any) -> None:
    """Turn some rows of the middle table, so that they lie side by side in `work`."""
    at, lanes, order = run.layout, run.lanes, lane_order(run.lanes)
    top = run.room.at(at.middle + first * at.pitch)
    for column in steps(0, at.n2, lanes):
        source = top.at(2 * column)
        tile = run.work.at(maximum(minimum(column, at.n2 - lanes), 0) * (2 * lanes))
        for part in (0, lanes):
            rows = transpose([load(source.at(at.pitch * j), part) for j in order])
            for j, row in zip(order, rows, strict=True):
                store(tile, 2 * lanes * j + part, row)


def _four_steps(
    radices: tuple[int, ...], run: Run, target: Any, width: Any, sign: Any, offset: Any
) -> None:
    at, lanes, work, element = run.layout, run.lanes, run.work, 2 * run.lanes
    order = lane_order(lanes)
    for stage in steps(0, 2):  # One loop, so that the passes are compiled once.
        with run.stage(stage):
            columns = stage.equals(0)
            across = where(columns, at.n2, at.n1)
            for group in run.share(across, lanes):
                first = maximum(minimum(group, across - lanes), 0)
                with when(columns):
                    for j in steps(0, at.n1):
                        x = Complex.pairs(run.room, 2 * (j * at.n2 + first))
                        x.reordered(order).store_split(work, j * element)
                        prefetch(run.room, 2 * (j * at.n2 + first) + element, element)
                with when(~columns):
                    _load_rows(run, first)
                _passes(run, where(columns, at.passes1, at.passes2), radices)
                with when(columns):
                    far, places = (
                        run.tables.at(at.far + group // lanes * 2 * at.n1),
                        run.plan.at(at.order1),
                    )
                    near, middle = run.tables.at(at.near), run.room.at(at.middle + 2 * group)
                    for k in steps(0, at.n1):
                        root = Complex.split(near.at(k * element), 0) * Complex.scalar(far, 2 * k)
                        x = Complex.split(work.at(places[k]), 0) * root
                        x.store_split(middle.at(k * at.pitch), 0)
                with when(~columns):
                    place = Cell(at.order2)
                    for i in steps(2 * first, width, 2 * at.n1):
                        x = Complex.split(work.at(run.plan[place.value]), 0)
                        x = Complex(x.re + offset, x.im * sign + offset)
                        x.reordered(np.argsort(order).tolist()).store_pairs(target, i, width - i)
                        prefetch(target, i + element, element, write=True)
                        place.value += 1


def _chirp(run: Run, target: Any, width: Any, sign: Any, offset: Any) -> None:
    at, lanes, inner = run.layout, run.lanes, run.plan.at(len(run.layout))
    size, chirp = 2 * inner[2], run.tables.at(at.chirp)
    padded, spectrum = run.room.at(at.middle), run.room.at(at.spectrum)
    with run.stage(0):
        for i in run.share(size, 2 * lanes):
            zero = convert(0, run.room.kind, lanes)
            Complex(zero, zero).store_split(padded, i)
            with when(i < 2 * at.size):
                with when(at.real > 0):
                    Complex(load(run.room, i // 2), zero).store_split(padded, i)
                with when(at.real.equals(0)):
                    Complex.pairs(run.room, i).store_split(padded, i)
                x = Complex.split(padded, i) * Complex.split(chirp, i)
                inside = ramp(i // 2, lanes) < at.size
                Complex(where(inside, x.re, 0), where(inside, x.im, 0)).store_pairs(padded, i)
    run.transform(1, spectrum, size, plan=inner, room=padded)
    with run.stage(3):
        for i in run.share(size, 2 * lanes):
            x = Complex.pairs(spectrum, i) * Complex.split(run.tables, at.response + i)
            x.conjugate().store_pairs(padded, i)
    run.transform(4, spectrum, width + (width & 1), -1.0, plan=inner, room=padded)
    with run.stage(6):
        for i in run.share(width, 2 * lanes):
            x = Complex.pairs(spectrum, i) * Complex.split(chirp, i)
            Complex(x.re + offset, x.im * sign + offset).store_pairs(target, i, width - i)


@functools.cache
def routine(method: str, dtype: np.dtype[Any]) -> Any:
    """The compiled transform: "chirp", or a key of RADICES."""
    body = _chirp if method == "chirp" else functools.partial(_four_steps, RADICES[method])
    real, integer, pointer = numba.from_dtype(dtype), numba.int64, numba.types.CPointer
    kinds = (
        pointer(integer),
        *[pointer(real)] * 3,
        *[integer] * 3,
        pointer(real),
        integer,
        real,
        real,
    )
    return subroutine(f"fft_{method}_{dtype}", lambda *a: body(Run(*a[:7]), *a[7:]), kinds)
