"""Whether the data reject the model on which an estimate rests."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, host
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.scoring.plain import Family, Term
from gpuselfsim.estimators.registry import Assumes, by_name
from gpuselfsim.estimators.robust import laws, survey
from gpuselfsim.estimators.robust.bands import band_centres, band_edges, band_sums, bands_of
from gpuselfsim.estimators.robust.laws import Limit, Spec
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.calling import name_of
from gpuselfsim.estimators.shared.results import Estimate, RegressionEstimate, WhittleEstimate
from gpuselfsim.estimators.shared.unequal import any_lengths
from gpuselfsim.estimators.spectral.bandwidths import count_at
from gpuselfsim.estimators.spectral.fit import power
from gpuselfsim.estimators.spectral.local_fit import ADDED
from gpuselfsim.estimators.spectral.low_frequency import default_bandwidth
from gpuselfsim.theory import farima_spectrum

LEVEL = 0.001
"""A table has about ten methods, so that one of them is marked by chance in 1% of series."""
_FEWEST_BANDS = 12


class BandedPeriodogram(NamedTuple):
    """The mean in each band, and each ordinate, over the geometric mean of the means."""

    means: Array
    ordinates: Array


def in_bands(x: Array) -> BandedPeriodogram:
    """For each row on the host."""
    batch, edges = Batch("adequacy", x, -1, "noise", "propagate", 2), band_edges(x.shape[-1])

    def summarise(rows: Rows) -> BandedPeriodogram:
        ordinates = power(batch, rows.standardised, edges[-1]) + 1e-200
        means = band_sums(ordinates, batch.n) / np.diff(edges)
        unit = np.exp(np.log(means).mean(axis=1, keepdims=True))
        return BandedPeriodogram(means / unit, ordinates / unit)

    with host().active():
        return batch.map(summarise, keeps_float32=False)


@any_lengths
def judged(
    x: Array, method: Any, kind: str, known: dict[int, BandedPeriodogram]
) -> tuple[Estimate, Array]:
    """Return an estimator's fit of series on the host, and the `pvalues` of its model.

    `known` keeps the periodogram for each length from one estimator to the next.
    """
    batch = Batch(name_of(method), x, -1, kind, "propagate", 0)
    fit = method(x, kind=kind)
    if batch.n < survey.MINIMUM:
        return fit, np.full(batch.shape, np.nan)
    if batch.n not in known:
        known[batch.n] = in_bands(batch.series())
    return fit, pvalues(fit, known[batch.n], getattr(method, "keywords", {})).reshape(batch.shape)


def _assumes(fit: Estimate) -> Assumes:
    return by_name()[fit.method].assumes


def _assumed(fit: Estimate, options: Mapping[str, Any]) -> tuple[str, tuple[Term, ...], int]:
    """The power law, the terms added to it, and the number of frequencies at which it holds."""
    robust = options.get("robust")
    if _assumes(fit) is Assumes.POWER_LAW:
        count = count_at(options.get("bandwidth"), fit.n) or default_bandwidth(fit.n, robust)
        return "farima", ADDED[robust], count
    if isinstance(fit, RegressionEstimate):
        return "fgn", (), fit.n // (2 * int(fit.scales[0]))
    return getattr(fit, "model", "fgn"), (), fit.n


def _specs(law: str, added: tuple[Term, ...], bands: int, n: int) -> list[Spec]:
    """The model, the model with shifts, and the model with a smooth curve across its range."""
    w, shape = band_centres(n), laws.law_of(law, n)
    curves = {Term.NOISE: np.ones(w.size), Term.SHIFTS: 1 / (4 * n * np.sin(w / 2) ** 2)}
    sizes = {term: Limit(0.0, math.inf, 0.0, math.inf, curve) for term, curve in curves.items()}
    own: dict[int, Limit] = {term: sizes[term] for term in added}
    own[Term.HURST] = Limit(0.7, math.inf, laws.LOW, laws.HIGH)
    waves = np.cos(np.arange(1, 4)[:, None] * np.pi * w / w[bands - 1])
    bends = {Term.CURVES + k: Limit(0.0, math.inf, curve=wave) for k, wave in enumerate(waves)}
    extras: list[Mapping[int, Limit]] = [{}, {Term.SHIFTS: sizes[Term.SHIFTS]}, bends]
    return [Spec(shape, {**own, **extra}, bands) for extra in extras]


def _arma_spectra(fit: WhittleEstimate, means: Array) -> Array:
    """The fitted spectrum of each row over the bands."""
    spectra, widths = np.full(means.shape, np.nan), np.diff(band_edges(fit.n))
    for row, index in enumerate(np.ndindex(fit.hurst.shape)):
        if np.isfinite(hurst := float(fit.hurst[index])):
            shape = farima_spectrum(band_centres(fit.n), hurst, ar=fit.ar[index], ma=fit.ma[index])
            spectra[row] = shape * np.average(means[row] / shape, weights=widths)
    return spectra


def _deviance_test(means: Array, spectra: Array, widths: Array, free: int) -> ArrayOrAny:
    """Over the bands that `widths` has, with Bartlett's correction."""
    from scipy.special import chdtrc

    ratios = (means / spectra)[:, : widths.size]
    return chdtrc((1 + 1 / (6 * widths)).sum() - free, 2 * (ratios - 1 - np.log(ratios)) @ widths)


