"""Hours and days that are closed on a regular pattern, such as nights at an exchange.

They are not gaps: nothing was there to be measured, so no policy fills them.
"""

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.parsing.clocks import DAY, Clock

HOLIDAYS = 4
"""The longest run of absent business days that is no gap."""
_WEEK, _YEAR = 7 * DAY, 365.2425 * DAY
_RARE = 0.05
"""An hour or a day that has fewer rows than this share of the fullest one is closed."""


def open_days(days: Array) -> Array | None:
    """If some days of each week are (all but) never there, a mask of the others."""
    counts = np.bincount(days % 7, minlength=7)
    is_open = counts > _RARE * counts.max()
    return (
        is_open if days[-1] >= (9 if is_open.sum() > 4 else 21) and 2 < is_open.sum() < 7 else None
    )


def _phase(times: Array, period: float, step: float, clock: Clock) -> ArrayOrAny:
    """The place of each time in its day or week, in steps; or its month and day."""
    if period != _YEAR:
        return np.rint(times % period / step) % max(round(period / step), 1)
    days = clock.times(times).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    return months.astype("int64") % 12 * 31 + (days - months).astype("int64")


def _recurring(
    before: Array, after: Array, span: float, period: float, step: float, clock: Clock
) -> ArrayOrAny:
    """Which gaps start and end at the same places in a period as many others do.

    A short gap could do so by chance, so it must come in nearly every period.
    """
    ends = np.stack([_phase(times, period, step, clock) for times in (before, after)], axis=1)
    _, kind, counts = np.unique(ends, axis=0, return_inverse=True, return_counts=True)
    periods, length = span / period, abs(after - before)
    is_long = length % period > 4.5 * step
    least = np.where(is_long, max(2, periods / 4), max(3, 0.8 * periods))
    usual = counts[kind.ravel()] >= least
    # Summer time moves a closure by an hour, and leaves its length.
    steps = np.rint(length % period / step)
    moved = is_long & np.isin(steps, steps[usual & is_long]) & (period != _YEAR)
    return (usual | moved) & (length < (HOLIDAYS + 3) * DAY if period == DAY else length < period)


def regular(times: Array, gaps: Array, step: float, clock: Clock) -> Array:
    """Of the `gaps`, which number the rows before them, a mask of those that are closures."""
    found, span = np.zeros(gaps.size, bool), abs(times[-1] - times[0])
    periods = [DAY, _WEEK] * (clock.meaning is not None) + [_YEAR] * (clock.origin is not None)
    for period in periods:
        if 1.5 * step < period < span and not (period == _WEEK and step > DAY / 2):
            found |= _recurring(times[gaps], times[gaps + 1], span, period, step, clock)
    return found


def is_open(times: Array, wanted: Array, step: float, clock: Clock) -> Array:
    """For a series with closures: which of the `wanted` times fall in its usual hours and days."""
    found, span = np.ones(wanted.size, bool), abs(times[-1] - times[0])
    # Each period, the unit in which it is divided, and how many periods show its pattern.
    patterns = [(DAY, step, 1.5), (_WEEK, DAY, 1.5), (_WEEK, step, 3), (_YEAR, DAY, 3)]
    for period, unit, least in patterns[: 3 + (clock.origin is not None)]:
        if step < period / 1.5 and span > least * period:
            known, asked = (
                _phase(t // unit * unit if unit == DAY else t, period, unit, clock)
                for t in (times, wanted)
            )
            places, counts = np.unique(known, return_counts=True)
            found &= np.isin(asked, places[counts > _RARE * counts.max()])
    return found


def is_coarse(times: Array) -> bool:
    """Whether the rows are even, and only a clock that ticks too slowly makes them seem not."""
    steps = np.diff(times)
    if steps.size < 50 or steps.min() < 0 or not 0 < steps.max() <= 4 * steps.mean():
        return False
    ticks = steps[steps > 0]
    line = np.linspace(times[0], times[-1], times.size)
    is_ticking = ticks.min() > 0.8 * ticks.max() and np.ptp(times - line) <= 2 * ticks.max()
    repeats = np.unique(times, return_counts=True)[1][1:-1]
    # If every time repeats equally often, the rows are more likely of several series.
    return bool(is_ticking and np.mean(steps == 0) > 0.02 and repeats.min() < repeats.max())
