"""Calibrating any estimator on simulated fGn."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Backend, Seed, backend_of, to_numpy
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.backend.random import seed_of
from gpuselfsim.backend.rows.plain import MEAN, RANGE
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.calling import Estimator, call, name_of, resolve
from gpuselfsim.estimators.shared.results import Estimate, Interval, PerSeries
from gpuselfsim.estimators.shared.unequal import Parts, any_lengths
from gpuselfsim.models.fourier import FGN

_BLOCK = 2**22
_GRID = np.linspace(0, 1, 201)
_BEYOND = 3.5
"""Standard deviations beyond what any fGn gives, from which an estimate is flagged."""
_PROBLEMS = ("no fGn gives an estimate like this one: the input may be a path or have a trend",)


class _Calibration(NamedTuple):
    """The estimator's mean and spread at each H of the grid, and its standardised errors."""

    mean: Array
    spread: Array
    errors: Array

    def invert(self, backend: Backend, raw: Array, error: float) -> Array:
        """The H at which `raw` is this many standard deviations above the mean."""
        curve = np.maximum.accumulate(self.mean + error * self.spread) + 1e-12 * _GRID
        found = backend.xp.interp(raw.ravel().copy(), backend.upload(curve), backend.upload(_GRID))
        return found.reshape(raw.shape)


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapEstimate(Estimate):
    """What `bootstrap` returns: an `Estimate` whose bias has been corrected.

    Attributes
    ----------
    raw : float or ndarray
        The estimator's own value.
    bias : float or ndarray
        `raw` less the corrected `hurst`.

    Examples
    --------
    >>> fit = gs.bootstrap(gs.rescaled_range, gs.FGN(0.8).sample(1024, rng=1), rng=1)
    >>> bool(fit.bias < 0)
    True
    """

    raw: PerSeries
    _calibration: _Calibration | Parts

    @property
    def bias(self) -> PerSeries:
        with backend_of(self.raw).active():
            return self.raw - self.hurst

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return the values of H, within 0 and 1, at which `raw` would be in neither tail."""
        if isinstance(self._calibration, Parts):
            return Interval(
                *self._calibration.gather(lambda part: part.confidence_interval(confidence_level))
            )
        tail, backend = (
            (1 - _checks.real("confidence_level", confidence_level, 0, 1)) / 2,
            backend_of(self.raw),
        )
        errors = np.quantile(self._calibration.errors, [1 - tail, tail], method="weibull")
        with backend.active():
            return Interval(*(self._calibration.invert(backend, self.raw, e)[()] for e in errors))


def _smooth(hurst: Array, values: Array, weights: Array, degrees: range) -> Any:
    """The polynomial that Schwarz's criterion prefers."""

    def score(curve: Any) -> float:
        squares = np.mean((weights * (values - curve(hurst))) ** 2) + 1e-300
        return float(hurst.size * math.log(squares) + curve.degree() * math.log(hurst.size))

    return min(
        (np.polynomial.Chebyshev.fit(hurst, values, k, w=weights) for k in degrees), key=score
    )


