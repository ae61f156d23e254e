"""The CPU backend: it sizes blocks, allocates, and calls the kernels."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gpuselfsim.backend.base import (
    MOMENTS,
    STENCIL,
    Array,
    Backend,
    Counter,
    Law,
    Mark,
    stencil_matrix,
)
from gpuselfsim.backend.cpu import (
    fft,
    linalg,
    parse,
    random,
    recurrences,
    reductions,
    wavelets,
    windows,
)
from gpuselfsim.backend.cpu.scratch import aligned, scratch
from gpuselfsim.backend.cpu.simd import WIDTH
from gpuselfsim.backend.threads import get_workers, thread_map

R = TypeVar("R")

_BLOCK = 2**18
"""Numbers in a block: enough to hide Python's overhead, few enough to stay near the core."""
_LEAST_BLOCK = 2**15
_CACHE_BYTES = 2**19
"""Size of the array that passes between two kernels of one primitive."""


def _plain(array: Array) -> Array:
    """Kernels need contiguous memory, and would compile again for a read-only array."""
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else np.array(array, order="C")


def _cached_rows(rows: int, row_bytes: int) -> Iterator[slice]:
    step = max(_CACHE_BYTES // row_bytes, 1)
    return (slice(start, min(start + step, rows)) for start in range(0, rows, step))


class CpuBackend(Backend):
    name = "cpu"
    xp = np

    def to_host(self, array: Array) -> Array:
        return array

    def free_bytes(self) -> int:
        import psutil

        free = int(psutil.virtual_memory().available)
        with contextlib.suppress(OSError, ValueError):  # A container may be allowed less.
            free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
        return free

    def blocks(self, rows: int, length: int) -> list[slice]:
        size = rows * length
        workers = max(min(get_workers(), size // _LEAST_BLOCK), 1)
        count = min(-(-size // (_BLOCK * workers)) * workers, rows)
        edges = [rows * i // max(count, 1) for i in range(count + 1)]
        return [slice(start, stop) for start, stop in itertools.pairwise(edges)]

    def map(self, function: Callable[[Any], R], items: list[Any]) -> list[R]:
        def quietly(item: Any) -> R:
            with self.active():
                return function(item)

        return thread_map(quietly, items)

    def normal_cdf(self, x: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(x)

    def log_normal_cdf(self, x: Array) -> Array:
        from scipy.special import log_ndtr

        return log_ndtr(x)

    def random(
        self, counter: Counter, count: int, law: Law, dtype: Any, shape: float = 1.0
    ) -> Array:
        out = np.empty((counter.rows.size, count), dtype)
        if law == Law.BETA:
            random.fill_beta(*counter, shape, out)
        else:
            self._fill(counter, law, np.empty((0, 0), dtype), out, count)
        return out

    def _fill(self, counter: Counter, law: Law, scale: Array, out: Array, count: int) -> None:
        def fill(part: int, parts: int) -> None:
            step = 2 * -(-count // (2 * parts))
            stop = min((part + 1) * step, count)
            random.fill_pairs(*counter, int(law), scale, out, part * step, stop)

        fft.share(fill, count)

    def poisson(self, counter: Counter, rate: Array) -> Array:
        out = np.empty(rate.shape, np.int64)
        random.fill_poisson(*counter, _plain(rate), out)
        return out

    def rfft(self, x: Array) -> Array:
        return fft.rfft(x)

    def irfft(self, z: Array, size: int) -> Array:
        return fft.irfft(z, size)

    def synthesise(
        self, counter: Counter, amplitude: Array, size: int, mean: float, out: Array
    ) -> None:
        count = 2 * amplitude.shape[1]
        for rows in _cached_rows(out.shape[0], count * out.itemsize):
            z = scratch("spectrum", (rows.stop - rows.start, (count + 15) // 16 * 16), out.dtype)
            some = Counter(counter.key, counter.rows[rows], counter.position)
            scale = amplitude[rows] if len(amplitude) > 1 else amplitude
            self._fill(some, Law.NORMAL, scale, z, count)
            if fft.has_kernel(size):
                fft.transform(z, out[rows], size, -1.0, mean)
            else:
                z = z[:, :count].view(np.result_type(z.dtype, np.complex64))
                np.add(fft.irfft(z, size)[:, : out.shape[1]], mean, out=out[rows])

    def band_moments(self, x: Array, edges: Array) -> Array:
        out = np.empty((x.shape[0], (edges.size - 1) * MOMENTS))
        # SciPy's FFT is faster on several rows at once, so it gets the whole block.
        row_bytes = x[0].nbytes if fft.has_kernel(x.shape[1]) else 1
        for rows in _cached_rows(x.shape[0], row_bytes):
            z = _plain(fft.rfft(x[rows], reuse=True))
            reductions.band_moments(z.view(x.dtype), edges, out[rows])
        return out

    def dwt_step(self, x: Array, filters: Array, shift: int, count: int) -> tuple[Array, Array]:
        smooth, detail = np.empty((2, x.shape[0], count), x.dtype)
        work = scratch("wavelet", (x.shape[1] + 2 * filters.shape[1] + 2 * WIDTH,), float)
        wavelets.dwt_step(_plain(x), filters, shift, work, smooth, detail)
        return smooth, detail

    def idwt_step(self, approximation: Array, detail: Array, filters: Array) -> Array:
        rows, count = detail.shape
        out = np.empty((rows, 2 * count), detail.dtype)
        work = scratch("wavelet", (2, count + filters.shape[1] + 2 * WIDTH), float)
        wavelets.idwt_step(_plain(approximation), _plain(detail), filters, work, out)
        return out

    def wavelet_energies(self, x: Array, filters: Array, levels: int) -> Array:
        out = np.empty((x.shape[0], levels))
        work = scratch("wavelet", (x.shape[1] + 2 * WIDTH,), float)
        work[x.shape[1] :] = 0.0
        wavelets.wavelet_energies(_plain(x), filters, work, out)
        return out

    def standardise(self, x: Array) -> tuple[Array, Array]:
        out, summary = aligned(x.shape, x.dtype), np.empty((x.shape[0], 3))
        reductions.standardise(_plain(x), out, summary)
        return out, summary

    def grid_minimum(self, values: Array, curves: Array) -> Array:
        out = np.empty((values.shape[0], 1 + curves.shape[0]))
        stencil = self.table(stencil_matrix)
        reductions.grid_minimum(_plain(values), curves, stencil, np.empty(STENCIL), out)
        return out

    def matmul(self, a: Array, b: Array, add_to: Array = None) -> Array:
        out = np.empty((a.shape[0], b.shape[1])) if add_to is None else add_to
        linalg.matmul(_plain(a), _plain(b), add_to is not None, out)
        return out

    def rescaled_ranges(self, x: Array, scale: int) -> Array:
        out = np.empty(x.shape[0])
        windows.rescaled_ranges(_plain(x), scale, scratch("windows", (scale, WIDTH), float), out)
        return out

    def detrended_variances(self, x: Array, basis: Array) -> Array:
        out, work = np.empty(x.shape[0]), scratch("windows", (basis.shape[1], WIDTH), float)
        windows.detrended_variances(_plain(x), basis, work, out)
        return out

    def decay_scan(self, inputs: Array, loss: Array, state: Array) -> None:
        recurrences.decay_scan(inputs, loss, state)

    def lindley(self, increments: Array, limit: float) -> Array:
        out = np.empty(increments.shape)
        recurrences.lindley(_plain(increments), limit, out)
        return out

    def renewal(
        self, counter: Counter, state: Array, laws: Array, survival: Array, mark: Mark, bins: int
    ) -> tuple[Array, Array]:
        jumps = np.zeros((state.shape[0], bins), np.int64)
        areas = np.zeros((state.shape[0], bins if mark == Mark.ALTERNATE else 0), np.int64)
        work = scratch("renewal", (3, recurrences.RENEWAL_BATCH), float)
        recurrences.renewal(*counter, state, laws, survival, int(mark), work, jumps, areas)
        return jumps, areas

    def parse_numbers(
        self, text: bytes, separator: str, decimal: str, slots: Array
    ) -> Array | None:
        """Read plain lines of numbers, column i into slots[i] unless that is -1, or give None."""
        out = np.empty((text.count(b"\n"), slots.max() + 1))
        marks = ord(separator), ord(decimal)
        done = parse.numbers(
            np.frombuffer(text, np.uint8), *marks, slots, parse.powers_of_ten(), out
        )
        return out if done else None

    # For building tables, which happens on the host whatever the device.

    def best_predictor(self, covariance: Array) -> tuple[Array, Array]:
        """Weights of x[0], ..., x[n - 2] in predicting x[n - 1], and each order's variance."""
        n = covariance.size
        weights, variances = np.zeros(n - 1), np.empty(n)
        linalg.levinson(covariance, weights, variances, 0, n, np.empty((0, 0)))
        return weights, variances

    def predictor_panels(self, covariance: Array, height: int) -> Iterator[tuple[Array, Array]]:
        """Yield, `height` times at once, the weights that predict x[t] and the error variances."""
        n = covariance.size
        weights, variances = np.zeros(n - 1), np.empty(n)
        for start in range(0, n, height):
            stop = min(start + height, n)
            panel = np.zeros((stop - start, stop))
            linalg.levinson(covariance, weights, variances, start, stop, panel)
            yield panel, variances[start:stop]
