"""The text that tcpdump and tshark print for a capture, with any of their styles of time."""

import itertools
import re
from collections.abc import Sequence

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.lines import Parse, matching, of_lines
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Roles, Table

_TIME = r"(?P<time>(?:\d{4}-\d\d-\d\d )?\d+:\d\d:\d\d[.,]\d+|-?\d+[.,]\d+)Z?"
_STAMPED = re.compile(rf"(?: *\d+ +| ?){_TIME} (?P<rest>.*)")
_TCPDUMP = re.compile(
    rf"(?: *\d+ +| ?){_TIME} +(?:\S+ +)?(?:(?:In|Out|B|M|P) +)?"
    r"(?:ifindex |IP6? |ARP,|STP |LLDP|\[\||[\da-f:]{17} (?:\(oui [^)]*\) )?(?:> |ethertype))"
)
_LENGTH = re.compile(r"\blength:? (\d+)|: (?:tcp|udp) (\d+)$|\((\d+)\)$")
_TSHARK = re.compile(
    rf" *(?:\d+ +)?{_TIME} +(?:\S+ +)?(?:→|->) (?:\S+ +| +)"
    r"(?P<protocol>[A-Za-z\d]\S*(?: \S+){0,2}?) (?P<size>\d+)(?: |$)"
)
_CHATTER = re.compile(
    r"tcpdump: |listening on |reading from |dropped privs|Capturing on |Running as |tshark: "
    r"|\d+ packets? (captured|received|dropped)|\^C"
)


def _tshark(line: str) -> Sequence[str] | str | None:
    if match := _TSHARK.match(line):
        return match["time"].replace(",", "."), match["size"], match["protocol"]
    if match := _STAMPED.match(line):  # A packet all the same.
        return match["time"].replace(",", "."), "", ""
    return "messages" if _CHATTER.match(line) else None


def _tcpdump(line: str) -> Sequence[str] | str | None:
    if match := _STAMPED.match(line.removeprefix("^C")):
        length = _LENGTH.search(match["rest"])
        return match["time"], length[length.lastindex or 0] if length else ""
    return "details" if line[0] in " \t" else "messages" if _CHATTER.match(line) else None


def _table(
    text: Text, found: list[re.Match[str]], ledger: Bookkeeper, names: list[str], parse: Parse
) -> Table:
    times = [match["time"].replace(",", ".") for match in found]
    plain = ":" not in times[0]
    order = [(len(time), time) for time in times]
    # With -ttt, or -t d, each time is that since the packet before.
    gaps = sum(a > b for a, b in itertools.pairwise(order)) > max(0.25 * len(times), 2)
    roles = Roles(time=[0], size=1, packets=True, from_first=not gaps, gaps=gaps)
    return of_lines(text, ledger, names, ["length", "time" * plain], parse, roles)


def read(text: Text, request: Request, ledger: Bookkeeper) -> Table | None:
    if found := matching(text, _TSHARK):
        ledger.account.format = "text of tshark"
        return _table(text, found, ledger, ["time", "length", "protocol"], _tshark)
    if found := matching(text, _TCPDUMP, 0.15):
        ledger.account.format = "text of tcpdump"
        if request.bytes or request.bin is None:
            sample = found[0].string
            whole = (
                "frame"
                if "ethertype" in sample
                else "IP packet"
                if "(tos " in sample
                else "payload"
            )
            ledger.note(f"a length is that of the {whole}, as printed")
        return _table(text, found, ledger, ["time", "length"], _tcpdump)
    return None
