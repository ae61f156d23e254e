"""Calling any estimator, by name or as a function, ours or a user's, on rows."""

import functools
import types
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, as_real_array, to_numpy
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.registry import is_builtin, method_of
from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.estimators.shared.naming import from_text
from gpuselfsim.estimators.shared.results import Estimate

Estimator = Callable[[Any], Any]


class EstimatorOutput(NamedTuple):
    """An entry a row. `ends` are those of the 95% interval, if that is not the normal one."""

    hurst: Array
    stderr: Array
    ok: Array
    ends: tuple[Array, ...] = ()


def columns_of(fit: Estimate) -> EstimatorOutput:
    is_normal = type(fit).confidence_interval is Estimate.confidence_interval
    return EstimatorOutput(
        fit.hurst, fit.stderr, fit.ok, () if is_normal else fit.confidence_interval()
    )


class _OneAtATime:
    """A class, and not a closure, so that it can be sent to another process."""

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self._function, self.__name__ = function, name_of(function)

    def __call__(self, x: Array) -> Any:
        results = [self._function(row) for row in to_numpy(x)]
        known = ("hurst", "stderr", "ok", "statistic", "pvalue")
        if names := [name for name in known if results and hasattr(results[0], name)]:
            return types.SimpleNamespace(
                **{k: np.array([getattr(r, k) for r in results]) for k in names}
            )
        return np.array([result[0] if isinstance(result, tuple) else result for result in results])


def one_at_a_time(function: Callable[[Array], Any]) -> Estimator:
    """Turn a function of one series into a function of a batch.

    Parameters
    ----------
    function : callable
        It gets each row as a NumPy array. It may return a number, a tuple that starts with one, or
        a result with `hurst`, `statistic` or `pvalue`.

    Returns
    -------
    callable
        A function of an array of shape (rows, n), which loops over the rows.

    See Also
    --------
    study, rolling, simulate : These take the result.

    Examples
    --------
    >>> lag_one = gs.one_at_a_time(lambda x: np.log2(2 + 2 * np.corrcoef(x[1:], x[:-1])[0, 1]) / 2)
    >>> round(gs.study("fgn", hurst=0.7, n=4096, estimators=lag_one, rng=1).table()[0]["mean"], 1)
    0.7
    """
    if not callable(function):
        raise TypeError(f"function must be callable, got {function!r}")
    return _OneAtATime(function)


def resolve(estimator: str | Estimator) -> Estimator:
    if isinstance(estimator, str):
        return from_text(estimator, tests=False)
    if not callable(estimator):
        raise TypeError(f"estimator must be a name or a function, got {estimator!r}")
    return estimator


def name_of(estimator: Estimator) -> str:
    if method := method_of(estimator):
        return method.name
    while isinstance(estimator, functools.partial):
        estimator = estimator.func
    return str(getattr(estimator, "__name__", type(estimator).__name__)).strip("<>")


def columns(backend: Backend, result: Any, rows: int) -> EstimatorOutput:
    """Read a result, or a plain array of estimates, onto the backend."""

    def column(values: Any) -> Array:
        source, array = as_real_array(values, "an estimate")
        array = array[:, 0] if array.shape == (rows, 1) else array
        if array.shape != (rows,):
            raise ValueError(f"it must return one estimate a row: {rows}, not shape {array.shape}")
        if source is not backend:
            array = backend.upload(source.to_host(array))
        return array.astype("float64", copy=False)

    xp, hurst = backend.xp, column(getattr(result, "hurst", result))
    stderr = column(result.stderr) if hasattr(result, "stderr") else xp.full(rows, np.nan)
    ok = xp.isfinite(hurst)
    return EstimatorOutput(
        hurst, stderr, ok & (column(result.ok) != 0) if hasattr(result, "ok") else ok
    )


def call(backend: Backend, estimator: Estimator, x: Array) -> EstimatorOutput:
    """Without our warnings. A user's estimator gets a copy, which it may change."""
    with quietly():
        ours = is_builtin(estimator)
        result = estimator(Rows(backend, backend.xp.ascontiguousarray(x)) if ours else x.copy())
    if ours and isinstance(result, Estimate) and result.hurst.shape == (len(x),):
        return columns_of(result)
    try:
        return columns(backend, result, len(x))
    except ValueError as error:
        raise ValueError(f"estimator {name_of(estimator)!r} gets a batch, and {error}") from None
