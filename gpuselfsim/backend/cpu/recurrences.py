"""Kernels that run along time. `Backend` states what each computes."""

import math

from gpuselfsim.backend.base import MARK_UNIT, MAX_TICKS, STATES, TICK_BITS, TILE, Array, Mark
from gpuselfsim.backend.cpu.elementary import exp_and_expm1, log
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.random import box_muller, uniform_pairs
from gpuselfsim.backend.cpu.simd import (
    LONG,
    Vector,
    interleave,
    load,
    load_long,
    long_ramp,
    store,
    where,
)

_ALTERNATE, _GAUSSIAN = int(Mark.ALTERNATE), int(Mark.GAUSSIAN)
_BIN = 1 << TICK_BITS
RENEWAL_BATCH = 2 * LONG


@kernel
def filter_tiles(
    x: Array, through: Array, from_state: Array, to_state: Array, loss: Array, state: Array
) -> None:
    """A tile's outputs are one long vector, and the state is a long and a short one."""
    for r in range(x.shape[0]):
        own = state[r]
        for start in range(0, x.shape[1], TILE):
            head, tail = load_long(own, 0, LONG), load(own, LONG)
            head, tail = head - head * load_long(loss, 0, LONG), tail - tail * load(loss, LONG)
            y = load_long(from_state, 0, LONG) * own[0]
            for k in range(1, STATES - TILE):
                y += load_long(from_state, k * TILE, LONG) * own[k]
            direct = y * 0.0
            for k in range(TILE):
                y += (
                    load_long(from_state, (STATES - TILE + k) * TILE, LONG) * own[STATES - TILE + k]
                )
                direct += load_long(through, k * TILE, LONG) * x[r, start + k]
                head += load_long(to_state, k * STATES, LONG) * x[r, start + k]
                tail += load(to_state, k * STATES + LONG) * x[r, start + k]
            store(own, 0, head)
            store(own, LONG, tail)
            store(x, r * x.shape[1] + start, y + direct)


@kernel
def lindley(increments: Array, limit: float, out: Array) -> None:
    for r in range(increments.shape[0]):
        queue = 0.0
        for t in range(increments.shape[1]):
            queue = min(max(queue + increments[r, t], 0.0), limit)
            out[r, t] = queue


@inline
def _sojourns(u: Vector, laws: Array, parity: int) -> Vector:
    logs = log(u, laws)
    tail = exp_and_expm1(logs * -laws[parity, 3])[0] * laws[parity, 2]
    ticks = where(logs >= laws[parity, 0], logs * -laws[parity, 1], tail)
    return where(ticks < MAX_TICKS, ticks, MAX_TICKS)


@inline
def _store_pairs(work: Array, even: Vector, odd: Vector) -> None:
    low, high = interleave(even, odd)
    store(work, 0, low)
    store(work, LONG, high)


@inline
def _whole_bins(ticks: float, u: float, survival: Array) -> int:
    k = max(int(ticks * (1 / _BIN) + 0.5), 1)
    while k < survival.size and survival[k] > u:
        k += 1
    while 1 < k <= survival.size and survival[k - 1] <= u:
        k -= 1
    return k << TICK_BITS


@kernel
def renewal(
    key: int,
    rows: Array,
    position: int,
    state: Array,
    laws: Array,
    survival: Array,
    mark: int,
    work: Array,
    jumps: Array,
    areas: Array,
) -> None:
    end, sources = jumps.shape[1] << TICK_BITS, state.shape[1]
    ticks, uniforms, marks = work[0], work[1], work[2]
    for index in range(rows.size):
        r, source = index // sources, index % sources
        time, event, level = state[r, source, 0], state[r, source, 1], state[r, source, 2]
        while time < end:
            pairs = long_ramp(position + event // 2)
            u, v = uniform_pairs(key, rows[index], pairs)
            _store_pairs(ticks, _sojourns(u, laws, 0), _sojourns(v, laws, 1))
            if mark == _GAUSSIAN:
                _store_pairs(uniforms, u, v)
                u, v = uniform_pairs(key, rows[index], pairs + (1 << 48))
                u, v = box_muller(u, v, laws)
                _store_pairs(marks, u * MARK_UNIT, v * MARK_UNIT)
            for i in range(event & 1, RENEWAL_BATCH):
                if time >= end:
                    break
                place, sojourn, new = time >> TICK_BITS, int(ticks[i] + 0.5), level + 1
                if mark == _GAUSSIAN:
                    new, sojourn = (
                        math.trunc(marks[i]),
                        _whole_bins(ticks[i], uniforms[i], survival),
                    )
                elif mark == _ALTERNATE:
                    new = 1 - (event & 1)
                    areas[r, place] += (new - level) * (_BIN - (time & (_BIN - 1)))
                jumps[r, place] += new - level
                time, event, level = time + sojourn, event + 1, new
        state[r, source, 0], state[r, source, 1], state[r, source, 2] = time - end, event, level
