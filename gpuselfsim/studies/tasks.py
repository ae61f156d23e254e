"""The unit of work: some replications of a stack of cells, from synthesis to estimates."""

import contextlib
import functools
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, devices, get_workers, host, set_workers
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.batch import quietly
from gpuselfsim.estimators.calling import Estimator, columns, is_builtin
from gpuselfsim.estimators.results import normal_quantile
from gpuselfsim.models.stack import Stack
from gpuselfsim.studies.design import Cell

FIELDS = ("estimates", "stderr", "ok", "covered")


class StudyError(RuntimeError):
    """A user's estimator failed. The message names the cell, and `partial` holds what was done.

    Examples
    --------
    >>> try:
    ...     gs.study("fgn", hurst=0.7, estimators=[lambda x: 1 / 0], n=256)
    ... except gs.StudyError as error:
    ...     print(str(error).partition(":")[0])
    estimator 'lambda' failed on model 'fgn', n = 256, hurst = 0.7
    """

    partial: Any = None


class Outcome(NamedTuple):
    """`values` is shaped (cells, FIELDS, estimators, replications)."""

    values: Array
    device: str
    seconds: float
    note: str
    """Why "auto" chose the CPU."""


def _covered(low: Array, high: Array, target: Any) -> Array:
    """NaN where there is no interval."""
    return np.where(np.isnan(low + high), np.nan, (low <= target) & (target <= high))


def _fields(hurst: Array, stderr: Array, ok: Array, target: Any) -> Array:
    """FIELDS, on a new first axis, for normal intervals."""
    margin = normal_quantile(0.95) * stderr
    return np.array([hurst, stderr, ok, _covered(hurst - margin, hurst + margin, target)])


def _users_fields(result: Any, rows: int, target: float) -> Array:
    fields = _fields(*columns(host(), result, rows), target)
    if hasattr(result, "confidence_interval"):
        low, high = (columns(host(), end, rows).hurst for end in result.confidence_interval(0.95))
        fields[-1] = _covered(low, high, target)
    return fields


@dataclass(frozen=True)
class Task:
    """Parameters and a range of indices, never series, so that it is cheap to send.

    The cells differ only in H. `threads` is None where the task runs in the caller's place.
    """

    cells: tuple[Cell, ...]
    reps: range
    seeds: tuple[int, ...]
    estimators: dict[str, Estimator]
    dtype: str
    device: str
    threads: int | None = None
    lock: Any = None
    """Held while a user's estimator runs."""

    def _users(self, backend: Backend, label: str, cell: Cell, x: Array) -> Array:
        def attempt(series: Array) -> Array:
            with self.lock or contextlib.nullcontext():
                return _users_fields(self.estimators[label](series), len(series), cell.hurst)

        try:
            try:
                return attempt(x.copy())  # so that one that changes it cannot spoil the others'
            except Exception as error:
                # Nobody asked for a GPU, so an estimator may well know only NumPy.
                if backend is host() or self.device != "auto" or isinstance(error, MemoryError):
                    raise
            return attempt(backend.to_host(x))
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            if backend is not host() and self.device != "auto":
                cause += " (it was given a CuPy array; with device='auto' it may use NumPy)"
            raise StudyError(f"estimator {label!r} failed on {cell}: {cause}") from error

    def _estimate(self, backend: Backend, x: Array) -> Array:
        count, rows, ours = len(x) // len(self.cells), Rows(backend, x), {}
        values = np.empty((len(self.cells), len(FIELDS), len(self.estimators), count))
        for index, (label, estimator) in enumerate(self.estimators.items()):
            if not is_builtin(estimator):
                for i, cell in enumerate(self.cells):
                    part = x[i * count : (i + 1) * count]
                    values[i, :, index] = self._users(backend, label, cell, part)
                continue
            try:
                fit = estimator(rows)
            except ValueError as error:
                raise ValueError(f"{error} (at {self.cells[0]})") from None
            ours[index] = fit.hurst, fit.stderr, fit.ok
        if ours:
            table = backend.fits.collect(list(ours.values())).reshape(len(ours), 3, -1, count)
            hurst, stderr, ok = table.transpose(1, 2, 0, 3)
            targets = np.array([cell.hurst for cell in self.cells])[:, None, None]
            values[:, :, list(ours)] = _fields(hurst, stderr, ok, targets).swapaxes(0, 1)
        return values

    def run(self) -> Outcome:
        """Compute replications that the study still lacks, as against those that it checks."""
        return self.compute()

    def compute(self) -> Outcome:
        began = time.perf_counter()
        backend, note = devices.choose(self.device, worker=self.threads is not None)
        models, lenient = (
            [cell.model for cell in self.cells],
            self.device == "auto" and backend is not host(),
        )
        stack = Stack(backend, models, self.seeds, self.cells[0].n, self.dtype, lenient)
        thread_safe = all(map(is_builtin, self.estimators.values()))
        with set_workers(self.threads or get_workers()), quietly(), backend.active():
            parts = stack.map(functools.partial(self._estimate, backend), self.reps, thread_safe)
        seconds = time.perf_counter() - began
        return Outcome(np.concatenate(parts, axis=3), backend.name, seconds, note)
