"""R/S and detrended fluctuations. A GPU runs this array code."""

from gpuselfsim.backend.base import Array, Derived, Job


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

    def detrended_variances(self, x: Array, basis: Array) -> Derived:
        """Mean square of the cumulative sum of x about its fit, in each window, by `basis`.

        `basis` holds orthonormal polynomials, a row each, from degree 0 to at least 1.
        """
        walk = self._window_deviations(x, basis.shape[1]).cumsum(axis=2)
        residual = walk - (walk @ basis.T) @ basis
        return (residual * residual).mean(axis=(1, 2))
