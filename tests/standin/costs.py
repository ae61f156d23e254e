"""The launches behind one CuPy call, as CuPy 14.2's source has them."""

import numpy as np

from tests.standin.state import state

_STEPS = {
    "zeros": ["memset"],
    "zeros_like": ["memset"],
    "eye": ["memset", "fill"],
    "mean": ["sum", "divide"],
    "var": ["sum", "divide", "var"],
    "std": ["sum", "divide", "var", "sqrt"],
    "interp": ["searchsorted", "interp"],
    "cumsum": ["copy", "scan"],
    "cumprod": ["copy", "scan"],
    "sort": ["copy", "thrust"],
    "argsort": ["copy", "thrust"],
    "bincount": ["less", "any", "max", "memset", "bincount"],
    "einsum": ["copy", "cublas"],
    "solve": ["copy", "copy", "arange", "arange", "cublas", "cublas", "copy"],
    "inv": ["copy", "arange", "arange", "cublas", "cublas"],
}
_PREBUILT = {"memset", "memcpy", "cublas", "cufft", "thrust"}
_ALIASES = dict.fromkeys(("astype", "assign", "ascontiguousarray", "reshape", "tile"), "copy")
_ALIASES |= {"full": "fill", "ones": "fill", "truediv": "divide", "sub": "subtract"}
_ALIASES |= {"mul": "multiply"}
WAITS = {"nonzero": 1, "unique": 1, "bincount": 2, "nanmin": 1, "nanmax": 1}
MOVES = {"copy", "concatenate", "stack", "repeat", "where"}
"""These move float32 numbers without arithmetic, and so keep the subnormal ones."""


def kernel_name(name):
    if name.startswith("__"):
        name = name.strip("_")
        name = name[1:] if name[0] in "ri" and name != "invert" else name
    return _ALIASES.get(name, name)


def _launch(name, arrays, moved=None):
    """A kernel is compiled for its operands' types, and for their layout unless all are flat."""
    flat = all(a.flags.c_contiguous and a.shape == arrays[-1].shape for a in arrays)
    code = (name, *((a.dtype.str, flat or (a.ndim, a.flags.c_contiguous)) for a in arrays))
    state.launch(name, arrays if moved is None else moved, None if name in _PREBUILT else code)


def charge(name, operands, made):
    """Count a call that read `operands` and wrote `made`."""
    name = kernel_name(name)
    state.waits += WAITS.get(name, 0)
    if name in ("concatenate", "stack"):
        if len(operands) > 8 and len({a.dtype for a in operands}) == 1:
            state.uploads.append(8 * len(operands))  # their addresses
            state.launch(name, [*operands, made], (name, made.dtype.str))
        else:
            for part in operands:
                _launch("copy", [part, made], moved=[part, part])
    elif name == "matmul":
        for part in operands:
            if not (part.flags.c_contiguous or part.flags.f_contiguous):
                _launch("copy", [part, made], moved=[part, part])
        _launch("cublas", [*operands, made])
    elif name == "copy" and all(
        a.flags.c_contiguous and (a.dtype, a.size) == (made.dtype, made.size) for a in operands
    ):
        _launch("memcpy" if operands else "fill", [*operands, made])
    else:
        for step in _STEPS.get(name, [name]):
            scales = step in ("divide", "sqrt") and step != name
            _launch(step, [made, made] if scales else [*operands, made])


def flushed(value):
    """CuPy compiles with -ftz=true, so float32 arithmetic reads and writes subnormals as zero."""
    if isinstance(value, np.ndarray) and value.dtype == np.float32:
        tiny = (abs(value) < np.finfo(np.float32).tiny) & (value != 0)
        if tiny.any():
            return np.where(tiny, value * 0, value)
    return value
