"""Counters: totals that only rise, until they wrap at a power of two or start again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.table import Cells, Field, as_text


class Remainders(Field):
    """What float64 loses of whole numbers above 2**53, as 64-bit counters reach them."""

    def __init__(self, columns: Sequence[int]) -> None:
        self.columns = columns

    def convert(self, columns: Sequence[Cells], places: Array) -> Array:
        def lost(cell: str) -> int:
            return int(cell) - int(float(cell)) if cell.isdecimal() and len(cell) < 21 else 0

        return np.array([[lost(cell) for cell in as_text(cells)] for cells in columns], float)


class Increments(NamedTuple):
    """`steps` is NaN where a fall is neither a wrap, at `bits`, nor a fresh start."""

    steps: Array
    wraps: Array
    resets: Array
    bits: int


def increments(
    totals: Array, remainders: Array | None = None, spans: Array | int = 1
) -> Increments:
    """Between finite readings that are `spans` steps apart."""
    before, after, steps = totals[:-1], totals[1:], np.diff(totals)
    bits = next((b for b in (16, 24, 31, 32, 48, 63) if totals.max() < 2.0**b), 64)
    bits = 32 if bits == 31 and np.any(before[steps < 0] < 2**31 - 2 * steps.max()) else bits
    falls, wrapped = steps < 0, (2.0**bits - before) + after
    plausible = 3 * np.max(steps / spans, initial=0) * spans
    wraps = falls & (wrapped <= plausible) & (after >= 0)
    resets = falls & ~wraps & (after <= plausible) & (after >= 0)
    steps = np.select([wraps, resets, falls], [wrapped, after, np.nan], steps)
    if remainders is not None:
        steps += np.where(resets, 0, np.diff(remainders))
    return Increments(steps, wraps, resets, bits)


def first_fall(values: Array) -> int | None:
    """If the values are those of a counter that wraps or resets, the first that is lower."""
    opening = np.diff(values[:2000])
    if values.size < 16 or np.sum(opening < 0) > 0.7 * np.sum(opening > 0):
        return None
    known = np.flatnonzero(np.isfinite(values))
    totals = values[known]
    if totals.size < 16 or totals.min() < 0:
        return None
    steps = np.diff(totals)
    falls: ArrayOrAny = steps < 0
    if not falls.any():
        return None
    found, rises = increments(totals), np.sum(steps > 0)
    # A count that is mostly zero falls as often as it rises, and a congestion window only halves.
    slow = rises >= 5 * falls.sum() and np.mean(totals[1:][falls] < 0.35 * totals[:-1][falls]) > 0.7
    fast = found.bits == 32 and found.wraps[falls].all() and np.mean(found.steps < 2**31) > 0.95
    return int(known[np.argmax(falls) + 1]) if slow or fast else None
