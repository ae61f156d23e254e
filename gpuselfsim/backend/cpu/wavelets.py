"""Wavelet kernels. They compute in float64 whatever they store."""

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.simd import (
    LONG,
    WIDTH,
    Vector,
    deinterleave,
    interleave,
    load_doubles,
    load_long,
    load_some,
    long_ramp,
    ramp,
    splat,
    store,
    store_some,
    total,
    where,
)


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


@inline
def _analyse(x: Array, start: int, filters: Array) -> tuple[Vector, Vector]:
    smooth = detail = splat(0.0)
    for tap in range(0, filters.shape[1], 2):
        even, odd = deinterleave(load_doubles(x, start + tap), load_doubles(x, start + tap + WIDTH))
        smooth = smooth + even * filters[0, tap] + odd * filters[0, tap + 1]
        detail = detail + even * filters[1, tap] + odd * filters[1, tap + 1]
    return smooth, detail


@kernel
def dwt_step(
    x: Array, filters: Array, shift: int, work: Array, smooth: Array, detail: Array
) -> None:
    count = smooth.shape[1]
    for r in range(x.shape[0]):
        _copy_periodic(x, r, shift, filters.shape[1], work)
        for k in range(0, count, WIDTH):
            low, high = _analyse(work, 2 * k, filters)
            store_some(smooth, r * count + k, low, count - k)
            store_some(detail, r * count + k, high, count - k)


@inline
def energies(work: Array, n: int, filters: Array, out: Array) -> None:
    """Each level overwrites the one before in `work`, whose spare end is read but not used."""
    for level in range(out.size):
        n = (n - filters.shape[1]) // 2 + 1
        squares = splat(0.0)
        for k in range(0, n, WIDTH):
            smooth, detail = _analyse(work, 2 * k, filters)
            store(work, k, smooth)
            detail = detail if k + WIDTH <= n else where(ramp(k) < n, detail, 0.0)
            squares += detail * detail
        out[level] = total(squares) / n


@kernel
def idwt_step(smooth: Array, detail: Array, filters: Array, work: Array, out: Array) -> None:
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
