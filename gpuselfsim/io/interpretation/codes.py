"""Numbers that stand for a missing value, such as -999."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny

_REPEATED_DIGIT = re.compile(r"-?(9{2,}(\.9*)?|9\.9+|9{2,}[08])|-([1-8])\3{2,}")
_FILL_VALUES = (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
_HUGE = 1e19
"""NetCDF, GrADS and instruments fill with 1e20, 9.96921e36, 9.9e37 and the like."""


def code_text(value: float) -> str:
    return f"{value:.7g}" if not float(value).is_integer() or abs(value) > _HUGE else f"{value:.0f}"


def marked(values: Array, codes: Iterable[Any]) -> ArrayOrAny:
    """Where the values are one of the numbers among `codes`, also after a trip through float32."""
    found = np.zeros(values.shape, bool)
    for code in codes:
        try:
            number = float(code)
        except ValueError:
            continue  # A word, which is missing anyway.
        exact = number.is_integer() and abs(number) < _HUGE
        found |= np.abs(values - number) <= (0 if exact else 1e-6 * abs(number))
    return found


def _is_usual(value: float) -> bool:
    text = code_text(value)
    return bool(_REPEATED_DIGIT.fullmatch(text)) or abs(value) in _FILL_VALUES or abs(value) > _HUGE


def _is_apart(value: float, count: int, rest: Array) -> bool:
    low, high = rest.min(), rest.max()
    distance, spread = max(low - value, value - high), high - low
    if len(np.unique(rest[:2000])) < 2 or value == 0:
        return False
    if rest.size < 16 and not _REPEATED_DIGIT.fullmatch(code_text(value)):
        return False
    if abs(value) > _HUGE:
        return bool(distance > 1e6 * spread)
    if _is_usual(value):
        # A river's floods may be further from its mean than -999 is, but it has no negative flow.
        return bool(value < 0 <= low or distance > spread / (2 if count < 3 else 10))
    varied = count > 1 and len(np.unique(rest[:2000])) >= 10
    return bool(
        varied and (distance > 3 * spread or (value == -1 and low >= 0 and np.any(rest % 1)))
    )


def suspects(values: Array) -> list[float]:
    """The extreme values that look like codes and lie apart from the rest."""
    values = values if np.isfinite(values).all() else values[np.isfinite(values)]
    rest = values
    peeled: dict[float, int] = {}
    for _ in range(4):
        ends = {float(rest.min()), float(rest.max())} if rest.size >= 8 else set()
        counts = {end: int(np.count_nonzero(rest == end)) for end in ends}
        usual = {end: count for end, count in counts.items() if _is_usual(end)}
        if not usual:
            peeled |= {end: count for end, count in counts.items() if count > 1}
            break
        peeled |= usual
        rest = rest[~np.isin(rest, list(usual))]
    found = []
    for value, count in peeled.items():
        others = rest[rest != value]
        if others.size >= 4 and _is_apart(value, count, others):
            found.append(value)
    return sorted(found)
