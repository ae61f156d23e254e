"""The unit of work: some replications of a stack of cells, from synthesis to estimates."""

import contextlib
import functools
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, devices, get_workers, host, set_workers
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.estimators.shared.calling import Estimator, columns
from gpuselfsim.estimators.shared.results import normal_quantile
from gpuselfsim.models.stack import Stack
from gpuselfsim.studies.design import Cell
from gpuselfsim.studies.methods import is_builtin, is_test

FIELDS = ("estimates", "stderr", "ok", "covered", "width", "pvalue", "seconds")
"""What is kept of each replication. A test has only `ok`, `pvalue` and `seconds`."""
_COVERED, _WIDTH, _PVALUE, _SECONDS = range(3, 7)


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
    covered, blank = _covered(hurst - margin, hurst + margin, target), np.full(hurst.shape, np.nan)
    return np.array([hurst, stderr, ok, covered, 2 * margin, blank, blank])


def _test_fields(pvalue: Array) -> Array:
    blank = np.full(pvalue.shape, np.nan)
    fields = _fields(blank, blank, np.isfinite(pvalue), 0.0)
    fields[_PVALUE] = pvalue
    return fields


def with_later_fields(document: dict[str, Any]) -> dict[str, Any]:
    """Bring a study or a block of version 1 up to date. It has no tests, and no times.

    Widths are taken to be those of normal intervals, as all of ours were.
    """
    if document["version"] > 1:
        return document
    estimates, stderr, covered = (
        np.array(document[k], float) for k in ("estimates", "stderr", "covered")
    )
    if not estimates.shape == stderr.shape == covered.shape:
        raise TypeError("its arrays do not fit its axes")
    width = np.where(np.isnan(covered), np.nan, 2 * normal_quantile(0.95) * stderr)
    blank = np.full(estimates.shape, np.nan)
    return document | {"width": width, "pvalue": blank, "seconds": blank, "significance": 0.05}


def _users_fields(result: Any, rows: int, target: float) -> Array:
    if is_test(result):
        return _test_fields(columns(host(), result.pvalue, rows).hurst)
    fields = _fields(*columns(host(), result, rows), target)
    if hasattr(result, "confidence_interval"):
        low, high = (columns(host(), end, rows).hurst for end in result.confidence_interval(0.95))
        fields[_COVERED], fields[_WIDTH] = _covered(low, high, target), high - low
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
        tests, ends = [], [time.perf_counter()]
        for index, (label, estimator) in enumerate(self.estimators.items()):
            if is_builtin(estimator):
                try:
                    fit = estimator(rows)
                except ValueError as error:
                    raise ValueError(f"{error} (at {self.cells[0]})") from None
                tests += [index] * is_test(fit)
                ours[index] = (
                    (fit.pvalue, fit.pvalue, fit.pvalue >= 0)
                    if is_test(fit)
                    else (fit.hurst, fit.stderr, fit.ok)
                )
            else:
                for i, cell in enumerate(self.cells):
                    part = x[i * count : (i + 1) * count]
                    values[i, :, index] = self._users(backend, label, cell, part)
            ends.append(time.perf_counter())
        if ours:
            table = backend.fits.collect(list(ours.values())).reshape(len(ours), 3, -1, count)
            hurst, stderr, ok = table.transpose(1, 2, 0, 3)
            targets = np.array([cell.hurst for cell in self.cells])[:, None, None]
            values[:, :, list(ours)] = _fields(hurst, stderr, ok, targets).swapaxes(0, 1)
        for index in tests:
            values[:, :, index] = _test_fields(values[:, 0, index]).swapaxes(0, 1)
        values[:, _SECONDS] = np.diff(ends)[:, None] / len(x)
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
        values = np.concatenate(parts, axis=3)
        if backend is not host():  # Launches overlap there, and waiting for each would slow them.
            values[:, _SECONDS] = seconds / (len(self.cells) * len(self.reps))
        return Outcome(values, backend.name, seconds, note)
