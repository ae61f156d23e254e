"""Measuring, for all rows at once and on their device, whatever a finding may cite."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Backend, map_fields, to_numpy
from gpuselfsim.backend.rows.plain import MEAN, RANGE, Rows
from gpuselfsim.backend.windows.plain import block_sums
from gpuselfsim.estimators.hypotheses.constancy import constancy_test
from gpuselfsim.estimators.hypotheses.qu import qu_test
from gpuselfsim.estimators.multifractal.leaders import wavelet_leaders
from gpuselfsim.estimators.robust import survey
from gpuselfsim.estimators.robust.bands import bands_of
from gpuselfsim.estimators.robust.calibration import CRITICAL
from gpuselfsim.estimators.robust.deterministic import Remainder, without_trend
from gpuselfsim.estimators.robust.marginal import blocks_of
from gpuselfsim.estimators.robust.posterior import having
from gpuselfsim.estimators.shared.batch import Batch, quietly
from gpuselfsim.estimators.wavelet.abry_veitch import abry_veitch

BLOCKS = 8
"""The stretches of a series whose H, or whose spreads, are compared."""
_LEADERS_FROM = 2048
"""A shorter series has too few octaves for the test of multifractality."""


class LikeliestShift(NamedTuple):
    """The likeliest single shift of each row's mean.

    `z` is its z-score beside a line, and `sharp` that of the likeliest shift beside a cubic.
    `size` is the mean of a stretch after `place` less that of one before, in the data's units.
    `jump` is the gap at `place` between lines through those stretches, which a trend does not have.
    """

    z: Array
    sharp: Array
    place: Array
    size: Array
    jump: Array


class Measures(NamedTuple):
    """An entry a row, from the series itself.

    `rise` is what a line gains over the series, in the data's units, as is `std`. `log_gain` is
    the log-likelihood that the steps gain from a logarithm. `skew` is the L-skewness of the values,
    and `local_skew` that of their deviations from the level near them. `clustering` is the z-score
    of the memory in the sizes of the prediction errors, and `bursts` is the same for the steps of
    the series as given. `spreads` has the standard deviation of the errors in each of the BLOCKS.
    """

    rise: Array
    std: Array
    positive: Array
    log_gain: Array
    skew: Array
    local_skew: Array
    clustering: Array
    bursts: Array
    spreads: Array


class Tests(NamedTuple):
    """An entry a row. `local` is the H that Qu's test saw, and `blocks` is H along the series."""

    local: Array
    qu: Array
    qu_pvalue: Array
    constancy: Array
    c2: Array
    c2_stderr: Array
    blocks: Array
    block_errors: Array


class Evidence(NamedTuple):
    """On the host."""

    survey: survey.Survey
    shift: LikeliestShift
    measures: Measures
    tests: Tests

    def row(self, index: Any) -> "Evidence":
        return map_fields(lambda column: column[index], self)


