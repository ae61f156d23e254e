"""The buffer or the capacity at which a queue overflows with a given probability."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Seed, host
from gpuselfsim.models.base import Model
from gpuselfsim.traffic.answers import Requirement
from gpuselfsim.traffic.counting import Link
from gpuselfsim.traffic.horizon import Curve
from gpuselfsim.traffic.question import Question
from gpuselfsim.traffic.queues import queue_length
from gpuselfsim.traffic.tails import SMALLEST

_ROUGH_ERROR = 0.1
_MOST_STEPS = 40
_RUNGS = 12


class _Unknown(NamedTuple):
    """What is sought, and the least value that it can have.

    `link` gives the link for a value, and `at` the value that puts a Gaussian model's overflow at
    a distance (see `horizon.py`).
    """

    name: str
    least: float
    link: Callable[[float], Link]
    at: Callable[[Curve, float], float]


def _by_distance(question: Question, unknown: _Unknown, target: float) -> tuple[float, ...]:
    """Find the distance at which the probability is the target, by Newton's method.

    The probability falls nearly as a normal tail does, which gives the slope. Every step uses the
    same random numbers.
    """
    special = host().special
    distance, error = -float(special.ndtri(target)), max(_ROUGH_ERROR, question.relative_error)
    for _ in range(_MOST_STEPS):
        capacity, level = unknown.link(unknown.at(question.curve, distance))
        if not (found := question.sample(level, capacity - question.mean, error)):
            break
        (probability, _), (stderr, _) = found[0]
        gap, stderr = math.log(probability / target), stderr / probability
        distance = -float(special.ndtri_exp(min(special.log_ndtr(-distance) - gap, -0.7)))
        if abs(gap) < 3 * stderr and stderr <= question.relative_error:
            value = max(unknown.at(question.curve, distance), unknown.least)
            # Norros's exp(-distance**2 / 2) falls less steeply, and so gives the safer interval.
            moved = distance + question.errors(stderr) / distance
            curves = question.plausible_curves or [question.curve] * 2
            others = np.maximum(list(map(unknown.at, curves, moved)), unknown.least)
            return value, *question.interval(value, others)
        if abs(gap) < 3 * _ROUGH_ERROR:
            error = question.relative_error
    raise ValueError(
        f"a probability of {target:g} is out of reach: this queue builds up over more steps than "
        "can be simulated. Lower the utilization, or use wider bins"
    )


def _crossing(values: Array, chances: Array, target: float) -> float:
    """Where falling `chances` first reach the target, by interpolation of their logarithms."""
    if not (below := chances <= target).any():
        return math.inf
    if (i := int(below.argmax())) == 0 or chances[i] == 0:
        return float(values[i])
    share = math.log(chances[i - 1] / target) / math.log(chances[i - 1] / chances[i])
    return float(values[i - 1] + share * (values[i] - values[i - 1]))


def _by_counting(
    question: Question, unknown: _Unknown, target: float, top: float
) -> tuple[float, ...]:
    """Simulate a ladder of values that halve from `top`, and then a finer one round the answer."""
    values = unknown.least + (top - unknown.least) * np.r_[0, 2.0 ** np.arange(2 - _RUNGS, 1)]
    (tail,) = question.count(list(map(unknown.link, values.tolist())), _ROUGH_ERROR)
    enough = (tail.high <= target) | (tail.value == 0)
    last = int(enough.argmax()) if enough.any() else -1
    first = max(int(np.argmax(tail.low <= target)) - 1, 0)
    tried = np.unique(np.linspace(min(values[first], values[last]), values[last], _RUNGS))
    (tail,) = question.count(list(map(unknown.link, tried.tolist())), question.relative_error)
    value, low, high = (
        _crossing(tried, part, target) for part in (tail.value, tail.low, tail.high)
    )
    if math.isinf(high):
        raise ValueError(
            f"a probability of {target:g} is out of reach: {question.model.name} is not a "
            "stationary Gaussian model, so it is simulated plainly, which here can vouch for no "
            f"less than {tail.high.min():.1e}. A smaller relative_error simulates for longer"
        )
    question.note_drift(float(np.interp(value, tried, tail.drift)), tail.horizon)
    return value, min(low, value), max(high, value)


def _solve(
    question: Question, unknown: _Unknown, probability: float, top: Callable[[], float]
) -> Requirement:
    target = _checks.real("probability", probability, SMALLEST, 0.5)
    if question.is_gaussian:
        value, low, high = _by_distance(question, unknown, target)
    else:
        value, low, high = _by_counting(question, unknown, target, top())
    capacity, buffer = unknown.link(value)
    return Requirement(
        value=value,
        low=low,
        high=high,
        quantity=unknown.name,
        capacity=capacity,
        buffer=buffer,
        probability=target,
        utilization=question.mean / capacity if capacity else math.nan,
        **question.close(capacity, buffer),
    )


def required_buffer(
    model: Model | ArrayLike,
    capacity: float,
    probability: float,
    *,
    rng: Seed = None,
    relative_error: float = 0.02,
    confidence_level: float = 0.95,
    device: str = "auto",
) -> Requirement:
    """Return the level that a queue is above with a given stationary probability.

    A buffer of that size overflows no more often than that.

    Parameters
    ----------
    model : Model or array_like
        A model of the load in each step, or a trace to fit one to, as for `overflow`. With a trace,
        the error of the fit is usually most of the interval.
    capacity : float
        What the link serves in one step. It must be above the mean load.
    probability : float
        The target, below 0.5.
    rng, relative_error, confidence_level, device
        As for `overflow`.

    Returns
    -------
    Requirement
        The buffer, in the units of the load, with `low` and `high`. It converts to a float.

    Raises
    ------
    ValueError
        If the queue is unstable, or the target is too small for the method that the model needs.

    See Also
    --------
    traffic.overflow : The probability at given levels.
    traffic.required_capacity : Solves for the capacity instead.

    Examples
    --------
    >>> need = gs.traffic.required_buffer(gs.FGN(0.8, mean=100, std=20), 140, 2.69e-8, rng=1)
    >>> round(float(need), -1)
    600.0
    """
    question = Question(model, rng, relative_error, confidence_level, device)
    rate = question.stable(capacity)
    unknown = _Unknown(
        "buffer",
        0.0,
        lambda level: Link(rate, level),
        lambda curve, distance: curve.buffer(distance, rate - curve.mean),
    )
    return _solve(
        question, unknown, probability, lambda: 4 * float(queue_length(question.pilot, rate).max())
    )


def required_capacity(
    model: Model | ArrayLike,
    buffer: float,
    probability: float,
    *,
    delay: float = 0.0,
    rng: Seed = None,
    relative_error: float = 0.02,
    confidence_level: float = 0.95,
    device: str = "auto",
) -> Requirement:
    """Return the capacity at which a queue is above `buffer` with a given stationary probability.

    Parameters
    ----------
    model : Model or array_like
        A model of the load in each step, or a trace to fit one to, as for `overflow`.
    buffer : float
        The level that the queue should seldom pass, in the units of the load.
    probability : float
        The target, below 0.5.
    delay : float, optional
        A number of steps. The level is then ``buffer + delay * capacity``, so a `buffer` of 0 asks
        how often the wait is longer than `delay`.
    rng, relative_error, confidence_level, device
        As for `overflow`.

    Returns
    -------
    Requirement
        What the link must serve in one step, with `low` and `high`. It converts to a float.

    Raises
    ------
    ValueError
        If the target is too small for the method that the model needs.

    See Also
    --------
    traffic.overflow : The probability at given levels.
    traffic.required_buffer : Solves for the buffer instead.

    Examples
    --------
    >>> model = gs.FGN(0.8, mean=100, std=20)
    >>> round(float(gs.traffic.required_capacity(model, 600, 2.69e-8, rng=1)))
    140
    """
    room = _checks.real("buffer", buffer, 0, closed=True)
    wait = _checks.real("delay", delay, 0, closed=True)
    question = Question(model, rng, relative_error, confidence_level, device)
    if wait and question.mean <= 0:
        raise ValueError(f"a delay needs a positive mean load, got {question.mean:.6g}")

    def at(curve: Curve, distance: float) -> float:
        return curve.mean + curve.spare(distance, room + wait * curve.mean, wait)

    least = -math.inf if question.is_gaussian else question.mean
    unknown = _Unknown("capacity", least, lambda rate: Link(rate, room + wait * rate), at)
    return _solve(question, unknown, probability, lambda: float(question.pilot.max()))
