"""Series of unequal length: one batch for each length, and then one result for them all."""

import collections
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np

from gpuselfsim.backend import Array, backend_of, to_numpy
from gpuselfsim.estimators.shared.batch import TooShortError, UnequalError, tallying, warn_of

P = ParamSpec("P")
R = TypeVar("R")


class _NoSeriesError(TooShortError, TypeError):
    """Lists that are all too short may be no series at all, but a table with a ragged edge."""


class Parts(NamedTuple):
    """The results for each length, each for a batch of shape (1, rows), and where its rows go.

    It stands in a merged result for each private field, which is of use for one length only.
    """

    results: list[Any]
    rows: list[Array]
    shape: tuple[int, ...]
    labels: Any

    def gather(self, pick: Callable[[Any], Any]) -> Any:
        """Merge what `pick` takes from each result."""
        return self._merged([pick(result) for result in self.results])

    def _arrays(self, arrays: Sequence[Any]) -> Any:
        """Rows that are absent, and the ends of those that are short, are NaN, 0 or False."""
        backend, first = backend_of(arrays[0]), arrays[0]
        shared = first.ndim < 2
        if shared and all(np.array_equal(to_numpy(a), to_numpy(first)) for a in arrays):
            return first
        tails = [a.shape if a.ndim < 2 else a.shape[2:] for a in arrays]
        tail = tuple(map(max, zip(*tails, strict=True)))
        with backend.active():
            fill = math.nan if first.dtype.kind == "f" else 0
            out = backend.xp.full((math.prod(self.shape), *tail), fill, dtype=first.dtype)
            for array, own, rows in zip(arrays, tails, self.rows, strict=True):
                places: Any = (backend.upload(rows), *map(slice, own))
                out[places] = array if array.ndim < 2 else array[0]
            return out.reshape(self.shape + tail)

    def _field(self, name: str, values: list[Any]) -> Any:
        if name == "labels":
            return self.labels
        if name == "n":
            return self._arrays(
                [
                    np.broadcast_to(n, (1, len(rows)))
                    for n, rows in zip(values, self.rows, strict=True)
                ]
            )
        return self._merged(values)

    def _merged(self, values: list[Any]) -> Any:
        first = values[0]
        if dataclasses.is_dataclass(first):
            fields = {
                f.name: self._replace(results=values)
                if f.name.startswith("_")
                else self._field(f.name, [getattr(value, f.name) for value in values])
                for f in dataclasses.fields(first)
            }
            return type(first)(**fields)  # type: ignore[misc]
        if isinstance(first, tuple):
            items = [self._merged(list(parts)) for parts in zip(*values, strict=True)]
            return type(first)(*items) if hasattr(first, "_fields") else tuple(items)
        return self._arrays(values) if hasattr(first, "ndim") else first


def _by_length(call: Callable[[Array], Any], found: UnequalError) -> Any:
    results, kept, refusal = [], [], None
    problems: collections.Counter[str] = collections.Counter()
    with tallying(problems):
        for rows, batch in found.groups:
            try:
                results.append(call(batch))
                kept.append(rows)
            except TooShortError as error:
                refusal = error
                problems[f"there are fewer than {error.minimum} values"] += len(rows)
    if not results:
        raise _NoSeriesError(f"{refusal}: x has no longer series of numbers")
    warn_of(found.method, problems, math.prod(found.shape))
    return Parts(results, kept, found.shape, found.labels).gather(lambda result: result)


def any_lengths(function: Callable[P, R]) -> Callable[P, R]:
    """Let an estimator of `x` take a list of series, or rows with values to omit."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def estimator(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return function(*args, **kwargs)
        except UnequalError as error:
            found = error
        given = signature.bind(*args, **kwargs).arguments
        given.pop("axis", None)
        merged: R = _by_length(lambda x: estimator(**given | {"x": x}), found)  # type: ignore[call-arg,arg-type]
        return merged

    return estimator
