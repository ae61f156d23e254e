"""The average of the fits over the laws of the errors.

Under one law a coefficient has Student's distribution. Its posterior is the mixture of those, with
weights in proportion to the prior mass times the restricted likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, cached, host
from gpuselfsim.backend.fits.plain import STENCIL
from gpuselfsim.estimators.records.laws import PRIOR_POWER, LawKind, Patch
from gpuselfsim.estimators.records.likelihood import Group, LawFits

_COARSE_LENGTH = 128
"""The first patches are fine enough for so many values, and each split for four times as many."""
_SPLIT_AT_ONCE = 10
_LEAST_PLAIN = 0.1
"""From a prior of a quarter, plain fGn falls to this if the odds against it are tripled."""
NEAR_ONE = 15 / 16
"""The lower edge of the default prior's last patch of H."""


@cached
def _normal_scores(degrees: int) -> tuple[Array, Array]:
    """Points sqrt(degrees * log(1 + t**2 / degrees)), and the normal scores of those t."""
    special, points = host().special, np.linspace(0, 36, 2**13)
    tails = special.stdtr(degrees, -np.sqrt(degrees * np.expm1(points**2 / degrees)))
    return points, -special.ndtri(tails)


def student_tail(t: Array, degrees: int) -> Array:
    """P(T > |t|), to a relative error of about 1e-7, in a tenth of the time of SciPy's."""
    points, scores = _normal_scores(degrees)
    place = np.minimum(np.sqrt(degrees * np.log1p(t * t / degrees)) / points[1], points.size - 2)
    index = place.astype(np.int64)
    return np.asarray(host().special.ndtr((index - place) * np.diff(scores)[index] - scores[index]))


class Mixture(NamedTuple):
    """Student laws on the first axis, with weights that add up to 1."""

    weights: Array
    centres: Array
    scales: Array
    degrees: int

    def mean(self) -> Array:
        return np.asarray((self.weights * self.centres).sum(axis=0))

    def std(self) -> Array:
        spread = self.scales**2 * (self.degrees / (self.degrees - 2))
        return np.asarray(
            np.sqrt((self.weights * (spread + (self.centres - self.mean()) ** 2)).sum(axis=0))
        )

    def tails(self, point: Array | float) -> tuple[Array, Array]:
        """The probabilities below and above a point, each with its own digits."""
        t = (point - self.centres) / self.scales
        far = student_tail(t, self.degrees) * self.weights
        near = self.weights - far
        return np.where(t < 0, far, near).sum(axis=0), np.where(t < 0, near, far).sum(axis=0)

    def quantile(self, share: float) -> Array:
        """By the Illinois method on the normal scores, which are nearly linear in the point."""
        special, mean, std = host().special, self.mean(), self.std()

        def excess(point: Array) -> Array:
            below, above = self.tails(point)
            score = special.ndtri(np.clip(np.minimum(below, above), 1e-300, 0.5))
            return np.asarray(np.where(below < above, score, -score) - special.ndtri(share))

        # Cantelli's inequality brackets it.
        a, b = (
            mean - std * math.sqrt((1 - share) / share),
            mean + std * math.sqrt(share / (1 - share)),
        )
        at_a, at_b = excess(a), excess(b)
        for _ in range(40):
            if not (going := (abs(at_b) > 1e-7) & (at_a != at_b)).any():
                break
            point = np.where(going, b - at_b * (b - a) / np.where(going, at_b - at_a, 1), b)
            crossed = (at_point := excess(point)) * at_b < 0
            a, at_a, b, at_b = (
                np.where(crossed, b, a),
                np.where(crossed, at_b, at_a / 2),
                point,
                at_point,
            )
        return b


def _peak(hurst: Array, likelihood: Array) -> Array:
    """For each column, the maximum of the polynomial through the points round the highest."""
    polynomial, half = np.polynomial.polynomial, STENCIL // 2
    best = likelihood.argmax(axis=0)
    centre, offsets = np.clip(best, half, hurst.size - 1 - half), np.arange(-half, half + 1)
    near = np.take_along_axis(likelihood, centre + offsets[:, None], axis=0)
    terms = polynomial.polyfit(offsets, near - near.max(axis=0), 2 * half)
    slope, bend = polynomial.polyder(terms), polynomial.polyder(terms, 2)
    place = start = (best - centre).astype(float)
    for _ in range(6):
        curvature = np.minimum(polynomial.polyval(place, bend, tensor=False), -1e-12)
        place = np.clip(
            place - polynomial.polyval(place, slope, tensor=False) / curvature, start - 1, start + 1
        )
    return np.asarray(np.clip(hurst[centre] + place * (hurst[1] - hurst[0]), 0.001, 0.999))


