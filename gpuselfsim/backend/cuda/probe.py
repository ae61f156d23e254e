"""Finding out whether CUDA can be used, and saying why not."""

import importlib
from typing import Any

import numpy as np

from gpuselfsim.backend.base import Backend, DeviceError
from gpuselfsim.backend.fills.plain import Counter, Law

_INSTALL = (
    "install gpuselfsim with its 'cuda13' or 'cuda12' extra, to match the driver "
    '(in a clone: pip install ".[cuda13]")'
)


def import_cupy(module: str = "cupy") -> Any:
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError:
        raise DeviceError(f"CUDA needs CuPy, which is not installed: {_INSTALL}") from None
    except Exception as error:  # CuPy raises several kinds when its libraries are missing.
        raise DeviceError(f"CuPy cannot be imported ({error}): {_INSTALL}") from error


def require_device(index: int) -> Any:
    """Return CuPy if CUDA device `index` exists."""
    cupy = import_cupy()
    runtime = cupy.cuda.runtime
    try:
        count = runtime.getDeviceCount()
    except runtime.CUDARuntimeError as error:
        if runtime.driverGetVersion() == 0:
            raise DeviceError(
                "CUDA needs an NVIDIA GPU and driver; no driver is installed"
            ) from None
        raise DeviceError(
            f"CUDA found no usable device ({error}): check CUDA_VISIBLE_DEVICES, "
            f"update the driver, or {_INSTALL}"
        ) from None
    if index >= count:
        raise DeviceError(f"there is no CUDA device {index}: this machine shows {count}")
    return cupy


def current_device() -> int:
    return int(require_device(0).cuda.runtime.getDevice())


def device_names() -> list[str]:
    runtime = require_device(0).cuda.runtime
    devices = range(runtime.getDeviceCount())
    return [runtime.getDeviceProperties(index)["name"].decode() for index in devices]


def check_known_answers(backend: Backend) -> None:
    """Run a compiled kernel, an FFT and a matrix product, each of which needs its own library."""
    xp = backend.xp
    words = (0x6627E8D5E169C58D, 0xBC57AC4C9B00DBD8)  # Philox4x32-10 of zeros
    u, v = (((word >> 12) + 0.5) / 2**52 for word in words)
    with backend.active():
        x = backend.fills.random(Counter(0, range(1)), 2, Law.UNIFORM, "float64")
        found = [x, backend.spectra.rfft(x).real, backend.fits.matmul(x, xp.full((2, 2), 2.0))]
        values = backend.to_host(xp.concatenate(found, axis=1))[0]
    if not np.allclose(values, [u, v, u + v, u - v, 2 * (u + v), 2 * (u + v)], rtol=1e-12, atol=0):
        raise DeviceError("it gave wrong answers to a known problem")
