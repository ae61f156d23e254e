"""Recurrences along time. Their plain versions loop, so both devices have kernels."""

import enum
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, Job
from gpuselfsim.backend.fills.plain import Counter, Law, RandomDevice, box_muller, uniform_pairs

TILE, STATES = 16, 40
"""Samples that a recursive filter takes in one step, and the size of its state."""

TICK_BITS = 22
"""Renewal times are integers, 2**TICK_BITS to a bin, so that their sums are exact."""

MAX_TICKS = 2.0**61
MARK_UNIT = 2.0**40
"""Gaussian marks of a renewal process are integers too, in units of 1 / MARK_UNIT."""


class Mark(enum.IntEnum):
    """What the level of a renewal source becomes at an event."""

    COUNT = 0  # one more
    ALTERNATE = 1  # 1 at even events, 0 at odd ones
    GAUSSIAN = 2  # a new normal number


class Renewals(NamedTuple):
    """How sources renew.

    The sojourn after event number c comes from uniform number u at position c, and
    laws[c % 2] = (threshold, body, tail, power): it is -body * log(u) ticks if
    log(u) >= threshold, else tail * u**-power. For Mark.GAUSSIAN it is rounded to the least whole
    k >= 1 of bins with survival[k] <= u, or beyond the table to the nearest, and marks are the
    normal numbers of the next purpose. `pace` bounds a source's mean number of events a bin.
    """

    laws: Array
    survival: Array
    mark: Mark
    pace: float


MOST_POLES = 48


class Sweep(enum.IntEnum):
    """What `Scans.sweep` makes of a series."""

    WHITEN = 0  # its standardised prediction errors, with 0 in the gaps
    COLOUR = 1  # the series whose standardised errors these are; there must be no gaps
    SMOOTH = 2  # itself, with the best linear prediction in each gap


class Predictors(NamedTuple):
    """The Kalman filters of several laws, from `LinearPrediction.gains`.

    `scales` is one over the standard deviation of each prediction error, or 0 in a gap.
    """

    poles: Array
    gains: Array
    scales: Array


class Bridges(NamedTuple):
    """How Gaussian paths, which run back in time, are conditioned to pass through one point each.

    A path is the running sum of a row. At its point number `place` it is moved to `end`. The
    variance of its change from there to point k is gaps[offset + k]. These three have one column.

    `points` has three rows: the variance of each point, what is then subtracted from it, and its
    weight. `queue` holds the mean of a step, the level of an overflow, and a threshold below that.
    """

    place: Array
    offset: Array
    end: Array
    gaps: Array
    points: Array
    queue: Array


def _bridged(
    x: Array, place: Array, offset: Array, end: Array, gaps: Array, points: Array, queue: Array
) -> tuple[Array, ...]:
    """Return the steps less the capacity, oldest first, and three columns of `overflows`."""
    k = np.arange(x.shape[1], like=x)
    sums, own = (x - queue[0]).cumsum(axis=1), points[0][place]
    pull = (end - np.take_along_axis(sums, place, axis=1)) / (2 * own)
    walk = (sums + pull * (points[0] + own - gaps[offset + k]) - points[1]).copy()
    counted = (walk > queue[2]) | (k == place)  # Rounding must not undo the condition.
    net = np.concatenate([walk[:, :1], np.diff(walk)], axis=1)
    seen = ((part > queue[1]).any(axis=1).astype("float64") for part in (walk, walk[:, 1::2]))
    return net[:, ::-1], (counted * points[2]).sum(axis=1), *seen


def _sojourns(u: Array, laws: Array) -> Array:
    threshold, body, tail, power = (laws[:, k][np.arange(u.shape[1], like=u) & 1] for k in range(4))
    logs = np.log(u)
    drawn = np.where(logs >= threshold, -body * logs, tail * np.exp(-power * logs))
    return np.where(drawn < MAX_TICKS, drawn, MAX_TICKS)


def _running_sums(steps: Array, factor: Any, drift: Any) -> Array:
    sums = (steps.astype("float64") * factor + drift).cumsum(axis=1)
    return np.pad(sums.astype(steps.dtype), ((0, 0), (1, 0)))


