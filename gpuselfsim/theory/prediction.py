"""Best linear prediction of a stationary series. Importing this loads the compiler."""

from collections.abc import Iterator

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.backend.cpu.jit import kernel
from gpuselfsim.backend.cpu.simd import WIDTH, load, reverse, splat, store, total
from gpuselfsim.backend.threads import stop_if_asked


@kernel
def levinson(
    covariance: Array, weights: Array, variances: Array, start: int, stop: int, panel: Array
) -> None:
    """Take the Durbin-Levinson recursion through the orders start, ..., stop - 1.

    After order t, weights[j] multiplies x[j] in the best prediction of x[t], counted from the
    end of `weights` (so weights[-1] goes with x[t - 1]), and variances[t] is its error variance.
    Row t - start of `panel`, unless that is empty, gets the t weights.
    """
    size = weights.size
    for t in range(start, stop):
        if t == 0:
            variances[0] = covariance[0]
            continue
        first, count = size - t + 1, t - 1
        sums, whole = splat(0.0), count // WIDTH * WIDTH
        for j in range(0, whole, WIDTH):
            sums += load(weights, first + j) * load(covariance, j + 1)
        predicted = total(sums)
        for j in range(whole, count):
            predicted += weights[first + j] * covariance[j + 1]
        partial = (covariance[t] - predicted) / variances[t - 1]
        low, high = first, size
        while high - low >= 2 * WIDTH:
            high -= WIDTH
            a, b = load(weights, low), load(weights, high)
            store(weights, low, a - reverse(b) * partial)
            store(weights, high, b - reverse(a) * partial)
            low += WIDTH
        while low < high:
            high -= 1
            a, b = weights[low], weights[high]
            weights[low], weights[high] = a - b * partial, b - a * partial
            low += 1
        weights[first - 1] = partial
        variances[t] = variances[t - 1] * (1 - partial * partial)
        if panel.size:
            for j in range(t):
                panel[t - start, j] = weights[first - 1 + j]


def best_predictor(covariance: Array) -> tuple[Array, Array]:
    """Weights of x[0], ..., x[n - 2] in predicting x[n - 1], and each order's variance."""
    n = covariance.size
    weights, variances = np.zeros(n - 1), np.empty(n)
    for start in range(0, n, 1024):
        stop_if_asked()
        levinson(covariance, weights, variances, start, min(start + 1024, n), np.empty((0, 0)))
    return weights, variances


def predictor_panels(covariance: Array, height: int) -> Iterator[tuple[Array, Array]]:
    """Yield, `height` times at once, the weights that predict x[t] and the error variances."""
    n = covariance.size
    weights, variances = np.zeros(n - 1), np.empty(n)
    for start in range(0, n, height):
        stop_if_asked()
        stop = min(start + height, n)
        panel = np.zeros((stop - start, stop))
        levinson(covariance, weights, variances, start, stop, panel)
        yield panel, variances[start:stop]
