"""From the fits of many spectra to one law of H. All this is NumPy code for `Device.fused`.

Each candidate gives a normal law of H, and a weight. The logarithm of the weight is a sum of
features: the evidence for the candidate, and its traits. The calibration gives their coefficients.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, cached
from gpuselfsim.backend.scoring.plain import Fitted, Term
from gpuselfsim.estimators.robust import family
from gpuselfsim.estimators.robust.bands import band_centres, band_edges, bands_for, bands_of
from gpuselfsim.estimators.robust.calibration import calibration
from gpuselfsim.estimators.robust.deterministic import Remainder
from gpuselfsim.estimators.robust.marginal import MarginalFindings, blocks_of

_HALVINGS = 13


class Posterior(NamedTuple):
    """The law of H given a series: a mixture of normal laws, with one on the last axis for each
    spectrum that was fitted. What falls outside the range of H, 0 to 2, counts as being at its end.
    """

    weights: Array
    means: Array
    stds: Array


def quantiles(law: Posterior, shares: tuple[float, ...]) -> ArrayOrAny:
    """By bisection, and then along a straight line. Laws that are NaN count for nothing."""
    from scipy.special import ndtr

    known = law.stds > 0
    weights, means, stds = (np.where(known, part, k / 2)[:, None] for k, part in enumerate(law))

    def excess(points: Array) -> ArrayOrAny:
        return (weights * ndtr((points[:, :, None] - means) / stds)).sum(axis=2) - np.array(shares)

    low = 0.0 * law.means[:, :1] + np.zeros(len(shares))
    for step in 0.5 ** np.arange(_HALVINGS):
        low = np.where(excess(low + step) < 0, low + step, low).copy()
    below, above = excess(low), excess(low + step)
    return low + step * np.clip(below / np.minimum(below - above, -1e-300), 0.0, 1.0)


def mean_between(law: Posterior, ends: Array) -> ArrayOrAny:
    """The mean of the part of each law between two `ends`, which a far-off reading cannot pull."""
    from scipy.special import ndtr

    low, high = ((ends[:, k, None] - law.means) / law.stds for k in (0, 1))
    masses = law.weights * (ndtr(high) - ndtr(low))
    tilts = (np.exp(-low * low / 2) - np.exp(-high * high / 2)) / math.sqrt(2 * math.pi)
    total = (masses * law.means + law.weights * law.stds * tilts).sum(axis=1)
    return np.clip(total / (masses.sum(axis=1) + 1e-300), ends[:, 0], ends[:, 1])


def softmax(logs: Array) -> ArrayOrAny:
    weights = np.exp(logs - logs.max(axis=1, keepdims=True))
    return (weights / weights.sum(axis=1, keepdims=True)).copy()


@cached
def having(n: int, *traits: str) -> Array:
    """1 for each candidate that has any of these traits, and 0 for the others."""
    return np.array([bool(c.traits & {*traits}) for c in family.candidates(n)], float)


@cached
def fitted_bands(n: int) -> Array:
    return np.array([c.bands or band_edges(n).size - 1 for c in family.candidates(n)])


def narrow(n: int) -> ArrayOrAny:
    """1 for each candidate that leaves the high frequencies out, and 0 for the others."""
    return 1.0 * (fitted_bands(n) < band_edges(n).size - 1)


def evidence(fitted: Fitted, chosen: Array, power: Array, counts: Array, n: int) -> ArrayOrAny:
    """The logarithm of each candidate's marginal likelihood, by Laplace's method.

    Beyond a candidate's range, the log spectrum is a random walk along the bands. Each step has
    Student's law on 3 degrees, and is about as large as that of a spectrum that falls as 1 / f**2.
    """
    constants = np.take_along_axis(family.tables(n).constants[None], chosen, axis=1)
    own = -(fitted.misfit + fitted.log_determinant / 2 + constants)[:, :-1]
    errors = 1 / np.maximum(counts, 0.5)
    variances = errors[:, 1:] + errors[:, :-1] + (2 * np.diff(np.log(band_centres(n)))) ** 2
    steps = np.log(errors[:, 1:] / variances * (8 / (3 * math.pi))) / 2
    steps = (steps - 2 * np.log1p(np.diff(np.log(power)) ** 2 / (3 * variances))).cumsum(axis=1)
    # A fit that ran into a corner of its bounds may have no curvature. It gets no weight.
    own = np.where(np.isfinite(own), own, -1e100)
    return (own + steps[:, -1:] - steps[:, fitted_bands(n) - 2]).copy()


def _drifts(fitted: Fitted, n: int) -> ArrayOrAny:
    """The sum of the squared shifts that each candidate allows for, times n."""
    sizes = fitted.parameters[:, :-1, Term.SCALE] + fitted.parameters[:, :-1, Term.SHIFTS]
    return np.exp(sizes) * having(n, "shifts")


def mixed(weights: Array, fitted: Fitted, n: int) -> tuple[Array, Array]:
    """The weighted mean of the candidates' spectra without their shifts, and of their `_drifts`."""
    steady = (weights[:, :, None] * fitted.spectrum[:, :-1]).sum(axis=1)
    return steady, (weights * _drifts(fitted, n)).sum(axis=1, keepdims=True)


