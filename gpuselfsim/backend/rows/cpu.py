"""Summarising and standardising rows on the CPU."""

import math

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import kernel
from gpuselfsim.backend.cpu.scratch import aligned, dense
from gpuselfsim.backend.cpu.simd import (
    LONG,
    lane,
    largest,
    load_long,
    long_ramp,
    store_some,
    total,
    where,
)
from gpuselfsim.backend.rows.plain import Preparation


@kernel
def standardise(x: Array, out: Array, summary: Array, known: bool) -> None:
    """Fill in the summary too, unless it is `known`."""
    rows, n = x.shape
    for r in range(rows):
        base = r * n
        if known and summary[r, 1] > 0:
            mean, scale = summary[r, 0], 1 / summary[r, 1]
            for i in range(0, n, LONG):
                store_some(out, base + i, (load_long(x, base + i, n - i) - mean) * scale, n - i)
            continue
        low = high = firsts = load_long(x, base, 1)
        sums = zeros = long_ramp(0.0) * 0.0
        for i in range(0, n, LONG):
            values = load_long(x, base + i, n - i)
            low, high = where(values < low, values, low), where(values > high, values, high)
            sums += (
                values - firsts if i + LONG <= n else where(long_ramp(i) < n, values - firsts, 0.0)
            )
        mean, spread = lane(firsts, 0) + total(sums) / n, largest(high) + largest(low * -1.0)
        if not math.isfinite(mean + spread):
            spread = math.nan
        summary[r, 0], summary[r, 1], summary[r, 2] = mean, spread, math.nan
        if not spread > 0:
            for i in range(n):
                out[r, i] = 0.0
            continue
        scale, squares, steps = 1 / spread, zeros, zeros
        for i in range(0, n, LONG):
            values = load_long(x, base + i, n - i)
            centred = (values - mean) * scale
            store_some(out, base + i, centred, n - i)
            if i + LONG > n:
                centred = where(long_ramp(i) < n, centred, 0.0)
            squares += centred * centred
            if i + 1 < n:
                step = (load_long(x, base + i + 1, n - i - 1) - values) * scale
                steps += step * step
        summary[r, 2] = total(steps) / total(squares)


class CpuPreparation(Preparation):
    def standardise(self, x: Array, summary: Array | None = None) -> tuple[Array, Array]:
        out, filled = (
            aligned(x.shape, x.dtype),
            np.empty((len(x), 3)) if summary is None else summary,
        )
        standardise(dense(x), out, filled, summary is not None)
        return out, filled
