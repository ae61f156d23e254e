"""The exact Gaussian likelihood of fGn."""

import math
import threading
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, ArrayOrAny, cached, host
from gpuselfsim.backend.fits.plain import STENCIL, Judgements
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.covariance import unchecked_autocovariance
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.results import Estimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.spectral import search
from gpuselfsim.estimators.spectral.fit import whittle_tables
from gpuselfsim.theory.schur import error_filters

MAX_LENGTH = 32768
_LOCAL_FROM = 2048
"""From this length the CPU searches only near Whittle's estimate, which is within a grid step."""
_STRIDE = 8
"""The search takes every eighth H of the grid, and then all that are near the best of those."""
_REACH = _STRIDE - 1 + STENCIL // 2
_OFFSETS = np.array([k for k in range(-_REACH, _REACH + 1) if k % _STRIDE])


class _Filters:
    """For each H of the grid, the transform of the prediction error filter, and a constant.

    The constant is log(det(covariance)) / n, less the log of the filter's error variance. Each is
    built when it is first needed, and a series needs only a quarter of them.
    """

    def __init__(self, n: int, size: int) -> None:
        self._n, self._size, self._lock = n, size, threading.Lock()
        self._built = np.zeros(search.SIZE, bool)
        self._tables = np.empty((search.SIZE, size // 2 + 1), complex), np.empty(search.SIZE)
        self.nbytes = self._tables[0].nbytes

    def including(self, needed: Array) -> tuple[Array, Array]:
        def build(rows: slice) -> None:
            own, lags = missing[rows], np.arange(self._n * 1.0)
            filters, variances = error_filters(
                unchecked_autocovariance(lags, search.hurst_grid()[own, None])
            )
            self._tables[0][own] = host().spectra.rfft(filters, self._size)
            self._tables[1][own] = np.log(variances / variances[:, -1:]).mean(axis=1)

        with self._lock:
            if (missing := np.unique(needed[~self._built[needed]])).size:
                host().map_rows(build, missing.size, self._n)
                self._built[missing] = True
        return self._tables


@cached
def _filters(n: int, size: int) -> _Filters:
    return _Filters(n, size)


def _every_filter(n: int, size: int) -> tuple[Array, Array]:
    """For a GPU, which cannot say what it needs without a wait."""
    return _Filters(n, size).including(np.arange(search.SIZE))


def _coarse_points() -> Array:
    return np.arange(0, search.SIZE, _STRIDE)[None]


def _best_coarse(coarse: Array, constants: Array, factor: float) -> ArrayOrAny:
    return (np.log(coarse + 1e-300) + factor * constants[::_STRIDE]).argmin(axis=1)[
        :, None
    ] * _STRIDE


def _near_the_best(coarse: Array, constants: Array, factor: float) -> ArrayOrAny:
    """The points that the polynomial around the minimum may need, and that are not yet known."""
    return np.clip(_best_coarse(coarse, constants, factor) + _OFFSETS, 0, search.SIZE - 1)


def _on_the_grid(coarse: Array, fine: Array, constants: Array, factor: float) -> ArrayOrAny:
    """The objective at every H, with infinity where it was not evaluated."""
    points = np.arange(search.SIZE)
    offset = points - _best_coarse(coarse, constants, factor)
    slot = offset + _REACH - (offset > -_STRIDE) - (offset > 0) - (offset > _STRIDE)
    forms = np.take_along_axis(fine, np.clip(slot, 0, _OFFSETS.size - 1), axis=1)
    forms = np.where(abs(offset) <= _REACH, forms, math.inf)
    forms = np.where(points % _STRIDE == 0, coarse[:, points // _STRIDE], forms)
    return np.log(forms + 1e-300) + factor * constants


def _downhill(start: Array, objective: Callable[[Array, Array], Array]) -> Array:
    """The objective on the grid, as far as each row needs to get from its `start` to a minimum.

    `objective` takes some rows and a point for each. Elsewhere the result is infinite.
    """
    values, best = np.full((start.size, search.SIZE), math.inf), start
    known = np.zeros(values.shape, bool)
    while True:
        centre = np.clip(best, STENCIL // 2, search.SIZE - 1 - STENCIL // 2)
        rows, points = np.nonzero(
            (abs(np.arange(search.SIZE) - centre[:, None]) <= STENCIL // 2) & ~known
        )
        if not rows.size:
            return values
        values[rows, points], known[rows, points] = objective(rows, points), True
        best = values.argmin(axis=1)


def _restricted_form(form: Array, above: Array, below: Array, n: int) -> ArrayOrAny:
    """From the quadratic forms of x, x + 1 and x - 1, to the one that stands for x's in the search.

    It is the form of the residual about the best mean, times a root of the form of a constant.
    """
    cross, ones = (above - below) / 4, (above + below) / 2 - form
    return (form - cross * cross / ones) * ones ** (1 / (n - 1))


class _Likelihood:
    """The search for the H of greatest likelihood, for the series of one batch."""

    def __init__(self, batch: Batch, restricted: bool) -> None:
        self._batch, self._backend, self._restricted = batch, batch.backend, restricted
        n, backend = batch.n, batch.backend
        self._size, self._factor = 2 << (n - 1).bit_length(), n / (n - restricted)
        self._lazy = _filters(n, self._size) if backend is host() else None
        self._is_local = self._lazy is not None and n >= _LOCAL_FROM
        tables: tuple[Array, Array] = (
            self._lazy.including(_coarse_points()[:, : 0 if self._is_local else None])
            if self._lazy
            else backend.table(_every_filter, n, self._size)
        )
        self._filters, self._constants = tables
        self._whittle = backend.table(whittle_tables, "fgn", n, (n - 1) // 2)

    def fit(self, block: Rows) -> Judgements:
        y, backend = block.standardised, self._backend
        series = (y, y + 1, y - 1) if self._restricted else (y,)
        spectra = [backend.spectra.rfft(v, self._size) for v in series]
        values = self._near_whittle(block, spectra) if self._is_local else self._anywhere(spectra)
        curves = self._whittle[2]
        return backend.fits.minimum(block.summary, values, curves, self._batch.smoothest())

    def _forms(self, spectra: list[Array], points: Array) -> ArrayOrAny:
        """The quadratic form of each row at points of the grid whose filters have been built."""
        backend, n = self._backend, self._batch.n
        found = [backend.spectra.inverse_forms(z, self._filters, points, n) for z in spectra]
        return backend.fused(_restricted_form, *found, n=n) if self._restricted else found[0]

    def _anywhere(self, spectra: list[Array]) -> Array:
        """The objective on a coarse grid, and then around the best point of that."""
        backend, shared = self._backend, {"constants": self._constants, "factor": self._factor}
        coarse = self._forms(spectra, backend.table(_coarse_points))
        near = backend.fused(_near_the_best, coarse, **shared)
        if self._lazy:
            self._lazy.including(near)
        return backend.fused(_on_the_grid, coarse, self._forms(spectra, near), **shared)

    def _near_whittle(self, block: Rows, spectra: list[Array]) -> Array:
        """The objective downhill from Whittle's estimate."""

        def objective(rows: Array, points: Array) -> ArrayOrAny:
            if self._lazy:
                self._lazy.including(points)  # Together, for the threads to share.
            # A row at a time, so that its transforms stay in the cache.
            forms = [
                self._forms([z[r : r + 1] for z in spectra], points[None, rows == r])[0]
                for r in np.unique(rows)
            ]
            return np.log(np.concatenate(forms) + 1e-300) + self._factor * self._constants[points]

        backend, (edges, weights, curves, _) = self._backend, self._whittle
        moments = backend.spectra.band_moments(block, edges)
        first = backend.fits.least_product(block.summary, moments, weights, curves, 0.0).hurst
        return _downhill(abs(search.hurst_grid() - first[:, None]).argmin(axis=1), objective)


@any_lengths
def mle(
    x: ArrayLike,
    *,
    restricted: bool = False,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> Estimate:
    """Estimate H by the exact Gaussian likelihood of fGn.

    With the sample mean removed from x, and S the correlation matrix of fGn, the estimate is the H
    from 0.001 to 0.999 that minimises

        log(x' inv(S) x) + log(det(S)) / n

    The first call at a length builds tables, in a time that grows as ``n log(n)**2``. Each series
    then takes ``n log(n)``, by the formula of Gohberg and Semencul.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, with 16 to 32,768 values in each.
    restricted : bool, optional
        Removing the mean biases the estimate downwards: at n = 100 it reads 0.76 for 0.8. If True,
        the likelihood is that of the contrasts, which do not depend on the mean. That takes out
        most of the bias, and costs three times as much.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    Estimate
        `hurst`, `stderr` and `ok` for each series. The standard error is that of `whittle`.

    See Also
    --------
    whittle : As accurate on a long series, and far faster.

    References
    ----------
    J. Beran, "Statistics for Long-Memory Processes", Chapman and Hall, 1994.

    D. A. Harville, "Bayesian inference for variance components using only error contrasts",
    Biometrika 61(2), 383-385, 1974.

    Examples
    --------
    >>> round(float(gs.mle(gs.FGN(0.7).sample(512, reps=30, rng=1)).hurst.mean()), 1)
    0.7
    """
    batch = Batch("mle", x, axis, kind, nan_policy, minimum=16)
    backend, n = batch.backend, batch.n
    if n > MAX_LENGTH:
        raise ValueError(
            f"mle takes at most {MAX_LENGTH} values, got {n}: use whittle, which is as accurate "
            "at this length"
        )
    with backend.active():
        likelihood = _Likelihood(batch, bool(restricted))
        judgements = batch.map(likelihood.fit, keeps_float32=False, width=8 + 8 * bool(restricted))
        return batch.result(Estimate, judgements)