def _cycle_test(fit: Estimate, ordinates: Array, spectra: Array, count: int) -> ArrayOrAny:
    """Of the highest ordinate, which the mean of a band would dilute, among those that matter.

    A window feels a cycle down to half its own length, beyond the `count` that was fitted.
    """
    count *= (
        4 if isinstance(fit, RegressionEstimate) and _assumes(fit) is not Assumes.POWER_LAW else 1
    )
    heights = ordinates[:, :count] / spectra[:, bands_of(fit.n).band[:count]]
    return heights.shape[1] * np.exp(-heights.max(axis=1))


def pvalues(fit: Estimate, data: BandedPeriodogram, options: Mapping[str, Any]) -> Array:
    """For each row, from the periodogram of the series and the estimator's options.

    The model is tested as a whole, for a cycle, and against itself with shifts and with short
    memory. Bonferroni's bound joins the tests.
    """
    from scipy.special import chdtrc

    if _assumes(fit) is Assumes.OWN_MODEL:
        return np.ravel(cast(Any, fit).pvalue)
    n, widths = fit.n, 1.0 * np.diff(band_edges(fit.n))
    if isinstance(fit, WhittleEstimate) and (order := fit.ar.shape[-1] + fit.ma.shape[-1]):
        spectra, count = _arma_spectra(fit, data.means), n
        tests = [_deviance_test(data.means, spectra, widths, 2 + order)]
    else:
        law, added, count = _assumed(fit, options)
        bands = int(np.searchsorted(band_edges(n), count, "right")) - 1
        if bands < _FEWEST_BANDS:
            return np.full(len(data.means), np.nan)
        specs, counts = _specs(law, added, bands, n), np.tile(widths, (len(data.means), 1))
        with host().active():
            family = Family(*laws.family_tables(specs, laws.cosines(n)))
            fitted = host().scoring.fit(family, data.means, counts)
        spectra = fitted.spectrum[:, 0]
        if Term.SHIFTS in added:
            drift = cast(Array, specs[0].limits[Term.SHIFTS].curve)
            spectra = spectra + fitted.parameters[:, 0, Term.SHIFTS, None] * drift
        free = [len(spec.limits) + 1 for spec in specs]
        gains = 2 * np.maximum(fitted.misfit[:, :1] - fitted.misfit, 0)
        tests = [_deviance_test(data.means, spectra, widths[:bands], free[0])]
        tests += [chdtrc(max(free[k] - free[0], 1), gains[:, k]) for k in (1, 2)]
    tests.append(_cycle_test(fit, data.ordinates, spectra, count))
    return np.array(np.minimum(len(tests) * np.min(tests, axis=0), 1.0))
