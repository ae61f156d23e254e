"""What Hurst estimators return."""

import math
import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._display import Row, Tabular, rows_of
from gpuselfsim.backend import Array, ArrayOrAny, backend_of, to_numpy

SHOWN_ROWS = 10
PerSeries: TypeAlias = Any
"""An array of the batch's shape, or a scalar for one series."""


class EstimateWarning(RuntimeWarning):
    """Some estimates of a call should not be believed; their `ok` is False.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="ignore", category=gs.EstimateWarning):
    ...     bool(gs.whittle(np.ones(100)).ok)
    False
    """


class Interval(NamedTuple):
    """The ends of a confidence interval.

    Examples
    --------
    >>> low, high = gs.whittle(gs.FGN(0.8).sample(1024, rng=1)).confidence_interval()
    """

    low: Any
    high: Any


def length_text(n: Any, spec: str = "") -> str:
    """Series of unequal length have an array for `n`, with 0 for any that was too short."""
    lengths = np.ravel(n)
    return " to ".join(
        format(k, spec) for k in dict.fromkeys([lengths[lengths > 0].min(), lengths.max()])
    )


def _shown(count: int) -> str:
    return f"; the first {SHOWN_ROWS} of {count} series" if count > SHOWN_ROWS else ""


def first_rows(columns: dict[str, Any], labels: Any) -> list[Row]:
    values = {name: to_numpy(v).ravel()[:SHOWN_ROWS].tolist() for name, v in columns.items()}
    if labels is not None:
        values = {"series": [str(label) for label in labels[:SHOWN_ROWS]], **values}
    return rows_of(values)


def frame(columns: dict[str, Any], labels: Any) -> Any:
    import pandas

    return pandas.DataFrame({name: to_numpy(v).ravel() for name, v in columns.items()}, labels)


def crossed(labels: Any, shape: tuple[int, ...], inner: Any, name: str) -> Any:
    """An index of `inner`; for a batch, of each series with each of `inner`."""
    import pandas

    index = pandas.Index(inner, name=getattr(inner, "name", None) or name)
    if not shape:
        return index
    numbers = pandas.RangeIndex(math.prod(shape), name="series")
    series = numbers if labels is None else pandas.Series(0, labels).index
    return pandas.MultiIndex.from_product([series.to_flat_index(), index])


def normal_quantile(confidence_level: float) -> float:
    level = _checks.real("confidence_level", confidence_level, 0, 1)
    return statistics.NormalDist().inv_cdf((1 + level) / 2)


@dataclass(frozen=True, repr=False, eq=False)
class Estimate(Tabular):
    """Estimates of H: arrays of the batch's shape, on its device, or scalars for one series.

    Attributes
    ----------
    hurst, stderr
        The estimate and its standard error, which is NaN for a method that has no honest one.
    ok
        False where the estimate is missing or should not be believed.
    method, n
        The estimator's name, and the length of the series that it saw: an array, if they differ.
    labels
        The names of the series, if they came in a table or an xarray; else None.

    Examples
    --------
    >>> fit = gs.whittle(gs.FGN(0.8).sample(4096, reps=3, rng=1))
    >>> fit.hurst.shape, bool(fit.ok.all())
    ((3,), True)
    """

    hurst: PerSeries
    stderr: PerSeries
    ok: PerSeries
    method: str
    n: int
    labels: Any = field(default=None, kw_only=True)

    @property
    def d(self) -> PerSeries:
        """The memory parameter, H - 1/2. It has the same standard error."""
        with backend_of(self.hurst).active():
            return self.hurst - 0.5

    def __float__(self) -> float:
        if self.hurst.size != 1:
            raise TypeError(f"only one estimate converts to a float, not {self.hurst.size}")
        return float(to_numpy(self.hurst).item())

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each series, under its label.

        Examples
        --------
        >>> list(gs.whittle(gs.FGN(0.7).sample(300, reps=2, rng=1)).to_pandas())
        ['hurst', 'stderr', 'low', 'high', 'ok']
        """
        return frame(summary_columns(self), self.labels)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return the normal interval of H, which reaches so many standard errors to each side.

        Parameters
        ----------
        confidence_level : float, optional
            The probability that the interval holds the true value.

        Returns
        -------
        Interval
            Its ends, `low` and `high`, each with the shape of `hurst`.
        """
        with backend_of(self.hurst).active():
            margin = normal_quantile(confidence_level) * self.stderr
            return Interval(self.hurst - margin, self.hurst + margin)

    def _rows(self) -> list[Row]:
        return first_rows(summary_columns(self), self.labels)

    def _formats(self) -> dict[str, str]:
        return dict.fromkeys(("hurst", "stderr", "low", "high"), ".4f")

    def _notes(self) -> list[str]:
        return [f"{self.method}, n = {length_text(self.n)}, 95% intervals{_shown(self.hurst.size)}"]


