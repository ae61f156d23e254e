"""Long memory from a few dozen first-order recursions.

An autocovariance that is a mixture of decaying exponentials becomes a finite sum under the
trapezoid rule in log t. The spectrum of that sum is rational, with its zeros between its poles,
so bisection factors it into a causal filter of white noise.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny

_STEP = 0.8
_NODES = 35
_FASTEST = 14.0


class ExponentialFilter(NamedTuple):
    """Impulse response: direct[k] for k < 2, then sum(weights * exp(-rates * (k - 1)))."""

    direct: Array
    weights: Array
    rates: Array

    def response(self, count: int) -> Array:
        tail = np.exp(-np.outer(np.arange(1, count - 1), self.rates)) @ self.weights
        return np.concatenate([self.direct, tail])

    def autocovariance(self, lags: Array) -> ArrayOrAny:
        """Exact for the filter, by summing the geometric series."""
        poles = np.exp(-self.rates)
        second = self.weights * poles
        later = (second / -np.expm1(-np.add.outer(self.rates, self.rates))).sum(axis=1)
        first, next_ = self.direct
        k = np.asarray(lags, dtype=float)[..., None]
        head = np.exp(-self.rates * np.maximum(k - 1, 0)) * self.weights
        value = (np.exp(-self.rates * k) * second * later + head * (first + next_ * poles)).sum(-1)
        at_one = first * next_ + next_ * second.sum() + (second * poles) @ later
        at_zero = first**2 + next_**2 + second @ later
        return np.where(k[..., 0] == 0, at_zero, np.where(k[..., 0] == 1, at_one, value))


def _quadrature(density: Callable[[Array], Array], hurst: float) -> tuple[Array, Array]:
    """Weights and rates for a density that behaves as t**(1-2H) near zero."""
    rates = _FASTEST * np.exp(-_STEP * np.arange(_NODES))
    weights = _STEP * rates * density(rates)
    # The nodes not taken form geometric series: keep their total weight and mean rate.
    mass, moment = (1 / math.expm1(_STEP * (power - 2 * hurst)) for power in (2, 3))
    return np.append(weights, weights[-1] * mass), np.append(rates, rates[-1] * moment / mass)


def _factor(weights: Array, rates: Array, lag0: float, lag1: float) -> ExponentialFilter:
    """Factor sum(weights * exp(-rates * |k|)), plus `lag0` at lag 0 and `lag1` at lag 1."""
    poles, losses = np.exp(-rates), -np.expm1(-rates)

    def spectrum(y: Array) -> ArrayOrAny:  # y = 1 - cos(frequency)
        terms = weights * losses * (1 + poles) / (losses**2 + 2 * poles * y[:, None])
        return terms.sum(axis=1) + lag0 + 2 * lag1 * (1 - y)

    # One zero lies beyond each pole on the negative axis, and one at y > 2. Where an outer zero
    # is missing, its search ends so far out that its factor is 1.
    edges = np.log(losses**2 / (2 * poles))
    inner, outer = np.append(edges, math.log(2)), np.concatenate([[80.0], edges[:-1], [80.0]])
    side = np.append(np.full(poles.size, -1.0), 1.0)
    with np.errstate(all="ignore"):
        for _ in range(64):
            middle = (inner + outer) / 2
            before = spectrum(side * np.exp(middle)) * side > 0
            inner, outer = np.where(before, middle, inner), np.where(before, outer, middle)
    y = side * np.exp(outer)
    gap = -y - side * np.sqrt(y * y - 2 * y)
    zeros, zero_losses = 1 / (1 + gap), gap / (1 + gap)
    gain = math.sqrt(spectrum(np.array([2.0]))[0]) * np.prod(1 + poles) / np.prod(1 + zeros)

    def distance(others: Array, other_losses: Array) -> Array:
        """poles[i] - others[j], from the losses where the poles are too near 1 to subtract."""
        slow = poles[:, None] > 0.5
        return np.where(slow, other_losses - losses[:, None], poles[:, None] - others)

    to_zeros, to_poles = distance(zeros, zero_losses), distance(poles, losses) + np.eye(poles.size)
    residues = gain * np.prod(to_zeros[:, :-1] / to_poles, axis=1) * to_zeros[:, -1] / poles
    return ExponentialFilter(gain * np.array([1, np.trace(to_zeros) - zeros[-1]]), residues, rates)


def _rough_filter(hurst: float) -> ExponentialFilter:
    """The steps of a sum of AR(1) terms whose variogram is k**2H.

    Being differences, they have no power at frequency zero, which fGn's variance-time curve needs.
    """
    factor = hurst / math.gamma(1 - 2 * hurst)
    rates = _FASTEST * np.exp(-_STEP * np.arange(_NODES))
    weights = _STEP * factor * rates ** (-2 * hurst)
    # Faster terms are white noise. Slower ones keep their total variogram's slope and bend.
    white, slope, bend = (1 / math.expm1(_STEP * abs(power - 2 * hurst)) for power in range(3))
    weights = np.append(weights, weights[-1] * slope**2 / bend)
    path = _factor(weights, np.append(rates, rates[-1] * bend / slope), weights[0] * white, 0.0)
    first, second = path.direct
    return ExponentialFilter(
        np.array([first, second - first]), -path.weights * np.expm1(path.rates), path.rates
    )


def fgn_filter(hurst: float) -> ExponentialFilter:
    """From H = 0.5 up, a mixture from lag 2 on, with lags 0 and 1 set exactly."""
    if hurst < 0.5:
        return _rough_filter(hurst)
    factor = hurst * (2 * hurst - 1) / math.gamma(2 - 2 * hurst)

    def density(t: Array) -> Array:
        return factor * t ** (1 - 2 * hurst) * (np.sinh(t / 2) / (t / 2)) ** 2

    weights, rates = _quadrature(density, hurst)
    if hurst == 0.5:
        return ExponentialFilter(np.array([1.0, 0.0]), weights, rates)
    lag1 = math.expm1((2 * hurst - 1) * math.log(2)) - weights @ np.exp(-rates)
    return _factor(weights, rates, 1 - weights.sum(), lag1)


def _log_beta(p: float, q: float) -> float:
    return math.lgamma(p) + math.lgamma(q) - math.lgamma(p + q)


def granger_shape(hurst: float) -> float:
    """The shape at which `granger_filter` has fGn's correlation at lag 1."""
    from scipy.optimize import brentq

    q, target = 2 - 2 * hurst, math.log(math.expm1((2 * hurst - 1) * math.log(2)))

    def excess(log_shape: float) -> float:
        return _log_beta(math.exp(log_shape) + 0.5, q) - _log_beta(math.exp(log_shape), q) - target

    return math.exp(brentq(excess, -60, 3))


