"""The CPU backend: blocks of rows on a pool of threads."""

import contextlib
import importlib
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from gpuselfsim.backend.arma.plain import Arma
from gpuselfsim.backend.base import Array, Job, R
from gpuselfsim.backend.cleaning.plain import Cleaning
from gpuselfsim.backend.cpu.fallback import either
from gpuselfsim.backend.cpu.scratch import aligned
from gpuselfsim.backend.fills.plain import Fills
from gpuselfsim.backend.fits.plain import Fits
from gpuselfsim.backend.jobs import Backend
from gpuselfsim.backend.prediction.plain import LinearPrediction
from gpuselfsim.backend.rows.plain import Preparation
from gpuselfsim.backend.scans.plain import Scans
from gpuselfsim.backend.scoring.plain import Scoring
from gpuselfsim.backend.spectra.plain import Spectra
from gpuselfsim.backend.threads import LEAST_BLOCK, get_workers, thread_map
from gpuselfsim.backend.wavelets.plain import Wavelets
from gpuselfsim.backend.windows.plain import Windows

_BLOCK = 2**19
"""Numbers in a block: enough to hide Python's overhead, few enough to stay near the core."""
_FUSED_BLOCK = 2**23
"""For each thread: about a tenth of a second, so that an interrupt is soon seen."""


J = TypeVar("J", bound=Job | Cleaning)


def _with_kernels(plain: type[J]) -> type[J]:
    """Return a job's class from its `cpu.py`, with each primitive able to fall back on its twin."""

    def load() -> type[J]:
        module = importlib.import_module(plain.__module__.replace(".plain", ".cpu"))
        compiled = getattr(module, f"Cpu{plain.__name__}")
        primitives = {
            name: either(method, getattr(plain, name))
            for name, method in vars(compiled).items()
            if not name.startswith("_")
        }
        return cast(type[J], type(compiled.__name__, (compiled,), primitives))

    return either(load, lambda: plain)()


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self) -> None:
        self.fills = _with_kernels(Fills)(self)
        self.rows = _with_kernels(Preparation)(self)
        self.spectra = _with_kernels(Spectra)(self)
        self.wavelets = _with_kernels(Wavelets)(self)
        self.windows = _with_kernels(Windows)(self)
        self.scans = _with_kernels(Scans)(self)
        self.scoring = _with_kernels(Scoring)(self)
        self.fits = _with_kernels(Fits)(self)
        self.arma = _with_kernels(Arma)(self)
        self.prediction = _with_kernels(LinearPrediction)(self)
        self.cleaning = _with_kernels(Cleaning)()

    @property
    def special(self) -> Any:
        import scipy.special

        return scipy.special

    def upload(self, host: Any, dtype: Any = None) -> Array:
        array = np.ascontiguousarray(host, dtype=dtype)
        if 2**10 <= array.nbytes <= 2**16:  # Loads from a table this hot should not span lines.
            array, values = aligned(array.shape, array.dtype), array
            array[...] = values
        return array

    def to_host(self, array: Array) -> Array:
        return array

    def may_have(self, mask: Array) -> bool:
        return bool(mask.any())

    def free_bytes(self) -> int:
        import psutil

        free = int(psutil.virtual_memory().available)
        with contextlib.suppress(OSError, ValueError):  # A container may be allowed less.
            free = min(free, int(Path("/sys/fs/cgroup/memory.max").read_text()))
        return free

    def blocks(self, rows: int, length: int) -> list[slice]:
        size = rows * length
        if rows == 1 or size < 2 * LEAST_BLOCK:
            return [slice(0, rows)]
        workers = min(get_workers(), size // LEAST_BLOCK)
        count = min(-(-size // (_BLOCK * workers)) * workers, rows)
        edges = [rows * i // count for i in range(count + 1)]
        return [slice(start, stop) for start, stop in itertools.pairwise(edges)]

    def map_rows(self, function: Callable[[slice], R], rows: int, length: int) -> list[R]:
        blocks = self.blocks(rows, length)
        return [function(blocks[0])] if len(blocks) == 1 else self.map(function, blocks)

    def map_fused(self, function: Callable[[slice], R], rows: int, length: int) -> list[R]:
        if rows * length <= _FUSED_BLOCK:
            return [function(slice(0, rows))]
        step = max(_FUSED_BLOCK // length, 1) * get_workers()
        return [function(slice(start, start + step)) for start in range(0, rows, step)]

    def map(self, function: Callable[[Any], R], items: list[Any]) -> list[R]:
        def quietly(item: Any) -> R:
            with self.active():
                return function(item)

        return thread_map(quietly, items)
