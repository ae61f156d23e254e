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
    load_part,
    maximum,
    minimum,
    prefetch,
    store,
    transpose,
    where,
)
from gpuselfsim.backend.cpu.tracing import INT, Mutable, call, convert, steps, when
from gpuselfsim.backend.spectra.butterflies import Complex, dft, lane_order

ALL = -1
"""In place of a stage. Threads that share a row must all finish a stage before the next."""
RADICES = {"binary": (8, 4, 2), "mixed": (8, 4, 2, 3, 5, 6, 7, 10)}


class PlanHead(NamedTuple):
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
    chirp: Any = 0
    response: Any = 0


class FftRun:
    """One thread's view of a transform. Its input lies at the start of `room`, and is spoilt."""

    def __init__(
        self, plan: Any, tables: Any, room: Any, work: Any, stage: Any, part: Any, parts: Any
    ) -> None:
        self.plan, self.tables, self.room, self.work = plan, tables, room, work
        self._stage, self._part, self._parts = stage, part, parts
        self.layout, self.lanes = (
            PlanHead(*(plan[i] for i in range(len(PlanHead._fields)))),
            lanes_of(room),
        )

    def stage(self, number: Any, alone: bool = False) -> Any:
        wanted = (self._stage < 0) | self._stage.equals(number)
        return when(wanted & self._part.equals(0) if alone else wanted)

    def span(self, count: Any, step: int) -> tuple[Any, Any]:
        """The ends of this thread's part of range(0, count, step)."""
        each = Mutable(count)
        with when(self._parts > 1, likely=False):
            each.value = (count + step * self._parts - 1) // (step * self._parts) * step
        return each.value * self._part, minimum(each.value * (self._part + 1), count)

    def share(self, count: Any, step: int = 1) -> Iterator[Any]:
        return steps(*self.span(count, step), step)

    def transform(self, target: Any, width: Any, sign: float = 1.0, offset: Any = 0.0) -> None:
        """As the stages from 1 on, write `width` reals of the transform, plus `offset`.

        A `sign` of -1 gives its conjugate.
        """
        stage = self._stage
        with when((stage < 0) | (stage > 0) & (stage <= self.layout.stages)):
            arrays = self.plan, self.tables, self.room, self.work
            shares = where(stage < 0, ALL, stage - 1), self._part, self._parts
            numbers = (convert(number, target.kind) for number in (sign, offset))
            call(self.layout.address, None, *arrays, *shares, target, convert(width, INT), *numbers)


def _passes(run: FftRun, work: Any, place: Any, radices: tuple[int, ...]) -> None:
    """Transform `work` in place, by decimation in frequency."""
    element, plan = 2 * run.lanes, run.plan
    for entry in steps(place + 1, place + plan[place], 5):
        radix, start, stop, gap, roots = (plan[entry + i] for i in range(5))
        for count in radices:
            with when(radix.equals(count)):
                for first in steps(start, stop, gap * count):
                    root = Mutable(roots)
                    for i in steps(first, first + gap, element):
                        places = [work.at(i + gap * k) for k in range(count)]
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


def _load_rows(run: FftRun, first: Any) -> None:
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


def _store_rows(run: FftRun, work: Any, first: Any) -> None:
    """Undo `_load_rows` for whole vectors of columns, which have been through their passes."""
    at, lanes, order = run.layout, run.lanes, lane_order(run.lanes)
    top = run.room.at(at.middle + first * at.pitch)
    for column in steps(0, at.n2, lanes):
        sources = [work.at(run.plan[at.order2 + column + j]) for j in order]
        for part in (0, lanes):
            for j, row in zip(order, transpose([load(x, part) for x in sources]), strict=True):
                store(top.at(at.pitch * j + 2 * column), part, row)


