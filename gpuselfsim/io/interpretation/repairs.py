"""Missing values, codes for them, and counters: what is mended, and what gets a warning."""

from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.io.account import Bookkeeper, counted
from gpuselfsim.io.interpretation import codes, counters
from gpuselfsim.io.parsing.values import policy_advice
from gpuselfsim.io.request import Request, option


class Series(NamedTuple):
    name: str
    values: Array
    times: Array | None
    places: Array


def _warn_of_oddities(values: Array, places: Array, request: Request, ledger: Bookkeeper) -> None:
    if found := codes.suspects(values):
        texts, hits = list(map(codes.code_text, found)), np.flatnonzero(np.isin(values, found))
        given = [float(text) if "." in text or "e" in text else int(text) for text in texts]
        ledger.warn(
            f"codes {texts}",
            f"{' or '.join(texts)} lies far from the other values and looks like a code for a "
            f"missing one ({counted(hits.size, 'time')}), but is read as a number: give "
            f"{option('na', given if given[1:] else given[0])} with "
            f"{option('missing', 'interpolate')} or 'drop'",
            places[hits[0]],
        )
    elif request.kind != "counter" and (fall := counters.first_fall(values)) is not None:
        ledger.warn(
            "counter",
            "the values rise and then fall back, as those of a counter that wraps or resets: "
            f"give {option('kind', 'counter')} for its increments",
            places[fall],
        )


def _increments(totals: Array, places: Array, request: Request, ledger: Bookkeeper) -> Array:
    """The imaginary part of a total is what its float lacks."""
    known = np.flatnonzero(np.isfinite(totals))
    if known.size < 2:
        raise ValueError(f"{ledger.file} needs at least two readings of a counter")
    spans = np.diff(known)
    found = counters.increments(totals.real[known], totals.imag[known], spans)
    if np.sum(np.isnan(found.steps) | found.resets) > max(0.25 * spans.size, 1):
        raise ValueError(
            f"{ledger.file} falls too often for a counter: try {option('kind', 'path')}"
        )
    if request.missing == "error" and np.isnan(found.steps).any():
        place = places[known[np.argmax(np.isnan(found.steps)) + 1]]
        raise ValueError(
            f"{ledger.at(place)}: the counter falls, but neither wraps nor starts again; "
            f"{policy_advice()}"
        )
    ledger.repair(f"wraps at 2^{found.bits}", found.wraps.sum())
    ledger.repair("resets, counted from 0", found.resets.sum())
    ledger.note("the values are the counter's increments")
    # What was counted between two readings is known, so interpolation can spread it evenly.
    if request.missing == "interpolate":
        ledger.repair("interpolated", spans[spans > 1].sum())
    shares = np.where(
        (spans == 1) | (request.missing == "interpolate"), found.steps / spans, np.nan
    )
    steps = np.full(len(totals) - 1, np.nan)
    steps[known[0] : known[-1]] = np.repeat(shares, spans)
    return steps


def mended(
    names: list[str],
    values: Array,
    places: Array,
    times: Array | None,
    request: Request,
    ledger: Bookkeeper,
    aligned: bool,
) -> list[Series]:
    """Apply `na`, `kind` and `missing` to series that share their rows."""
    if request.na:
        values = np.where(codes.marked(values.real, request.na), np.nan, values)
    if request.missing == "error" and np.isnan(values).any():
        place = places[np.argmax(np.isnan(values).any(axis=0))]
        raise ValueError(f"{ledger.at(place)}: the value is missing; {policy_advice()}")
    for row in values:
        _warn_of_oddities(row.real, places, request, ledger)
    if request.kind == "counter":
        values = np.array([_increments(row, places, request, ledger) for row in values])
        times, places = None if times is None else times[1:], places[1:]
    good = np.isfinite(values)
    ledger.account._missing += int(np.sum(~good.all(axis=0)))
    if good.all():
        return [Series(name, row, times, places) for name, row in zip(names, values, strict=True)]
    if request.missing == "drop":
        good = np.broadcast_to(good.all(axis=0), good.shape) if aligned else good
        ledger.skip("missing", gone := int(np.sum(~good.any(axis=0))))
        ledger.account.used -= min(gone, ledger.account.used)
        if cells := np.sum(~good) - gone * len(good):
            ledger.note(
                f"{counted(cells, 'missing value')} dropped from rows that other series use"
            )
    if not good.any(axis=1).all():
        raise ValueError(f"{ledger.file} has no row with a number in each chosen column")
    if request.missing == "drop":
        return [
            Series(name, row[ok], None if times is None else times[ok], places[ok])
            for name, row, ok in zip(names, values, good, strict=True)
        ]
    if request.missing == "keep":
        ledger.note(f"{counted(np.sum(~good), 'missing value')} kept as gaps")
        return [
            Series(name, np.where(ok, row, np.nan), times, places)
            for name, row, ok in zip(names, values, good, strict=True)
        ]
    ledger.repair("set to 0" if request.missing == "zero" else "interpolated", np.sum(~good))
    index = np.arange(values.shape[1])
    return [
        Series(
            name,
            np.where(
                ok, row, 0.0 if request.missing == "zero" else np.interp(index, index[ok], row[ok])
            ),
            times,
            places,
        )
        for name, row, ok in zip(names, values, good, strict=True)
    ]
