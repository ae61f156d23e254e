"""Queues with a known answer, as references."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny


def md1_population(utilization: ArrayLike) -> ArrayOrAny:
    """Return the mean number of customers at one server, with Poisson arrivals and fixed service.

    This is the M/D/1 queue. At a utilization u, the formula of Pollaczek and Khinchine gives

        u + u**2 / (2 (1 - u))

    Parameters
    ----------
    utilization : float or array_like
        The share of time that the server is busy, between 0 and 1.

    Returns
    -------
    ndarray
        The mean number, which counts the one in service.

    See Also
    --------
    traffic.mean_population : The same number for arrivals of your own.

    Examples
    --------
    >>> float(gs.theory.md1_population(0.5))
    0.75
    """
    utilization = _checks.plain(utilization)
    load = np.reshape(_checks.reals("utilization", utilization, 0, 1), np.shape(utilization))
    return load + load**2 / (2 * (1 - load))


def poisson_exponent(rate: float, sizes: Array, shares: Array, capacity: float) -> float:
    """The decay of the queue of Poisson packets: by Kingman's bound, P(queue > b) <= exp(-it * b).

    There are `rate` packets a step, and `shares` of them have each size. It is the exponent t at
    which their effective bandwidth, rate * (E exp(t * size) - 1) / t, equals the capacity.
    """
    from scipy.optimize import brentq

    def excess(log_exponent: float) -> float:
        t = math.exp(log_exponent) / sizes.max()
        return float(rate * (shares @ np.expm1(t * sizes)) / t - capacity)

    return 0.0 if excess(-40) >= 0 else math.exp(brentq(excess, -40, 6.5)) / float(sizes.max())


def norros_tail(
    levels: ArrayLike, capacity: float, *, hurst: float, mean: float, std: float
) -> ArrayOrAny:
    """Return Norros's approximation of how often a queue of fGn traffic is above a level.

    With ``kappa = H**H * (1 - H)**(1 - H)``, it is

        exp(-(capacity - mean)**(2H) level**(2 - 2H) / (2 kappa**2 std**2))

    It gives the rate of decay, but not the height of the tail. At H = 0.8 it is about four times
    too large.

    Parameters
    ----------
    levels : float or array_like
        Sizes of the queue, in the units of the load.
    capacity : float
        What the link serves in one step. It must be above the mean.
    hurst : float
        The Hurst parameter H, between 0 and 1.
    mean, std : float
        The mean and the standard deviation of the load in one step.

    Returns
    -------
    ndarray
        The approximate probability, with the shape of `levels`.

    See Also
    --------
    traffic.overflow : Gives the tail itself.

    References
    ----------
    I. Norros, "A storage model with self-similar input", Queueing Systems 16, 387-396, 1994.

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
