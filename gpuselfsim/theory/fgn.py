"""Fractional Gaussian noise of unit variance."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.backend.spectra.covariance import polynomial, unchecked_autocovariance

APPROXIMATIONS = ("paxson", "corrected", "ledesma-liu", "exact")
ALIAS_ORDERS = range(0, 64, 2)


def whole_lags(lags: ArrayLike) -> ArrayOrAny:
    """Return |lags| as floats, after checking that they are whole numbers."""
    given = np.asarray(_checks.plain(lags))
    values = np.abs(given, dtype=float)
    if given.dtype.kind not in "iu" and not np.all(
        np.isfinite(values) & (values == values.round())
    ):
        raise ValueError("lags must be whole numbers")
    return values


def fgn_autocovariance(lags: ArrayLike, hurst: float) -> Array:
    """Return the autocovariance of fractional Gaussian noise of variance 1.

    At lag k it is

        (abs(k + 1)**(2H) - 2 abs(k)**(2H) + abs(k - 1)**(2H)) / 2

    At long lags we use a series, because those three terms nearly cancel.

    Parameters
    ----------
    lags : int or array_like
        Whole numbers of steps.
    hurst : float
        The Hurst parameter H, between 0 and 1.

    Returns
    -------
    ndarray
        The autocovariance, with the shape of `lags`.

    See Also
    --------
    FGN : The model.

    References
    ----------
    J. Beran, "Statistics for Long-Memory Processes", Chapman and Hall, 1994.

    Examples
    --------
    >>> gs.theory.fgn_autocovariance([0, 1, 100], 0.75).round(4).tolist()
    [1.0, 0.4142, 0.0375]
    """
    lags = whole_lags(lags)
    covariance = unchecked_autocovariance(lags.ravel(), _checks.real("hurst", hurst, 0, 1))
    return covariance.reshape(lags.shape)[()]


def alias_series(hurst: Any, zetas: Array | None = None) -> list[Array]:
    """The exact `aliases` in powers of (f / 2 pi)**2, from two Hurwitz zeta functions.

    The terms fall by 4 at worst. Given `zetas`, a column of zeta(2H + 1 + k) for each k in
    ALIAS_ORDERS, this can run within `Device.fused`.
    """
    from scipy.special import zeta

    s = 2 * hurst + 1
    weight, terms = 2 * (2 * np.pi) ** -s, []
    for column, k in enumerate(ALIAS_ORDERS):
        terms.append(weight * (zeta(s + k) if zetas is None else zetas[:, column, None]))
        weight = weight * (s + k) * (s + k + 1) / ((k + 1) * (k + 2))
    return terms


def alias_constants(hurst: Any, approximation: str) -> list[Any]:
    """What `aliases` needs that depends on H alone. They are SciPy's work, on the host."""
    if approximation != "ledesma-liu":
        return alias_series(hurst) if approximation == "exact" else []
    from scipy.special import zeta

    # The least-squares line through the terms from j = 3 on. Gauss's rule gives the two
    # integrals to rounding, and avoids the closed form's 0/0 at H = 0.5.
    s, level, tilt = 2 * hurst + 1, 0.0, 0.0
    for node, weight in zip(*np.polynomial.legendre.leggauss(12), strict=True):
        rest = (2 * np.pi) ** -s * (zeta(s, 3 + (node + 1) / 4) + zeta(s, 3 - (node + 1) / 4))
        level, tilt = level + weight * rest / 2, tilt + 1.5 * weight * node * rest
    return [level, tilt]


def aliases(
    frequency: Array, hurst: Array, approximation: str = "exact", constants: list[Any] | None = None
) -> ArrayOrAny:
    """Paxson's B: the sum over j >= 1 of (2 pi j + f)**-(2H+1) and (2 pi j - f)**-(2H+1)."""
    s = 2 * hurst + 1
    constants = alias_constants(hurst, approximation) if constants is None else constants

    def pair(j: int, power: Array) -> Array:
        return (2 * np.pi * j + frequency) ** -power + (2 * np.pi * j - frequency) ** -power

    if approximation == "exact":
        return polynomial((frequency / (2 * np.pi)) ** 2, constants)
    if approximation == "ledesma-liu":
        level, tilt = constants
        return pair(1, s) + pair(2, s) + level + tilt * (2 * frequency / np.pi - 1)
    total = pair(1, s) + pair(2, s) + pair(3, s)
    total += (pair(3, s - 1) + pair(4, s - 1)) / (8 * hurst * np.pi)
    if approximation == "corrected":
        total = (1.0002 - 0.000134 * frequency) * (total - 2 ** (-7.65 * hurst - 7.4))
    return total


