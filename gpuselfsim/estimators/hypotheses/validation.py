"""Paxson's (1997) tests of whether a series passes for fractional Gaussian noise."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._display import Row, Tabular
from gpuselfsim.backend import Array, ArrayOrAny, map_fields, to_numpy
from gpuselfsim.backend.fits.plain import Problem, first_problem
from gpuselfsim.backend.rows.plain import RANGE, Rows
from gpuselfsim.backend.windows.plain import Measure, Windowing
from gpuselfsim.estimators.shared.batch import Batch, quietly
from gpuselfsim.estimators.shared.regression import octaves_between, slope_weights
from gpuselfsim.estimators.shared.results import PerSeries, frame, length_text
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.spectral import search
from gpuselfsim.estimators.spectral.fit import power
from gpuselfsim.estimators.spectral.whittle import whittle
from gpuselfsim.theory.fgn import ALIAS_ORDERS, alias_series, spectrum_shape

TESTS = {
    "whittle": "H",
    "beran": "mean(r^2) / mean(r)^2, 2 for fGn",
    "variance_time": "slope",
    "normality": "Anderson-Darling A^2",
    "stationarity": "H of first half less second",
}


class Verdict(NamedTuple):
    """The outcome of one test of `validate`.

    Attributes
    ----------
    statistic, pvalue : float or ndarray
        The test's statistic and its p-value, for each series.
    passed : bool or ndarray
        Whether the p-value is at least the level of significance.

    Examples
    --------
    >>> statistic, pvalue, passed = gs.validate(gs.FGN(0.7).sample(1024, rng=1)).beran
    """

    statistic: PerSeries
    pvalue: PerSeries
    passed: PerSeries


@dataclass(frozen=True, repr=False, eq=False)
class Validation(Tabular):
    """The results of `validate`: a `Verdict` for each test, and Whittle's `hurst` and `stderr`.

    Examples
    --------
    >>> report = gs.validate(gs.FGN(0.7).sample(1024, reps=4, rng=1), 0.7)
    >>> report.beran.passed.shape, len(report.pass_rates)
    ((4,), 5)
    """

    whittle: Verdict
    beran: Verdict
    variance_time: Verdict
    normality: Verdict
    stationarity: Verdict
    hurst: PerSeries
    stderr: PerSeries
    target: float | None
    significance: float
    n: int
    labels: Any = field(default=None, kw_only=True)

    def to_pandas(self) -> Any:
        """Return a DataFrame with a row for each series: its H, and each test's p-value.

        Examples
        --------
        >>> gs.validate(gs.FGN(0.7).sample(256, reps=3, rng=1)).to_pandas().shape
        (3, 6)
        """
        pvalues = {name: getattr(self, name).pvalue for name in TESTS}
        return frame({"hurst": self.hurst, **pvalues}, self.labels)

    @property
    def pass_rates(self) -> dict[str, float]:
        """The share of the series that pass each test."""
        return {name: float(to_numpy(getattr(self, name).passed).mean()) for name in TESTS}

    def table(self) -> list[dict[str, Any]]:
        """One dict a test: its result for one series, or its mean and pass rate for a batch."""
        rows = []
        for name, meaning in TESTS.items():
            statistic, pvalue, passed = map(to_numpy, getattr(self, name))
            if statistic.ndim == 0:
                found = {
                    "statistic": float(statistic),
                    "pvalue": float(pvalue),
                    "passed": bool(passed),
                }
            else:
                finite = statistic[np.isfinite(statistic)]
                mean = float(finite.mean()) if finite.size else math.nan
                found = {"statistic": mean, "pass_rate": float(passed.mean())}
            rows.append({"test": name, **found, "meaning": meaning})
        return rows

    def _rows(self) -> list[Row]:
        return list(self.table())

    def _notes(self) -> list[str]:
        target = "no target H" if self.target is None else f"target H = {self.target:g}"
        return [
            f"{self.hurst.size} series of n = {length_text(self.n)}; {target}; level "
            f"{self.significance:g}.",
            "The normality test assumes independence, so it rejects true fGn too often at high H.",
        ]


class _Fits(NamedTuple):
    """Whittle's estimates: of each row, and of its two halves on a second axis."""

    hurst: Array
    stderr: Array
    ok: Array
    half_hurst: Array
    half_stderr: Array


