"""Qu's (2011) test against spurious long memory."""

import math

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Draws, cached, host
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.scoring.plain import Family, Fitted, Term
from gpuselfsim.estimators.robust import laws
from gpuselfsim.estimators.robust.bands import band_centres, band_edges, bands_of
from gpuselfsim.estimators.robust.laws import Limit, Spec
from gpuselfsim.estimators.shared.batch import Batch, Tested
from gpuselfsim.estimators.shared.results import TestResult
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.spectral.bandwidths import Bandwidth, count_at, shortest
from gpuselfsim.estimators.spectral.fit import power
from gpuselfsim.estimators.spectral.local_fit import (
    Ordinates,
    fit_power_law,
    log_frequencies,
    ordinates_of,
    power_law_judgements,
)
from gpuselfsim.estimators.spectral.low_frequency import NO_MINIMUM

_PATHS, _POINTS = 20000, 80
_ORDERS = np.array([0, 0, 1, 1, 1, 2, 2])
"""The number of ARMA parameters in each of the spectra that prewhitening tries."""


@cached
def _null_law(trim: float) -> tuple[Array, Array]:
    """Values of W, and the logarithm of the chance of exceeding each, in the limit.

    The limit is the largest size of a Gaussian process, which is simulated. Beyond the sample, the
    chance falls as that of the process at its widest.
    """
    r = np.concatenate([[0.0], np.linspace(trim**0.5, 1, _POINTS) ** 2])
    logs = np.log(np.maximum(r, 1e-300))
    variances, means = np.diff(r * (1 + logs**2)), np.diff(r * logs)
    # The process is linear in its normal numbers: a row of `walk` is the response to one of them.
    own, other = np.split(np.eye(_POINTS + 1), [_POINTS], axis=1)
    # A weighted sum over a step carries a share of the plain sum, and the rest is independent.
    shares = means / np.sqrt(variances)
    plain = own @ shares[:, None] + math.sqrt(1 - shares @ shares) * other
    walk = (own * np.sqrt(variances)).cumsum(axis=1)
    walk -= plain * means.cumsum() + walk[:, -1:] * variances.cumsum()
    # Siegmund's allowance for what the process does between the points.
    overshoot = 0.5826 * np.sqrt(np.concatenate([variances[1:2], variances[1:]]))
    chances = np.geomspace(1, 0.005, 60)
    paths = walk.T @ Draws(host(), 0, range(_PATHS)).normal(_POINTS + 1).T
    np.abs(paths, out=paths)
    paths += overshoot[:, None]
    values, widest = np.quantile(paths.max(axis=0), 1 - chances), (walk**2).sum(axis=0).max()
    far = values[-1] * np.linspace(1, 12, 200)[1:]
    tail = math.log(chances[-1]) - (far**2 - values[-1] ** 2) / (2 * widest)
    return np.concatenate([values, far]), np.concatenate([np.log(chances), tail])


def _filters(n: int) -> tuple[Array, ...]:
    """fGn, and FARIMA of each order up to (1, 1). A pole near 1 needs a start of its own."""
    frequency, slowest = band_centres(n), max(min(1 - 45 / n, 0.99), 0.7)
    drift = (math.sin(0.25) / np.sin(frequency / 2)) ** 2
    shared: dict[int, Limit] = {Term.HURST: Limit(0.7, 3.0, laws.LOW, 1.3)}
    shared[Term.SHIFTS] = Limit(0.0, 1.0, 0.0, 0.5, drift)
    fast: dict[int, Limit] = {Term.AR1: Limit(0.0, 0.7, -0.995, 0.6)}
    slow: dict[int, Limit] = {Term.AR1: Limit((0.6 + slowest) / 2, 0.5, 0.6, slowest)}
    ma: dict[int, Limit] = {Term.MA: Limit(0.0, 0.7, -0.85, 0.98)}
    fgn, farima = laws.law_of("fgn", n), laws.law_of("farima", n)
    terms = [{}, fast, slow, ma, fast | ma, slow | ma]
    specs = [Spec(fgn, shared, drift.size), *(Spec(farima, shared | t, drift.size) for t in terms)]
    return laws.family_tables(specs, laws.cosines(n))


def _band_means(sums: Array, n: int) -> Ordinates:
    """In units of the power near 0.5 radians a sample, which the shifts may not outgrow there."""
    widths = 1.0 * np.diff(band_edges(n))
    means, middle = sums / widths + 1e-200, widths * (abs(np.log(band_centres(n) / 0.5)) < 0.5)
    unit = (means * (middle / middle.sum())).sum(axis=1, keepdims=True)
    return Ordinates(means / unit, np.full_like(sums, 0.0) + widths)


