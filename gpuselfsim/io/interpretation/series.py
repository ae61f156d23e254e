"""From a table to series: choosing the columns, following the times, and mending the values."""

from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.account import Bookkeeper, counted
from gpuselfsim.io.interpretation import flat, groups
from gpuselfsim.io.interpretation.columns import ColumnChooser
from gpuselfsim.io.interpretation.counters import Remainders
from gpuselfsim.io.interpretation.repairs import Series, mended
from gpuselfsim.io.interpretation.timeline import Timeline
from gpuselfsim.io.parsing.clocks import Assembled, Clock, clock_of
from gpuselfsim.io.parsing.values import Numbers
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.table import Field, Portion, Table, collect, converted


class SeveralSeriesRule(NamedTuple):
    """What a caller does with a file of several series, when no column is named.

    `several` is "all", "replications" (take a file of them whole, and refuse others) or "refuse".
    With `aligned`, dropping a value drops its row from every series.
    """

    several: str
    aligned: bool = False


class AlignedSeries(NamedTuple):
    """Series that share their rows, and so their places and times."""

    names: list[str]
    values: Array
    places: Array
    times: Array | None = None

    def take(self, index: Array) -> "AlignedSeries":
        times = None if self.times is None else self.times[index]
        return AlignedSeries(self.names, self.values[:, index], self.places[index], times)


def not_a_series(name: str) -> ValueError:
    return ValueError(
        f"{name} is a list of packets, or has uneven steps: bin it, as with "
        f"{option('bin', '10ms')} (or read one column as it is, with {option('column')})"
    )


def _choose(
    table: Table, columns: ColumnChooser, request: Request, several_rule: SeveralSeriesRule
) -> list[int]:
    file = table.ledger.file
    if request.column not in (None, "all"):
        return [table.find(request.column)]
    rising = request.kind != "noise" and len(table.names) == 1
    if table.roles.packets or (
        not rising and request.time_column is None and columns.is_packet_list()
    ):
        raise not_a_series(file)
    if not (chosen := columns.values()):
        names = table.describe(range(len(table.names)))
        advice = f"give {option('column')}, or if its rows are events, {option('bin')}"
        raise ValueError(f"{file} has no column of values among {names}: {advice}")
    whole = several_rule.several == "all" or (
        several_rule.several == "replications" and columns.is_batch
    )
    if empty := columns.empty():
        text = f"left out {table.describe(empty)}, without a value in the opening rows"
        if request.column == "all":
            table.ledger.warn("empty", f"{text}: give {option('column')} to read it")
        else:
            table.ledger.note(text)
    if len(chosen) == 1 or request.column == "all" or whole:
        return chosen
    plain = [i for i in chosen if columns.nature(i) == "number"]
    if len(plain) == 1:
        others = table.describe([i for i in chosen if i not in plain])
        table.ledger.warn(
            "columns",
            f"read the plain numbers of {table.describe(plain)}; for {others}, give "
            f"{option('column')}",
        )
        return plain
    what = (
        f"holds {len(chosen)} series"
        if table.roles.batch or table.roles.values
        else "has several columns of values"
    )
    wrapped = f"; if one series runs along the rows, give {option('flatten', True)}"
    if columns.time_repeats():
        wrapped = f"; if one of them tells series apart, give it as {option('group')}"
    raise ValueError(
        f"{file} {what}: give {option('column')}, from {table.describe(chosen)}, or 'all'{wrapped}"
    )


def _along_rows(
    table: Table, columns: ColumnChooser, request: Request, chosen: list[int] | None
) -> flat.Flat:
    """If the rows have times, those are checked."""
    time = columns.time if chosen else []
    stamps: dict[int, list[str]] = {}

    def seen(place: int, row: list[str]) -> None:
        if time and len(row) > max(time):
            stamps[place] = [row[i] for i in time]

    found = flat.along_rows(table, request, chosen, seen)
    if stamps and isinstance(table.opening(time[0]), list):
        clock, places = clock_of(table, time, request), np.array(list(stamps))
        times = (
            clock.convert(list(map(list, zip(*stamps.values(), strict=True))), places)
            if list(clock.columns) == time
            else np.array([np.nan])
        )
        if np.isfinite(times).all():
            Timeline(clock, Request(), table.ledger, mendable=False).examine(times, places)
            account = table.ledger.account
            account.time_column, account.time_unit = " ".join(map(table.label, time)), clock.meaning
            account.step = account.step and f"{account.step} a row"
            account.start, account.end = clock.text(times.min()), clock.text(times.max())
    return found