def _turns(run: FftRun, group: Any) -> Iterator[tuple[Any, Complex, Any]]:
    """Loop over the rows of some columns of the middle table: its number, its root, its place."""
    at, lanes = run.layout, run.lanes
    near, far = run.tables.at(at.near), run.tables.at(at.far + group // lanes * 2 * at.n1)
    middle = run.room.at(at.middle + 2 * group)
    for k in steps(0, at.n1):
        root = Complex.split(near.at(k * (2 * lanes)), 0) * Complex.scalar(far, 2 * k)
        yield k, root, middle.at(k * at.pitch)


def _store_columns(run: FftRun, group: Any) -> None:
    places = run.plan.at(run.layout.order1)
    for k, root, middle in _turns(run, group):
        (Complex.split(run.work.at(places[k]), 0) * root).store_split(middle, 0)


def _results(
    run: FftRun, order: Any, first: Any, stride: Any, width: Any
) -> Iterator[tuple[Any, Complex]]:
    place = Mutable(order)
    for i in steps(2 * first, width, 2 * stride):
        yield i, Complex.split(run.work.at(run.plan[place.value]), 0)
        place.value += 1


def _emit(x: Complex, i: Any, target: Any, width: Any, sign: Any, offset: Any) -> None:
    x, lanes = Complex(x.re + offset, x.im * sign + offset), x.re.lanes
    x.reordered(np.argsort(lane_order(lanes)).tolist()).store_pairs(target, i, width - i)
    prefetch(target, i + 2 * lanes, 2 * lanes, write=True)


def _four_steps(radices: tuple[int, ...], run: FftRun, *output: Any) -> None:
    at, lanes, work, element = run.layout, run.lanes, run.work, 2 * run.lanes
    for stage in steps(0, 2):  # One loop, so that the passes are compiled once.
        with run.stage(stage):
            columns = stage.equals(0)
            across = where(columns, at.n2, at.n1)
            for group in run.share(across, lanes):
                first = maximum(minimum(group, across - lanes), 0)
                with when(columns):
                    for j in steps(0, at.n1):
                        x = Complex.pairs(run.room, i := 2 * (j * at.n2 + first))
                        x.reordered(lane_order(lanes)).store_split(work, j * element)
                        prefetch(run.room, i + element, element)
                with when(~columns):
                    _load_rows(run, first)
                _passes(run, work, where(columns, at.passes1, at.passes2), radices)
                with when(columns):
                    _store_columns(run, group)
                with when(~columns):
                    for i, x in _results(run, at.order2, first, at.n1, output[1]):
                        _emit(x, i, *output)


def _load_chirped(run: FftRun, group: Any) -> None:
    at, lanes, zero = run.layout, run.lanes, convert(0, run.room.kind, run.lanes)
    for j in steps(0, at.n1):
        i, place = j * at.n2 + group, run.work.at(j * (2 * lanes))
        Complex(zero, zero).store_split(place, 0)
        with when(i < at.size):
            with when(at.real > 0):
                Complex(load_part(run.room, i, at.size - i, lanes), zero).store_split(place, 0)
            with when(at.real.equals(0)):
                Complex.pairs(run.room, 2 * i, 2 * (at.size - i)).store_split(place, 0)
            x = Complex.split(place, 0).reordered(lane_order(lanes))
            (x * Complex.split(run.tables, at.chirp + 2 * i)).store_split(place, 0)


def _chirp(run: FftRun, *output: Any) -> None:
    """Columns; rows there and back; columns again. The spectrum is never put in order."""
    at, lanes, element = run.layout, run.lanes, 2 * run.lanes
    for stage in steps(0, 3):
        with run.stage(stage):
            rows = stage.equals(1)
            for group in run.share(where(rows, at.n1, at.n2), lanes):
                with when(stage.equals(0)):
                    _load_chirped(run, group)
                with when(rows):
                    _load_rows(run, group)
                with when(stage.equals(2)):
                    for k, root, middle in _turns(run, group):
                        (Complex.split(middle, 0) * root).store_split(run.work, k * element)
                        prefetch(middle, element, element)
                for turn in steps(0, where(rows, 2, 1)):
                    work = run.work.at(turn * at.pitch * lanes)
                    with when(turn > 0):
                        response = run.tables.at(at.response + group * at.pitch)
                        for i, x in _results(run, at.order2, 0, lanes, at.n2 * element):
                            (x * Complex.split(response, i)).conjugate().store_split(work, i)
                    _passes(run, work, where(rows, at.passes2, at.passes1), RADICES["mixed"])
                with when(stage.equals(0)):
                    _store_columns(run, group)
                with when(rows):
                    _store_rows(run, run.work.at(at.pitch * lanes), group)
                with when(stage.equals(2)):
                    for i, x in _results(run, at.order1, group, at.n2, output[1]):
                        _emit(x.conjugate() * Complex.split(run.tables, at.chirp + i), i, *output)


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
    return subroutine(f"fft_{method}_{dtype}", lambda *a: body(FftRun(*a[:7]), *a[7:]), kinds)
