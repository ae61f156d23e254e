"""All the steps of `hurst` for a block of rows, with what they find on the way."""

import math
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Backend
from gpuselfsim.backend.fits.plain import Judgements, Problem, first_problem, judged
from gpuselfsim.backend.rows.plain import ROUGHNESS, Rows
from gpuselfsim.backend.scoring.plain import Family, Fitted, Term
from gpuselfsim.estimators.robust import deterministic, family, marginal, posterior
from gpuselfsim.estimators.robust.bands import band_centres, band_edges
from gpuselfsim.estimators.robust.calibration import LEVEL
from gpuselfsim.estimators.robust.deterministic import Cleaned
from gpuselfsim.estimators.robust.marginal import MarginalFindings
from gpuselfsim.estimators.robust.posterior import Matched, Posterior, having
from gpuselfsim.estimators.shared.batch import SMOOTHEST
from gpuselfsim.estimators.shared.results import Interval

MINIMUM = 64
MODEL_ERROR = 0.03
"""No spectrum is taken to be right to better than this share in any band."""
DEPARTURE = 1.5
"""H holds at the scales where the spectrum is within this factor of its power law."""
_TOLERANCE = 0.02
"""A fit stops when one more step would gain less than half of this in log-likelihood."""
_HOPELESS = 1e-6
"""A misfit with a lower p-value is no chance, even in a large batch, and so is flagged."""
PROBLEMS = (
    "H may reach 1.5, a random walk's: if the input is a path, difference it with kind='path'",
    "none of the spectra fits, so the interval may be too narrow",
)


class Observed(NamedTuple):
    """What `Scoring.fit` is given: band means over their geometric mean, `unit`, and their counts.

    The counts are less than the numbers of ordinates, by the `unevenness` and the MODEL_ERROR.
    """

    power: Array
    counts: Array
    logs: Array
    unit: Array
    unevenness: Array


class SpectrumFits(NamedTuple):
    """All that is known of a block of rows before the calibration is used."""

    marginal: MarginalFindings
    cleaned: Cleaned
    observed: Observed
    fitted: Fitted
    chosen: Array
    evidences: Array
    matched: Matched
    shifts: Array


class Survey(NamedTuple):
    """An entry a row. `RobustEstimate` describes the fields that it shares.

    `low` and `high` are the 95% interval, and `local` is the plain estimate from the lowest
    frequencies. `raised` is the probability of shifts or a season.
    `model` numbers the likeliest candidate, and `member` is its member. `trend` is
    the chi-squared of the cubic on 3 degrees. `power`
    is what was fitted in each band and `spectrum` the fit, in the units of the standardised row.
    """

    judgements: Judgements
    posterior: Posterior
    low: Array
    high: Array
    local: Array
    local_stderr: Array
    pvalue: Array
    path: Array
    short_memory: Array
    noise: Array
    shifts: Array
    raised: Array
    model: Array
    member: Array
    bandwidth: Array
    scales: Interval
    trend: Array
    outliers: Array
    heavy: Array
    scores: Array
    unevenness: Array
    lines: Array
    cycles: Array
    power: Array
    spectrum: Array


def width(n: int) -> int:
    """For `Batch.map`: a few copies of the row, and each candidate's spectrum."""
    return 2 + len(family.candidates(n)) * band_edges(n).size // (2 * n)


def _observed(power: Array, counts: Array, loudness: Array, n: int) -> Observed:
    widths, uneven = np.diff(band_edges(n)), marginal.unevenness(loudness)[:, None]
    unit = np.exp((np.log(power) * (widths / widths.sum())).sum(axis=1, keepdims=True))
    counts = counts / (uneven + counts * MODEL_ERROR**2)
    return Observed(power / unit, counts, np.log(power / unit), unit, uneven[:, 0])


