"""Round-trip times from ping, as Linux, macOS and Windows print them. A lost reply is a gap."""

import re
from collections.abc import Sequence

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.lines import matching, of_lines
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Roles, Table

_REPLY = re.compile(
    r"(?:.{0,200}?\bbytes from .{1,300}?\b(?:icmp_)?[rs]eq=(?P<seq>\d{1,9}) .{0,40}?"
    r"|\S.{5,200}?: (?:\w+=\d+ )?)"
    r"\b(?:time|Zeit|temps|tiempo|tempo|durata)(?P<sign>[=<])(?P<time>\d+(?:[.,]\d+)?) ?ms"
)
_LOST = re.compile(
    r"timed out|timeout for|no answer yet|unreachable|exceeded|expired|failure|sendto:"
    r"|Zeit.berschreitung|d.pass|agotado",
    re.I,
)
_SEQUENCE = 2**16


def read(text: Text, request: Request, ledger: Bookkeeper) -> Table | None:
    if not matching(text, _REPLY, 0.1):
        return None
    last = 0

    def parse(line: str) -> Sequence[str] | str:
        nonlocal last
        if not (match := _REPLY.match(line)):
            lost = _LOST.search(line)
            last += bool(lost) and "seq" not in line
            return "no reply" if lost else "messages"
        if "DUP!" in line:
            return "duplicates"
        step = 1 if match["seq"] is None else int(match["seq"]) - last
        last += (step + _SEQUENCE // 2) % _SEQUENCE - _SEQUENCE // 2 if last else step
        if match["sign"] == "<":
            ledger.repair(f"<{match['time']} ms, read as 0")
        return str(last), "0" if match["sign"] == "<" else match["time"].replace(",", ".")

    ledger.account.format, ledger.account.unit = "text of ping", "ms"
    return of_lines(
        text, ledger, ["seq", "time"], ["seq", "time"], parse, Roles([1], [0], binned=True)
    )
