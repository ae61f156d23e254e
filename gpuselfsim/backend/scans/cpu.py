"""Recurrences on the CPU."""

import itertools
import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.bridge import procedure, traced
from gpuselfsim.backend.cpu.elementary import exp_and_expm1, log
from gpuselfsim.backend.cpu.jit import inline, kernel, traced_kernel
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import (
    LONG,
    WIDTH,
    Vector,
    interleave,
    join,
    joined,
    lane,
    load,
    load_part,
    load_some,
    long_ramp,
    maximum,
    minimum,
    pieces,
    ramp,
    running_total,
    splat,
    store,
    store_some,
    where,
)
from gpuselfsim.backend.cpu.tracing import DOUBLE, Mutable, convert, stack, steps, when
from gpuselfsim.backend.fills.cpu import fill_normals, uniform_pairs
from gpuselfsim.backend.fills.plain import Counter
from gpuselfsim.backend.scans.plain import (
    MARK_UNIT,
    MAX_TICKS,
    MOST_POLES,
    STATES,
    TICK_BITS,
    TILE,
    Bridges,
    Mark,
    Predictors,
    Renewals,
    Scans,
    Sweep,
)
from gpuselfsim.backend.threads import stop_if_asked

_ALTERNATE, _GAUSSIAN = int(Mark.ALTERNATE), int(Mark.GAUSSIAN)
_WHITEN, _COLOUR, _SMOOTH = map(int, Sweep)
_BIN = 1 << TICK_BITS
_ONE = np.uint64(1)
_AREA_BITS = TICK_BITS + 21
"""The summed area of a million sources fits in these bits, and their jump in the rest."""
RENEWAL_BATCH = 256
MOST_STEPS = 2**22
"""In one call of a kernel, which an interrupt must wait for."""


@traced
def _filter_tile(noise: Any, start: Any, matrices: Any, state: Any) -> Vector:
    """Return a tile's outputs, and take the state past it."""
    through, from_state, to_state, loss = matrices
    outs = [[Mutable(splat(0.0)) for _ in range(0, TILE, WIDTH)] for _ in range(2)]
    for k in steps(0, STATES, 2):  # Two sums for each, to hide the latency of adding.
        for j, sums in enumerate(outs):
            for i, cell in enumerate(sums):
                cell.value += load(from_state, (k + j) * TILE + i * WIDTH) * state[k + j]
    values = [Mutable(a.value + b.value) for a, b in zip(*outs, strict=True)]
    places = range(0, STATES, WIDTH)
    states = [Mutable(load(state, i) - load(state, i) * load(loss, i)) for i in places]
    for k in steps(0, TILE):
        for cells, matrix, width in ((states, to_state, STATES), (values, through, TILE)):
            for i, cell in enumerate(cells):
                cell.value += load(matrix, k * width + i * WIDTH) * noise[start + k]
    for i, cell in zip(places, states, strict=True):
        store(state, i, cell.value)
    return joined([cell.value for cell in values])


