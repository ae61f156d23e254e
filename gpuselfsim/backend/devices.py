"""Choosing a backend, by name. Backends load on first use."""

import functools
import logging
import re
import warnings

from gpuselfsim import _checks
from gpuselfsim.backend.base import Backend, DeviceError
from gpuselfsim.backend.cuda import probe


@functools.cache
def host() -> Backend:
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
