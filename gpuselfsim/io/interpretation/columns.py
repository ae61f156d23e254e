"""Judging what a table's columns hold: time, values, the sizes of packets, or names of series."""

import functools
import re

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.interpretation import closures
from gpuselfsim.io.parsing import clocks, dates, units
from gpuselfsim.io.parsing.cells import is_missing, is_number
from gpuselfsim.io.parsing.values import preview
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.table import Table, as_text

_SUFFIX = r"([ _.(\[].*)?"
_NEVER_VALUES = re.compile(
    r"(index|idx|id|#|row|date|datetime|timestamp|year|month|interval start)\.?( ?[(\[].*)?"
    r"|decimal[ _]?(date|year)|unnamed: 0|__index_level_0__",
    re.I,
)
_INDEX = re.compile(r"(no|nr|t|time|day|week|period|seq|sample|step)\.?( ?[(\[].*)?", re.I)
"""These may also be nitric oxide, a temperature or a delay."""
_TIME = re.compile(
    rf"(frame\.|_ws\.col\.(cls_)?|@|unix_?)?(time|timestamp|ts|t|arrival|seconds|epoch|when){_SUFFIX}"
    r"|date(_?time)?|unix",
    re.I,
)
_SIZE = re.compile(
    rf"(frame\.|ip\.|(packet|pkt)[ _]?)?(length|len|size|bytes|octets){_SUFFIX}", re.I
)
_NO_SIZE = re.compile(r".*(port|id|seq|ttl|proto|status|flow|src|dst|number)", re.I)
_GAP = re.compile(rf"(frame\.time_|time[ _])?(gaps?|inter-?arrival|iat|delta){_SUFFIX}", re.I)
_PERIOD = re.compile(r"(.*[ _])?(quarter|week|period|season|hour|minute|month|day|time)", re.I)
_KEY = re.compile(
    r"(site|station|series|ticker|symbol|host|hostname|sensor|device|interface|group|variable"
    r"|metric|rep|replication|unique|subject|country|region|location)([ _]?(id|no|name|code))?",
    re.I,
)
_REPLICATION = re.compile(r"rep_\d+")
_ARCHIVE_WIDTH = 6
"""The Internet Traffic Archive's TCP traces: time, two hosts, two ports, and bytes."""


def _even_share(values: Array) -> float:
    """The share of the steps that are near the typical one, if that is not zero."""
    steps = np.diff(values)
    if steps.size == 0 or (typical := np.median(steps)) == 0:
        return 0.0
    return float(np.mean(np.abs(steps - typical) <= 0.12 * abs(typical)))


def ascends(values: Array) -> bool:
    """Captures step back in time now and then."""
    return bool(
        values.size < 2 or (np.mean(np.diff(values) >= 0) >= 0.9 and values[-1] >= values[0])
    )


def _moves_on(values: Array) -> bool:
    """In one direction, but for the fresh starts of several series."""
    steps = np.sign(np.diff(values))
    return bool(values.size < 2 or abs(steps.sum()) > 0.7 * np.abs(steps).sum())


def _is_whole(values: Array) -> bool:
    return bool(np.all(values == values.round()))


