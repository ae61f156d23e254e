"""Choosing a backend, by name. Backends load on first use."""

import functools
import itertools
import logging
import math
import os
import re
import threading
import warnings

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend.base import DeviceError
from gpuselfsim.backend.cleaning.plain import Cleaning
from gpuselfsim.backend.cpu.backend import CpuBackend
from gpuselfsim.backend.cuda import probe
from gpuselfsim.backend.jobs import Backend

ALL_CARDS = "cuda:all"
LEAST_LAUNCH = 2**17
"""One CPU thread makes and estimates about so many values while the host launches a cell."""
_threads, _thread = itertools.count(), threading.local()


@functools.cache
def host() -> CpuBackend:
    return CpuBackend()


def cleaning_for(x: object) -> Cleaning:
    """Within `Device.fused`: the CPU's kernels for a NumPy array, and else the code to trace."""
    return host().cleaning if isinstance(x, np.ndarray) else Cleaning()


@functools.cache
def cuda(index: int) -> Backend:
    from gpuselfsim.backend.cuda.backend import CudaBackend

    return CudaBackend(probe.require_device(index), index)


@functools.cache
def automatic(index: int | None = None) -> tuple[Backend, str]:
    """Return a GPU that passes a known-answer check, or else the CPU and the reason."""
    try:
        backend = cuda(probe.current_device() if index is None else index)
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
    """Return the name of a device, which may be PyTorch's, without touching the device."""
    if type(device).__module__ == "torch":
        device = str(device).replace("cpu:0", "cpu")
    if isinstance(device, str) and re.fullmatch(r"cuda:[0-9]+", device):
        return device
    return _checks.choice("device", device, ("cpu", "cuda", "cuda:0", ALL_CARDS, "auto"))


def is_too_small(device: str, values: float) -> bool:
    """Whether "auto" should leave a job on the CPU, if each launch would make so many `values`."""
    return device == "auto" and values < LEAST_LAUNCH


def get_backend(device: str, values: float = math.inf) -> Backend:
    """Return the backend of a name. For "auto", the number of `values` to be made matters too."""
    if not isinstance(device, str):
        device = check_device(device)
    if device == "cpu" or is_too_small(device, values):
        return host()
    if device == "cuda":
        return cuda(probe.current_device())
    if check_device(device) == "auto":
        return automatic()[0]
    if device == ALL_CARDS:
        raise ValueError(f"{ALL_CARDS} is for studies: an array lives on one card, such as cuda:0")
    return cuda(int(device[5:]))


def _workers_card() -> int:
    """The card that the worker has made current, or else the next in turn."""
    import multiprocessing

    if not hasattr(_thread, "number"):
        _thread.number = next(_threads)
    # The processes of a pool are numbered one after another.
    process: int = (*multiprocessing.current_process()._identity[::-1], os.getpid())[0]
    return probe.current_device() or int(process + _thread.number) % probe.device_count()


def choose(device: str, worker: bool) -> tuple[Backend, str]:
    """The backend for a task, and why "auto" chose the CPU. Workers spread over the cards."""
    if device == "auto":
        try:
            return automatic(_workers_card()) if worker else automatic()
        except DeviceError as error:
            return host(), str(error)
    if worker and device in ("cuda", ALL_CARDS):
        return cuda(_workers_card()), ""
    return get_backend(device), ""


def forget() -> None:
    cuda.cache_clear()
    automatic.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=forget)  # The parent's cards are of no use to a fork.
