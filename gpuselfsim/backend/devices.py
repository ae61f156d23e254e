"""Choosing a backend, by name or by where an array lives. Backends load on first use."""

import functools
import logging
import re
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend.base import Array, Backend, DeviceError
from gpuselfsim.backend.cuda import probe

if TYPE_CHECKING:
    from gpuselfsim.backend.cpu.backend import CpuBackend


@functools.cache
def host() -> "CpuBackend":
    from gpuselfsim.backend.cpu.backend import CpuBackend

    return CpuBackend()


@functools.cache
def cuda(index: int) -> Backend:
    from gpuselfsim.backend.cuda.backend import CudaBackend

    return CudaBackend(probe.require_device(index), index)


@functools.cache
def automatic() -> tuple[Backend, str]:
    """Return a GPU that passes a known-answer check, or else the CPU and the reason."""
    try:
        backend = cuda(probe.current_device())
    except DeviceError as error:
        logging.getLogger("gpuselfsim").info("using the CPU: %s", error)
        return host(), str(error)
    try:
        probe.check_known_answers(backend)
    except Exception as error:  # A broken CUDA installation fails in many ways.
        reason = f"{backend.name} failed its check ({type(error).__name__}: {error})"
        warnings.warn(f"using the CPU: {reason}", RuntimeWarning, stacklevel=2)
        return host(), reason
    return backend, ""


def check_device(device: object) -> str:
    """Check the form of a device's name, without touching the device."""
    if isinstance(device, str) and re.fullmatch(r"cuda:[0-9]+", device):
        return device
    return _checks.choice("device", device, ("cpu", "cuda", "cuda:0", "auto"))


def get_backend(device: str) -> Backend:
    if check_device(device) == "cpu":
        return host()
    if device == "auto":
        return automatic()[0]
    return cuda(probe.current_device() if device == "cuda" else int(device[5:]))


def backend_of(x: Any) -> Backend:
    if not hasattr(x, "__cuda_array_interface__"):
        return host()
    return cuda(probe.import_cupy().asarray(x).device.id)


def to_numpy(x: Any) -> Array:
    """Return an array-like from any device as a NumPy array."""
    return np.asarray(backend_of(x).to_host(x))


def as_real_array(x: Any, name: str = "x") -> tuple[Backend, Array]:
    """Return an array-like as an array of real numbers, with masked or missing entries NaN."""
    backend = backend_of(x)
    if backend is not host():
        array = probe.import_cupy().asarray(x)
    else:
        if isinstance(x, list | tuple) and any(map(np.ma.isMaskedArray, x[:1])):
            x = np.ma.stack(x)
        if np.ma.isMaskedArray(x) and x.dtype.kind in "biuf":
            x = np.ma.filled(x.astype("float32" if x.dtype == np.float32 else float), np.nan)
        try:
            array = np.asarray(x)
            if array.dtype == object:
                if hasattr(x, "isna"):  # pandas.NA has no float value
                    array = np.where(np.asarray(x.isna()), np.nan, array)
                array = array.astype(float)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers, got dtype {array.dtype}")
    return backend, array
