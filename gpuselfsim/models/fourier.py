"""Fractional Gaussian noise from one inverse FFT: exactly, and by Paxson's approximation."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Backend, Draws, Seed, host
from gpuselfsim.estimators.batch import quietly
from gpuselfsim.estimators.whittle import whittle
from gpuselfsim.models.base import Reps, Sampler, ScaledModel, replications
from gpuselfsim.models.fitting import check_trace
from gpuselfsim.theory import fgn


def embedding_size(n: int) -> int:
    """The least power of two whose circulant holds n values."""
    return 2 << max(n - 2, 0).bit_length()


def circulant_amplitudes(covariance: Array, std: float) -> Array | None:
    """Amplitudes for `Backend.synthesise` (Davies and Harte), from rows of lags 0 to size / 2.

    Returns None if the circulant has an eigenvalue that is negative beyond rounding.
    """
    size = 2 * (covariance.shape[1] - 1)
    eigenvalues = host().rfft(np.concatenate([covariance, covariance[:, -2:0:-1]], axis=1)).real
    variances = eigenvalues * (0.5 / size)
    if variances.min() < 0:
        if np.any(variances.min(axis=1) < -1e-14 * variances.max(axis=1)):
            return None
        np.maximum(variances, 0.0, out=variances)
    variances[:, 0] *= 2  # The two real coefficients get no imaginary part.
    variances[:, -1] *= 2
    amplitudes = np.sqrt(variances, out=variances)
    amplitudes *= std
    return amplitudes


def _fgn_amplitudes(hurst: tuple[float, ...], size: int, std: float) -> Array:
    covariance = fgn.unchecked_autocovariance(np.arange(size // 2 + 1.0), np.array(hurst)[:, None])
    amplitudes = circulant_amplitudes(covariance, std)
    if amplitudes is None:  # fGn's embedding is non-negative in theory.
        raise FloatingPointError(f"rounding spoiled the circulant embedding at hurst={hurst}")
    return amplitudes


def spectral_sampler(amplitudes: Array, size: int, mean: float) -> Sampler:
    return lambda draws, out: draws.backend.synthesise(draws.counter(), amplitudes, size, mean, out)


@dataclass(frozen=True)
class FGN(ScaledModel):
    """Exact fractional Gaussian noise, by the circulant embedding of Davies and Harte.

    Parameters
    ----------
    hurst
        0 < H < 1; or one value for each replication, and `reps` then defaults to all of them.
    mean, std
        Of the process.

    Examples
    --------
    >>> gs.FGN(0.8).sample(1000, reps=30, rng=1).shape
    (30, 1000)
    >>> gs.FGN([0.6, 0.7, 0.8]).sample(1000, rng=1).shape
    (3, 1000)
    """

    hurst: Any

    name = "fgn"

    def _check_hurst(self) -> None:
        hurst = _checks.plain(self.hurst)
        if np.ndim(hurst) == 0:
            super()._check_hurst()
        elif np.size(hurst) == 0:
            raise ValueError("hurst must hold at least one value")
        else:
            self._set("hurst", _checks.reals("hurst", hurst, 0, 1))

    def _working_length(self, n: int) -> int:
        return embedding_size(n)

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        size = embedding_size(n)
        if not isinstance(self.hurst, tuple):
            table = backend.table(_fgn_amplitudes, (self.hurst,), size, self.std, dtype=dtype)
            return spectral_sampler(table, size, self.mean)

        def fill(draws: Draws, out: Array) -> None:
            table = _fgn_amplitudes(tuple(self.hurst[i] for i in draws.reps), size, self.std)
            spectral_sampler(backend.upload(table, dtype), size, self.mean)(draws, out)

        return fill

    def sample(
        self,
        n: int,
        *,
        reps: Reps = None,
        rng: Seed = None,
        dtype: DTypeLike | None = None,
        device: str = "cpu",
    ) -> Array:
        if isinstance(self.hurst, tuple):
            count = len(self.hurst)
            reps = count if reps is None else reps
            chosen = replications(reps)
            fits = max(chosen[0], chosen[-1]) < count
            fits = fits and (isinstance(reps, range) or len(chosen) == count)
            if not fits:
                raise ValueError(f"hurst has {count} values, one a replication, but reps is {reps}")
        return super().sample(n, reps=reps, rng=rng, dtype=dtype, device=device)

    def autocovariance(self, lags: ArrayLike) -> Array:
        if isinstance(self.hurst, tuple):
            return self.std**2 * np.array([fgn.fgn_autocovariance(lags, h) for h in self.hurst])
        return self.std**2 * fgn.fgn_autocovariance(lags, self.hurst)

    def variance_time(self, scales: ArrayLike) -> Array:
        scales = _checks.plain(scales)
        m = np.reshape([_checks.integer("scales", m) for m in np.ravel(scales)], np.shape(scales))
        return self.std**2 * np.exp(np.multiply.outer(2 * np.array(self.hurst) - 2, np.log(m)))

    @classmethod
    def fit(cls, x: ArrayLike) -> Self:
        """Return fGn with a trace's mean and standard deviation, and its H by `whittle`.

        Examples
        --------
        >>> round(gs.FGN.fit(gs.FGN(0.7, mean=5).sample(32768, rng=1)).hurst, 1)
        0.7
        """
        trace = check_trace(x, minimum=16)
        with quietly():
            estimate = whittle(trace)
        if not estimate.ok:
            raise ValueError(
                f"fGn does not fit this trace (Whittle gives H = {estimate.hurst:.3f}): it may be "
                "a path, or have a trend or strong short-range dependence"
            )
        return cls(float(estimate.hurst), mean=float(trace.mean()), std=float(trace.std(ddof=1)))


def _paxson_amplitudes(hurst: float, size: int, std: float, spectrum: str) -> Array:
    frequency = np.linspace(0, np.pi, size // 2 + 1)[1:]
    variances = np.zeros((1, size // 2 + 1))
    variances[0, 1:] = fgn.fgn_spectrum(frequency, hurst, approximation=spectrum) * np.pi / size
    variances[0, -1] *= 2
    return std * np.sqrt(variances)


@dataclass(frozen=True)
class Paxson(ScaledModel):
    """Paxson's (1997) approximate fGn: independent Fourier coefficients with fGn's spectrum.

    It takes half the work of `FGN`. A row of even length is one period of a periodic series and
    averages exactly `mean`, so it lacks the slowest part of fGn's variance: at H = 0.9 and
    n = 32768 its mean square is 0.87 std**2. An odd length is cut from the next even one.

    Parameters
    ----------
    spectrum
        How the spectrum is computed: "paxson", "corrected", "ledesma-liu" or "exact"; see
        `theory.fgn_spectrum`.

    Examples
    --------
    >>> bool(abs(gs.Paxson(0.8, spectrum="exact").sample(1000, rng=1).mean()) < 1e-12)
    True
    """

    _: KW_ONLY
    spectrum: str = "paxson"

    name = "paxson"

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("spectrum", self.spectrum, fgn.APPROXIMATIONS)

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        size = n + n % 2
        key = (self.hurst, size, self.std, self.spectrum)
        return spectral_sampler(
            backend.table(_paxson_amplitudes, *key, dtype=dtype), size, self.mean
        )
