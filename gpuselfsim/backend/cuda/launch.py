"""Compiling and launching kernels. CuPy checks no argument, so this launcher does."""

import functools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpuselfsim.backend.arma.plain import MAX_ARMA_ORDER, MAX_PARTIAL
from gpuselfsim.backend.base import Array, Device, Job
from gpuselfsim.backend.fills.plain import REP_BITS, Counter, Law
from gpuselfsim.backend.fits.plain import STENCIL, Problem
from gpuselfsim.backend.scans.plain import MARK_UNIT, MAX_TICKS, TICK_BITS, Mark, Sweep
from gpuselfsim.backend.scoring import plain as scoring
from gpuselfsim.backend.spectra.plain import HEAD, MOMENTS
from gpuselfsim.backend.wavelets.plain import FLAT
from gpuselfsim.backend.windows.plain import MOST_DEGREE, ROUNDING, Measure

THREADS = 128
SUMMARY_TILE = 2048
"""Values of a row that one block summarises."""
LEAVES, HALO = 1024, 256
"""Values of a row that one block of a wavelet kernel owns, and how many more it may read."""
DESCENT_STATE = 2 * (2 * MAX_ARMA_ORDER + 1) * (2 * MAX_ARMA_ORDER + 3) + 4
"""Numbers that a block of Newton steps keeps between launches: 4 vectors, 2 matrices, 4 scalars."""
QUEUE_TILE = 2048
"""Steps of a queue that one block takes."""

OPTIONS = ("--std=c++17",)
_CONSTANTS = {
    "THREADS": THREADS,
    "SUMMARY_TILE": SUMMARY_TILE,
    "LEAVES": LEAVES,
    "HALO": HALO,
    "REP_BITS": REP_BITS,
    "MOMENTS": MOMENTS,
    "HEAD": HEAD,
    "QUEUE_TILE": QUEUE_TILE,
    "DESCENT_STATE": DESCENT_STATE,
    "MAX_ARMA_ORDER": MAX_ARMA_ORDER,
    "MAX_PARTIAL": MAX_PARTIAL,
    "MOST_DEGREE": MOST_DEGREE,
    "ROUNDING": ROUNDING,
    "FLAT": FLAT,
    "STENCIL": STENCIL,
    "TICK_BITS": TICK_BITS,
    "MAX_TICKS": MAX_TICKS,
    "MARK_UNIT": MARK_UNIT,
    **{name: value for name, value in vars(scoring).items() if name.isupper()},
    **{
        member.name: member.value
        for kind in (Law, Mark, Measure, Problem, Sweep, scoring.Term, scoring.Layout)
        for member in kind
    },
}
_TYPES = {"double": "float64", "float": "float32", "i64": "int64", "i8": "int8", "bool": "bool"}
_FOLDER = Path(__file__).parents[1]
_SIGNATURE = re.compile(r"^KERNEL (\w+)\((.*?)\)", re.MULTILINE | re.DOTALL)
_PARAMETER = re.compile(r"(?:const )?(\w+)(\*?) ?(\w*)")
_STRIDE = re.compile(r"\* (\w+), i64 \1_stride")


@functools.cache
def signatures() -> dict[str, tuple[str, list[tuple[str, str, str]]]]:
    """For each kernel, its job and each parameter's type, "*" if a pointer, and name.

    A pointer x followed by x_stride is one parameter, of the type "real_rows".
    """
    return {
        name: (path.parent.name, _PARAMETER.findall(_STRIDE.sub(r"_rows* \1", parameters)))
        for path in sorted(_FOLDER.glob("*/kernels.cu"))
        for name, parameters in _SIGNATURE.findall(path.read_text("utf-8"))
    }


@functools.cache
def source(job: str, dtype: Any) -> str:
    """The text to compile: the shared constants, the headers, then the job's kernels."""
    lines = [f"[[maybe_unused]] constexpr auto {k} = {v!r};" for k, v in _CONSTANTS.items()]
    lines.append(f"typedef {'float' if np.dtype(dtype) == np.float32 else 'double'} real;")
    own = ["fusion/functions.cuh"] if job == "fusion" else ["fills/philox.cuh", f"{job}/kernels.cu"]
    files = ["cuda/common.cuh", *own]
    return "\n".join([*lines, *((_FOLDER / name).read_text("utf-8") for name in files)])