def _refuse_indices(table: Table, columns: ColumnChooser, chosen: list[int]) -> None:
    """A column that counts, beside others that do not, is no part of a series along the rows."""
    counted = [i for i in chosen[:50] if columns.looks_counted(i)]
    if counted and len(counted) < len(chosen[:50]):
        raise ValueError(
            f"{table.ledger.file}: column {table.describe(counted[:1])} looks like a year or an "
            f"index, and not like values: call it 'index' in {option('names')}, and choose the "
            f"rows with {option('lines')} if they are of several kinds"
        )


def _flat(
    table: Table, columns: ColumnChooser, request: Request
) -> tuple[AlignedSeries, Clock | None] | None:
    """The series, if it runs along the rows."""
    account, free = table.ledger.account, request.column is None and not request.group
    if free and not request.where and (calendar := flat.calendar_of(table, columns)):
        found, chosen = flat.by_calendar(table, request, calendar), list(calendar.periods)
        account.format += f", years by {'months' if len(chosen) == 12 else 'quarters'}"
        account.time_column, account.time_unit = table.label(calendar.year), "years"
    elif (request.flatten and request.column in (None, "all")) or (
        free and len(table.places) == 1 and len(table.names) > 1 and not any(table.names)
    ):
        if request.group or request.where:
            raise ValueError(
                f"{option('flatten')} does not go with {request.given(['group', 'where'])[0]}"
            )
        chosen = columns.values() if len(table.places) > 1 else list(range(len(table.names)))
        _refuse_indices(table, columns, chosen)
        plain = len(chosen) + (table.opening(len(table.names) - 1)[0] == "") >= len(table.names)
        found = _along_rows(table, columns, request, None if plain else chosen)
        account.format += ", read along the rows"
    else:
        return None
    account.value_columns, account.unit = [table.label(i) for i in chosen], found.unit or None
    rows = AlignedSeries(["value"], found.values[None], found.places, found.times)
    return rows, None if found.times is None else Assembled([], [])


def _known_times(times: Array, places: Array, ledger: Bookkeeper) -> Array | None:
    """A few times that cannot be read are put between their neighbours."""
    known = np.isfinite(times)
    if known.all():
        return times
    few = np.sum(~known) <= 0.1 * len(times)
    outcome = "their rows are kept in place" if few else "the times are not used"
    ledger.warn(
        "times",
        f"the time cannot be read ({counted(np.sum(~known), 'such row')} in all); {outcome}",
        places[np.argmin(known)],
    )
    if not few:
        return None
    index, step = np.arange(len(times)), np.median(np.diff(times[known]))
    return step * index + np.interp(index, index[known], (times - step * index)[known])  # type: ignore[no-any-return]


def _warn_of_shape(table: Table, request: Request, rows: AlignedSeries) -> None:
    """Of a table that may be on its side, and of a name that may have been read as a value."""
    (count, length), texts = rows.values.shape, table.opening(0)
    if count > max(length, 15) and request.axis is None and not table.roles.oriented:
        table.ledger.warn(
            "wide",
            f"each of the {count} columns is taken as a series of {length} values: give "
            f"{option('axis', 'columns')} for series in rows",
        )
    is_bare = table.names == [""] and isinstance(texts, list) and len(texts) > 20
    if is_bare and texts[0] == "0" and all("." in text for text in texts[1:]):
        table.ledger.warn(
            "name",
            "the '0' is read as a value; remove it if it is the column's name, as pandas writes it",
            rows.places[0],
        )


def _read_columns(
    table: Table,
    columns: ColumnChooser,
    request: Request,
    chosen: list[int],
    others: dict[Any, Field],
) -> tuple[AlignedSeries, dict[Any, Array]]:
    """Read the chosen columns of values, and the `others`, in one pass."""
    ledger, account = table.ledger, table.ledger.account
    numbers = Numbers(table, chosen, request, strict=request.missing == "error")
    fields = {"values": numbers, **others}
    if request.kind == "counter" and any(columns.preview(i).max(initial=0) > 2**52 for i in chosen):
        fields["remainders"] = Remainders(chosen)
    places, *arrays = collect(converted(table, list(fields.values()), request), ledger.file)
    read = dict(zip(fields, arrays, strict=True))
    account.used, account.unit = len(places), numbers.unit or account.unit
    account.value_columns = [table.label(i) for i in chosen]
    values = read["values"] + 1j * read["remainders"] if "remainders" in read else read["values"]
    times = _known_times(read["times"], places, ledger) if "times" in read else None
    return AlignedSeries(account.value_columns, values, places, times), read


def _in_groups(
    table: Table, rows: AlignedSeries, labels: groups.Labels, members: list[Array]
) -> list[AlignedSeries]:
    if len(labels.names) > groups.MAX_GROUPS:
        raise ValueError(f"{table.ledger.file} has more than {groups.MAX_GROUPS:,} groups")
    table.ledger.account.group_column = "/".join(map(table.label, labels.columns))
    return [
        rows.take(member)._replace(
            names=[f"{label}/{name}" if rows.names[1:] else label for name in rows.names]
        )
        for label, member in zip(labels.names, members, strict=True)
    ]