def summary_columns(fit: Estimate) -> dict[str, Any]:
    low, high = fit.confidence_interval()
    return {"hurst": fit.hurst, "stderr": fit.stderr, "low": low, "high": high, "ok": fit.ok}


@dataclass(frozen=True, repr=False, eq=False)
class WhittleEstimate(Estimate):
    """An `Estimate` with the fitted `model` and its `ar` and `ma` coefficients on the last axis.

    Examples
    --------
    >>> x = gs.FARIMA(0.7, ar=[0.5]).sample(4096, rng=1)
    >>> gs.whittle(x, model="farima", order=(1, 0)).ar.shape
    (1,)
    """

    model: str
    ar: Array
    ma: Array


@dataclass(frozen=True, repr=False, eq=False)
class RegressionEstimate(Estimate):
    """An `Estimate` from the slope of a line through points on logarithmic axes.

    Attributes
    ----------
    scales
        Where the statistic was taken: window lengths, frequencies or octaves.
    x, y
        The points: log2 of the scale (an octave as it is), and log2 of the statistic.
    used
        Which points the line was fitted to.
    slope, intercept
        The line; `fitted` is its value at each x.

    Examples
    --------
    >>> fit = gs.dfa(gs.FGN(0.8).sample(1024, reps=5, rng=1))
    >>> fit.scales.tolist(), fit.y.shape, fit.fitted.shape
    ([16, 32, 64, 128], (5, 4), (5, 4))
    """

    scales: Array
    x: Array
    y: Array
    used: Array
    slope: PerSeries
    intercept: PerSeries

    @property
    def fitted(self) -> ArrayOrAny:
        with backend_of(self.slope).active():
            return self.intercept[..., None] + self.slope[..., None] * self.x


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(Tabular):
    """A test's `statistic` and `pvalue`, with the batch's shape. It unpacks into those two.

    `hurst` and `stderr` are the estimate that the test used: for `constancy_test`, each block's.
    The tests of short memory estimate nothing, and give the 0.5 of their null, with no error.

    Examples
    --------
    >>> statistic, pvalue = gs.qu_test(gs.FGN(0.7).sample(1024, rng=1))
    """

    __test__ = False  # not one for pytest to collect

    statistic: PerSeries
    pvalue: PerSeries
    hurst: PerSeries
    stderr: PerSeries
    method: str
    n: int
    labels: Any = field(default=None, kw_only=True)

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each series, under its label.

        Examples
        --------
        >>> list(gs.qu_test(gs.FGN(0.7).sample(300, rng=1)).to_pandas())
        ['statistic', 'pvalue']
        """
        return frame({"statistic": self.statistic, "pvalue": self.pvalue}, self.labels)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.statistic, self.pvalue))

    def _rows(self) -> list[Row]:
        return first_rows({"statistic": self.statistic, "pvalue": self.pvalue}, self.labels)

    def _notes(self) -> list[str]:
        return [f"{self.method}, n = {length_text(self.n)}{_shown(self.pvalue.size)}"]
