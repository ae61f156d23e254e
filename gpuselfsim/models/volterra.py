"""The Riemann-Liouville process, which is the building block of rough volatility."""

import dataclasses
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws, Seed
from gpuselfsim.models.base import Reps, Sampler, ScaledModel
from gpuselfsim.models.dense import MOST_DENSE, upper_root
from gpuselfsim.models.filtering import fft_size
from gpuselfsim.theory import volterra


def _root(hurst: float, n: int, std: float) -> Array:
    """To the steps of Y, from normal numbers in pairs: a step of W, and one for the residual."""
    lags = np.arange(n) - np.arange(n)[:, None]
    root = np.empty((2 * n, n))
    root[::2] = np.triu(volterra.step_weights(hurst, n)[lags])
    root[1::2] = upper_root(volterra.residual_covariance(hurst, n)) * volterra.residual_scale(hurst)
    return np.asarray(std * np.diff(root, prepend=0))


def _transfers(hurst: float, n: int, std: float) -> Array:
    size = fft_size(2 * n - 1)
    return np.fft.rfft(volterra.step_filters(hurst, n), size) * (std / size)


def _filtered(z: Array, transfers: Array) -> ArrayOrAny:
    return z[:, 0] * transfers[0] + z[:, 1] * transfers[1] + z[:, 2] * transfers[2]


@dataclass(frozen=True)
class Volterra(ScaledModel):
    """The steps of the Riemann-Liouville process, with the Brownian motion that drives it.

    The path is ``Y(t) = sqrt(2H) * integral from 0 to t of (t - s)**(H - 1/2) dW(s)``. It has the
    variance and the roughness of fBm, but it has no past before time 0, so its steps are not
    stationary.

    Up to 512 steps it is exact. Longer paths come from a refined hybrid scheme, by FFT. Their
    covariance with W is exact, and their correlations with one another are right to 1e-6.

    Parameters
    ----------
    hurst : float
        H, between 0 and 1.
    mean, std : float, optional
        The path is ``mean * t + std * Y(t)``.
    driver : bool, optional
        If True, a replication has two components: the steps of the path, and then those of W. Use
        this to see both in `simulate`.

    See Also
    --------
    FGN : Its path is fBm, whose steps are stationary.

    References
    ----------
    M. Bennedsen, A. Lunde and M. S. Pakkanen, "Hybrid scheme for Brownian semistationary
    processes", Finance and Stochastics 21, 931-965, 2017.

    Examples
    --------
    >>> y, w = gs.Volterra(0.1).path(100, length=1, driver=True, reps=20000, rng=1)
    >>> y.shape, round(float(y[:, -1].var()), 1), round(float(w[:, -1].var()), 1)
    ((20000, 101), 1.0, 1.0)
    """

    _: KW_ONLY
    driver: bool = False

    name = "volterra"
    _is_stationary = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_flag("driver")

    def _components(self) -> int | None:
        return 2 if self.driver else None

    def _working_length(self, n: int) -> int:
        return 4 * n if n <= MOST_DENSE else 6 * fft_size(2 * n - 1)

    def _scaling(self, reps: range) -> tuple[Array, Array]:
        if not self.driver:
            return super()._scaling(reps)
        return np.tile([self.hurst, 0.5], len(reps)), np.tile([self.mean, 0.0], len(reps))

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        spectra, size = backend.spectra, fft_size(2 * n - 1)
        table = backend.table(_root if n <= MOST_DENSE else _transfers, self.hurst, n, self.std)

        def fill(draws: Draws, out: Array) -> None:
            if n <= MOST_DENSE:
                z = draws.normal(2 * n)
                steps, driver = backend.fits.matmul(z, table, is_upper=True), z[:, ::2]
            else:
                z = draws.per_source(3).normal(n)
                noises = spectra.rfft(z, size).reshape(len(out), 3, -1)
                steps = spectra.irfft(backend.fused(_filtered, noises, transfers=table), size)
                driver = z[::3]
            backend.xp.add(steps[:, :n], self.mean, out=out[:, :n])
            if self.driver:
                out[:, n:] = driver

        return fill

    def path(
        self,
        n: int,
        *,
        reps: Reps = None,
        rng: Seed = None,
        dtype: DTypeLike | None = None,
        device: str = "cpu",
        length: float | None = None,
        driver: bool = False,
    ) -> Any:
        """Return the process at n + 1 times from 0, and if asked its Brownian motion too.

        Parameters
        ----------
        n, reps, rng, dtype, device, length
            As for `Model.path`.
        driver : bool, optional
            Whether to return W as well. The process is the same either way.

        Returns
        -------
        ndarray, or a pair of them
            Y, or the pair (Y, W). Each has the shape (reps, n + 1).

        Examples
        --------
        >>> y, w = gs.Volterra(0.5).path(10, driver=True, rng=1)
        >>> np.allclose(y, w)
        True
        """
        model = dataclasses.replace(self, driver=driver or self.driver)
        paths = ScaledModel.path(
            model, n, reps=reps, rng=rng, dtype=dtype, device=device, length=length
        )
        return (paths[..., 0, :], paths[..., 1, :]) if driver else paths
