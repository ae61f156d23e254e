"""Random fills on the CPU."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.bridge import procedure, traced
from gpuselfsim.backend.cpu.elementary import (
    ONE_BITS,
    cos_turns,
    exp_and_expm1,
    log,
    polar,
)
from gpuselfsim.backend.cpu.jit import inline, kernel, traced_kernel
from gpuselfsim.backend.cpu.scratch import dense
from gpuselfsim.backend.cpu.simd import (
    LONG,
    Vector,
    any_lane,
    interleave,
    join,
    lane,
    lanes_of,
    load,
    load_long,
    long_ramp,
    minimum,
    reinterpret,
    splat,
    sqrt,
    store,
    store_some,
    where,
)
from gpuselfsim.backend.cpu.tracing import DOUBLE, stack, steps, when
from gpuselfsim.backend.fills.plain import Counter, Fills, Law
from gpuselfsim.backend.threads import share

_PIECE = 256
_LOW = 0xFFFFFFFF
_NORMAL = int(Law.NORMAL)


@traced
def uniform_pairs(key: Any, row: Any, positions: Vector, high: Any = None) -> tuple[Vector, Vector]:
    """Philox4x32-10. Words sit in 64-bit lanes whose upper halves are ignored.

    It saves work to be told the `high` half of the positions, if they all have the same.
    """
    a, b, c, d = positions, positions >> 32 if high is None else high, row, row >> 32
    for turn in range(10):
        mixed = b ^ (key + turn * 0x9E3779B9), d ^ ((key >> 32) + turn * 0xBB67AE85)
        b, d = (c & _LOW) * 0xCD9E8D57, (a & _LOW) * 0xD2511F53
        a, c = (b >> 32) ^ mixed[0], (d >> 32) ^ mixed[1]
    # (k + 1/2) / 2**52, from the top 52 bits of a and b side by side, and of c and d.
    words = b ^ (mixed[0] << 32), d ^ (mixed[1] << 32)
    u, v = (reinterpret((word >> 12) | ONE_BITS) - (1.0 - 2.0**-53) for word in words)
    return u, v


@traced
def box_muller(u: Vector, v: Vector, like: Any) -> tuple[Vector, Vector]:
    return polar(sqrt(log(u, like, -2.0)), v)


def polar_normals(
    draw: Callable[[Any], tuple[Vector, Vector]], start: Any, stop: Any, like: Any
) -> Iterator[tuple[Any, Vector, Vector]]:
    """Loop over the place, the radii and the turns of pairs, two of `like`'s vectors at a time.

    `draw` gives a long vector of uniform pairs. Three short loops over a few hundred of them keep
    the processor busier than one long one.
    """
    lanes, us, vs = 2 * lanes_of(like), stack(DOUBLE, _PIECE), stack(DOUBLE, _PIECE)
    squares = stack(like.kind, _PIECE)
    for first in steps(start, stop, _PIECE):
        count = minimum(stop - first, _PIECE)
        for i in steps(0, count, LONG):
            for buffer, values in zip((us, vs), draw(first + i), strict=True):
                store(buffer, i, values)
        for i in steps(0, count, lanes):
            store(squares, i, log(load(us, i, lanes), like, -2.0))
        for i in steps(0, count, lanes):
            yield first + i, sqrt(load(squares, i, lanes)), load(vs, i, lanes)


@procedure
def fill_normals(key: Any, row: Any, position: Any, out: Any, start: Any, stop: Any) -> None:
    """Fill the flat out[start:stop], from the pair at position + start / 2."""

    def draw(i: Any) -> tuple[Vector, Vector]:
        return uniform_pairs(key, row, long_ramp(position + i))

    for i, radii, turns in polar_normals(draw, start // 2, (stop + 1) // 2, out):
        store_some(out, 2 * i, join(*interleave(*polar(radii, turns))), stop - 2 * i)


@traced_kernel
def fill_pairs(
    key: Any, rows: Any, position: Any, law: Any, out: Any, start: Any, stop: Any
) -> None:
    """Fill out[:, start:stop]."""
    for r in steps(0, rows.shape[0]):
        row = out.at(r * out.shape[1])
        with when(law.equals(_NORMAL)):
            fill_normals(key, rows[r], position, row, start, stop)
        with when(~law.equals(_NORMAL)):
            for i in steps(start, stop, 2 * LONG):
                pairs = uniform_pairs(key, rows[r], long_ramp(position + i // 2))
                store_some(row, i, join(*interleave(*pairs)), stop - i)


@kernel
def fill_beta(key: int, rows: Array, position: int, shape: float, out: Array, count: int) -> None:
    """Symmetric beta on [-1, 1] without rejection, from w = u**(1/shape) and c = cos(2 pi v)."""
    for r in range(rows.size):
        for i in range(0, count, LONG):
            u, v = uniform_pairs(key, rows[r], long_ramp(position + i))
            w, minus_rest = exp_and_expm1(log(u) * (1 / shape))
            c = cos_turns(v)
            part = minus_rest * c * c * -1.0
            # As the root of a fraction, the size cannot round to more than 1.
            size = sqrt(part / (w + part))
            store_some(out, r * out.shape[1] + i, where(c < 0.0, size * -1.0, size), count - i)


@inline
def _poisson_rejection(key: int, row: int, position: int, rate: float, u: float, v: float) -> int:
    """Hormann's transformed rejection with squeeze, given the first attempt's uniforms."""
    b = 0.931 + 2.53 * math.sqrt(rate)
    a = 0.02483 * b - 0.059
    k = 0.0
    for attempt in range(1, 128):
        margin = 0.5 - abs(u - 0.5)
        k = math.floor((2 * a / margin + b) * (u - 0.5) + rate + 0.43)
        if margin >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            break
        if k >= 0 and (margin >= 0.013 or v <= margin):
            height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
            if math.log(height) <= k * math.log(rate) - rate - math.lgamma(k + 1):
                break
        us, vs = uniform_pairs(key, row, splat(position + (attempt << 56)))
        u, v = lane(us, 0), lane(vs, 0)
    return int(k)


@kernel
def fill_poisson(key: int, rows: Array, position: int, rate: Array, out: Array) -> None:
    count = out.shape[1]
    for r in range(rows.size):
        for i in range(0, count, LONG):
            u, v = uniform_pairs(key, rows[r], long_ramp(position + i))
            rates = load_long(rate, r * count + i, count - i)
            small = where(rates < 10.0, rates, 0.0)
            term, _ = exp_and_expm1(small * -1.0)
            left, counts = u - term, u * 0.0
            for k in range(1, 64):
                if not any_lane(left > 0.0):
                    break
                counts = where(left > 0.0, counts + 1.0, counts)
                term = term * small * (1 / k)
                left = left - term
            store_some(out, r * count + i, counts, count - i)
            if any_lane(rates >= 10.0):
                for j in range(min(LONG, count - i)):
                    if rate[r, i + j] >= 10.0:
                        out[r, i + j] = _poisson_rejection(
                            key, rows[r], position + i + j, rate[r, i + j], lane(u, j), lane(v, j)
                        )


class CpuFills(Fills):
    def random(
        self, counter: Counter, count: int, law: Law, dtype: Any, shape: float = 1.0
    ) -> Array:
        out = np.empty((counter.rows, count), dtype)
        source = counter.on_host()

        def fill(part: int, parts: int) -> None:
            step = 2 * -(-count // (2 * parts))
            fill_pairs(*source, int(law), out, part * step, min((part + 1) * step, count))

        if law == Law.BETA:
            fill_beta(*source, shape, out, count)
        else:
            share(fill, count)
        return out

    def poisson(self, counter: Counter, rate: Array) -> Array:
        out = np.empty(rate.shape, np.int64)
        fill_poisson(*counter.on_host(), dense(rate), out)
        return out