class Matched(NamedTuple):
    """The transform of the estimate of one sudden shift at each place; its error; the `_drifts`."""

    transform: Array
    error: Array
    drift: Array


def matched_shift(
    rest: Remainder, fitted: Fitted, evidences: Array, unit: Array, n: int
) -> Matched:
    """Weighted least squares for a sudden shift, beside a level that wanders as a random walk.

    Shifts and a random walk in noise have one spectrum, but only shifts leave a large estimate.
    The lowest frequencies are enough, and make the transform cheap.
    """
    bands, count = bands_of(n), 2 ** min(n.bit_length() - 3, n.bit_length() // 2 + 3) - 1
    steady, drift = mixed(softmax(evidences - 1e100 * (1 - having(n, "shifts"))), fitted, n)
    sine, cotangent = bands.half_sine[:count], (bands.half_cosine / bands.half_sine)[:count]
    weights = 1 / (steady[:, bands.band[:count]] + drift / (4 * n * sine**2))
    information = (weights / (2 * sine**2)).sum(axis=1, keepdims=True)
    # A step at t has the transform exp(-i w t) / (1 - exp(-i w)), but for a constant.
    re, im = (part[:, :count] * weights / (2 * information * np.sqrt(unit)) for part in rest[:2])
    ends = (0, 0), (1, 1)
    transform = np.pad(re - im * cotangent, ends) + 1j * np.pad(im + re * cotangent, ends)
    return Matched(transform, 1 / np.sqrt(information), drift)


def shift_features(
    shifts: Array, matched: Matched, marginal: MarginalFindings, n: int
) -> dict[str, ArrayOrAny]:
    """How far the largest shift is beyond what chance gives, and its share of all the drift.

    `shifts` is the inverse of `Matched.transform`.
    """
    places = blocks_of(n - 1)[1][np.arange(shifts.shape[1]) * n // shifts.shape[1]]
    largest = (abs(shifts) / np.maximum(marginal.loudness, 1.0)[:, places]).max(axis=1)[:, None]
    sharpness = largest / (matched.error * math.sqrt(2 * math.log(n)))
    return {
        "shifts, if sharp": np.log(np.clip(sharpness, 1 / math.e, math.e)),
        "shifts, if few": np.log(np.clip(largest**2 * n / matched.drift, 1 / n, 1.0)),
    }


def _slowest_wave(power: Array, fitted: Fitted, n: int) -> ArrayOrAny:
    """The log-likelihood of the first ordinate, which the fits lose to the trend.

    It is exponential about the spectrum, or with even odds a trend has made it larger, by a factor
    whose logarithm is spread evenly over about log n.
    """
    drift = _drifts(fitted, n) / (4 * n * math.sin(math.pi / n) ** 2)
    ratio = power / (fitted.spectrum[:, :-1, 0] + drift) + 1e-100
    return np.log(ratio * (np.exp(-ratio) + 1 / ((1 + ratio) * math.log(n))))


class Features(NamedTuple):
    """What each candidate's log weight depends on, and the logarithm of its widening.

    A feature has an axis for the candidates, and before it one for the rows if it depends on them.
    """

    weights: dict[str, ArrayOrAny]
    widening: dict[str, ArrayOrAny]


def features(
    evidences: Array,
    of_shifts: dict[str, ArrayOrAny],
    slowest: Array,
    fitted: Fitted,
    marginal: MarginalFindings,
    n: int,
) -> Features:
    noisy, every, traits = having(n, "noise", "floor"), having(n, *family.LAWS), _traits(n)
    theta, heavy, ties = (
        fitted.parameters[:, :-1],
        marginal.heavy[:, None],
        np.sqrt(marginal.ties)[:, None],
    )
    # The share of white noise in the spectrum halfway, in log frequency, through the low bands.
    noise = np.exp(theta[:, :, Term.SCALE] + theta[:, :, Term.NOISE])
    hidden = noisy * np.minimum(noise / fitted.spectrum[:, :-1, bands_for(n, n**0.25)], 1.0)
    whole = 1 - narrow(n)
    weights = {
        "evidence": evidences - evidences.max(axis=1, keepdims=True),
        **{name: having(n, "shifts") * value for name, value in of_shifts.items()},
        "shifts, if heavy tails": having(n, "shifts") * heavy,
        "noise, if it hides the law": hidden,
        "noise, if heavy tails": noisy * whole * heavy,
        "noise, if ties": noisy * whole * ties,
        "noise, by log n": noisy * math.log(n / 1000),
        "slowest wave": _slowest_wave(slowest, fitted, n),
        **traits,
    }
    widening = {name: traits[name] for name in ("smoothing", "season", "knee")}
    widening |= {
        "always": every,
        "noise": noisy,
        "heavy tails": every * heavy,
        "ties": every * ties,
    }
    widening |= {"filled": every * np.sqrt(marginal.filled)[:, None]}
    return Features(weights, widening)


@cached
def _traits(n: int) -> dict[str, Array]:
    """The features that depend on the candidate alone. Candidates of one form share its weight."""
    known, free = family.candidates(n), band_edges(n).size - 1 - fitted_bands(n)
    forms = [(frozenset(c.traits), c.bands > 0) for c in known]
    names = sorted(set().union(*(c.traits for c in known)) - {"fgn"})
    return {
        "copies": np.log([forms.count(form) for form in forms]),
        **{name: having(n, name) for name in names},
        "path in noise": having(n, *family.PATHS) * having(n, "noise"),
        "slowness": np.array([math.log(10 * c.time_constant(n) / n or 1.0) for c in known]),
        "knee": narrow(n),
        "knee, slow": narrow(n) * having(n, "slow"),
        "knee, noise": narrow(n) * having(n, "noise", "floor"),
        "tens of free bands": free / 10,
    }


def combined(values: dict[str, ArrayOrAny], coefficients: dict[str, float]) -> ArrayOrAny:
    """The features that are the same in every row come first, so that the host adds them up."""
    terms = [coefficients[name] * value for name, value in values.items()]
    return sum(sorted(terms, key=lambda term: term.ndim))


def stds_of(fitted: Fitted) -> ArrayOrAny:
    variances = fitted.variance[:, :-1]
    return np.sqrt(np.where(variances > 0, variances, 1.0))


def weigh(found: Features, fitted: Fitted) -> Posterior:
    logs, widening = map(combined, found, calibration()[:2])
    stds = stds_of(fitted) * np.exp(widening)
    return Posterior(softmax(logs), fitted.parameters[:, :-1, Term.HURST], stds.copy())
