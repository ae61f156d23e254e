"""Web servers' logs: the common and combined formats of Apache and nginx, and W3C's, of IIS."""

import re
from collections.abc import Sequence

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.lines import matching, of_lines
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Roles, Table

_COMMON = re.compile(
    r"(\S+) [^\[]{0,300}\[([^\]]{10,40})\] "
    r'"((?:[^"\\]|\\.|"(?! (?:\d{3}|-) ))*+)" (\d{3}|-) (\d+|-)(?: |$)'
)


def _common(line: str) -> Sequence[str] | None:
    if not (match := _COMMON.match(line)):
        return None
    client, time, request, status, size = match.groups()
    return time, size.replace("-", "0"), status, request.partition(" ")[0], client


def _w3c(text: Text, fields: list[str], ledger: Bookkeeper) -> Table:
    def parse(line: str) -> Sequence[str] | str | None:
        if line.startswith("#"):
            if line.startswith("#Fields:") and line.split()[1:] != fields:
                raise ValueError(f"{ledger.file} changes its fields: split it at {line[:40]!r}")
            return "comments"
        cells = line.split()
        return cells if len(cells) == len(fields) else None

    size = next((fields.index(name) for name in ("sc-bytes", "bytes") if name in fields), None)
    time = [fields.index(name) for name in ("date", "time") if name in fields]
    ledger.account.format = "W3C access log"
    return of_lines(
        text, ledger, fields, (), parse, Roles(time=time, size=size, packets=True, from_first=True)
    )


def read(text: Text, request: Request, ledger: Bookkeeper) -> Table | None:
    for line in text.lines[:20]:
        if line.startswith("#Fields:") and "time" in line.split():
            return _w3c(text, line.split()[1:], ledger)
    if not matching(text, _COMMON):
        return None
    ledger.account.format = "access log"
    names, roles = (
        ["time", "size", "status", "method", "client"],
        Roles(time=[0], size=1, packets=True, from_first=True),
    )
    return of_lines(text, ledger, names, ["size"], _common, roles)
