"""Whittle's likelihood for many spectra at once, by Fisher scoring within bounds.

A spectrum is a power law with short memory, plus white noise and a term for shifts of the level:

    exp(SCALE + shape(HURST) + sum of COSINES[k] cos(k w)) |1 + MA z|**2 / |1 - a z - AR2 z**2|**2
    + NOISE * unit + SHIFTS * unit * basis[-1]

Here z = exp(iw) and a = AR1 * (1 - AR2), so that AR1 and AR2 are partial autocorrelations.
"""

import enum
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, Job

PARAMETERS, MOST_FREE, WAVES = 13, 9, 6
WARM_STEPS, STEPS = 2, 100
"""The first steps fit the logarithms, which is safe from any start."""
CONVERGED = 1e-11
"""The squared length, in standard errors, of a step that is not worth taking."""
LONGEST_STEP = 0.5
"""In H, after the warm steps."""


class Term(enum.IntEnum):
    HURST = 0
    SCALE = 1
    NOISE = 2
    SHIFTS = 3
    AR1 = 4
    AR2 = 5
    MA = 6
    COSINES = 7


class Family(NamedTuple):
    """Spectra to fit, over bands that are the last axis of `shapes` and `basis`.

    `layout` has for each spectrum the first and last of its `knots` in H, the number of bands
    that it fits, and the column of a row's units that its noise has; shifts have column 0.
    `limits` has four rows for each: the start, which is the centre of a normal prior, the
    precision of that, and the bounds. A parameter is free if its bounds differ. `shapes` has for
    each knot a cubic in H - knot, constant first. `basis` has WAVES cosines, and one more row.
    """

    layout: Array
    limits: Array
    knots: Array
    shapes: Array
    basis: Array


class Fitted(NamedTuple):
    """For each row and spectrum.

    `misfit` is the sum of count * (r - 1 - log r), where r is a band's power over the spectrum,
    plus the prior's share. `variance` is that of H. `spectrum` leaves out the shifts.
    """

    misfit: Array
    variance: Array
    parameters: Array
    spectrum: Array


def empty_fitted(job: Job, rows: int, family: Family) -> Fitted:
    empty, shape = job.xp.empty, (rows, len(family.layout))
    parameters, spectrum = empty((*shape, PARAMETERS)), empty((*shape, family.basis.shape[1]))
    return Fitted(empty(shape), empty(shape), parameters, spectrum)


def _spectrum(family: Family, index: int, theta: Array, units: Array) -> tuple[Array, Array, Array]:
    """The spectrum without its shifts, and with; and the derivatives of the latter's logarithm."""
    (first, last, _, unit), cosines = family.layout[index], family.basis[:WAVES]
    hurst, scale, noise, shifts, r1, r2, ma = theta[: Term.COSINES]
    piece = first + np.searchsorted(family.knots[first + 1 : last], hurst, "right")
    t, (c0, c1, c2, c3), a = hurst - family.knots[piece], family.shapes[piece], r1 * (1 - r2)
    poles = 1 + a * a + r2 * r2 - 2 * a * (1 - r2) * cosines[0] - 2 * r2 * cosines[1]
    zeros = 1 + ma * ma + 2 * ma * cosines[0]
    logs = scale + c0 + t * (c1 + t * (c2 + t * c3)) + theta[Term.COSINES :] @ cosines
    signal, drift = np.exp(logs) * zeros / poles, units[0] * family.basis[-1]
    total = signal + noise * units[unit] + shifts * drift
    by_a = 2 * ((1 - r2) * cosines[0] - a) / poles
    by_r2 = 2 * (cosines[1] - r2 - a * cosines[0]) / poles
    slopes = [
        c1 + t * (2 * c2 + 3 * t * c3),
        np.ones(len(c0)),
        units[unit] / signal,
        drift / signal,
    ]
    slopes += [by_a * (1 - r2), by_r2 - r1 * by_a, 2 * (ma + cosines[0]) / zeros, *cosines]
    return signal + noise * units[unit], total, np.array(slopes) * (signal / total)


def _fit(family: Family, index: int, power: Array, counts: Array, units: Array) -> Fitted:
    start, precision, low, high = family.limits[index]
    counts = counts * (np.arange(counts.size) < family.layout[index, 2])
    free, trial, best, length = low < high, start, np.inf, 1.0
    direction, gain = np.zeros(PARAMETERS), 0.0
    additive = np.isin(np.arange(PARAMETERS), [Term.NOISE, Term.SHIFTS])

    def solve(information: Array, vector: Array, moving: Array) -> Array:
        matrix, solution = information[np.ix_(moving, moving)], np.zeros(PARAMETERS)
        matrix = matrix + 1e-10 * np.diag(matrix.diagonal() + 1e-200)
        solution[moving] = np.linalg.solve(matrix, vector[moving])
        return solution

    for step in range(STEPS):
        steady, total, scores = _spectrum(family, index, trial, units)
        ratio, pull = power / total, precision * (trial - start)
        misfit = counts @ (ratio - 1 - np.log(ratio)) + pull @ (trial - start) / 2
        if step <= WARM_STEPS or misfit <= best + 1e-10:
            theta, best, spectrum, warm = trial, misfit, steady, step < WARM_STEPS
            gradient = scores @ (counts * (np.log(ratio) if warm else ratio - 1)) - pull
            information = (scores * counts) @ scores.T + np.diag(precision)
            # Scoring can overshoot every time. The slope along the last step says by how much.
            trusted = 1.0
            if step > WARM_STEPS:
                trusted = min(length / np.clip(1 - direction @ gradient / gain, 0.25, 2.0), 1.0)
            held = np.where(gradient > 0, theta >= high, theta <= low) | (warm & additive)
            direction = solve(information, gradient, free & ~held)
            gain = direction @ gradient
            if not (warm or gain > CONVERGED):
                break
            # Stop at the first bound on the way, unless a parameter is on it already.
            room = np.where(direction > 0, high - theta, theta - low)
            reach = room[(room > 0) & (direction != 0)] / abs(
                direction[(room > 0) & (direction != 0)]
            )
            stride = LONGEST_STEP / max(abs(direction[0]), LONGEST_STEP)
            length = 1.0 if warm else min(trusted, stride, (1 + 1e-9) * reach.min(initial=np.inf))
        else:
            length /= 4
        trial = np.clip(theta + length * direction, low, high)
    variance = solve(information, np.eye(PARAMETERS)[0], free)[0]
    return Fitted(np.array(best), np.array(variance), theta, spectrum)


class Scoring(Job):
    def fit(self, family: Family, power: Array, counts: Array, units: Array) -> Fitted:
        """Fit every spectrum to each row's positive band means, of `counts` ordinates each."""
        to_host = self.backend.to_host
        family, rows = (
            Family(*map(to_host, family)),
            zip(*map(to_host, (power, counts, units)), strict=True),
        )
        fits = [[_fit(family, i, *row) for i in range(len(family.layout))] for row in rows]
        return Fitted(
            *(self.backend.upload([[f[k] for f in row] for row in fits]) for k in range(4))
        )
