"""Argument checks. Each error names the argument and the rule that it breaks."""

import datetime
import difflib
import importlib
import math
import numbers
import os
import re
import sys
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import numpy as np

_FLOATS = np.dtype("float64"), np.dtype("float32")
_SECONDS = {
    **{"": 1, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400},
    **{"sec": 1, "second": 1, "minute": 60, "hr": 3600, "hour": 3600, "day": 86400},
    **{"w": 604800, "week": 604800},
}


def warn(message: str, category: type[Warning]) -> None:
    """Warn from the first frame outside this package."""
    package, frame, level = os.path.dirname(__file__), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def plain(value: Any) -> Any:
    """Return an array of CuPy, PyTorch or the like as NumPy's, also inside a list."""
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic) or not hasattr(value, "__dlpack_device__"):
        return value
    if hasattr(value, "tolist"):
        return np.array(value.tolist())
    return np.from_dlpack(value)


def scalar(value: Any) -> Any:
    """Return the number in an array of no dimensions, from any device; anything else as it is."""
    if not hasattr(value, "__dlpack_device__") or getattr(value, "ndim", None):
        return value
    array = plain(value)
    return value if array.ndim else array.item()


def integer(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return `value` as an int in [low, high]. Whole floats such as 1e6 are taken."""
    if type(value) is not int:
        value = scalar(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a whole number, got {value!r}")
        if not isinstance(value, numbers.Integral) and not float(value).is_integer():
            raise ValueError(f"{name} must be a whole number, got {value}")
    whole = int(value)
    if whole < low:
        raise ValueError(f"{name} must be at least {low}, got {whole}")
    if high is not None and whole > high:
        raise ValueError(f"{name} must be at most {high}, got {whole}")
    return whole


def real(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False
) -> float:
    """Return `value` as a finite float in (low, high), or in [low, high) if `closed`."""
    if type(value) is not float:
        value = scalar(value)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a number, got {value!r}")
    number = float(value)
    if math.isfinite(number) and (low < number < high or (closed and number == low)):
        return number
    lower = f"{low:g} {'<=' if closed else '<'} " if low > -math.inf else ""
    upper = f" < {high:g}" if high < math.inf else ""
    rule = f"satisfy {lower}{name}{upper}" if lower or upper else "be finite"
    raise ValueError(f"{name} must {rule}, got {number}")


def _written_seconds(text: str) -> float:
    text = text.strip().replace("\u00b5", "u").replace("\u03bc", "u")
    if clock := re.fullmatch(r"(?:([0-9]+) days?,? )?([0-9]+):([0-5][0-9]):([0-9.]{2,12})", text):
        parts = zip(clock.groups("0"), (86400, 3600, 60, 1), strict=True)
        return sum(float(part) * size for part, size in parts)
    match = re.fullmatch(r"([0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?) *([a-z]*)", text.lower())
    if match is None or (unit := re.sub(r"(?<=..)s$", "", match[2])) not in _SECONDS:
        raise ValueError(text)
    size = _SECONDS[unit]
    return float(match[1]) * size if size >= 1 else float(match[1]) / round(1 / size)


def seconds(name: str, value: Any) -> float:
    """Return a length of time in seconds: a number, a timedelta, or text such as "10ms" or "1h"."""
    if isinstance(value, str):
        try:
            return real(name, _written_seconds(value), 0)
        except ValueError:
            raise ValueError(
                f"{name} {value!r} is not a length of time such as 10ms, 1s, 5min, 1h or 1d"
            ) from None
    if isinstance(value, datetime.timedelta):
        value = value / datetime.timedelta(seconds=1)
    elif isinstance(value, np.timedelta64):
        value = value / np.timedelta64(1, "s")
    return real(name, value, 0)


def reals(name: str, values: Any, *bounds: float, closed: bool = False) -> tuple[float, ...]:
    """Return one number or a flat sequence of them as a tuple, each checked by `real`."""
    items = several(values)
    if len(items) > 16 and set(map(type, items)) == {float}:  # NaN, if any, is the least.
        array = np.array(items)
        for extreme in (array.min(), array.max()):
            real(name, extreme, *bounds, closed=closed)
        return tuple(items)
    return tuple(real(name, value, *bounds, closed=closed) for value in items)


def nested_reals(name: str, values: Any, *bounds: float) -> Any:
    """Return a number, or a tuple of them, or a tuple of equal tuples, each checked by `real`."""
    try:
        depth = np.ndim(values := plain(values))
    except ValueError:
        raise ValueError(f"the rows of {name} must be of one length") from None
    if depth > 2 or (depth and not np.size(values)):
        raise ValueError(
            f"{name} must be a number, a row of them or a table, got shape {np.shape(values)}"
        )
    if depth == 2:
        return tuple(reals(name, row, *bounds) for row in np.asarray(values))
    return (reals if depth else real)(name, values, *bounds)


def several(values: Any) -> list[Any]:
    """Return the items of a collection, or a list of the one value given."""
    if isinstance(values, np.ndarray) or hasattr(values, "__dlpack_device__"):
        return list(np.atleast_1d(plain(values)).tolist())
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]


def choice(name: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise suggest the nearest."""
    known = list(choices)
    if isinstance(value, str) and value in known:
        return value
    nearest = difflib.get_close_matches(str(value).lower(), known, n=1, cutoff=0.5)
    hint = f"; did you mean {nearest[0]!r}?" if nearest else "."
    raise ValueError(f"unknown {name} {value!r}{hint} Choose from: {', '.join(known)}")


def float_dtype(dtype: Any) -> np.dtype[Any]:
    """Return float64 or float32 for a `dtype` argument, which may be PyTorch's."""
    if type(dtype).__module__ == "torch":
        dtype = str(dtype).removeprefix("torch.")
    try:
        resolved: np.dtype[Any] = np.dtype("float64" if dtype is None else dtype)
    except TypeError:
        resolved = np.dtype(object)
    if resolved not in _FLOATS:
        raise ValueError(f"dtype must be 'float64' or 'float32', got {dtype!r}")
    return resolved


def optional_module(module: str, extra: str, purpose: str) -> ModuleType:
    """Import a module that comes with an extra, or say what to install."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}: install gpuselfsim with its {extra!r} "
            f'extra (in a clone: pip install ".[{extra}]")'
        ) from error
