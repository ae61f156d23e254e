"""Fitting Gaussian models to a trace by Whittle's likelihood, with the error of the fit."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim import theory
from gpuselfsim.backend import Array
from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.estimators.spectral.whittle import whittle

Order = tuple[int, int] | None
"""The (p, q) of FARIMA, or None for fGn."""
ORDERS: tuple[Order, ...] = ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (2, 1))
_POOLS = 2048


class PooledPeriodogram:
    """A trace's periodogram, averaged over pools of frequencies that are under 1% wide."""

    def __init__(self, trace: Array) -> None:
        self.count, self.scale = (trace.size - 1) // 2, float(trace.std())
        power = abs(np.fft.rfft((trace - trace.mean()) / self.scale)[1 : self.count + 1]) ** 2
        edges = np.unique(np.geomspace(1, self.count + 1, _POOLS).round().astype(int)) - 1
        self.sizes = np.diff(edges)
        self.frequency = np.pi * (edges[:-1] + edges[1:] + 1) / trace.size
        self.sums = np.add.reduceat(power, edges[:-1]) / (2 * np.pi * trace.size)


class SpectralFit(NamedTuple):
    """`theta` holds H, and then the autoregressive and the moving-average coefficients."""

    periodogram: PooledPeriodogram
    order: Order
    theta: Array

    def shape(self) -> dict[str, Any]:
        """The model's parameters, but for its mean and its standard deviation."""
        hurst, *rest = self.theta.tolist()
        if self.order is None:
            return {"hurst": hurst}
        return {"hurst": hurst, "ar": rest[: self.order[0]], "ma": rest[self.order[0] :]}

    def _spectrum(self) -> Array:
        spectrum = theory.fgn_spectrum if self.order is None else theory.farima_spectrum
        return np.asarray(spectrum(self.periodogram.frequency, **self.shape()))

    def _level(self, spectrum: Array) -> float:
        return float((self.periodogram.sums / spectrum).sum()) / self.periodogram.count

    def std(self) -> float:
        """That of the process. Under long memory a trace's own is smaller."""
        variance = 1.0 if self.order is None else theory.farima_autocovariance(0, **self.shape())
        return self.periodogram.scale * math.sqrt(self._level(self._spectrum()) * variance)

    def deviance(self) -> float:
        """Minus twice the log-likelihood, up to a constant."""
        spectrum, pooled = self._spectrum(), self.periodogram
        return 2 * float(
            pooled.count * math.log(self._level(spectrum)) + pooled.sizes @ np.log(spectrum)
        )

    def schwarz(self) -> float:
        """The Bayesian information criterion."""
        return self.deviance() + self.theta.size * math.log(2 * self.periodogram.count)

    def error_root(self) -> Array:
        """A matrix that turns standard normal numbers into errors of `theta`."""
        sizes, step = self.periodogram.sizes, 1e-6
        logs = [
            np.log(self._replace(theta=self.theta + change)._spectrum() / self._spectrum()) / step
            for change in step * np.eye(self.theta.size)
        ]
        scores = np.array(logs) - np.average(logs, axis=1, weights=sizes)[:, None]
        values, vectors = np.linalg.eigh(scores * sizes @ scores.T)
        # No parameter can be wrong by much more than 1, however flat the likelihood.
        return np.asarray(vectors / np.sqrt(np.maximum(values, 1.0)))


def spectral_fits(trace: Array, orders: Sequence[Order]) -> list[SpectralFit]:
    """Fit each order, and return those that can be believed, the best by Schwarz's rule first."""
    periodogram, fits, hursts = PooledPeriodogram(trace), [], list[float]()
    for order in orders:
        if hursts and trace.size < 16 * (1 + sum(order or ())):
            continue
        options: dict[str, Any] = {} if order is None else {"model": "farima", "order": order}
        with quietly():
            found = whittle(trace, **options)
        hursts.append(float(found.hurst))
        if found.ok:
            fits.append(SpectralFit(periodogram, order, np.r_[found.hurst, found.ar, found.ma]))
    if not fits:
        raise ValueError(
            f"no stationary model fits this trace (Whittle gives H = {hursts[0]:.3f}): it may be a "
            "path, or have a trend"
        )
    return sorted(fits, key=SpectralFit.schwarz)
