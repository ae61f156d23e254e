"""Small dense products and the Levinson recursion.

BLAS would start threads of its own inside our pool, and round a row differently according to
the rows beside it.
"""

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import kernel
from gpuselfsim.backend.cpu.simd import (
    WIDTH,
    load,
    load_some,
    reverse,
    splat,
    store,
    store_some,
    total,
)


@kernel
def matmul(a: Array, b: Array, add: bool, out: Array) -> None:
    """Eight rows by one vector at a time. Past the end, the last row is computed again."""
    last, width = a.shape[0] - 1, b.shape[1]
    for r0 in range(0, last + 1, 8):
        r1, r2, r3 = min(r0 + 1, last), min(r0 + 2, last), min(r0 + 3, last)
        r4, r5, r6, r7 = min(r0 + 4, last), min(r0 + 5, last), min(r0 + 6, last), min(r0 + 7, last)
        for j in range(0, width, WIDTH):
            c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = splat(0.0)
            for k in range(b.shape[0]):
                v = load_some(b, k * width + j, width - j)
                c0, c1, c2 = c0 + v * a[r0, k], c1 + v * a[r1, k], c2 + v * a[r2, k]
                c3, c4, c5 = c3 + v * a[r3, k], c4 + v * a[r4, k], c5 + v * a[r5, k]
                c6, c7 = c6 + v * a[r6, k], c7 + v * a[r7, k]
            for i, sums in enumerate((c0, c1, c2, c3, c4, c5, c6, c7)):
                if r0 + i <= last:
                    place = (r0 + i) * width + j
                    value = sums + load_some(out, place, width - j) if add else sums
                    store_some(out, place, value, width - j)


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