def _by_columns(
    table: Table, columns: ColumnChooser, request: Request, several_rule: SeveralSeriesRule
) -> tuple[list[AlignedSeries], Clock | None]:
    account, chosen = table.ledger.account, _choose(table, columns, request, several_rule)
    time = [] if request.flatten or set(chosen) & set(columns.time) else columns.time
    clock, labels = clock_of(table, time, request) if time else None, groups.Labels(columns.group)
    long_format = groups.LongFormat(table, columns, time, chosen, request.flatten)
    wanted = {"times": clock, **long_format.fields, "group": labels if columns.group else None}
    rows, read = _read_columns(
        table, columns, request, chosen, {k: f for k, f in wanted.items() if f}
    )
    if clock and rows.times is not None:
        account.time_column, account.time_unit = " ".join(map(table.label, time)), clock.meaning
    _warn_of_shape(table, request, rows)
    members: list[Any] = groups.members(read["group"]) if columns.group else []
    parts = _in_groups(table, rows, labels, members) if members else [rows]
    refuse = not (several_rule.aligned and request.column is not None)
    long_format.check(read, rows.times, max(members, key=len, default=slice(None)), refuse)
    return parts, clock if rows.times is not None else None


def _by_rows(
    table: Table, columns: ColumnChooser, request: Request, several_rule: SeveralSeriesRule
) -> list[AlignedSeries]:
    """Each row is a series, perhaps after its name."""
    ledger, chosen = table.ledger, columns.values()
    if not chosen:
        raise ValueError(f"{ledger.file} has no column of values")
    names, found = flat.named_rows(table, request, chosen)
    parts: list[AlignedSeries] = []
    for name, index in zip(names, groups.members(found.places), strict=True):
        parts.append(
            AlignedSeries([name or str(len(parts))], found.values[None, index], found.places[index])
        )
    if len(parts) > 1 and not any(table.names) and len(set(np.diff(parts[0].values[0]))) == 1:
        ledger.account.used -= 1
        ledger.note(
            f"{ledger.place} {parts.pop(0).places[0]} counts evenly, and is taken as the header"
        )
    listed = Table(ledger, [rows.names[0] for rows in parts], [Portion(np.zeros(1), [])])
    if request.column not in (None, "all"):
        parts = [parts[listed.find(request.column)]]
    elif len(parts) > 1 and request.column is None and several_rule.several == "refuse":
        raise ValueError(
            f"{ledger.file} holds {len(parts)} series: give {option('column')}, or 'all'"
        )
    ledger.account.value_columns = [rows.names[0] for rows in parts]
    ledger.account.format, ledger.account.unit = (
        f"{ledger.account.format}, a series a row",
        found.unit or None,
    )
    return parts


def _on_timeline(
    rows: AlignedSeries, timeline: Timeline, request: Request, ledger: Bookkeeper
) -> AlignedSeries:
    assert rows.times is not None
    if request.sort and np.any(np.diff(rows.times) < 0):
        rows = rows.take(np.argsort(rows.times, kind="stable"))
        ledger.note("sorted by time")
    assert rows.times is not None
    if (filled := timeline.examine(rows.times, rows.places)) is None:
        return rows
    values = np.full((len(rows.names), len(filled.times)), np.nan, rows.values.dtype)
    values[:, filled.slots] = rows.values
    places = rows.places[np.searchsorted(filled.slots, np.arange(len(filled.times)))]
    return AlignedSeries(rows.names, values, places, filled.times)


def series_of(table: Table, request: Request, several_rule: SeveralSeriesRule) -> list[Series]:
    """Read the rest of the table. Times come as dates, where the file has them."""
    ledger, columns = table.ledger, ColumnChooser(table, request)
    if found := _flat(table, columns, request):
        parts, clock = [found[0]], found[1]
    elif request.axis == "columns" and not table.roles.oriented:
        parts, clock = _by_rows(table, columns, request, several_rule), None
    else:
        parts, clock = _by_columns(table, columns, request, several_rule)
    if clock:
        timeline = Timeline(clock, request, ledger)
        parts = [_on_timeline(rows, timeline, request, ledger) for rows in parts]
        times: ArrayOrAny = [rows.times for rows in parts]
        ledger.account.start = clock.text(min(map(np.min, times)))
        ledger.account.end = clock.text(max(map(np.max, times)))
        parts = [rows._replace(times=clock.times(t)) for rows, t in zip(parts, times, strict=True)]
    elif request.sort:
        raise ValueError(f"{ledger.file} has no times to sort by: give {option('time_column')}")
    return [one for rows in parts for one in mended(*rows, request, ledger, several_rule.aligned)]
