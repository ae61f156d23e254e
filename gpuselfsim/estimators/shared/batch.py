"""The estimator contract: input of any form in, standardised blocks through, a result out."""

import collections
import contextlib
import contextvars
import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._containers import Axis, Unpacked, unequal, unpack
from gpuselfsim.backend import Array, Backend, as_real_array, map_fields
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.shared.results import Estimate, EstimateWarning, TestResult

E = TypeVar("E", bound=Estimate)
R = TypeVar("R")

SMOOTHEST = 0.35
"""No series whose roughness is above this is flagged as a path."""
_CAUSE = (
    "the input may be a path (difference it with kind='path'), or have a trend or strong "
    "short-range dependence"
)
_MESSAGES: dict[int, str] = {
    Problem.CONSTANT: "the values are constant",
    Problem.NOT_FINITE: "the values include NaN or infinity",
    Problem.NO_ESTIMATE: "the statistic is zero at some scale, as for a periodic input",
    Problem.MEAN_NOT_POSITIVE: "the mean is not positive, as that of counts must be",
    Problem.AT_EDGE: f"the best H is at the edge of (0, 1): {_CAUSE}",
    Problem.OUTSIDE: (
        "H is well outside (0, 1): the input may be a path (difference it with kind='path'), "
        "have a trend, or have been differenced already"
    ),
    Problem.WANDERS: f"successive values are too alike for a noise: {_CAUSE}",
}
_ADVICE, _AGAIN = "difference it with kind='path'", "difference it once more"
_quiet = contextvars.ContextVar("quiet", default=False)
_tally: contextvars.ContextVar[Any] = contextvars.ContextVar("tally", default=None)


class TooShortError(ValueError):
    minimum = 0


class UnequalError(ValueError):
    """The series differ in length. `groups` has, for each length, its rows and their batch."""

    method: str
    groups: Iterator[tuple[Array, Array]]
    shape: tuple[int, ...]
    labels: Any


@contextlib.contextmanager
def tallying(problems: collections.Counter[str]) -> Iterator[None]:
    """Count the series with each problem, in place of warning."""
    token = _tally.set(problems)
    try:
        yield
    finally:
        _tally.reset(token)


def warn_of(
    method: str, problems: Mapping[str, int], total: int | None, what: str = "series"
) -> None:
    """One warning for all the problems of a call. A single series has no `total`."""
    if _quiet.get() or not problems:
        return
    if (tally := _tally.get()) is not None:
        tally.update(problems)
        return
    parts = [f"in {n} of {total} {what}, {text}" if total else text for text, n in problems.items()]
    _checks.warn(f"{method}: {'; '.join(parts)}", EstimateWarning)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Skip our warnings, and the transfer that they need. Unlike a filter, this is thread-safe."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)


class Tested(NamedTuple):
    """What a test finds, with an entry a row: the arrays of `TestResult`, and a `Problem`."""

    statistic: Array
    pvalue: Array
    hurst: Array
    stderr: Array
    problem: Array


