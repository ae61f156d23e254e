"""NetCDF and HDF5: named variables along named dimensions, one of which may be time.

SciPy reads classic NetCDF. NetCDF-4 and other HDF5 files need xarray, from the `netcdf` extra.
"""

import contextlib
import functools
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats import arrays
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.sources.archives import choose
from gpuselfsim.io.sources.stream import Source, check_unpacked
from gpuselfsim.io.table import Cells, Roles, Table

_SINCE = re.compile(
    r"\s*(day|hour|minute|second|millisecond|microsecond|nanosecond)s? since (.+)", re.I
)
_SECONDS: dict[str, float] = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
_SECONDS |= {"millisecond": 1e-3, "microsecond": 1e-6, "nanosecond": 1e-9}
_CALENDARS = ("", "standard", "gregorian", "proleptic_gregorian")
_TIME = re.compile(r"(.*/)?(t|times?|timestamps?)", re.I)


class Variable(NamedTuple):
    """`sizes` has its dimensions that are longer than 1. `load` gives floats, with NaN for gaps."""

    sizes: dict[str, int]
    attributes: Mapping[str, Any]
    load: Callable[[], Any]

    def text(self, attribute: str) -> str:
        value = self.attributes.get(attribute, "")
        return value.decode("latin-1") if isinstance(value, bytes) else str(value)


@contextlib.contextmanager
def _guarded(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:  # The libraries raise many kinds for a damaged file.
        raise ValueError(f"{name} cannot be read as NetCDF or HDF5: {error}") from None


def _sizes(dimensions: Any, shape: tuple[int, ...]) -> dict[str, int]:
    return {str(name): size for name, size in zip(dimensions, shape, strict=True) if size != 1}


def _classic(source: Source) -> dict[str, Variable]:
    import scipy.io

    def load(variable: Any) -> Array:
        values = np.ma.filled(variable[:].astype(float), np.nan)
        return np.where(values == 9.969209968386869e36, np.nan, values)  # The default fill value.

    content = io.BytesIO(source.seekable().read())  # SciPy closes what it is given.
    with _guarded(source.name):
        file = scipy.io.netcdf_file(content, mmap=False, maskandscale=True)
        return {
            name: Variable(_sizes(v.dimensions, v.shape), v._attributes, functools.partial(load, v))
            for name, v in file.variables.items()
            if v.typecode() != "c"
        }


def _hdf5(source: Source) -> dict[str, Variable]:
    for module in ("h5py", "h5netcdf"):
        _checks.optional_module(module, "netcdf", "Reading NetCDF-4 or HDF5")
    xarray, file = (
        _checks.optional_module("xarray", "netcdf", "Reading NetCDF-4 or HDF5"),
        source.seekable(),
    )
    options = {"decode_times": False, "decode_timedelta": False, "phony_dims": "sort"}
    with _guarded(source.name):
        groups = xarray.open_groups(file, engine="h5netcdf", **options)
        return {
            f"{path}/{name}".lstrip("/"): Variable(_sizes(v.dims, v.shape), v.attrs, v.to_numpy)
            for path, group in groups.items()
            for name, v in group.variables.items()
            if v.dtype.kind in "biuf"
        }


def _times(variable: Variable, values: Array, ledger: Bookkeeper) -> Cells:
    """As dates, if the variable counts from one in our calendar; and otherwise as they are."""
    import pandas

    units, calendar = variable.text("units"), variable.text("calendar").lower()
    if not (match := _SINCE.fullmatch(units)):
        return values
    with contextlib.suppress(ValueError, OverflowError):
        origin = pandas.Timestamp(
            re.sub(r"^(\d{1,3})-", lambda m: f"{m[1]:0>4}-", match[2].strip())
        )
        micros = values * (_SECONDS[match[1].lower()] * 1e6)
        is_ours = calendar == _CALENDARS[-1] or (calendar in _CALENDARS and origin.year > 1582)
        if is_ours and np.all(np.abs(micros) < 1e18):
            return np.datetime64(origin.to_datetime64(), "us") + np.rint(micros).astype(
                "timedelta64[us]"
            )
    ledger.note(f"times are left in {units}")
    return values


def _is_time(name: str, variable: Variable) -> bool:
    return len(variable.sizes) == 1 and bool(
        _SINCE.match(variable.text("units")) or _TIME.fullmatch(name)
    )


def _chosen(variables: dict[str, Variable], request: Request, file: str) -> str:
    """Of the variables that are not coordinates, their bounds or times."""
    bounds = {variable.text("bounds") for variable in variables.values()}
    names = [
        name
        for name, variable in variables.items()
        if variable.sizes
        and name.rpartition("/")[2] not in (*variable.sizes, *bounds)
        and not _is_time(name, variable)
    ]
    asked = request.column if request.sheet is None and request.column in names else request.sheet
    if asked is not None and asked not in (*names, *(name.rpartition("/")[2] for name in names)):
        raise ValueError(
            f"{file} has no variable {asked!r}: give {option('sheet')}, from {names[:12]}"
        )
    return names[choose(file, names, None if asked is None else str(asked), "variables of numbers")]


def read(source: Source, request: Request, ledger: Bookkeeper) -> Table | None:
    is_classic = source.start[:4] in (b"CDF\x01", b"CDF\x02")
    if not (is_classic or source.start.startswith(b"\x89HDF\r\n")):
        return None
    variables = _classic(source) if is_classic else _hdf5(source)
    variable = variables[name := _chosen(variables, request, source.name)]
    if len(sizes := variable.sizes) > 2:
        raise ValueError(
            f"{source.name}: {name!r} has the dimensions {sizes}, but series need one or two: take "
            "out a place with xarray, and pass the array"
        )
    check_unpacked(source.name, 8 * math.prod(sizes.values()), "take out a part with xarray")

    def load(key: str) -> Array:
        with _guarded(source.name):
            return np.asarray(variables[key].load(), float).reshape(*variables[key].sizes.values())

    ledger.account.format = f"{'NetCDF' if is_classic else 'NetCDF-4 or HDF5'}, variable {name!r}"
    ledger.account.unit, values = variable.text("units") or None, load(name)
    clocks = [
        key for key, v in variables.items() if _is_time(key, v) and v.sizes.items() <= sizes.items()
    ]
    if not clocks:
        return arrays.of_matrix(ledger, values, request, name, plain=True)
    clock = min(clocks, key=lambda key: key.rpartition("/")[0] != name.rpartition("/")[0])
    along = next(iter(variables[clock].sizes))
    series = np.atleast_2d(np.moveaxis(values, list(sizes).index(along), -1))
    labels = [name] if len(series) == 1 else [f"{name} {i}" for i in range(len(series))]
    columns = dict(zip(labels, series, strict=True))
    columns[clock] = _times(variables[clock], load(clock), ledger)
    return arrays.of_columns(ledger, columns, Roles(values=range(len(series)), time=[len(series)]))
