"""Users' arrays, from any library: where they live, and how to get at their numbers."""

from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny
from gpuselfsim.backend.cuda import probe
from gpuselfsim.backend.devices import cuda, host
from gpuselfsim.backend.jobs import Backend

_DLPACK_HOST, _DLPACK_CUDA = (1, 3), (2, 13)
"""DLPack's kinds of memory: plain and pinned, then a GPU's own and managed."""


def _detached(x: Any) -> Any:
    """PyTorch lends no tensor that has a gradient, and NumPy has no type for its bfloat16."""
    if getattr(x, "requires_grad", False):
        x = x.detach()
    return x.float() if str(getattr(x, "dtype", "")) == "torch.bfloat16" else x


def _is_nested(x: Any) -> bool:
    return isinstance(x, list | tuple) and len(x) > 0


def _is_foreign(x: Any) -> bool:
    """Whether this is an array, or a list that begins with one, of a library other than NumPy."""
    while _is_nested(x):
        x = x[0]
    if isinstance(x, np.ndarray | np.generic):
        return False
    return hasattr(x, "__dlpack_device__") or hasattr(x, "__cuda_array_interface__")


def _memory(x: Any) -> tuple[int, int]:
    """DLPack's kind of memory, and the device's index."""
    while _is_nested(x):
        x = x[0]
    x = _detached(x)
    if hasattr(x, "__dlpack_device__"):
        try:
            kind, index = x.__dlpack_device__()
        except (TypeError, ValueError):  # Arrow refuses a column with gaps, which NumPy can read.
            return _DLPACK_HOST[0], 0
        return int(kind), int(index)
    runtime, address = probe.require_device(0).cuda.runtime, x.__cuda_array_interface__["data"][0]
    empty = isinstance(address, int) and address == 0
    index = runtime.getDevice() if empty else runtime.pointerGetAttributes(address).device
    return _DLPACK_CUDA[0], int(index)


def backend_of(x: Any) -> Backend:
    if not _is_foreign(x):
        return host()
    kind, index = _memory(x)
    return cuda(index) if kind in _DLPACK_CUDA else host()


def _on_host(x: Any) -> Any:
    if not _is_foreign(x):
        return x
    if _is_nested(x):
        return [to_numpy(part) for part in x]
    x = _detached(x)
    if _memory(x)[0] not in _DLPACK_HOST and hasattr(x, "cpu"):  # a GPU of another make
        x = x.cpu()
    return x if hasattr(x, "__array__") else np.from_dlpack(x)


def _on_device(backend: Backend, x: Any) -> ArrayOrAny:
    """Without a copy, unless `x` is a list: its rows are gathered where the first one lives."""
    cupy: Any = backend.xp
    if _is_nested(x):
        return cupy.stack([_on_device(backend, part) for part in x])
    if backend_of(x) is not backend:
        return backend.upload(to_numpy(x))
    if isinstance(x, cupy.ndarray):
        return x
    x = _detached(x)
    return cupy.from_dlpack(x) if hasattr(x, "__dlpack_device__") else cupy.asarray(x)


def to_numpy(x: Any) -> Array:
    """Return an array-like from any device as a NumPy array."""
    backend = backend_of(x)
    if backend is host():
        return np.asarray(_on_host(x))
    with backend.active():
        return backend.to_host(_on_device(backend, x))


def _host_numbers(x: Any) -> Array:
    if isinstance(x, list | tuple) and any(map(np.ma.isMaskedArray, x[:1])):
        x = np.ma.stack(x)
    if np.ma.isMaskedArray(x) and x.dtype.kind in "biuf":
        x = np.ma.filled(x.astype("float32" if x.dtype == np.float32 else float), np.nan)
    array = np.asarray(_on_host(x))
    if array.dtype == object:
        if hasattr(x, "isna"):  # pandas.NA has no float value
            array = np.where(np.asarray(x.isna()), np.nan, array)
        array = array.astype(float)
    return array


def as_real_array(x: Any, name: str = "x") -> tuple[Backend, Array]:
    """Return an array-like as an array of real numbers, with masked or missing entries NaN."""
    backend = backend_of(x)
    try:
        if backend is host():
            array = _host_numbers(x)
        else:
            with backend.active():
                array = _on_device(backend, x)
    except (TypeError, ValueError, BufferError) as error:
        raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return backend, array
