"""What a backend offers. Arrays are C-contiguous and two-dimensional, a replication a row.

A method with a body here is array code that runs on any device. A backend may replace it with
a fused kernel, and the tests then hold the kernel to it.
"""

import contextlib
import enum
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gpuselfsim.backend.tables import cache

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""

R = TypeVar("R")

MOMENTS = 8
"""Moments kept for each band of a periodogram."""

STENCIL = 9
"""Grid points in the polynomial that locates a minimum."""

TILE, STATES = 16, 40
"""Samples that a recursive filter takes in one step, and the size of its state."""

TICK_BITS = 22
"""Renewal times are integers, 2**TICK_BITS to a bin, so that their sums are exact."""

MAX_TICKS = 2.0**61
MARK_UNIT = 2.0**40
"""Gaussian marks of a renewal process are integers too, in units of 1 / MARK_UNIT."""


class Law(enum.IntEnum):
    UNIFORM = 0
    NORMAL = 1
    BETA = 2


class Mark(enum.IntEnum):
    """What the level of a renewal source becomes at an event."""

    COUNT = 0  # one more
    ALTERNATE = 1  # 1 at even events, 0 at odd ones
    GAUSSIAN = 2  # a new normal number


class Counter(NamedTuple):
    """Where random numbers come from; `backend.random` describes the bits."""

    key: int
    rows: Array
    position: int


class DeviceError(RuntimeError):
    """The device that was asked for cannot be used; the message says why.

    Examples
    --------
    >>> try:
    ...     x = gs.FGN(0.8).sample(8, device="cuda")
    ... except gs.DeviceError:
    ...     x = gs.FGN(0.8).sample(8)
    """


def stencil_matrix() -> Array:
    """Map STENCIL values at -4, ..., 4 to their polynomial's coefficients, constant first."""
    points = np.arange(STENCIL) - STENCIL // 2
    others = [np.delete(points, i) for i in range(STENCIL)]
    basis = [np.poly(rest)[::-1] / np.prod(points[i] - rest) for i, rest in enumerate(others)]
    return np.ascontiguousarray(np.transpose(basis))


def split_octaves(coefficients: Array) -> list[Array]:
    """Cut rows, coarse to fine, into the parts of a full transform: 1, 1, 2, 4, ... long."""
    levels = range(coefficients.shape[1].bit_length() - 1)
    return [coefficients[:, :1], *(coefficients[:, 1 << j : 2 << j] for j in levels)]


