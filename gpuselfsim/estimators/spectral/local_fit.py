"""Local Whittle fits to any periodogram, for any H, and with added terms."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend
from gpuselfsim.backend.fits.plain import Judgements, Problem, first_problem, judged
from gpuselfsim.backend.scoring.plain import Family, Fitted, Term
from gpuselfsim.estimators.robust.laws import Limit, PowerLaw, Spec, family_tables

LOW, HIGH = -0.499, 2.699
_STATIONARY = 2.0
"""Shifts in noise have a random walk's spectrum, so a path must gain this in log-likelihood."""
ADDED = {
    None: (),
    "shifts": (Term.SHIFTS,),
    "noise": (Term.NOISE,),
    "both": (Term.NOISE, Term.SHIFTS),
}


def log_frequencies(count: int, offset: float = 0.0) -> Array:
    """Of the first Fourier frequencies, less their mean."""
    logs = np.log(np.arange(1, count + 1) + offset)
    return np.array(logs - logs.mean())


def _family(count: int, offset: float, robust: str | None) -> tuple[Array, ...]:
    logs, shapes = log_frequencies(count, offset), np.zeros((1, 4, count))
    shapes[0, 0], shapes[0, 1] = (1 - 2 * LOW) * logs, -2 * logs
    # Shifts are a term of the lowest frequencies only beside a power law less steep than theirs.
    ends = (LOW, 1.0, 1.5, HIGH) if Term.SHIFTS in ADDED[robust] else (LOW, HIGH)
    law, specs = PowerLaw(np.array([LOW, HIGH]), np.concatenate([shapes, shapes])), []
    curves = {Term.NOISE: np.ones(count), Term.SHIFTS: np.exp(-2 * logs)}
    for low, high in itertools.pairwise(ends):
        limits: dict[int, Limit] = {Term.HURST: Limit(max(low, 0.5), math.inf, low, high)}
        for term in ADDED[robust]:
            if term != Term.SHIFTS or high <= 1.5:
                limits[term] = Limit(0.0, math.inf, 0.0, math.inf, curves[term])
        specs.append(Spec(law, limits, count))
    return family_tables(specs, np.zeros((2, count)))


class Ordinates(NamedTuple):
    """The arguments that `Scoring.fit` takes for each row."""

    power: Array
    counts: Array


def ordinates_of(power: Array) -> Ordinates:
    """Make a periodogram ready for `fit_power_law`.

    This and the functions after that one are NumPy code, for use within `Device.fused`.
    """
    power = power + 1e-200
    power = power / np.exp(np.log(power).mean(axis=1, keepdims=True))
    return Ordinates(power, np.full_like(power, 1.0))


def fit_power_law(
    backend: Backend, ordinates: Ordinates, *, offset: float = 0.0, robust: str | None = None
) -> Fitted:
    """Fit to ordinates at the Fourier frequencies from 1 + offset. `best_fit` reads the result."""
    family = Family(*backend.table(_family, ordinates.power.shape[1], offset, robust))
    return backend.scoring.fit(family, *ordinates)


def best_fit(fitted: Fitted) -> tuple[Array, Array]:
    """Return H and its standard error. A fit with shifts has several ranges of H to choose from."""
    hurst, variance = fitted.parameters[:, :, Term.HURST], fitted.variance
    if (ranges := variance.shape[1]) > 1:
        # Shifts that show even at the highest frequency are a path by another name.
        highest = math.exp(-2 * log_frequencies(fitted.spectrum.shape[2])[-1])
        shows = fitted.parameters[:, :, Term.SHIFTS] * highest > fitted.spectrum[:, :, -1] / 4
        costs = fitted.misfit + _STATIONARY * (np.arange(ranges) > 0) + 2 * _STATIONARY * shows
        best = costs.argmin(axis=1)[:, None]
        hurst, variance = (np.take_along_axis(part, best, axis=1) for part in (hurst, variance))
    return hurst[:, 0], np.sqrt(variance[:, 0])


def judged_any_hurst(summary: Array, hurst: Array, stderr: Array, lost: Any = False) -> Judgements:
    """For the estimators that take paths too. `lost` marks the rows whose search failed."""
    problem = first_problem({Problem.OWN: (hurst <= LOW) | (hurst >= HIGH) | lost})
    return judged(summary, hurst, stderr, problem, 0.0)


def power_law_judgements(summary: Array, fitted: Fitted) -> Judgements:
    return judged_any_hurst(summary, *best_fit(fitted))