def spectrum_shape(
    frequency: Array, hurst: Any, approximation: str = "exact", constants: list[Any] | None = None
) -> ArrayOrAny:
    """The spectrum over `spectrum_factor`. The arguments broadcast.

    Given the `alias_constants`, this can run within `Device.fused`.
    """
    rest = aliases(frequency, hurst, approximation, constants)
    return np.sin(frequency / 2) ** 2 * (frequency ** (-2 * hurst - 1) + rest)


def spectrum_factor(hurst: float) -> float:
    return 2 * math.sin(math.pi * hurst) * math.gamma(2 * hurst + 1) / math.pi


def check_frequency(frequency: ArrayLike) -> ArrayOrAny:
    values = np.abs(np.asarray(_checks.plain(frequency), dtype=float))
    if not np.all((values > 0) & (values <= np.pi * (1 + 1e-12))):
        raise ValueError("frequency must satisfy 0 < |frequency| <= pi (radians a sample)")
    return values


def fgn_spectrum(frequency: ArrayLike, hurst: float, *, approximation: str = "exact") -> Array:
    """Return the spectral density of fractional Gaussian noise of variance 1.

    At the frequency w it is in proportion to

        (1 - cos(w)) * sum over all integers j of abs(w + 2 pi j)**(-2H - 1)

    and its integral from -pi to pi is 1.

    Parameters
    ----------
    frequency : float or array_like
        In radians a step, up to pi.
    hurst : float
        The Hurst parameter H, between 0 and 1.
    approximation : {"exact", "paxson", "corrected", "ledesma-liu"}, optional
        How the infinite sum is found. "paxson" takes three terms, and "corrected" adds his two
        corrections. "ledesma-liu" takes two terms and a line, as Chen gives it.

    Returns
    -------
    ndarray
        The density, with the shape of `frequency`.

    See Also
    --------
    whittle : Fits this spectrum.

    References
    ----------
    V. Paxson, "Fast, approximate synthesis of fractional Gaussian noise for generating self-similar
    network traffic", Computer Communication Review 27(5), 5-18, 1997.

    S. Ledesma and D. Liu, "Synthesis of fractional Gaussian noise using linear approximation for
    generating self-similar network traffic", Computer Communication Review 30(2), 4-17, 2000.

    J.-Y. Chen, "Self-similarity of a reverse-filter generator", slides, National Chiao Tung
    University, 2003.

    Examples
    --------
    >>> round(float(gs.theory.fgn_spectrum(1.0, 0.5) * 2 * np.pi), 12)
    1.0
    """
    hurst = _checks.real("hurst", hurst, 0, 1)
    _checks.choice("spectrum", approximation, APPROXIMATIONS)
    return spectrum_factor(hurst) * spectrum_shape(check_frequency(frequency), hurst, approximation)


def cramer_rao_bound(hurst: float, n: int) -> float:
    """Return the least standard deviation of an unbiased estimate of H from n values of fGn.

    The mean and the variance are taken to be unknown. With f the spectrum at the m Fourier
    frequencies, the bound is

        1 / sqrt(m * var(d log(f) / dH))

    This is Whittle's form of the information, which becomes exact as n grows.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H, between 0 and 1.
    n : int
        The length of the series, at least 5.

    Returns
    -------
    float
        The bound.

    See Also
    --------
    whittle : Reaches it on long series.

    References
    ----------
    J. Beran, "Statistics for Long-Memory Processes", Chapman and Hall, 1994.

    Examples
    --------
    >>> round(gs.theory.cramer_rao_bound(0.7, 10**8) ** 2 * 10**8, 2)
    0.43
    """
    hurst, n = _checks.real("hurst", hurst, 0, 1), _checks.integer("n", n, 5)
    used, step = min(n, 2**17), 1e-4 * min(hurst, 1 - hurst)
    frequency = 2 * np.pi * np.arange(1, (used + 1) // 2) / used
    slopes = np.log(fgn_spectrum(frequency, hurst + step) / fgn_spectrum(frequency, hurst - step))
    return float(2 * step / np.sqrt(slopes.var() * ((n - 1) // 2)))


def coherence(a: Any, b: Any) -> ArrayOrAny:
    """The greatest correlation that two time-reversible fGns, of H = a and b, can have."""
    from scipy.special import gamma

    def level(hurst: Any) -> ArrayOrAny:
        return gamma(2 * hurst + 1) * np.sin(np.pi * hurst)

    return np.sqrt(level(a) * level(b)) / level((a + b) / 2)
