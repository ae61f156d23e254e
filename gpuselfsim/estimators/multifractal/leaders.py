"""Multifractal analysis by wavelet leaders (Wendt, Abry and Jaffard 2007)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, backend_of, to_numpy
from gpuselfsim.backend.fits.plain import Problem, first_problem
from gpuselfsim.backend.rows.plain import RANGE, ROUGHNESS, Rows
from gpuselfsim.backend.wavelets.plain import FLAT, leader_counts
from gpuselfsim.estimators.multifractal.cumulants import (
    BLOCKS,
    DEGREES,
    Cumulants,
    cumulants,
    fbm_biases,
    without_biases,
)
from gpuselfsim.estimators.multifractal.spectrum import (
    Legendre,
    MultifractalEstimate,
    check_orders,
    fields_of,
    legendre,
    power_sums,
)
from gpuselfsim.estimators.shared.batch import Batch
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
    """What `wavelet_leaders` returns. It is a `MultifractalEstimate` whose `scales` are octaves.

    The moment of order q of the path's steps grows with the power

        tau + 1 = c1 q + c2 q**2 / 2 + ...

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
        reach = student_quantile(DEGREES, level)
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


class _Plan(NamedTuple):
    """The settings of a call. `counts` has the number of leaders in each octave from `first` on."""

    orders: tuple[float, ...]
    wavelet: str
    first: int
    counts: tuple[int, ...]
    weighted: bool
    correction: bool
    n: int


class _Cumulants(NamedTuple):
    """`beta` is where the incomplete beta function gives Student's p-value for c2."""

    legendre: Legendre
    cumulants: Cumulants
    beta: Array
    ok: Array
    problem: Array


def _block_edges(counts: tuple[int, ...]) -> Array:
    edges, sizes = np.cumsum([0, *counts]), np.array(counts)[:, None]
    return np.append(edges[:-1, None] + sizes * np.arange(BLOCKS) // BLOCKS, edges[-1])


def _finish(
    summary: Array,
    logs: Array,
    sums: Array,
    totals: Array,
    squares: Array,
    plan: _Plan,
    smoothest: float,
) -> _Cumulants:
    q, counts, spread = np.array(plan.orders), np.array(plan.counts), summary[:, RANGE]
    octaves = plan.first + np.arange(counts.size)
    weights, flat = (
        slope_weights(octaves, counts**plan.weighted),
        logs.min(axis=1) < math.log(FLAT) + 1e-6,
    )
    found = raw = cumulants(totals, squares, _block_edges(plan.counts), weights / math.log(2))
    moments, slopes = sums[:, 0], sums[:, 1]
    if plan.correction:
        biases = fbm_biases(plan.wavelet, plan.first, tuple(weights / math.log(2)))
        found = without_biases(raw, biases, plan.n)
        one, two = (np.where(flat, 0.0, found[k] - raw[k])[:, None] for k in (0, 1))
        moments = moments + (q * (one + two * q / 2))[:, :, None] * (octaves * math.log(2))
        slopes = slopes + (one + two * q)[:, :, None] * (octaves * math.log(2))
    found = Cumulants(*(np.where(flat, math.nan, part) for part in found))
    moments = (
        moments + np.log(plan.n / 2.0**octaves / counts) + (q * np.log(spread)[:, None])[:, :, None]
    )
    lacking = ((flat[:, None] & (q <= 0)) | ~(spread > 0)[:, None])[:, :, None]
    spectrum = legendre(
        np.where(lacking, math.nan, moments), np.where(lacking, math.nan, slopes), q, weights
    )
    problem = first_problem(
        {
            Problem.CONSTANT: spread == 0,
            Problem.NOT_FINITE: np.isnan(spread),
            Problem.OWN: flat,
            Problem.OWN + 1: found.c1 < _ROUGHEST,
            Problem.WANDERS: summary[:, ROUGHNESS] < smoothest,
        }
    )
    beta = DEGREES / (DEGREES + (found.c2 / found.c2_stderr) ** 2)
    return _Cumulants(spectrum, found, beta, problem == 0, problem)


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
    """Estimate how multifractal a series is, and test whether it is so at all.

    A leader L is the largest wavelet coefficient of the running sum, at one octave or any finer,
    over a place and its two neighbours. The log-cumulants c1 and c2 are the slopes in

        mean(log(L)) = c1 log(scale) + constant
        var(log(L))  = c2 log(scale) + constant

    fBm has c1 = H and c2 = 0, and a multifractal has a negative c2. The errors, and so the test,
    come from a jackknife over 16 blocks of time. The spectrum comes from the moments of the
    leaders.

    Wavelet leaders are unreliable on very rough series. If the estimate of c1 is below about 0.2,
    `ok` is False; use `mfdfa` instead.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    q : array_like, optional
        The orders of the moments.
    wavelet : str, optional
        One of Daubechies's wavelets, from "db2" to "db38".
    octaves : (int, int), optional
        The first and the last octave of the fit. Either may be None. By default the fit runs from
        3, or lower if that leaves under three octaves, to the last octave that has 48 leaders.
    weighted : bool, optional
        Whether each octave counts by its number of leaders. If False, they all count alike.
    correction : bool, optional
        A sampled path lacks the finest scales, which bends the first octaves. If True, we subtract
        the bias that fBm of the same c1 shows, which is most of it.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    LeaderEstimate
        `c1` and `c2` with their intervals, a `pvalue` for c2 = 0, and the multifractal `spectrum`.

    See Also
    --------
    mfdfa, multifractal : Other estimates of the spectrum.
    MRW : A model whose c2 is known.

    References
    ----------
    H. Wendt, P. Abry and S. Jaffard, "Bootstrap for empirical multifractal analysis", IEEE Signal
    Processing Magazine 24(4), 38-48, 2007.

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
    backend, every = batch.backend, leader_counts(batch.n, taps)
    last = last or max(sum(count >= 3 * BLOCKS for count in every), (first or 1) + 2)
    first = first or min(max(last - 2, 1), 3)
    counts = tuple(every[first - 1 : last])
    plan = _Plan(orders, wavelet, first, counts, bool(weighted), bool(correction), batch.n)

    def analyse(rows: Rows) -> _Cumulants:
        logs = backend.wavelets.leaders(rows.standardised, filters, first, last)
        sums = power_sums(backend, logs, np.cumsum([0, *counts]), orders)
        blocks = backend.table(_block_edges, counts)
        moments = [backend.spectra.band_sums(values, blocks) for values in (logs, logs * logs)]
        return backend.fused(
            _finish, rows.summary, logs, sums, *moments, plan=plan, smoothest=batch.smoothest()
        )

    with backend.active():
        found = batch.map(
            analyse, keeps_float32=False, width=backend.windows.power_width(len(orders))
        )
        fields = fields_of(batch, found, _PROBLEMS) | batch.fields(found.cumulants)
        del fields["beta"]
        pvalue = batch.shaped(backend.special.betainc(DEGREES / 2, 0.5, found.beta))
        return LeaderEstimate(np.array(orders), np.arange(first, last + 1), pvalue=pvalue, **fields)
