"""FARIMA(p, d, q) with d = H - 1/2, unit innovations and statsmodels' signs.

(1 - ar[0] B - ar[1] B**2 - ...) (1 - B)**d x = (1 + ma[0] B + ...) e
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, cached
from gpuselfsim.theory.fgn import check_frequency, whole_lags

MAX_POLE = 0.9999
MAX_ORDER = 1000


def largest_pole(ar: Sequence[float]) -> float:
    """Return the size of the largest autoregressive pole, refusing one that we cannot handle."""
    if len(ar) > MAX_ORDER:
        raise ValueError(f"ar may have at most {MAX_ORDER} coefficients, got {len(ar)}")
    pole = float(np.abs(np.roots([1.0, *(-a for a in ar)])).max(initial=0.0))
    if pole > MAX_POLE:
        trouble = "is not stationary" if pole > 1 - 1e-12 else "is too near to non-stationary"
        raise ValueError(
            f"ar={tuple(ar)} {trouble}: its largest pole has size {pole:.6g}, "
            f"and the limit is {MAX_POLE}"
        )
    return pole


def arma_reach(ar: Sequence[float], ma: Sequence[float]) -> int:
    """Past this many lags, the memory of ARMA terms is lost in rounding."""
    return len(ar) + len(ma) + int(-50 / math.log(max(largest_pole(ar), 0.1)))


def fractional_autocovariance(lags: Array, d: float) -> ArrayOrAny:
    from scipy.special import poch

    variance = math.gamma(1 - 2 * d) / math.gamma(1 - d) ** 2
    # SciPy's poch is good to rounding only where it takes its asymptotic series, past 1e4.
    k = np.arange(1, min(lags.max(initial=0), 2**14) + 1)
    short = np.cumprod(np.concatenate([[1.0], (k - 1 + d) / (k - d)]))
    far = lags >= short.size
    correlation = short[np.where(far, 0, lags).astype(np.int64)]
    correlation[far] = poch(d, 1 - 2 * d) * poch(lags[far] + 1 - d, 2 * d - 1)
    return variance * correlation


def _arma_power(frequency: Array, ar: Sequence[float], ma: Sequence[float]) -> Array:
    z = np.exp(-1j * frequency)
    return np.abs(np.polyval([*ma[::-1], 1], z) / np.polyval([*(-a for a in ar[::-1]), 1], z)) ** 2


@cached
def arma_autocovariance(ar: tuple[float, ...], ma: tuple[float, ...]) -> ArrayOrAny:
    """Of the ARMA terms alone, at the lags from -R to R, where R is their `arma_reach`."""
    reach = arma_reach(ar, ma)
    frequency = np.linspace(0, np.pi, (1 << reach.bit_length()) + 1)
    return np.fft.irfft(_arma_power(frequency, ar, ma))[np.arange(-reach, reach + 1)]


@cached
def _arma_bounds(ar: tuple[float, ...], ma: tuple[float, ...]) -> tuple[float, float]:
    """A floor under the ARMA terms' power, and the sum over lags of j (j + 1) |covariance|."""
    least = (np.prod(1 - abs(np.roots([1.0, *ma]))) / (1 + np.abs(ar).sum())) ** 2
    covariance = arma_autocovariance(ar, ma)
    lags = np.arange(covariance.size // 2 + 1)
    return float(least), float(lags * (lags + 1) @ abs(covariance[-lags.size :]))


def surely_embeds(d: Any, ar: tuple[float, ...], ma: tuple[float, ...], size: int) -> bool:
    """Whether a bound proves that the circulant of this size has no negative eigenvalue.

    `d` may be an array, and the bound must then hold for all of it.

    The circulant is that of FARIMA(0, d, 0), filtered around the ring by the ARMA terms, plus an
    error near the fold at lag size / 2. The filter multiplies each eigenvalue by its power, and the
    error moves one by no more than its own absolute sum.
    """
    from scipy.special import poch

    fold, reach = size // 2, arma_autocovariance(ar, ma).size // 2
    if fold < 2 * reach:
        return False
    before, at = (
        abs(poch(d, 1 - 2 * d) * poch(k + 1 - d, 2 * d - 1)) for k in (fold - reach, fold)
    )
    # For d >= 0 the correlations are convex, and their first second difference is a floor. For
    # d < 0 they are negative, so the least eigenvalue is their sum, or minus that of their tail.
    convex = 1 - d / (1 - d) * (2 - (1 + d) / (2 - d))
    floor = np.where(d >= 0, convex, at * (fold + d) / np.maximum(-d, 1e-300))
    least_power, spread = _arma_bounds(ar, ma)
    steepest = before * (1 - 2 * d) / (fold - reach)
    return bool(np.all(least_power * floor > 2 * spread * steepest))


def farima_autocovariance(
    lags: ArrayLike, hurst: float, *, ar: ArrayLike = (), ma: ArrayLike = ()
) -> Array:
    """Return the autocovariance of FARIMA(p, d, q) whose innovations have variance 1.

    With d = H - 1/2 and no ARMA terms, it is

        Gamma(1 - 2d) Gamma(k + d) / (Gamma(d) Gamma(1 - d) Gamma(k + 1 - d))

    at lag k. Otherwise that is convolved with the autocovariance of the ARMA filter.

    Parameters
    ----------
    lags : int or array_like
        Whole numbers of steps.
    hurst : float
        The Hurst parameter H, between 0 and 1.
    ar, ma : array_like, optional
        The autoregressive and moving-average coefficients, with the signs of `FARIMA`.

    Returns
    -------
    ndarray
        The autocovariance, with the shape of `lags`.

    See Also
    --------
    FARIMA : The model, which is scaled to a given `std`.

    References
    ----------
    J. R. M. Hosking, "Fractional differencing", Biometrika 68(1), 165-176, 1981.

    Examples
    --------
    >>> gs.theory.farima_autocovariance([0, 1], 0.5, ar=[0.5]).round(4).tolist()
    [1.3333, 0.6667]
    """
    d = _checks.real("hurst", hurst, 0, 1) - 0.5
    poles, zeros = _checks.reals("ar", ar), _checks.reals("ma", ma)
    shaped = whole_lags(lags)
    flat = shaped.ravel()
    if not poles and not zeros:
        return fractional_autocovariance(flat, d).reshape(shaped.shape)[()]
    arma = arma_autocovariance(poles, zeros)
    reach = arma.size // 2
    offsets = np.arange(-reach, reach + 1)
    last = int(flat.max(initial=0))
    if last > flat.size * reach:
        sums = [fractional_autocovariance(np.abs(lag + offsets), d) @ arma for lag in flat]
        return np.reshape(sums, shaped.shape)[()]
    dense = fractional_autocovariance(np.abs(np.arange(-reach, last + reach + 1.0)), d)
    size = 1 << dense.size.bit_length()
    convolved = np.fft.irfft(np.fft.rfft(dense, size) * np.fft.rfft(arma, size))
    return convolved[2 * reach + shaped.astype(np.int64)]


def fractional_sum_variance(spans: Array, d: float) -> ArrayOrAny:
    """The variance of the sum of so many values of FARIMA(0, d, 0)."""
    from scipy.special import poch

    factor = math.gamma(1 - 2 * d) / ((1 + 2 * d) * math.gamma(1 + d) * math.gamma(1 - d))
    return factor * (poch(spans - d, 1 + 2 * d) - poch(-d, 1 + 2 * d))


def far_sum_variance(
    spans: Array, d: float, ar: tuple[float, ...], ma: tuple[float, ...]
) -> ArrayOrAny:
    """The same with ARMA terms, for spans many times their `arma_reach`.

    They average it over neighbouring spans, which two terms of Taylor's series do to rounding.
    """
    arma = arma_autocovariance(ar, ma)
    lags = abs(np.arange(arma.size) - arma.size // 2)
    bend = arma @ lags**2 * fractional_autocovariance(spans, d)
    return (
        arma.sum() * fractional_sum_variance(spans, d)
        + bend
        - arma @ fractional_sum_variance(lags, d)
    )


def farima_spectrum(
    frequency: ArrayLike, hurst: float, *, ar: ArrayLike = (), ma: ArrayLike = ()
) -> ArrayOrAny:
    """Return the spectral density of FARIMA(p, d, q) whose innovations have variance 1.

    With G the gain of the ARMA filter at the frequency w, it is

        (2 sin(w / 2))**(1 - 2H) G(w)**2 / (2 pi)

    Its integral from -pi to pi is the variance.

    Parameters
    ----------
    frequency : float or array_like
        In radians a step, up to pi.
    hurst : float
        The Hurst parameter H, between 0 and 1.
    ar, ma : array_like, optional
        The autoregressive and moving-average coefficients, with the signs of `FARIMA`.

    Returns
    -------
    ndarray
        The density, with the shape of `frequency`.

    See Also
    --------
    theory.farima_autocovariance : Its Fourier transform.

    References
    ----------
    J. R. M. Hosking, "Fractional differencing", Biometrika 68(1), 165-176, 1981.

    Examples
    --------
    >>> round(float(gs.theory.farima_spectrum(np.pi, 0.75) * 2 * np.pi), 4)
    0.7071
    """
    values, power = check_frequency(frequency), 1 - 2 * _checks.real("hurst", hurst, 0, 1)
    arma = _arma_power(values, _checks.reals("ar", ar), _checks.reals("ma", ma))
    return (2 * np.sin(values / 2)) ** power * arma / (2 * np.pi)
