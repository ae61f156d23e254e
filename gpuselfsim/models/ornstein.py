"""The stationary fractional Ornstein-Uhlenbeck process.

Where it can, a circulant embeds the covariance. Above H = 1/2 a slow process has no such circulant
of a workable size. Its steps still have one, so we draw those, and then the first value from its
law given them.
"""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws, cached, host
from gpuselfsim.backend.spectra.plain import amplitudes, circulant_variances
from gpuselfsim.models.base import EACH_ROW, Sampler, ScaledModel, SpectralSampler
from gpuselfsim.models.dense import MOST_DENSE, dense_sampler, upper_root
from gpuselfsim.models.fourier import embedding_size
from gpuselfsim.theory.fgn import whole_lags
from gpuselfsim.theory.ornstein import fou_correlation, fou_drop, fou_step_covariance

_START_PURPOSE = 1


def _start_covariance(hurst: float, rate: float, n: int) -> Array:
    """Of the first value with each of the n - 1 steps."""
    return -np.diff(fou_drop(rate * np.arange(n), hurst))


def _root(hurst: float, rate: float, n: int, std: float) -> ArrayOrAny:
    """It is worked out for the first value and the steps, which no rate makes singular."""
    covariance, lags = np.ones((n, n)), np.arange(n - 1)
    covariance[1:, 1:] = fou_step_covariance(n, hurst, rate)[abs(lags - lags[:, None])]
    covariance[0, 1:] = covariance[1:, 0] = _start_covariance(hurst, rate, n)
    return std * upper_root(covariance).cumsum(axis=1)


def _eigenvalues(covariance: Array) -> Array:
    return host().spectra.rfft(host().spectra.circulant(covariance[None]))


@cached
def _variances(hurst: float, rate: float, n: int) -> ArrayOrAny:
    """The squared amplitudes. A constant is set apart, so that a slow process keeps its digits."""
    variances = circulant_variances(
        _eigenvalues(-fou_drop(rate * np.arange(embedding_size(n) // 2 + 1), hurst))
    )
    variances[0, 0] += 1
    return variances


def _amplitudes(hurst: float, rate: float, n: int, std: float) -> ArrayOrAny:
    return amplitudes(_variances(hurst, rate, n), std, float)


def _step_tables(hurst: float, rate: float, n: int, std: float) -> tuple[Array, Array, Array]:
    """The steps' amplitudes, their weights in the first value, and the spread that is left."""
    from scipy.sparse.linalg import LinearOperator, cg

    size, cross = embedding_size(n), _start_covariance(hurst, rate, n)
    eigenvalues = _eigenvalues(fou_step_covariance(size // 2 + 1, hurst, rate))
    spectrum = np.maximum(eigenvalues[0].real, 1e-14 * eigenvalues.real.max())

    def times(factors: Array) -> Any:
        def product(x: Array) -> Array:
            return np.fft.irfft(np.fft.rfft(x, size) * factors)[: n - 1]

        return LinearOperator((n - 1, n - 1), product, dtype=float)

    weights = cg(times(spectrum), cross, rtol=1e-12, maxiter=500, M=times(1 / spectrum))[0]
    left = std * np.sqrt([max(1 - weights @ cross, 0.0)])
    return amplitudes(circulant_variances(eigenvalues), std, float), weights, left


def _from_steps(steps: Array, z: Array, weights: Array, left: Array, mean: float) -> ArrayOrAny:
    first = (steps * weights).sum(axis=1, keepdims=True) + (left * z + mean)
    return np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0))) + first


@dataclass(frozen=True)
class FOU(ScaledModel):
    """The stationary fractional Ornstein-Uhlenbeck process at unit spacing, exact at every rate.

    It solves ``dX = -rate * (X - mean) dt + sigma dB_H``, where B_H is fractional Brownian motion.
    Over times much shorter than 1 / rate it looks like fBm, so estimate its H there with
    ``kind="path"``. `sample` gives the process itself, and `path` only its running sums.

    Parameters
    ----------
    hurst : float or array_like
        H, between 0 and 1. It, `mean` and `std` may have a value for each replication. Each H then
        has tables of its own, which is much slower.
    rate : float, optional
        The rate of return to the mean, for one step. For a spacing of dt, pass your rate times dt.
    mean, std : float or array_like, optional
        Those of the process. In terms of sigma, ``std**2 = sigma**2 * Gamma(2H + 1) / (2 *
        rate**(2H))``.

    See Also
    --------
    FGN, Volterra

    References
    ----------
    P. Cheridito, H. Kawaguchi and M. Maejima, "Fractional Ornstein-Uhlenbeck processes", Electronic
    Journal of Probability 8, paper 3, 2003.

    Examples
    --------
    >>> gs.FOU(0.5, rate=np.log(2)).autocovariance([0, 1, 2]).round(6).tolist()
    [1.0, 0.5, 0.25]
    >>> gs.FOU(0.1, rate=0.01).sample(1000, reps=30, rng=1).shape
    (30, 1000)
    """

    _: KW_ONLY
    rate: float = 0.1

    name = "fou"
    _per_row, _takes_length = EACH_ROW, False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("rate", 1e-30, 1e30)

    def _is_gaussian(self) -> bool:
        return True

    def _takes_many_hursts(self, n: int) -> bool:
        return False

    def _working_length(self, n: int) -> int:
        return 2 * n if n <= MOST_DENSE else embedding_size(n)

    def autocovariance(self, lags: ArrayLike) -> ArrayOrAny:
        if rows := self._each_row():
            return np.array([row.autocovariance(lags) for row in rows])
        return self.std**2 * fou_correlation(np.array(self.rate * whole_lags(lags)), self.hurst)

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        shape = self.hurst, self.rate, n, self.std
        if n <= MOST_DENSE:
            return dense_sampler(backend.table(_root, *shape), self.mean)
        if self.hurst <= 0.5 or _variances(*shape[:3]).min() >= 0:
            return SpectralSampler(backend.table(_amplitudes, *shape, dtype=dtype), self.mean)
        amplitude, weights, left = backend.table(_step_tables, *shape)

        def fill(draws: Draws, out: Array) -> None:
            steps = backend.spectra.series(SpectralSampler(amplitude, 0.0).spectrum(draws), n - 1)
            z = draws.normal(1, _START_PURPOSE)
            out[...] = backend.fused(
                _from_steps, steps, z, weights=weights, left=left, mean=self.mean
            )

        return fill
