"""The stationary solution of dX = -rate * X dt + dB_H (Cheridito, Kawaguchi and Maejima 2003).

With s = rate * lag and a = 2H, its correlation is cosh(s) less the sum over k of
s**(a + 2k) / Gamma(a + 2k + 1). That series cancels for a large s, where other forms take over.
"""

import math

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.backend.spectra.covariance import polynomial, unchecked_autocovariance

_FAR = 40.0
_DIRECT_LAGS = 1024


def _near_drop(s: Array, a: float) -> Array:
    series = polynomial(s * s, [1 / math.gamma(a + 2 * k + 1) for k in range(12)])
    return np.asarray(s**a * series - 2 * np.sinh(s / 2) ** 2)


def fou_correlation(s: Array, hurst: float) -> Array:
    """At the times s / rate."""
    from scipy.special import gammaincc, hyp1f1

    a, out = 2 * hurst, np.empty(s.shape)
    near, far, gamma = s < 1, s > _FAR, math.gamma(2 * hurst + 1)
    out[near] = 1 - _near_drop(s[near], a)
    t = s[~near & ~far]
    inner = t ** (a + 1) / (a + 1) * hyp1f1(1, a + 2, -t) - 2 * t**a
    out[~near & ~far] = (np.exp(t) * gammaincc(a + 1, t) + np.exp(-t) + inner / gamma) / 2
    t, terms = s[far], np.cumprod(a - np.arange(36))[1::2]
    out[far] = t ** (a - 2) * polynomial(t**-2, terms) / gamma + np.exp(-t) * (a == 1)
    return out


def fou_drop(s: Array, hurst: float) -> Array:
    """One less the correlation, with all its digits where it is small."""
    return np.where(s < 1, _near_drop(np.minimum(s, 1), 2 * hurst), 1 - fou_correlation(s, hurst))


def fou_step_covariance(count: int, hurst: float, rate: float) -> ArrayOrAny:
    """Of the steps of a process of variance 1, at the lags below `count`.

    It is minus the second difference of the correlation, which cancels at long lags. There the
    process's own equation gives it, with an error in proportion to rate**4: it is for small rates.
    """
    lags = np.arange(float(count))
    near = np.diff(fou_drop(rate * abs(np.arange(-1, min(count, _DIRECT_LAGS) + 1)), hurst), 2)
    noise = unchecked_autocovariance(far := lags[near.size :], hurst)
    noise *= 2 * rate ** (2 * hurst) / math.gamma(2 * hurst + 1)
    return np.r_[near, (noise - rate**2 * fou_correlation(rate * far, hurst)) / (1 - rate**2 / 12)]
