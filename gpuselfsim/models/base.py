"""What all models share: arguments, seeding, blocks of rows, devices and storage."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpuselfsim import _checks, _storage
from gpuselfsim.backend import (
    Array,
    ArrayOrAny,
    Backend,
    Draws,
    Seed,
    backend_of,
    get_backend,
    set_workers,
)
from gpuselfsim.backend.base import R
from gpuselfsim.backend.random import MAX_REPLICATIONS, key_of
from gpuselfsim.backend.spectra.plain import Spectrum
from gpuselfsim.models import per_row

Sampler: TypeAlias = Callable[[Draws, Array], None]
"""Fills its second argument with the replications that its first stands for."""

Reps: TypeAlias = int | range | None


@dataclass(slots=True)
class SpectralSampler:
    """The `Sampler` of series that come from one inverse FFT."""

    amplitude: Array
    mean: float

    def spectrum(self, draws: Draws) -> Spectrum:
        return Spectrum(draws.counter(), self.amplitude, self.mean)

    def __call__(self, draws: Draws, out: Array) -> None:
        draws.backend.spectra.synthesise(self.spectrum(draws), out)


def replications(reps: Reps) -> range:
    """Return the indices that a `reps` argument stands for."""
    if reps is None:
        return range(1)
    if not isinstance(reps, range):
        return range(_checks.integer("reps", reps, 1, MAX_REPLICATIONS))
    if not reps or min(reps[0], reps[-1]) < 0 or max(reps[0], reps[-1]) >= MAX_REPLICATIONS:
        raise ValueError(f"reps must be a range of indices from 0 to 2**40 - 1, got {reps}")
    return reps


def whole_scales(scales: ArrayLike, longest: int) -> Array:
    """Return numbers of values to average, checked, as floats in the shape that was given."""
    given = np.asarray(_checks.plain(scales))
    doubtful = given.ravel()
    if given.dtype.kind in "iuf":
        doubtful = given[~((given >= 1) & (given <= longest) & (given == given.round()))]
    for value in doubtful.tolist():
        _checks.integer("scales", value, 1, longest)
    return given.astype(float)


@functools.lru_cache(maxsize=256)
def _defaults(kind: Any) -> dict[str, Any]:
    return {f.name: None if f.name == "hurst" else f.default for f in dataclasses.fields(kind)}


@dataclass(frozen=True)
class Model:
    """The base of all models: a frozen dataclass that checks its parameters when it is built.

    Every model has the methods below. A subclass sets `name` and implements `_sampler`.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H. All other parameters are given by keyword.

    See Also
    --------
    SequentialModel : The models that can also stream.

    Examples
    --------
    >>> isinstance(gs.FGN(0.8), gs.Model)
    True
    """

    hurst: Any

    name: ClassVar[str] = "model"
    _long_memory_only: ClassVar[bool] = False
    _longest_span: ClassVar[int] = 2**22
    """How far `variance_time` is cheap to follow."""
    _per_row: ClassVar[tuple[str, ...]] = ()
    """The parameters that may have a value for each replication. See `per_row.py`."""
    _is_stationary: ClassVar[bool] = True
    _takes_length: ClassVar[bool] = False
    """Whether `path` may rescale its steps to any length of time."""

    def __post_init__(self) -> None:
        self._check_hurst()

    def _check_hurst(self) -> None:
        self._check("hurst", 0.5 if self._long_memory_only else 0, 1)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _check(self, name: str, *bounds: float, closed: bool = False) -> None:
        value = getattr(self, name)
        if type(value) is float or name not in self._per_row or not np.ndim(_checks.plain(value)):
            self._set(name, _checks.real(name, value, *bounds, closed=closed))
            return
        self._set(name, values := _checks.reals(name, value, *bounds, closed=closed))
        if not values:
            raise ValueError(f"{name} must hold at least one value")
        if len(values) != len(getattr(self, first := self._varying()[0])):
            raise ValueError(f"{first} and {name} must have the same number of values, one a row")

    def _check_flag(self, name: str) -> None:
        if (value := getattr(self, name)) not in (True, False):
            raise TypeError(f"{name} must be True or False, got {value!r}")
        self._set(name, bool(value))

    def _varying(self) -> list[str]:
        """The names of the parameters that have a value for each replication."""
        return [name for name in self._per_row if isinstance(getattr(self, name), tuple)]

    def _row_count(self) -> int | None:
        """How many replications there are, if each has parameters of its own."""
        core = self._layers()[0]
        return len(getattr(core, names[0])) if (names := core._varying()) else None

    def _takes_many_hursts(self, n: int) -> bool:
        """Whether `_sampler` can work with a tuple that has an H for each row of a block."""
        return True

    def _own_length(self) -> int | None:
        """The only length that the model has, if it has only one."""
        return None

    def _components(self) -> int | None:
        """How many series make one replication, if several do. They lie side by side in a row."""
        return None

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        """Build the tables for length n, once for all blocks."""
        raise NotImplementedError

    def _working_length(self, n: int) -> int:
        """The length of the longest array that one replication needs."""
        return n

    def _layers(self) -> list["Model"]:
        """From the innermost model to this one, through any contaminations."""
        return [self]

    def _is_gaussian(self) -> bool:
        """Whether the series is stationary and Gaussian, with the law that `variance_time` says."""
        return False

    def _require_one_stationary_series(self, purpose: str) -> None:
        """Refuse a model that has a law for each row, or whose law changes with time."""
        self._require_one_series(purpose)
        if self._row_count():
            raise ValueError(f"{purpose} needs one hurst, mean and std, not one for each row")
        if not (core := self._layers()[0])._is_stationary or (core.hurst or 0) >= 1:
            raise ValueError(f"{purpose} needs a stationary model, which this {core.name} is not")

    def _require_one_series(self, purpose: str) -> None:
        if count := self._components():
            raise ValueError(
                f"{purpose} needs one series a replication, but {self.name} has {count}"
            )

    def _is_extreme(self) -> bool:
        """Whether a parameter is so large or small that the values must be checked."""
        for layer in self._layers():
            for name, value in vars(layer).items():
                # A model is finite at any H, of which it may have thousands.
                for v in value if type(value) is tuple and name != "hurst" else (value,):
                    if type(v) is float and v and not 1e-12 < abs(v) < 1e12:
                        return True
        return False

    @contextlib.contextmanager
    def _finite(self, backend: Backend, dtype: np.dtype[Any]) -> Iterator[list[Array]]:
        """Refuse what is put in the list, or is being computed, if it overflows."""
        made: list[Array] = []
        if not self._is_extreme():
            yield made
            return
        try:
            with np.errstate(all="ignore"), set_workers(1):  # That state is a thread's own.
                yield made
                finite = all(bool(backend.xp.isfinite(x).all()) for x in made)
        except (OverflowError, ZeroDivisionError):
            finite = False
        if not finite:
            wider = ", or use float64" * (dtype == np.float32)
            raise ValueError(
                f"the values of {self} do not fit in {dtype}: bring its parameters nearer to "
                f"1{wider}"
            )

    def _counts(self) -> bool:
        return False

    def _dtype(self, dtype: DTypeLike | None) -> np.dtype[Any]:
        if not self._counts():
            return _checks.float_dtype(dtype)
        if dtype not in ("int64", np.int64, int) and str(dtype) != "torch.int64":
            _checks.float_dtype(dtype)
        return np.dtype("int64")

    def _working_dtype(self, backend: Backend, dtype: np.dtype[Any]) -> np.dtype[Any]:
        """float64 where the small terms of a float32 series would be flushed to zero."""
        if backend.flushes_subnormals and dtype == np.float32:
            scale = getattr(self, "std", None) or getattr(self, "mean", None) or 1.0
            if np.abs(scale).min() < 1e-20:
                return np.dtype("float64")
        return dtype

    def _require_memory(self, backend: Backend, rows: int, n: int, dtype: np.dtype[Any]) -> None:
        size = rows * (self._components() or 1) * n * dtype.itemsize + 32 * self._working_length(n)
        backend.require_memory(size, f"{self.name} with {rows} x {n} values")

    def sample(
        self,
        n: int,
        *,
        reps: Reps = None,
        rng: Seed = None,
        dtype: DTypeLike | None = None,
        device: str = "cpu",
    ) -> Array:
        """Return independent replications of the series, one in each row.

        A replication depends on the seed and its index alone. It is the same, to rounding, in any
        batch, on any number of threads and on any device.

        Parameters
        ----------
        n : int
            The length of each series.
        reps : int or range, optional
            The number of replications, or a range of their indices. By default there is only
            replication 0.
        rng : None, int, SeedSequence or Generator, optional
            The seed. By default it is a fresh one. A Generator is advanced.
        dtype : {"float64", "float32"}, optional
            float32 gives the same series at lower precision. Counts are always int64.
        device : str, optional
            "cpu", "cuda" or "cuda:1". "auto" takes a GPU if one works and the job is large enough
            to repay it.

        Returns
        -------
        ndarray
            Of shape (reps, n), or (n,) without `reps`. On a GPU it is a CuPy array.

        See Also
        --------
        Model.path : The running sums.

        Examples
        --------
        >>> x = gs.FGN(0.8).sample(1000, reps=30, rng=1)
        >>> np.array_equal(x[17:19], gs.FGN(0.8).sample(1000, reps=range(17, 19), rng=1))
        True
        """
        return self._generate(n, reps, rng, dtype, device)

    def _replications(self, reps: Reps) -> range:
        """With parameters for each row, `reps` must suit them, and by default takes them all."""
        if (count := self._row_count()) is None:
            return replications(reps)
        chosen = replications(count if reps is None else reps)
        if max(chosen[0], chosen[-1]) >= count or not (
            isinstance(reps, range) or len(chosen) == count
        ):
            name = self._layers()[0]._varying()[0]
            raise ValueError(f"{name} has {count} values, one a replication, but reps is {reps}")
        return chosen

    def _generate(
        self,
        n: int,
        reps: Reps,
        rng: Seed,
        dtype: DTypeLike | None,
        device: str,
        step: float | None = None,
    ) -> Array:
        """Return samples or, with the `step` of time between two points, their paths."""
        n, indices, kind = _checks.integer("n", n), self._replications(reps), self._dtype(dtype)
        width, length = self._components() or 1, n + (step is not None)
        backend, key = get_backend(device, len(indices) * width * n), key_of(rng)
        with backend.active(), self._finite(backend, kind) as made:
            self._require_memory(backend, len(indices), n, kind)
            working = self._working_dtype(backend, kind)
            fill = per_row.sampler(self, backend, n, working)
            out = backend.xp.empty((len(indices), width * length), dtype=working)

            def work(rows: slice) -> None:
                draws = Draws(backend, key, indices[rows])
                if step is None:
                    return fill(draws, out[rows])
                paths = out[rows].reshape(-1, length)
                steps = backend.scans.room_for_steps(paths)
                fill(draws, steps.reshape(-1, width * n))
                terms = self._layers()[0]._rescaling(draws, steps, step)
                backend.scans.running_sums(steps, terms, paths)

            if isinstance(fill, SpectralSampler) and step is None:
                backend.map_fused(work, len(indices), self._working_length(n))
            else:
                self._map_rows(backend, work, len(indices), n)
            made.append(out := out if working is kind else backend.rows.convert(out, kind))
            out = out.reshape(-1, width, length) if self._components() else out
            return out[0] if reps is None and self._row_count() is None else out

    def _map_rows(
        self, backend: Backend, work: Callable[[slice], R], rows: int, n: int, together: int = 1
    ) -> list[R]:
        """Apply `work` to blocks of the size that suits `together` models like this one."""
        return backend.map_rows(work, rows, together * self._working_length(n))

    def path(
        self,
        n: int,
        *,
        reps: Reps = None,
        rng: Seed = None,
        dtype: DTypeLike | None = None,
        device: str = "cpu",
        length: float | None = None,
    ) -> Array:
        """Return the running sums of `sample`, from 0. For `FGN` they are fBm.

        Parameters
        ----------
        n : int
            The number of steps.
        reps, rng, dtype, device : optional
            The replications, the seed, the type of the values and the device, as for `sample`.
        length : float, optional
            The time that the n steps span. The path at time t is then ``mean * t`` plus a deviation
            that, for `FGN`, has the variance ``std**2 * t**(2H)``.

        Returns
        -------
        ndarray
            Of shape (reps, n + 1), or (n + 1,) without `reps`.

        Examples
        --------
        >>> path = gs.FGN(0.8).path(100, rng=1)
        >>> np.allclose(np.diff(path), gs.FGN(0.8).sample(100, rng=1))
        True
        >>> ends = gs.FGN(0.75).path(100, length=4, reps=10000, rng=1)[:, -1]
        >>> round(float(ends.var()))
        8
        """
        step = self._time_step(length, n)
        if type(self).sample is Model.sample:
            return self._generate(n, reps, rng, dtype, device, step)
        # A user's subclass has its own `sample`, which must be what is summed.
        x = self.sample(n, reps=reps, rng=rng, dtype=dtype, device=device)
        with (backend := backend_of(x)).active():
            steps = backend.xp.ascontiguousarray(x.reshape(-1, x.shape[-1]))
            paths = backend.xp.empty((len(steps), steps.shape[1] + 1), dtype=x.dtype)
            draws = Draws(backend, 0, self._replications(reps))
            backend.scans.running_sums(
                steps, self._layers()[0]._rescaling(draws, steps, step), paths
            )
            return paths.reshape(*x.shape[:-1], -1)

    def _time_step(self, length: float | None, n: int) -> float:
        if length is None:
            return 1.0
        if not (core := self._layers()[0])._takes_length:
            raise ValueError(f"{core.name} is tied to its own steps, so its path takes no length")
        return _checks.real("length", length, 1e-30, 1e30) / _checks.integer("n", n)

    def _rescaling(self, draws: Draws, steps: Array, step: float) -> Array:
        """The `terms` of `Scans.running_sums` that make each of the `steps` last `step` of time."""
        if step == 1:
            return np.array([[1.0, 0.0]])
        hurst, mean = self._scaling(draws.reps)
        factor = step**hurst
        return np.column_stack(np.broadcast_arrays(factor, mean * (step - factor)))

    def _scaling(self, reps: range) -> tuple[Array, Array]:
        """The H and the mean of each series of these replications, or one for them all."""
        raise NotImplementedError

    def autocovariance(self, lags: ArrayLike) -> Array:
        """Return the autocovariance that theory gives.

        Parameters
        ----------
        lags : int or array_like
            Whole numbers of steps.

        Returns
        -------
        ndarray
            The covariance of two values that are each lag apart.

        Raises
        ------
        NotImplementedError
            If the model has no such formula.

        Examples
        --------
        >>> gs.FGN(0.75, std=2).autocovariance([0, 1]).round(3).tolist()
        [4.0, 1.657]
        """
        raise NotImplementedError(f"theory gives no autocovariance for {self.name}")

    def variance_time(self, scales: ArrayLike) -> ArrayOrAny:
        """Return the variance that theory gives for the mean of m values.

        It follows from `autocovariance`, at a cost in proportion to the largest m.

        Parameters
        ----------
        scales : int or array_like
            The values of m.

        Returns
        -------
        ndarray
            The variance at each of them.

        Examples
        --------
        >>> gs.FGN(0.75).variance_time([1, 16]).round(6).tolist()
        [1.0, 0.25]
        """
        m = whole_scales(scales, 2**26).astype(np.int64)
        covariance = self.autocovariance(np.arange(m.max()))
        sums = np.cumsum(2 * np.cumsum(covariance, axis=-1) - covariance[..., :1], axis=-1)
        return sums[..., m - 1] / m**2

    def _each_row(self) -> list[Any]:
        """The model of each replication, if they differ. Theory is then given for each in turn."""
        names = self._varying()
        rows = zip(*(getattr(self, name) for name in names), strict=True)
        return [per_row.altered(self, **dict(zip(names, row, strict=True))) for row in rows]

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """Return each parameter's default, with None for `hurst`.

        Examples
        --------
        >>> gs.FGN.defaults()
        {'hurst': None, 'mean': 0.0, 'std': 1.0}
        """
        return dict(_defaults(cast(Any, cls)))

    def parameters(self) -> dict[str, Any]:
        """Return the arguments that build this model.

        Examples
        --------
        >>> gs.FGN(0.8).parameters()
        {'hurst': 0.8, 'mean': 0.0, 'std': 1.0}
        """
        return {name: getattr(self, name) for name in self.defaults()}

    def save(self, path: _storage.PathLike) -> None:
        """Write the model to a file that `load` reads.

        Parameters
        ----------
        path : str or path-like
            The file, which is JSON with a version.

        Examples
        --------
        >>> gs.FGN(0.8).save("model.json")
        >>> gs.load("model.json")
        FGN(hurst=0.8, mean=0.0, std=1.0)
        """
        if theirs := [
            m
            for m in self._layers()
            if m.name == Model.name or not type(m).__module__.startswith("gpuselfsim.")
        ]:
            raise TypeError(
                f"{type(theirs[0]).__name__} is not one of our models, so load could not rebuild it"
            )
        _storage.write_document(path, "model", self._document())

    def _document(self) -> dict[str, Any]:
        return {"model": self.name, "parameters": self.parameters()}


@dataclass(frozen=True)
class ScaledModel(Model):
    """A model with a `mean` and a `std`: properties of the process, not of each row."""

    _: KW_ONLY
    mean: float = 0.0
    std: float = 1.0

    _takes_length = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("mean")
        self._check("std", 0)

    def _scaling(self, reps: range) -> tuple[Array, Array]:
        hurst, mean = (np.ravel(per_row.of_rows(v, reps)) for v in (self.hurst, self.mean))
        return hurst, mean

    def _standardised(self, reps: range) -> tuple["ScaledModel", Array]:
        """A model of unit scale, and for each replication what to add to it and multiply it by."""
        terms = np.hstack([per_row.column(self.mean, reps), per_row.column(self.std, reps)])
        return per_row.altered(self, mean=0.0, std=1.0), terms


EACH_ROW: tuple[str, ...] = ("hurst", "mean", "std")
"""The `_per_row` of the models that take parameters for each replication."""
