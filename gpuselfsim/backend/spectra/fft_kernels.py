"""A real FFT for powers of two, with every butterfly a full vector wide.

The real series is taken as N complex numbers in a table of N1 rows and N2 columns (Bailey's
four steps, 1990). A vector holds neighbouring columns, so the short transforms need no shuffles
and stay in the first cache. In work arrays an element is a vector of real parts followed by a
vector of imaginary parts; everywhere else complex numbers are interleaved.
"""

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import inline, kernel
from gpuselfsim.backend.cpu.simd import (
    Vector,
    deinterleave,
    interleave,
    lanes_of,
    load,
    reverse,
    store,
    store_some,
    transpose,
)

BEFORE, COLUMNS, ROWS, AFTER = 1, 2, 4, 8
"""The phases of a transform. Threads that share one must all finish a phase before the next."""
WHOLE = BEFORE | COLUMNS | ROWS | AFTER


@inline
def _times(re: Vector, im: Vector, by_re: Vector, by_im: Vector) -> tuple[Vector, Vector]:
    return re * by_re - im * by_im, re * by_im + im * by_re


@inline
def _get(work: Array, index: int) -> tuple[Vector, Vector]:
    return load(work, index), load(work, index + lanes_of(work))


@inline
def _put(work: Array, index: int, re: Vector, im: Vector) -> None:
    store(work, index, re)
    store(work, index + lanes_of(work), im)


@inline
def _butterflies(work: Array, base: int, size: int, roots: Array) -> None:
    """Transform `size` elements in place, by radix 4, leaving them in bit-reversed order."""
    element = 2 * lanes_of(work)
    span, end = size, base + size * element
    while span >= 4:
        step, turn = span // 4 * element, 2 * (roots.size // 2 // span)
        for first in range(base, end, span * element):
            for j in range(span // 4):
                i = first + j * element
                ar, ai = _get(work, i)
                br, bi = _get(work, i + step)
                cr, ci = _get(work, i + 2 * step)
                dr, di = _get(work, i + 3 * step)
                ar, ai, cr, ci = ar + cr, ai + ci, ar - cr, ai - ci
                br, bi, dr, di = br + dr, bi + di, bi - di, dr - br
                ar, ai, br, bi = ar + br, ai + bi, ar - br, ai - bi
                cr, ci, dr, di = cr + dr, ci + di, cr - dr, ci - di
                if j:
                    w = j * turn
                    br, bi = _times(br, bi, roots[2 * w], roots[2 * w + 1])
                    cr, ci = _times(cr, ci, roots[w], roots[w + 1])
                    dr, di = _times(dr, di, roots[3 * w], roots[3 * w + 1])
                _put(work, i, ar, ai)
                _put(work, i + step, br, bi)
                _put(work, i + 2 * step, cr, ci)
                _put(work, i + 3 * step, dr, di)
        span //= 4
    if span == 2:
        for i in range(base, end, 2 * element):
            ar, ai = _get(work, i)
            br, bi = _get(work, i + element)
            _put(work, i, ar + br, ai + bi)
            _put(work, i + element, ar - br, ai - bi)


@inline
def _untangle(
    z: Array, row: int, size: int, turns: Array, sign: float, part: int, parts: int
) -> None:
    """Pass between the transform of `size` complex numbers and that of twice as many reals.

    `turns` holds exp(-i pi k / size) as a vector for k = 1, 2, ..., then for each multiple of
    the vector's length. `sign` is 1 after a forward transform and -1 before an inverse one.
    """
    lanes, base = lanes_of(z), row * z.shape[1]
    factor = 0.5 if sign > 0 else 1.0
    if part == 0:
        a, b = z[row, 0], z[row, 1 if sign > 0 else 2 * size]
        z[row, 0], z[row, 1] = a + b, 0.0 if sign > 0 else a - b
        z[row, 2 * size], z[row, 2 * size + 1] = a - b, 0.0
    near_re, near_im = _get(turns, 0)
    groups = size // 2 // lanes
    for group in range(groups * part // parts, groups * (part + 1) // parts):
        low, high = base + 2 * (1 + group * lanes), base + 2 * (size - (group + 1) * lanes)
        ar, ai = deinterleave(load(z, low), load(z, low + lanes))
        br, bi = deinterleave(load(z, high), load(z, high + lanes))
        br, bi = reverse(br), reverse(bi)
        far = 2 * (lanes + group)
        wr, wi = _times(near_re, near_im, turns[far], turns[far + 1])
        tr, ti = _times(ar - br, ai + bi, wi * factor, wr * (-sign * factor))
        sr, si = (ar + br) * factor, (ai - bi) * factor
        first, second = interleave(sr + tr, si + ti)
        _put(z, low, first, second)
        first, second = interleave(reverse(sr - tr), reverse(ti - si))
        _put(z, high, first, second)


@kernel
def transform(
    source: Array,
    target: Array,
    plan: tuple[Array, Array, Array, Array, Array, Array],
    middle: Array,
    work: Array,
    sign: float,
    offset: float,
    phases: int,
    part: int,
    parts: int,
) -> None:
    """Transform each row, forward (sign 1) or back (sign -1), doing share `part` of `parts`.

    The inverse overwrites `source`, adds `offset`, and keeps what fits in a row of `target`.
    """
    order1, order2, roots, near, far, turns = plan
    n1, n2, lanes = order1.size, order2.size, lanes_of(work)
    element, width = 2 * lanes, target.shape[1]
    tile_re = work[n1 * element :]
    tile_im = tile_re[lanes * lanes :]
    for row in range(source.shape[0]):
        if sign < 0 and phases & BEFORE:
            _untangle(source, row, n1 * n2, turns, sign, part, parts)
        groups = n2 // lanes if phases & COLUMNS else 0
        for group in range(groups * part // parts, groups * (part + 1) // parts):
            for j in range(n1):
                i = row * source.shape[1] + 2 * j * n2 + group * element
                re, im = deinterleave(load(source, i), load(source, i + lanes))
                _put(work, j * element, re, im * sign)
            _butterflies(work, 0, n1, roots)
            for first in range(0, n1, lanes):
                for j in range(lanes):
                    k = first + j
                    wr, wi = _get(near, k * element)
                    i = 2 * (group * n1 + k)
                    wr, wi = _times(wr, wi, far[i], far[i + 1])
                    re, im = _get(work, order1[k] * element)
                    re, im = _times(re, im, wr, wi)
                    store(tile_re, j * lanes, re)
                    store(tile_im, j * lanes, im)
                i = 2 * first * n2 + group * lanes * element
                transpose(tile_re, middle, i, element)
                transpose(tile_im, middle, i + lanes, element)
        groups = n1 // lanes if phases & ROWS else 0
        for group in range(groups * part // parts, groups * (part + 1) // parts):
            base = group * n2 * element
            _butterflies(middle, base, n2, roots)
            for k in range(n2):
                i = 2 * k * n1 + group * element
                if i >= width:
                    break
                re, im = _get(middle, base + order2[k] * element)
                low, high = interleave(re + offset, im * sign + offset)
                store_some(target, row * width + i, low, width - i)
                store_some(target, row * width + i + lanes, high, width - i - lanes)
        if sign > 0 and phases & AFTER:
            _untangle(target, row, n1 * n2, turns, sign, part, parts)
