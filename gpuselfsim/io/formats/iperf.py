"""The bit rate of each interval, from the text or the JSON of iperf3."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats.arrays import of_columns
from gpuselfsim.io.formats.lines import matching, of_lines
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.text import Text
from gpuselfsim.io.table import Roles, Table

_NUMBER = r"\d{1,15}(?:\.\d+)?"
_INTERVAL = re.compile(
    rf"[^\[]{{0,60}}\[ *(?P<stream>\d+|SUM)\](?:\[(?P<role>[\w-]+)\])?"
    rf" +(?P<start>{_NUMBER})- ?(?P<end>{_NUMBER}) +sec"
    rf" +(?P<bytes>{_NUMBER}) (?P<size>[KMGT]?)Bytes"
    rf" +(?P<rate>{_NUMBER}) (?P<prefix>[KMGT]?)(?P<unit>bits|Bytes)/sec"
)
_NAMES = ["start (s)", "bitrate", "bytes", "role"]
_ROLES = Roles(values=[1], time=[0], binned=True)
_PART = 0.5
"""The last interval is left out if it is shorter than this share of the others."""


def _scaled(number: str, prefix: str, base: int) -> float:
    return float(float(number) * base ** " KMGT".index(prefix or " "))


def read(text: Text, request: Request, ledger: Bookkeeper) -> Table | None:
    if not (found := matching(text, _INTERVAL, 0.1)):
        return None
    summed = any(match["stream"] == "SUM" for match in found)
    usual = np.median([float(match["end"]) - float(match["start"]) for match in found])

    def parse(line: str) -> Sequence[str] | str:
        if not (match := _INTERVAL.match(line)):
            return "messages"
        length = float(match["end"]) - float(match["start"])
        if re.search(r"sender|receiver", line) or (
            float(match["start"]) == 0 and length > 2.5 * usual
        ):
            return "totals"
        if summed and match["stream"] != "SUM":
            return "single streams"
        if "omitted" in line or length < _PART * usual:
            return "omitted or incomplete intervals"
        in_bits = match["unit"] == "bits"
        rate = _scaled(match["rate"], match["prefix"], 1000 if in_bits else 1024) * (
            1 if in_bits else 8
        )
        size = _scaled(match["bytes"], match["size"], 1024)
        return match["start"], f"{rate:.15g}", f"{size:.15g}", match["role"] or ""

    ledger.account.format = "text of iperf3"
    ledger.account.unit = "bit/s" if request.column in (None, "all", "bitrate") else None
    return of_lines(text, ledger, _NAMES, _NAMES[:3], parse, _ROLES)


def of_report(report: Any, ledger: Bookkeeper) -> Table | None:
    """From what iperf3 --json prints, parsed."""
    keys = ("start", "bits_per_second", "bytes", "seconds")
    try:
        sums = [interval["sum"] for interval in report["intervals"]]
        rows = np.array(
            [[one[key] for key in keys] for one in sums if not one.get("omitted")], float
        )
        rows = rows[rows[:, 3] >= _PART * np.median(rows[:, 3])]
    except (KeyError, TypeError, ValueError, IndexError, AttributeError, OverflowError):
        return None
    ledger.skip("omitted or incomplete intervals", len(sums) - len(rows))
    ledger.account.format, ledger.account.unit = "JSON of iperf3", "bit/s"
    return of_columns(ledger, dict(zip(_NAMES[:3], rows.T, strict=False)), _ROLES)