def _transform(real: Array, imaginary: Array, n: int) -> ArrayOrAny:
    """The ordinates from frequency 1 on, with the zeros at either end that `irfft` needs."""
    ends = (0, 0), (1, n // 2 - real.shape[1])
    return np.pad(real, ends) + 1j * np.pad(imaginary, ends)


class _Transforms(NamedTuple):
    """Of the series that the measures need.

    `cleaned` has no outliers, cycles or trend, and `trending` keeps its trend. `errors` is the
    first, whitened. The last three give least squares for a shift at every place at once.
    """

    cleaned: Array
    trending: Array
    errors: Array
    matches: Array
    sharp_matches: Array
    overlaps: Array


def _transforms(rest: Remainder, spectrum: Array, n: int) -> _Transforms:
    bands, whole = (
        bands_of(n),
        without_trend(rest, rest.trend * np.array([0, -1, -1, -1, -1, -1]), n),
    )
    # A shift shows at low frequencies, where sums are near normal and smoothing does nothing.
    low = np.arange(bands.band.size) < 4 * math.sqrt(n)
    weights, root = low / spectrum[:, bands.band], np.sqrt(spectrum)[:, bands.band]
    cotangent = bands.half_cosine / bands.half_sine

    def matches(real: Array, imaginary: Array) -> ArrayOrAny:
        """A step at t has the transform (exp(-iwt) - 1) / (1 - exp(-iw))."""
        parts = real - imaginary * cotangent, imaginary + real * cotangent
        return _transform(parts[0] * weights / 2, parts[1] * weights / 2, n)

    return _Transforms(
        _transform(rest.real, rest.imaginary, n),
        _transform(whole.real, whole.imaginary, n),
        _transform(rest.real / root, rest.imaginary / root, n),
        matches(whole.real, whole.imaginary),
        matches(rest.real, rest.imaginary),
        _transform(weights / (2 * bands.half_sine) ** 2, 0 * weights, n),
    )


def _shift(series: _Transforms, y: Array, loudness: Array, summary: Array) -> LikeliestShift:
    """A line is fitted beside the shift, since the transform joins the two ends of a series."""
    n = y.shape[1]
    margin = round(math.sqrt(n) / 2)  # Nearer to an end, these frequencies cannot show a shift.
    inner, norm = slice(margin, n - margin), series.overlaps[:, :1]
    shares = 1 - series.overlaps[:, inner] / norm
    errors = np.sqrt(norm * shares * (2 - shares))
    errors = errors * np.maximum(loudness, 1.0)[:, blocks_of(n - 1)[1][inner]]
    z, sharp = (
        (matches[:, inner] - matches[:, :1] * (1 - shares)) / errors
        for matches in (series.matches, series.sharp_matches)
    )
    is_sharp = (abs(sharp).max(axis=1) > abs(z).max(axis=1))[:, None]
    best = abs(np.where(is_sharp, sharp, z)).argmax(axis=1)[:, None]
    place = best + margin
    reach, away = np.minimum(np.minimum(place, n - place), n // BLOCKS), np.arange(n) + 0.5 - place
    sides = y * np.sign(away) * (abs(away) < reach) * (summary[:, RANGE, None] / reach)
    size, jump = sides.sum(axis=1), (sides * (4 - 6 * abs(away) / reach)).sum(axis=1)
    largest = abs(z).max(axis=1), abs(sharp).max(axis=1)
    return LikeliestShift(*largest, place[:, 0], size, jump)


def _l_skewness(ordered: Array) -> ArrayOrAny:
    """The third L-moment of sorted rows over the second, with 2.5% of each tail clipped."""
    n = ordered.shape[1]
    ordered = np.clip(ordered, ordered[:, n // 40, None], ordered[:, -1 - n // 40, None])
    first = np.arange(n) / (n - 1)
    third = 6 * first * (np.arange(n) - 1) / (n - 2) - 6 * first + 1
    return (ordered * third).sum(axis=1) / ((ordered * (2 * first - 1)).sum(axis=1) + 1e-300)


def _local_deviations(y: Array) -> ArrayOrAny:
    count = y.shape[1] // (length := round(math.sqrt(y.shape[1])))
    blocks = y[:, : count * length].reshape(len(y), count, length)
    return (blocks - blocks.mean(axis=2, keepdims=True)).reshape(len(y), count * length)


def _clustering(backend: Backend, errors: Array) -> ArrayOrAny:
    """The correlation of log sizes in short blocks, from 2 to 5 blocks apart, as a z-score.

    Heavy tails alone do not raise it, and neighbouring blocks may share one shock.
    """
    levels = backend.xp.log(block_sums(abs(errors), min(errors.shape[1] // 16, 8)) + 1e-300)
    levels -= levels.mean(axis=1, keepdims=True)
    together = sum((levels[:, lag:] * levels[:, :-lag]).sum(axis=1) for lag in range(2, 6))
    return together / (levels * levels).sum(axis=1) * math.sqrt(levels.shape[1] / 4)


def _log_gain(backend: Backend, rows: Rows, positive: Array) -> ArrayOrAny:
    xp, steps = backend.xp, backend.rows.differences
    x = xp.where(positive[:, None], rows.values / rows.summary[:, MEAN, None], 1.0)
    logs = xp.log(x)
    ratio = steps(x).var(axis=1) / steps(logs).var(axis=1)
    return (x.shape[1] - 1) / 2 * xp.log(ratio) - logs[:, 1:].sum(axis=1)


def _measure(backend: Backend, rows: Rows, errors: Array) -> Measures:
    xp, y, spread = backend.xp, rows.standardised, rows.summary[:, RANGE]
    n, positive = y.shape[1], rows.values.min(axis=1) > 0
    errors = backend.rows.differences(errors)  # They still hold any shifts of the level.
    rise = (y * (xp.arange(1.0 * n) - (n - 1) / 2)).sum(axis=1) * (12 / (n * n - 1))
    return Measures(
        rise * spread,
        y.std(axis=1) * spread,
        positive,
        _log_gain(backend, rows, positive),
        backend.fused(_l_skewness, xp.sort(y, axis=1)),
        backend.fused(_l_skewness, xp.sort(_local_deviations(y), axis=1)),
        _clustering(backend, errors),
        _clustering(backend, backend.rows.differences(y)),
        xp.sqrt(block_sums(errors * errors, (n - 1) // BLOCKS)[:, :BLOCKS]),
    )


class _Examined(NamedTuple):
    """An entry a row. The last two are the series that `_Transforms` describes."""

    survey: survey.Survey
    shift: LikeliestShift
    measures: Measures
    cleaned: Array
    trending: Array


def _test(batch: Batch, found: _Examined, bandwidths: Array) -> Tests:
    """Each row is tested without its cycles, and within the frequencies that were fitted."""
    n, rows = batch.n, len(bandwidths)
    tests = Tests(*np.full((6, rows), np.nan), *np.full((2, rows, BLOCKS), np.nan))
    for bandwidth in np.unique(bandwidths).tolist():
        chosen = np.flatnonzero(bandwidths == bandwidth)
        index, whole = batch.backend.upload(chosen), bandwidth == (n - 1) // 2
        qu = qu_test(
            found.trending[index], bandwidth=min(bandwidth, round(n**0.7)), prewhiten=whole
        )
        tests.qu[chosen], tests.qu_pvalue[chosen] = map(to_numpy, qu)
        tests.local[chosen] = to_numpy(qu.hurst)
        first = None if whole else max(round(math.log2(n / bandwidth)), 3)
        if (blocks := min(n // (256 if first is None else 64 << first), BLOCKS)) >= 2:
            estimator = functools.partial(abry_veitch, octaves=(first, None))
            along = constancy_test(found.cleaned[index], blocks=blocks, estimator=estimator)
            tests.constancy[chosen] = to_numpy(along.pvalue)
            tests.blocks[chosen, :blocks] = to_numpy(along.hurst)
            tests.block_errors[chosen, :blocks] = to_numpy(along.stderr)
    return tests


def gather(batch: Batch, x: Array) -> tuple[survey.Survey, Evidence]:
    """The survey of `hurst` on the device, and all the evidence on the host."""
    backend, n = batch.backend, batch.n

    def examine(rows: Rows) -> _Examined:
        facts, fits = survey.survey(backend, rows)
        transforms = backend.fused(_transforms, fits.cleaned.remainder, facts.spectrum, n=n)
        series = map_fields(lambda z: backend.spectra.irfft(z, n), transforms)
        arguments = series, rows.standardised, fits.marginal.loudness, rows.summary
        measures = backend.fused(_shift, *arguments), _measure(backend, rows, series.errors)
        return _Examined(facts, *measures, series.cleaned, series.trending)

    found = batch.map(
        examine, keeps_float32=False, width=survey.width(n) + len(_Transforms._fields)
    )
    facts, shift, measures = map_fields(to_numpy, (found.survey, found.shift, found.measures))
    with quietly():
        tests = _test(batch, found, facts.bandwidth)
        # Heavy tails alone make c2 negative, so only rows whose large steps cluster are analysed.
        if n >= _LEADERS_FROM and (chosen := np.flatnonzero(measures.bursts > CRITICAL)).size:
            fit = wavelet_leaders(x[backend.upload(chosen)], q=2)
            tests.c2[chosen] = np.where(to_numpy(fit.ok), to_numpy(fit.c2), np.nan)
            tests.c2_stderr[chosen] = to_numpy(fit.c2_stderr)
    return found.survey, Evidence(facts, shift, measures, tests)


def statistics(evidence: Evidence, n: int) -> dict[str, Array]:
    """The statistic of each test whose critical value comes from the calibration.

    Each is large where there is something to find, and is scaled so that one critical value serves
    every length. It is NaN where the test does not apply.
    """
    facts, shift, measures, tests = evidence
    largest = math.sqrt(2 * math.log(n))  # about the largest of n normal numbers
    # Qu's test would take a season or a broad peak for shifts.
    is_plain = facts.posterior.weights @ having(n, "season", "peak", "resonance") < 0.5
    with np.errstate(all="ignore"):
        skew = np.minimum(abs(measures.skew), measures.local_skew * np.sign(measures.skew))
        return {
            "shift": np.maximum(shift.z, shift.sharp) / largest,
            "trend": facts.trend,
            "variance": measures.clustering,
            "skew": skew * math.sqrt(n),
            "prices": np.where(
                measures.positive & (facts.path > 0.5) & (facts.high > 1.25),
                measures.log_gain,
                np.nan,
            ),
            "spurious": np.where(is_plain & (tests.local > facts.judgements.hurst), tests.qu, 0.0),
            "change": -np.log(tests.constancy + 1e-300) / facts.unevenness,
            "multifractal": np.nan_to_num(-tests.c2 - 2 * tests.c2_stderr),
        }
