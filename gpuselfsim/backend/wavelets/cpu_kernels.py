"""Wavelet kernels. They compute in float64 whatever they store."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import log
from gpuselfsim.backend.cpu.jit import inline, kernel, traced_kernel
from gpuselfsim.backend.cpu.simd import (
    LONG,
    WIDTH,
    Vector,
    deinterleave,
    halves,
    interleave,
    joined,
    lane,
    load,
    load_long,
    load_part,
    load_some,
    long_ramp,
    maximum,
    pieces,
    ramp,
    running_total,
    splat,
    store,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.cpu.tracing import (
    DOUBLE,
    INT,
    Mutable,
    claimed,
    convert,
    shuffle,
    stack,
    steps,
    when,
)
from gpuselfsim.backend.fills.cpu import fill_beta, fill_normals
from gpuselfsim.backend.fills.plain import Law
from gpuselfsim.backend.rows.cpu import standardised_tiles
from gpuselfsim.backend.spectra.butterflies import lane_order
from gpuselfsim.backend.wavelets.plain import FLAT

_BETA = int(Law.BETA)
TILE, SPARE = 2048, 128
"""SPARE holds what the longest filter leaves over, and the vectors that pass the end."""


@inline
def _copy_periodic(x: Array, row: int, before: int, after: int, work: Array) -> None:
    """Copy a row to `work`, with `before` and `after` places of its periodic extension."""
    n = x.shape[1]
    for i in range(0, n, WIDTH):
        store(work, before + i, load_some(x, row * n + i, n - i))
    for i in range(before - 1, -1, -1):
        work[i] = work[i + n]
    for i in range(before + n, before + n + after):
        work[i] = work[i - n]


@kernel
def inverse_step(smooth: Array, detail: Array, filters: Array, work: Array, out: Array) -> None:
    count, pairs = smooth.shape[1], filters.shape[1] // 2
    lows, highs = work[0], work[1]
    # Even outputs meet the taps of one parity, and odd outputs those of the other.
    parity, centre = (pairs - 1) % 2, pairs + (pairs - 1) // 2
    for r in range(smooth.shape[0]):
        _copy_periodic(smooth, r, pairs, pairs, lows)
        _copy_periodic(detail, r, pairs, pairs, highs)
        for k in range(0, count, LONG):
            even = odd = long_ramp(0.0) * 0.0
            low, high = (
                load_long(lows, centre + k + 1, LONG),
                load_long(highs, centre + k + 1, LONG),
            )
            for pair in range(pairs):
                tap = 2 * pair + 1 - parity
                if parity:  # Odd outputs then take the coefficients one place later.
                    odd = odd + low * filters[0, tap] + high * filters[1, tap]
                i = centre + k - pair
                low, high = load_long(lows, i, LONG), load_long(highs, i, LONG)
                even = even + low * filters[0, tap ^ 1] + high * filters[1, tap ^ 1]
                if not parity:
                    odd = odd + low * filters[0, tap] + high * filters[1, tap]
            first, second = interleave(even, odd)
            i, left = 2 * (r * count + k), 2 * (count - k)
            store_some(out, i, first, left)
            store_some(out, i + LONG, second, left - LONG)


@kernel
def synthesise(
    key: int,
    rows: Array,
    position: int,
    amplitudes: Array,
    filters: Array,
    mean: float,
    x: Array,
    work: Array,
    out: Array,
) -> None:
    """`x` is one row, in which each level takes the place of the coefficients that made it."""
    size, n = amplitudes.shape[1], out.shape[1]
    for r in range(rows.size):
        amplitude = amplitudes[r % len(amplitudes)]
        fill_normals(key, rows[r], position, x, 0, size)
        for i in range(0, size, WIDTH):
            store_some(
                x, i, load_some(x, i, size - i) * load_some(amplitude, i, size - i), size - i
            )
        count = 1
        while count < size:
            inverse_step(x[:, :count], x[:, count : 2 * count], filters, work, x)
            count *= 2
        for i in range(0, n, WIDTH):
            store_some(out, r * n + i, load_some(x, i, n - i) + mean, n - i)


def _analyse(x: Any, bank: list[list[Vector]]) -> tuple[Vector, Vector]:
    """A vector of each kind of coefficient, from the values at the start of `x`.

    Each vector of the `bank` holds two taps in turn, which meet the even and the odd values where
    they lie. Neighbouring lanes are added only once, after all the taps, by the cheap shuffle that
    leaves the lanes in `lane_order`. That order is undone for the smooth coefficients alone.
    """
    order = lane_order(WIDTH)

    def coefficients(taps: list[Vector]) -> Vector:
        first, second = (
            functools.reduce(
                operator.add, (load(x, start + 2 * k, WIDTH) * pair for k, pair in enumerate(taps))
            )
            for start in (0, WIDTH)
        )
        even, odd = (shuffle(first, second, [2 * k + odd for k in order]) for odd in (0, 1))
        return even + odd

    smooth, detail = map(coefficients, bank)
    return _in_order(smooth), detail


def _in_order(vector: Vector) -> Vector:
    """Undo `lane_order`."""
    return shuffle(vector, vector, map(lane_order(WIDTH).index, range(WIDTH)))


def _for_each_length(body: Callable[..., None]) -> Callable[..., None]:
    """Compile a kernel for each length of the filters, which it gets first, in pairs of taps."""

    @functools.cache
    def variant(taps: int) -> Callable[..., None]:
        def unrolled(filters: Any, rest: Any) -> None:
            pairs = [joined([load(filters, i, 2)] * (WIDTH // 2)) for i in range(0, 2 * taps, 2)]
            body([pairs[: taps // 2], pairs[taps // 2 :]], *rest)

        return traced_kernel(unrolled, f"_{body.__name__}_{taps}")

    return lambda filters, *rest: variant(filters.shape[1])(filters, rest)


@_for_each_length
def energies(bank: Any, queue: Any, x: Any, summary: Any, known: Any, work: Any, out: Any) -> None:
    """Take a tile at a time through all the levels, so that a long row is only read.

    Each level has its own part of `work`, with room for its share of a tile and for SPARE.
    """
    n, levels, taps = x.shape[1], out.shape[1], 2 * len(bank[0])
    waiting, done = stack(INT, 64), stack(INT, 64)
    for r in claimed(queue):
        sums, waiting[0] = out.at(r * levels), 0
        for level in steps(0, levels):
            sums[level] = waiting[level + 1] = done[level] = 0
        row = x.at(r * n), n, TILE, lambda: work.at(waiting[0]), summary.at(3 * r), known
        for start, stop in standardised_tiles(*row):
            waiting[0] += stop - start
            offset = Mutable(convert(0, INT))
            for level in steps(0, levels):
                values = work.at(offset.value)
                offset.value += (convert(TILE, INT) >> level) + SPARE
                with when(waiting[level] >= taps):
                    count, squares = ((waiting[level] - taps) >> 1) + 1, Mutable(splat(0.0, WIDTH))
                    coarser = work.at(offset.value + waiting[level + 1])
                    for k, left in pieces(0, count, WIDTH):
                        smooth, detail = _analyse(values.at(2 * k), bank)
                        store(coarser, k, smooth)
                        if left is not None:
                            detail = where(ramp(0, WIDTH) < left, _in_order(detail), 0.0)
                        squares.value += detail * detail
                    sums[level] += total(squares.value)
                    done[level] += count
                    waiting[level] -= 2 * count
                    waiting[level + 1] += where(level < levels - 1, count, 0)
                    for i in steps(0, where(stop < n, waiting[level], 0)):
                        values[i] = values[2 * count + i]
        for level in steps(0, levels):
            sums[level] /= done[level]


@_for_each_length
def leaders(bank: Any, y: Any, first: Any, last: Any, work: Any, out: Any) -> None:
    """The rows of `work` hold the smooth coefficients and the largest under each, and spare."""
    (rows, n), taps, under = y.shape, 2 * len(bank[0]), work.at(work.shape[1])
    for r in steps(0, rows):
        level, work[0] = Mutable(splat(0.0)), 0.0
        for i in steps(0, n, WIDTH):
            level.value = sums = running_total(load_part(y, r * n + i, n - i, WIDTH)) + lane(
                level.value, WIDTH - 1
            )
            store(work, i + 1, sums)
        length, place, scale = (
            Mutable(n + 1),
            Mutable(r * out.shape[1]),
            Mutable(convert(1, DOUBLE)),
        )
        for octave in steps(1, last + 1):
            length.value = count = (length.value - taps) // 2 + 1
            scale.value *= math.sqrt(0.5)
            for k in steps(0, count, WIDTH):
                smooth, detail = _analyse(work.at(2 * k), bank)
                largest = Mutable(_in_order(maximum(detail, -detail)) * scale.value)
                with when(octave > 1):
                    children = halves(load(under, 2 * k + taps // 2 - 1, 2 * WIDTH))
                    largest.value = maximum(maximum(*deinterleave(*children)), largest.value)
                store(work, k, smooth)
                store(under, k, largest.value)
            with when(octave >= first):
                for k in steps(0, count - 2, WIDTH):
                    near = functools.reduce(maximum, [load(under, k + i, WIDTH) for i in range(3)])
                    store_some(out, place.value + k, log(maximum(near, FLAT)), count - 2 - k)
                place.value += count - 2


@kernel
def cascade(
    key: int,
    rows: Array,
    position: int,
    roots: Array,
    law: int,
    table: Array,
    details: Array,
    out: Array,
) -> None:
    """Each level spreads out in place, from the end of the row backwards."""
    n = out.shape[1]
    for r in range(rows.size):
        parameters = table[r % len(table)]
        for i in range(-(-n >> parameters.size)):
            out[r, i] = roots[r, i]
        for level in range(parameters.size, 0, -1):
            count, children = -(-n >> level), -(-n >> (level - 1))
            parameter, start = parameters[parameters.size - level], position + (level << 48)
            if law == _BETA:
                fill_beta(key, rows[r : r + 1], start, parameter, details, count)
            else:
                fill_normals(key, rows[r], start, details, 0, count)
            for k in range((count - 1) // WIDTH * WIDTH, -1, -WIDTH):
                nodes, detail = (
                    load_some(out, r * n + k, count - k),
                    load_some(details, k, count - k),
                )
                detail = detail * nodes if law == _BETA else detail * parameter
                low, high = interleave(nodes + detail, nodes - detail)
                store_some(out, r * n + 2 * k, low, children - 2 * k)
                store_some(out, r * n + 2 * k + WIDTH, high, children - 2 * k - WIDTH)
