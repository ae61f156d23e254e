"""The overflow of a Gaussian queue, by importance sampling (Adler, Blanchet and Liu 2012).

In the terms of `horizon.py`, take a threshold t at or a little below the level b, and let p_k be
the chance that S_k > t + spare * k. Give each k a weight w_k = 1 / k, since an overflow that began
longer ago also lasts longer, and let U be the sum of w_k p_k.

1. Draw a span j with probability w_j p_j / U, and S_j given that it passes the threshold.
2. Draw an ordinary path, and move it to its conditional law given that S_j.
3. Let N be the sum of w_k over the spans at which the path passes the threshold. Then U / N, or 0
   if the path does not reach b, is unbiased for P(queue > b). And U / N times what a buffer of b
   loses in the newest step is unbiased for the loss.

A very long past is followed in strides of several steps, which misses overflows that begin within
a stride. The same paths show how much more a double stride misses, and Richardson's extrapolation
then gives the value at a stride of one.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim.backend import Array, Backend, Draws, host
from gpuselfsim.backend.random import key_of
from gpuselfsim.backend.scans.plain import Bridges
from gpuselfsim.backend.spectra.plain import amplitudes, circulant_variances
from gpuselfsim.models.base import Sampler, SpectralSampler

FIRST_ROWS = 2000
_PURPOSE = 253


class Sampled(NamedTuple):
    """Estimates of P(queue > level) and of the amount lost a step, in that order."""

    means: Array
    errors: Array


class _Paths(NamedTuple):
    """`fill` draws the input of each stride, which has this `mean`. See `Bridges` for the rest."""

    fill: Sampler
    mean: float
    gaps: Array
    offsets: Array


def _variances(model: Any, spans: Array) -> Array:
    """Of the sums of so many steps, which may be none."""
    return np.asarray(spans**2 * model.variance_time(np.maximum(spans, 1)))


def _even_paths(backend: Backend, model: Any, spans: Array) -> _Paths:
    """From the model itself at a stride of one, or else from the circulant of its sums."""
    count, variances = spans.size, _variances(model, np.r_[0, spans, spans[-1] + spans[0]])
    gaps, offsets = variances[abs(np.arange(-count, count))], count - np.arange(count)
    if spans[0] == 1:
        return _Paths(model._sampler(backend, count, np.dtype(float)), model.mean, gaps, offsets)
    spectra, covariance = host().spectra, np.diff(np.r_[variances[1], variances], 2) / 2
    table = circulant_variances(spectra.rfft(spectra.circulant(covariance[None])))
    if table.min() < -1e-6 * table.mean():
        raise ValueError(f"the sums of {spans[0]:g} steps of {model} have no circulant embedding")
    fill = SpectralSampler(backend.upload(amplitudes(table, 1.0, float)), 0.0)
    return _Paths(fill, 0.0, gaps, offsets)


def _uneven_paths(backend: Backend, model: Any, spans: Array) -> _Paths:
    """From the symmetric root of the correlations of the sums."""
    gaps, variances = _variances(model, abs(spans[:, None] - spans)), _variances(model, spans)
    scales = np.sqrt(variances)
    values, vectors = np.linalg.eigh(
        (variances[:, None] + variances - gaps) / np.outer(2 * scales, scales)
    )
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T * scales
    to_strides = backend.upload(np.diff(root, prepend=0))

    def fill(draws: Draws, out: Array) -> None:
        out[...] = backend.fits.matmul(draws.normal(spans.size), to_strides)

    return _Paths(fill, 0.0, gaps.ravel(), spans.size * np.arange(spans.size))


class Overflows:
    """One level of one queue, looked at after each of these `spans` of steps."""

    def __init__(
        self, backend: Backend, model: Any, level: float, spare: float, spans: Array
    ) -> None:
        self.backend, self.level, self.stride = backend, level, spans[0]
        strides, variances = np.diff(spans, prepend=0), _variances(model, spans)
        self.deviations = np.sqrt(variances)
        one, one_stride, two_strides = (
            np.sqrt(_variances(model, k)) for k in (np.ones(1), strides, 2 * strides)
        )
        # What a grid misses grows as the standard deviation of one stride's input.
        self.gains = (1 - one / one_stride) / np.where(strides > 1, two_strides / one_stride - 1, 1)
        distances = (level + spare * spans) / self.deviations
        # On a fine grid a path may only graze the level, which makes 1 / N erratic. A threshold
        # that is passed about 60% more often prevents that. Any threshold gives the same mean.
        k = distances.argmin()
        threshold = level - max(self.deviations[k] / max(2 * distances[k], 2) - one_stride[k], 0)
        self.logs = host().special.log_ndtr(-(threshold + spare * spans) / self.deviations)
        self.masses = np.cumsum(np.exp(self.logs - self.logs.max()) * strides / spans)
        with backend.active():
            is_even = spans[-1] == spans[0] * spans.size
            self.paths = (_even_paths if is_even else _uneven_paths)(backend, model, spans)
            points = [variances, spare * spans, strides / spans]
            tables = self.paths.gaps, points, [self.paths.mean, level, threshold]
            self.tables = list(map(backend.upload, tables))

    def sample(self, seed: int, relative_error: float, for_loss: bool) -> Sampled:
        """Add paths until the probability's standard error is at most that share of it.

        `for_loss` adds up to four times as many, to bring the error of the loss there too.
        """
        found, wanted = np.empty((0, 2)), min(FIRST_ROWS, max(math.ceil(relative_error**-2), 200))
        while len(found) < wanted:
            found = np.vstack([found, self._outcomes(key_of(seed), range(len(found), wanted))])
            means = np.maximum(found.mean(axis=0), 1e-100)
            tail, loss = (found.std(axis=0, ddof=1) / means / relative_error) ** 2
            needed = max(tail, min(loss, 4 * tail) * for_loss)
            wanted = math.ceil(1.1 * needed) if needed > len(found) else 0
        scale = self.masses[-1] * math.exp(self.logs.max())
        errors = found.std(axis=0, ddof=1) / math.sqrt(len(found))
        return Sampled(scale * found.mean(axis=0), scale * errors)

    def _outcomes(self, key: int, reps: range) -> Array:
        """For each path, the two estimates of step 3, but for the factor U."""
        backend, count = self.backend, self.logs.size
        u = Draws(host(), key, reps).uniform(2, _PURPOSE)
        places = np.searchsorted(self.masses, u[:, :1] * self.masses[-1])
        ends = -host().special.ndtri_exp(self.logs[places] + np.log(u[:, 1:]))

        def block(rows: slice) -> Array:
            x = backend.xp.empty((len(reps[rows]), count))
            self.paths.fill(Draws(backend, key, reps[rows]), x)
            bridges = Bridges(*(column[rows] for column in columns), *self.tables)
            return backend.scans.overflows(x, bridges, self.level)

        with backend.active():
            chosen = places, self.paths.offsets[places], ends * self.deviations[places]
            columns = list(map(backend.upload, chosen))
            parts = backend.map_rows(block, len(reps), 4 * count)
            found = backend.to_host(backend.xp.concatenate(parts))
        one_stride, two_strides = (
            found[:, 1 + i :: 2] / [1, (1 + i) * self.stride] for i in range(2)
        )
        return np.asarray(
            (one_stride + self.gains[places] * (one_stride - two_strides)) / found[:, :1]
        )
