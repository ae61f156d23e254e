"""Queues with a known answer, as references."""

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Derived


def md1_population(utilization: ArrayLike) -> Derived:
    """Return the mean number in an M/D/1 system, by Pollaczek and Khinchine's formula.

    Examples
    --------
    >>> float(gs.theory.md1_population(0.5))
    0.75
    """
    utilization = _checks.plain(utilization)
    load = np.reshape(_checks.reals("utilization", utilization, 0, 1), np.shape(utilization))
    return load + load**2 / (2 * (1 - load))


def norros_tail(
    levels: ArrayLike, capacity: float, *, hurst: float, mean: float, std: float
) -> Derived:
    """Return Norros's Weibull approximation of P(queue > level) under fGn traffic.

    It is exp(-(capacity - mean)**2H level**(2-2H) / (2 kappa**2 std**2)), where
    kappa = H**H (1-H)**(1-H). `capacity`, `mean` and `std` are amounts a time step.

    Examples
    --------
    >>> round(float(gs.theory.norros_tail(1.0, 2.0, hurst=0.5, mean=1.0, std=1.0)), 4)
    0.1353
    """
    h, spread = _checks.real("hurst", hurst, 0, 1), _checks.real("std", std, 0)
    levels, mean = _checks.plain(levels), _checks.real("mean", mean)
    spare = _checks.real("capacity", capacity, mean) - mean
    heights = np.reshape(_checks.reals("levels", levels, 0, closed=True), np.shape(levels))
    kappa = h**h * (1 - h) ** (1 - h)
    return np.exp(-(spare ** (2 * h)) * heights ** (2 - 2 * h) / (2 * (kappa * spread) ** 2))
