"""The passes of `hurst` over a whole series or its whole transform.

They are steps of larger functions for `Device.fused`, which reach them through `cleaning_for`. So
a GPU traces this code into those functions' kernels, and only the CPU has kernels of its own.
"""

from typing import NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny

LEAST_POWER = 1e-60
"""Added to a periodogram, so that it has a logarithm."""


class Residuals(NamedTuple):
    """A transform less a fit, its periodogram, and two kinds of sums over bands.

    `logs` sums the periodogram's logarithm. `products` has an axis for the four columns, and sums
    each one times its own part of the transform.
    """

    real: Array
    imaginary: Array
    power: Array
    logs: Array
    products: Array


def block_of(steps: int, block: int, count: int) -> Array:
    """The block of each of the first `count` places. The last block of steps takes the rest."""
    return np.minimum(np.arange(count) // block, max(steps // block, 1) - 1)


class Cleaning:
    def step_sums(self, x: Array, caps: Array | None, power: int, block: int) -> ArrayOrAny:
        """Sum min(|step|, cap)**power over each block of steps, which has a cap of its own.

        `power` is 1, 2 or 4; or 0, to count the steps that are not zero.
        """
        sizes, count = abs(np.diff(x)), x.shape[1] - 1
        if caps is not None:
            sizes = np.minimum(sizes, caps[:, block_of(count, block, count)])
        terms = 1.0 * (sizes > 0) if power == 0 else sizes if power == 1 else sizes * sizes
        starts = np.arange(max(count // block, 1)) * block
        return np.add.reduceat(terms * terms if power == 4 else terms, starts, axis=1)

    def despiked(self, x: Array, limits: Array, block: int) -> ArrayOrAny:
        """Replace each value by the median of the five around it, if that is farther than a limit.

        `limits` has one for each block of `step_sums`. An end of a row has its nearest five.
        """
        n = x.shape[1]
        a, b, c, d, e = (x[:, np.clip(np.arange(n) - 2, 0, n - 5) + k] for k in range(5))
        first = np.maximum(np.minimum(a, b), np.minimum(d, e))
        second = np.minimum(np.maximum(a, b), np.maximum(d, e))
        medians = np.clip(c, np.minimum(first, second), np.maximum(first, second))
        return np.where(abs(x - medians) > limits[:, block_of(n - 1, block, n)], medians, x)

    def residuals(
        self, real: Array, imaginary: Array, fit: Array, columns: Array, edges: Array, low: int
    ) -> Residuals:
        """Take from each row's transform its six coefficients in `fit`, times the `columns`.

        The first two columns are real, and the last two imaginary. Those have coefficients 2 and 3
        in the first `low` bands, and 4 and 5 beyond. The last two arrays are tables on the host.
        """
        is_low = np.arange(edges[-1]) < edges[low]
        line, cube = (np.where(is_low, fit[:, k, None], fit[:, k + 2, None]) for k in (2, 3))
        real = real - fit[:, :1] * columns[0] - fit[:, 1:2] * columns[1]
        imaginary = imaginary - line * columns[2] - cube * columns[3]
        power = real * real + imaginary * imaginary + LEAST_POWER
        terms = [
            part * c for part, c in zip((real, real, imaginary, imaginary), columns, strict=True)
        ]
        logs, *products = (np.add.reduceat(t, edges[:-1], axis=1) for t in (np.log(power), *terms))
        return Residuals(real, imaginary, power, logs, np.stack(products, axis=1))
