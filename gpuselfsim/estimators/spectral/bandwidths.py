"""How many of the lowest frequencies to use: a count, or a power of n such as "n^0.65"."""

import re
from typing import TypeAlias

from gpuselfsim import _checks

Bandwidth: TypeAlias = int | str | None
_POWER = re.compile(r"(?:([0-9]*\.?[0-9]+) ?\*? ?)?n(?:\^|\*\*)(0?\.[0-9]+|1)")


def shortest(bandwidth: Bandwidth, least: int) -> int:
    """The length that a count needs; 0 for a bandwidth that follows n."""
    if isinstance(bandwidth, str) and not _POWER.fullmatch(bandwidth):
        raise ValueError(
            f"bandwidth must be a count or a power of n, such as n^0.65, got {bandwidth!r}"
        )
    if bandwidth is None or isinstance(bandwidth, str):
        return 0
    return 2 * _checks.integer("bandwidth", bandwidth, least) + 1


def count_at(bandwidth: Bandwidth, n: int, least: int = 3) -> int | None:
    """A power is rounded down, and stops at the frequencies that there are."""
    if not (power := isinstance(bandwidth, str) and _POWER.fullmatch(bandwidth)):
        return None if bandwidth is None else _checks.integer("bandwidth", bandwidth, least)
    count = min(int(float(power[1] or 1) * n ** float(power[2]) * (1 + 1e-12)), (n - 1) // 2)
    return _checks.integer(f"bandwidth {bandwidth} at n = {n}", count, least)
