"""Local Whittle fits to any periodogram, for any H, and with added terms."""

import itertools
import math

import numpy as np

from gpuselfsim.backend import Array, Backend
from gpuselfsim.backend.scoring.plain import WAVES, Family, Term
from gpuselfsim.estimators.robust.laws import Limit, limits_table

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
    tables = []
    for low, high in itertools.pairwise(ends):
        terms = [term for term in ADDED[robust] if term != Term.SHIFTS or high <= 1.5]
        limits: dict[int, Limit] = {term: Limit(0.0, math.inf, 0.0, math.inf) for term in terms}
        limits[Term.HURST] = Limit(max(low, 0.5), math.inf, low, high)
        tables.append(limits_table(limits))
    layout = np.array([[0, 1, count, 0]] * len(tables), np.int64)
    basis = np.vstack([np.zeros((WAVES, count)), np.exp(-2 * logs)])
    return layout, np.array(tables), np.array([LOW, HIGH]), shapes, basis


def fit_power_law(
    backend: Backend, power: Array, *, offset: float = 0.0, robust: str | None = None
) -> tuple[Array, Array]:
    """H and its standard error, from ordinates at the Fourier frequencies from 1 + offset."""
    xp, family = backend.xp, Family(*backend.table(_family, power.shape[1], offset, robust))
    power = power + 1e-200
    power /= xp.exp(xp.log(power).mean(axis=1, keepdims=True))
    fitted = backend.scoring.fit(family, power, xp.ones(power.shape), xp.ones((len(power), 1)))
    costs = fitted.misfit + _STATIONARY * (xp.arange(len(family.layout)) > 0)
    # Shifts that show even at the highest frequency are a path by another name.
    costs += (
        2
        * _STATIONARY
        * (
            fitted.parameters[:, :, Term.SHIFTS] * family.basis[-1, -1]
            > fitted.spectrum[:, :, -1] / 4
        )
    )
    best = xp.arange(len(power)), costs.argmin(axis=1)
    return fitted.parameters[:, :, Term.HURST][best], xp.sqrt(fitted.variance[best])
