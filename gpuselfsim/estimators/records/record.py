"""A batch of records: its rows sorted by their gaps, checked, and fitted a group at a time."""

import collections
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._containers import Axis, unequal, unpack
from gpuselfsim.backend import Array, Backend, backend_of, host, map_fields, to_numpy
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.records import laws
from gpuselfsim.estimators.records.design import Terms
from gpuselfsim.estimators.records.likelihood import Group
from gpuselfsim.estimators.records.posterior import LawPosterior
from gpuselfsim.estimators.shared.batch import SMOOTHEST, Batch, warn_of
from gpuselfsim.estimators.shared.results import Interval

R = TypeVar("R")

MOST_VALUES = 2**22
_REFUSED = 0.15
"""The cap of `_wanders` for refusing a series: the mean squared step of AR(1) at 0.925."""
LEAST_SPARE = 8
"""Observed values that a record needs, beyond one for each column."""
_INFINITE, _EXACT = (
    "the values include infinity",
    "the values are constant, or fit the design exactly",
)
_QUIET = {_INFINITE, _EXACT}
"""These give NaN, as with an estimator. Any other problem is an error, if no row is without one."""
_PATH = (
    "the series wanders as a path does, so it has no mean to fit: difference it first, or add any "
    "trend or cycle that it has to the design"
)


class Summary(NamedTuple):
    """An entry a row. The first three have the columns on their second axis."""

    coefficients: Array
    stderr: Array
    pvalue: Array
    hurst: Array
    hurst_stderr: Array
    near_one: Array
    may_be_path: Array


def _padded(x: Any, axis: Axis) -> Any:
    """Series of unequal length start together, and the shorter ones end in a gap."""
    if isinstance(x, Rows) or not unequal((found := unpack(x, axis)).values):
        return x
    rows = [np.asarray(to_numpy(row), float) for row in found.values]
    longest, backend = max(map(len, rows)), backend_of(found.values)
    rows = [backend.upload(np.r_[row, np.full(longest - len(row), np.nan)]) for row in rows]
    return rows if found.labels is None else dict(zip(found.labels, rows, strict=True))


def _wanders(residuals: Array, cap: float) -> Array:
    """For each column of variance 1, whether successive values are as alike as a random walk's.

    About a line, the mean squared step of a random walk is under 60 / n in 99% of cases. In a short
    record that would take in ordinary autoregressions, so it has a `cap`.
    """
    return np.asarray(
        (np.diff(residuals, axis=0) ** 2).mean(axis=0) < min(60 / len(residuals), cap)
    )


