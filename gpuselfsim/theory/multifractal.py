"""Closed forms of the partition exponent T(q) (Ribeiro et al. 1999, section 6)."""

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array


def mwm_tau(q: ArrayLike, shape: float) -> Array:
    """Return T(q) of a cascade with beta(shape, shape) multipliers: -inf for q <= -shape.

    Examples
    --------
    >>> gs.theory.mwm_tau([0, 2], shape=1.0).round(4).tolist()
    [-1.0, 0.585]
    """
    from scipy.special import betaln

    orders, p = np.asarray(_checks.plain(q), dtype=float), _checks.real("shape", shape, 0)
    log_moment = betaln(p + np.where(orders > -p, orders, 0), p) - betaln(p, p)
    return np.where(orders > -p, -1 - log_moment / np.log(2), -np.inf)[()]


def fbm_tau(q: ArrayLike, hurst: float) -> Array:
    """Return T(q) = qH - 1 of fractional Brownian motion: -inf for q <= -1.

    Examples
    --------
    >>> gs.theory.fbm_tau([-2, 0, 2], 0.75).tolist()
    [-inf, -1.0, 0.5]
    """
    orders = np.asarray(_checks.plain(q), dtype=float)
    return np.where(orders > -1, orders * _checks.real("hurst", hurst, 0, 1) - 1, -np.inf)[()]