class ColumnChooser:
    """Judgements from the names and the opening rows, where the user and the format are silent."""

    def __init__(self, table: Table, request: Request) -> None:
        self._table, self._request, self._names = table, request, table.names
        self._all = range(len(table.names))
        self.nature, self.preview = functools.cache(self._nature), functools.cache(self._preview)
        self._times: dict[tuple[int, ...], Array] = {}
        self.group = [table.find(column) for column in request.group]
        self._taken = {*self.group, *map(table.find, request.where)}
        self.is_batch = table.roles.batch or all(map(_REPLICATION.fullmatch, table.names))

    def _nature(self, column: int) -> str:
        """One of "number", "quantity", "date", "time of day" and "text"."""
        cells = self._table.opening(column)
        if not isinstance(cells, list):
            return "date" if cells.dtype.kind == "M" else "number"
        present = [c for c in cells if not is_missing(c) and c not in self._request.na][:200]
        if 2 * sum(map(is_number, present)) >= len(present) > 0:
            return "number"
        if style := dates.style_of(present):
            return "date" if style.has_date else "time of day"
        found = [q for cell in present if (q := units.quantity(cell))]
        bases = {units.measure(q.unit)[1] for q in found if q.unit}
        return "quantity" if 2 * len(found) >= len(present) > 0 and len(bases) < 3 else "text"

    def _preview(self, column: int) -> ArrayOrAny:
        """The opening values; for dates, seconds."""
        if self.nature(column) == "quantity":
            found = map(units.quantity, self._table.opening(column))
            return preview([q.number for q in found if q], self._request.decimal)
        if self.nature(column) not in ("date", "time of day"):
            return preview(self._table.opening(column), self._request.decimal)
        return self._seconds([column])

    def _seconds(self, columns: list[int]) -> ArrayOrAny:
        if (key := tuple(columns)) not in self._times:
            table, clock = self._table, clocks.clock_of(self._table, columns, self._request)
            seconds = clock.convert([table.opening(i) for i in clock.columns], table.places)
            self._times[key] = seconds[~np.isnan(seconds)]
        return self._times[key]

    def _of(self, *natures: str) -> list[int]:
        return [i for i in self._all if i not in self._taken and self.nature(i) in natures]

    def _named(self, pattern: re.Pattern[str]) -> list[int]:
        return [i for i in self._all if i not in self._taken and pattern.fullmatch(self._names[i])]

    def _with_its_parts(self, first: int) -> list[int]:
        """Add the columns that go on with a date: a time of day and its zone, or numbers."""
        chosen, width, nature = [first], len(self._names), self.nature(first)
        year = clocks.is_part(self._names[first], "year")
        day = nature == "date" or clocks.packed_digits(self.preview(first), self._names[first]) == 8
        day = day and ":" not in as_text(self._table.opening(first)[:1])[0].replace("T00:00:00", "")
        if nature == "time of day" and first and self.nature(first - 1) == "date":
            chosen.insert(0, first - 1)
        elif day:
            beside = [i for i in (first + 1, first - 1) if i in self._all]
            chosen += [i for i in beside if self.nature(i) == "time of day"][:1]
        if len(chosen) == 1 and (year or day):
            lead = [self._names[first] if year else "day"]
            for i in range(first + 1, min(first + 7, width)):
                parts = clocks.parts_of([*lead, *(self._names[j] for j in [*chosen[1:], i])])
                # Beside a date, "min" and "hr" are more often a minimum and a heart rate.
                follows = parts[-1] not in ("minute", "second") or parts[-2] in ("hour", "minute")
                if (
                    not parts[-1]
                    or not follows
                    or (parts[-1] == "hour" and self.preview(i).max(initial=0) > 24)
                ):
                    break
                if not _is_whole(self.preview(i)) or (
                    parts[-1] == "month" and self.preview(i).max(initial=0) > 12
                ):
                    break
                chosen.append(i)
            return chosen
        while nature != "number" and (after := max(chosen) + 1) < width and len(chosen) < 4:
            words = set(as_text(self._table.opening(after)[:200]))
            offsets = all(re.fullmatch(r"[+-][01]\d:?[03]0", word) for word in words)
            if not (offsets or words <= {"AM", "PM"} or words <= dates.ZONES.keys()):
                break
            chosen.append(after)
        return chosen

    def _unnamed_date(self) -> list[int]:
        """Years, months and perhaps days, in the first columns of a table without names."""
        if len(self._names) < 3 or any(self._names):
            return []
        year, month, day = map(self.preview, range(3))
        if not (year.size == month.size == day.size > 12 and _is_whole(np.r_[year, month])):
            return []
        if not (1000 <= year.min() <= year.max() <= 2100 and set(month) <= set(range(1, 13))):
            return []
        months = np.diff(12 * year + month)
        daily = (
            len(self._names) > 3
            and set(day) <= set(range(1, 32))
            and np.mean(np.diff(day) == 1) > 0.7
        )
        parts = (
            ["year", "month", "day"]
            if daily
            else ["year", "month"] * bool(np.mean(months == 1) > 0.9)
        )
        self._names[: len(parts)] = parts
        return list(range(len(parts)))

    def _counts(self, column: int) -> bool:
        """Whether a column without a telling name is an index. It comes first, or second."""
        if column > 1:
            return False
        values = self.preview(column)
        if self._taken:
            values = np.unique(values) if _moves_on(values) else values
        steps = np.diff(values)
        if steps.size < 2 or not (np.all(steps > 0) or np.all(steps < 0)):
            return False
        if steps.size <= 8:  # A few values can be nearly even by chance.
            return bool(np.allclose(steps, steps[0]))
        # So can a total that grows steadily, unless a row number is all that comes before it.
        numbered = not self._names[column] and np.all(np.diff(self.preview(0)) == 1)
        if column == 0 or numbered:
            return _even_share(values) > 0.7
        return bool(np.mean(np.isclose(steps, np.median(steps), 1e-3, 0)) > 0.7)

    def looks_counted(self, column: int) -> bool:
        """Whether a column moves as years, months or days do: mostly by one step, or not at all."""
        values = self.preview(column)
        moves = (steps := np.diff(values))[steps != 0]
        if moves.size < 4 or not _is_whole(values):
            return False
        return bool(np.mean(moves == np.median(moves)) > 0.8 and 40 * moves.size > steps.size)

    def _is_index(self, column: int) -> bool:
        name = self._names[column]
        if _NEVER_VALUES.fullmatch(name):
            return True
        if _INDEX.fullmatch(name) or _TIME.fullmatch(name):
            values = self.preview(column)
            return self._request.time_column is None and (_moves_on(values) or not np.ptp(values))
        return self._counts(column)

    def _declared_time(self) -> list[int] | None:
        if self._request.time_column is not None:
            column = self._table.find(self._request.time_column)
            if self.nature(column) == "text":
                first = as_text(self._table.opening(column)[:1])[0]
                raise ValueError(
                    f"{self._table.ledger.file}: the column {self._table.describe([column])} holds "
                    f"{first[:40]!r}, which is not a number, a date or a time of day"
                )
            return self._with_its_parts(column)
        return None if self._table.roles.time is None else list(self._table.roles.time)

    @functools.cached_property
    def time(self) -> list[int]:
        """The columns that together give a series' time, if any do."""
        if (declared := self._declared_time()) is not None:
            return declared
        if len(self._names) == 1 or self.is_batch:
            return []
        if unnamed := self._unnamed_date():
            return unnamed
        dated = [self._with_its_parts(i) for i in self._of("date") + self._of("time of day")]
        dated += [
            self._with_its_parts(i)
            for i in self._all
            if clocks.is_part(self._names[i], "year") and self.nature(i) == "number"
        ]
        dated = [parts for parts in dated if len(set(self._seconds(parts))) > 1]
        numeric = [i for i in self._of("number") if self._is_index(i)]
        named = [i for i in numeric if _TIME.fullmatch(self._names[i])]
        counting = [i for i in numeric[::-1] if _even_share(np.unique(self.preview(i))) > 0.7]
        candidates = dated + [[i] for i in named + counting]
        moving = [parts for parts in candidates if _moves_on(self._seconds(parts))]
        chosen = (moving or dated or [[]])[0]
        if chosen and np.any(np.diff(self._seconds(chosen)) == 0):
            # A year beside a week, or a date beside a period, is only part of the time.
            finer = [
                i
                for i in self._named(_PERIOD)
                if i not in chosen and len(set(as_text(self._table.opening(i)))) > 1
            ]
            if finer and not self.keys(chosen, named_only=True) and not self._taken:
                return []
        return chosen

    def values(self) -> list[int]:
        """The columns of numbers, less those that count rows or time, or name a series."""
        if self._table.roles.values is not None:
            return [i for i in self._table.roles.values if i not in self._taken]
        numeric = self._of("number", "quantity")
        if len(self._names) == 1 or self.is_batch:
            return numeric
        rest = [i for i in numeric if i not in self.time]
        found = [i for i in rest if not self._is_index(i)]
        found = [i for i in found if not self._is_key(i)] or found
        if not found and self._request.time_column is None:
            # With nothing beside it, a total that grows steadily is the series.
            found = [
                i
                for i in numeric[-1:]
                if i > 0
                and not _NEVER_VALUES.fullmatch(self._names[i])
                and not _TIME.fullmatch(self._names[i])
            ]
        return found

    def empty(self) -> list[int]:
        """The columns that have a name, and no value among the opening rows."""
        named = (i for i in self._of("text") if self._names[i])
        return [i for i in named if all(map(is_missing, self._table.opening(i)))]

    def time_repeats(self) -> bool:
        return (
            bool(self.time) and np.unique(seconds := self._seconds(self.time)).size < seconds.size
        )

    def _is_key(self, column: int) -> bool:
        return _KEY.fullmatch(self._names[column]) is not None and self._is_label(column)

    def _is_label(self, column: int) -> bool:
        if self.nature(column) == "number":
            return _is_whole(self.preview(column))
        return self.nature(column) == "text"

    def keys(self, used: list[int], named_only: bool = False) -> list[int]:
        """The few columns that might tell series apart, those named so first."""
        free = [i for i in self._all[:50] if i not in used and i not in self._taken]
        named = [i for i in free if self._is_key(i)]
        others = [
            i
            for i in free * (not named_only)
            if i not in named
            and not _PERIOD.fullmatch(self._names[i])
            and self._is_label(i)
            and 2 * len(set(cells := as_text(self._table.opening(i)))) <= len(cells)
        ]
        return (named + sorted(others, key=lambda i: self.nature(i) != "text"))[:4]

    def gaps(self) -> list[int]:
        """The column of gaps between packets, if there is none of times."""
        found = self._named(_GAP)
        return found[:1] if set(self._named(_TIME)) <= set(found) else []

    def arrivals(self) -> list[int]:
        """The columns of a packet's time: by name, by nature, or the first that is no number."""
        if (declared := self._declared_time()) is not None:
            return declared
        named = [
            i for i in self._named(_TIME) if i not in self._named(_GAP) and self.nature(i) != "text"
        ]
        dated = self._of("date") + self._of("time of day")
        ordered = [i for i in named + dated if _moves_on(self.preview(i))] or named + dated
        if ordered:
            return self._with_its_parts(ordered[0])
        numeric = self._of("number")
        if len(numeric) > 1:
            first, second = map(self.preview, numeric[:2])
            numbered = _is_whole(first) and np.all(np.diff(first) > 0)
            timed = ascends(second) and (not _is_whole(second) or second.size > 16)
            if numbered and (timed or (len(numeric) > 2 and np.all(np.diff(first) == 1))):
                return numeric[1:2]
        return numeric[:1]

    def _may_be_size(self, column: int) -> bool:
        values = self.preview(column)
        counts = values.size > 16 and ascends(values) and values[-1] > values[0]
        named = _NO_SIZE.fullmatch(self._names[column])
        return bool(
            values.size
            and _is_whole(values)
            and 20 <= np.median(values) <= 9216
            and not counts
            and not named
        )

    def sizes(self, time: list[int]) -> list[int]:
        """The likeliest column of packet sizes, if any, and then those that could be it too."""
        if self._request.size_column is not None:
            return [self._table.find(self._request.size_column)]
        if self._table.roles.size is not None:
            return [self._table.roles.size]
        if named := [i for i in self._named(_SIZE) if i not in time]:
            return [i for i in named if self._names[i] == "frame.len"] or named
        last, width = len(self._names) - 1, len(self._names)
        numeric = [i for i in self._of("number", "quantity") if i > max(time)]
        if (
            last not in numeric
            or (any(self._names) and last > len(time))
            or _NO_SIZE.fullmatch(self._names[last])
        ):
            return []
        varies = {i: len(set(self.preview(i))) > 1 for i in numeric}
        sure = self._may_be_size(last) and varies[last]
        rivals = [i for i in numeric[:-1] if self._may_be_size(i) and (varies[i] or not sure)]
        return [last] + rivals * (width != _ARCHIVE_WIDTH or not sure)

    def size_advice(self, choices: list[int]) -> str:
        choices = sorted(choices) or [
            i for i in self._of("number", "quantity") if i not in self.arrivals()
        ]
        return (
            f": give {option('size_column')}, from {self._table.describe(choices)}"
            if choices
            else ""
        )

    def is_packet_list(self) -> bool:
        """Whether the rows are single packets: times that ascend unevenly, and perhaps sizes."""
        if self._table.roles.values is not None or self.is_batch or self._taken:
            return False
        if not (time := self.arrivals()):
            return False
        size = self.sizes(time)[:1]
        if size and self._names[size[0]].casefold() in ("length", "frame.len"):
            return _TIME.fullmatch(self._names[time[0]]) is not None
        dated = self.nature(time[0]) in ("date", "time of day")
        times = self._seconds(time) if dated else self.preview(time[0])
        if (
            times.size < 4
            or not ascends(times)
            or times[-1] == times[0]
            or _even_share(times) > 0.7
            or closures.is_coarse(times)
        ):
            return False
        repeats = np.unique(times, return_counts=True)[1][:-1]
        if (dated and not np.any(times % 60)) or (
            repeats.size > 2 and 1 < repeats.min() == repeats.max()
        ):
            return False  # Days or minutes are those of a series, and equal repeats of several.
        if not size:
            # Alone, they must be told from a rising path, and from counts.
            rising = times.size >= 16 and times.min() >= 0 and np.mean(np.diff(times) >= 0) > 0.99
            return bool(len(self._names) == 1 and rising and not _is_whole(times))
        sizes = self.preview(size[0])
        return bool(sizes.size and np.all(sizes >= 0) and _is_whole(sizes))
