"""Random fills on the CPU."""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.elementary import (
    DOUBLES,
    ONE_BITS,
    cos_sin_turns,
    cos_turns,
    exp_and_expm1,
    log,
)
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.scratch import dense
from gpuselfsim.backend.cpu.simd import (
    LONG,
    Vector,
    any_lane,
    interleave,
    lane,
    load_long,
    long_ramp,
    narrow,
    reinterpret,
    splat,
    sqrt,
    store_some,
    where,
)
from gpuselfsim.backend.fills.plain import Counter, Fills, Law
from gpuselfsim.backend.threads import share

_LOW = 0xFFFFFFFF
_NORMAL = int(Law.NORMAL)


@inline
def _unit_interval(high: Vector, low: Vector) -> Vector:
    """(k + 1/2) / 2**52 from the top 52 of 64 bits."""
    bits = ((high << 32) | (low & _LOW)) >> 12
    return reinterpret(bits | ONE_BITS) - (1.0 - 2.0**-53)


@inline
def uniform_pairs(key: int, row: int, positions: Vector) -> tuple[Vector, Vector]:
    """Philox4x32-10. Words sit in 64-bit lanes whose upper halves are ignored."""
    a, b, c = positions, positions >> 32, (positions & 0) + row
    d = c >> 32
    key0, key1 = key, key >> 32
    for _ in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ key0, second, (first >> 32) ^ d ^ key1, first
        key0, key1 = (key0 & _LOW) + 0x9E3779B9, (key1 & _LOW) + 0xBB67AE85
    return _unit_interval(a, b), _unit_interval(c, d)


@inline
def box_muller(u: Vector, v: Vector, like: Array) -> tuple[Vector, Vector]:
    radius = sqrt(log(u, like) * -2.0)
    cosine, sine = cos_sin_turns(v, like)
    return radius * cosine, radius * sine


@kernel
def fill_pairs(
    key: int, rows: Array, position: int, law: int, scale: Array, out: Array, start: int, stop: int
) -> None:
    """Fill out[:, start:stop], each pair times its `scale` unless that is empty."""
    for r in range(rows.size):
        base = r * out.shape[1]
        scales = r * scale.shape[1] if scale.shape[0] > 1 else 0
        for i in range(start, stop, 2 * LONG):
            u, v = uniform_pairs(key, rows[r], long_ramp(position + i // 2))
            a, b = box_muller(u, v, out) if law == _NORMAL else (narrow(u, out), narrow(v, out))
            if scale.size:
                factor = narrow(load_long(scale, scales + i // 2, (stop - i) // 2), out)
                a, b = a * factor, b * factor
            low, high = interleave(a, b)
            store_some(out, base + i, low, stop - i)
            store_some(out, base + i + LONG, high, stop - i - LONG)


@kernel
def fill_beta(key: int, rows: Array, position: int, shape: float, out: Array, count: int) -> None:
    """Symmetric beta on [-1, 1] without rejection, from w = u**(1/shape) and c = cos(2 pi v)."""
    for r in range(rows.size):
        for i in range(0, count, LONG):
            u, v = uniform_pairs(key, rows[r], long_ramp(position + i))
            w, minus_rest = exp_and_expm1(log(u, DOUBLES) * (1 / shape))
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


def fill_shared(counter: Counter, law: Law, scale: Array, out: Array) -> None:
    """`fill_pairs` for whole rows, which idle threads share if they are long."""
    source, count = counter.on_host(), out.shape[1]

    def fill(part: int, parts: int) -> None:
        step = 2 * -(-count // (2 * parts))
        fill_pairs(*source, int(law), scale, out, part * step, min((part + 1) * step, count))

    share(fill, count)


class CpuFills(Fills):
    def random(
        self, counter: Counter, count: int, law: Law, dtype: Any, shape: float = 1.0
    ) -> Array:
        out = np.empty((counter.rows, count), dtype)
        if law == Law.BETA:
            fill_beta(*counter.on_host(), shape, out, count)
        else:
            fill_shared(counter, law, np.empty((0, 0), dtype), out)
        return out

    def poisson(self, counter: Counter, rate: Array) -> Array:
        out = np.empty(rate.shape, np.int64)
        fill_poisson(*counter.on_host(), dense(rate), out)
        return out