def _members(likeness: Array, n: int) -> ArrayOrAny:
    """For each candidate, its entry in the family. A season's template may fit with either sign."""
    tables, searches = family.tables(n), len(family.SEARCHED)
    likeness = likeness.reshape(-1, searches, likeness.shape[1] // searches)
    signed = np.array([[name != "season"] for name in family.SEARCHED])
    best = np.where(signed, likeness, abs(likeness)).argmax(axis=2)
    # A search with fewer members than the others repeats its last.
    last = np.diff(tables.firsts, append=tables.firsts[-1] + 1) - 1
    return tables.firsts + np.minimum(best[:, np.maximum(tables.searches, 0)], last)


def _matched(
    cleaned: Cleaned, observed: Observed, fitted: Fitted, chosen: Array, n: int
) -> tuple[Array, Matched]:
    evidences = posterior.evidence(fitted, chosen, observed.power, observed.counts, n)
    return evidences, posterior.matched_shift(
        cleaned.remainder, fitted, evidences, observed.unit, n
    )


def _family(n: int) -> tuple[Array, ...]:
    return *family.tables(n).family, family.tables(n).templates


def fit_all(backend: Backend, y: Array) -> SpectrumFits:
    """Tame and clean standardised rows, and fit every candidate to each."""
    n, transform = y.shape[1], marginal.clean_and_transform(backend, y)
    cleaned = deterministic.clean(backend, transform.real, transform.imaginary, n)
    bands = cleaned.power, cleaned.counts
    observed = backend.fused(_observed, *bands, transform.marginal.loudness, n=n)
    *tables, templates = backend.table(_family, n)
    chosen = backend.fused(_members, backend.fits.matmul(observed.logs, templates), n=n)
    fitted = backend.scoring.fit(Family(*tables), *observed[:2], chosen, _TOLERANCE)
    evidences, matched = backend.fused(_matched, cleaned, observed, fitted, chosen, n=n)
    shifts = backend.spectra.irfft(matched.transform, 2 * matched.transform.shape[1] - 2)
    return SpectrumFits(
        transform.marginal, cleaned, observed, fitted, chosen, evidences, matched, shifts
    )


def _of_model(values: Array, model: Array) -> ArrayOrAny:
    """Each row's entry for its own candidate, from a table with or without an axis of rows."""
    return np.take_along_axis(values if values.ndim > 1 else values[None], model, axis=1)[:, 0]


def _pvalue(misfit: Array, counts: Array) -> ArrayOrAny:
    """Of the deviance, by Wilson and Hilferty's cube root, with Bartlett's correction.

    The prior's share of the misfit makes up for the degrees that the parameters take.
    """
    from scipy.special import ndtr

    degrees = np.where(counts > 0, 1 + 1 / (6 * np.maximum(counts, 1.0)), 0.0).sum(axis=1)
    root = (2 * misfit / degrees + 1e-300) ** (1 / 3)
    return ndtr((1 - 2 / (9 * degrees) - root) * np.sqrt(4.5 * degrees))


def _shortest_period(spectrum: Array, hurst: Array, model: Array, n: int) -> ArrayOrAny:
    """The period at which a candidate's spectrum first departs from its power law."""
    w, bands = band_centres(n), _of_model(posterior.fitted_bands(n), model)[:, None]
    excess = np.log(spectrum) + (2 * hurst[:, None] - 1) * np.log(np.sin(w / 2))
    bends = _of_model(having(n, *family.SHORT_MEMORY, "noise", "floor") > 0, model)[:, None]
    departs = bends & (abs(excess - excess[:, :1]) > math.log(DEPARTURE))
    periods = n / (band_edges(n)[:-1] + 1)
    return np.where(departs | (np.arange(w.size) >= bands), periods, 2.0).max(axis=1)


def _trend_test(products: Array, spectrum: Array, n: int) -> ArrayOrAny:
    """The chi-squared of the cubic, from the low frequencies."""
    gram, weights = deterministic.regressors(n)[1], deterministic.pairs(n)[1][1] / spectrum
    square = (products[:, 1] * weights).sum(axis=1) ** 2 / (gram[1, 1] * weights).sum(axis=1)
    return 2 * (square + deterministic.least_squares(products, weights, 2, n)[2])


def features(fits: SpectrumFits, n: int) -> posterior.Features:
    shifts = posterior.shift_features(fits.shifts, fits.matched, fits.marginal, n)
    slowest = fits.cleaned.slowest / fits.observed.unit
    return posterior.features(fits.evidences, shifts, slowest, fits.fitted, fits.marginal, n)


def _concluded(summary: Array, fits: SpectrumFits, n: int) -> Survey:
    from scipy.special import ndtr

    fitted, observed, found = fits.fitted, fits.observed, fits.marginal
    law = posterior.weigh(features(fits, n), fitted)
    points = posterior.quantiles(law, (0.025, 0.975)).copy()
    model = law.weights.argmax(axis=1)[:, None]

    def mean(values: Array) -> ArrayOrAny:
        return (law.weights * values).sum(axis=1)

    centre = mean(law.means)
    stderr = np.sqrt(mean(law.stds**2 + (law.means - centre[:, None]) ** 2))
    bands = _of_model(posterior.fitted_bands(n), model)
    inside = np.arange(observed.counts.shape[1]) < bands[:, None]
    pvalue = _pvalue(_of_model(fitted.misfit, model), observed.counts * inside)
    # Nothing but rounding is left of a pure trend or cycle.
    hurst = np.where(observed.unit[:, 0] > 1e-22 * n, posterior.mean_between(law, points), np.nan)
    path, walks = (mean(ndtr((law.means - bound) / law.stds)) for bound in (1.0, 1.5))
    problems = {
        Problem.AT_EDGE: hurst < 0.002,
        Problem.OWN: (walks > LEVEL / 10) & (summary[:, ROUGHNESS] < SMOOTHEST),
        Problem.OWN + 1: pvalue < _HOPELESS,
    }
    own = np.take_along_axis(fitted.spectrum, model[:, :, None], axis=1)[:, 0]
    spectrum = (posterior.mixed(law.weights, fitted, n)[0] * observed.unit).copy()
    bandwidth = _of_model(band_edges(n)[posterior.fitted_bands(n)], model)
    trend = _trend_test(fits.cleaned.products, spectrum * observed.unevenness[:, None], n)
    shortest = _shortest_period(own, _of_model(law.means, model), model, n)
    longest = n / deterministic.FEWEST_TURNS
    return Survey(
        judged(summary, hurst, stderr, first_problem(problems), 0.0),
        law,
        low=points[:, 0],
        high=points[:, 1],
        local=fitted.parameters[:, -1, Term.HURST],
        local_stderr=np.sqrt(fitted.variance[:, -1]),
        pvalue=pvalue,
        path=path,
        short_memory=mean(np.maximum(having(n, *family.SHORT_MEMORY), posterior.narrow(n))),
        noise=mean(having(n, "noise", "floor")),
        shifts=mean(having(n, "shifts")),
        raised=mean(having(n, "shifts", "season")),
        model=model[:, 0],
        member=_of_model(fits.chosen - family.tables(n).firsts, model),
        bandwidth=bandwidth,
        scales=Interval(np.minimum(shortest, longest), np.full_like(shortest, longest)),
        trend=trend,
        outliers=found.outliers,
        heavy=found.heavy,
        scores=found.scores,
        unevenness=observed.unevenness,
        lines=fits.cleaned.lines,
        cycles=(fits.cleaned.lines[:, :, 0] > 0).sum(axis=1),
        power=fits.cleaned.power,
        spectrum=spectrum,
    )


def survey(backend: Backend, rows: Rows) -> tuple[Survey, SpectrumFits]:
    fits = fit_all(backend, rows.standardised)
    return backend.fused(_concluded, rows.summary, fits, n=rows.values.shape[1]), fits