class Scans(Job):
    backend: RandomDevice

    def filter_noise(
        self, counter: Counter, matrices: tuple[Array, ...], state: Array, mean: float, out: Array
    ) -> None:
        """Fill `out` with mean + normal numbers through a filter with STATES diagonal states.

        With matrices (through, from_state, to_state, loss), each TILE numbers e give the outputs
        e @ through + state @ from_state, and then state += e @ to_state - loss * state.
        `through` is upper triangular.
        """
        through, from_state, to_state, loss = matrices
        n = out.shape[1]
        noise = self.backend.fills.random(counter, -(-n // TILE) * TILE, Law.NORMAL, "float64")
        for start in range(0, n, TILE):
            tile = noise[:, start : start + TILE]
            out[:, start : start + TILE] = (mean + tile @ through + state @ from_state)[
                :, : n - start
            ]
            state += tile @ to_state - loss * state

    def room_for_steps(self, paths: Array) -> Array:
        """An array with one value fewer a row, which `running_sums` may turn into these paths."""
        return self.empty((len(paths), paths.shape[1] - 1), dtype=paths.dtype)

    def running_sums(self, steps: Array, terms: Array, paths: Array) -> None:
        """Fill `paths` with 0 and the running sums, in float64, of factor * steps + drift.

        `terms` is on the host. It has a row (factor, drift) for all the rows, or one for each.
        """
        if len(terms) == 1:
            factor, drift = terms[0].tolist()
            paths[...] = self.backend.fused(_running_sums, steps, factor=factor, drift=drift)
        else:
            own = self.backend.upload(terms)
            paths[...] = self.backend.fused(_running_sums, steps, own[:, :1], own[:, 1:])

    def bins_of(self, counts: Array, total: int) -> Array:
        """Each index of the flat `counts`, as often as its count says; `total` is their sum."""
        return self.xp.searchsorted(counts.cumsum(), self.xp.arange(total), side="right")

    def lindley(self, increments: Array, limit: float) -> Array:
        """q[t] = clip(q[t - 1] + increments[t], 0, limit), from an empty queue, in float64."""
        queues = [self.xp.zeros(len(increments))]
        for step in increments.T:
            queues.append(self.xp.clip(queues[-1] + step, 0.0, limit))
        return self.xp.stack(queues[1:], axis=1)

    def sweep(self, predictors: Predictors, x: Array, mode: Sweep) -> Array:
        """Run each law's filter down each column of finite numbers, to the shape (laws, *x.shape).

        The prediction is the sum of the states. Each state then decays by its pole, and takes in
        its gain times the error over the error's variance.
        """
        xp, poles = self.xp, predictors.poles[:, :, None]
        out, states = self.empty((len(poles), *x.shape)), xp.zeros((*poles.shape[:2], x.shape[1]))
        for t in range(len(x)):
            scale, predicted = predictors.scales[:, t, None], states.sum(axis=1)
            out[:, t] = z = x[t] + 0 * scale if mode == Sweep.COLOUR else (x[t] - predicted) * scale
            if mode != Sweep.WHITEN:
                out[:, t] = (
                    predicted + z / scale
                    if mode == Sweep.COLOUR
                    else xp.where(scale > 0, z, predicted)
                )
            states = poles * states + predictors.gains[:, t, :, None] * (z * scale)[:, None]
        states[...] = 0
        for t in reversed(range(len(x) * (mode == Sweep.SMOOTH))):
            scale = predictors.scales[:, t, None]
            later = (predictors.gains[:, t, :, None] * states).sum(axis=1)
            states = poles * states + ((out[:, t] - later * scale) * scale)[:, None]
            out[:, t] = xp.where(scale > 0, x[t], out[:, t] + later)
        return out

    def overflows(self, x: Array, bridges: Bridges, level: float) -> Array:
        """Condition rows of an even length, which may be overwritten, and return five columns.

        The first sums the weights of the points above the threshold. The next is 1 if any point is
        above the `level`, and the fourth is what a buffer of that size loses in the newest step.
        The third and the fifth are the same for a path whose steps are joined in pairs.
        """
        tables = {name: getattr(bridges, name) for name in ("gaps", "points", "queue")}
        net, *columns = self.backend.fused(_bridged, x, *bridges[:3], **tables)
        for steps in (net, net[:, ::2] + net[:, 1::2]):
            before = self.lindley(steps, level)[:, -2] if steps.shape[1] > 1 else 0.0
            columns.append(self.xp.maximum(before + steps[:, -1] - level, 0.0))
        return self.xp.stack(columns, axis=1)

    def sojourns(self, counter: Counter, count: int, laws: Array) -> Array:
        """The first `count` sojourns of each row, in ticks, by the `laws` of `Renewals`."""
        u = self.backend.fills.random(counter, count, Law.UNIFORM, "float64")
        return self.backend.fused(_sojourns, u, laws=laws)

    def renewal(
        self, counter: Counter, state: Array, renewals: Renewals, bins: int
    ) -> tuple[Array, Array]:
        """Advance renewal sources by `bins`, and sum their changes of level over each row.

        `state` (rows, sources, 3) holds the ticks to the next event, that event's number and
        the level, and is updated.

        Returns for each bin the sum of the changes and, for Mark.ALTERNATE, the sum of each
        change times the ticks left in the bin.
        """
        laws, survival = map(self.backend.to_host, renewals[:2])
        time, event, level = self.backend.to_host(state).reshape(-1, 3).T.copy()
        jumps, areas = np.zeros((2, len(state), bins), np.int64)
        row, width = np.arange(time.size) // counter.sources, 1 << TICK_BITS
        while (due := time < bins * width).any():
            odd, pair = event % 2, event[:, None] // 2
            u = np.choose(odd, np.array(uniform_pairs(counter, pair))[:, :, 0])
            threshold, body, tail, power = laws[odd].T
            ticks = np.where(np.log(u) >= threshold, -body * np.log(u), tail * u**-power)
            ticks = np.minimum(ticks, MAX_TICKS)
            sojourn, new = ticks + 0.5, 1 - odd if renewals.mark == Mark.ALTERNATE else level + 1
            if renewals.mark == Mark.GAUSSIAN:
                least = np.searchsorted(-survival, -u)
                beyond = np.maximum(np.floor(ticks / width + 0.5), survival.size)
                sojourn = width * np.where(least < survival.size, np.maximum(least, 1), beyond)
                marks = np.array(box_muller(*uniform_pairs(counter.moved(purposes=1), pair)))
                new = (np.choose(odd, marks[:, :, 0]) * MARK_UNIT).astype(np.int64)
            places, change = (row[due], time[due] // width), (new - level)[due]
            np.add.at(jumps, places, change)
            np.add.at(areas, places, change * (width - time[due] % width))
            time, event = time + due * sojourn.astype(np.int64), event + due
            level = np.where(due, new, level)
        last = np.stack([time - bins * width, event, level], axis=1)
        state[...] = self.backend.upload(last.reshape(state.shape))
        kept = bins if renewals.mark == Mark.ALTERNATE else 0
        return self.backend.upload(jumps), self.backend.upload(areas[:, :kept])
