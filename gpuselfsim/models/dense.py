"""Short Gaussian series of any covariance: normal numbers times a Cholesky factor."""

import numpy as np

from gpuselfsim.backend import Array, Draws
from gpuselfsim.models.base import Sampler

MOST_DENSE = 512
"""Up to about this length, the product takes less time than the FFT and its extra numbers."""


def upper_root(covariance: Array) -> Array:
    """Return the upper triangle U for which U'U is the covariance, or one for each of several.

    Each variance is raised by a few roundings, so that a singular law has a factor too.
    """
    size = covariance.shape[-1]
    raised = covariance * (1 + 4e-15 * size * np.eye(size))
    return np.ascontiguousarray(np.linalg.cholesky(raised).swapaxes(-1, -2))


def dense_sampler(root: Array, mean: float) -> Sampler:
    """From an `upper_root` on the device."""

    def fill(draws: Draws, out: Array) -> None:
        backend = draws.backend
        backend.xp.add(
            backend.fits.matmul(draws.normal(len(root)), root, is_upper=True), mean, out=out
        )

    return fill
