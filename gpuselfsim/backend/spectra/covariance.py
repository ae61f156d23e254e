"""fGn's autocovariance on the host, good to rounding at every lag."""

from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny

NEAR = 16


def polynomial(x: Array, coefficients: Any) -> ArrayOrAny:
    """Horner's rule, in place, for coefficients (constant first) that broadcast against x."""
    value = x * coefficients[-1]
    for coefficient in coefficients[-2:0:-1]:
        value += coefficient
        value *= x
    value += coefficients[0]
    return value


def binomials(power: Any) -> list[Any]:
    """The series in 1 / k**2 of the covariance over k**(power - 2), good from lag NEAR on."""
    terms = [power * (power - 1) / 2]
    for j in range(2, 16, 2):
        terms.append(terms[-1] * (power - j) * (power - j - 1) / ((j + 1) * (j + 2)))
    return terms


def unchecked_autocovariance(lags: Array, hurst: Array | float) -> Array:
    """For a flat array of lags, and a `hurst` that is a number or a column."""
    power = 2 * hurst
    terms = binomials(power)
    # The second difference of k**2H cancels at long lags, where its series in 1/k**2 is short.
    k = np.maximum(lags, float(NEAR))
    inverse = 1 / (k * k)
    covariance = np.exp((power - 2) * np.log(k))
    near = np.flatnonzero(lags < 128)
    series = polynomial(inverse, terms[:4])
    series[..., near] = polynomial(inverse[near], terms)
    covariance *= series
    near = near[lags[near] < NEAR]
    k = lags[near]
    covariance[..., near] = ((k + 1) ** power - 2 * k**power + abs(k - 1) ** power) / 2
    return covariance
