"""Kernels around the FFT, each of which takes a row through all its steps while it is in the cache.

A real series of even length is transformed as half as many complex numbers.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from gpuselfsim.backend.cpu.elementary import exp_and_expm1, horner, polar
from gpuselfsim.backend.cpu.jit import traced_kernel
from gpuselfsim.backend.cpu.simd import (
    LONG,
    WIDTH,
    halves,
    join,
    joined,
    lane,
    load,
    load_part,
    maximum,
    pieces,
    ramp,
    reverse,
    splat,
    sqrt,
    store,
    store_some,
    totals,
    where,
)
from gpuselfsim.backend.cpu.tracing import DOUBLE, INT, Mutable, claimed, convert, when
from gpuselfsim.backend.fills.cpu import box_muller, polar_normals, uniform_pairs
from gpuselfsim.backend.rows.cpu import standardise_row
from gpuselfsim.backend.spectra.butterflies import Complex
from gpuselfsim.backend.spectra.covariance import NEAR, binomials
from gpuselfsim.backend.spectra.fft_kernels import FftRun
from gpuselfsim.backend.spectra.plain import MOMENTS


def _untangle(
    run: FftRun, k: Any, low: Complex, high: Complex, forward: bool
) -> tuple[Complex, Complex]:
    """Between a complex transform and that of its reals, at k, k + 1, ... and size - those.

    Going back it gives conjugates, whose forward transform is the conjugate of the series.
    """
    turns, lanes = run.tables.at(run.layout.turns), run.lanes
    w = Complex.split(turns, 0) * Complex.scalar(turns, 2 * (lanes + (k >> lanes.bit_length() - 1)))
    if not forward:
        low, high = low.conjugate(), high.conjugate()
    even, odd = low + high.conjugate(), ((low - high.conjugate()) * w).turned(1, 4)
    return even + odd, (even - odd).conjugate()


def _spectrum(run: FftRun, keep: Callable[[Any, Complex, Any], None]) -> None:
    """From stage 1 on, hand twice the transform of the reals to `keep`, a vector at a time."""
    at, lanes, z = run.layout, run.lanes, run.room.at(run.layout.result)
    run.transform(z, where(at.real > 0, at.size // 2 * 2 + 2, 2 * at.size))
    with run.stage(at.stages + 1):
        with when(at.real > 0):
            for k in run.share(at.size // 2 + 1, lanes):
                keep(k, Complex.pairs(z, 2 * k) * 2.0, at.size // 2 + 1 - k)
        with when(at.real.equals(0)):
            for k in run.share(at.size // 2 + 1, lanes):
                with when(k.equals(0)):
                    z[2 * at.size], z[2 * at.size + 1] = z[0], z[1]
                mirror = at.size - k - (lanes - 1)
                low, high = Complex.pairs(z, 2 * k), Complex.pairs(z, 2 * mirror).reversed()
                low, high = _untangle(run, k, low, high, True)
                keep(mirror, high.reversed(), convert(lanes, k.kind))
                keep(k, low, at.size // 2 + 1 - k)


def _tangle(run: FftRun, k: Any, low: Complex, high: Complex) -> None:
    """Lay out, for the inverse, the coefficients from k up and from size - k down."""
    first, mirror = _untangle(run, k, low, high, False)
    mirror.reversed().store_pairs(run.room, 2 * (run.layout.size - k - (run.lanes - 1)))
    first.store_pairs(run.room, 2 * k)
    with when(k.equals(0), likely=False):  # The two ends have no imaginary part.
        a, b = lane(low.re, 0), lane(high.re, 0)
        run.room[0], run.room[1] = a + b, b - a


@traced_kernel
def rfft(job: Any, queue: Any, x: Any, size: Any, out: Any) -> None:
    run, n = FftRun(*job), x.shape[1]
    for r in claimed(queue):
        row = out.at(r * out.shape[1])
        with run.stage(0):
            for i in run.share(size, run.lanes):
                store(run.room, i, load_part(x, r * n + i, n - i, run.lanes))

        def keep(k: Any, y: Complex, count: Any, row: Any = row) -> None:
            (y * 0.5).store_pairs(row, 2 * k, 2 * count)

        _spectrum(run, keep)


@traced_kernel
def irfft(job: Any, queue: Any, z: Any, out: Any) -> None:
    run, n = FftRun(*job), out.shape[1]
    for r in claimed(queue):
        row = z.at(r * z.shape[1])
        with run.stage(0):
            for k in run.share(n // 4 + 1, run.lanes):
                high = Complex.pairs(row, n - 2 * (k + run.lanes - 1)).reversed()
                _tangle(run, k, Complex.pairs(row, 2 * k), high)
        run.transform(out.at(r * n), n, -1.0)


@traced_kernel
def synthesise(
    job: Any,
    queue: Any,
    key: Any,
    rows: Any,
    position: Any,
    amplitude: Any,
    mean: Any,
    out: Any,
) -> None:
    """The positions of a row's pairs must agree above their lowest 32 bits."""
    run, n = FftRun(*job), out.shape[1]
    size, lanes, zero = run.layout.size, run.lanes, convert(0, out.kind, WIDTH)
    middles, first = (Mutable(zero), Mutable(zero)), Mutable(convert(-WIDTH, INT))

    def draw(row: Any, i: Any) -> tuple[Any, Any]:
        """Vectors of coefficients from the bottom up alternate with those from the top down."""
        ups = [ramp((i >> 1) + j, lanes) for j in range(0, LONG // 2, lanes)]
        places = joined([join(position + k, position + size - k) for k in ups])
        return uniform_pairs(key, row, places, position >> 32)

    for r in claimed(queue):
        scales = amplitude.at(where(amplitude.shape[0] > 1, r * (size + 1), 0))
        with run.stage(0):
            span = run.span(size, LONG)
            for i, radii, turns in polar_normals(functools.partial(draw, rows[r]), *span, out):
                k = i >> 1
                scale = join(load(scales, k), reverse(load(scales, size - k - (lanes - 1))))
                _tangle(run, k, *map(Complex, *map(halves, polar(radii * scale, turns))))
            # The middle coefficient is its own mirror. Several rows draw theirs together.
            with when(r >= first.value + WIDTH):
                first.value, own = r, load_part(rows, r, rows.shape[0] - r, WIDTH)
                drawn = box_muller(*uniform_pairs(key, own, position + size // 2), out)
                middles[0].value, middles[1].value = drawn
            with when((size & 1).equals(0)):
                for i, cell in enumerate(middles):
                    run.room[size + i] = lane(cell.value, r - first.value) * scales[size // 2] * 2.0
        run.transform(out.at(r * n), n, -1.0, mean)


def _moments(power: Any, start: Any, stop: Any) -> Any:
    scale, sums = 2.0 / (stop - start), [Mutable(splat(0.0)) for _ in range(MOMENTS)]
    offsets = Mutable(ramp(0.0) - (stop - start - 1) * 0.5)
    for k, count in pieces(start, stop, WIDTH):
        even, t = convert(load_part(power, k, count, WIDTH), DOUBLE), offsets.value * scale
        square = t * t
        for i in range(0, MOMENTS, 2):
            sums[i].value += even
            sums[i + 1].value += even * t
            even *= square
        offsets.value += WIDTH
    return totals([cell.value for cell in sums])


@traced_kernel
def band_moments(
    job: Any, queue: Any, x: Any, summary: Any, known: Any, edges: Any, out: Any
) -> None:
    run, n = FftRun(*job), x.shape[1]
    for r in claimed(queue):
        with run.stage(0, alone=True):
            standardise_row(x.at(r * n), n, run.room, summary.at(3 * r), known)
        _spectrum(
            run, lambda k, y, count: store_some(run.room, k, y.re * y.re + y.im * y.im, count)
        )
        with run.stage(run.layout.stages + 2):
            for band in run.share(edges.shape[0] - 1):
                sums = _moments(run.room, edges[band], edges[band + 1])
                store(out, r * out.shape[1] + band * MOMENTS, sums * 0.25)


@traced_kernel
def fgn_amplitudes(job: Any, queue: Any, hurst: Any, lags: Any, std: Any, out: Any) -> None:
    """For a power of two. `cpu._lags` describes `lags`."""
    run, half = FftRun(*job), LONG // 2
    size = run.layout.size
    for r in claimed(queue):
        power, row = hurst[r] * 2.0, out.at(r * (size + 1))
        with run.stage(0):
            series = binomials(power)
            for k in run.share(size, half):
                # Lags 1 to `size`, so that the mirror ends beside them.
                logs, covariance = load(lags, k, half), Mutable(splat(0.0, half))
                with when(k >= NEAR):
                    growth = exp_and_expm1(logs * (power - 2.0))[0]
                    covariance.value = growth * horner(load(lags, size + k, half), series)
                with when(k < NEAR):
                    up, down = (load(lags, 2 * size + i + k, half) * power for i in (0, NEAR))
                    bend = exp_and_expm1(up)[1] + exp_and_expm1(down)[1]
                    covariance.value = exp_and_expm1(logs * power)[0] * bend * 0.5
                store(run.room, k + 1, covariance.value)
                store(run.room, 2 * size - k - half, reverse(covariance.value))
            run.room[0] = 1.0

        def keep(k: Any, y: Complex, count: Any, row: Any = row) -> None:
            store_some(row, k, sqrt(maximum(y.re * (0.125 / size), 0.0)) * std, count)

        _spectrum(run, keep)
        with run.stage(run.layout.stages + 2, alone=True):
            for k in (0, size):
                row[k] *= math.sqrt(2)
