"""Continuing the times of a record."""

from typing import Any

import numpy as np


def _calendar_step(dates: Any) -> Any:
    """Whole months or business days if the dates keep to those, or else their usual step."""
    import pandas

    step = pandas.Series(dates).diff().median()
    months = np.unique(np.diff(dates.year * 12 + dates.month))
    if months.size == 1 and months[0] > 0:
        is_end = dates.is_month_end.all()
        return (
            pandas.offsets.MonthEnd(months[0])
            if is_end
            else pandas.DateOffset(months=int(months[0]))
        )
    if step == pandas.Timedelta(days=1) and dates.dayofweek.max() < 5:
        return pandas.offsets.BusinessDay()
    # Calendar days keep the time of day when the clocks change.
    return pandas.DateOffset(days=step.days) if step == pandas.Timedelta(days=step.days) else step


def following(times: Any, n: int, steps: int) -> Any:
    """The next `steps` times, of the same kind; or positions, if the times are of no known kind."""
    ahead = np.arange(1, steps + 1)
    if times is None:
        return n - 1 + ahead
    import pandas

    index = pandas.Index(times)
    if isinstance(index, pandas.PeriodIndex):
        later = pandas.period_range(index[-1], periods=steps + 1)[1:]
    elif isinstance(index, pandas.DatetimeIndex):
        step = index.freq or _calendar_step(index)
        later = pandas.date_range(index[-1], periods=steps + 1, freq=step)[1:].as_unit(index.unit)
    elif index.dtype.kind in "iufm":
        usual = (
            np.sort(np.diff(index))[(n - 2) // 2]
            if index.dtype.kind != "f"
            else np.diff(index).mean()
        )
        later = pandas.Index(index[-1] + usual * ahead)
    else:
        later = pandas.RangeIndex(n, n + steps)
    return later.to_numpy() if isinstance(times, np.ndarray) else later.rename(index.name)
