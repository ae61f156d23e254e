"""Queues fed by a series of loads, or by single arrivals."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._display import Row, Tabular
from gpuselfsim.backend import Array, ArrayOrAny, Backend, Namespace, host, to_numpy
from gpuselfsim.shaping.inputs import along_time, in_seconds, series, time_last
from gpuselfsim.theory.laws import student_quantile

LEAST_HITS = 20
"""With overflows in fewer replications than this, their spread says little about the error."""


def _with_queue(
    capacity: float, buffer: float | None, use: Callable[[Any, Array, Array], Array]
) -> Callable[[Backend, Array], Array]:
    """The work that joins use(xp, loads, queue lengths) over blocks of rows."""
    capacity = _checks.real("capacity", capacity, 0)
    unlimited = buffer is None or _checks.scalar(buffer) == math.inf
    limit = math.inf if unlimited else _checks.real("buffer", buffer, 0, closed=True)

    def work(backend: Backend, values: Array) -> ArrayOrAny:
        rows = values.reshape(-1, values.shape[-1])

        def serve(block: slice) -> Array:
            loads = rows[block].astype("float64", copy=False)
            return use(backend.xp, loads, backend.scans.lindley(loads - capacity, limit))

        joined = backend.xp.concatenate(backend.map_rows(serve, *rows.shape))
        return joined.reshape(values.shape[:-1] + joined.shape[1:])[()]

    return work


def queue_length(
    x: ArrayLike, capacity: float, *, buffer: float | None = None, axis: Axis = AUTO
) -> ArrayOrAny:
    """Return the length of a queue after each step, starting from empty.

    It follows Lindley's recursion:

        q = min(max(q + x - capacity, 0), buffer)

    Parameters
    ----------
    x : array_like
        The load of each step, for one series or a batch.
    capacity : float
        What the link serves in one step, in the units of the load.
    buffer : float, optional
        The most that the queue can hold. By default there is no limit.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        The queue, with the shape of `x`.

    See Also
    --------
    traffic.queue_tail, traffic.queue_loss : Summaries of it.

    References
    ----------
    D. V. Lindley, "The theory of queues with a single server", Mathematical Proceedings of the
    Cambridge Philosophical Society 48(2), 277-289, 1952.

    Examples
    --------
    >>> gs.traffic.queue_length([5, 0, 0, 3], capacity=2).tolist()
    [3.0, 1.0, 0.0, 1.0]
    """
    return along_time(x, axis, _with_queue(capacity, buffer, lambda xp, loads, queue: queue))


def queue_loss(x: ArrayLike, capacity: float, buffer: float, *, axis: Axis = AUTO) -> ArrayOrAny:
    """Return the share of each series' load that is lost because a finite buffer is full.

    A step loses ``max(q + x - capacity - buffer, 0)``, where q is the queue before it.

    Parameters
    ----------
    x : array_like
        The load of each step, for one series or a batch.
    capacity : float
        What the link serves in one step, in the units of the load.
    buffer : float
        The most that the queue can hold.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        The total loss over the total load, for each series.

    See Also
    --------
    traffic.queue_length : The queue itself.
    traffic.overflow : For losses that are too rare to see in a simulation.

    Examples
    --------
    >>> float(gs.traffic.queue_loss([5, 0, 0, 3], capacity=2, buffer=1))
    0.25
    """
    capacity = _checks.real("capacity", capacity, 0)
    limit = _checks.real("buffer", buffer, 0, closed=True)

    def lost(xp: Namespace, loads: Array, queue: Array) -> Array:
        excess = loads - (capacity + limit)
        excess[:, 1:] += queue[:, :-1]
        overflow = xp.maximum(excess, 0.0).sum(axis=1)
        return xp.where(overflow > 0, overflow / loads.sum(axis=1), 0.0)

    return along_time(x, axis, _with_queue(capacity, limit, lost), step=0)


@dataclass(frozen=True, repr=False, eq=False)
class QueueTail(Tabular):
    """P(queue > level), on the host. As an array, it is `probability`.

    Attributes
    ----------
    levels, probability
        The levels, and the mean share of time above each.
    low, high
        Student's confidence interval across replications; NaN for a single series. If no series
        reached a level, `high` is an upper bound that holds whatever their law.
    replications
        The share for each series, with the levels on the last axis.
    labels
        The names of the series, if they had any.

    Examples
    --------
    >>> np.asarray(gs.traffic.queue_tail([5, 0, 0, 3], 2, levels=[0, 2])).tolist()
    [0.75, 0.25]
    """

    levels: Array
    probability: Array
    low: Array
    high: Array
    replications: Array
    labels: Any = None

    def to_pandas(self) -> Any:
        """Return a DataFrame of `replications`: a row for each series, a column for each level.

        Examples
        --------
        >>> tail = gs.traffic.queue_tail({"a": [5, 0, 0, 3]}, 2, levels=[0, 2])
        >>> float(tail.to_pandas().loc["a", 2.0])
        0.25
        """
        import pandas

        return pandas.DataFrame(self.replications.reshape(-1, len(self)), self.labels, self.levels)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.probability, dtype=dtype)

    def __getitem__(self, index: Any) -> ArrayOrAny:
        return self.probability[index]

    def __len__(self) -> int:
        return len(self.levels)

    def _rows(self) -> list[Row]:
        table = np.column_stack([self.levels, self.probability, self.low, self.high]).tolist()
        return [
            dict(zip(("level", "probability", "low", "high"), row, strict=True)) for row in table
        ]


def queue_tail(
    x: ArrayLike,
    capacity: float,
    levels: ArrayLike,
    *,
    buffer: float | None = None,
    confidence_level: float = 0.95,
    axis: Axis = AUTO,
) -> QueueTail:
    """Return the share of time that a queue is above each level.

    Parameters
    ----------
    x : array_like
        The load of each step, for one series or a batch.
    capacity : float
        What the link serves in one step, in the units of the load.
    levels : float or array_like
        Sizes of the queue, in the units of the load.
    buffer : float, optional
        The most that the queue can hold. By default there is no limit.
    confidence_level : float, optional
        The probability that the interval holds the true value.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    QueueTail
        The `probability` at each level, averaged over the series, with `low` and `high` for its
        interval. One series alone has no interval.

    See Also
    --------
    traffic.queue_length : The queue itself.
    traffic.overflow : For levels that are too rare to see in a simulation.
    plot.queue_tail : Draws the result.

    Examples
    --------
    >>> x = gs.MWM(0.8, mean=300, std=700).sample(4096, reps=100, rng=1)
    >>> tail = gs.traffic.queue_tail(x, 800, levels=[1000, 10000])
    >>> bool(np.all((tail.low < tail.probability) & (tail.probability < tail.high)))
    True
    """
    heights = _checks.reals("levels", levels)
    if not heights:
        raise ValueError("levels must hold at least one level")
    confidence = _checks.real("confidence_level", confidence_level, 0, 1)

    def shares(xp: Namespace, loads: Array, queue: Array) -> Array:
        return xp.stack([(queue > height).mean(axis=1) for height in heights], axis=1)

    values, found, _ = time_last(x, axis)
    each = to_numpy(along_time(values, -1, _with_queue(capacity, buffer, shares), step=0))
    tail = summarise_tail(heights, each, confidence, buffer)
    return dataclasses.replace(tail, labels=found.labels)


def share_bound(hits: Array | int, reps: int, confidence: float) -> Array:
    """Clopper and Pearson's upper bound on the chance that a replication overflows at all.

    The mean share of time in overflow can be no larger than that chance.
    """
    bound = host().special.betaincinv(hits + 1, np.maximum(reps - hits, 1), (1 + confidence) / 2)
    return np.where(hits < reps, bound, 1.0)


def summarise_tail(
    levels: Sequence[float], each: Array, confidence: float, buffer: float | None = None
) -> QueueTail:
    """From the shares of time above the levels, for each replication."""
    rows = each.reshape(-1, len(levels))
    mean, margin = rows.mean(axis=0), math.nan
    if len(rows) > 1:
        error = rows.std(axis=0, ddof=1) / math.sqrt(len(rows))
        margin = student_quantile(len(rows) - 1, confidence) * error
    low, high = np.maximum(mean - margin, 0), np.minimum(mean + margin, 1)
    heights = np.array(levels)
    if len(rows) > 1:
        unseen = float(share_bound(0, len(rows), confidence))
        # No queue is below zero or above its buffer, so the shares there are known exactly.
        in_doubt = (heights >= 0) & (heights < (math.inf if buffer is None else float(buffer)))
        trusted = np.where(np.count_nonzero(rows, axis=0) >= LEAST_HITS, high, 1.0)
        for i in np.flatnonzero(in_doubt & (mean == 0)):
            high[i] = trusted[heights < heights[i]].min(initial=unseen)
        low[in_doubt & (mean == 1)] = 1 - unseen
    return QueueTail(heights, mean, low, high, each)


def mean_population(
    times: ArrayLike | list[Array], utilization: ArrayLike, *, axis: Axis = AUTO
) -> ArrayOrAny:
    """Return the mean number of arrivals that are waiting or being served at one server.

    Arrivals are served in their order, and each takes `utilization` times the mean gap between
    them. By Little's law, the mean number is their mean time in the system over that gap.

    Parameters
    ----------
    times : array_like or list
        The times of arrival: one series, rows of equal length, or a list such as `to_arrivals`
        gives.
    utilization : float or array_like
        The share of time that the server is busy, between 0 and 1.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        A mean for each series. Several utilizations add a last axis.

    See Also
    --------
    theory.md1_population : The same for Poisson arrivals.

    References
    ----------
    R. Geist, J. Westall and K. Spicer, "Simulation modeling of self-similarity in network traffic",
    Clemson University.

    Examples
    --------
    >>> times = np.random.default_rng(1).exponential(size=10**6).cumsum()
    >>> round(float(gs.traffic.mean_population(times, 0.5)), 2)  # M/D/1
    0.75
    """
    utilization = _checks.plain(utilization)
    loads = _checks.reals("utilization", utilization, 0, 1)
    if isinstance(times, list) and times and np.ndim(times[0]) > 0 and axis in (-1, 1):
        return np.array([to_numpy(mean_population(row, utilization)) for row in times])
    with series(time_last(in_seconds(times)[0], axis, "times")[0], "times", minimum=2) as (
        backend,
        values,
    ):
        xp = backend.xp
        ordered = xp.sort(values.reshape(-1, values.shape[-1]).astype("float64"), axis=1)
        gaps = ordered[:, 1:] - ordered[:, :-1]
        if (gaps.max(axis=1) == 0).any():
            raise ValueError("the arrivals are all at one instant")
        gaps /= gaps.mean(axis=1, keepdims=True)
        waits = [backend.scans.lindley(load - gaps, math.inf).sum(axis=1) for load in loads]
        populations = xp.stack(waits, axis=1) / ordered.shape[1] + backend.upload(loads)
        return populations.reshape(values.shape[:-1] + np.shape(utilization))[()]
