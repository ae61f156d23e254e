"""Closed forms of the partition exponent T(q) (Ribeiro et al. 1999, section 6)."""

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array


def mwm_tau(q: ArrayLike, shape: float) -> Array:
    """Return the partition exponent of a cascade whose multipliers have one beta law.

    With B the beta function and p the shape, it is

        T(q) = -1 - log2(B(p + q, p) / B(p, p))

    Parameters
    ----------
    q : float or array_like
        The orders of the moments.
    shape : float
        The parameter p of the beta(p, p) law.

    Returns
    -------
    ndarray
        T(q). It is minus infinity for q <= -shape, where the moment does not exist.

    See Also
    --------
    MWM : Such a cascade.
    multifractal : Estimates T(q) from data.

    References
    ----------
    V. J. Ribeiro, R. H. Riedi, M. S. Crouse and R. G. Baraniuk, "Simulation of nonGaussian
    long-range-dependent traffic using wavelets", Rice University, 1999.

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
    """Return the partition exponent of fractional Brownian motion, T(q) = q H - 1.

    Parameters
    ----------
    q : float or array_like
        The orders of the moments.
    hurst : float
        The Hurst parameter H, between 0 and 1.

    Returns
    -------
    ndarray
        T(q). It is minus infinity for q <= -1, where the moment does not exist.

    See Also
    --------
    multifractal : Estimates T(q) from data.

    References
    ----------
    V. J. Ribeiro, R. H. Riedi, M. S. Crouse and R. G. Baraniuk, "Simulation of nonGaussian
    long-range-dependent traffic using wavelets", Rice University, 1999.

    Examples
    --------
    >>> gs.theory.fbm_tau([-2, 0, 2], 0.75).tolist()
    [-inf, -1.0, 0.5]
    """
    orders = np.asarray(_checks.plain(q), dtype=float)
    return np.where(orders > -1, orders * _checks.real("hurst", hurst, 0, 1) - 1, -np.inf)[()]
