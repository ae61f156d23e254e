"""Between counts in bins and the times of single arrivals."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis, unequal
from gpuselfsim.backend import Array, ArrayOrAny, Draws, Namespace, Seed, to_numpy
from gpuselfsim.backend.random import key_of
from gpuselfsim.shaping.inputs import in_seconds, series, time_last, widened

DISPERSIONS = ("batch", "even", "uniform", "exponential")
_PURPOSE = 255
"""No model uses it, so the seed that made the counts can place their arrivals too."""


def bin_index(xp: Namespace, times: Array, width: float, start: float = 0.0) -> Array:
    """A time that is on an edge but for rounding, as 0.3 is for 0.1, goes in the later bin."""
    return xp.floor((times - start + (abs(times) + abs(start)) * 2.0**-51) / width).astype("int64")


def _totals(xp: Namespace, places: Array, weights: Array | None, size: int) -> Array:
    kind = "int64" if weights is None else weights.dtype
    if places.size == 0:  # CuPy 14.0 cannot count nothing.
        return xp.zeros(size, dtype=kind)
    shares = None if weights is None else weights.reshape(-1).astype("float64", copy=False)
    return xp.bincount(places, shares, size).astype(kind, copy=False)


def _padded(times: Any, sizes: Any) -> tuple[Array, Array]:
    """Series of unequal length as rows on the host, filled up with arrivals of no weight."""
    rows = [to_numpy(row) for row in times]
    weights = (
        [np.ones(len(row), int) for row in rows] if sizes is None else list(map(to_numpy, sizes))
    )
    if [row.shape for row in rows] != [row.shape for row in weights]:
        raise ValueError("each series of sizes must be as long as its times")
    longest = max(rows, key=len)
    return (
        np.array([np.concatenate([row, longest[len(row) :]]) for row in rows]),
        np.array([np.pad(row, (0, len(longest) - len(row))) for row in weights]),
    )


def bin_arrivals(
    times: ArrayLike,
    width: Any,
    *,
    sizes: ArrayLike | None = None,
    start: Any = None,
    stop: Any = None,
    axis: Axis = AUTO,
) -> Array:
    """Count arrivals, or add up their sizes, in bins of time.

    Parameters
    ----------
    times : array_like
        Seconds, durations or dates, in any order. Rows of them, or a list of such series, give rows
        of bins.
    width : float, str or timedelta
        The length of a bin, in seconds or as text such as "10ms" or "1h".
    sizes : array_like, optional
        The size of each arrival. Without them, the arrivals are counted.
    start : optional
        When the first bin begins. The default is 0. For dates, negative times, or readings of a
        clock that are far from 0, it is the bin of the first arrival.
    stop : optional
        When the bins end. By default that is after the last arrival, so the last bin may be
        incomplete. Arrivals outside the bins are left out.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        The count or the total size in each bin.

    See Also
    --------
    traffic.to_arrivals : Goes the other way.

    Examples
    --------
    >>> gs.traffic.bin_arrivals([0.1, 0.2, 2.5], 1.0, sizes=[64, 64, 1518]).tolist()
    [128, 0, 1518]
    """
    width, (times, midnight) = _checks.seconds("width", width), in_seconds(times)
    start, stop = (in_seconds(end, midnight)[0] for end in (start, stop))
    times, _, moved = time_last(times, axis, "times")
    if unequal(times):
        times, sizes = _padded(times, sizes)
    elif moved and sizes is not None:
        sizes = time_last(sizes, axis, "sizes")[0]
    with series(times, "times", minimum=0 if stop is not None else 1) as (backend, values):
        xp, values = backend.xp, values.astype("float64", copy=False)
        first, last = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        origin = 0.0 if start is None else _checks.real("start", start)
        if max(abs(first - origin), abs(last - origin)) / width > 2**62:
            raise ValueError(f"width={width:g} is too small for times of this size")
        index, skipped = bin_index(xp, values, width, origin), 0
        if start is None and (
            midnight is not None or first < 0 or first > max(last - first, 1000 * width)
        ):
            skipped = int(index.min())
        if stop is None:
            count = int(index.max()) + 1 - skipped
        else:
            count = math.ceil((_checks.real("stop", stop) - origin) / width - 1e-9) - skipped
        if count < 1:
            raise ValueError("there is no bin between start and stop")
        rows = math.prod(values.shape[:-1])
        backend.require_memory(16 * rows * count, f"{count} bins of width {width:g}")
        # Two spare bins in each row take what lies outside.
        places = xp.clip(index.reshape(rows, -1) - skipped, -1, count) + 1
        places = (places + (xp.arange(rows) * (count + 2))[:, None]).reshape(-1)
        weights = None
        if sizes is not None:
            with series(sizes, "sizes", minimum=0) as (source, given):
                if given.shape != values.shape:
                    raise ValueError(f"sizes has shape {given.shape}, but times {values.shape}")
                weights = widened(
                    given if source is backend else backend.upload(source.to_host(given))
                )
        totals = _totals(xp, places, weights, rows * (count + 2))
        inside: Array = totals.reshape(rows, -1)[:, 1:-1]
        return inside.reshape((*values.shape[:-1], count))


def disperse(
    draws: Draws, counts: Array, dispersion: str, first_bin: int = 0, done: int = 0
) -> ArrayOrAny:
    """Sorted arrival times in bins, for int64 `counts` that follow `done` earlier arrivals."""
    xp, total = draws.backend.xp, int(counts.sum())
    draws.backend.require_memory(40 * total, f"{total} arrival times")
    bins = draws.backend.scans.bins_of(counts, total)
    if dispersion == "batch":
        return 1.0 * (bins + first_bin)
    if dispersion == "even":
        ranks = xp.arange(total) - (counts.cumsum() - counts)[bins]
        return bins + first_bin + (ranks + 0.5) / counts[bins]
    offsets = draws.uniform(total + done % 2, _PURPOSE, done)[0, done % 2 :]
    if dispersion == "exponential":
        offsets = -xp.log1p(offsets * math.expm1(-1))
    return xp.sort(bins + first_bin + offsets)


def to_arrivals(
    counts: ArrayLike,
    *,
    dispersion: str = "uniform",
    width: Any = 1.0,
    rng: Seed = None,
    axis: Axis = AUTO,
) -> Array | list[Array]:
    """Turn counts into times of arrival, by placing each bin's arrivals within it.

    Parameters
    ----------
    counts : array_like
        Whole numbers that are not negative, in one or two dimensions.
    dispersion : {"uniform", "even", "batch", "exponential"}, optional
        "uniform" places them uniformly at random, "even" spaces them evenly, and "batch" puts them
        all at the start of the bin. "exponential" places them at random with a density in
        proportion to ``exp(-t / width)``, which is the compromise of Geist and others.
    width : float, str or timedelta, optional
        The length of a bin, in seconds or as text such as "10ms".
    rng : None, int, SeedSequence or Generator, optional
        The seed. By default it is a fresh one.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray or list of ndarray
        The sorted times of one series, or a list of them for a batch.

    See Also
    --------
    traffic.to_counts : Makes the counts.
    traffic.bin_arrivals : Goes the other way.

    References
    ----------
    R. Geist, J. Westall and K. Spicer, "Simulation modeling of self-similarity in network traffic",
    Clemson University.

    Examples
    --------
    >>> gs.traffic.to_arrivals([2, 0, 1], dispersion="even").tolist()
    [0.25, 0.75, 2.5]
    """
    _checks.choice("dispersion", dispersion, DISPERSIONS)
    width, key = _checks.seconds("width", width), key_of(rng)
    counts = time_last(counts, axis, "counts")[0]
    if unequal(counts):  # Empty bins at the end add no arrivals.
        longest = max(map(len, counts))
        counts = [np.pad(to_numpy(row), (0, longest - len(row))) for row in counts]
    with series(counts, "counts") as (backend, values):
        whole = values.astype("int64")
        if values.ndim > 2:
            raise ValueError(f"counts must have one or two dimensions, got shape {values.shape}")
        if ((whole != values) | (whole < 0)).any():
            raise ValueError("counts must be whole and not negative: round them with to_counts")
        backend.require_memory(8 * float(whole.sum(dtype="float64")), "the arrival times")
        rows = whole.reshape(-1, whole.shape[-1])

        def place(i: int) -> ArrayOrAny:
            return disperse(Draws(backend, key, range(i, i + 1)), rows[i], dispersion) * width

        times = backend.map(place, list(range(rows.shape[0])))
        return times if values.ndim == 2 else times[0]
