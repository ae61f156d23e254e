"""From the fits of many spectra, over several ranges of frequencies, to one estimate."""

import math
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, Derived, Namespace
from gpuselfsim.backend.scoring.plain import Fitted, Term
from gpuselfsim.estimators.robust.bands import band_edges
from gpuselfsim.estimators.robust.family import candidates, spans

_MISFIT, _APART = 3.5, 3.5
"""The z-scores at which a range is half believed: of its misfit, and of its H against another's."""
_FAR = 6.0
"""A fit this many variances from the mean counts half towards the estimate."""
_NOISE_EXPECTED = 2.0


class Average(NamedTuple):
    """For each row. `weights` has one for each candidate, and `ranges` one for each range.

    `path` is the probability that H exceeds 1. `misfit` is the z-score of the best spectrum's
    deviance in each range.
    """

    hurst: Array
    stderr: Array
    path: Array
    weights: Array
    ranges: Array
    misfit: Array


def _tables(n: int) -> tuple[Array, ...]:
    """The candidates of each range, padded; their costs and traits; and each range's bands."""
    known = candidates(n)
    groups = [[i for i, c in enumerate(known) if c.span == span] for span in range(len(spans(n)))]
    members = np.array([np.resize(group, len(groups[0])) for group in groups])
    real = np.arange(members.shape[1]) < np.array([len(group) for group in groups])[:, None]
    free = [1 + len(c.spec(n, 0).limits) for c in known]
    traits = [[c.noise, c.short_memory, c.shifts, c.law == "fbm"] for c in known]
    costs = np.where(real, np.array([c.cost for c in known])[members], np.inf)
    inside = np.arange(band_edges(n).size - 1)[:, None] < spans(n)
    traits_of = np.moveaxis(np.array(traits, float)[members], 2, 0)
    return (
        members,
        np.flatnonzero(real),
        costs,
        np.array(free, float)[members],
        traits_of,
        1.0 * inside,
    )


def freedom(xp: Namespace, counts: Array) -> Derived:
    """Each band's share of the expected deviance, with Bartlett's correction."""
    return xp.where(counts > 0, 1 + 1 / (6 * xp.maximum(counts, 1.0)), 0.0)


def _ramp(xp: Namespace, x: Array, zero: float, one: float) -> Array:
    return xp.clip((x - zero) / (one - zero), 0.0, 1.0)


def _belief(xp: Namespace, z: Array, half: float) -> Derived:
    return 1 / (1 + xp.exp(xp.minimum(4 * (z - half), 100.0)))


def _surcharge(xp: Namespace, n: int, hurst: Array, traits: Array, noisy: Array) -> Derived:
    """The part of the prior that depends on the fitted H, the length and the row."""
    (noise, memory, shifts, fbm), short = traits, max(math.log(8192 / n), 0)
    above = _ramp(xp, hurst, 0.98, 1.08)
    # A term can stand in for a good part of H, or all, on either side of the usual range.
    costs = xp.maximum(noise, memory) * (4 * _ramp(xp, hurst, 0.45, 0.25) + 1.5 * above)
    costs += (
        2.5 * shifts * _ramp(xp, hurst, 0.9, 1.1) - _NOISE_EXPECTED * noise * noisy[:, None, None]
    )
    # Most paths are sampled fBm. In a short series, one is hard to tell from short memory.
    return costs + above * (2 * (1 - fbm) + 0.8 * short) - 0.35 * short * memory


def _weights(xp: Namespace, scores: Array) -> Derived:
    weights = xp.exp(scores.min(axis=-1, keepdims=True) - scores)
    return weights / weights.sum(axis=-1, keepdims=True)


def average(backend: Backend, n: int, fitted: Fitted, counts: Array, noisy: Array) -> Average:
    """Weight the fits of each range by likelihood and prior, then blend the ranges.

    `noisy` marks the rows that are likely to hold white noise, such as counts.
    """
    xp = backend.xp
    members, real, costs, free, traits, inside = backend.table(_tables, n)
    misfit, hurst = fitted.misfit[:, members], fitted.parameters[:, :, Term.HURST][:, members]
    costs = costs + _surcharge(xp, n, hurst, traits, noisy)
    # A pole this near 1 is more often that of a random walk.
    costs += 4 * _ramp(xp, fitted.parameters[:, :, Term.AR1][:, members], 0.96, 0.985)

    # Where even the best spectrum does not fit, the data are less sure than Whittle takes them.
    scores = misfit + 2 * free
    best = scores == scores.min(axis=2, keepdims=True)
    degrees = backend.fits.matmul(freedom(xp, counts), inside) - (best * free).max(axis=2)
    dispersion = 2 * (best * misfit).max(axis=2) / degrees
    z = (xp.cbrt(dispersion) - 1 + 2 / (9 * degrees)) * xp.sqrt(
        4.5 * degrees
    )  # Wilson and Hilferty
    dispersion = xp.maximum(dispersion, 1.0)[:, :, None]

    scores, within = misfit / dispersion + costs, fitted.variance[:, members] * dispersion
    # The lowest frequencies do not show the floor that tells a rough path from a noise.
    doubt = 1 - (_weights(xp, scores[:, 0]) * traits[-1, 0]).sum(axis=1)
    scores[:, 1:] += 5 * doubt[:, None, None] * traits[-1, 1:]
    weights = _weights(xp, scores)

    def spread(centre: Array) -> Derived:
        return (weights * (within + (hurst - centre[:, :, None]) ** 2)).sum(axis=2)

    # A distant fit of little weight should widen the interval, and not move the estimate.
    mean = (weights * hurst).sum(axis=2)
    near = weights / (1 + (hurst - mean[:, :, None]) ** 2 / (_FAR * spread(mean)[:, :, None]))
    mean = (near * hurst).sum(axis=2) / near.sum(axis=2)
    variance = spread(mean)

    # A range is believed if it fits, and agrees with each narrower range that does.
    fits = _belief(xp, z, _MISFIT)
    gaps = abs(mean[:, :, None] - mean[:, None]) / xp.sqrt(variance)[:, None] * fits[:, None]
    order = xp.arange(mean.shape[1])
    believed = fits * _belief(xp, (gaps * (order[:, None] < order)).max(axis=2), _APART)
    believed[:, -1] = 1.0
    ranges = believed.copy()
    ranges[:, 1:] *= xp.cumprod(1 - believed, axis=1)[:, :-1]
    estimate = (ranges * mean).sum(axis=1)
    stderr = xp.sqrt((ranges * (variance + (mean - estimate[:, None]) ** 2)).sum(axis=1))
    # Near 0 the error grows with H, and the interval must reach an H above the estimate.
    stderr *= 1 + xp.minimum(stderr / estimate, 1.0) * _ramp(xp, estimate, 0.3, 0.0)
    weights *= ranges[:, :, None]
    above = (weights * backend.special.ndtr((hurst - 1) / xp.sqrt(within))).sum(axis=(1, 2))
    return Average(estimate, stderr, above, weights.reshape(len(weights), -1)[:, real], ranges, z)
