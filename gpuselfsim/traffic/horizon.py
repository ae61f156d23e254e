"""Where in the past an overflow of a Gaussian queue begins, from the variance-time curve alone.

Let S_k be the input of the last k steps less its mean, v_k its variance, and `spare` the capacity
less the mean. The queue is above a level b if S_k > b + spare * k for some k. For one k that takes
(b + spare * k) / sqrt(v_k) standard deviations. We call the least of these the *distance* of the
overflow. Links with the same distance overflow about equally often.
"""

import math
from typing import Any

import numpy as np

from gpuselfsim.backend import Array, cached, host
from gpuselfsim.models.base import Model

FINE_POINTS = 2**11
"""A horizon of up to so many steps is always followed step by step."""
MOST_EVEN_POINTS, MOST_UNEVEN_POINTS = 2**14, 2**12
LEFT_OUT = 1e-4
"""The share of the weighted chances of overflow that may lie past the horizon."""
ROUGHNESS = 0.15
"""The most that one stride may move the logarithm of the probability, in standard deviations."""


@cached
def _curve(model: Model, last: int) -> tuple[Array, Array]:
    """Spans up to `last` steps, 32 to an octave, and the standard deviation of each sum."""
    spans = np.unique(np.geomspace(1, last, 32 * last.bit_length()).round())
    deviations = spans * np.sqrt(model.variance_time(spans))
    if not 1e-100 < deviations[0] < 1e100:
        raise ValueError(f"the load's std is too far from 1 to be squared: rescale {model}")
    return spans, deviations


class Curve:
    """A model's variance-time curve, followed as far as the questions put to it need."""

    def __init__(self, model: Any) -> None:
        self.model, self.mean = model, float(model.mean)
        self._follow(min(2**14, model._longest_span))

    def _follow(self, last: int) -> None:
        self.spans, self.deviations = _curve(self.model, last)

    def _extend(self) -> bool:
        """Follow the curve further, if the model knows it further."""
        last, longest = int(self.spans[-1]), self.model._longest_span
        self._follow(min(last * (16 if longest <= 2**26 else 2**60), longest))
        return bool(last < longest)

    def _greatest(self, distance: float, offset: float, slope: float, delay: float | None) -> float:
        while True:
            values = distance * self.deviations - offset - slope * self.spans
            values = values if delay is None else values / (self.spans + delay)
            if values.argmax() + 1 < values.size or not self._extend():
                return float(values.max())

    def buffer(self, distance: float, spare: float) -> float:
        """The level that lies at this distance. It may be negative."""
        return self._greatest(distance, 0.0, spare, None) if spare > 0 else math.inf

    def spare(self, distance: float, level: float, delay: float) -> float:
        """The spare capacity that puts level + delay * spare at this distance."""
        return self._greatest(distance, level, 0.0, delay)

    def distances(self, level: float, spare: float) -> Array:
        """For each span, out to where the rest are negligible, if the curve goes so far."""
        while True:
            found: Array = (level + spare * self.spans) / self.deviations
            if not self._is_cut_short(found) or not self._extend():
                return found

    @staticmethod
    def _is_cut_short(distances: Array) -> bool:
        return bool(distances[-1] ** 2 < distances.min() ** 2 - 4 * math.log(LEFT_OUT))

    def union_bound(self, level: float, spare: float) -> float:
        """An upper bound on P(queue > level): the sum of the chances for every span."""
        distances = self.distances(level, spare)
        chances = host().special.ndtr(-distances)
        total = np.maximum(chances[1:], chances[:-1]) @ np.diff(self.spans) + chances[0]
        return 1.0 if self._is_cut_short(distances) else min(float(total), 1.0)

    def grid(self, level: float, spare: float) -> Array | None:
        """The spans at which to look for an overflow, or None if too many would be needed.

        They are evenly spaced if that takes few enough. Otherwise the later ones grow by a fixed
        ratio, as suits a high H, at which the horizon can be millions of times the likeliest span.
        """
        distances, spans = self.distances(level, spare), self.spans
        if self._is_cut_short(distances):
            return None
        logs = host().special.log_ndtr(-distances)
        mass = np.cumsum(np.exp(logs - logs.max()) * np.diff(spans, prepend=0) / spans)
        last = max(int(np.searchsorted(mass, mass[-1] * (1 - LEFT_OUT))), 1)
        likeliest = distances.argmin()
        # The spans that matter lie at a distance of 2 or so even if the likeliest is nearer.
        share = ROUGHNESS / max(distances[likeliest], 2.0)
        widest = spans[self.deviations <= share * self.deviations[likeliest]].max(initial=1)
        stride = min(widest, math.ceil(spans[last] / FINE_POINTS))
        # A path of a power of two costs no more to draw than a shorter one.
        points = 1 << max(math.ceil(spans[last] / stride) - 1, 1).bit_length()
        if points <= MOST_EVEN_POINTS:
            grid = stride * np.arange(1.0, points + 1)
        else:
            slope = np.diff(np.log([self.deviations, spans])[:, last - 1 : last + 1])
            ratio = share ** float(slope[1, 0] / max(slope[0, 0], 0.1 * slope[1, 0]))
            multiples = [1.0]
            while multiples[-1] * stride < spans[last] or len(multiples) % 2:
                multiples.append(multiples[-1] + max(math.floor(multiples[-1] * ratio), 1))
                if len(multiples) > MOST_UNEVEN_POINTS:
                    return None
            grid = stride * np.array(multiples)
        return grid if grid[-1] <= self.model._longest_span else None
