"""The CUDA backend: it sizes blocks from free memory, allocates, and launches the kernels."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuselfsim.backend.base import (
    MOMENTS,
    STATES,
    TILE,
    Array,
    Backend,
    Counter,
    Law,
    Mark,
    R,
    stencil_matrix,
)
from gpuselfsim.backend.cuda import probe
from gpuselfsim.backend.cuda.launch import THREADS, Launcher

_BYTES_PER_NUMBER = 64
"""Room for each number of a row's working length: several arrays, and cuFFT's work area."""
_MAX_NUMBERS = 2**30
"""cuFFT and CuPy's scans count in 32 bits."""
_SHARE = 16 * THREADS
"""Numbers that one thread block reduces."""


def _filter_table(taps: bytes) -> Array:
    return np.frombuffer(taps).reshape(2, -1)


class CudaBackend(Backend):
    def __init__(self, cupy: Any, index: int) -> None:
        self.name = f"cuda:{index}"
        self.xp = cupy
        self._index = index
        self._launch = Launcher(cupy)

    def active(self) -> contextlib.AbstractContextManager[Any]:
        device: contextlib.AbstractContextManager[Any] = self.xp.cuda.Device(self._index)
        return device

    def to_host(self, array: Array) -> Array:
        with self.active():
            return self.xp.asnumpy(array)

    def synchronize(self) -> None:
        self.xp.cuda.Device(self._index).synchronize()

    def free_bytes(self) -> int:
        with self.active() as device:
            return int(device.mem_info[0] + self.xp.get_default_memory_pool().free_bytes())

    def blocks(self, rows: int, length: int) -> list[slice]:
        step = max(min(self.free_bytes() // _BYTES_PER_NUMBER, _MAX_NUMBERS) // length, 1)
        return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]

    def map(self, function: Callable[[Any], R], items: list[Any]) -> list[R]:
        with self.active():
            return [function(item) for item in items]

    def map_rows(self, function: Callable[[slice], R], rows: int, length: int) -> list[R]:
        results: list[R] = []
        if rows == 0:
            return results
        start, step = 0, self.blocks(rows, length)[0].stop
        with self.active():
            while start < rows:
                stop = min(start + step, rows)
                try:
                    results.append(function(slice(start, stop)))
                    start = stop
                    continue
                except Exception as error:
                    # A plan that cuFFT cannot allocate is not a MemoryError.
                    full = isinstance(error, MemoryError) or "CUFFT_ALLOC_FAILED" in str(error)
                    if not full or stop - start == 1:
                        raise
                # Only out here has the traceback let go of the failed block's arrays.
                step = (stop - start) // 2
                self.xp.fft.config.get_plan_cache().clear()
                self.xp.get_default_memory_pool().free_all_blocks()
        return results

    def _bound_plans(self) -> None:
        """CuPy keeps 16 FFT plans of any size. Drop them once they hold a quarter of the card."""
        plans = self.xp.fft.config.get_plan_cache()
        if plans.get_curr_memsize() > self.xp.cuda.Device(self._index).mem_info[1] // 4:
            plans.clear()

    def normal_cdf(self, x: Array) -> Array:
        return probe.import_cupy("cupyx.scipy.special").ndtr(x)

    def log_normal_cdf(self, x: Array) -> Array:
        return probe.import_cupy("cupyx.scipy.special").log_ndtr(x)

    def random(
        self, counter: Counter, count: int, law: Law, dtype: Any, shape: float = 1.0
    ) -> Array:
        rows = counter.rows.size
        out = self.xp.empty((rows, count), dtype=dtype)
        if law == Law.BETA:
            self._launch("fill_beta", dtype, out.size, *counter, rows, count, 1 / shape, out)
        else:
            threads = rows * ((count + 1) // 2)
            self._launch("fill_pairs", dtype, threads, *counter, rows, count, law, out)
        return out

    def poisson(self, counter: Counter, rate: Array) -> Array:
        out = self.xp.empty(rate.shape, dtype="int64")
        rate = self.xp.ascontiguousarray(rate)
        self._launch("fill_poisson", float, out.size, *counter, *rate.shape, rate, out)
        return out

    def rfft(self, x: Array) -> Array:
        self._bound_plans()
        return self.xp.fft.rfft(x)

    def irfft(self, z: Array, size: int) -> Array:
        # Unlike SciPy, cuFFT does not ignore the imaginary parts at 0 and the Nyquist frequency.
        z.imag[:, 0] = 0
        if size % 2 == 0:
            z.imag[:, -1] = 0
        self._bound_plans()
        return self.xp.fft.irfft(z, size, norm="forward")

    def synthesise(
        self, counter: Counter, amplitude: Array, size: int, mean: float, out: Array
    ) -> None:
        rows, bins = out.shape[0], amplitude.shape[1]
        z = self.xp.empty((rows, 2 * bins), dtype=out.dtype)
        stride = bins if amplitude.shape[0] > 1 else 0
        arguments = (*counter, rows, size, amplitude, stride, z)
        self._launch("fill_spectrum", out.dtype, rows * bins, *arguments)
        self._bound_plans()
        x = self.xp.fft.irfft(z.view(np.result_type(out.dtype, np.complex64)), size, norm="forward")
        self.xp.add(x[:, : out.shape[1]], mean, out=out)

    def band_moments(self, x: Array, edges: Array) -> tuple[Array, Array]:
        x, summary = self.standardise(x)
        z = self.xp.ascontiguousarray(self.rfft(x))
        rows, bands = x.shape[0], edges.size - 1
        parts = min(-(-z.shape[1] // (4 * _SHARE)), 64)
        out = self.xp.empty((rows, parts, bands * MOMENTS))
        arguments = (z.view(x.dtype), z.shape[1], edges, bands, parts, out)
        self._launch("band_moments", x.dtype, rows * parts * bands * THREADS, *arguments)
        return out.sum(axis=1), summary

    def dwt_step(self, x: Array, filters: Array, shift: int, count: int) -> tuple[Array, Array]:
        x = self.xp.ascontiguousarray(x)
        smooth, detail = (self.xp.empty((x.shape[0], count), dtype=x.dtype) for _ in range(2))
        taps = self.table(_filter_table, filters.tobytes(), dtype=x.dtype)
        arguments = (x, *x.shape, taps, taps.shape[1], shift, count, smooth, detail)
        self._launch("dwt_step", x.dtype, smooth.size, *arguments)
        return smooth, detail

    def idwt_step(self, approximation: Array, detail: Array, filters: Array) -> Array:
        smooth, detail = map(self.xp.ascontiguousarray, (approximation, detail))
        out = self.xp.empty((detail.shape[0], 2 * detail.shape[1]), dtype=detail.dtype)
        taps = self.table(_filter_table, filters.tobytes(), dtype=out.dtype)
        arguments = (smooth, detail, *detail.shape, taps, taps.shape[1], out)
        self._launch("idwt_step", out.dtype, out.size, *arguments)
        return out

    def standardise(self, x: Array) -> tuple[Array, Array]:
        xp = self.xp
        x = xp.ascontiguousarray(x)
        rows, n = x.shape
        parts = min(-(-n // _SHARE), THREADS)
        extremes, squares = xp.empty((rows, parts, 3)), xp.empty((rows, parts, 2))
        out, summary = xp.empty(x.shape, dtype=x.dtype), xp.empty((rows, 3))
        threads = rows * parts * THREADS
        self._launch("row_extremes", x.dtype, threads, x, n, parts, extremes)
        self._launch("standardise", x.dtype, threads, x, n, parts, extremes, out, summary, squares)
        self._launch("roughness", x.dtype, rows, squares, rows, parts, summary)
        return out, summary

    def grid_minimum(self, values: Array, curves: Array) -> Array:
        values = self.xp.ascontiguousarray(values)
        out = self.xp.empty((values.shape[0], 1 + curves.shape[0]))
        arguments = (values, *values.shape, curves, curves.shape[0], self.table(stencil_matrix))
        self._launch("grid_minimum", float, values.shape[0], *arguments, out)
        return out

    def filter_noise(
        self, counter: Counter, matrices: tuple[Array, ...], state: Array, mean: float, out: Array
    ) -> None:
        through, from_state, to_state, loss = matrices
        rows, steps = out.shape[0], -(-out.shape[1] // TILE)
        tiles = self.random(counter, steps * TILE, Law.NORMAL, "float64").reshape(-1, TILE)
        states = self.xp.ascontiguousarray(tiles @ to_state)
        self._launch("decay_scan", float, state.size, states, rows, steps, STATES, loss, state)
        x = (tiles @ through + states @ from_state).reshape(rows, -1)
        self.xp.add(x[:, : out.shape[1]], mean, out=out)

    def lindley(self, increments: Array, limit: float) -> Array:
        increments = self.xp.ascontiguousarray(increments)
        rows, n = increments.shape
        out = self.xp.empty((rows, n))
        self._launch("lindley", float, rows * THREADS, increments, n, limit, out)
        return out

    def renewal(
        self, counter: Counter, state: Array, laws: Array, survival: Array, mark: Mark, bins: int
    ) -> tuple[Array, Array]:
        rows, sources, _ = state.shape
        jumps = self.xp.zeros((rows, bins), dtype="int64")
        areas = self.xp.zeros((rows, bins if mark == Mark.ALTERNATE else 0), dtype="int64")
        arguments = (state, sources, laws, survival, survival.size, mark, bins, jumps, areas)
        self._launch("renewal", float, rows * sources * THREADS, *counter, *arguments)
        return jumps, areas