class LawPosterior:
    """The `fits` of a group under all the `laws` that any of its rows needs, and their `weights`.

    A row's weights depend on that row alone: they are zero for the patches that only others need.
    """

    def __init__(self, group: Group, prior: tuple[Patch, ...]) -> None:
        self.group, self.laws, self.fits = group, list(prior), group.fits(prior)
        self._plain = sum(law.family == LawKind.FGN for law in prior)
        self._is_leaf = np.ones(self.fits.likelihood.shape, bool)
        depth = math.ceil(math.log(group.degrees / _COARSE_LENGTH, 4)) * (len(prior) > 1)
        self._children: dict[int, range] = {}
        for _ in range(depth + 1 if depth > 0 else 0):
            self._refine(depth)
        self.weights: Array = host().special.softmax(self._log_weights(), axis=0)

    def _log_weights(self) -> Array:
        masses = np.log([law.mass for law in self.laws])[:, None]
        return np.where(self._is_leaf, self.fits.likelihood + masses, -np.inf)

    def _refine(self, depth: int) -> None:
        """Split, for each row, the weightiest of the patches that are still too wide."""
        # The patches of plain fGn begin narrower than the rest, whose side in H is 1 - NEAR_ONE.
        is_wide = np.array(
            [law.splits < depth and law.sides[0] * 2**depth > 1 - NEAR_ONE for law in self.laws]
        )
        logs = np.where(is_wide[:, None], self._log_weights(), -np.inf)
        chosen = (logs >= np.sort(logs, axis=0)[-_SPLIT_AT_ONCE]) & np.isfinite(logs)
        parents, known = np.flatnonzero(chosen.any(axis=1)).tolist(), len(self.laws)
        for parent in (parent for parent in parents if parent not in self._children):
            halves = self.laws[parent].halves()
            self._children[parent] = range(len(self.laws), len(self.laws) + len(halves))
            self.laws += halves
        if new := self.laws[known:]:
            self.fits = LawFits(
                *map(np.concatenate, zip(self.fits, self.group.fits(new), strict=True))
            )
            self._is_leaf = np.pad(self._is_leaf, ((0, len(new)), (0, 0)))
        for parent in parents:
            self._is_leaf[parent] &= ~chosen[parent]
            self._is_leaf[self._children[parent]] |= chosen[parent]

    def coefficients(self, columns: slice = slice(None)) -> Mixture:
        """Those of the user's columns, on the second axis."""
        group, fits, transform = self.group, self.fits, self.group.transform[columns]
        used = self.weights.max(axis=1) > 1e-300
        centres = transform @ (group.ordinary + group.scale * fits.coefficients[used])
        shapes = (transform @ fits.inverse[used] * transform).sum(axis=2, keepdims=True)
        scales = np.sqrt(shapes * fits.variance[used, None]) * group.scale
        return Mixture(self.weights[used, None], centres, scales, group.degrees)

    def hurst(self) -> tuple[Array, Array]:
        """The estimate of H, and the standard deviation of its posterior.

        It maximises the restricted likelihood of plain fGn, unless the record speaks for short
        memory. It is then the posterior's mean. The prior's lean is taken out, as it would bias H.
        """
        family, hurst = np.array([law[:2] for law in self.laws]).T
        weights = self.weights / hurst[:, None] ** ((PRIOR_POWER - 1) * family.any())
        mean = hurst @ (weights := weights / weights.sum(axis=0))
        spread = np.sqrt(((hurst[:, None] - mean) ** 2 * weights).sum(axis=0))
        if len(self.laws) == 1:
            return mean, spread
        peak = _peak(hurst[: self._plain], self.fits.likelihood[: self._plain])
        return np.where((family == LawKind.FGN) @ weights > _LEAST_PLAIN, peak, mean), spread

    def near_one(self) -> Array:
        """The probability that H is above NEAR_ONE."""
        return np.asarray(np.array([law.hurst > NEAR_ONE for law in self.laws]) @ self.weights)