class Record:
    """It keeps the values on the host, and fits them again for each question but the first few."""

    def __init__(
        self, method: str, x: Any, axis: Axis, model: str, hurst: float | None, **terms: Any
    ) -> None:
        self.model = _checks.choice("model", model, ("auto", "fgn"))
        self.given_hurst = None if hurst is None else _checks.real("hurst", hurst, 0, 1)
        self.batch = batch = Batch(
            method, _padded(x, axis), axis, "noise", "propagate", LEAST_SPARE + 1
        )
        self.backend: Backend = batch.backend
        _checks.integer(f"for {method}, the length", batch.n, 1, MOST_VALUES)
        self.terms = Terms.of(**terms, n=batch.n)
        with self.backend.active():
            self.values = np.array(self.backend.to_host(batch.series()), float)
        self.is_pandas = hasattr(x, "iloc")
        self._check_times()
        self._problems: collections.Counter[str] = collections.Counter()
        self.groups = [group for rows in self._alike() for group in self._groups(rows)]
        # A study counts what is refused as failed, and goes on.
        if not (self.groups or isinstance(x, Rows)) and (
            refusals := self._problems.keys() - _QUIET
        ):
            raise ValueError(f"{method}: {min(refusals)}")
        self._kept: dict[int, LawPosterior] = {}

    def _check_times(self) -> None:
        if (times := self.batch.times) is None or getattr(times, "freq", None):
            return
        numbers = np.asarray(times.asi8 if hasattr(times, "freq") else times)
        steps = np.diff(numbers.astype(float)) if numbers.dtype.kind in "iufMm" else np.ones(1)
        if getattr(getattr(times, "dtype", None), "kind", "") == "M":
            days = np.asarray(getattr(times, "date", times), "datetime64[D]")
            if np.all(np.busday_count(days[:-1], days[1:]) == 1):
                return
        if not np.all(abs(steps - np.median(steps)) < 0.2 * np.median(steps)):
            _checks.warn(
                f"{self.batch.method}: the times of x are not even and ascending, but its rows are "
                "taken as equal steps. Put NaN where a time is absent, as asfreq or reindex does",
                UserWarning,
            )

    def _alike(self) -> list[Array]:
        """The rows that have each pattern of gaps."""
        if not (gaps := np.isnan(self.values)).any():
            return [np.arange(len(gaps))][: len(gaps)]
        packed = np.packbits(gaps, axis=1)
        kinds = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True)[1]
        order = np.argsort(kinds, kind="stable")
        return np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)

    def _groups(self, rows: Array) -> Iterator[Group]:
        """Rows with one pattern of gaps, in groups of a handy size, less those with a problem."""
        seen, least = ~np.isnan(self.values[rows[0]]), len(self.terms.names) + LEAST_SPARE
        try:
            if seen.sum() < least:
                raise ValueError(f"the fit needs at least {least} observed values")
            transform = self.terms.to_orthonormal(seen)
        except ValueError as error:
            self._problems[str(error)] += rows.size
            return
        columns = self.terms.matrix() @ transform
        exact = seen.size <= laws.EXACT_LENGTH and (self.model == "fgn" or bool(self.given_hurst))
        size = 2**12 if self.backend is not host() else 256
        for part in np.array_split(rows, -(-rows.size // size)):
            with np.errstate(all="ignore"):
                y = self.values[part][:, seen].T
                ordinary = columns[seen].T @ (y - y[0])
                residuals = y - y[0] - columns[seen] @ ordinary
                ordinary[0] += y[0] / transform[0, 0]
                largest = abs(residuals).max(axis=0)
                scale = largest * np.sqrt(((residuals / largest) ** 2).mean(axis=0))
                sound = np.ones(part.size, bool)
                for text, wrong in (
                    (_INFINITE, ~np.isfinite(y).all(axis=0)),
                    (_EXACT, ~(largest > 1e-12 * np.ptp(y, axis=0))),
                    (_PATH, _wanders(residuals := residuals / scale, _REFUSED)),
                ):
                    self._problems += collections.Counter({text: int((wrong & sound).sum())})
                    sound &= ~wrong
            if sound.any():
                values = np.zeros((seen.size, sound.sum()))
                values[seen] = residuals[:, sound]
                fitted = columns, transform, ordinary[:, sound], scale[sound], values
                yield Group(self.backend, part[sound], seen, *fitted, exact)

    def map(self, use: Callable[[LawPosterior], R], blank: R) -> R:
        """Join what `use` gives for each group. `blank` has its form for one row, which is NaN."""

        def work(group: Group) -> R:
            if (found := self._kept.get(int(group.rows[0]))) is None:
                found = LawPosterior(group, laws.prior(self.model, self.given_hurst))
            if len(self.groups) <= 16:
                self._kept[int(group.rows[0])] = found
            return use(found)

        def joined(form: Array, *parts: Array) -> Array:
            whole = np.full((len(self.values), *form.shape), np.nan)
            for group, part in zip(self.groups, parts, strict=True):
                whole[group.rows] = part
            return whole

        with self.backend.active():
            return map_fields(joined, blank, *self.backend.map(work, self.groups))

    def shaped(self, values: Array) -> Any:
        """Give an entry a row the batch's shape and device."""
        with self.backend.active():
            return self.batch.shaped(self.backend.upload(values)) if self.batch.shape else values[0]

    def summary(self, columns: slice) -> Summary:
        def summarise(posterior: LawPosterior) -> Summary:
            law = posterior.coefficients(columns)
            group, near_one = posterior.group, posterior.near_one() * (self.given_hurst is None)
            doubts = near_one, (near_one > 0.95) | _wanders(group.values[group.seen], SMOOTHEST)
            pvalue = np.minimum(2 * np.minimum(*law.tails(0.0)), 1)
            return Summary(law.mean().T, law.std().T, pvalue.T, *posterior.hurst(), *doubts)

        each, one = np.empty(len(self.terms.names[columns])), np.empty(())
        return self.map(summarise, Summary(each, each, each, one, one, one, one))

    def interval(self, columns: slice, confidence_level: float) -> Interval:
        """With the columns on the second axis, on the host."""
        tail = (1 - _checks.real("confidence_level", confidence_level, 0, 1)) / 2

        def ends(posterior: LawPosterior) -> Interval:
            law = posterior.coefficients(columns)
            return Interval(law.quantile(tail).T, law.quantile(1 - tail).T)

        return self.map(ends, Interval(*[np.empty(len(self.terms.names[columns]))] * 2))

    def warn(self, doubt: str, rows: Array) -> None:
        """Warn once, of the rows that were not fitted and of a doubt about these `rows`."""
        problems = self._problems + collections.Counter({doubt: int(rows.sum())})
        warn_of(self.batch.method, problems, len(self.values) if self.batch.shape else None)