@kernel
def filter_noise(
    key: int,
    rows: Array,
    position: int,
    matrices: Any,
    state: Array,
    mean: float,
    work: Array,
    out: Array,
) -> None:
    """`work` is one short row, which takes the normal numbers a piece at a time."""
    n, piece = out.shape[1], work.shape[1]
    for r in range(rows.size):
        for start in range(0, n, piece):
            count = min(piece, -((start - n) // TILE) * TILE)
            fill_normals(key, rows[r], position + start // 2, work, 0, count)
            for i in range(0, count, TILE):
                tile = _filter_tile(work, i, matrices, state[r])
                store_some(out, r * n + start + i, tile + mean, n - start - i)


@traced_kernel
def running_sums(x: Any, terms: Any, paths: Any) -> None:
    """No value of a path lies later in memory than the step that it takes in last."""
    rows, n = x.shape
    for r in steps(0, rows):
        own, level = terms.at(where(terms.shape[0] > 1, 2 * r, 0)), Mutable(splat(0.0))
        factor, drift, path = own[0], own[1], paths.at(r * (n + 1))
        path[0] = 0
        for i, count in pieces(0, n, WIDTH):
            sums = running_total(
                convert(load_part(x, r * n + i, count, WIDTH), DOUBLE) * factor + drift
            )
            store_some(path, i + 1, sums + level.value, n - i)
            level.value += lane(sums, WIDTH - 1)


@kernel
def lindley(increments: Array, limit: float, out: Array) -> None:
    for r in range(increments.shape[0]):
        queue = 0.0
        for t in range(increments.shape[1]):
            queue = min(max(queue + increments[r, t], 0.0), limit)
            out[r, t] = queue


@traced_kernel
def sweep(poles: Any, gains: Any, scales: Any, x: Any, mode: Any, out: Any) -> None:
    (laws, size), (n, width), lanes = poles.shape, x.shape, 2 * WIDTH
    states, zero = stack(DOUBLE, MOST_POLES * lanes), splat(0.0, lanes)

    def advance(decays: Any, gain: Any, term: Vector, backwards: bool) -> Vector:
        """Decay the states, add the term to each, and sum them. The gain weighs one of the two."""
        sums = [Mutable(zero), Mutable(zero)]  # Two, to hide the latency of adding.
        for first in steps(0, size, 2):
            for k, cell in zip((first, first + 1), sums, strict=True):
                state = load(states, k * lanes, lanes) * decays[k]
                state += term if backwards else term * gain[k]
                store(states, k * lanes, state)
                cell.value += state * gain[k] if backwards else state
        return sums[0].value + sums[1].value

    def clear() -> Mutable:
        for k in steps(0, size):
            store(states, k * lanes, zero)
        return Mutable(zero)

    for g in steps(0, laws):
        for c in steps(0, width, lanes):
            decays, own, predicted = poles.at(g * size), out.at(g * n * width + c), clear()
            for t in steps(0, n):
                scale, value = scales[g * n + t], load_some(x, t * width + c, width - c, lanes)
                z = Mutable((value - predicted.value) * scale)
                result = Mutable(
                    where((mode.equals(_SMOOTH)) & scale.equals(0), predicted.value, z.value)
                )
                with when(mode.equals(_COLOUR), likely=False):
                    z.value, result.value = value, predicted.value + value / scale
                store_some(own, t * width, result.value, width - c)
                gain = gains.at((g * n + t) * size)
                predicted.value = advance(decays, gain, z.value * scale, False)
            later = clear()
            for back in steps(0, where(mode.equals(_SMOOTH), n, 0)):
                t = n - 1 - back
                scale, kept = scales[g * n + t], load_some(own, t * width, width - c, lanes)
                value = load_some(x, t * width + c, width - c, lanes)
                store_some(own, t * width, where(scale > 0, value, kept + later.value), width - c)
                pull, gain = (
                    (kept - later.value * scale) * scale,
                    gains.at((g * n + maximum(t - 1, 0)) * size),
                )
                later.value = advance(decays, gain, pull, True)


@kernel
def overflows(x: Array, bridges: Bridges, out: Array) -> None:
    mean, level, threshold = bridges.queue[0], bridges.queue[1], bridges.queue[2]
    variances, drains, weights = bridges.points[0], bridges.points[1], bridges.points[2]
    for r in range(x.shape[0]):
        walk, place, gaps = x[r], bridges.place[r, 0], bridges.gaps[bridges.offset[r, 0] :]
        total = weight = seen = seen_in_pairs = 0.0
        for k in range(walk.size):
            total += walk[k] - mean
            walk[k] = total
        pull = (bridges.end[r, 0] - walk[place]) / (2 * variances[place])
        for k in range(walk.size):
            walk[k] += pull * (variances[k] + variances[place] - gaps[k]) - drains[k]
            if walk[k] > threshold or k == place:
                weight += weights[k]
                if walk[k] > level:
                    seen, seen_in_pairs = 1.0, max(seen_in_pairs, k % 2)
        stepwise = paired = 0.0
        for t in range(walk.size - 1, 1, -2):
            stepwise = min(max(stepwise + (walk[t] - walk[t - 1]), 0.0), level)
            stepwise = min(max(stepwise + (walk[t - 1] - walk[t - 2]), 0.0), level)
            paired = min(max(paired + (walk[t] - walk[t - 2]), 0.0), level)
        stepwise = min(max(stepwise + (walk[1] - walk[0]), 0.0), level)
        out[r, 0], out[r, 1], out[r, 2] = weight, seen, seen_in_pairs
        out[r, 3] = max(stepwise + walk[0] - level, 0.0)
        out[r, 4] = max(paired + walk[1] - level, 0.0)


@procedure
def _draw_sojourns(
    key: Any, row: Any, position: Any, pairs: Any, laws: Any, ticks: Any, uniforms: Any
) -> None:
    """Fill `ticks` and `uniforms` for so many pairs of events, up to a whole number of vectors.

    Three short loops keep the processor busier than one long one.
    """
    for i in steps(0, pairs, LONG):
        store(uniforms, 2 * i, join(*interleave(*uniform_pairs(key, row, long_ramp(position + i)))))
    for i in steps(0, 2 * pairs, LONG):
        store(ticks, i, log(load(uniforms, i, LONG)))
    is_odd = (ramp(0, LONG) & 1) > 0
    threshold, body, tail, power = (where(is_odd, laws[4 + k], laws[k]) for k in range(4))
    for i in steps(0, 2 * pairs, LONG):
        logs = load(ticks, i, LONG)
        drawn = where(logs >= threshold, logs * -body, exp_and_expm1(logs * -power)[0] * tail)
        store(ticks, i, minimum(drawn, MAX_TICKS))


@kernel
def sojourns(key: int, rows: Array, position: int, laws: Array, work: Array, out: Array) -> None:
    count = out.shape[1]
    for r in range(rows.size):
        for start in range(0, count, RENEWAL_BATCH):
            _draw_sojourns(
                key, rows[r], position + start // 2, RENEWAL_BATCH // 2, laws, work[0], work[1]
            )
            for i in range(0, min(count - start, RENEWAL_BATCH), WIDTH):
                store_some(out, r * count + start + i, load(work, i), count - start - i)


@inline
def _whole_bins(ticks: float, u: float, survival: Array) -> int:
    k = max(int(ticks * (1 / _BIN) + 0.5), 1)
    while k < survival.size and survival[k] > u:
        k += 1
    while 1 < k <= survival.size and survival[k - 1] <= u:
        k -= 1
    return k << TICK_BITS


@inline
def _add_jumps(
    times: Array, marks: Array, start: Any, stop: Any, mark: int, level: int, jumps: Array
) -> int:
    """Add each event's change of level to its bin, and return the last level.

    For ON/OFF sources, a bin holds its area in its lowest `_AREA_BITS` and its jump above those, so
    that an event needs one sum in memory and not two.
    """
    if mark == _ALTERNATE:
        for i in range(start, stop):
            time, new = times[i], 1 - int(np.int64(i) & 1)
            rise = (1 << _AREA_BITS) + _BIN - (time & (_BIN - 1))
            jumps[np.uint64(time >> TICK_BITS)] += (new - level) * rise
            level = new
    elif mark == _GAUSSIAN:
        for i in range(start, stop):
            new = math.trunc(marks[i] * MARK_UNIT)
            jumps[np.uint64(times[i] >> TICK_BITS)] += new - level
            level = new
    else:
        for i in range(start, stop):
            jumps[np.uint64(times[i] >> TICK_BITS)] += 1
            level += 1
    return level


@kernel
def renewal(
    key: int,
    rows: Array,
    position: int,
    state: Array,
    laws: Array,
    survival: Array,
    mark: int,
    pace: float,
    work: Array,
    times: Array,
    jumps: Array,
    first: int,
    budget: int,
) -> int:
    """Go on from source `first` for `budget` batches of events, and return the source reached."""
    end, sources = jumps.shape[1] << TICK_BITS, state.shape[1]
    ticks, uniforms, marks = work[0], work[1], work[2]
    for index in range(first, rows.size):
        r, source = index // sources, index % sources
        time, event, level = state[r, source, 0], state[r, source, 1], state[r, source, 2]
        jump = jumps[r]
        while time < end:
            if (budget := budget - 1) < 0:
                state[r, source, 0], state[r, source, 1], state[r, source, 2] = time, event, level
                return index
            start, odd = position + event // 2, event & 1
            pairs = (
                min(int(pace * ((end - time) >> TICK_BITS)) // 2 + LONG, RENEWAL_BATCH // 2)
                // LONG
                * LONG
            )
            _draw_sojourns(key, rows[index], start, pairs, laws, ticks, uniforms)
            # Unsigned indices need no check of sign.
            begun, stop, drawn = np.uint64(odd), np.uint64(odd), np.uint64(2 * pairs)
            # The times have a loop of their own, or each would wait for the sum before it.
            while stop < drawn and time < end:
                times[stop] = time
                if mark == _GAUSSIAN:
                    time += _whole_bins(ticks[stop], uniforms[stop], survival)
                else:
                    time += int(ticks[stop] + 0.5)
                stop += _ONE
            if mark == _GAUSSIAN:
                fill_normals(key, rows[index], start + (1 << 48), marks, 0, 2 * pairs)
            level = _add_jumps(times, marks, begun, stop, mark, level, jump)
            event += np.int64(stop) - odd
        state[r, source, 0], state[r, source, 1], state[r, source, 2] = time - end, event, level
    return rows.size


class CpuScans(Scans):
    def filter_noise(
        self, counter: Counter, matrices: tuple[Array, ...], state: Array, mean: float, out: Array
    ) -> None:
        work = scratch("series", (1, 32 * TILE), float)
        step = max(MOST_STEPS // TILE, 1) * TILE
        if out.shape[1] <= step:
            filter_noise(*counter.on_host(), matrices, state, mean, work, out)
            return
        for r, start in itertools.product(range(len(out)), range(0, out.shape[1], step)):
            stop_if_asked()
            key, rows, position = counter.moved(start // 2).on_host()
            part = out[r : r + 1, start : start + step]
            filter_noise(
                key, rows[r : r + 1], position, matrices, state[r : r + 1], mean, work, part
            )

    def room_for_steps(self, paths: Array) -> Array:
        return paths.reshape(-1)[len(paths) :].reshape(len(paths), -1)

    def running_sums(self, steps: Array, terms: Array, paths: Array) -> None:
        running_sums(dense(steps), dense(terms), paths)

    def bins_of(self, counts: Array, total: int) -> Array:
        return np.repeat(np.arange(counts.size), counts)

    def lindley(self, increments: Array, limit: float) -> Array:
        out = np.empty(increments.shape)
        lindley(dense(increments), limit, out)
        return out

    def sweep(self, predictors: Predictors, x: Array, mode: Sweep) -> Array:
        out = np.empty((len(predictors.poles), *x.shape))
        sweep(*map(dense, predictors), dense(x), int(mode), out)
        return out

    def overflows(self, x: Array, bridges: Bridges, level: float) -> Array:
        out = np.empty((len(x), 5))
        overflows(dense(x), Bridges(*map(dense, bridges)), out)
        return out

    def sojourns(self, counter: Counter, count: int, laws: Array) -> Array:
        out, work = np.empty((counter.rows, count)), scratch("renewal", (3, RENEWAL_BATCH), float)
        sojourns(*counter.on_host(), laws, work, out)
        return out

    def renewal(
        self, counter: Counter, state: Array, renewals: Renewals, bins: int
    ) -> tuple[Array, Array]:
        laws, survival, mark, pace = renewals
        jumps = np.zeros((state.shape[0], bins), np.int64)
        work = scratch("renewal", (3, RENEWAL_BATCH), float)
        times = scratch("renewal times", (RENEWAL_BATCH,), np.int64)
        arguments, done = (*counter.on_host(), state, laws, survival, int(mark), pace, work), 0
        while done < counter.rows:
            stop_if_asked()
            done = renewal(*arguments, times, jumps, done, max(MOST_STEPS // RENEWAL_BATCH, 1))
        if mark != Mark.ALTERNATE:
            return jumps, jumps[:, :0]
        areas, jumps = jumps, (jumps + (1 << _AREA_BITS - 1)) >> _AREA_BITS
        areas -= jumps << _AREA_BITS
        return jumps, areas
