"""The Riemann-Liouville process Y(t) = sqrt(2H) * integral of (t - s)**(H - 1/2) dW(s), at whole t.

Over one step of W, the kernel is its mean plus a remainder. So Y(t) is a weighted sum of the steps
of W, plus a residual that is independent of them.
"""

import math

import numpy as np

from gpuselfsim.backend import Array

_NODES = 32
_RESIDUAL_LAGS = 2**12


def step_weights(hurst: float, n: int) -> Array:
    """The weights in Y(t) of the step of W that ends 0, 1, ... n - 1 steps before t."""
    power, k = hurst + 0.5, np.arange(1.0, n)
    rises = np.r_[1.0, k**power * np.expm1(power * np.log1p(1 / k))]
    return np.asarray(math.sqrt(2 * hurst) / power * rises)


def _remainder_products(hurst: float, count: int, rows: int) -> Array:
    """The integrals over a step of the products of the remainders at two lags, over their scale.

    The scale is 2H (H - 1/2)**2. The first lag's remainder is singular, so it has its own rule.
    """
    from scipy.special import roots_jacobi, roots_legendre

    a = hurst - 0.5 if abs(hurst - 0.5) > 1e-6 else 1e-6  # The scale is then 1e-12 or less.
    lags = np.arange(1.0, count)[:, None]

    def kernel(nodes: Array) -> Array:
        return np.asarray(lags**a * np.expm1(a * np.log1p((nodes + 1) / 2 / lags)) / a)

    (nodes, weights), (own_nodes, own_weights) = roots_legendre(_NODES), roots_jacobi(_NODES, 0, a)
    means = kernel(nodes) @ weights[:, None] / 2
    remainders = kernel(nodes) - means
    products = np.empty((min(rows, count), count))
    products[1:, 1:] = remainders[: rows - 1] * weights / 2 @ remainders.T
    products[0, 1:] = (kernel(own_nodes) - means) @ own_weights / (a * 2 ** (a + 1))
    products[1:, 0] = products[0, 1 : len(products)]
    products[0, 0] = 1 / ((2 * a + 1) * (a + 1) ** 2)
    return products


def residual_scale(hurst: float) -> float:
    return math.sqrt(2 * hurst) * (hurst - 0.5)


def residual_covariance(hurst: float, n: int) -> Array:
    """Of the residuals at the times 1 to n, over the square of `residual_scale`."""
    covariance = _remainder_products(hurst, n, n)
    for t in range(1, n):
        covariance[t, 1:] += covariance[t - 1, :-1]
    return covariance


def step_filters(hurst: float, n: int) -> Array:
    """Three filters whose outputs, from three white noises, add up to the steps of Y.

    The first noise is the steps of W. The other two give each step's remainder exactly at the first
    two lags, and its best linear prediction from those at later ones. With only the first lag, and
    no prediction, this would be the hybrid scheme of Bennedsen, Lunde and Pakkanen (2017).
    """
    count = min(max(n, 2), _RESIDUAL_LAGS)
    products = _remainder_products(hurst, count, 2)
    weights = np.linalg.solve(np.linalg.cholesky(products[:, :2]), products) * residual_scale(hurst)
    filters = np.zeros((3, max(n, 2)))
    filters[0, :n], filters[1:, :count] = (
        np.diff(step_weights(hurst, n), prepend=0),
        np.diff(weights, prepend=0),
    )
    return filters[:, :n]
