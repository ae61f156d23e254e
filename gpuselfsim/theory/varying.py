"""Noise whose H changes along time: step t is step t of the fGn of H(t), in one family of fGns.

The fGns of that family are all filtered from one white noise in continuous time, so each pair is as
correlated as it can be. Sampling folds each frequency w onto its aliases w + 2 pi k, which are
independent. At one frequency, the fGn of H is therefore a sum of independent normal numbers with
weights in proportion to |w + 2 pi k|**-(H + 1/2). The three nearest aliases are kept as they are.
The rest depend little on w, and are replaced by a few numbers with the same joint law.

The zero frequency of an FFT stands for all that is slower than the series. Those frequencies are to
1 - H what the far aliases are to H, so the same weights serve for them.
"""

import functools

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.theory.fgn import coherence

NEAR_ALIASES, FAR_ALIASES = 3, 7


def varying_covariance(hurst: Array) -> Array:
    """Of the steps whose values of H are on the last axis."""
    a, b, t = hurst[..., :, None], hurst[..., None, :], np.arange(float(hurst.shape[-1]))
    lags, power = abs(t[:, None] - t), a + b
    inverse = 1 / np.maximum(lags, 2)
    # Written so that the second difference of lags**power keeps its digits.
    far = lags**power * (np.expm1(power * np.log1p(inverse)) + np.expm1(power * np.log1p(-inverse)))
    bend = np.where(lags == 0, 2, np.where(lags == 1, 2**power - 2, far))
    return np.asarray(coherence(a, b) * bend / 2)


def _far_products(a: Array, b: Array) -> Array:
    """The sum over the far aliases of the products of the weights, at a middling frequency."""
    from scipy.special import zeta

    power = a[:, None] + b + 1
    return np.asarray((2 * np.pi) ** -power * (zeta(power, 2.25) + zeta(power, 1.75)))


@functools.cache
def _far_basis() -> tuple[Array, Array]:
    """Some values of H, and the map from products with them to weights (Nystrom's method)."""
    knots = 1 / (1 + np.exp(-np.linspace(-6, 4, 21)))
    products = _far_products(knots, knots)
    scales = np.sqrt(products.diagonal())
    values, vectors = np.linalg.eigh(products / np.outer(scales, scales))
    basis = vectors[:, -FAR_ALIASES:] / np.sqrt(values[-FAR_ALIASES:]) / scales[:, None]
    return knots, basis * np.sign(basis[0])


def far_weights(hurst: Array) -> Array:
    """A row of FAR_ALIASES weights for each H."""
    knots, basis = _far_basis()
    return np.asarray(_far_products(hurst, knots) @ basis)
