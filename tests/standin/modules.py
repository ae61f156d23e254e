"""The stand-in's modules. Each name and call is checked against the installed CuPy."""

import contextlib
import functools
import inspect
import types

import cupy as real_cupy
import cupyx.scipy.special
import numpy as np
import scipy.fft
import scipy.special

from tests.standin.arrays import OutOfMemoryError, compute, ndarray, state
from tests.standin.kernels import RawModule

_DENIED = {"errstate", "geomspace", "insert", "vecdot", "nanquantile"}
_CREATORS = {"empty", "zeros", "ones", "full", "arange", "eye", "concatenate", "stack", "einsum"}
_WAITING = {"nonzero", "unique", "bincount", "nanmin", "nanmax"}

_signature = functools.cache(inspect.signature)


class Module:
    """Functions of `host`, under the names and signatures that `real` has."""

    def __init__(self, real, host, **special):
        for name in special:
            getattr(real, name)
        self._real, self._host, self._special = real, host, special

    def __getattr__(self, name):
        if name in _DENIED:
            raise AttributeError(f"CuPy has no working {name}")
        real = getattr(self._real, name)
        function = self._special[name] if name in self._special else getattr(self._host, name)
        if name in self._special and not isinstance(function, Computed):
            return function

        def call(*args, **kwargs):
            if isinstance(real, real_cupy.ufunc):
                assert kwargs.keys() <= {"out", "dtype", "casting"}
                if any(isinstance(value, list | tuple) for value in args):
                    raise TypeError(f"CuPy's {name} takes no sequence")
            else:
                _signature(real).bind(*args, **kwargs)
                if name not in _CREATORS and not isinstance(args[0], ndarray):
                    raise TypeError(f"CuPy's {name} needs a device array")
            state.waits += name in _WAITING or (name == "repeat" and isinstance(args[1], ndarray))
            return compute(name, function, *args, **kwargs)

        return call


class Computed(functools.partial):
    """A host function that stands in for a device one, and is checked and counted like the rest."""


def _empty(shape, dtype=float):
    array = np.empty(shape, dtype)
    if array.nbytes > state.largest_array:
        raise OutOfMemoryError(f"out of memory allocating {array.nbytes} bytes")
    array.reshape(-1).view(np.uint8)[:] = 255
    return ndarray(array, state.device)


def _asarray(value):
    if isinstance(value, ndarray):
        return value
    state.uploads.append(np.asarray(value).nbytes)
    return ndarray(np.array(value), state.device)


def _irfft(z, n, norm=None):
    if z.imag[..., 0].any() or (n % 2 == 0 and z.imag[..., -1].any()):
        raise ValueError("cuFFT does not ignore the imaginary parts at 0 and Nyquist")
    return scipy.fft.irfft(z, n, norm=norm)


def _interp(x, xp, fp):
    if not x.flags.c_contiguous:
        raise NotImplementedError("CuPy's interp needs a contiguous x")
    return np.interp(x, xp, fp)


class Device(contextlib.AbstractContextManager):
    def __init__(self, index):
        self.id = index
        self.mem_info = (state.free_memory, 2**34)

    def __enter__(self):
        self._previous, state.device = state.device, self.id
        return self

    def __exit__(self, *error):
        state.device = self._previous

    def synchronize(self):
        state.waits += 1


def _checked(real, **members):
    for name in members:
        getattr(real, name)
    return types.SimpleNamespace(**members)


plans = types.SimpleNamespace(size=0)
_plan_cache = _checked(
    real_cupy.fft._cache.PlanCache,
    get_curr_memsize=lambda: plans.size,
    clear=lambda: setattr(plans, "size", 0),
)
_pool = _checked(real_cupy.cuda.MemoryPool, free_bytes=lambda: 0, free_all_blocks=lambda: None)
_checked(real_cupy.cuda.Device, mem_info=None, synchronize=None)

runtime = _checked(
    real_cupy.cuda.runtime,
    CUDARuntimeError=real_cupy.cuda.runtime.CUDARuntimeError,
    getDeviceCount=lambda: 2,
    getDevice=lambda: state.device,
    driverGetVersion=lambda: 13000,
    getDeviceProperties=lambda index: {"name": b"stand-in"},
)
cupy = Module(
    real_cupy,
    np,
    __version__=real_cupy.__version__,
    ndarray=ndarray,
    RawModule=RawModule,
    empty=_empty,
    asarray=_asarray,
    asnumpy=lambda array: array.get(),
    interp=Computed(_interp),
    get_default_memory_pool=lambda: _pool,
    cuda=_checked(real_cupy.cuda, Device=Device, runtime=runtime),
    linalg=Module(real_cupy.linalg, np.linalg),
    fft=Module(
        real_cupy.fft,
        scipy.fft,
        irfft=Computed(_irfft),
        config=_checked(real_cupy.fft.config, get_plan_cache=lambda: _plan_cache),
    ),
)
MODULES = {"cupy": cupy, "cupyx.scipy.special": Module(cupyx.scipy.special, scipy.special)}