class _AllTests(NamedTuple):
    whittle: Verdict
    beran: Verdict
    variance_time: Verdict
    normality: Verdict
    stationarity: Verdict
    stderr: Array
    problem: Array


def _halves(y: Array) -> Array:
    return np.stack([y[:, : y.shape[1] // 2], y[:, -(y.shape[1] // 2) :]], axis=1)


def _fitted(hurst: Array) -> Array:
    return np.where(np.isnan(hurst), search.HIGH, hurst)[:, None]


def _zeta_orders(hurst: Array) -> ArrayOrAny:
    return 2 * _fitted(hurst) + 1 + np.array(ALIAS_ORDERS)


def _beran(periodogram: Array, n: int, hurst: Array, zetas: Array) -> tuple[Array, Array]:
    """The statistic, and its z-score."""
    count = periodogram.shape[1]
    frequency = 2 * np.pi * (np.arange(count, like=periodogram) + 1) / n
    terms = np.concatenate(alias_series(hurst, zetas), axis=1).copy()
    constants = [terms[:, k, None] for k in range(terms.shape[1])]
    ratio = periodogram / spectrum_shape(frequency, hurst, "exact", constants)
    statistic = (ratio * ratio).mean(axis=1) / ratio.mean(axis=1) ** 2
    return statistic, (statistic - 2) * math.sqrt(count / 4)


def _variance_time(observed: Array, n: int, hurst: Array) -> tuple[Array, Array]:
    """From the variances of window sums: the slope, and its z-score against fGn's.

    The variance of window means is a sum of Haar energies, taken here as independent scaled
    chi-squares. That gives the slope's expectation, which the sample mean lowers, and its spread.
    """
    scales = np.array(octaves_between(1, n // 32))
    weights = slope_weights(np.log(scales), np.ones(scales.size))
    slope = (np.log(observed) * weights).sum(axis=1) - 2
    lengths = np.array([*octaves_between(1, n - 1), n], dtype=float)
    levels = lengths ** (2 * hurst - 2)
    energies, spreads = -np.diff(levels), 2 / np.maximum(-np.diff(n / lengths), 1)
    variances = (levels - levels[:, -1:])[:, : scales.size]
    reaches = np.triu(np.ones((scales.size, lengths.size - 1)))
    shares = reaches * energies[:, None] / variances[:, :, None]
    expected = np.log(variances / (1 - scales / n)) - (shares * shares * spreads).sum(axis=2) / 2
    loadings = (shares * weights[:, None]).sum(axis=1)
    error = slope - (expected * weights).sum(axis=1)
    return slope, error / np.sqrt((loadings * loadings * spreads).sum(axis=1))


def _anderson_darling(ordered: Array) -> tuple[Array, Array]:
    """A**2 with mean and variance estimated, and D'Agostino and Stephens's p-value."""
    from scipy.special import log_ndtr

    n = ordered.shape[1]
    z = ordered / np.sqrt(ordered.var(axis=1) * (n / (n - 1)))[:, None]
    logs = log_ndtr(z) + log_ndtr(-z[:, ::-1])
    statistic = -n - (logs * (2 * np.arange(n, like=z) + 1)).mean(axis=1)
    a = np.minimum(statistic * (1 + 0.75 / n + 2.25 / n**2), 100.0)
    pvalue = np.exp(1.2937 - 5.709 * a + 0.0186 * a * a)
    pvalue = np.where(a < 0.6, np.exp(0.9177 - 4.279 * a - 1.38 * a * a), pvalue)
    pvalue = np.where(a < 0.34, 1 - np.exp(-8.318 + 42.796 * a - 59.938 * a * a), pvalue)
    return statistic, np.where(a < 0.2, 1 - np.exp(-13.436 + 101.14 * a - 223.73 * a * a), pvalue)


class _Measured(NamedTuple):
    """What the tests take from each row, beside its `_Fits`."""

    spread: Array
    ordered: Array
    periodogram: Array
    variances: Array
    zetas: Array


def _run_tests(fits: _Fits, row: _Measured, target: float | None, level: float) -> _AllTests:
    from scipy.special import ndtr

    def verdict(statistic: Array, pvalue: Array) -> Verdict:
        statistic, pvalue = (np.where(row.spread > 0, v, math.nan) for v in (statistic, pvalue))
        return Verdict(statistic, pvalue, pvalue >= level)

    def two_sided(statistic: Array, z: Array) -> Verdict:
        return verdict(statistic, 2 * ndtr(-abs(z)))

    n, fitted, change = row.ordered.shape[1], _fitted(fits.hurst), -np.diff(fits.half_hurst)[:, 0]
    agrees = two_sided(fits.hurst, (fits.hurst - (target or math.nan)) / fits.stderr)
    beran, beran_z = _beran(row.periodogram, n, fitted, row.zetas)
    assumed = fitted if target is None else np.full_like(fitted, target)
    unusable = {Problem.CONSTANT: row.spread == 0, Problem.NOT_FINITE: np.isnan(row.spread)}
    return _AllTests(
        whittle=agrees._replace(passed=fits.ok if target is None else fits.ok & agrees.passed),
        beran=verdict(beran, ndtr(-beran_z)),
        variance_time=two_sided(*_variance_time(row.variances, n, assumed)),
        normality=verdict(*_anderson_darling(row.ordered)),
        stationarity=two_sided(change, change / np.sqrt((fits.half_stderr**2).sum(axis=1))),
        stderr=fits.stderr,
        problem=first_problem({**unusable, Problem.AT_EDGE: ~fits.ok}),
    )


@any_lengths
def validate(
    x: ArrayLike,
    hurst: float | None = None,
    *,
    significance: float = 0.05,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> Validation:
    """Test whether series pass for fGn, as Paxson does for his generator.

    There are five tests, and a series passes one if its p-value is at least `significance`.

    - `whittle`: Whittle's estimate agrees with `hurst`. With no target, it only has to be `ok`.
    - `beran`: the fitted spectrum f suits the periodogram I. With r = I / f over M frequencies,
      ``mean(r**2) / mean(r)**2`` is about normal with mean 2 and variance 4 / M. Large values
      reject.
    - `variance_time`: the slope of the variance against the window's length is the one expected of
      fGn of this length, at `hurst` or else at the fitted H. The p-value is approximate.
    - `normality`: the test of Anderson and Darling. Its usual critical values, which we use, assume
      independence, so it rejects true fGn too often at high H.
    - `stationarity`: Whittle's estimates from the two halves agree.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, with at least 128 values in each.
    hurst : float, optional
        The H that the series should have.
    significance : float, optional
        The level of each test.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    Validation
        A `Verdict` for each test. For a batch, it prints the share of series that pass.

    See Also
    --------
    diagnose : For measured data.

    References
    ----------
    V. Paxson, "Fast, approximate synthesis of fractional Gaussian noise for generating self-similar
    network traffic", Computer Communication Review 27(5), 5-18, 1997.

    J. Beran, "A goodness-of-fit test for time series with long range dependence", Journal of the
    Royal Statistical Society B 54(3), 749-760, 1992.

    Examples
    --------
    >>> report = gs.validate(gs.FGN(0.7).sample(4096, reps=100, rng=1), hurst=0.7)
    >>> report.pass_rates["beran"] > 0.85
    True
    """
    target = None if hurst is None else _checks.real("hurst", hurst, 0, 1)
    level = _checks.real("significance", significance, 0, 1)
    batch = Batch("validate", x, axis, kind, nan_policy, minimum=128)
    backend, windowing = batch.backend, Windowing(Measure.SUMS, octaves_between(1, batch.n // 32))

    def run(rows: Rows) -> _AllTests:
        y = rows.standardised
        with quietly():
            whole, halves = whittle(cast(Any, rows)), whittle(backend.fused(_halves, y))
        fits = _Fits(whole.hurst, whole.stderr, whole.ok, halves.hurst, halves.stderr)
        measured = _Measured(
            spread=rows.summary[:, RANGE],
            ordered=backend.xp.sort(y, axis=1),
            periodogram=power(batch, y, (batch.n - 1) // 2),
            variances=backend.windows.pooled(y, windowing),
            zetas=backend.special.zeta(backend.fused(_zeta_orders, whole.hurst), 1.0),
        )
        return backend.fused(_run_tests, fits, measured, target=target, level=level)

    with backend.active():
        found = batch.map(run, keeps_float32=False, width=2)
        batch.report(found.problem)
        results = {name: map_fields(batch.shaped, getattr(found, name)) for name in TESTS}
        return Validation(
            **results,
            hurst=results["whittle"].statistic,
            stderr=batch.shaped(found.stderr),
            target=target,
            significance=level,
            n=batch.n,
            labels=batch.labels,
        )
