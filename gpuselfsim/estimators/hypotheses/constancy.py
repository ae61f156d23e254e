"""A test that H is the same along a series."""

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array
from gpuselfsim.backend.fits.plain import Problem, first_problem
from gpuselfsim.estimators.rolling import in_windows
from gpuselfsim.estimators.shared.batch import Batch, Tested
from gpuselfsim.estimators.shared.calling import Estimator, resolve
from gpuselfsim.estimators.shared.results import (
    TestResult,
)
from gpuselfsim.estimators.shared.unequal import any_lengths

_UNTESTED = ("a block is constant or has NaN or infinity, or the estimator has no standard error",)


def _disagreement(hurst: Array, stderr: Array) -> tuple[Array, Array]:
    """The chi-squared of each row's blocks, and its `Problem`."""
    squares = ((hurst - hurst.mean(axis=1, keepdims=True)) ** 2).sum(axis=1)
    statistic = squares / (stderr * stderr).mean(axis=1)
    return statistic, first_problem({Problem.OWN: np.isnan(statistic)})


@any_lengths
def constancy_test(
    x: ArrayLike,
    *,
    blocks: int | None = None,
    estimator: str | Estimator = "abry-veitch",
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> TestResult:
    """Test whether H is the same all along a series.

    The series is cut into equal blocks, and H is estimated in each. The statistic is

        sum((H of a block - mean of them)**2) / variance of one estimate

    If H is constant, it is chi-squared, with one degree of freedom less than there are blocks. This
    is the test of Veitch and Abry, for any estimator that has a standard error.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, with at least 64 values for each block.
    blocks : int, optional
        The number of blocks. The default is 8, or as few as 2 to keep 256 values in each.
    estimator : str or callable, optional
        The name of an estimator, or a function whose result has a `stderr`.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    TestResult
        The `statistic` and the `pvalue` of each series. A small p-value says that H changes.
        `hurst` and `stderr` have a last axis for the blocks.

    See Also
    --------
    rolling : Follows H along the series.

    Examples
    --------
    >>> x = np.concatenate([gs.FGN(h).sample(8192, rng=1) for h in (0.6, 0.9)])
    >>> bool(gs.constancy_test(x).pvalue < 0.001)
    True
    """
    function, chosen = (
        resolve(estimator),
        None if blocks is None else _checks.integer("blocks", blocks, 2),
    )
    batch = Batch("constancy-test", x, axis, kind, nan_policy, 64 * (chosen or 2))
    count = chosen or min(max(batch.n // 256, 2), 8)
    backend, length = batch.backend, batch.n // count
    with backend.active():
        hurst, stderr, *_ = in_windows(batch, function, length, range(0, count * length, length))
        statistic, problem = backend.fused(_disagreement, hurst, stderr)
        pvalue = backend.special.gammaincc((count - 1) / 2, statistic / 2)
        return batch.test_result(Tested(statistic, pvalue, hurst, stderr, problem), _UNTESTED)
