"""H along time, in a moving window."""

import datetime
import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis, unpack
from gpuselfsim._display import Row
from gpuselfsim.backend import Array, backend_of, host, map_fields
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.estimators.registry import is_builtin
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.calling import (
    Estimator,
    EstimatorOutput,
    call,
    columns,
    name_of,
    one_at_a_time,
    resolve,
)
from gpuselfsim.estimators.shared.results import (
    Estimate,
    Interval,
    crossed,
    first_rows,
    frame,
    normal_quantile,
    summary_columns,
)

_BLOCK = 2**22
"""Values in the windows that are copied at a time."""
_POLICIES = ("propagate", "raise", "omit")
_DOUBTFUL = ("the estimate is missing or should not be believed",)


@dataclass(frozen=True, repr=False, eq=False)
class RollingEstimate(Estimate):
    """An `Estimate` with the windows on its last axis, and their length as `n`.

    `times` has the time of each window's last value: from a table or an xarray, or else its
    position.

    Examples
    --------
    >>> fit = gs.rolling(gs.whittle, gs.FGN(0.7).sample(1000, rng=1), 400, step=300)
    >>> fit.times.tolist(), fit.to_pandas().shape
    ([399, 699, 999], (3, 5))
    """

    times: Any
    _ends: tuple[Array, ...] = field(default=(), kw_only=True)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return the estimator's interval in each window.

        Of the lopsided intervals of `hurst`, only those at 95% are kept. For another level, each
        side is stretched as a normal interval's would be, within the range of H.
        """
        if not self._ends:
            return super().confidence_interval(confidence_level)
        stretch = normal_quantile(confidence_level) / normal_quantile(0.95)
        with backend_of(self.hurst).active():
            ends = (self.hurst + stretch * (end - self.hurst) for end in self._ends)
            return Interval(*(end.clip(0.0, 2.0) for end in ends))

    def to_pandas(self) -> Any:
        """Return a DataFrame by time; for a batch, by series and time.

        Examples
        --------
        >>> list(gs.rolling("dfa", gs.FGN(0.7).sample(300, rng=1), 200).to_pandas())
        ['hurst', 'stderr', 'low', 'high', 'ok']
        """
        index = crossed(self.labels, self.hurst.shape[:-1], self.times, "time")
        return frame(summary_columns(self), index)

    def _rows(self) -> list[Row]:
        rows, count = first_rows(summary_columns(self), None), len(self.times)
        rows = [{"time": str(self.times[i % count]), **row} for i, row in enumerate(rows)]
        if self.labels is None:
            return rows
        return [{"series": str(self.labels[i // count]), **row} for i, row in enumerate(rows)]

    def _notes(self) -> list[str]:
        return [
            note.removesuffix("series") + "windows" * note.endswith("series")
            for note in super()._notes()
        ]


def in_windows(batch: Batch, estimator: Estimator, window: int, starts: range) -> EstimatorOutput:
    """Shaped (rows, windows)."""
    backend, xp, x = batch.backend, batch.backend.xp, batch.series()
    shape, total = (len(x), len(starts)), len(x) * len(starts)
    backend.require_memory(40 * total, f"the estimates of {total} windows")

    def overlapping(first: int, stop: int) -> EstimatorOutput:
        index = xp.arange(first, stop)
        places = index // len(starts) * batch.n + index % len(starts) * starts.step
        return call(backend, estimator, x.reshape(-1)[places[:, None] + xp.arange(window)])

    if total == 0:
        found = EstimatorOutput(xp.empty(0), xp.empty(0), xp.empty(0, dtype=bool))
    elif starts.step == window and is_builtin(estimator):  # The windows are a view of the rows.
        found = call(backend, estimator, x[:, : len(starts) * window].reshape(total, window))
    else:
        step = max(_BLOCK // window, 1)
        parts = [overlapping(first, min(first + step, total)) for first in range(0, total, step)]
        found = map_fields(lambda *column: xp.concatenate(column), *parts)
    return map_fields(lambda column: column.reshape(shape), found)


def _count(name: str, value: Any, x: Any, axis: Axis, least: int) -> int:
    """A number of values, from that or from a time."""
    if not isinstance(value, str | datetime.timedelta | np.timedelta64):
        return _checks.integer(name, value, least)
    import pandas

    seconds, times = _checks.seconds(name, value), unpack(x, axis).times
    index = pandas.Index([] if times is None else times)
    if index.dtype.kind not in "Mm" or len(index) < 2:
        raise ValueError(f"{name} is a time, but the series has no dates: give a number of values")
    steps = (index[1:] - index[:-1]).total_seconds().to_numpy()
    if not np.allclose(steps, usual := np.median(steps), rtol=0.2) or not usual > 0:
        raise ValueError(f"{name} is a time, but the dates are uneven: give a number of values")
    return _checks.integer(f"{name}, in steps of {usual:g} s,", round(seconds / usual), least)


def _omitting(estimator: Any) -> Estimator:
    if is_builtin(estimator):
        return functools.partial(estimator, nan_policy="omit")

    def of_the_rest(row: Array) -> EstimatorOutput:
        if not (rest := row[np.isfinite(row)]).size:
            return columns(host(), np.full(1, np.nan), 1)
        return columns(host(), estimator(rest[None]), 1)

    return one_at_a_time(of_the_rest)


def rolling(
    estimator: str | Estimator,
    x: ArrayLike,
    window: Any,
    step: Any = 1,
    *,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> RollingEstimate:
    """Follow H along a series, by applying an estimator in a moving window.

    Windows that overlap are strongly dependent, so the curve wanders even if H is constant.

    Parameters
    ----------
    estimator : str or callable
        The name of an estimator, or a function from a batch of windows to a result or an array of
        estimates.
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    window, step : int, str or timedelta
        The length of a window, and how far it moves each time. Each is a number of values or, if
        the series has evenly spaced dates, a time such as "2min".
    axis, kind : optional
        The axis of time, and whether `x` is a "noise" or a "path", as for `whittle`.
    nan_policy : {"propagate", "raise", "omit"}, optional
        Under "propagate", a window with a missing value gives NaN. "omit" estimates from the rest
        of its values, and "raise" refuses the series.

    Returns
    -------
    RollingEstimate
        `hurst`, `stderr` and `ok`, with a last axis for the windows, and the `times` at which they
        end.

    See Also
    --------
    constancy_test : Says whether H really changes.

    Examples
    --------
    >>> x = np.concatenate([gs.FGN(h).sample(8192, rng=1) for h in (0.6, 0.9)])
    >>> gs.rolling(gs.whittle, x, 4096, step=4096).hurst.round(1).tolist()
    [0.6, 0.6, 0.9, 0.9]
    """
    function, nan_policy = resolve(estimator), _checks.choice("nan_policy", nan_policy, _POLICIES)
    window, step = _count("window", window, x, axis, 2), _count("step", step, x, axis, 1)
    omits = nan_policy == "omit"
    batch = Batch(
        f"rolling {name_of(function)}", x, axis, kind, "propagate" if omits else nan_policy, window
    )
    starts = range(0, batch.n - window + 1, step)
    ends = np.array(starts) + window - (kind != "path")
    with batch.backend.active():
        found = in_windows(batch, _omitting(function) if omits else function, window, starts)
        batch.report(
            (~found.ok).reshape(-1).astype("int8") * int(Problem.OWN), _DOUBTFUL, "windows"
        )
        hurst, stderr, ok, own = map_fields(batch.shaped, found)
    times = ends if batch.times is None else np.take(batch.times, ends)
    name = name_of(function)
    return RollingEstimate(hurst, stderr, ok, name, window, times, labels=batch.labels, _ends=own)
