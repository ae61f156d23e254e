"""The unit of work: some replications of one cell, from synthesis to estimates."""

import functools
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, get_backend, get_workers, host, set_workers, to_numpy
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.batch import quietly
from gpuselfsim.estimators.results import normal_quantile
from gpuselfsim.studies.design import Cell, Estimator, is_ours

FIELDS = ("estimates", "stderr", "ok", "covered")
_USER_BLOCK = 2**22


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
    """`values` is shaped (FIELDS, estimators, replications)."""

    values: Array
    device: str
    seconds: float


def is_builtin(estimator: Any) -> bool:
    while isinstance(estimator, functools.partial):
        estimator = estimator.func
    return any(estimator is known for known in ESTIMATORS.values())


def _fields(xp: Any, result: Any, target: float, convert: Any) -> Array:
    """FIELDS from a result, or from an array of estimates. Coverage without an interval is NaN."""
    hurst = convert(getattr(result, "hurst", result))
    stderr = convert(result.stderr) if hasattr(result, "stderr") else xp.full(hurst.shape, np.nan)
    ok = xp.isfinite(hurst) * (convert(result.ok) if hasattr(result, "ok") else 1.0)
    if hasattr(result, "confidence_interval"):
        low, high = map(convert, result.confidence_interval(0.95))
    else:
        margin = normal_quantile(0.95) * stderr
        low, high = hurst - margin, hurst + margin
    covered = xp.where(xp.isnan(low + high), np.nan, 1.0 * ((low <= target) & (target <= high)))
    return xp.stack([hurst, stderr, ok, covered])


@dataclass(frozen=True)
class Task:
    """Parameters and a range of indices, never series, so that it is cheap to send."""

    cell: Cell
    reps: range
    seed: int
    estimators: dict[str, Estimator]
    dtype: str
    device: str
    threads: int | None = None

    def _estimate(self, backend: Backend, label: str, x: Array) -> Array:
        estimator, target = self.estimators[label], self.cell.hurst
        if is_builtin(estimator):
            try:
                return _fields(backend.xp, estimator(x), target, lambda values: values)
            except ValueError as error:
                raise ValueError(f"{error} (at {self.cell})") from None

        def column(values: Any) -> Array:
            array = to_numpy(values).astype(float)
            if array.shape != (len(x),):
                raise ValueError(
                    f"it must return one estimate a row: {len(x)}, not shape {array.shape}"
                )
            return array

        try:
            # A copy, so that an estimator that changes its input cannot spoil the others'.
            return backend.upload(_fields(np, estimator(x.copy()), target, column))
        except MemoryError:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise StudyError(f"estimator {label!r} failed on {self.cell}: {cause}") from error

    def run(self) -> Outcome:
        began, backend = time.perf_counter(), get_backend(self.device)
        model, n, count = self.cell.model, self.cell.n, len(self.reps)

        def work(rows: slice) -> Array:
            options = {"rng": self.seed, "dtype": self.dtype, "device": backend.name}
            x = model.sample(n, reps=self.reps[rows], **options)  # type: ignore[arg-type]
            fields = [self._estimate(backend, label, x) for label in self.estimators]
            return backend.to_host(backend.xp.stack(fields, axis=1))

        with set_workers(self.threads or get_workers()), quietly(), backend.active():
            if backend is not host() or (
                is_ours(model) and all(map(is_builtin, self.estimators.values()))
            ):
                parts = model._map_rows(backend, work, count, n)
            else:  # Users' code runs on the calling thread, in order, and need not be thread-safe.
                step = max(_USER_BLOCK // n, 1)
                parts = [work(slice(start, start + step)) for start in range(0, count, step)]
        return Outcome(np.concatenate(parts, axis=2), backend.name, time.perf_counter() - began)
