"""The test of a linear trend under long memory."""

from dataclasses import dataclass, field
from typing import Any

from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._display import Row
from gpuselfsim.backend import host
from gpuselfsim.estimators.records.record import Record
from gpuselfsim.estimators.shared.results import Interval, PerSeries, TestResult, first_rows, frame

_SLOPE = slice(1, 2)
MAY_BE_A_PATH = "the series may be a path, in which chance alone makes trends"


@dataclass(frozen=True, repr=False, eq=False)
class TrendTest(TestResult):
    """What `trend_test` found. It prints as a table, and unpacks into `statistic` and `pvalue`.

    Attributes
    ----------
    slope : float or ndarray
        The change of the mean in one step.
    pvalue : float or ndarray
        The two-sided p-value for a slope of zero.
    statistic : float or ndarray
        The size of the normal score that has this p-value. It is large for a rise or a fall.
    hurst, stderr : float or ndarray
        The H of the errors about the line, and its standard error.

    See Also
    --------
    trend_test

    Examples
    --------
    >>> found = gs.trend_test(gs.FGN(0.7).sample(200, rng=1) + 0.02 * np.arange(200))
    >>> low, high = found.confidence_interval()
    >>> bool(0 < low < found.slope < high)
    True
    """

    slope: PerSeries
    _record: Record = field(kw_only=True)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return the interval of the slope.

        Parameters
        ----------
        confidence_level : float, optional
            The probability that it holds.

        Returns
        -------
        Interval
            Its ends, `low` and `high`. It leaves out zero when `pvalue` is below 1 less the level.
        """
        ends = self._record.interval(_SLOPE, confidence_level)
        return Interval(*(self._record.shaped(end[:, 0]) for end in ends))

    def _columns(self) -> dict[str, Any]:
        rest = {name: getattr(self, name) for name in ("statistic", "pvalue", "hurst")}
        return {"slope": self.slope, **self.confidence_interval()._asdict(), **rest}

    def to_pandas(self) -> Any:
        """Return the table that is printed, with a row for every series.

        Returns
        -------
        pandas.DataFrame
            The slope, its 95% interval, the statistic, the p-value and H.
        """
        return frame(self._columns(), self.labels)

    def _rows(self) -> list[Row]:
        return first_rows(self._columns(), self.labels)


def trend_test(
    x: ArrayLike, *, periods: ArrayLike = (), model: str = "auto", axis: Axis = AUTO
) -> TrendTest:
    """Test whether the mean has a linear trend, allowing for long and short memory.

    A series with long memory wanders, so ordinary least squares finds a trend in 44% of trendless
    series of 100 values at H = 0.8. This is the test of the slope in ``regress(x, trend=True)``,
    which averages over the H that the series allows.

    Parameters
    ----------
    x : array_like
        One series or a batch, at equal steps of time. NaN marks a gap.
    periods : float or array_like, optional
        The lengths of any cycles to fit beside the line, such as 12 for monthly values.
    model : {"auto", "fgn"}, optional
        The laws of the errors, as for `regress`.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    TrendTest
        The `slope` for each step, its `statistic` and `pvalue`, and `confidence_interval()`.

    See Also
    --------
    regress : The whole fit, with forecasts.

    Examples
    --------
    >>> x = gs.FGN(0.8).sample(100, reps=1000, rng=1)
    >>> bool(np.mean(gs.trend_test(x).pvalue < 0.05) < 0.08)
    True
    """
    record = Record("trend-test", x, axis, model, None, design=None, trend=True, periods=periods)
    found = record.summary(_SLOPE)
    record.warn(MAY_BE_A_PATH, found.may_be_path > 0)
    slope, pvalue = found.coefficients[:, 0], found.pvalue[:, 0]
    score = -host().special.ndtri(pvalue / 2)
    fields = {"statistic": score, "pvalue": pvalue, "hurst": found.hurst, "slope": slope}
    shaped = {k: record.shaped(v) for k, v in {**fields, "stderr": found.hurst_stderr}.items()}
    batch = record.batch
    return TrendTest(**shaped, method=batch.method, n=batch.n, labels=batch.labels, _record=record)
