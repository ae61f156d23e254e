"""NumPy's .npy and .npz. Nothing is unpickled, and no more is allocated than a file holds."""

import math
import tokenize
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, host
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats import arrays
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.archives import ZIP_DAMAGE
from gpuselfsim.io.sources.stream import Source, check_unpacked
from gpuselfsim.io.table import Cells, Table


class _Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: Any


def _header(source: Source) -> _Header:
    try:
        read_header = {
            (1, 0): np.lib.format.read_array_header_1_0,
            (2, 0): np.lib.format.read_array_header_2_0,
        }[np.lib.format.read_magic(source)]
        with warnings.catch_warnings(action="ignore"):
            return _Header(*read_header(source))
    except (ValueError, KeyError, TypeError, SyntaxError, tokenize.TokenError) as error:
        raise ValueError(f"{source.name} has a .npy header that cannot be read: {error}") from None


def _values(source: Source, header: _Header) -> Array:
    shape, fortran, dtype = header
    count = math.prod(shape)
    host().require_memory(count * (8 + dtype.itemsize), f"reading {source.name}")
    data = source.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise ValueError(f"{source.name} is cut off: it should hold {count} values")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")


def _npy(source: Source, request: Request, ledger: Bookkeeper) -> Table:
    shape, _, dtype = header = _header(source)
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or min(shape) < 1:
        raise ValueError(
            f"{source.name} must hold real numbers in one or two dimensions, but has dtype "
            f"{dtype} and shape {shape}"
        )
    ledger.account.format = ".npy"
    plain = request.time_column is None and not request.group
    return arrays.of_matrix(ledger, _values(source, header), request, plain=plain)


def _npz(source: Source, archive: zipfile.ZipFile, request: Request, ledger: Bookkeeper) -> Table:
    def opened(names: list[str]) -> Iterator[Source]:
        for name in names:
            try:
                member = archive.open(f"{name}.npy")
            except ZIP_DAMAGE as error:
                raise ValueError(f"{source.name} cannot be unpacked here: {error}") from None
            with member:
                yield Source(member, source.name)

    def load(names: list[str]) -> list[Cells]:
        size = sum(archive.getinfo(f"{name}.npy").file_size for name in names)
        check_unpacked(source.name, size, "save the series as .npy")
        return [_values(member, _header(member)) for member in opened(names)]

    names = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    if {"metadata", "estimates"} <= set(names):
        raise ValueError(f"{source.name} is a study, not a series: open it with gpuselfsim.load")
    headers = dict(zip(names, map(_header, opened(names)), strict=True))
    shapes = {k: h.shape if h.dtype.kind in "biufM" else () for k, h in headers.items()}
    ledger.account.format = ".npz"
    return arrays.of_variables(ledger, shapes, load, request)


def read(source: Source, request: Request, ledger: Bookkeeper) -> Table | None:
    if source.start.startswith(b"\x93NUMPY"):
        return _npy(source, request, ledger)
    if source.archive and any(name.endswith(".npy") for name in source.archive.namelist()):
        return _npz(source, source.archive, request, ledger)
    return None
