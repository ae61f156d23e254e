"""Putting the stand-in in CuPy's place."""

import contextlib
from unittest import mock

from gpuselfsim.backend import devices
from gpuselfsim.backend.cuda import probe


def forget_devices():
    devices.cuda.cache_clear()
    devices.automatic.cache_clear()


@contextlib.contextmanager
def installed():
    """Yield the stand-in's state: its counters, its memory and the order of its threads."""
    from tests.standin.modules import MODULES, fft, state

    state.__init__()
    fft.plan_cache.clear()
    forget_devices()
    try:
        with mock.patch.object(probe, "import_cupy", lambda name="cupy": MODULES[name]):
            yield state
    finally:
        forget_devices()
