"""What every primitive is built on: the types of arrays, and a device's memory and scheduling."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeAlias, TypeVar, cast

import numpy as np

from gpuselfsim.backend.tables import Fleeting, cache

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
"""A NumPy or a CuPy array. CuPy follows NumPy's interface, so code is checked against that."""
ArrayOrAny: TypeAlias = Array | Any
"""An `Array` returned from indexing or arithmetic, of which NumPy's stubs know only Any."""

R = TypeVar("R")


class Functions(Protocol):
    def __getattr__(self, name: str) -> Callable[..., Array]: ...


class Namespace(Functions, Protocol):
    """NumPy or CuPy, whose functions return arrays."""

    __version__: str
    nan: float
    fft: Functions
    linalg: Functions


NUMPY = cast(Namespace, np)


class DeviceError(RuntimeError):
    """The device that was asked for cannot be used; the message says why.

    Examples
    --------
    >>> try:
    ...     x = gs.FGN(0.8).sample(8, device="cuda")
    ... except gs.DeviceError:
    ...     x = gs.FGN(0.8).sample(8)
    """


def format_bytes(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"


class Device(ABC):
    """A processor and its memory. A `Backend` is a device together with its primitives."""

    name: str
    xp: Namespace = NUMPY
    flushes_subnormals = False
    """Whether array code reads and writes float32 numbers below 1.2e-38 as zero."""
    float64_slowdown = 1
    """How many times as slow as float32 its arithmetic in float64 is."""

    @property
    @abstractmethod
    def special(self) -> Functions:
        """SciPy's module of special functions, or CuPy's."""

    def active(self) -> contextlib.AbstractContextManager[Any]:
        """Direct array code to this device, with no warnings from NaN in bad rows."""
        return np.errstate(all="ignore")

    @abstractmethod
    def to_host(self, array: Array) -> Array: ...

    @abstractmethod
    def free_bytes(self) -> int: ...

    def synchronize(self) -> None:  # noqa: B027
        """Wait until the device has done all it was given."""

    def may_have(self, mask: Array) -> bool:
        """False only if no entry is true, and finding that out needs no wait for the device."""
        return True

    def release(self) -> None:  # noqa: B027
        """Give back the memory that is kept only for speed."""

    def require_memory(self, size: float, what: str) -> None:
        """Refuse, before anything is allocated, a job that cannot fit."""
        if size <= 2**28 or size <= self.free_bytes():
            return
        self.release()
        if size > (free := self.free_bytes()):
            raise MemoryError(
                f"{what} needs {format_bytes(size)} of memory, but {self.name} has "
                f"{format_bytes(free)} free"
            )

    @abstractmethod
    def blocks(self, rows: int, length: int) -> list[slice]:
        """Cut rows, each with working arrays of `length` numbers, into blocks that suit us."""

    @abstractmethod
    def map(self, function: Callable[[Any], R], items: list[Any]) -> list[R]: ...

    @abstractmethod
    def map_rows(self, function: Callable[[slice], R], rows: int, length: int) -> list[R]:
        """Apply `function`, which must be safe to repeat, to blocks of rows, in their order.

        The caller has made this backend active.
        """

    def map_fused(self, function: Callable[[slice], R], rows: int, length: int) -> list[R]:
        """`map_rows`, for a function whose kernels share out their own rows among the threads."""
        return self.map_rows(function, rows, length)

    def fused(self, function: Callable[..., R], *arrays: Any, **shared: Any) -> R:
        """Return function(*arrays, **shared), which a GPU computes in a single launch.

        `function` is plain NumPy code that treats each row by itself, and it must be the same
        object on every call. The first axis of each of `arrays`, which may come in records, is that
        of the rows, and so is the first axis of what it returns. `shared` holds tables on this
        device that all rows use, and hashable settings. In place of returning, it may change the
        whole of one argument. `backend/fusion` has the part of NumPy that it may use.
        """
        return function(*arrays, **shared)

    def map_columns(self, function: Callable[[slice], Array], columns: int, length: int) -> Array:
        """Evaluate the points of a search, as many at once as fit, and join them on axis 1.

        Each point has working arrays of `length` numbers, over all the rows.
        """
        parts = [function(block) for block in self.blocks(columns, length)]
        return self.xp.concatenate(parts, axis=1) if parts[1:] else parts[0]

    def _owner(self) -> Hashable:
        """Whose tables the calling code may use."""
        return self

    def table(self, build: Callable[..., Any], *args: Any, dtype: Any = None) -> Any:
        """Return the host array, or tuple of them, `build(*args)` on this device, cached."""

        def upload() -> Any:
            host = build(*args)
            if isinstance(host, tuple):
                return tuple(self.upload(part, dtype) for part in host)
            return self.upload(host, dtype)

        return cache.get((self._owner(), build, args, dtype), upload)

    def computed_table(self, build: Callable[..., R], *args: Any) -> R:
        """Return `build(self, *args)`, which works on this device, cached."""
        if Fleeting in map(type, args):
            return build(self, *args)
        return cache.get((self._owner(), build, args), lambda: build(self, *args))

    def upload(self, host: Any, dtype: Any = None) -> Array:
        with self.active():
            return self.xp.asarray(np.ascontiguousarray(host, dtype=dtype))


class Job:
    """A group of primitives on one backend."""

    def __init__(self, backend: Device) -> None:
        self.backend, self.xp = backend, backend.xp
        self.empty: Callable[..., Array] = backend.xp.empty