def granger_filter(hurst: float, shape: float) -> ExponentialFilter:
    """The sum of very many AR(1) terms whose squared coefficients are Beta(shape, 3 - 2H)."""
    q = 2 - 2 * hurst  # A term's variance, 1 / (1 - a**2), lowers the second parameter by one.
    log_beta = _log_beta(shape, q)

    def density(t: Array) -> ArrayOrAny:
        return 2 * np.exp(-2 * shape * t - log_beta) * (-np.expm1(-2 * t)) ** (q - 1)

    weights, rates = _quadrature(density, hurst)
    weights /= max(weights.sum(), 1.0)
    return _factor(weights, rates, max(1 - weights.sum(), 0.0), 0.0)


def stationary_factor(rates: Array) -> ArrayOrAny:
    """The Cholesky factor of 1 / (1 - a_i a_j), the covariance of recursions on one input.

    The matrix is too ill-conditioned to factor numerically, but has a closed form.
    """
    poles, losses = np.exp(-rates), -np.expm1(-rates)
    joint = -np.expm1(-np.add.outer(rates, rates))
    steps = np.where(poles[:, None] > 0.5, losses - losses[:, None], poles[:, None] - poles) / joint
    products = np.cumprod(np.column_stack([np.ones(rates.size), steps[:, :-1]]), axis=1)
    return np.sqrt(np.diag(joint)) / joint * products