def _calibrate(hurst: Array, estimates: Array, name: str) -> _Calibration:
    if (known := np.isfinite(estimates)).mean() < 0.8:
        raise ValueError(f"{name} gave no estimate for {np.sum(~known)} of {known.size} fGn series")
    hurst, estimates, spread = hurst[known], estimates[known], np.ones(known.sum())
    for _ in range(2):
        mean = _smooth(hurst, estimates, 1 / spread, range(1, min(hurst.size // 30, 12) + 1))
        errors = abs(estimates - mean(hurst))
        size, floor = _smooth(hurst, errors, 1 / spread, range(1, 5)), errors.mean() / 10 + 1e-12
        spread = np.maximum(size(hurst), floor)
    if not mean(0.95) - mean(0.05) > spread.mean():
        raise ValueError(f"{name} does not rise with H on fGn of this length")
    errors = (estimates - mean(hurst)) / spread
    return _Calibration(
        mean(_GRID), np.maximum(size(_GRID), floor) * errors.std(), errors / errors.std()
    )


def _like(summary: Array, variances: Array, reps: int) -> FGN:
    """fGn with the typical mean and spread of the usable rows, for an estimator that minds them."""
    hurst, usable = 0.01 + 0.98 * (np.arange(reps) + 0.5) / reps, summary[:, RANGE] > 0
    if not usable.any():
        return FGN(hurst)
    spreads = summary[usable, RANGE] * np.sqrt(variances[usable])
    return FGN(hurst, mean=np.median(summary[usable, MEAN]), std=np.median(spreads))


@any_lengths
def bootstrap(
    estimator: str | Estimator,
    x: ArrayLike,
    reps: int = 999,
    rng: Seed = None,
    *,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> BootstrapEstimate:
    """Correct an estimator's bias, and give it an interval, by simulating fGn of the same length.

    The simulated series have values of H spread over (0, 1), and the mean and standard deviation of
    `x`. Smooth curves through their estimates give the estimator's mean and spread at every H. The
    corrected estimate is the H at which that mean equals the estimate from `x`. The interval holds
    each H at which the estimate from `x` would be in neither tail. One simulation serves a whole
    batch.

    The interval can be trusted only if fGn is a good model of `x`.

    Parameters
    ----------
    estimator : str or callable
        The name of an estimator, or a function from a batch of noises to a result or an array of
        estimates.
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    reps : int, optional
        How many series to simulate, at least 99.
    rng : None, int, SeedSequence or Generator, optional
        The seed. By default it is a fresh one.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    BootstrapEstimate
        The corrected `hurst`, with `stderr`, `ok` and `confidence_interval()`. `raw` is the
        estimator's own value, and `bias` is what was subtracted from it.

    See Also
    --------
    hurst : An interval that needs no model.

    Examples
    --------
    >>> x = gs.FGN(0.8).sample(1024, reps=300, rng=1)
    >>> fit = gs.bootstrap(gs.rescaled_range, x, rng=2)
    >>> round(float(fit.raw.mean()), 1), round(float(fit.hurst.mean()), 1)
    (0.7, 0.8)
    """
    function, reps, seed = (
        resolve(estimator),
        _checks.integer("reps", reps, 99, 10**7),
        seed_of(rng),
    )
    batch = Batch(f"bootstrap {name_of(function)}", x, axis, kind, nan_policy, minimum=2)
    backend, xp, step = batch.backend, batch.backend.xp, max(_BLOCK // batch.n, 1)
    with backend.active():
        series = batch.series()
        raw = call(backend, function, series).hurst
        summary, variances = batch.map(
            lambda rows: (rows.summary, rows.standardised.var(axis=1)), keeps_float32=False
        )
        model = _like(to_numpy(summary), to_numpy(variances), reps)
        blocks = (range(reps)[start : start + step] for start in range(0, reps, step))
        samples = (
            model.sample(batch.n, reps=block, rng=seed, device=backend.name) for block in blocks
        )
        estimates = xp.concatenate([call(backend, function, sample).hurst for sample in samples])
        curves = _calibrate(np.array(model.hurst), to_numpy(estimates), name_of(function))
        hurst = curves.invert(backend, raw, 0.0)
        slopes = np.maximum(np.gradient(curves.mean, _GRID), 1e-3)
        stderr = xp.interp(
            hurst, backend.upload(_GRID), backend.upload(np.minimum(curves.spread / slopes, 0.5))
        )
        low, high = (
            (curves.mean - _BEYOND * curves.spread).min(),
            (curves.mean + _BEYOND * curves.spread).max(),
        )
        problem = ((raw < low) | (raw > high)) * int(Problem.OWN)
        verdicts = backend.fits.judge(summary, hurst, stderr, problem, batch.smoothest())
        raw = batch.shaped(xp.where(xp.isnan(verdicts.hurst), np.nan, raw))
        return batch.result(BootstrapEstimate, verdicts, _PROBLEMS, raw=raw, _calibration=curves)
