"""Tracing, compiling and launching fused kernels."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, Device
from gpuselfsim.backend.cuda.launch import THREADS, CudaJob, source
from gpuselfsim.backend.fusion import functions  # noqa: F401  It registers NumPy's functions.
from gpuselfsim.backend.fusion.arrays import Traced
from gpuselfsim.backend.fusion.program import ROWS, Program
from gpuselfsim.backend.records import map_fields

_TABLE = object()
"""Stands for an array among the shared arguments."""


class _Output(NamedTuple):
    """The shape of one row of a result, and its type."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]


class _FusedKernel(NamedTuple):
    """A traced function. `result` is what it returned, with places in `outputs` for the arrays."""

    function: Any
    tables: tuple[Array, ...]
    outputs: tuple[_Output, ...]
    numbers: tuple[Any, ...]
    scratch: int
    threads: int
    result: Any


class Fusion(CudaJob):
    def __init__(self, backend: Device) -> None:
        super().__init__(backend)
        self.compiled: dict[str, Any] = {}
        """The kernel of each source. Calls that differ only in lengths mostly share one."""

    def call(
        self, function: Callable[..., Any], arrays: tuple[Any, ...], shared: dict[str, Any]
    ) -> Any:
        """Carry out `Device.fused`."""
        ndarray = self._cupy.ndarray
        fields: list[Array] = []
        form = map_fields(fields.append, arrays)
        tables = [value for value in shared.values() if isinstance(value, ndarray)]
        layouts = [(array.shape[1:], array.dtype, array.strides) for array in fields]
        layouts += [(array.shape, array.dtype, array.strides) for array in tables]
        settings = [(k, _TABLE if isinstance(v, ndarray) else v) for k, v in shared.items()]
        kernel = self.backend.computed_table(
            _build, self, function, form, tuple(settings), tuple(layouts)
        )
        rows, empty = len(fields[0]), self.empty
        outputs = [empty((rows, *shape), dtype) for shape, dtype in kernel.outputs]
        arguments = [rows, *fields, *tables, *kernel.tables, *outputs, *kernel.numbers]
        if kernel.scratch:
            arguments += [kernel.scratch, empty((rows, kernel.scratch))]
        if blocks := -(-rows * kernel.threads // THREADS):
            kernel.function((blocks,), (THREADS,), tuple(arguments))
        return None if kernel.result is None else map_fields(outputs.__getitem__, kernel.result)

    def compile(self, program: Program, name: str, is_float32: bool) -> Any:
        code = source("fusion", "float32" if is_float32 else "float64") + program.source(name)
        if code not in self.compiled:
            self.compiled[code] = self.module(code).get_function(name).kernel
        return self.compiled[code]


def _build(
    backend: Device,
    job: Fusion,
    function: Callable[..., Any],
    form: Any,
    settings: Any,
    layouts: Any,
) -> _FusedKernel:
    """Trace a function, given the `form` of its records and the layout of each array in turn."""
    program, inputs = Program(THREADS), list[Traced]()

    def trace(*first: int) -> Traced:
        shape, dtype, strides = layouts[len(inputs)]
        inputs.append(Traced(program, program.array((*first, *shape), dtype, strides)))
        return inputs[-1]

    arrays = map_fields(lambda _: trace(ROWS), form)
    shared = {name: trace() if value is _TABLE else value for name, value in settings}
    before, outputs = [array.expression for array in inputs], list[_Output]()
    with np.errstate(all="ignore"):
        returned = function(*arrays, **shared)

    def write(array: Traced) -> int:
        if array.shape[0] != ROWS:
            raise TypeError(f"{function.__name__} must return arrays with an entry a row")
        shape = array.shape[1:]
        strides = [int(np.prod(shape[k:])) * array.dtype.itemsize for k in range(array.ndim)]
        program.write(array.expression, program.array(array.shape, array.dtype, strides))
        outputs.append(_Output(shape, array.dtype))
        return len(outputs) - 1

    result = None if returned is None else map_fields(write, returned)
    for array, original in zip(inputs, before, strict=True):
        if array.expression is not original:
            if result is not None:  # Another thread might still need a value that this overwrites.
                raise TypeError(f"{function.__name__} may change an argument or return, not both")
            program.write(array.expression, original)
    is_float32 = any(array.dtype in (np.float32, np.complex64) for array in inputs)
    return _FusedKernel(
        job.compile(program, f"fused_{function.__name__.strip('_<>')}", is_float32),
        tuple(map(backend.upload, program.tables)),
        tuple(outputs),
        tuple(number.item() for number in program.numbers.values()),
        program.scratch * program.needs_memory,
        THREADS if program.scratch else program.widest,
        result,
    )
