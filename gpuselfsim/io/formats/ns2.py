"""Traces of ns-2: wired, and wireless in the old and the new format.

A packet has a line for each thing that happens to it on each link. It counts once: when it is
received at its destination. `where` can ask for another event, or for one link.
"""

import re
from collections.abc import Sequence

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.lines import matching, of_lines
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Roles, Table

_START = r"(?P<event>[-+rdesfhD]) +"
_TIME = r"(?P<time>\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_WIRED = re.compile(
    rf"{_START}{_TIME} (?P<sender>\d+) (?P<node>\d+) (?P<type>\S+) (?P<size>\d+) [-A-Z]{{5,9}} "
    r"(?P<flow>-?\d+) [-\d.]+ (?P<destination>[-\d.]+)\.-?\d+ "
)
_OLD_WIRELESS = re.compile(
    rf"{_START}{_TIME} _(?P<node>\d+)_ +(?P<layer>\w+) +\S+ \d+ (?P<type>\S+) (?P<size>\d+) "
)
_NEW_WIRELESS = re.compile(
    rf"{_START}-t {_TIME} .{{0,60}}?-Ni (?P<node>\d+) .{{0,120}}?-Nl (?P<layer>\w+) "
    r"(?:.{0,200}?-It (?P<type>\S+) -Il (?P<size>\d+) -If (?P<flow>\d+))?"
)
_NAMES = ["time", "size", "event", "link", "node", "layer", "type", "flow"]


def _link(cells: dict[str, str]) -> str:
    return f"{cells['sender']}-{cells['node']}" if "sender" in cells else ""


def _has_arrived(cells: dict[str, str]) -> bool:
    return cells["layer"] == "AGT" if "layer" in cells else cells["node"] == cells["destination"]


def read(text: Text, request: Request, ledger: Bookkeeper) -> Table | None:
    for pattern in (_WIRED, _OLD_WIRELESS, _NEW_WIRELESS):
        if opening := [match.groupdict() for match in matching(text, pattern, 0.2)]:
            break
    else:
        return None
    asked = {str(name).casefold() for name in (*request.where, *request.group)}
    events = {cells["event"] for cells in opening}
    event = None if "event" in asked else events.pop() if len(events) == 1 else "r"
    chosen = [cells for cells in opening if cells["event"] == event]
    anywhere = bool(asked & {"link", "layer", "event"})
    at_end = not anywhere and event == "r" and any(map(_has_arrived, chosen))
    links = sorted({_link(cells) or cells["layer"] for cells in chosen or opening})
    if not (at_end or asked & {"link", "layer"}) and len(links) > 1 and event is not None:
        column = "link" if pattern is _WIRED else "layer"
        raise ValueError(
            f"{ledger.file} shows a packet at each {column} that it passes: choose one of "
            f"{', '.join(links[:12])}, as with {option('where', {column: links[0]})}"
        )

    def parse(line: str) -> Sequence[str] | str | None:
        if not (match := pattern.match(line)):
            return "other events" if re.match(r"[A-Za-z] ", line) else None
        cells = match.groupdict("")
        if event not in (None, cells["event"]):
            return "other events"
        if at_end and not _has_arrived(cells):
            return "on the way"
        cells["link"] = _link(cells)
        return [cells.get(name, "") for name in _NAMES]

    ledger.account.format = "ns-2 trace"
    if event:
        ledger.note(
            "packets count when received at their destination"
            if at_end
            else f"the events {event!r} count"
        )
    return of_lines(text, ledger, _NAMES, _NAMES[:2], parse, Roles(time=[0], size=1, packets=True))
