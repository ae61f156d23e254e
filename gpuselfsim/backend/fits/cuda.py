"""Finishing estimates on a GPU, each in one launch."""

from collections.abc import Sequence

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cuda.launch import THREADS, CudaJob
from gpuselfsim.backend.fits.plain import (
    Fits,
    Judgements,
    empty_judgements,
    stencil_matrix,
)


def _side_by_side(*columns: Array) -> Array:
    return np.stack([column.astype(float) for column in columns], axis=1)


class CudaFits(CudaJob, Fits):
    def minimum(self, summary: Array, values: Array, curves: Array, smoothest: float) -> Judgements:
        none = self.empty((len(values), 0))
        return self._minimum(
            summary, none, none, self.xp.ascontiguousarray(values), curves, smoothest
        )

    def least_product(
        self, summary: Array, a: Array, b: Array, curves: Array, smoothest: float
    ) -> Judgements:
        return self._minimum(summary, a, b, self.empty((len(a), b.shape[1])), curves, smoothest)

    def _minimum(
        self, summary: Array, a: Array, b: Array, values: Array, curves: Array, smoothest: float
    ) -> Judgements:
        out, stencil = empty_judgements(self, len(values)), self.backend.table(stencil_matrix)
        arguments = (summary, a, b, a.shape[1], values, values.shape[1], curves, stencil, smoothest)
        self.launch("minimum", float, len(values) * THREADS, *arguments, *out)
        return out

    def collect(self, columns: Sequence[Array]) -> Array:
        return self.backend.to_host(self.backend.fused(_side_by_side, *columns)).T
