"""The overflow of any model's queue, by running it and counting.

Each replication starts empty, and only its second half is counted. To learn whether that is long
enough, a second queue starts a quarter of the way in: the length grows until the two agree.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, backend_of
from gpuselfsim.models.base import Model
from gpuselfsim.studies.simulate import simulate
from gpuselfsim.theory.laws import student_quantile
from gpuselfsim.traffic.queues import LEAST_HITS, share_bound

VALUES, USUAL_ERROR = 2**25, 0.02
"""A run has at most so many values at this relative error, and four times as many at half of it."""
_LENGTHS = (2**12, 2**14, 2**16, 2**18)


class Link(NamedTuple):
    capacity: float
    level: float


class Counted(NamedTuple):
    """An entry for each link. Where it is not `resolved`, `low` is 0 and `high` is only a bound.

    `drift` is the relative rise of the probability that the longer start of the queue caused.
    """

    value: Array
    low: Array
    high: Array
    resolved: Array
    drift: Array
    horizon: int


def _statistic(links: Sequence[Link], losses: bool) -> Callable[[Array], dict[str, Array]]:
    def count(x: Array) -> dict[str, Array]:
        backend, half = backend_of(x), x.shape[1] // 2
        xp, lindley = backend.xp, backend.scans.lindley
        found: dict[str, list[Array]] = {"early": [], "late": [], "lost": []}
        for capacity in dict.fromkeys(link.capacity for link in links):
            net = x.astype("float64", copy=False) - capacity
            early, late = (
                lindley(part, math.inf)[:, -half:] for part in (net, net[:, half // 2 :])
            )
            for level in (link.level for link in links if link.capacity == capacity):
                found["early"].append((early > level).sum(axis=1) / half)
                found["late"].append((late > level).sum(axis=1) / half)
                if losses:
                    excess = lindley(net, level)[:, half - 1 : -1] + net[:, half:] - level
                    found["lost"].append(xp.maximum(excess, 0.0).mean(axis=1))
        return {name: xp.stack(parts, axis=1) for name, parts in found.items() if parts}

    return count


def _summary(each: Array, drift: Array, horizon: int, confidence: float) -> Counted:
    """The replications' values are very skewed, so the interval is Student's for the logarithm."""
    mean, hits = each.mean(axis=0), np.count_nonzero(each, axis=0)
    error = each.std(axis=0, ddof=1) / math.sqrt(len(each)) / np.where(hits, mean, 1)
    # The error is itself estimated from the few replications that hold most of the total.
    squares = each**2
    degrees = squares.sum(axis=0) ** 2 / np.where(hits, (squares**2).sum(axis=0), 1)
    factor = np.exp(error * [student_quantile(max(round(k), 2), confidence) for k in degrees])
    resolved = hits >= LEAST_HITS
    low = np.where(resolved, mean / factor, 0.0)
    high = np.where(resolved, mean * factor * (1 + drift), np.inf)
    return Counted(mean, low, high, resolved, drift, horizon)


def count_overflows(
    model: Model,
    links: Sequence[Link],
    seed: int,
    device: str,
    relative_error: float,
    confidence: float,
    losses: bool = False,
) -> list[Counted]:
    """Return P(queue > level) for each link and, with `losses`, the amount lost a step.

    Links of one capacity must be neighbours, and no link may overflow more than the one before.
    """

    def run(n: int, values: int) -> list[Counted]:
        found = simulate(
            model,
            _statistic(links, losses),
            n=n,
            reps=max(values // n, 4 * LEAST_HITS),
            rng=seed,
            device=device,
            progress=False,
        ).values
        shares, hits = found["early"], np.count_nonzero(found["early"], axis=0)
        drift = 1 - found["late"].sum(axis=0) / np.where(hits, shares.sum(axis=0), 1)
        drift = np.where(hits >= LEAST_HITS, drift, 0.0)
        first, *rest = (
            _summary(found[name], drift, n // 2, confidence) for name in found if name != "late"
        )
        bounds = np.minimum(first.high, share_bound(hits, len(shares), confidence))
        bounded = [first._replace(high=bounds), *rest]
        return [part._replace(high=np.minimum.accumulate(part.high)) for part in bounded]

    most, values = int(VALUES * (USUAL_ERROR / relative_error) ** 2), VALUES // 8
    for n in _LENGTHS:
        tail = (found := run(n, values))[0]
        is_rough = np.any(tail.high > tail.value * (1 + 2 * relative_error))
        if is_rough and most > values and (_is_settled(tail, relative_error) or n == _LENGTHS[-1]):
            tail = (found := run(n, values := most))[0]
        if _is_settled(tail, relative_error):
            break
    return found


def _is_settled(tail: Counted, relative_error: float) -> bool:
    """A drift matters only if it is large beside the width of the interval."""
    return bool(np.all(tail.drift <= np.maximum(relative_error, (1 - tail.low / tail.high) / 8)))


def pilot(model: Model, seed: int) -> Array:
    """A few replications on the host, which show the size of the load."""
    return model.sample(_LENGTHS[1], reps=64, rng=seed).astype(float)