def format_bytes(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if size < 1024:
            return f"{size:.1f} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"


class Backend(ABC):
    name: str
    xp: Any

    # Memory and scheduling

    def active(self) -> contextlib.AbstractContextManager[Any]:
        """Direct array code to this device, with no warnings from NaN in bad rows."""
        return np.errstate(all="ignore")

    @abstractmethod
    def to_host(self, array: Array) -> Array: ...

    @abstractmethod
    def free_bytes(self) -> int: ...

    def synchronize(self) -> None:  # noqa: B027
        """Wait until the device has done all it was given."""

    def require_memory(self, size: float, what: str) -> None:
        """Refuse, before anything is allocated, a job that cannot fit."""
        if size > 2**28 and size > (free := self.free_bytes()):
            raise MemoryError(
                f"{what} needs {format_bytes(size)} of memory, but {self.name} has "
                f"{format_bytes(free)} free"
            )

    @abstractmethod
    def blocks(self, rows: int, length: int) -> list[slice]:
        """Cut rows, each with working arrays of `length` numbers, into blocks that suit us."""

    @abstractmethod
    def map(self, function: Callable[[Any], R], items: list[Any]) -> list[R]: ...

    def map_rows(self, function: Callable[[slice], R], rows: int, length: int) -> list[R]:
        """Apply `function`, which must be safe to repeat, to blocks of rows, in their order."""
        return self.map(function, self.blocks(rows, length))

    def table(self, build: Callable[..., Any], *args: Any, dtype: Any = None) -> Any:
        """Return the host array, or tuple of them, `build(*args)` on this device, cached."""

        def upload() -> Any:
            host = build(*args)
            if isinstance(host, tuple):
                return tuple(self.upload(part, dtype) for part in host)
            return self.upload(host, dtype)

        return cache.get((self, build, args, dtype), upload)

    def upload(self, host: Any, dtype: Any = None) -> Array:
        with self.active():
            return self.xp.asarray(np.ascontiguousarray(host, dtype=dtype))

    @abstractmethod
    def normal_cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def log_normal_cdf(self, x: Array) -> Array: ...

    # Random numbers

    @abstractmethod
    def random(
        self, counter: Counter, count: int, law: Law, dtype: Any, shape: float = 1.0
    ) -> Array:
        """`count` numbers a row: two from a Philox block, or one for beta(shape, shape)."""

    @abstractmethod
    def poisson(self, counter: Counter, rate: Array) -> Array:
        """Counts by inversion below a rate of 10, and by Hormann's (1993) PTRS from there."""

    # Fourier

    @abstractmethod
    def rfft(self, x: Array) -> Array: ...

    @abstractmethod
    def irfft(self, z: Array, size: int) -> Array:
        """The inverse real FFT without the factor 1 / size. It may overwrite `z`."""

    def synthesise(
        self, counter: Counter, amplitude: Array, size: int, mean: float, out: Array
    ) -> None:
        """Fill `out` with the start of mean + irfft(amplitude * complex normals, size).

        `amplitude` has one row for all replications, or one for each.
        """
        z = self.random(counter, 2 * amplitude.shape[1], Law.NORMAL, out.dtype)
        z = z.view(np.result_type(out.dtype, np.complex64))
        out[...] = self.irfft(z * amplitude, size)[:, : out.shape[1]] + mean

    @abstractmethod
    def band_moments(self, x: Array, edges: Array) -> tuple[Array, Array]:
        """Moments of the periodogram of `standardise`d rows y, and their summary.

        They are sums of |rfft(y)|**2 * t**k, k < MOMENTS, over each band [edges[i], edges[i + 1]).
        t runs evenly across the band, with -1 and 1 half a step outside its ends.
        """

    # Wavelets. Filters are host arrays: PyWavelets' rec_lo and rec_hi, stacked.

    @abstractmethod
    def dwt_step(self, x: Array, filters: Array, shift: int, count: int) -> tuple[Array, Array]:
        """For each filter f and k < count, the sum of f[i] * x[2k + i - shift], periodically."""

    @abstractmethod
    def idwt_step(self, approximation: Array, detail: Array, filters: Array) -> Array:
        """One level of the periodic inverse transform, aligned as in PyWavelets."""

    def dwt(self, x: Array, filters: Array, levels: int) -> list[Array]:
        """The periodic transform, coarse to fine. 2**levels must divide the length."""
        details = []
        for _ in range(levels):
            x, detail = self.dwt_step(x, filters, filters.shape[1] // 2 - 1, x.shape[1] // 2)
            details.append(detail)
        return [x, *reversed(details)]

    def idwt(self, coefficients: list[Array], filters: Array) -> Array:
        x = coefficients[0]
        for detail in coefficients[1:]:
            x = self.idwt_step(x, detail, filters)
        return x

    def synthesise_wavelets(
        self, counter: Counter, amplitude: Array, filters: Array, mean: float, out: Array
    ) -> None:
        """Fill `out` with the start of mean + idwt(amplitude * normals), a power of two of them."""
        coefficients = self.random(counter, amplitude.size, Law.NORMAL, out.dtype) * amplitude
        x = self.idwt(split_octaves(coefficients), filters)
        self.xp.add(x[:, : out.shape[1]], mean, out=out)

    def wavelet_energies(self, x: Array, filters: Array, levels: int) -> tuple[Array, Array]:
        """Mean squared details of `standardise`d rows at each octave, and their summary.

        Coefficients that wrap around are left out.
        """
        x, summary = self.standardise(x)
        energies = self.xp.empty((x.shape[0], levels))
        for level in range(levels):
            x, detail = self.dwt_step(x, filters, 0, (x.shape[1] - filters.shape[1]) // 2 + 1)
            energies[:, level] = (detail * detail).mean(axis=1)
        return energies, summary

    def cascade(
        self, counter: Counter, roots: Array, law: Law, parameters: Array, out: Array
    ) -> None:
        """Split each node into node + detail and node - detail, once for each host parameter.

        A detail is the parameter times a normal number, or the node times a beta of that shape.
        Nodes that cover 2**k samples draw from purpose k. Only what `out` holds is computed.
        """
        nodes, n = roots, out.shape[1]
        for level, parameter in zip(
            range(parameters.size, 0, -1), parameters.tolist(), strict=True
        ):
            nodes = nodes[:, : -(-n >> level)]
            own = counter._replace(position=counter.position + (level << 48))
            details = self.random(own, nodes.shape[1], law, out.dtype, parameter)
            details *= nodes if law == Law.BETA else parameter
            nodes = self.idwt_step(nodes, details, np.array([[1.0, 1.0], [1.0, -1.0]]))
        out[...] = nodes[:, :n]

    # Reductions

    @abstractmethod
    def standardise(self, x: Array) -> tuple[Array, Array]:
        """Return (x - mean) / range, and for each row its mean, range and von Neumann ratio.

        The ratio is sum(diff(x)**2) / sum((x - mean)**2). A constant row gets range 0, a row
        with NaN or infinity gets range NaN, and both become zeros.
        """

    @abstractmethod
    def grid_minimum(self, values: Array, curves: Array) -> Array:
        """Find each row's minimum between its evenly spaced values, by a local polynomial.

        Returns the position, in grid steps, followed by each of `curves` interpolated there.
        """

    def matmul(self, a: Array, b: Array, add_to: Array = None) -> Array:
        """a @ b in float64, added in place to `add_to` if that is given."""
        if add_to is None:
            return a @ b
        add_to += a @ b
        return add_to

    def _window_deviations(self, x: Array, scale: int) -> Array:
        windows = x[:, : x.shape[1] // scale * scale].reshape(x.shape[0], -1, scale)
        # Subtracting the first value makes a flat window exactly zero.
        windows = windows - windows[:, :, :1]
        return windows - windows.mean(axis=2, keepdims=True)

    def rescaled_ranges(self, x: Array, scale: int) -> Array:
        """Mean R/S over the whole windows of length `scale` that are not flat."""
        deviations = self._window_deviations(x, scale)
        walk = deviations.cumsum(axis=2)
        spread = self.xp.sqrt((deviations * deviations).mean(axis=2))
        ratio = (walk.max(axis=2) - walk.min(axis=2)) / self.xp.where(spread > 0, spread, 1.0)
        return ratio.sum(axis=1) / (spread > 0).sum(axis=1)

    def detrended_variances(self, x: Array, basis: Array) -> Array:
        """Mean square of the cumulative sum of x about its fit, in each window, by `basis`.

        `basis` holds orthonormal polynomials, a row each, from degree 0 to at least 1.
        """
        walk = self._window_deviations(x, basis.shape[1]).cumsum(axis=2)
        residual = walk - (walk @ basis.T) @ basis
        return (residual * residual).mean(axis=(1, 2))

    # Recurrences

    @abstractmethod
    def filter_noise(
        self, counter: Counter, matrices: tuple[Array, ...], state: Array, mean: float, out: Array
    ) -> None:
        """Fill `out` with mean + normal numbers through a filter with STATES diagonal states.

        With matrices (through, from_state, to_state, loss), each TILE numbers e give the outputs
        e @ through + state @ from_state, and then state += e @ to_state - loss * state.
        `through` is upper triangular.
        """

    def bins_of(self, counts: Array, total: int) -> Array:
        """Each index of the flat `counts`, as often as its count says; `total` is their sum."""
        return self.xp.searchsorted(counts.cumsum(), self.xp.arange(total), side="right")

    @abstractmethod
    def lindley(self, increments: Array, limit: float) -> Array:
        """q[t] = clip(q[t - 1] + increments[t], 0, limit), from an empty queue, in float64."""

    @abstractmethod
    def renewal(
        self, counter: Counter, state: Array, laws: Array, survival: Array, mark: Mark, bins: int
    ) -> tuple[Array, Array]:
        """Advance renewal sources by `bins`, and sum their changes of level over each row.

        `state` (rows, sources, 3) holds the ticks to the next event, that event's number and
        the level, and is updated. The sojourn after event number c comes from uniform number
        u at position c, and laws[c % 2] = (threshold, body, tail, power): it is
        -body * log(u) ticks if log(u) >= threshold, else tail * u**-power. For Mark.GAUSSIAN
        it is rounded to the least whole k >= 1 of bins with survival[k] <= u, or beyond the
        table to the nearest, and marks are the normal numbers of the next purpose.

        Returns for each bin the sum of the changes and, for Mark.ALTERNATE, the sum of each
        change times the ticks left in the bin.
        """
