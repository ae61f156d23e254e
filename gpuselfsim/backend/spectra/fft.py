"""Real FFTs: our kernel for powers of two, where it is the faster, and SciPy's otherwise."""

import functools
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array, Derived
from gpuselfsim.backend.cpu.scratch import aligned, scratch
from gpuselfsim.backend.spectra import fft_kernels
from gpuselfsim.backend.tables import cached
from gpuselfsim.backend.threads import is_shared, share

_SHORTEST = 512


def has_kernel(size: int) -> bool:
    return size >= _SHORTEST and size & (size - 1) == 0


def _bit_reversal(size: int) -> Array:
    order = np.zeros(1, np.int64)
    while order.size < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return order


@cached
def _plan(size: int, dtype: np.dtype[Any]) -> tuple[Array, ...]:
    half, lanes = size // 2, 64 // dtype.itemsize
    n1 = 1 << (half.bit_length() - 1) // 2
    n2 = half // n1

    def roots(turns: Array, axis: int) -> Array:
        parts = np.stack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns)], axis=axis)
        table = aligned((parts.size,), dtype)
        table[:] = parts.ravel()
        return table

    near = roots(np.outer(np.arange(n1), np.arange(lanes)) / half, 1)
    far = roots(np.outer(np.arange(0, n2, lanes), np.arange(n1)) / half, 2)
    turns = [
        roots(np.arange(1, lanes + 1) / size, 0),
        roots(np.arange(0, half // 2, lanes) / size, 1),
    ]
    order1, order2 = _bit_reversal(n1), _bit_reversal(n2)
    return order1, order2, roots(np.arange(n2) / n2, 1), near, far, np.concatenate(turns)


def workspace(size: int, dtype: np.dtype[Any]) -> tuple[Any, Array, Array]:
    """The plan, and this thread's two work arrays."""
    plan, lanes = _plan(size, dtype), 64 // dtype.itemsize
    columns = scratch("columns", (2 * lanes * (plan[0].size + lanes),), dtype)
    return plan, scratch("fft", (size,), dtype), columns


def transform(source: Array, target: Array, size: int, sign: float, offset: float = 0.0) -> None:
    """Run the kernel on real arrays, complex numbers being pairs; see `fft_kernels.transform`."""
    plan, middle, columns = workspace(size, source.dtype)

    def run(rows: slice, phases: int, part: int, parts: int) -> None:
        work = scratch("columns", columns.shape, source.dtype)
        fft_kernels.transform(
            source[rows], target[rows], plan, middle, work, sign, offset, phases, part, parts
        )

    if not is_shared(size):
        run(slice(None), fft_kernels.WHOLE, 0, 1)
        return
    for row in range(source.shape[0]):
        for phase in (fft_kernels.BEFORE, fft_kernels.COLUMNS, fft_kernels.ROWS, fft_kernels.AFTER):
            share(functools.partial(run, slice(row, row + 1), phase), size)


def rfft(x: Array) -> Derived:
    rows, size = x.shape
    if not has_kernel(size):
        import scipy.fft

        return scipy.fft.rfft(x)
    z = aligned((rows, size + 2), x.dtype)
    transform(np.require(x, requirements=["C", "W"]), z, size, 1.0)
    return z.view(np.result_type(x.dtype, np.complex64))


def irfft(z: Array, size: int) -> Derived:
    if not has_kernel(size):
        import scipy.fft

        return scipy.fft.irfft(z, size, norm="forward", overwrite_x=True)
    x = aligned((z.shape[0], size), z.real.dtype)
    transform(np.ascontiguousarray(z).view(x.dtype), x, size, -1.0)
    return x