def _keys(keys: tuple[int, ...]) -> Array:
    return np.array(keys, np.int64)


class _Kernel:
    """A compiled kernel, with its parameters sorted once by what their arguments need.

    CuPy passes a Python int as 64 bits and a float as a double, so most numbers need only that.
    """

    def __init__(self, name: str, module: Any, real: np.dtype[Any]) -> None:
        self.function, declared = module.get_function(name).kernel, signatures()[name][1]
        self.count, self.labels = len(declared), [f"{name}: {label}" for *_, label in declared]
        self.has_counter = declared[0][0] == "COUNTER"
        self.arrays: list[tuple[int, np.dtype[Any], bool]] = []
        self.numbers: list[tuple[int, Callable[[Any], Any]]] = []
        for place, (kind, pointer, _) in enumerate(declared):
            dtype = np.dtype(_TYPES.get(kind, real))
            if pointer:  # The last come first, so that a stride can be put in after one.
                self.arrays.insert(0, (place, dtype, kind.endswith("_rows")))
            elif kind != "COUNTER":
                self.numbers.append(
                    (place, {"int64": int, "float64": float}.get(dtype.name, dtype.type))
                )

    def checked(self, arguments: tuple[Any, ...], ndarray: Any) -> list[Any]:
        """Return the values that the kernel takes, but for those of a counter."""
        if len(values := list(arguments)) != self.count:
            raise TypeError(f"{self.labels} cannot take {len(values)} arguments")
        for place, convert in self.numbers:
            values[place] = convert(values[place])
        for place, dtype, is_strided in self.arrays:
            array = values[place]
            if not isinstance(array, ndarray) or array.dtype != dtype:
                raise TypeError(f"{self.labels[place]} must be a device array of {dtype}")
            if is_strided:
                values.insert(place + 1, array.strides[0] // dtype.itemsize)
                is_dense = array.strides[1] == dtype.itemsize or array.shape[1] <= 1
            if not (is_dense if is_strided else array.flags.c_contiguous):
                raise ValueError(f"{self.labels[place]} must be contiguous")
        return values


class CudaJob(Job):
    """A job with kernels, which are compiled together on the first use of one."""

    def __init__(self, backend: Device) -> None:
        super().__init__(backend)
        self._cupy: Any = backend.xp
        self.empty = self._cupy.ndarray  # It is `xp.empty` without a layer of Python.
        self._modules: dict[str, Any] = {}
        self._kernels: dict[tuple[str, Any], _Kernel] = {}

    def module(self, code: str) -> Any:
        if code not in self._modules:
            self._modules[code] = self._cupy.RawModule(code=code, options=OPTIONS)
        return self._modules[code]

    def _counter(self, counter: Counter) -> tuple[Any, ...]:
        """The values of COUNTER. One key goes as a number, which saves an upload."""
        key, reps, sources, position = counter
        keys = (self.backend.table(_keys, key), 0) if isinstance(key, tuple) else (0, int(key))
        return *keys, len(reps), reps.start, reps.step, int(sources), int(position)

    def launch(self, name: str, dtype: Any, threads: int, *arguments: Any) -> None:
        """Run kernel `name`, with `real` standing for `dtype`, on at least `threads` threads."""
        if (kernel := self._kernels.get((name, dtype))) is None:
            module = self.module(source(signatures()[name][0], np.dtype(dtype)))
            kernel = self._kernels[name, dtype] = _Kernel(name, module, np.dtype(dtype))
        values = kernel.checked(arguments, self._cupy.ndarray)
        if kernel.has_counter:
            values[:1] = self._counter(values[0])
        if threads:
            kernel.function((-(-threads // THREADS),), (THREADS,), tuple(values))
