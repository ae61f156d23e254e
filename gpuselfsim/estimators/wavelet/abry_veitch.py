"""The wavelet estimator of Abry and Veitch."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, backend_of
from gpuselfsim.backend.fits.plain import (
    Judgements,
    Line,
    Problem,
    first_problem,
    is_outside,
    judged,
)
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.regression import check_octaves, fit_line
from gpuselfsim.estimators.shared.results import PerSeries, RegressionEstimate
from gpuselfsim.estimators.shared.unequal import Parts, any_lengths
from gpuselfsim.estimators.wavelet import logscale
from gpuselfsim.theory.wavelets import check_wavelet, filter_bank

_BENT = 6.0
"""The 5% point of the chi-squared that two more octaves add."""
_FEWEST_OCTAVES = 3


@dataclass(frozen=True, repr=False, eq=False)
class WaveletEstimate(RegressionEstimate):
    """The `RegressionEstimate` of `abry_veitch`.

    With octaves="auto", `used` has the batch's shape before its own.

    Attributes
    ----------
    y_stderr
        The standard error of each octave's `y`, for error bars.
    pvalue
        Of the chi-squared test that the octaves used lie on the line, or with `correction`, on
        fGn's curve. It is NaN if they are only two.

    Examples
    --------
    >>> x = gs.FARIMA(0.6, ar=[0.7]).sample(32768, rng=1)
    >>> bool(gs.abry_veitch(x).pvalue < 0.001 < gs.abry_veitch(x, octaves="auto").pvalue)
    True
    """

    _diagram: logscale.Diagram | Parts

    @functools.cached_property
    def _fit(self) -> tuple[PerSeries, PerSeries]:
        if isinstance(self._diagram, Parts):
            return self._diagram.gather(lambda part: part._fit)  # type: ignore[no-any-return]
        backend, shape = backend_of(self.y), self.y.shape
        with backend.active():
            y, hurst = self.y.reshape(-1, shape[-1]), self.hurst.reshape(-1)
            used = backend.xp.broadcast_to(self.used.reshape(-1, shape[-1]), y.shape)
            shapes = logscale.shapes_on(backend, self._diagram)
            errors, squares, degrees = backend.fused(logscale.goodness, y, hurst, used, **shapes)
            pvalue = backend.special.gammaincc(degrees / 2, squares / 2)
            pvalue = backend.xp.where((degrees > 0) & backend.xp.isfinite(hurst), pvalue, np.nan)
            return errors.reshape(shape), pvalue.reshape(shape[:-1])[()]

    @property
    def y_stderr(self) -> PerSeries:
        return self._fit[0]

    @property
    def pvalue(self) -> PerSeries:
        return self._fit[1]


class _Chosen(NamedTuple):
    """The line from the first octave that suits each row, and the octaves that it `used`."""

    judgements: Judgements
    slope: Array
    intercept: Array
    used: Array


def _choose(
    summary: Array, y: Array, diagram: logscale.Diagram, smoothest: float, **shapes: Array
) -> _Chosen:
    """Where a bend is first lost in chance it still biases H, so start two octaves above that."""
    from scipy.special import chdtri

    count = max(diagram.levels - _FEWEST_OCTAVES, 0) + 1
    tables = [logscale.tables(diagram, first + 1, diagram.levels) for first in range(count)]
    _, _, used, design, knots = map(np.array, zip(*tables, strict=True))
    points = np.where(used, y[:, None], 0.0)
    slope, intercept = ((points * design[:, k]).sum(axis=2) for k in (2, 3))
    shift, stderr = (
        np.stack(
            [np.interp(slope[:, i], own[0], own[k]) for i, own in enumerate(knots)], axis=1
        ).copy()
        for k in (1, 2)
    )
    hurst, firsts = slope / 2 + shift, np.arange(count)
    _, squares, degrees = logscale.goodness(y[:, None], hurst, used, **shapes)
    # Each chi-squared is set against that of the line which starts two octaves higher.
    added = squares - np.where(
        firsts < count - 2, squares[:, np.minimum(firsts + 2, count - 1)], 0.0
    )
    passed = (added < _BENT) & (squares < chdtri(degrees, 0.001)) | (firsts == count - 1)
    first = (~passed).argmin(axis=1)[:, None]
    chosen = np.minimum(first + 1 + (first > 0), count - 1)
    hurst, stderr, slope, intercept = (
        np.take_along_axis(part, chosen, axis=1)[:, 0] for part in (hurst, stderr, slope, intercept)
    )
    problem = first_problem({Problem.OUTSIDE: is_outside(hurst, stderr)})
    judgements = judged(summary, hurst, stderr, problem, smoothest)
    return _Chosen(judgements, slope, intercept, np.arange(diagram.levels) >= chosen)


def _automatic(
    batch: Batch, diagram: logscale.Diagram, energies: Callable[[Rows], Array]
) -> WaveletEstimate:
    backend, smoothest = batch.backend, batch.smoothest()
    scales, x, _, design, knots = backend.table(logscale.tables, diagram, 1, diagram.levels)
    rule = Line(design, knots, factor=0.5, gain=1.0, power=2.0, per_mean=False)
    settings = {"diagram": diagram, "smoothest": smoothest, **logscale.shapes_on(backend, diagram)}

    def fit(rows: Rows) -> tuple[Array, _Chosen]:
        energy = energies(rows)
        y = backend.fits.line(rows.summary, energy, rule, smoothest).y
        return y, backend.fused(_choose, rows.summary, y, **settings)

    with backend.active():
        y, chosen = batch.map(fit)
        points = {"scales": batch.constant(scales), "x": batch.constant(x), "y": batch.shaped(y)}
        fields = points | batch.fields(chosen)
        return batch.result(WaveletEstimate, chosen.judgements, _diagram=diagram, **fields)


@any_lengths
def abry_veitch(
    x: ArrayLike,
    *,
    wavelet: str = "db3",
    octaves: tuple[int | None, int | None] | str | None = None,
    correction: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> WaveletEstimate:
    """Estimate H from how the energy of wavelet coefficients grows with their scale.

    At octave j, the wavelet spans about ``2**j`` values. Let y be log2 of the mean squared
    coefficient there, less the bias of that logarithm. The plot of y against j is the logscale
    diagram, and its line is

        y = (2H - 1) j + constant

    Each octave is weighted by the inverse of its variance, and coefficients that would wrap around
    the end of the series are left out. The standard error allows for the correlations that fGn
    leaves between coefficients.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    wavelet : str, optional
        "haar", or one of Daubechies's wavelets from "db1" to "db38". A polynomial trend of degree
        below N has no effect on "dbN".
    octaves : (int, int) or "auto", optional
        The first and the last octave of the fit, where 1 is the finest. Either may be None. By
        default the fit runs from 3, or lower if that leaves under four octaves, to the last octave
        that has four coefficients. "auto" finds, for each series, the first two octaves that lie on
        the line of the coarser ones. It starts two octaves above the first of them, or at 2 if that
        is 1, and keeps at least three.
    correction : bool, optional
        Sampling bends the diagram at the fine octaves. If True, the estimate is the H at which
        sampled fGn has the slope that was found. If False, it is ``(slope + 1) / 2``.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    WaveletEstimate
        `hurst`, `stderr` and `ok` for each series, with the points of the diagram, the line, and a
        `pvalue` for its fit.

    See Also
    --------
    plot.logscale_diagram : Draws the result.
    constancy_test : Compares the estimates of parts of a series.

    References
    ----------
    P. Abry and D. Veitch, "Wavelet analysis of long-range-dependent traffic", IEEE Transactions on
    Information Theory 44(1), 2-15, 1998.

    Examples
    --------
    >>> fit = gs.abry_veitch(gs.FGN(0.8).sample(32768, reps=30, rng=1))
    >>> round(float(fit.hurst.mean()), 2), fit.scales[fit.used].tolist()
    (0.8, [3, 4, 5, 6, 7, 8, 9, 10, 11, 12])
    """
    filters = filter_bank(check_wavelet(wavelet))
    auto = isinstance(octaves, str) and octaves == "auto"
    first, last = check_octaves(None if auto else octaves)
    minimum = logscale.FEWEST
    for _ in range(last or (first or 1) + 1):
        minimum = 2 * minimum + filters.shape[1] - 2
    batch = Batch("abry-veitch", x, axis, kind, nan_policy, minimum)
    diagram = logscale.Diagram.of(wavelet, batch.n, bool(correction))
    energies = functools.partial(
        batch.backend.wavelets.energies, filters=filters, levels=diagram.levels
    )
    if auto:
        return _automatic(batch, diagram, energies)
    last = last or diagram.levels
    tables = batch.backend.table(logscale.tables, diagram, first or min(max(last - 3, 1), 3), last)
    fit = fit_line(
        batch, energies, tables, factor=0.5, power=2.0, keeps_float32=True, one_kernel=True
    )
    return WaveletEstimate(**vars(fit), _diagram=diagram)
