"""The exact Gaussian likelihood of fGn."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Derived, host
from gpuselfsim.backend.fits.plain import STENCIL, Verdicts
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.covariance import unchecked_autocovariance
from gpuselfsim.estimators import search
from gpuselfsim.estimators.batch import Batch
from gpuselfsim.estimators.results import Estimate
from gpuselfsim.estimators.spectral_fit import whittle_tables
from gpuselfsim.estimators.unequal import any_lengths

MAX_LENGTH = 32768
_STRIDE = 8


def _tables(n: int, size: int) -> tuple[Array, Array]:
    """For each H of the grid, the transform of the prediction error filter, and a constant.

    The constant is log(det(covariance)) / n, less the log of the filter's error variance.
    """
    from gpuselfsim.backend.spectra.cpu import padded_rfft
    from gpuselfsim.theory.schur import error_filters

    hurst, cpu = search.hurst_grid()[:, None], host()
    transforms, constants = np.empty((hurst.size, size // 2 + 1), complex), np.empty(hurst.size)

    def build(rows: slice) -> None:
        filters, variances = error_filters(
            unchecked_autocovariance(np.arange(n * 1.0), hurst[rows])
        )
        transforms[rows] = padded_rfft(filters, size)
        constants[rows] = np.log(variances / variances[:, -1:]).mean(axis=1)

    cpu.map_rows(build, hurst.size, n)
    return transforms, constants


@any_lengths
def mle(
    x: ArrayLike, *, axis: Axis = AUTO, kind: str = "noise", nan_policy: str = "propagate"
) -> Estimate:
    """Estimate H by the exact Gaussian likelihood of fGn, with the sample mean removed.

    It minimises log(x' inv(S) x) + log(det(S)) / n over 0.001 <= H <= 0.999, where S is fGn's
    correlation matrix. The series needs 16 to 32768 values: the first call for a length costs
    O(n log(n)**2), and each series then O(n log n), by the Gohberg-Semencul formula. Removing the
    mean biases the estimate a little downwards for short series. The standard error is that of
    `whittle`, as are the other arguments.

    Examples
    --------
    >>> round(float(gs.mle(gs.FGN(0.7).sample(512, reps=30, rng=1)).hurst.mean()), 1)
    0.7
    """
    batch = Batch("mle", x, axis, kind, nan_policy, minimum=16)
    backend, xp, n = batch.backend, batch.backend.xp, batch.n
    if n > MAX_LENGTH:
        raise ValueError(
            f"mle takes at most {MAX_LENGTH} values, got {n}: use whittle, which is as accurate "
            "at this length"
        )
    size = 2 << (n - 1).bit_length()

    def fit(block: Rows) -> Verdicts:
        y = block.standardised
        rows = xp.arange(y.shape[0])
        padded = xp.zeros((y.shape[0], size))
        padded[:, :n] = y
        z = backend.spectra.rfft(padded)

        def objective(index: Array | int) -> Derived:
            chosen = filters[index]
            forward = backend.spectra.irfft(z * chosen, size)[:, :n]
            backward = backend.spectra.irfft(z * chosen.conj(), size)[:, size - n :]
            form = xp.einsum("rt,rt->r", forward, forward) - xp.einsum(
                "rt,rt->r", backward, backward
            )
            return xp.log(form + 1e-300) + constants[index]

        # Search every eighth H first, then all near the best of those.
        coarse = xp.stack([objective(i) for i in range(0, search.SIZE, _STRIDE)], axis=1)
        reach = _STRIDE + STENCIL // 2
        first = xp.clip(coarse.argmin(axis=1) * _STRIDE - reach, 0, search.SIZE - 2 * reach - 1)
        values = xp.full((y.shape[0], search.SIZE), math.inf)
        for offset in range(2 * reach + 1):
            values[rows, first + offset] = objective(first + offset)
        return backend.fits.minimum(block.summary, values, curves, batch.smoothest())

    with backend.active():
        filters, constants = backend.table(_tables, n, size)
        curves = backend.table(whittle_tables, "fgn", n, (n - 1) // 2)[2]
        return batch.result(Estimate, batch.map(fit, single=False, width=8))
