"""The CUDA backend: one card, its memory, and blocks of rows that fit it."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, cast

from gpuselfsim.backend.arma.cuda import CudaArma
from gpuselfsim.backend.base import Array, ArrayOrAny, R
from gpuselfsim.backend.cuda import probe
from gpuselfsim.backend.cuda.streams import Queue, Queues
from gpuselfsim.backend.fills.cuda import CudaFills
from gpuselfsim.backend.fits.cuda import CudaFits
from gpuselfsim.backend.fusion.cuda import Fusion
from gpuselfsim.backend.jobs import Backend
from gpuselfsim.backend.rows.cuda import CudaPreparation
from gpuselfsim.backend.scans.cuda import CudaScans
from gpuselfsim.backend.scoring.cuda import CudaScoring
from gpuselfsim.backend.spectra.cuda import CudaSpectra
from gpuselfsim.backend.tables import cache
from gpuselfsim.backend.wavelets.cuda import CudaWavelets
from gpuselfsim.backend.windows.cuda import CudaWindows

_BYTES_PER_NUMBER = 64
"""Room for each number of a row's working length: several arrays, and cuFFT's work area."""
_MOST_NUMBERS = 2**25
"""In a block. That is enough to fill any card, and takes 2 GiB at most."""


_LACK_OF_MEMORY = (
    "cudaErrorMemoryAllocation",
    "CUDA_ERROR_OUT_OF_MEMORY",
    "CUFFT_ALLOC_FAILED",
    "CUBLAS_STATUS_ALLOC_FAILED",
)
"""The documented codes for it. CuPy raises a MemoryError only from its own pool."""
_PERHAPS_MEMORY = ("CUFFT_INTERNAL_ERROR", "CUBLAS_STATUS_NOT_INITIALIZED")
"""These say only that a library failed to start or inside, as it may when the card is full."""


def _is_full(error: Exception, codes: tuple[str, ...] = _LACK_OF_MEMORY) -> bool:
    return isinstance(error, MemoryError) or any(code in str(error) for code in codes)


@dataclass
class _Call:
    """What lasts from the outermost `active` to its end."""

    numbers: int | None = None


class CudaBackend(Backend):
    flushes_subnormals = True

    def __init__(self, cupy: Any, index: int) -> None:
        self.name, self.xp, self._cupy, self._index = f"cuda:{index}", cupy, cupy, index
        self.float64_slowdown = probe.float64_slowdown(cupy, index)
        self._queues = Queues(cupy, index)
        self._call = contextvars.ContextVar[_Call | None](self.name, default=None)
        self.fills, self.rows, self.fits = CudaFills(self), CudaPreparation(self), CudaFits(self)
        self.scoring, self.fusion = CudaScoring(self), Fusion(self)
        self.spectra: CudaSpectra = CudaSpectra(self, self._queues)
        self.wavelets, self.windows = CudaWavelets(self), CudaWindows(self)
        self.scans, self.arma = CudaScans(self), CudaArma(self)

    @property
    def special(self) -> Any:
        return probe.import_cupy("cupyx.scipy.special")

    def _allocate(self, allocator: Callable[[int], Any], size: int) -> Any:
        """Allocate as the caller would, but give up our caches before running out."""
        try:
            return allocator(size)
        except Exception as error:
            if not _is_full(error):
                raise
        self.release()
        return allocator(size)

    @contextlib.contextmanager
    def _enter(self) -> Iterator[None]:
        cuda, token = self._cupy.cuda, self._call.set(_Call())
        allocator = functools.partial(self._allocate, cuda.get_allocator())
        try:
            with cuda.Device(self._index), cuda.using_allocator(allocator):
                yield
        finally:
            self._call.reset(token)

    def active(self) -> contextlib.AbstractContextManager[Any]:
        return self._cupy.cuda.Device(self._index) if self._call.get() else self._enter()

    def fused(self, function: Callable[..., R], *arrays: Any, **shared: Any) -> R:
        return cast(R, self.fusion.call(function, arrays, shared))

    def _owner(self) -> Queue:
        return self._queues.current()

    def release(self) -> None:
        cache.drop(lambda key: isinstance(key[0], Queue) and key[0].card is self._queues)
        self.spectra.plans.clear()
        with self._cupy.cuda.Device(self._index):
            self._cupy.get_default_memory_pool().free_all_blocks()

    def to_host(self, array: Array) -> ArrayOrAny:
        with self.active():
            return self._cupy.asnumpy(array)

    def synchronize(self) -> None:
        self._cupy.cuda.Device(self._index).synchronize()

    def free_bytes(self) -> int:
        with self._cupy.cuda.Device(self._index) as device:
            return int(device.mem_info[0] + self._cupy.get_default_memory_pool().free_bytes())

    def _block_rows(self, rows: int, length: int) -> int:
        """A call asks for the free memory once, and gives its blocks half of it at most.

        The size is a power of two, so that the next call can use the same FFT plans.
        """
        if rows <= 1:
            return 1
        call = self._call.get() or _Call()
        if call.numbers is None:
            room = self.free_bytes() // (2 * _BYTES_PER_NUMBER)
            call.numbers = min(1 << max(room.bit_length() - 1, 0), _MOST_NUMBERS)
        return max(call.numbers // length, 1)

    def blocks(self, rows: int, length: int) -> list[slice]:
        step = self._block_rows(rows, length)
        return [slice(start, min(start + step, rows)) for start in range(0, rows, step)]

    def map(self, function: Callable[[Any], R], items: list[Any]) -> list[R]:
        with self.active():
            return [function(item) for item in items]

    def map_rows(self, function: Callable[[slice], R], rows: int, length: int) -> list[R]:
        results: list[R] = []
        start, last_chance = 0, False
        with self.active():
            while start < rows:
                stop = min(start + self._block_rows(rows, length), rows)
                try:
                    results.append(function(slice(start, stop)))
                    start, last_chance = stop, False
                    continue
                except Exception as error:
                    if not _is_full(error, _LACK_OF_MEMORY + _PERHAPS_MEMORY):
                        raise
                    if last_chance and (isinstance(error, MemoryError) or not _is_full(error)):
                        raise
                    if last_chance:
                        raise MemoryError(f"one series does not fit on {self.name}") from error
                # Only out here has the traceback let go of the failed block's arrays.
                self.release()
                last_chance = stop - start == 1
                cast(_Call, self._call.get()).numbers = (stop - start) // 2 * length
        return results
