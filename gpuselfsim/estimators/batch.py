"""The estimator contract: input of any form in, standardised blocks through, a result out."""

import contextlib
import contextvars
import math
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, as_real_array
from gpuselfsim.estimators.results import Estimate, EstimateWarning

E = TypeVar("E", bound=Estimate)

_CAUSE = (
    "the input may be a path (difference it with kind='path'), or have a trend or strong "
    "short-range dependence"
)
EDGE = f"the best H is at the edge of (0, 1): {_CAUSE}"
_quiet = contextvars.ContextVar("quiet", default=False)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Skip our warnings, and the transfer that they need. Unlike a filter, this is thread-safe."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


def warn(message: str) -> None:
    """Warn from the first frame outside this package."""
    package, frame, level = os.path.dirname(os.path.dirname(__file__)), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, EstimateWarning, stacklevel=level)


class Batch:
    """An estimator's input as rows. After `reduce`, it knows each row's mean and range."""

    def __init__(
        self, method: str, x: Any, axis: int, kind: str, nan_policy: str, minimum: int
    ) -> None:
        self.method = method
        self._is_path = _checks.choice("kind", kind, ("noise", "path")) == "path"
        _checks.choice("nan_policy", nan_policy, ("propagate", "raise", "omit"))
        self.backend, array = as_real_array(x)
        if array.ndim == 0:
            raise ValueError(f"{method} needs a series of at least {minimum} values, got a scalar")
        axis = _checks.integer("axis", axis, -array.ndim, array.ndim - 1) % array.ndim
        with self.backend.active():
            if axis != array.ndim - 1:
                array = self.backend.xp.moveaxis(array, axis, -1)
            self.shape: tuple[int, ...] = array.shape[:-1]
            self._rows = array.reshape(math.prod(self.shape), array.shape[-1])
            if nan_policy != "propagate":
                self._handle_missing(nan_policy)
        length = self._rows.shape[1]
        self.n: int = length - self._is_path
        if self.n < minimum:
            hint = " (for series in columns, pass axis=0)" if len(self._rows) > length else ""
            raise ValueError(
                f"{method} needs a series of at least {minimum + self._is_path} values, "
                f"got {length}{hint}"
            )

    def _handle_missing(self, policy: str) -> None:
        present = self.backend.xp.isfinite(self._rows)
        counts = self.backend.to_host(present.sum(axis=1))
        if np.all(counts == self._rows.shape[1]):
            return
        if policy == "raise":
            raise ValueError("x holds NaN or infinity, and nan_policy is 'raise'")
        if np.any(counts != counts[0]):
            raise ValueError(
                "nan_policy='omit' would leave series of different lengths: pass them one by one"
            )
        self._rows = self._rows[present].reshape(counts.size, int(counts[0]))

    def blocks(self, function: Callable[[Array], Array], single: bool, width: int) -> Array:
        """Join `function` of each block of rows, as float64, or float32 if `single` allows."""
        xp = self.backend.xp
        dtype = "float32" if single and self._rows.dtype == np.float32 else "float64"

        def work(rows: slice) -> Array:
            x = xp.ascontiguousarray(self._rows[rows], dtype=dtype)
            return function(x[:, 1:] - x[:, :-1] if self._is_path else x)

        if len(self._rows) == 0:
            with self.backend.active():
                return function(xp.ones((1, self.n)))[:0]
        parts = self.backend.map_rows(work, len(self._rows), width * self.n)
        with self.backend.active():
            return parts[0] if len(parts) == 1 else xp.concatenate(parts)

    def reduce(
        self, function: Callable[[Array], Array], *, single: bool = True, width: int = 1
    ) -> Array:
        """Map standardised rows to a few columns. `width` scales the memory that a row needs."""

        def work(x: Array) -> tuple[Array, Array]:
            y, summary = self.backend.standardise(x)
            return function(y), summary

        return self.reduce_raw(work, single=single, width=width)

    def reduce_raw(
        self,
        function: Callable[[Array], tuple[Array, Array]],
        *,
        single: bool = True,
        width: int = 1,
    ) -> Array:
        """`reduce` for a function that standardises rows itself, and gives their summary too."""
        join = self.backend.xp.concatenate
        table = self.blocks(lambda x: join(function(x)[::-1], axis=1), single, width)
        self.mean, self.range, self._roughness = table[:, 0], table[:, 1], table[:, 2]
        return table[:, 3:]

    def shaped(self, values: Array) -> Array:
        """Give one entry a row the batch's shape; a single series comes back to the host."""
        return self.shared(values.reshape(self.shape + values.shape[1:]))

    def shared(self, values: Array) -> Array:
        return values if self.shape else self.backend.to_host(values)[()]

    def report(self, problems: dict[str, Array]) -> None:
        """Give one warning for the call, with each row under the first problem that it has."""
        if _quiet.get():
            return
        found = self.backend.to_host(self.backend.xp.stack(list(problems.values())))
        if not found.any():
            return
        counts = np.bincount(found.argmax(axis=0)[found.any(axis=0)], minlength=len(problems))
        parts = [
            f"in {count} of {len(self._rows)} series, {problem}" if self.shape else problem
            for problem, count in zip(problems, counts, strict=True)
            if count
        ]
        warn(f"{self.method}: {'; '.join(parts)}")

    def unusable(self) -> dict[str, Array]:
        return {
            "the values are constant": self.range == 0,
            "the values include NaN or infinity": self.backend.xp.isnan(self.range),
        }

    def result(
        self,
        kind: type[E],
        hurst: Array,
        stderr: Array,
        problems: dict[str, Array],
        *,
        fits_short_memory: bool = False,
        **fields: Any,
    ) -> E:
        """Blank the unusable rows, flag the doubtful ones, and warn once."""
        xp = self.backend.xp
        # The von Neumann ratio of a random walk is below 40 / n in over 99% of cases. That of
        # fGn stays above 2 / log(n) as H nears 1.
        smooth = 40 / self.n if fits_short_memory else max(40 / self.n, 1 / math.log(self.n))
        wanders = self._roughness < min(smooth, 0.35)
        usable = (self.range > 0) & xp.isfinite(hurst)
        problems = {
            **self.unusable(),
            "the statistic is zero at some scale, as for a periodic input": ~usable,
            **problems,
            f"successive values are too alike for a noise: {_CAUSE}": wanders,
        }
        ok = ~xp.stack(list(problems.values())).any(axis=0)
        self.report(problems)
        hurst, stderr = (self.shaped(xp.where(usable, part, math.nan)) for part in (hurst, stderr))
        return kind(hurst, stderr, self.shaped(ok), self.method, self.n, **fields)
