"""MATLAB's .mat files up to version 7, through SciPy."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats import arrays
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.stream import Source, check_unpacked
from gpuselfsim.io.table import Cells, Table

_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{u}int{2**k}" for u in ("", "u") for k in range(3, 7)),
}


def _is_version_4(start: bytes, order: str) -> bool:
    """It has no mark: only a type, a shape, a flag and the length of a name, which follows.

    The type is 1000 more if the `order` of the bytes is big-endian.
    """
    if len(start) < 22:
        return False
    code, rows, columns, imaginary, length = np.frombuffer(start, f"{order}i4", 5).tolist()
    named = 1 < length < 65 and start[20 : 19 + length].decode("latin-1").isidentifier()
    return (
        named
        and code - 1000 * (order == ">") in range(52)
        and min(rows, columns) >= 0
        and imaginary in (0, 1)
    )


def read(source: Source, request: Request, ledger: Bookkeeper) -> Table | None:
    if source.start.startswith(b"MATLAB 7.3"):
        raise ValueError(
            f"{source.name} is of MATLAB's version 7.3, which is HDF5: save it with -v7"
        )
    marked = source.start.startswith(b"MATLAB 5.0") and source.start[126:128] in (b"IM", b"MI")
    if not (marked or any(_is_version_4(source.start, order) for order in "<>")):
        return None
    import scipy.io

    def attempt(function: Callable[..., Any], **options: Any) -> Any:
        file = source.seekable()
        try:
            with warnings.catch_warnings(action="ignore"):
                return function(file, **options)
        except Exception as error:  # SciPy raises many kinds for a damaged file.
            raise ValueError(f"{source.name} cannot be read as a .mat file: {error}") from None

    def load(names: list[str]) -> list[Cells]:
        size = 8 * sum(math.prod(shapes[name]) for name in names)
        check_unpacked(source.name, size, "save the series alone, as .npy")
        found = attempt(scipy.io.loadmat, variable_names=names)
        for name in names:
            array = found.get(name)
            if (
                not isinstance(array, np.ndarray)
                or array.dtype.kind not in "biuf"
                or array.shape != shapes[name]
            ):
                raise ValueError(f"{source.name}: {name!r} must hold real numbers")
        return [found[name] for name in names]

    listed = attempt(scipy.io.whosmat)
    shapes = {
        name: shape if kind in _NUMERIC and name[:2] != "__" else () for name, shape, kind in listed
    }
    if not any(math.prod(shape) > 1 for shape in shapes.values()):
        raise ValueError(
            f"{source.name} holds no plain array of numbers: take the series out of any struct, "
            "cell or table, and save that"
        )
    ledger.account.format = ".mat"
    return arrays.of_variables(ledger, shapes, load, request)