def _filtered(power: Array, fitted: Fitted, n: int) -> Ordinates:
    best = (fitted.misfit + 1.5 * _ORDERS).argmin(axis=1)[:, None]
    ar, ma = (
        np.take_along_axis(fitted.parameters[:, :, term], best, axis=1)
        for term in (Term.AR1, Term.MA)
    )
    cosine = 1 - 2 * bands_of(n).half_sine[: power.shape[1]] ** 2
    return ordinates_of(power * (1 + ar * ar - 2 * ar * cosine) / (1 + ma * ma + 2 * ma * cosine))


def _prewhitened(batch: Batch, y: Array, count: int) -> Ordinates:
    """Divide by the ARMA part of FARIMA(p, d, q), with p and q of 0 or 1 by penalised likelihood.

    The fit has a term for shifts, which stays in: a pole near 1 would otherwise filter them out.
    """
    backend, n = batch.backend, batch.n
    whole = power(batch, y, (n - 1) // 2)
    sums = backend.spectra.band_sums(whole, backend.table(band_edges, n))
    means = backend.fused(_band_means, sums, n=n)
    fitted = backend.scoring.fit(Family(*backend.table(_filters, n)), *means)
    return backend.fused(_filtered, whole[:, :count], fitted, n=n)


def _tested(summary: Array, power: Array, fitted: Fitted, trim: float) -> Tested:
    count, judgements = power.shape[1], power_law_judgements(summary, fitted)
    logs = log_frequencies(count)
    ratios = power * np.exp((2 * judgements.hurst[:, None] - 1) * logs)
    sums = (logs * (ratios / ratios.mean(axis=1, keepdims=True) - 1)).cumsum(axis=1)
    largest = abs(sums[:, max(round(trim * count), 1) - 1 :]).max(axis=1)
    statistic = largest / math.sqrt((logs * logs).sum())
    pvalue = np.exp(np.interp(statistic, *_null_law(trim)))
    return Tested(statistic, pvalue, judgements.hurst, judgements.stderr, judgements.problem)


@any_lengths
def qu_test(
    x: ArrayLike,
    *,
    bandwidth: Bandwidth = None,
    trim: float | None = None,
    prewhiten: bool = True,
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> TestResult:
    """Test true long memory against level shifts or a trend that only look like it.

    Under true long memory, the periodogram scatters evenly about one power law. The test adds up
    the terms of the local Whittle score from the lowest frequency upwards, and its statistic W is
    the largest size of those sums. A small p-value, which comes from the limiting law of W, says
    that the long memory may be spurious.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, with at least 64 values in each.
    bandwidth : int or str, optional
        The number of frequencies, or a power of n such as "n^0.6". The default is ``n**0.7``,
        rounded.
    trim : float, optional
        The least share of those frequencies that a sum must hold. The default is 0.02, or 0.05 up
        to n = 500.
    prewhiten : bool, optional
        Whether to filter out short memory first, by a fitted FARIMA(1, d, 1) or a simpler model.
        Short memory would inflate W. The level is then approximate: a test at 5% rejects from 1% to
        15% of true series, and comes nearer to 5% on long ones.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    TestResult
        The `statistic` and the `pvalue` of each series, and the local Whittle `hurst` that was
        used.

    See Also
    --------
    diagnose : Runs this test among others.

    References
    ----------
    Z. Qu, "A test against spurious long memory", Journal of Business and Economic Statistics 29(3),
    423-438, 2011.

    Examples
    --------
    >>> shifted = gs.FGN(0.5).sample(4096, rng=1) + (np.arange(4096) > 1500)
    >>> bool(gs.qu_test(shifted).pvalue < 0.01 < gs.qu_test(gs.FGN(0.8).sample(4096, rng=1)).pvalue)
    True
    """
    batch = Batch("qu-test", x, axis, kind, nan_policy, max(64, shortest(bandwidth, 8)))
    backend, count = batch.backend, count_at(bandwidth, batch.n, 8) or round(batch.n**0.7)
    share = (
        (0.02 if batch.n > 500 else 0.05) if trim is None else _checks.real("trim", trim, 0, 0.5)
    )

    def test(rows: Rows) -> Tested:
        if prewhiten:
            ordinates = _prewhitened(batch, rows.standardised, count)
        else:
            ordinates = backend.fused(ordinates_of, power(batch, rows.standardised, count))
        fitted = fit_power_law(backend, ordinates)
        return backend.fused(_tested, rows.summary, ordinates.power, fitted, trim=share)

    with backend.active():
        return batch.test_result(batch.map(test, keeps_float32=False, width=2), NO_MINIMUM)
