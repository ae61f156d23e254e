"""The tables of `fit`, which every new length needs. Importing this loads the compiler."""

from typing import Any

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.backend.cpu.elementary import exp_and_expm1, log
from gpuselfsim.backend.cpu.jit import traced_kernel
from gpuselfsim.backend.cpu.simd import LONG, load, splat, store
from gpuselfsim.backend.cpu.tracing import DOUBLE, Cell, stack, steps
from gpuselfsim.backend.spectra.plain import MOMENTS


@traced_kernel
def _tabulate(hurst: Any, series: Any, nodes: Any, maps: Any, weights: Any, means: Any) -> None:
    size, count, band = hurst.shape[0], nodes.shape[1], stack(DOUBLE, MOMENTS * LONG)
    for h in steps(0, size, LONG):
        exponent = load(hurst, h, LONG) * -2.0 - 1.0
        sums = [Cell(splat(0.0, LONG)) for _ in range(5)]
        for j in steps(0, count):
            base, factor, x, share = (nodes[i * count + j] for i in range(4))
            aliases, slope = Cell(splat(0.0, LONG)), Cell(splat(0.0, LONG))
            for term in steps(0, series.shape[0] * 2 * size, 2 * size):
                aliases.value = aliases.value * x + load(series, term + h, LONG)
                slope.value = slope.value * x + load(series, term + size + h, LONG)
            law = exp_and_expm1(exponent * base)[0]
            inverse = 1.0 / ((law + aliases.value) * factor)
            score = (slope.value - law * (base * 2.0)) * factor * inverse
            terms = -log(inverse), score, score * score, inverse, score * inverse
            for cell, term in zip(sums, terms, strict=True):
                cell.value += term * share
            store(weights, j * size + h, inverse)
        scale = exp_and_expm1(sums[0].value)[0]
        for i, cell in enumerate(sums[1:]):
            store(means, i * size + h, cell.value)
        for first in steps(0, count, MOMENTS):
            for j in steps(0, MOMENTS):
                store(band, j * LONG, load(weights, (first + j) * size + h, LONG) * scale)
            for k in steps(first, first + MOMENTS):
                parts = (load(band, j * LONG, LONG) * maps[k * MOMENTS + j] for j in range(MOMENTS))
                store(weights, k * size + h, sum(parts))


def tabulate(hurst: Array, series: Array, nodes: Array, maps: Array) -> tuple[Array, Array, Array]:
    """For f = factor * (exp(-(2H + 1) * base) + a series in x), and its score s = d(log f) / dH.

    The rows of `nodes` are base, factor, x, and the weight in a mean over the frequencies.
    `series` has each term, highest first, and its derivative, for a multiple of 32 values of H.
    Return each band's `maps` of g / f, where g is the geometric mean of f; the variance of s; and
    the covariance of s with 1 / f.
    """
    weights, means = np.empty((nodes.shape[1], hurst.size)), np.empty((4, hurst.size))
    _tabulate(hurst, series, nodes, maps, weights, means)
    score, square, inverse, product = means
    return weights, square - score * score, product - score * inverse
