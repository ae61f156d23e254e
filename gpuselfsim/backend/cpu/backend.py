"""The CPU backend: it sizes blocks, allocates, and calls the kernels."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuselfsim.backend.base import (
    MOMENTS,
    STENCIL,
    TILE,
    Array,
    Backend,
    Counter,
    Law,
    Mark,
    R,
    stencil_matrix,
)
from gpuselfsim.backend.cpu import (
    fft,
    linalg,
    parse,
    pipelines,
    random,
    recurrences,
    reductions,
    wavelets,
    windows,
)
from gpuselfsim.backend.cpu.scratch import aligned, scratch
from gpuselfsim.backend.cpu.simd import LONG, WIDTH
from gpuselfsim.backend.threads import get_workers, thread_map

_BLOCK = 2**19
"""Numbers in a block: enough to hide Python's overhead, few enough to stay near the core."""
_LEAST_BLOCK = 2**15


def _plain(array: Array) -> Array:
    """Kernels need contiguous memory, and would compile again for a read-only array."""
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else np.array(array, order="C")


class CpuBackend(Backend):
    name = "cpu"
    xp = np

    def upload(self, host: Any, dtype: Any = None) -> Array:
        array = np.ascontiguousarray(host, dtype=dtype)
        if 2**10 <= array.nbytes <= 2**16:  # Loads from a table this hot should not span lines.
            array, values = aligned(array.shape, array.dtype), array
            array[...] = values
        return array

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
        if rows == 1 or size < 2 * _LEAST_BLOCK:
            return [slice(0, rows)]
        workers = min(get_workers(), size // _LEAST_BLOCK)
        count = min(-(-size // (_BLOCK * workers)) * workers, rows)
        edges = [rows * i // count for i in range(count + 1)]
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
            random.fill_beta(*counter, shape, out, count)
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
        rows, count = out.shape[0], 2 * amplitude.shape[1]
        if not fft.has_kernel(size):
            z = np.empty((rows, count), out.dtype)
            self._fill(counter, Law.NORMAL, amplitude, z, count)
            x = fft.irfft(z.view(np.result_type(z.dtype, np.complex64)), size)
            np.add(x[:, : out.shape[1]], mean, out=out)
        elif fft.is_shared(size):
            z = scratch("spectrum", (rows, count), out.dtype)
            self._fill(counter, Law.NORMAL, amplitude, z, count)
            fft.transform(z, out, size, -1.0, mean)
        else:
            z = scratch("spectrum", (1, count), out.dtype)
            pipelines.synthesise(*counter, amplitude, mean, z, fft.workspace(size, z.dtype), out)

    def band_moments(self, x: Array, edges: Array) -> tuple[Array, Array]:
        rows, n = x.shape
        out = np.empty((rows, (edges.size - 1) * MOMENTS))
        if fft.has_kernel(n) and not fft.is_shared(n):
            y, z = scratch("series", (1, n), x.dtype), scratch("spectrum", (1, n + 2), x.dtype)
            summary = np.empty((rows, 3))
            pipelines.band_moments(_plain(x), edges, y, z, fft.workspace(n, x.dtype), summary, out)
        else:
            y, summary = self.standardise(x)
            reductions.band_moments(_plain(fft.rfft(y)).view(x.dtype), edges, out)
        return out, summary

    def cascade(
        self, counter: Counter, roots: Array, law: Law, parameters: Array, out: Array
    ) -> None:
        details = scratch("series", (1, out.shape[1] // 2 + 1), out.dtype)
        pipelines.cascade(*counter, _plain(roots), int(law), parameters, details, out)

    def dwt_step(self, x: Array, filters: Array, shift: int, count: int) -> tuple[Array, Array]:
        smooth, detail = np.empty((2, x.shape[0], count), x.dtype)
        work = scratch("wavelet", (x.shape[1] + 2 * filters.shape[1] + 2 * WIDTH,), float)
        wavelets.dwt_step(_plain(x), filters, shift, work, smooth, detail)
        return smooth, detail

    def idwt_step(self, approximation: Array, detail: Array, filters: Array) -> Array:
        rows, count = detail.shape
        out = np.empty((rows, 2 * count), detail.dtype)
        work = scratch("wavelet", (2, count + filters.shape[1] + 2 * LONG), float)
        wavelets.idwt_step(_plain(approximation), _plain(detail), filters, work, out)
        return out

    def synthesise_wavelets(
        self, counter: Counter, amplitude: Array, filters: Array, mean: float, out: Array
    ) -> None:
        x = scratch("series", (1, amplitude.size), out.dtype)
        work = scratch("wavelet", (2, amplitude.size // 2 + filters.shape[1] + 2 * LONG), float)
        pipelines.synthesise_wavelets(*counter, amplitude, filters, mean, x, work, out)

    def wavelet_energies(self, x: Array, filters: Array, levels: int) -> tuple[Array, Array]:
        out, summary = np.empty((x.shape[0], levels)), np.empty((x.shape[0], 3))
        work = scratch("wavelet", (1, x.shape[1] + 2 * WIDTH), float)
        work[:, x.shape[1] :] = 0.0
        pipelines.wavelet_energies(_plain(x), filters, work, summary, out)
        return out, summary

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

    def filter_noise(
        self, counter: Counter, matrices: tuple[Array, ...], state: Array, mean: float, out: Array
    ) -> None:
        work = scratch("series", (1, 32 * TILE), float)
        recurrences.filter_noise(*counter, matrices, state, mean, work, out)

    def bins_of(self, counts: Array, total: int) -> Array:
        return np.repeat(np.arange(counts.size), counts)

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
