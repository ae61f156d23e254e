"""Arrays that hold NumPy data, refuse what CuPy refuses, and count what a device would do."""

import collections
import functools
import inspect
import operator
import re
import types

import cupy as real_cupy
import numpy as np


class OutOfMemoryError(MemoryError):
    pass


class State:
    def __init__(self):
        self.device, self.descending = 0, False
        self.free_memory, self.largest_array = 2**33, 2**33
        self.reset()

    def reset(self):
        self.launches, self.threads = collections.Counter(), {}
        self.uploads, self.downloads, self.waits, self.traffic = [], [], 0, 0

    def launch(self, name, arrays):
        if any(array.device.id != self.device for array in arrays):
            raise ValueError(f"{name} ran on device {self.device} with an array of another")
        self.launches[name] += 1
        self.traffic += sum(array.nbytes for array in arrays)


state = State()


def device_arrays(values):
    for value in values:
        if isinstance(value, ndarray):
            yield value
        elif isinstance(value, list | tuple):
            yield from device_arrays(value)


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("CuPy takes no NumPy array as an operand")
    if isinstance(value, list | tuple):
        return type(value)(map(unwrap, value))
    return value.host if isinstance(value, ndarray) else value


def compute(name, function, *args, **kwargs):
    """Run one operation. A result that is a view of an operand costs no launch."""
    if {"where", "initial", "mode", "stable"} & kwargs.keys():
        raise TypeError(f"CuPy's {name} does not take {list(kwargs)}")
    operands = list(device_arrays([*args, *kwargs.values()]))
    with np.errstate(all="ignore"):
        result = function(*unwrap(args), **{key: unwrap(value) for key, value in kwargs.items()})
    if result is None:
        raise TypeError(f"the stand-in does not model {name}")
    result = np.asarray(result)
    shares = operands and (result.size == 0 or np.may_share_memory(result, operands[0].host))
    if shares and "out" not in kwargs and not name.startswith("__i"):
        return ndarray(result, operands[0].device.id)
    if result.nbytes > state.largest_array:
        raise OutOfMemoryError(f"out of memory allocating {result.nbytes} bytes")
    made = ndarray(result, state.device)
    state.launch(name, operands if "out" in kwargs else [*operands, made])
    return made


@functools.cache
def _method_parameters(name):
    """CuPy's array methods give their signatures only in their docstrings."""
    first = inspect.getdoc(getattr(real_cupy.ndarray, name)).splitlines()[0]
    return set(re.findall(r"(\w+)(?:: \w+)?(?:=|,|\))", first.partition("(")[2]))


class ndarray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host, device):
        self.host, self.device = host, types.SimpleNamespace(id=device)

    @property
    def __cuda_array_interface__(self):
        return {"shape": self.shape, "typestr": self.dtype.str, "version": 3}

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        getattr(real_cupy.ndarray, name)
        if name in ("shape", "ndim", "size", "dtype", "nbytes", "itemsize", "flags"):
            return getattr(self.host, name)
        if name in ("T", "real", "imag"):
            return ndarray(getattr(self.host, name), self.device.id)
        if name in ("item", "tolist"):
            return getattr(self.get(), name)

        def method(*args, **kwargs):
            assert kwargs.keys() <= _method_parameters(name), f"{name} does not take {kwargs}"
            return compute(name, getattr(np.ndarray, name), self, *args, **kwargs)

        return method

    def get(self):
        state.waits += 1
        state.downloads.append(self.nbytes)
        return self.host.copy()

    def _note_mask(self, index):
        state.waits += any(part.dtype == bool for part in device_arrays([index]))

    def __getitem__(self, index):
        self._note_mask(index)
        parts = index if isinstance(index, tuple) else (index,)
        # With an ellipsis NumPy gives a view of one element, as CuPy does, and not a scalar.
        parts = parts if any(part is ... for part in parts) else (*parts, ...)
        indices = list(device_arrays(parts))
        result = self.host[unwrap(parts)]
        made = ndarray(result, state.device if indices else self.device.id)
        if indices:
            state.launch("take", [made, made, *indices])
        return made

    def __setitem__(self, index, value):
        self._note_mask(index)
        if isinstance(value, list | tuple):
            raise TypeError("CuPy cannot assign a sequence")
        self.host[unwrap(index)] = unwrap(value)
        part = ndarray(np.asarray(self.host[unwrap(index)]), self.device.id)
        state.launch("assign", [part, *device_arrays([value])])

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def __int__(self):
        return int(self.get())


def _define(name, function):
    def method(self, *others):
        if any(isinstance(other, list | tuple) for other in others):
            raise TypeError("CuPy takes no sequence as an operand")
        return compute(name, function, self, *others)

    setattr(ndarray, name, method)


for _name in "add sub mul truediv floordiv mod pow matmul and or".split():  # noqa: SIM905
    _function = getattr(operator, f"__{_name}__")
    _define(f"__{_name}__", _function)
    _define(f"__r{_name}__", lambda a, b, function=_function: function(b, a))
    _define(f"__i{_name}__", getattr(operator, f"__i{_name}__"))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    _define(f"__{_name}__", getattr(operator, _name))
