"""What the estimators share that filter the running sum of a series."""

from collections.abc import Sequence

from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.backend.rows.plain import MEAN, RANGE, Rows
from gpuselfsim.backend.windows.plain import SpacedTaps
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import fit_line
from gpuselfsim.estimators.shared.results import RegressionEstimate


def _with_mean(y: Array, summary: Array) -> ArrayOrAny:
    return y + (summary[:, MEAN] / summary[:, RANGE])[:, None]


def fit_moments(
    batch: Batch,
    filters: Sequence[SpacedTaps],
    tables: Sequence[Array],
    *,
    q: float,
    demean: bool = True,
    sums: int = 1,
) -> RegressionEstimate:
    """Regress the logarithm of the q-th root of each `Windows.filtered_moments` on its scale."""
    backend, longest = batch.backend, filters[-1].offsets[-1]

    def moments(rows: Rows) -> ArrayOrAny:
        y = rows.standardised
        y = y if demean else backend.fused(_with_mean, y, rows.summary)
        return backend.windows.filtered_moments(y, tuple(filters), q, sums)

    return fit_line(batch, moments, tables, factor=1.0, gain=1 / q, power=1.0, longest=longest)
