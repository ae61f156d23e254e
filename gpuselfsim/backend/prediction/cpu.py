"""Kernels for the recursions of Levinson, Schur and Kalman."""

from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cpu.jit import kernel, traced_kernel
from gpuselfsim.backend.cpu.simd import WIDTH, load, ramp, reverse, splat, store, total, where
from gpuselfsim.backend.cpu.tracing import DOUBLE, Mutable, convert, stack, steps, when
from gpuselfsim.backend.prediction.plain import LinearPrediction
from gpuselfsim.backend.scans.plain import MOST_POLES
from gpuselfsim.backend.spectra.butterflies import Complex


@kernel
def levinson(
    covariance: Array, weights: Array, variances: Array, start: int, stop: int, panel: Array
) -> None:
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


@traced_kernel
def _direct(work: Any, partials: Any) -> None:
    """Each row of `work` has p, q, a, and b backwards, with spare zeros after each."""
    (rows, m), stride = partials.shape, work.shape[2]
    for r in steps(0, rows):
        p, q, a, b = (work.at((4 * r + i) * stride) for i in range(4))
        for t in steps(0, m):
            partials[r * m + t] = partial = p[t] / q[0]
            for x, y, count in ((p.at(t), q, m - t), (a, b.at(m - 1 - t), t + 1)):
                for i in steps(0, count, WIDTH):
                    u, v = load(x, i), load(y, i)
                    store(x, i, u - v * partial)
                    store(y, i, v - u * partial)


@traced_kernel
def _multiply(matrix: Any, from_left: Any, pair: Any) -> None:
    """In place, on transforms of twice the matrix's terms, and divided by that length."""
    rows, width = pair.shape[0] // 2, pair.shape[1]
    delay, scale = 1.0 - convert(ramp(0) & 1, DOUBLE) * 2.0, 1.0 / (width - 2)
    for r in steps(0, rows):
        for i in steps(0, width, 2 * WIDTH):
            places = r * width + i, (rows + r) * width + i
            a, b, x, y = (
                Complex.pairs(array, k, width - i) for array in (matrix, pair) for k in places
            )
            c, d = b.conjugate() * delay, a.conjugate() * delay
            b, c = (
                Complex(where(from_left, u.re, v.re), where(from_left, u.im, v.im))
                for u, v in ((b, c), (c, b))
            )
            for k, product in zip(places, (a * x + b * y, c * x + d * y), strict=True):
                (product * scale).store_pairs(pair, k, width - i)


def _gains_without_gaps(
    poles: Any, weights: Any, size: Any, n: Any, out: Any, variances: Any
) -> None:
    """Schur's algorithm, which needs no matrix."""
    backward, variance = stack(DOUBLE, MOST_POLES), Mutable(convert(1, DOUBLE))
    sums = Mutable(splat(0.0, 4))
    for j in steps(0, size, 4):
        store(out, j, load(weights, j, 4))
        store(backward, j, load(weights, j, 4))
        sums.value += load(weights, j, 4)
    variances[0] = 1.0
    for t in steps(1, n):
        partial, sums.value = total(sums.value) / variance.value, 0.0
        variance.value = variances[t] = variance.value * (1.0 - partial * partial)
        for j in steps(0, size, 4):
            ahead, behind = (
                load(out, (t - 1) * size + j, 4),
                load(backward, j, 4) * load(poles, j, 4),
            )
            store(out, t * size + j, ahead - behind * partial)
            store(backward, j, behind := behind - ahead * partial)
            sums.value += behind


def _gains_with_gaps(
    poles: Any, weights: Any, size: Any, seen: Any, out: Any, variances: Any
) -> None:
    known, sums = stack(DOUBLE, MOST_POLES**2), stack(DOUBLE, MOST_POLES)
    for j in steps(0, size * size, 4):
        store(known, j, splat(0.0, 4))
    for j in steps(0, size):
        sums[j] = 0.0
    for t in steps(0, seen.shape[0]):
        gain, explained = out.at(t * size), Mutable(splat(0.0, 4))
        for j in steps(0, size, 4):
            store(gain, j, load(weights, j, 4) - load(poles, j, 4) * load(sums, j, 4))
            explained.value += load(sums, j, 4)
        variances[t] = variance = 1.0 - total(explained.value)
        for j in steps(0, size, 4):
            decay, scaled = load(poles, j, 4), load(gain, j, 4) * (seen[t] / variance)
            column = Mutable(splat(0.0, 4))
            for i in steps(0, size):
                entry = load(known, i * size + j, 4) * (decay * poles[i]) + scaled * gain[i]
                store(known, i * size + j, entry)
                column.value += entry
            store(sums, j, column.value)


@traced_kernel
def _gains(poles: Any, weights: Any, seen: Any, has_gaps: Any, out: Any, variances: Any) -> None:
    (laws, size), n = poles.shape, seen.shape[0]
    for g in steps(0, laws):
        own = poles.at(g * size), weights.at(g * size), size
        with when(has_gaps):
            _gains_with_gaps(*own, seen, out.at(g * n * size), variances.at(g * n))
        with when(~has_gaps):
            _gains_without_gaps(*own, n, out.at(g * n * size), variances.at(g * n))


@kernel
def _gap_variances(
    poles: Array, gains: Array, variances: Array, seen: Array, work: Array, out: Array
) -> None:
    """`work` is zero. It has a square matrix and one more row."""
    size = poles.size
    later, term = work[:size], work[size]
    for t in range(seen.size - 1, -1, -1):
        gain, variance, explained = gains[t], variances[t], 0.0
        term[:] = 0.0
        for i in range(size):
            for j in range(size):
                term[j] += later[i, j] * gain[i]
        for j in range(size):
            explained += term[j] * gain[j]
        for j in range(size):
            term[j] = seen[t] * (poles[j] * term[j] - (explained / variance + 1) / 2) / variance
        for i in range(size):
            for j in range(size):
                later[i, j] = later[i, j] * (poles[i] * poles[j]) - term[i] - term[j]
        out[t] = 0.0 if seen[t] else variance - explained


class CpuLinearPrediction(LinearPrediction):
    def gains(self, poles: Array, weights: Array, seen: Array) -> tuple[Array, Array]:
        gains, variances = (
            np.empty((len(poles), seen.size, poles.shape[1])),
            np.empty((len(poles), seen.size)),
        )
        _gains(poles, weights, seen.astype(float), not seen.all(), gains, variances)
        return gains, variances

    def gap_variances(self, poles: Array, gains: Array, variances: Array, seen: Array) -> Array:
        out, size = np.empty(variances.shape), poles.shape[1]
        for g, own in enumerate(zip(poles, gains, variances, strict=True)):
            _gap_variances(*own, seen, np.zeros((size + 1, size)), out[g])
        return out

    def levinson(
        self, covariance: Array, weights: Array, variances: Array, orders: range, panel: Array
    ) -> None:
        levinson(covariance, weights, variances, orders.start, orders.stop, panel)

    def schur_steps(self, pq: Array) -> tuple[Array, Array]:
        _, rows, m = pq.shape
        work, partials = np.zeros((rows, 4, m + WIDTH)), np.empty((rows, m))
        work[:, :2, :m], work[:, 2, 0] = pq.swapaxes(0, 1), 1.0
        _direct(work, partials)
        return np.stack([work[:, 2, :m], work[:, 3, m - 1 :: -1]]), partials

    def schur_product(self, matrix: Array, from_left: bool, pair: Array) -> None:
        _multiply(matrix.view(float), from_left, pair.view(float))
