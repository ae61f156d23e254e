"""Columns of time, of any kind, as seconds from an origin; or as plain numbers, with no unit."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.parsing import dates
from gpuselfsim.io.parsing.values import Numbers, preview
from gpuselfsim.io.request import UNITS, Request
from gpuselfsim.io.table import Cells, Field, Table, joined, unpacked

DAY = 86400
MONTHS = {
    name.casefold(): number
    for number, english in enumerate(
        [
            "January",
            "February",
            "March",
            "April",
            "May",
            "June",
            "July",
            "August",
            "September",
            "October",
            "November",
            "December",
        ],
        1,
    )
    for name in (english, english[:3])
} | {"sept": 9}
PARTS = {
    "year": r"year|yr|yy(yy)?|jahr|ann[eé]e|a[nñ]o",
    "quarter": r"quarter|qtr",
    "month": r"month|mon|mo|mm|monat|mois|mes",
    "day": r"day|dd|dy|doy|tag|jour|d[ií]a",
    "hour": r"hour|hh|hr|stunde|heure|hora",
    "minute": r"minute|min|mn|mi|mm",
    "second": r"second|sec|ss",
}
_SECONDS = {"day": DAY, "hour": 3600, "minute": 60, "second": 1}
_EPOCH = np.datetime64(0, "s")
_UNIT_IN_NAME = {
    "ms": r"ms|msecs?|millis(econds?)?",
    "us": r"[u\u00b5\u03bc]s|usecs?|micros(econds?)?",
    "ns": r"ns|nsecs?|nanos(econds?)?",
    "s": r"s|secs?|seconds?",
}


def is_part(name: str, part: str) -> bool:
    return re.fullmatch(rf"#?(?:{PARTS[part]})(?:_nu)?", name, re.I) is not None


class Clock(Field):
    """`origin` is the date of time 0, if there is one. `meaning` is None for plain numbers."""

    origin: Any = None
    meaning: str | None = None

    def times(self, seconds: Array) -> ArrayOrAny:
        """As datetime64, where there are dates."""
        if self.origin is None:
            return seconds
        known = np.abs(seconds) < 1e12
        ticks = (seconds if known.all() else np.where(known, seconds, 0)) * 1e6
        ticks = np.rint(ticks, out=ticks).astype("int64")
        ticks += np.datetime64(self.origin, "us").astype("int64")
        ticks[~known] = np.iinfo("int64").min
        return ticks.view("datetime64[us]")

    def text(self, seconds: float) -> str:
        if self.origin is None:
            return f"{seconds:.12g}" + " s" * (self.meaning is not None)
        written = str(self.times(np.array([seconds]))[0]).replace("T", " ")
        return re.sub(r"( 00:00:00)?\.0+$|(?<=[1-9])0+$", "", written)


class NumericClock(Clock):
    """Numbers: an index, a time in some unit, or one since 1970."""

    def __init__(self, table: Table, column: int, request: Request, timed: bool) -> None:
        self._numbers = Numbers(table, [column], request, strict=False)
        self.columns, name = self._numbers.columns, table.names[column]
        named = (
            u
            for u, words in _UNIT_IN_NAME.items()
            if re.search(rf"[\W_]({words})[)\]]?$", f" {name}", re.I)
        )
        unit = request.unit or next(named, None)
        opening = preview(table.opening(column), request.decimal)
        for epoch, ticks in UNITS.items():
            # From 1979 to 2103. Without this test, such times would span thousands of years.
            if (
                unit in (None, epoch)
                and opening.size
                and 3e8 <= opening.min() / ticks <= opening.max() / ticks < 4.2e9
            ):
                unit, self.origin = epoch, _EPOCH
        self.meaning = unit or ("s" if timed or self._numbers.parsers[0].has_units else None)
        self._ticks = UNITS[self.meaning or "s"]
        if self._numbers.parsers[0].has_units:
            self._numbers, self._ticks = Numbers(table, [column], request, False, in_base=True), 1
        if self.origin is not None:
            self.meaning = f"{self.meaning} since 1970"
        elif (
            unit is None
            and not timed
            and "dat" in name.lower()
            and opening.size
            and 1e4 < opening.min() <= opening.max() < 7e4
        ):
            self.origin, self._ticks = np.datetime64("1899-12-30"), 1 / DAY
            self.meaning = "a spreadsheet's dates"

    def parsers_of_columns(self) -> Sequence[Any]:
        return self._numbers.parsers_of_columns()

    def convert(self, columns: Sequence[Cells], places: Array) -> ArrayOrAny:
        return self._numbers.convert(columns, places)[0] / self._ticks


class Dated(Clock):
    """Dates, or times of day, as text or as datetime64. Time 0 is the first midnight."""

    def __init__(self, columns: Sequence[int], style: dates.Style | None) -> None:
        self.columns, self._style = columns, style
        self._patterns = style.patterns if style else ("",)
        self._midnights: dict[str, Any] = {}
        self._last, self._days = np.nan, 0
        self._has_date = style is None or style.has_date

    def _seconds(self, cells: Cells, pattern: str) -> ArrayOrAny:
        stamps = dates.parse(cells, self._style, pattern) if self._style else cells
        if self._has_date and pattern not in self._midnights and not np.isnat(stamps).all():
            self._midnights[pattern] = stamps[~np.isnat(stamps)][0].astype("datetime64[D]")
        return (stamps - self._midnights.get(pattern, _EPOCH)) / np.timedelta64(1, "s")

    def _past_midnight(self, seconds: Array) -> Array:
        known = seconds[~np.isnan(seconds)]
        if known.size:
            steps = np.diff(known, prepend=self._last)
            days = self._days + np.cumsum(1 * (steps < -DAY / 2) - (steps > DAY * 23 / 24))
            self._last, self._days = known[-1], days[-1]
            seconds[~np.isnan(seconds)] += DAY * days
        return seconds

    def convert(self, columns: Sequence[Cells], places: Array) -> Array:
        cells = joined(columns)
        readings = {pattern: self._seconds(cells, pattern) for pattern in self._patterns}
        if len(readings) > 1:
            # Of 01/02 as January 2 and as February 1, keep the reading with the smaller jumps.
            scores = {
                pattern: (
                    np.isnan(t).sum(),
                    np.abs(np.diff(t[~np.isnan(t)], prepend=np.nan_to_num(self._last))).max(
                        initial=0
                    ),
                )
                for pattern, t in readings.items()
            }
            self._patterns = tuple(p for p in readings if scores[p] == min(scores.values()))
        pattern = self._patterns[0]
        seconds: Array = readings[pattern]
        if not self._has_date:
            seconds = self._past_midnight(seconds)
            self.meaning = "times of day" + ", passing midnight" * bool(self._days)
            return seconds
        self.origin, self._last = self._midnights.get(pattern), seconds[-1]
        order = (
            {"%d": "day first", "%m": "month first"}.get(pattern[:2]) if "%m" in pattern else None
        )
        zone = "in UTC" if self._style and self._style.zoned else None
        self.meaning = ", ".join(filter(None, ["dates", order, zone]))
        return seconds

    def text(self, seconds: float) -> str:
        if self._has_date:
            return super().text(seconds)
        day, rest = divmod(seconds, DAY)
        written = str(np.datetime64(round(rest * 1e6), "us"))[11:].rstrip("0").removesuffix(".")
        return written + f" on day {day + 1:.0f}" * bool(day)


def _part_numbers(cells: Cells) -> ArrayOrAny:
    if not isinstance(cells := unpacked(cells), list):
        return cells.astype(float) if cells.dtype.kind in "biuf" else np.full(len(cells), np.nan)
    numbers = {
        cell: float(whole[1])
        if (whole := re.fullmatch(r"[QMqm]?([0-9]{1,14})(\.0*)?", cell))
        else MONTHS.get(cell.casefold(), np.nan)
        for cell in set(cells)
    }
    return np.array([numbers[cell] for cell in cells], float)


def _from_parts(parts: dict[str, Array]) -> ArrayOrAny:
    """Seconds since 1970. With no month, the day is that of the year."""
    month = parts.get("month", 3 * parts.get("quarter", np.ones(1)) - 2)
    months = 12 * (parts["year"] - 1970) + month - 1
    valid = (np.abs(months) < 1e5) & (month >= 1) & (month <= 12)
    starts = np.where(valid, months, 0).astype("int64").astype("datetime64[M]")
    seconds = (starts - _EPOCH) / np.timedelta64(1, "s") - DAY * ("day" in parts)
    return np.where(
        valid, seconds + sum(parts[k] * _SECONDS[k] for k in _SECONDS if k in parts), np.nan
    )


def _unpacked(packed: Array, digits: int) -> dict[str, Array]:
    """Take apart 202103, 20210301, 2021030115 and so on."""
    names = ["year", "month", "day", "hour", "minute", "second"][: digits // 2 - 1]
    shifted = {name: packed // 10 ** (digits - 4 - 2 * i) for i, name in enumerate(names)}
    return {name: values if name == "year" else values % 100 for name, values in shifted.items()}


def packed_digits(values: Array, name: str) -> int:
    """The length of dates that are written as one whole number, or 0."""
    digits = len(f"{values[0]:.0f}") if values.size > 1 else 0
    if digits not in (6, 8, 10, 12, 14) or np.any(values != values.round()):
        return 0
    parts = _unpacked(values, digits)
    limits = {
        "year": (1000, 2100),
        "month": (1, 12),
        "day": (1, 31),
        "hour": (0, 24),
        "minute": (0, 59),
        "second": (0, 59),
    }
    valid = all(np.all((limits[k][0] <= v) & (v <= limits[k][1])) for k, v in parts.items())
    # A short run of epochs, or of row numbers, may pass by chance.
    telling = len(np.unique(values)) > 31 or re.search(r"dat|month|day|yyyy", name, re.I)
    return digits if valid and telling and (digits != 10 or values[0] > 1.85e9) else 0


class Assembled(Clock):
    """A date in parts: a column each, as digits of one number, or hours beside a `Dated`."""

    def __init__(
        self,
        columns: Sequence[int],
        parts: Sequence[str],
        digits: int = 0,
        base: Clock | None = None,
    ) -> None:
        self.columns, self._parts, self._digits, self._base = columns, parts, digits, base
        self.origin, self.meaning = _EPOCH, "dates"

    def convert(self, columns: Sequence[Cells], places: Array) -> ArrayOrAny:
        lead = len(columns) - len(self._parts)
        parts = dict(zip(self._parts, map(_part_numbers, columns[lead:]), strict=True))
        if self._base:
            days = self._base.convert(columns[:lead], places)
            self.origin, self.meaning = self._base.origin, self._base.meaning
            return days + sum(values * _SECONDS[name] for name, values in parts.items())
        if self._digits:
            parts |= _unpacked(_part_numbers(columns[0]), self._digits)
        return _from_parts(parts)


def parts_of(names: Sequence[str]) -> list[str]:
    """What each of these columns is, in the order from year to second. "mm" may be either."""
    remaining = iter(PARTS)
    return [next((part for part in remaining if is_part(name, part)), "") for name in names]


def clock_of(table: Table, columns: Sequence[int], request: Request, timed: bool = False) -> Clock:
    """With `timed`, plain numbers are seconds."""
    names, first = [table.names[i] for i in columns], table.opening(columns[0])
    if len(columns) > 1 and is_part(names[0], "year"):
        return Assembled(columns, parts_of(names))
    parts = parts_of(["day", *names[1:]])[1:]
    if parts and all(parts):
        digits = packed_digits(preview(first), names[0])
        base = None if digits else clock_of(table, columns[:1], request)
        return Assembled(columns, parts, digits, base)
    cells = joined([table.opening(i) for i in columns])
    if isinstance(cells, list) and (style := dates.style_of(cells)):
        return Dated(columns, style)
    if not isinstance(first, list) and first.dtype.kind == "M":
        return Dated(columns[:1], None)
    if request.unit is None and (
        digits := packed_digits(preview(first, request.decimal), names[0])
    ):
        return Assembled(columns[:1], [], digits)
    return NumericClock(table, columns[0], request, timed)