class Batch:
    """An estimator's input as rows.

    A study passes `Rows`, so that its estimators share their summary.
    """

    def __init__(
        self, method: str, x: Any, axis: Axis, kind: str, nan_policy: str, minimum: int
    ) -> None:
        self.method = method
        self._is_path = _checks.choice("kind", kind, ("noise", "path")) == "path"
        _checks.choice("nan_policy", nan_policy, ("propagate", "raise", "omit"))
        found = Unpacked(x, axis) if isinstance(x, Rows) else unpack(x, axis)
        x, axis, self.times, self.labels, doubtful = found
        if unequal(x):
            self._split_list(x, axis)
        self._shared = x if isinstance(x, Rows) else None
        self.backend, array = (
            (cast(Backend, x.backend), x.values) if isinstance(x, Rows) else as_real_array(x)
        )
        if array.ndim == 0:
            raise ValueError(f"{method} needs a series of at least {minimum} values, got a scalar")
        axis = _checks.integer("axis", axis, -array.ndim, array.ndim - 1) % array.ndim
        self._rows, self.shape = array, array.shape[:axis] + array.shape[axis + 1 :]
        if (array.ndim, axis, nan_policy) != (2, 1, "propagate"):
            self._arrange(axis, nan_policy)
        length = self._rows.shape[1]
        self.n: int = length - self._is_path
        if self.n < minimum:
            hint = " (for series in columns, pass axis=0)" if len(self._rows) > length else ""
            error = TooShortError(
                f"{method} needs a series of at least {minimum + self._is_path} values, "
                f"got {length}{hint}"
            )
            error.minimum = minimum + self._is_path
            raise error
        if doubtful:
            _checks.warn(f"{method}: {found.doubt()}", EstimateWarning)

    def _arrange(self, axis: int, nan_policy: str) -> None:
        """Make each series a row, and deal with its missing values."""
        array = self._rows
        with self.backend.active():
            if axis != array.ndim - 1:
                array, self._shared = self.backend.xp.moveaxis(array, axis, -1), None
            self._rows = array.reshape(math.prod(self.shape), array.shape[-1])
            if nan_policy != "propagate":
                self._handle_missing(nan_policy)

    def _split(
        self, lengths: Array, shape: tuple[int, ...], batch: Callable[[Array], Array]
    ) -> NoReturn:
        error = UnequalError(f"{self.method} needs series of one length: pass them one by one")
        order = np.argsort(lengths, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1)
        error.method, error.shape, error.labels = self.method, shape, self.labels
        error.groups = ((rows, batch(rows)) for rows in groups)
        raise error

    def _split_list(self, x: Sequence[Any], axis: Any) -> NoReturn:
        if axis not in (-1, 1):
            raise ValueError(f"the series of a list run along its last axis, not axis {axis}")

        def batch(rows: Array) -> Array:
            array = as_real_array([x[i] for i in rows])[1]
            if array.ndim != 2:
                raise TypeError("x must be a rectangular array of numbers, or a list of series")
            return array[None]

        self._split(np.array(list(map(len, x))), (len(x),), batch)

    def _present(self, present: Array, rows: Array) -> Array:
        with self.backend.active():
            chosen = self.backend.upload(rows)
            values: Array = self._rows[chosen][present[chosen]]
            return values.reshape(1, len(rows), values.size // len(rows))

    def _handle_missing(self, policy: str) -> None:
        present = self.backend.xp.isfinite(self._rows)
        counts = self.backend.to_host(present.sum(axis=1))
        if np.all(counts == self._rows.shape[1]):
            return
        if policy == "raise":
            raise ValueError("x holds NaN or infinity, and nan_policy is 'raise'")
        if np.any(counts != counts[0]):
            self._split(counts, self.shape, functools.partial(self._present, present))
        self._rows = self._rows[present].reshape(counts.size, int(counts[0]))
        self._shared = None

    def smoothest(self, fits_short_memory: bool = False) -> float:
        """The least roughness that passes for a noise's.

        That of a random walk is below 40 / n in over 99% of cases. That of fGn stays above
        2 / log(n) as H nears 1.
        """
        smooth = 40 / self.n if fits_short_memory else max(40 / self.n, 1 / math.log(self.n))
        return min(smooth, SMOOTHEST)

    def map(
        self,
        function: Callable[[Rows], R],
        *,
        keeps_float32: bool = True,
        width: int = 1,
        one_kernel: bool = False,
    ) -> R:
        """Apply `function` to each block of rows, and join what it returns.

        That is an array with an entry a row, or a named tuple of such arrays and of other tuples.
        Rows are float64, or float32 if they came so and the function `keeps_float32`. `width`
        scales the memory that a row needs. With `one_kernel`, nearly all the work is in a kernel
        whose threads claim rows as they come free, so a slow or late thread holds up no other.
        """
        backend, count = self.backend, len(self._rows)
        dtype = "float32" if keeps_float32 and self._rows.dtype == np.float32 else "float64"

        def work(block: slice) -> R:
            if self._shared and not self._is_path and block == slice(0, count):
                return function(self._shared.as_type(dtype))
            x = backend.rows.convert(self._rows[block], dtype)
            return function(Rows(backend, backend.rows.differences(x) if self._is_path else x))

        if count == 0:
            found = function(Rows(backend, backend.xp.ones((1, self.n))))
            return map_fields(lambda part: part[:0], found)
        # Rows that must first be copied, even only for being read-only, are better done in blocks.
        in_place = isinstance(self._rows, np.ndarray) and self._rows.flags.carray
        ready = in_place and self._rows.dtype == dtype and not self._is_path
        map_rows = backend.map_fused if one_kernel and ready else backend.map_rows
        blocks = map_rows(work, count, width * self.n)
        if len(blocks) == 1:
            return blocks[0]
        return map_fields(lambda *parts: backend.xp.concatenate(parts), *blocks)

    def series(self) -> Array:
        """All the rows at once, in float64 unless they came as float32."""
        x = self.backend.rows.convert(
            self._rows, "float32" if self._rows.dtype == np.float32 else "float64"
        )
        return self.backend.rows.differences(x) if self._is_path else x

    def shaped(self, values: Array) -> Any:
        """Give one entry a row the batch's shape; a single series comes back to the host."""
        if len(self.shape) != 1:
            values = values.reshape(self.shape + values.shape[1:])
        return values if self.shape else self.backend.to_host(values)[()]

    def fields(self, record: Any) -> dict[str, Any]:
        """A record's arrays by name, `shaped` for a result, less its problem and inner records."""
        return {
            name: self.shaped(values)
            for name, values in record._asdict().items()
            if name != "problem" and not isinstance(values, tuple)
        }

    def constant(self, table: Array) -> Array:
        """A cached table for a result, whose owner may change it. A study does not."""
        if not self.shape:
            return np.array(self.backend.to_host(table))
        return table if self._shared else table.copy()

    def report(self, problem: Array, own: Sequence[str] = (), what: str = "series") -> None:
        """Give one warning for the call. `own` describes the codes from Problem.OWN on."""
        if _quiet.get():
            return
        codes = self.backend.to_host(problem)
        if not codes.any():
            return
        messages = {**_MESSAGES, **dict(enumerate(own, Problem.OWN))}
        if self._is_path:  # The advice to pass what has been passed would be of no use.
            messages = {code: text.replace(_ADVICE, _AGAIN) for code, text in messages.items()}
        found = zip(*np.unique(codes[codes != 0], return_counts=True), strict=True)
        total = codes.size if self.shape or codes.size > 1 else None
        warn_of(self.method, {messages[code]: count for code, count in found}, total, what)

    def result(
        self, kind: type[E], judgements: Sequence[Array], own: Sequence[str] = (), **fields: Any
    ) -> E:
        """Warn once, and give the `Judgements` the batch's shape."""
        hurst, stderr, ok, problem = judgements
        self.report(problem, own)
        shaped = self.shaped(hurst), self.shaped(stderr), self.shaped(ok)
        return kind(*shaped, self.method, self.n, labels=self.labels, **fields)

    def test_result(self, found: Tested, own: Sequence[str] = ()) -> TestResult:
        """Warn once, and give what a test found the batch's shape."""
        self.report(found.problem, own)
        return TestResult(**self.fields(found), method=self.method, n=self.n, labels=self.labels)
