"""A Gaussian model of a trace: the best one, others that the trace allows, and a check of it."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, host, to_numpy
from gpuselfsim.models import FARIMA, FGN
from gpuselfsim.models.fitting import check_trace
from gpuselfsim.models.spectral_fit import ORDERS, SpectralFit, spectral_fits
from gpuselfsim.studies.simulate import simulate
from gpuselfsim.traffic.queues import queue_length, queue_tail

LEAST_LENGTH = 128
DRAWS = 400
LOOKALIKES = 99
MOST_SKEWNESS = 0.5
"""By the usual rule of thumb, a law with less than this is nearly symmetric."""


class FittedTrace(NamedTuple):
    """`plausible` are draws from the law of the fit's error."""

    trace: Array
    model: Any
    plausible: list[Any]


def _model(fit: SpectralFit, mean: float, factor: float = 1.0) -> Any:
    kind = FGN if fit.order is None else FARIMA
    return kind(**fit.shape(), mean=mean, std=factor * fit.std())


def _plausible(trace: Array, fits: list[SpectralFit], rng: np.random.Generator) -> list[Any]:
    """Draw an order by its Akaike weight, then its parameters, its scale and its mean.

    Akaike's weights are kinder to long orders than Schwarz's rule is, which widens the interval
    where the choice of order is in doubt. The parameters are normal, with Fisher's information.
    Draws that are not stationary, or that the likelihood rejects at 0.1%, are left out.
    """
    deviances, sizes = np.array([(fit.deviance(), fit.theta.size) for fit in fits]).T
    weights = host().special.softmax(-deviances / 2 - sizes)
    limits = deviances + host().special.chdtri(sizes, 0.001)
    roots, mean, models = [fit.error_root() for fit in fits], float(trace.mean()), list[Any]()
    for i in rng.choice(len(fits), 20 * DRAWS, p=weights):
        fit = fits[i]._replace(theta=fits[i].theta + roots[i] @ rng.standard_normal(len(roots[i])))
        factor, shift = rng.standard_normal(2)
        with contextlib.suppress(ValueError):
            if fit.deviance() <= limits[i]:
                factor = math.exp(factor / (2 * math.sqrt(fit.periodogram.count)))
                error = math.sqrt(_model(fit, mean, factor).variance_time(trace.size))
                models.append(_model(fit, mean + shift * error, factor))
        if len(models) == DRAWS:
            break
    return models


def fit_trace(x: Any, seed: int) -> FittedTrace:
    """Fit fGn and FARIMA of several orders, and keep the best by Schwarz's rule."""
    trace = check_trace(x, LEAST_LENGTH)
    fits = spectral_fits(trace, (None, *ORDERS))
    plausible = _plausible(trace, fits, np.random.default_rng(seed))
    return FittedTrace(trace, _model(fits[0], float(trace.mean())), plausible)


def _skewness(x: Array) -> Array:
    centred = x - x.mean(axis=1, keepdims=True)
    squares = centred * centred
    return np.asarray(to_numpy((squares * centred).mean(axis=1) / squares.mean(axis=1) ** 1.5))


def doubts(
    fitted: FittedTrace, capacity: float, buffer: float, seed: int, device: str
) -> list[str]:
    """Compare the trace with traces of its model that have the same length and the same mean.

    The model is too optimistic if, at some level, the trace's queue is above it more often than
    that of any of those, and over twice as often as their average.
    """
    trace, mean = fitted.trace, float(fitted.trace.mean())
    longest = float(queue_length(trace, capacity).max())
    levels = np.unique([0, longest / 8, longest / 2, buffer * (buffer < longest)])

    def describe(x: Array) -> dict[str, Array]:
        centred = x + (mean - x.mean(axis=1, keepdims=True))
        shares = queue_tail(centred, capacity, levels).replications
        return {"shares": shares, "skewness": _skewness(x)}

    options: dict[str, Any] = {"reps": LOOKALIKES, "rng": seed, "device": device, "progress": False}
    others = simulate(fitted.model, describe, n=trace.size, **options).values
    own = {name: values[0] for name, values in describe(trace[None]).items()}
    found, usual = [], others["shares"].mean(axis=0)
    if (worse := own["shares"] > np.maximum(others["shares"].max(axis=0), 2 * usual)).any():
        i = np.flatnonzero(worse)[-1]
        theirs = f"{usual[i]:.2g} of the time" if usual[i] else "never"
        found.append(
            f"the Gaussian model is too optimistic: at this capacity the trace's own queue is "
            f"above {levels[i]:.4g} for {own['shares'][i]:.2g} of the time, and that of "
            f"{LOOKALIKES} traces of the model {theirs}"
        )
    if own["skewness"] > max(MOST_SKEWNESS, others["skewness"].max()):
        found.append(
            f"the trace is too skewed for a Gaussian model (skewness {own['skewness']:.2g}), so "
            "the answer may be far too optimistic: use wider bins, or size for a fitted MWM"
        )
    return found
