"""The result of a forecast, or of filling gaps."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._display import Row, Tabular, rows_of
from gpuselfsim.backend import Array, host
from gpuselfsim.estimators.records.record import Record
from gpuselfsim.estimators.shared.results import Interval, crossed, frame
from gpuselfsim.inference.kriging import Moments
from gpuselfsim.plot import canvas

_SHOWN = 24


def _plottable(times: Any, n: int) -> Any:
    """Dates or numbers, or else the positions of the n times."""
    if hasattr(times, "to_timestamp"):
        return times.to_timestamp()
    is_usable = hasattr(times, "freq") or np.asarray(times).dtype.kind in "iufMm"
    return times if is_usable else np.arange(n)


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Tabular):
    """Values at unobserved times, from `Regression.forecast` or `Regression.fill`.

    It prints as a table. For a pandas input, `mean`, `std` and the ends of an interval are a
    Series, or a DataFrame with time down its index. Otherwise they are arrays with time on the last
    axis.

    Attributes
    ----------
    mean, std : ndarray, Series or DataFrame
        The expected value at each time, and its standard deviation. That includes the errors of
        the coefficients and of H, and it is zero at a time that was observed.
    times : ndarray or pandas.Index
        The record's own times or those that follow them; or positions, if it had none.

    See Also
    --------
    regress

    Examples
    --------
    >>> ahead = gs.regress(gs.FGN(0.7).sample(300, rng=1)).forecast(5)
    >>> ahead.times.tolist(), bool(ahead.std[0] < ahead.std[4])
    ([300, 301, 302, 303, 304], True)
    """

    times: Any
    _moments: Moments = field(kw_only=True)
    _record: Record = field(kw_only=True)

    def _dressed(self, values: Array) -> Any:
        batch = self._record.batch
        if not self._record.is_pandas:
            return self._record.shaped(values)
        import pandas

        if batch.shape:
            return pandas.DataFrame(values.T, self.times, batch.labels)
        return pandas.Series(values[0], self.times)

    @property
    def mean(self) -> Any:
        return self._dressed(self._moments.mean)

    @property
    def std(self) -> Any:
        return self._dressed(self._moments.std)

    def _ends(self, level: float) -> Interval:
        mean, std, degrees = self._moments
        margin = host().special.stdtrit(degrees, (1 + level) / 2) * np.sqrt(1 - 2 / degrees) * std
        return Interval(mean - margin, mean + margin)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return the interval that should hold the value at each time.

        It is that of Student's law with this `mean` and `std`, which is exact if H was given.

        Parameters
        ----------
        confidence_level : float, optional
            The probability that it holds at any one time.

        Returns
        -------
        Interval
            Its ends, `low` and `high`, in the form of `mean`.
        """
        level = _checks.real("confidence_level", confidence_level, 0, 1)
        return Interval(*map(self._dressed, self._ends(level)))

    def _columns(self) -> dict[str, Array]:
        return {"mean": self._moments.mean, "std": self._moments.std, **self._ends(0.95)._asdict()}

    def to_pandas(self) -> Any:
        """Return the mean, the std and the 95% interval.

        Returns
        -------
        pandas.DataFrame
            A row for each time or, for a batch, for each series and time.
        """
        batch = self._record.batch
        return frame(self._columns(), crossed(batch.labels, batch.shape, self.times, "time"))

    def _rows(self) -> list[Row]:
        first = {
            name: values[:1, :_SHOWN].ravel().tolist() for name, values in self._columns().items()
        }
        return rows_of({"time": time_texts(self.times[: len(first["mean"])]), **first})

    def _formats(self) -> dict[str, str]:
        return dict.fromkeys(("mean", "low", "high"), ".6g")

    def _notes(self) -> list[str]:
        rows, count = self._moments.mean.shape
        parts = [f"the first {_SHOWN} of {count:,} times"] * (count > _SHOWN)
        return [
            "; ".join(["95% intervals", *parts, *[f"the first of {rows:,} series"] * (rows > 1)])
        ]

    def plot(self, series: int = 0, *, ax: Any = None) -> Any:
        """Draw the record, and a fan of the 50%, 80% and 95% intervals.

        Parameters
        ----------
        series : int, optional
            Which series to draw, counted through the batch.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = gs.regress(gs.FGN(0.7).sample(100, rng=1)).forecast(20).plot()
        """
        row = _checks.integer("series", series, 0, len(self._record.values) - 1)
        ax, times = draw_record(self._record, row, ax), _plottable(self.times, len(self.times))
        for level in (0.95, 0.8, 0.5):
            low, high = (end[row] for end in self._ends(level))
            fan = ax.fill_between(times, low, high, color="C1", alpha=0.22, linewidth=0)
        (line,) = ax.plot(times, self._moments.mean[row], color="C1", linewidth=1, zorder=1.5)
        canvas.legend(
            ax, {"observed": ax.lines[-2], "predicted": line, "50%, 80% and 95% intervals": fan}
        )
        return ax


def draw_record(record: Record, row: int, ax: Any) -> Any:
    ax = canvas.axes(ax, xlabel="time", ylabel="value")
    marker = "." if np.isnan(record.values[row]).any() else ""  # A lone value has no line.
    ax.plot(
        _plottable(record.batch.times, record.batch.n),
        record.values[row],
        color="C0",
        linewidth=0.7,
        marker=marker,
        markersize=2,
    )
    return ax


def time_texts(times: Any) -> list[str]:
    import pandas

    index = pandas.Index(times)
    return [f"{t:.10g}" for t in index] if index.dtype.kind == "f" else list(index.astype(str))
