"""RawModule for the stand-in: the real .cu source, built by g++ and run through ctypes."""

import ctypes
import functools
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from tests.standin.arrays import ndarray, state

_GUARD = 256


@functools.cache
def _build(code):
    exports = "".join(f"EXPORT({name})\n" for name in re.findall(r"^KERNEL (\w+)", code, re.M))
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "kernels.so"
        command = ["g++", "-std=c++17", "-O1", "-U_FORTIFY_SOURCE", "-shared", "-fPIC", "-w"]
        command += ["-include", Path(__file__).with_name("shim.h"), "-x", "c++", "-", "-o", library]
        subprocess.run(command, input=(code + exports).encode(), check=True)
        return ctypes.CDLL(str(library))


class RawModule:
    def __init__(self, *, code, options=()):
        self._code = code

    def get_function(self, name):
        body = re.search(rf"^KERNEL {name}\(.*?^}}", self._code, re.M | re.S)[0]
        barriers = bool(re.search(r"block_\w+\(|__syncthreads", body))
        return functools.partial(
            _launch, name, getattr(_build(self._code), f"run_{name}"), barriers
        )


def _launch(name, function, barriers, grid, block, arguments):
    (blocks,), (threads,) = grid, block
    assert 0 < blocks < 2**31 and 0 < threads <= 1024
    arrays = [value for value in arguments if isinstance(value, ndarray)]
    state.launch(name, arrays)
    state.threads[name] = blocks * threads
    slots, guarded = [], []
    for value in arguments:
        if isinstance(value, ndarray):
            assert value.flags.c_contiguous, "a view would go as a bare pointer"
            # All bits set is NaN, so a read out of bounds shows, and so does a write.
            memory = np.full(value.nbytes + 2 * _GUARD, 255, np.uint8)
            memory[_GUARD:-_GUARD] = value.host.reshape(-1).view(np.uint8)
            guarded.append((value, memory))
            slots.append(np.array(memory.ctypes.data + _GUARD, np.uintp))
        else:
            assert isinstance(value, np.generic), "a Python number would go with CuPy's own type"
            slots.append(np.array(value))
    pointers = (ctypes.c_void_p * len(slots))(*(slot.ctypes.data for slot in slots))
    assert function(pointers, blocks, threads, barriers, state.descending) == 0, "divergent barrier"
    for value, memory in guarded:
        assert memory[:_GUARD].min() == memory[-_GUARD:].min() == 255, f"{name} wrote out of bounds"
        if value.host.flags.writeable:
            value.host.reshape(-1).view(np.uint8)[:] = memory[_GUARD:-_GUARD]
