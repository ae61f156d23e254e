"""Putting the stand-in in CuPy's place."""

import contextlib
from unittest import mock

from gpuselfsim.backend import devices
from gpuselfsim.backend.cuda import probe


@contextlib.contextmanager
def installed():
    """Yield the stand-in's state: its counters, its memory and the order of its threads."""
    from tests.standin.modules import MODULES, fft, state

    state.__init__()
    fft.plan_cache.clear()
    devices.forget()
    try:
        with mock.patch.multiple(
            probe, import_cupy=lambda name="cupy": MODULES[name], _users=set()
        ):
            yield state
    finally:
        devices.forget()
