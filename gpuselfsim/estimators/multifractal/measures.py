"""The partition function and the Legendre spectrum (Ribeiro et al. 1999, section 6)."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.backend.fits.plain import Problem, first_problem
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.windows.plain import Measure, Windowing
from gpuselfsim.estimators.multifractal.spectrum import (
    Legendre,
    MultifractalEstimate,
    check_orders,
    fields_of,
    legendre,
    power_sums,
)
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import check_scales, octaves_between, slope_weights
from gpuselfsim.estimators.shared.unequal import any_lengths

_PROBLEMS = (
    "some windows are empty, so T(q) is NaN for q < 0 (choose larger scales, or empty='omit')",
    "T(q) is NaN: the values include NaN, infinity or empty windows",
    "some values are negative, so this is no measure, and even white noise would show a wide "
    "spectrum: use wavelet_leaders or mfdfa",
)


class _Partitions(NamedTuple):
    legendre: Legendre
    ok: Array
    problem: Array


def _log_sizes(sums: Array) -> ArrayOrAny:
    return np.log(abs(sums))


def _finish(
    x: Array, sums: Array, totals: Array, orders: Any, scales: tuple[int, ...], omit: bool
) -> _Partitions:
    """`totals` has each scale's sum of logarithms, which an empty window makes infinite."""
    q, lengths, used = np.array(orders), np.array(scales), x.shape[1] // scales[-1] * scales[-1]
    lacking = (totals == -math.inf)[:, None] & ((q < 0) & (not omit))[:, None]
    lacking = lacking | ~np.isfinite(x)[:, None].all(axis=2, keepdims=True)
    logs = np.where(lacking, math.nan, sums[:, 0] + np.log(used / (used // lengths * lengths)))
    weights = slope_weights(np.log2(lengths), np.ones(lengths.size))
    found = legendre(logs, np.where(lacking, math.nan, sums[:, 1]), q, weights)
    problem = first_problem(
        {
            Problem.OWN + 1: np.isnan(found.tau).all(axis=1),
            Problem.OWN + 2: x.min(axis=1) < 0,
            Problem.OWN: np.isnan(found.tau).any(axis=1),
        }
    )
    return _Partitions(found, problem == 0, problem)


@any_lengths
def multifractal(
    x: ArrayLike,
    *,
    q: ArrayLike = (-1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4),
    scales: ArrayLike | None = None,
    empty: str = "nan",
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> MultifractalEstimate:
    """Estimate the partition exponent and the multifractal spectrum of a series of counts or loads.

    The series is summed over windows of m values that do not overlap. The partition exponent T(q)
    is the least-squares slope in

        sum(abs(window sums)**q)  grows as  m**T(q)

    The mean is part of the signal, so it is not removed. Values after the last window of the
    largest scale are not used. A series with negative values is flagged as not `ok`, because sums
    near zero would give even white noise a wide spectrum.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    q : array_like, optional
        The orders of the moments.
    scales : array_like of int, optional
        The window lengths m. By default they are 1, 2, 4 and so on, up to n / 16.
    empty : {"nan", "omit"}, optional
        A window that sums to zero has no negative power. "nan" then gives NaN for q < 0, with a
        warning. "omit" uses only the windows that are not empty.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    MultifractalEstimate
        T(q) as `tau`, and the `spectrum` at each local exponent `alpha`.

    See Also
    --------
    wavelet_leaders, mfdfa : For series of any sign.
    theory.mwm_tau : T(q) of a cascade.

    References
    ----------
    V. J. Ribeiro, R. H. Riedi, M. S. Crouse and R. G. Baraniuk, "Simulation of nonGaussian
    long-range-dependent traffic using wavelets", Rice University, 1999.

    Examples
    --------
    >>> x = gs.MWM(shapes=[5.0] * 14).sample(16384, rng=1)
    >>> gs.multifractal(x, q=[0, 2]).tau.round(1).tolist()  # theory: -1 and 0.87
    [-1.0, 0.9]
    """
    orders, chosen = check_orders(q), check_scales(scales, 1)
    omit = _checks.choice("empty", empty, ("nan", "omit")) == "omit"
    batch = Batch("multifractal", x, axis, kind, nan_policy, chosen[-1] if chosen else 16)
    lengths = chosen or octaves_between(1, batch.n // 16)
    backend, used = batch.backend, batch.n // lengths[-1] * lengths[-1]
    windowing = Windowing(Measure.SUMS, lengths)
    edges, settings = windowing.edges(used), {"orders": orders, "scales": lengths, "omit": omit}

    def analyse(rows: Rows) -> _Partitions:
        logs = backend.fused(_log_sizes, backend.windows.each(rows.values[:, :used], windowing))
        totals = backend.spectra.band_sums(logs, backend.table(np.array, edges, dtype="int64"))
        sums = power_sums(backend, logs, edges, orders)
        return backend.fused(_finish, rows.values, sums, totals, **settings)

    with backend.active():
        found = batch.map(
            analyse, keeps_float32=False, width=backend.windows.power_width(len(orders))
        )
        fields = fields_of(batch, found, _PROBLEMS)
        return MultifractalEstimate(np.array(orders), np.array(lengths), **fields)
