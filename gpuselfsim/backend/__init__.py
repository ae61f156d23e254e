"""The only code that knows the device."""

from gpuselfsim.backend.base import Array, ArrayOrAny, DeviceError, Namespace
from gpuselfsim.backend.devices import get_backend, host
from gpuselfsim.backend.inputs import as_real_array, backend_of, to_numpy
from gpuselfsim.backend.jobs import Backend
from gpuselfsim.backend.random import Draws, Seed
from gpuselfsim.backend.records import map_fields
from gpuselfsim.backend.tables import cached
from gpuselfsim.backend.threads import get_workers, set_workers

__all__ = [
    "Array",
    "ArrayOrAny",
    "Backend",
    "DeviceError",
    "Draws",
    "Namespace",
    "Seed",
    "as_real_array",
    "backend_of",
    "cached",
    "get_backend",
    "get_workers",
    "host",
    "map_fields",
    "set_workers",
    "to_numpy",
]
