"""R/S, detrended fluctuations and partition functions. A GPU runs this array code."""

import itertools
import math

from gpuselfsim.backend.base import Array, Derived, Job

ROUNDING = 1e-14


class Windows(Job):
    def _window_deviations(self, x: Array, scale: int) -> Derived:
        windows = x[:, : x.shape[1] // scale * scale].reshape(x.shape[0], -1, scale)
        # Subtracting the first value makes a flat window exactly zero.
        windows = windows - windows[:, :, :1]
        return windows - windows.mean(axis=2, keepdims=True)

    def rescaled_ranges(self, x: Array, scale: int) -> Derived:
        """Mean R/S over the whole windows of length `scale` that are not flat."""
        deviations = self._window_deviations(x, scale)
        walk = deviations.cumsum(axis=2)
        spread = self.xp.sqrt((deviations * deviations).mean(axis=2))
        ratio = (walk.max(axis=2) - walk.min(axis=2)) / self.xp.where(spread > 0, spread, 1.0)
        return ratio.sum(axis=1) / (spread > 0).sum(axis=1)

    def detrended_variances(self, x: Array, basis: Array, start: int = 0) -> Derived:
        """In each window from `start` on, the mean square of x's cumulative sum about its fit.

        `basis` holds orthonormal polynomials, a row each, from degree 0 to at least 1. What is
        only rounding comes as zero.
        """
        walk = self._window_deviations(x[:, start:], basis.shape[1]).cumsum(axis=2)
        residual = walk - (walk @ basis.T) @ basis
        squares = (residual * residual).mean(axis=2)
        return self.xp.where(squares > ROUNDING * (walk * walk).mean(axis=2), squares, 0.0)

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
