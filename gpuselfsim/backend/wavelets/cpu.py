"""Wavelets on the CPU."""

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.scratch import dense, scratch
from gpuselfsim.backend.cpu.simd import LONG, WIDTH
from gpuselfsim.backend.fills.plain import Counter, Law
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.threads import share_rows
from gpuselfsim.backend.wavelets import cpu_kernels
from gpuselfsim.backend.wavelets.plain import Roots, Wavelets, leader_counts


class CpuWavelets(Wavelets):
    def inverse_step(self, smooth: Array, detail: Array, filters: Array) -> Array:
        rows, count = detail.shape
        out = np.empty((rows, 2 * count), detail.dtype)
        work = scratch("wavelet", (2, count + filters.shape[1] + 2 * LONG), float)
        cpu_kernels.inverse_step(dense(smooth), dense(detail), filters, work, out)
        return out

    def synthesise(
        self, counter: Counter, amplitude: Array, filters: Array, mean: float, out: Array
    ) -> None:
        x = scratch("series", (1, size := amplitude.shape[1]), out.dtype)
        work = scratch("wavelet", (2, size // 2 + filters.shape[1] + 2 * LONG), float)
        cpu_kernels.synthesise(*counter.on_host(), amplitude, filters, mean, x, work, out)

    def energies(self, rows: Rows, filters: Array, levels: int) -> Array:
        x, (summary, known) = dense(rows.values), rows.summary_to_fill()
        out = np.empty((len(x), levels))
        room = 2 * cpu_kernels.TILE + (levels + 1) * cpu_kernels.SPARE

        def call(queue: Array) -> None:
            work = scratch("wavelet", (room,), float)
            cpu_kernels.energies(filters, queue, x, summary, known, work, out)

        share_rows(call, *x.shape)
        rows.keep(summary)
        return out

    def leaders(self, y: Array, filters: Array, first: int, last: int) -> Array:
        n, taps = y.shape[1], filters.shape[1]
        out = np.empty((len(y), sum(leader_counts(n, taps)[first - 1 : last])))
        work = scratch("wavelet", (2, n + taps + 8 * WIDTH), float)
        cpu_kernels.leaders(filters, dense(y), first, last, work, out)
        return out

    def cascade(
        self, counter: Counter, roots: Array | Roots, law: Law, parameters: Array, out: Array
    ) -> None:
        nodes = dense(self._roots(counter, roots, law, parameters.shape[1], out))
        details = scratch("series", (1, out.shape[1] // 2 + 1), out.dtype)
        cpu_kernels.cascade(*counter.on_host(), nodes, int(law), parameters, details, out)
