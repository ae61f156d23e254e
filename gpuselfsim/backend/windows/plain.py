"""Statistics of the windows of float64 rows at many scales, and partition functions."""

import enum
import functools
import itertools
import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny, Job

ROUNDING = 1e-14
MOST_DEGREE = 8
"""Of the polynomial that is taken out of a window."""


class Measure(enum.IntEnum):
    """What is measured in each window."""

    SUMS = 0
    """The sum of its values."""
    RANGES = 1
    """R/S: the range of its cumulative deviations from its mean, over their standard deviation."""
    FLUCTUATIONS = 2
    """The mean square of its cumulative sum about a polynomial. Mere rounding comes as zero."""


class Windowing(NamedTuple):
    """A measure of the whole windows of each of some ascending lengths, which do not overlap.

    `order` is the degree of the polynomial. With `both_ends`, a row that a length does not divide
    is cut a second time, from its end.
    """

    measure: Measure
    scales: tuple[int, ...]
    order: int = 0
    both_ends: bool = False

    def _starts(self, n: int, scale: int) -> list[int]:
        return sorted({0, n % scale * self.both_ends})

    def cuts(self, n: int) -> list[tuple[int, int]]:
        """The length and the start of each way of cutting a row of n values."""
        return [(scale, start) for scale in self.scales for start in self._starts(n, scale)]

    def edges(self, n: int) -> tuple[int, ...]:
        """Where the windows of each scale begin and end, when all lie side by side."""
        counts = (n // scale * len(self._starts(n, scale)) for scale in self.scales)
        return tuple(itertools.accumulate(counts, initial=0))


class SpacedTaps(NamedTuple):
    """The sum of taps[k] * y[t + offsets[k]], at every `stride`-th t for which that exists.

    The offsets ascend from 0. With a `period`, each remainder of t on division by it counts
    equally, however many t it has.
    """

    offsets: tuple[int, ...]
    taps: tuple[float, ...]
    stride: int = 1
    period: int = 1

    def weights(self, length: int) -> Array:
        """The weight in the mean of each remainder's terms, for a y of this length."""
        terms = len(range(0, length - self.offsets[-1], self.stride))
        counts = terms // self.period + (np.arange(self.period) < terms % self.period)
        return np.array(1 / (self.period * counts))


def _filtered_moments(x: Array, filters: tuple[SpacedTaps, ...], q: float, sums: int) -> ArrayOrAny:
    for _ in range(sums):
        x = np.pad(x.cumsum(axis=1), ((0, 0), (1, 0))).copy()
    moments = []
    for own in filters:
        stop = x.shape[1] - own.offsets[-1]
        terms = (
            a * x[:, k : stop + k : own.stride] for k, a in zip(own.offsets, own.taps, strict=True)
        )
        sizes, weights = abs(functools.reduce(operator.add, terms)) ** q, own.weights(x.shape[1])
        each = np.resize(weights, sizes.shape[1]) if own.period > 1 else float(weights[0])
        moments.append((sizes * each).sum(axis=1))
    return np.stack(moments, axis=1)


def block_sums(x: Array, scale: int) -> ArrayOrAny:
    """Sums over whole windows along the last axis of a 2-D array."""
    whole = x.shape[1] // scale * scale
    if scale == 2:  # Far faster than a reduction over so short an axis.
        return x[:, 0:whole:2] + x[:, 1:whole:2]
    return x[:, :whole].reshape(x.shape[0], -1, scale).sum(axis=2)


def _sums(x: Array, scales: tuple[int, ...]) -> Iterator[Array]:
    """Each scale's sums are built on the last scale's, where that divides it."""
    sums, reached = x, 1
    for scale in scales:
        if scale % reached:
            sums, reached = x, 1
        if scale > reached:
            sums, reached = block_sums(sums, scale // reached), scale
        yield sums


def polynomial_basis(scale: int, order: int) -> Array:
    return np.linalg.qr(np.polynomial.legendre.legvander(np.linspace(-1, 1, scale), order))[0].T


class Windows(Job):
    def _fluctuations(self, x: Array, windowing: Windowing) -> Iterator[Array]:
        for scale, start in windowing.cuts(x.shape[1]):
            basis = self.backend.table(polynomial_basis, scale, windowing.order)
            yield self.detrended_variances(x, basis, start)

    def each(self, x: Array, windowing: Windowing) -> Array:
        """The sum or the fluctuation of every window, with those of all scales side by side."""
        is_sum = windowing.measure == Measure.SUMS
        parts = _sums(x, windowing.scales) if is_sum else self._fluctuations(x, windowing)
        return self.xp.concatenate(list(parts), axis=1)

    def pooled(self, x: Array, windowing: Windowing) -> Array:
        """A number for each scale: the sample variance of sums, or the mean of another measure.

        Rows are cut from one end only. Flat windows have no R/S, and are left out of its mean.
        """
        if windowing.measure == Measure.SUMS:
            columns = [sums.var(axis=1, ddof=1) for sums in _sums(x, windowing.scales)]
        elif windowing.measure == Measure.RANGES:
            columns = [self.rescaled_ranges(x, scale) for scale in windowing.scales]
        else:
            columns = [part.mean(axis=1) for part in self._fluctuations(x, windowing)]
        return self.xp.stack(columns, axis=1)

    def _window_deviations(self, x: Array, scale: int) -> ArrayOrAny:
        windows = x[:, : x.shape[1] // scale * scale].reshape(x.shape[0], -1, scale)
        # Subtracting the first value makes a flat window exactly zero.
        windows = windows - windows[:, :, :1]
        return windows - windows.mean(axis=2, keepdims=True)

    def rescaled_ranges(self, x: Array, scale: int) -> ArrayOrAny:
        """Mean R/S over the whole windows of length `scale` that are not flat."""
        deviations = self._window_deviations(x, scale)
        walk = deviations.cumsum(axis=2)
        spread = self.xp.sqrt((deviations * deviations).mean(axis=2))
        ratio = (walk.max(axis=2) - walk.min(axis=2)) / self.xp.where(spread > 0, spread, 1.0)
        return ratio.sum(axis=1) / (spread > 0).sum(axis=1)

    def detrended_variances(self, x: Array, basis: Array, start: int = 0) -> ArrayOrAny:
        """In each window from `start` on, the mean square of x's cumulative sum about its fit.

        `basis` holds orthonormal polynomials, a row each, from degree 0 to at least 1. What is
        only rounding comes as zero.
        """
        walk = self._window_deviations(x[:, start:], basis.shape[1]).cumsum(axis=2)
        residual = walk - (walk @ basis.T) @ basis
        squares = (residual * residual).mean(axis=2)
        return self.xp.where(squares > ROUNDING * (walk * walk).mean(axis=2), squares, 0.0)

    def filtered_moments(
        self, x: Array, filters: tuple[SpacedTaps, ...], q: float, sums: int = 1
    ) -> ArrayOrAny:
        """For each filter, the mean of |filtered y|**q, where y is the running sum of a row from 0.

        With `sums` of 2, y is the running sum of that.
        """
        return self.backend.fused(_filtered_moments, x, filters=filters, q=q, sums=sums)

    def power_width(self, orders: int) -> int:
        """The memory that `power_sums` needs, in rows."""
        return orders + 1

    def power_sums(self, logs: Array, edges: Array, orders: Array) -> Array:
        """For each band [edges[i], edges[i + 1]) and order q: log sum(exp(q * logs)), and its
        derivative in q. The shape is (rows, 2, orders, bands), and `edges` is on the host.

        A logarithm of minus infinity is left out.
        """
        xp, q, bands = self.xp, orders[:, None], []
        for start, stop in itertools.pairwise(edges.tolist()):
            part = logs[:, None, start:stop]
            kept = part > -math.inf
            # Dividing by the largest term keeps every power within range.
            low = xp.where(kept, part, math.inf).min(axis=2, keepdims=True)
            peak = xp.where(q < 0, low, part.max(axis=2, keepdims=True))
            part = xp.where(kept, part, 0.0)
            terms = xp.where(kept, xp.exp(q * (part - peak)), 0.0)
            total = terms.sum(axis=2)
            bands.append(
                xp.stack(
                    [xp.log(total) + (q * peak)[:, :, 0], (terms * part).sum(axis=2) / total],
                    axis=1,
                )
            )
        return xp.stack(bands, axis=3)
