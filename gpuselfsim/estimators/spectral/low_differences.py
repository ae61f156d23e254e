"""The lowest Fourier coefficients of a fractional difference, for many orders and one FFT.

Let z = exp(-iw) at a Fourier frequency w. The transform of (1 - B)**e x, started from rest, is
(1 - z)**e times that of x, less what the filter would have put after the end of the series. For
|e| < 1 the filter's weight at a lag k >= 1 is an integral of exp(-k s) over s. That makes the
second part a sum over some rates s, which needs only one exponentially weighted sum of x for each.
"""

import math

import numpy as np

from gpuselfsim.backend import Array, cached, host

LARGEST_ORDER = 0.75
_STEP, _BLOCK = 0.3, 256


@cached
def _rule(n: int, count: int) -> tuple[Array, ...]:
    """The rates and weights of a trapezoidal rule, good to about 1e-12, and tables that follow."""
    u = np.arange(-4.8, math.log(120 * n), _STEP)
    rates = np.exp(u - np.exp(-u)) / n
    log_z = -2j * np.pi * np.arange(1, count + 1) / n
    lags = np.arange(_BLOCK, 0, -1), _BLOCK * np.arange(-(-n // _BLOCK))[::-1]
    # Subnormal numbers would be slow, and add nothing.
    within, between = (np.exp(-np.minimum(np.outer(k, rates), 300)) for k in lags)
    responses = (-1 / np.expm1(log_z - rates[:, None])).view(float)
    return (
        rates,
        _STEP * rates * (1 + np.exp(-u)),
        within,
        between,
        responses,
        np.log(-np.expm1(log_z)),
    )


class LowDifferences:
    """Of the rows of x on the host, at the Fourier frequencies 1 to `count`."""

    def __init__(self, x: Array, count: int) -> None:
        cpu, (rows, n) = host(), x.shape
        self._rates, widths, within, between, self._responses, self._logs = _rule(n, count)
        blocks = np.pad(x, ((0, 0), (-n % _BLOCK, 0))).reshape(-1, _BLOCK)
        sums = cpu.fits.matmul(blocks, within).reshape(rows, *between.shape)
        self._ends = (sums * between).sum(axis=1) * widths
        self._transform = cpu.spectra.rfft(x)[:, 1 : count + 1]

    def at(self, orders: Array) -> Array:
        """For an order in each row, none of them above LARGEST_ORDER in size."""
        e = orders[:, None]
        weights = np.sin(np.pi * e) / np.pi * np.expm1(self._rates) ** e * self._ends
        beyond = host().fits.matmul(weights, self._responses).view(complex)
        return np.asarray(np.exp(e * self._logs) * self._transform + beyond)
