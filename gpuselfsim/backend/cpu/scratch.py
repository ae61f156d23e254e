"""Aligned work arrays that each thread reuses, since fresh memory costs page faults.

These functions are called just before a kernel, so a helper that is no longer wanted stops here.
"""

import math
import threading
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny
from gpuselfsim.backend.threads import stop_if_asked

_KEEP_BYTES = 2**25 + 2**14
_local = threading.local()


def aligned(shape: tuple[int, ...], dtype: Any, make: Any = np.empty) -> Array:
    """An array that starts on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = make(size + 64, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % 64)


def scratch(name: str, shape: tuple[int, ...], dtype: Any) -> ArrayOrAny:
    """An array that is valid until this thread next asks for the same name."""
    stop_if_asked()
    buffer, last = vars(_local).get(name, (None, None))
    if last is not None and last.shape == shape and last.dtype == dtype:
        return last
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if buffer is None or buffer.size < size:
        # Spare lanes compute on what they find, and old pointers would be slow subnormal numbers.
        buffer = aligned((size,), np.uint8, np.zeros)
    array = np.ndarray(shape, dtype, buffer)
    if size <= _KEEP_BYTES:
        vars(_local)[name] = buffer, array
    return array


def dense(array: Array) -> Array:
    """Kernels need contiguous memory, and would compile again for a read-only array."""
    stop_if_asked()
    flags = array.flags
    return array if flags.c_contiguous and flags.writeable else np.array(array, order="C")
