"""Generalised least squares under many laws, for rows that have the same gaps.

With R the correlation of the errors at the m observed times and X the p columns there, let
A = X' inv(R) X, and let Q be the weighted sum of the squared residuals. The restricted
log-likelihood (Harville 1974) is -(log|R| + log|A| + (m - p) log Q) / 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, host
from gpuselfsim.backend.scans.plain import Predictors, Sweep
from gpuselfsim.estimators.records.laws import Patch, exponentials


class LawFits(NamedTuple):
    """The laws are on the first axis and the rows on the last. `inverse` is that of each A."""

    likelihood: Array
    coefficients: Array
    variance: Array
    inverse: Array


@dataclass(frozen=True, eq=False)
class Group:
    """Some `rows` of a batch that were observed at the same times, on the host.

    To keep their digits, the columns are orthonormal there, and each row is the residual of its
    ordinary least squares over its `scale`. The user's coefficients are `transform` times the sum
    of `ordinary` and `scale` times ours. `values` has a column for each row.
    """

    backend: Backend
    rows: Array
    seen: Array
    columns: Array
    transform: Array
    ordinary: Array
    scale: Array
    values: Array
    exact: bool

    @property
    def degrees(self) -> int:
        return int(self.seen.sum() - self.columns.shape[1])

    def predictors(self, laws: Sequence[Patch], seen: Array) -> tuple[Predictors, Array]:
        """Their filters on the host, and the variances of their errors."""
        poles, weights = exponentials(laws, seen.size, self.exact)
        gains, variances = host().prediction.gains(poles, weights, seen)
        return Predictors(poles, gains, seen / np.sqrt(variances)), variances

    def sweep(self, predictors: Predictors, x: Array, mode: Sweep) -> Array:
        """Run filters from the host on the device."""
        return self.backend.scans.sweep(Predictors(*map(self.backend.upload, predictors)), x, mode)

    def fits(self, laws: Sequence[Patch]) -> LawFits:
        backend, p = self.backend, self.columns.shape[1]
        both = backend.upload(np.hstack([self.columns, self.values]))

        def some(block: slice) -> tuple[Array, ...]:
            predictors, variances = self.predictors(laws[block], self.seen)
            z = self.sweep(predictors, both, Sweep.WHITEN)
            sums = z[:, :, :p].transpose(0, 2, 1) @ z, backend.xp.einsum("gtc,gtc->gc", z, z)
            return *map(backend.to_host, sums), np.log(variances[:, self.seen]).sum(axis=1)

        parts = backend.map_rows(some, len(laws), len(both) * (both.shape[1] + 16))
        products, squares, determinants = map(np.concatenate, zip(*parts, strict=True))
        inverse = np.linalg.inv(products[:, :, :p])
        coefficients = inverse @ products[:, :, p:]
        residual = squares[:, p:] - (coefficients * products[:, :, p:]).sum(axis=1)
        constants = determinants + np.linalg.slogdet(products[:, :, :p])[1]
        likelihood = -(constants[:, None] + self.degrees * np.log(residual)) / 2
        return LawFits(likelihood, coefficients, residual / self.degrees, inverse)
