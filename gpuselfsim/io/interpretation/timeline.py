"""What the times of a series show: its step, and any gaps, repeats or disorder."""

from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.account import Bookkeeper, counted, duration_text
from gpuselfsim.io.interpretation import closures
from gpuselfsim.io.parsing.clocks import DAY, Clock
from gpuselfsim.io.request import Request, option

_JITTER = 0.2
"""A step within this share of the usual one is even."""
_MONTH = 365.25 / 12 * DAY
_MANY_FILLED = 0.05
"""Filling gaps gets a warning if it adds more than this share of the values."""
_MOST_FILLED = 100
"""The values that may be made up for each one in the file."""


class Filled(NamedTuple):
    """The times with the gaps filled in, and where the file's rows are among them."""

    times: Array
    slots: Array


class _Gaps(NamedTuple):
    """`slots` are the rows' places in even time, and `lacking` what each step leaves out.

    `is_open` has the days of the week that count, if a daily series leaves some out.
    """

    slots: Array
    lacking: Array
    is_open: Array | None
    has_closures: bool


def _usual(steps: Array) -> float:
    """The mean of the steps near the median, or near a shorter one that is common too."""
    sample = np.sort(steps[:: len(steps) // 20_000 + 1])
    middle, low = sample[(len(sample) - 1) // 2], sample[len(sample) // 5]
    if np.mean(sample == low) > 0.15 and abs(middle / low - round(middle / low)) < 0.01:
        middle = low
    return float(sample[np.abs(sample / middle - 1) <= _JITTER].mean())


def _months(usual: float, steps: Array, clock: Clock) -> int:
    months = round(usual / _MONTH) if clock.origin is not None else 0
    near = months and abs(usual - months * _MONTH) < 0.03 * _MONTH
    return months if near and (months % 12 == 0 or np.ptp(steps) > 0) else 0


def _step_text(usual: float, months: int, clock: Clock) -> str:
    if months:
        return counted(months, "month") if months % 12 else counted(months // 12, "year")
    return f"{usual:.4g}" if clock.meaning is None else duration_text(usual)


def _open_before(days: Array, is_open: Array) -> ArrayOrAny:
    return days // 7 * is_open.sum() + np.r_[0, is_open.cumsum()][days % 7]


def _filled(
    times: Array, slots: Array, lacking: Array, is_open: Array | None, months: int, clock: Clock
) -> Filled:
    places = np.arange(len(times)) + np.r_[0, lacking.cumsum()]
    added = np.setdiff1d(np.arange(places[-1]), places, assume_unique=True)
    before = np.repeat(np.arange(len(lacking)), lacking)
    ahead = added - places[before]
    if is_open is not None:
        rank, week = _open_before(slots[before] + 1, is_open) + ahead - 1, np.flatnonzero(is_open)
        ahead = rank // week.size * 7 + week[rank % week.size] - slots[before]
    whole = np.empty(places[-1] + 1)
    whole[places] = times
    whole[added] = times[before] + ahead * np.diff(times)[before] / np.diff(slots)[before]
    if months:  # The same day of the month, or its last.
        known = clock.times(times[before])
        month = known.astype("datetime64[M]")
        target = month + ahead * months * int(np.sign(times[-1] - times[0]))
        last = (target + 1) - np.timedelta64(1, "D")
        at_end = (known + np.timedelta64(1, "D")).astype("datetime64[M]") > month
        dates = np.where(at_end, last, np.minimum(target + (known - month), last))
        whole[added] = (dates - clock.origin) / np.timedelta64(1, "s")
    return Filled(whole, places)


class Timeline:
    """Checks the times of one series after another, and warns of each trouble once."""

    def __init__(
        self, clock: Clock, request: Request, ledger: Bookkeeper, mendable: bool = True
    ) -> None:
        self._clock, self._request, self._ledger = clock, request, ledger
        self._sort = f"give {option('sort', True)}" if mendable else "sort the file"
        self._fill = f"; {option('missing', 'interpolate')} or 'zero' fills gaps" * mendable
        self._noun = "index" if clock.meaning is None else "time"

    def _is_ordered(self, times: Array, steps: Array, places: Array) -> bool:
        """`steps` run forward, whichever way the file does."""
        text, sort = self._clock.text, self._sort
        if (back := np.flatnonzero(steps < 0)).size:
            i = back[0]
            self._ledger.warn(
                "disorder",
                f"the {self._noun} goes from {text(times[i])} to {text(times[i + 1])}, out of "
                f"order ({counted(back.size, 'such step')} in all): {sort}",
                places[i + 1],
            )
        if (same := np.flatnonzero(steps == 0)).size:
            self._ledger.warn(
                "repeats",
                f"the {self._noun} {text(times[same[0]])} repeats ({counted(same.size, 'repeat')} "
                f"in all); each row is kept as a step of its own{self._summer(times[same[0]])}",
                places[same[0] + 1],
            )
        return not back.size

    def _summer(self, time: float) -> str:
        """Clocks change early on a Sunday, in spring and autumn."""
        if self._clock.origin is None or "UTC" in str(self._clock.meaning):
            return ""
        at = self._clock.times(np.array([time]))[0].item()
        changes = hasattr(at, "hour") and at.weekday() == 6 and at.month in (3, 4, 9, 10, 11)
        return " (perhaps the clocks changed)" * (changes and 1 <= at.hour <= 3)

    def _lacking(self, slots: Array, usual: float) -> tuple[Array, Array | None]:
        """The values that each step leaves out, and the days of the week that count."""
        daily = self._clock.origin is not None and abs(usual / DAY - 1) < 0.05
        is_open = closures.open_days(slots) if daily else None
        if is_open is None:
            return np.maximum(np.diff(slots) - 1, 0), None
        lacking = np.maximum(
            _open_before(slots[1:], is_open) - _open_before(slots[:-1] + 1, is_open), 0
        )
        holidays = np.where(lacking <= closures.HOLIDAYS, lacking, 0)
        if holidays.sum() > max(0.1 * len(slots), closures.HOLIDAYS):
            return lacking, is_open
        if holidays.any():
            self._ledger.note(
                f"{counted(holidays.sum(), 'absent day')} taken as holidays", "holidays"
            )
        return lacking - holidays, is_open

    def _forward_steps(self, times: Array, places: Array) -> Array:
        steps, text = np.diff(times), self._clock.text
        if np.count_nonzero(steps < 0) <= np.count_nonzero(steps > 0):
            return steps
        self._ledger.warn(
            "descending",
            f"the rows are in descending order, from {text(times[0])} to {text(times[-1])}, "
            f"and are read so: {self._sort} to put the earliest first",
            places[0],
        )
        return -steps

    def _gaps(
        self, times: Array, steps: Array, places: Array, usual: float, months: int
    ) -> _Gaps | None:
        """Count what each step leaves out, and warn of the steps that are merely uneven."""
        ledger = self._ledger
        ratios = np.minimum(steps / (months * _MONTH or usual), 2**62 / len(steps))
        whole = np.rint(ratios)
        off = (np.abs(ratios - whole) > _JITTER) & (ratios < 3) | (whole == 0) & (steps > 0)
        slots = np.r_[0, whole.astype("int64").cumsum()]
        lacking, is_open = self._lacking(slots, usual)
        step = ledger.account.step = ledger.account.step if is_open is None else "1 business day"
        lacking[off] = 0
        gaps = np.flatnonzero(lacking)
        closed = gaps[closures.regular(times, gaps, usual, self._clock)] if gaps.size else gaps
        if closed.size:
            lacking[closed] = 0
            ledger.note(
                f"{counted(closed.size, 'regular break')} taken as closed, not as gaps", "closed"
            )
        is_sparse = np.mean(lacking > 0) > 0.25 and self._request.missing != "keep"
        if (odd := np.flatnonzero(off | (lacking > 0) & is_sparse)).size:
            ledger.warn(
                "uneven",
                f"the steps are uneven: this one is {_step_text(steps[odd[0]], 0, self._clock)} "
                f"where the usual one is {step} ({odd.size:,} of {steps.size:,} differ), but "
                "they are taken as equal",
                places[odd[0] + 1],
            )
        if off.mean() > 0.1:
            ledger.account.step = f"uneven, about {step}"
            return None
        return _Gaps(slots, lacking, is_open, bool(closed.size)) if lacking.any() else None

    def _mend(
        self, times: Array, places: Array, gaps: _Gaps, usual: float, months: int
    ) -> Filled | None:
        ledger, clock, lacking, filled = self._ledger, self._clock, gaps.lacking, None
        # A counter's increment over a gap is too large, and must be dropped.
        policy, counter = self._request.missing, self._request.kind == "counter"
        fills = policy != "error" and (policy != "drop" or counter)
        if (fills or gaps.has_closures) and lacking.sum() <= _MOST_FILLED * len(times):
            filled = _filled(times, gaps.slots, lacking, gaps.is_open, months, clock)
        if filled and gaps.has_closures:  # A true gap may run into a night.
            kept = closures.is_open(times, filled.times, usual, clock)
            kept[filled.slots] = True
            filled = Filled(filled.times[kept], kept.cumsum()[filled.slots] - 1)
            if not (lacking := np.diff(filled.slots) - 1).any():
                return None
        i, total = int(np.argmax(lacking > 0)), int(lacking.sum())
        gap = (
            f"the {self._noun} jumps from {clock.text(times[i])} to {clock.text(times[i + 1])}"
            f"{self._summer(times[i])}: in steps of {ledger.account.step}, the file lacks "
            f"{counted(total, 'value')} in {counted(np.count_nonzero(lacking), 'gap')}"
        )
        if not fills:
            ledger.account._missing += total
            ledger.warn("gaps", f"{gap}, which shifts what follows{self._fill}", places[i + 1])
            return None
        if filled is None:
            raise ValueError(
                f"{ledger.at(places[i + 1])}: {gap}, too many to fill: check the times, or give "
                f"{option('missing', 'drop')}"
            )
        first = f"the first before {ledger.place} {places[i + 1]}"
        ledger.note(f"{counted(total, 'value')} added in gaps, {first}", "filled")
        if total > _MANY_FILLED * len(times) and policy not in ("drop", "keep"):
            text = f"{gap}. Filling them adds {total / len(times):.0%} to the values, and changes H"
            ledger.warn("many filled", text, places[i + 1])
        return filled

    def examine(self, times: Array, places: Array) -> Filled | None:
        """Return the times with their gaps filled, if there are any and the policy fills them."""
        ledger, steps = self._ledger, self._forward_steps(times, places)
        if not steps.size:
            return None
        even = 0 < steps[0] == steps.min() == steps.max()
        if not even and closures.is_coarse(times):
            ledger.account.step = _step_text(float(steps.mean()), 0, self._clock)
            ledger.note("the clock ticks more slowly than the rows come, so the step is their mean")
            return None
        ordered = even or self._is_ordered(times, steps, places)
        forward = steps[:1] if even else steps[steps > 0]
        # Between rows that are out of order, a step says nothing.
        if not forward.size or not ordered:
            return None
        usual = _usual(forward)
        months = _months(usual, forward, self._clock)
        ledger.account.step = _step_text(usual, months, self._clock)
        if even or np.abs(forward / usual - 1).max() <= _JITTER:
            return None
        gaps = self._gaps(times, steps, places, usual, months)
        return self._mend(times, places, gaps, usual, months) if gaps else None
