"""`overflow`: how often a model's queue is above a level, however rare that is."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Seed, host
from gpuselfsim.models.base import Model
from gpuselfsim.traffic.answers import Overflow
from gpuselfsim.traffic.counting import Link
from gpuselfsim.traffic.horizon import Curve
from gpuselfsim.traffic.question import Question
from gpuselfsim.traffic.queues import queue_length

SMALLEST = 1e-250
"""Of the probabilities that are worked out."""


class _Level(NamedTuple):
    """`tail` and `lost` each hold an estimate and the ends of its interval."""

    tail: tuple[float, ...]
    lost: tuple[float, ...]
    resolved: bool
    horizon: int


def _log_chance(curve: Curve, level: float, capacity: float) -> float:
    """Of the likeliest single span, which follows the log-probability from model to model."""
    spare = capacity - curve.mean
    distance = curve.distances(level, spare).min() if spare > 0 else -math.inf
    return float(host().special.log_ndtr(-distance))


def _sampled(question: Question, capacity: float, level: float) -> _Level:
    spare = capacity - question.mean
    bound = max(question.curve.union_bound(level, spare), SMALLEST)
    found = bound > SMALLEST and question.sample(
        level, spare, question.relative_error, for_loss=True
    )
    if not found:
        return _Level((0.0, 0.0, bound), (0.0, 0.0, math.inf), False, 0)
    (means, errors), horizon = found
    shifts: Array | float = 0.0
    if question.fit:
        logs = [_log_chance(curve, level, capacity) for curve in question.plausible_curves]
        shifts = np.array(logs) - _log_chance(question.curve, level, capacity)
    tail, lost = (
        (mean, *question.interval(mean, mean * np.exp(shifts + question.errors(error / mean))))
        if mean > 0
        else (0.0, 0.0, math.inf)
        for mean, error in zip(means, errors, strict=True)
    )
    return _Level(tail, lost, True, horizon)


def _counted(question: Question, capacity: float, levels: tuple[float, ...]) -> list[_Level]:
    # Where a level is seldom reached, the best bound for it comes from a lower one that is.
    reached = queue_length(question.pilot, capacity).max() * 2.0 ** np.arange(-3, 0.5, 0.5)
    ladder = sorted({*levels, *reached[reached < max(levels)].tolist()})
    tail, lost = question.count(
        [Link(capacity, level) for level in ladder], question.relative_error, losses=True
    )
    places = [ladder.index(level) for level in levels]
    question.note_drift(tail.drift[places].max(), tail.horizon)
    return [
        _Level(
            (tail.value[i], tail.low[i], tail.high[i]),
            (lost.value[i], lost.low[i], lost.high[i]),
            tail.resolved[i],
            tail.horizon,
        )
        for i in places
    ]


def overflow(
    model: Model | ArrayLike,
    capacity: float,
    levels: ArrayLike,
    *,
    rng: Seed = None,
    relative_error: float = 0.02,
    confidence_level: float = 0.95,
    device: str = "auto",
) -> Overflow:
    """Return the stationary probability that a queue is above each level, and the loss ratio.

    The queue follows ``q = max(q + x - capacity, 0)``, where x is the load of one step.

    For a stationary Gaussian model, such as `FGN` or `FARIMA`, every simulated path is conditioned
    to overflow and is then weighted by how unlikely that was. A probability of 1e-12 takes about as
    long as one of 1e-3. Any other model is run with `simulate`, which under long memory resolves
    probabilities down to about 1e-3 or 1e-4. Below that, the result is only an upper bound, and a
    warning says so.

    Parameters
    ----------
    model : Model or array_like
        A model of the load in each step, or a trace of at least 128 loads. A trace is fitted with
        fGn or FARIMA, and the intervals then include the error of the fit. A warning says if the
        trace is skewed, or if its own queue is longer than the model's.
    capacity : float
        What the link serves in one step. It must be above the mean load.
    levels : float or array_like
        Sizes of the queue, in the units of the load.
    rng : None, int, SeedSequence or Generator, optional
        The seed.
    relative_error : float, optional
        Paths are added until the standard error of each probability is at most this share of it.
        The loss gets up to four times as many paths to do the same.
        Plain simulation stops at ``2**25`` values, or four times as many for half the error, and
        its interval shows what it reached.
    confidence_level : float, optional
        That of the intervals.
    device : str, optional
        "cpu", "cuda", "cuda:1" or "auto".

    Returns
    -------
    Overflow
        For each level, `probability` with `low` and `high`, and the `loss` of a buffer so large.

    See Also
    --------
    traffic.required_buffer, traffic.required_capacity : The inverses.
    traffic.queue_tail : The queue of series that you already have.

    References
    ----------
    R. J. Adler, J. H. Blanchet and J. Liu, "Efficient Monte Carlo for high excursions of Gaussian
    random fields", Annals of Applied Probability, 2012.

    Examples
    --------
    >>> found = gs.traffic.overflow(gs.FGN(0.8, mean=100, std=20), 140, [100, 1000], rng=1)
    >>> [f"{p:.0e}" for p in found.probability]
    ['1e-04', '7e-10']
    """
    if not (heights := _checks.reals("levels", levels, 0, closed=True)):
        raise ValueError("levels must hold at least one level")
    question = Question(model, rng, relative_error, confidence_level, device)
    capacity = question.stable(capacity)
    if question.is_gaussian:
        found = [_sampled(question, capacity, level) for level in heights]
        reason = "the overflow is too rare, or builds up too slowly, to be simulated"
    else:
        found, reason = _counted(question, capacity, heights), "too few overflows were seen"
    tails, losts, resolved, horizons = map(np.array, zip(*found, strict=True))
    if not resolved.all():
        shown = ", ".join(f"{level:g}" for level in np.array(heights)[~resolved][:5])
        question.warnings.append(f"at level {shown} {reason}, so there is only an upper bound")
    probability, low, high = np.minimum(tails, 1.0).T
    ratios = losts / question.mean if question.mean > 0 else np.full_like(losts, np.nan)
    ratios[:, 2] = np.minimum(ratios[:, 2], np.maximum(ratios[:, 0], 1.0))
    return Overflow(
        levels=np.array(heights),
        probability=probability,
        low=low,
        high=high,
        loss=ratios[:, 0],
        loss_low=ratios[:, 1],
        loss_high=ratios[:, 2],
        resolved=resolved,
        horizon=horizons,
        **question.close(capacity, min(heights)),
    )
