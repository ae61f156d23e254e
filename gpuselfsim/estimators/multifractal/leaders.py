"""Multifractal analysis by wavelet leaders (Wendt, Abry and Jaffard 2007)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, backend_of, to_numpy
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.backend.rows.plain import RANGE, ROUGHNESS, Rows
from gpuselfsim.backend.wavelets.plain import FLAT, leader_counts
from gpuselfsim.estimators.multifractal.cumulants import (
    BLOCKS,
    cumulants,
    fbm_biases,
    without_biases,
)
from gpuselfsim.estimators.multifractal.spectrum import (
    MultifractalEstimate,
    check_orders,
    legendre,
)
from gpuselfsim.estimators.shared.batch import Batch, first_problem
from gpuselfsim.estimators.shared.regression import check_octaves, slope_weights
from gpuselfsim.estimators.shared.results import Interval, PerSeries
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.theory.laws import student_quantile
from gpuselfsim.theory.wavelets import check_wavelet, filter_bank

_PROBLEMS = (
    "a flat run leaves leaders of zero, so c1, c2 and the results for q <= 0 are NaN (start at a "
    "coarser octave)",
    "the path is too rough for leaders, which then only see its finest scale: use mfdfa",
)
_ROUGHEST = 0.22


@dataclass(frozen=True, repr=False, eq=False)
class LeaderEstimate(MultifractalEstimate):
    """The `MultifractalEstimate` of `wavelet_leaders`. Its `scales` are octaves.

    The moment of order q of the path's increments grows with the power tau + 1, which is
    c1 * q + c2 * q**2 / 2 + ...

    Attributes
    ----------
    c1, c2
        The log-cumulants, of the batch's shape. fBm has c1 = H and c2 = 0.
    c1_stderr, c2_stderr
        Their standard errors; see also `c1_interval` and `c2_interval`.
    pvalue
        Of the hypothesis that the series is monofractal, c2 = 0. It is Student's, on both sides.

    Examples
    --------
    >>> fit = gs.wavelet_leaders(gs.MRW(0.7, intermittency=0.1).sample(32768, rng=1))
    >>> bool(fit.pvalue < 0.05), bool(fit.c2_interval().high < 0)
    (True, True)
    """

    c1: PerSeries
    c2: PerSeries
    c1_stderr: PerSeries
    c2_stderr: PerSeries
    pvalue: PerSeries

    def _interval(self, centre: Any, stderr: Any, confidence_level: float) -> Interval:
        level = _checks.real("confidence_level", confidence_level, 0, 1)
        reach = student_quantile(BLOCKS - 1, level)
        with backend_of(centre).active():
            return Interval(centre - reach * stderr, centre + reach * stderr)

    def c1_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return Student's interval for `c1`.

        Examples
        --------
        >>> low, high = gs.wavelet_leaders(gs.FGN(0.7).sample(8192, rng=1)).c1_interval()
        """
        return self._interval(self.c1, self.c1_stderr, confidence_level)

    def c2_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return Student's interval for `c2`.

        Examples
        --------
        >>> low, high = gs.wavelet_leaders(gs.FGN(0.7).sample(8192, rng=1)).c2_interval(0.9)
        """
        return self._interval(self.c2, self.c2_stderr, confidence_level)

    def _notes(self) -> list[str]:
        c1, c2, e1, e2, p = map(
            to_numpy, (self.c1, self.c2, self.c1_stderr, self.c2_stderr, self.pvalue)
        )
        line = f"c1 = {c1.mean():.3f}, c2 = {c2.mean():.3f}, "
        line += f"with standard errors of {e1.mean():.3f} and {e2.mean():.3f}"
        if p.ndim:
            return [
                line,
                f"monofractality is rejected at 5% in {np.sum(p < 0.05)} of {p.size}",
                *super()._notes(),
            ]
        return [line, f"monofractal: p = {p:.2g}"]


@any_lengths
def wavelet_leaders(
    x: ArrayLike,
    *,
    q: ArrayLike = (-4, -3, -2, -1, 0, 1, 2, 3, 4),
    wavelet: str = "db3",
    octaves: tuple[int | None, int | None] | None = None,
    weighted: bool = True,
    correction: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> LeaderEstimate:
    """Estimate the log-cumulants and the multifractal spectrum of a signed series.

    A leader is the largest wavelet coefficient of the cumulative sum, at one octave or any finer,
    over a place and its two neighbours. c1 and c2 are the slopes, against the logarithm of the
    scale, of the mean and the variance of the leaders' logarithms. Their errors, and so the test,
    come from a jackknife over 16 blocks of time. The spectrum comes from the leaders' moments.
    Leaders cannot tell a c1 below about 0.2, and such a series is flagged.

    Parameters
    ----------
    x, axis, kind, nan_policy
        As for `whittle`.
    q
        The orders of the moments.
    wavelet
        As for `abry_veitch`, but from "db2" up.
    octaves
        The first and last of the fit; either may be None. The default is from 3 (lower if that
        leaves under three) to the last with 48 leaders.
    weighted
        Whether an octave counts by its number of leaders, or all alike.
    correction
        A sampled path lacks the finest scales, which bends the first octaves. If true, take out the
        bias that fBm of the same c1 shows, which is most of it.

    Examples
    --------
    >>> fit = gs.wavelet_leaders(gs.FGN(0.7).sample(32768, reps=30, rng=1))
    >>> round(float(fit.c1.mean()), 1), bool(abs(fit.c2.mean()) < 0.01)
    (0.7, True)
    """
    orders, filters, (first, last) = (
        check_orders(q),
        filter_bank(check_wavelet(wavelet)),
        check_octaves(octaves),
    )
    if (taps := filters.shape[1]) == 2:
        raise ValueError("wavelet must be 'db2' or longer, since the mean is a slope in the path")
    minimum = BLOCKS + 2
    for _ in range(last or (first or 1) + 2):
        minimum = 2 * minimum + taps - 2
    batch = Batch("wavelet-leaders", x, axis, kind, nan_policy, minimum - 1)
    backend, xp, every = batch.backend, batch.backend.xp, leader_counts(batch.n, taps)
    last = last or max(sum(count >= 3 * BLOCKS for count in every), (first or 1) + 2)
    first = first or min(max(last - 2, 1), 3)
    used, counts = np.arange(first, last + 1), np.array(every[first - 1 : last])
    edges, weights = np.append(0, counts.cumsum()), slope_weights(used, counts ** bool(weighted))
    blocks = np.append(edges[:-1, None] + counts[:, None] * np.arange(BLOCKS) // BLOCKS, edges[-1])
    tables = orders, blocks, weights / math.log(2), np.log(batch.n / 2.0**used / counts)
    powers, cuts, slope, corrections, log_scales = map(
        backend.upload, (*tables, used * math.log(2))
    )
    biases = backend.table(fbm_biases, wavelet, first, tuple(tables[2])) if correction else None

    def analyse(rows: Rows) -> tuple[Array, ...]:
        logs, spread = (
            backend.wavelets.leaders(rows.standardised, filters, first, last),
            rows.summary[:, RANGE],
        )
        flat = logs.min(axis=1) < math.log(FLAT) + 1e-6
        sums = backend.windows.power_sums(logs, edges, powers)
        values, errors = cumulants(backend, logs, cuts, slope)
        if biases is not None:
            raw, (values, errors) = values, without_biases(backend, values, errors, biases, batch.n)
            one, two = xp.where(flat, 0.0, (values - raw).T)[:, :, None]
            changes = xp.stack([powers * (one + two * powers / 2), one + two * powers], axis=1)
            sums += changes[:, :, :, None] * log_scales
        values, errors = (xp.where(flat[:, None], math.nan, part) for part in (values, errors))
        t, degrees = values[:, 1] / errors[:, 1], BLOCKS - 1
        pvalue = backend.special.betainc(degrees / 2, 0.5, degrees / (degrees + t * t))
        sums[:, 0] += corrections + (powers * xp.log(spread)[:, None])[:, :, None]
        lacking = (flat[:, None] & (powers <= 0)) | ~(spread > 0)[:, None]
        arrays = legendre(
            backend, xp.where(lacking[:, None, :, None], math.nan, sums), powers, weights
        )
        found: dict[int, Array] = {
            Problem.CONSTANT: spread == 0,
            Problem.NOT_FINITE: xp.isnan(spread),
            Problem.OWN: flat,
            Problem.OWN + 1: values[:, 0] < _ROUGHEST,
            Problem.WANDERS: rows.summary[:, ROUGHNESS] < batch.smoothest(),
        }
        columns = values[:, 0], values[:, 1], errors[:, 0], errors[:, 1]
        return first_problem(xp, found), *arrays, *columns, pvalue

    with backend.active():
        problem, *arrays = batch.map(
            analyse, single=False, width=backend.windows.power_width(orders.size)
        )
        batch.report(problem, _PROBLEMS)
        ok = batch.shaped(problem == 0)
        return LeaderEstimate(orders, used, *map(batch.shaped, arrays), ok=ok, labels=batch.labels)
