"""Kernels that take each row through several others while it is in the cache.

One call then serves a whole block, so threads seldom meet at the GIL.
"""

from typing import Any

from gpuselfsim.backend.base import Array, Law
from gpuselfsim.backend.cpu import random, reductions, wavelets
from gpuselfsim.backend.cpu.fft_kernels import WHOLE, transform
from gpuselfsim.backend.cpu.jit import kernel
from gpuselfsim.backend.cpu.simd import WIDTH, interleave, load_some, store_some

_NORMAL, _BETA = int(Law.NORMAL), int(Law.BETA)


@kernel
def synthesise(
    key: int,
    rows: Array,
    position: int,
    amplitude: Array,
    mean: float,
    z: Array,
    fft: Any,
    out: Array,
) -> None:
    for r in range(rows.size):
        own = r if amplitude.shape[0] > 1 else 0
        scale, count = amplitude[own : own + 1], 2 * amplitude.shape[1]
        random.fill_pairs(key, rows[r : r + 1], position, _NORMAL, scale, z, 0, count)
        transform(z, out[r : r + 1], fft[0], fft[1], fft[2], -1.0, mean, WHOLE, 0, 1)


@kernel
def synthesise_wavelets(
    key: int,
    rows: Array,
    position: int,
    amplitude: Array,
    filters: Array,
    mean: float,
    x: Array,
    work: Array,
    out: Array,
) -> None:
    """`x` is one row, in which each level takes the place of the coefficients that made it."""
    size, n = amplitude.size, out.shape[1]
    for r in range(rows.size):
        random.fill_pairs(key, rows[r : r + 1], position, _NORMAL, x[:0], x, 0, size)
        for i in range(0, size, WIDTH):
            store_some(
                x, i, load_some(x, i, size - i) * load_some(amplitude, i, size - i), size - i
            )
        count = 1
        while count < size:
            wavelets.idwt_step(x[:, :count], x[:, count : 2 * count], filters, work, x)
            count *= 2
        for i in range(0, n, WIDTH):
            store_some(out, r * n + i, load_some(x, i, n - i) + mean, n - i)


@kernel
def band_moments(
    x: Array, edges: Array, y: Array, z: Array, fft: Any, summary: Array, out: Array
) -> None:
    for r in range(x.shape[0]):
        reductions.standardise(x[r : r + 1], y, summary[r : r + 1])
        transform(y, z, fft[0], fft[1], fft[2], 1.0, 0.0, WHOLE, 0, 1)
        reductions.band_moments(z, edges, out[r : r + 1])


@kernel
def wavelet_energies(x: Array, filters: Array, work: Array, summary: Array, out: Array) -> None:
    """`work` is one row in float64, with a spare end."""
    for r in range(x.shape[0]):
        reductions.standardise(x[r : r + 1], work, summary[r : r + 1])
        wavelets.energies(work, x.shape[1], filters, out[r])


@kernel
def cascade(
    key: int,
    rows: Array,
    position: int,
    roots: Array,
    law: int,
    parameters: Array,
    details: Array,
    out: Array,
) -> None:
    """Each level spreads out in place, from the end of the row backwards."""
    n = out.shape[1]
    for r in range(rows.size):
        for i in range(-(-n >> parameters.size)):
            out[r, i] = roots[r, i]
        for level in range(parameters.size, 0, -1):
            count, children = -(-n >> level), -(-n >> (level - 1))
            parameter, start = parameters[parameters.size - level], position + (level << 48)
            if law == _BETA:
                random.fill_beta(key, rows[r : r + 1], start, parameter, details, count)
            else:
                random.fill_pairs(key, rows[r : r + 1], start, law, details[:0], details, 0, count)
            for k in range((count - 1) // WIDTH * WIDTH, -1, -WIDTH):
                nodes, detail = (
                    load_some(out, r * n + k, count - k),
                    load_some(details, k, count - k),
                )
                detail = detail * nodes if law == _BETA else detail * parameter
                low, high = interleave(nodes + detail, nodes - detail)
                store_some(out, r * n + 2 * k, low, children - 2 * k)
                store_some(out, r * n + 2 * k + WIDTH, high, children - 2 * k - WIDTH)
