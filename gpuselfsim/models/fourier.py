"""Fractional Gaussian noise from one inverse FFT: exactly, and by Paxson's approximation."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Backend
from gpuselfsim.backend.spectra.plain import amplitudes
from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.estimators.spectral.whittle import whittle
from gpuselfsim.models.base import (
    EACH_ROW,
    Sampler,
    ScaledModel,
    SpectralSampler,
    whole_scales,
)
from gpuselfsim.models.fitting import check_trace
from gpuselfsim.models.joint import JointModel, hursts_of
from gpuselfsim.theory import fgn


def embedding_size(n: int) -> int:
    """The least power of two whose circulant holds n values."""
    return 2 << max(n - 2, 0).bit_length()


def fgn_amplitudes(
    backend: Backend, hursts: Sequence[float], size: int, std: float, dtype: Any
) -> ArrayOrAny:
    backend.spectra.check_length(size)
    return backend.spectra.fgn_amplitudes(hursts, size, std, dtype)


@dataclass(frozen=True)
class FGN(JointModel, ScaledModel):
    """Fractional Gaussian noise (fGn), made exactly.

    This is the stationary Gaussian series whose running sum, fractional Brownian motion, is
    self-similar. Its correlation at lag k is

        (abs(k + 1)**(2H) - 2 abs(k)**(2H) + abs(k - 1)**(2H)) / 2

    We embed those correlations in a circulant matrix, after Davies and Harte, so that a series
    takes one FFT.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication. `reps` then defaults
        to all of them.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.

    See Also
    --------
    RecursiveFGN : The same process as a stream without end.
    FARIMA : Adds short memory.

    References
    ----------
    R. B. Davies and D. S. Harte, "Tests for Hurst effect", Biometrika 74(1), 95-101, 1987.

    Examples
    --------
    >>> gs.FGN(0.8).sample(1000, reps=30, rng=1).shape
    (30, 1000)
    >>> gs.FGN([0.6, 0.7, 0.8]).sample(1000, rng=1).shape
    (3, 1000)
    """

    name = "fgn"
    _longest_span, _per_row = 2**60, EACH_ROW

    def _check_hurst(self) -> None:
        try:
            super()._check_hurst()
        except ValueError as error:
            if not np.any(np.array(_checks.plain(self.hurst), float) >= 1):
                raise
            hint = "for pink (1/f) noise use FARIMA(1.0), and for redder noise FARIMA up to 2"
            raise ValueError(f"{error}; {hint}") from None

    def _is_gaussian(self) -> bool:
        return True

    def _working_length(self, n: int) -> int:
        return embedding_size(n)

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        shape = hursts_of(models), embedding_size(n), self.std, dtype
        return SpectralSampler(backend.computed_table(fgn_amplitudes, *shape), self.mean)

    def autocovariance(self, lags: ArrayLike) -> ArrayOrAny:
        if rows := self._each_row():
            return np.array([row.autocovariance(lags) for row in rows])
        return self.std**2 * fgn.fgn_autocovariance(lags, self.hurst)

    def variance_time(self, scales: ArrayLike) -> ArrayOrAny:
        if rows := self._each_row():
            return np.array([row.variance_time(scales) for row in rows])
        return self.std**2 * whole_scales(scales, 2**1000) ** (2 * self.hurst - 2)

    @classmethod
    def fit(cls, x: ArrayLike) -> Self:
        """Return the fGn that fits a trace.

        Parameters
        ----------
        x : array_like
            One series of at least 16 values.

        Returns
        -------
        FGN
            It has the trace's mean and standard deviation, and its H by `whittle`.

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


def _paxson_rows(constants: Array, spectrum: str, size: int, std: float, dtype: Any) -> ArrayOrAny:
    """A row of `constants` has H, the spectrum's factor, and the constants of its aliases."""
    hurst, factor, *rest = (constants[:, k, None] for k in range(constants.shape[1]))
    k = np.arange(size // 2, like=constants) + 1
    shape = fgn.spectrum_shape(k * (2 * np.pi / size), hurst, spectrum, rest)
    variances = shape * (factor * np.pi / size) * np.where(k == size // 2, 2.0, 1.0)
    return np.pad(amplitudes(variances, std, dtype), ((0, 0), (1, 0)))


def _paxson_amplitudes(
    backend: Backend, hursts: Sequence[float], spectrum: str, size: int, std: float, dtype: Any
) -> ArrayOrAny:
    backend.spectra.check_length(size)
    rest = fgn.alias_constants(np.array(hursts), spectrum)
    constants = backend.upload(
        list(zip(hursts, map(fgn.spectrum_factor, hursts), *rest, strict=True))
    )
    return backend.fused(
        _paxson_rows, constants, spectrum=spectrum, size=size, std=std, dtype=dtype
    )


@dataclass(frozen=True)
class Paxson(JointModel, ScaledModel):
    """Approximate fGn, from independent Fourier coefficients that have fGn's spectrum.

    It takes half the work of `FGN`. A row of even length is one period of a periodic series, and
    its average is exactly `mean`. So it lacks the slowest part of fGn's variance: at H = 0.9 and n
    = 32,768 its mean square is ``0.87 * std**2``. An odd length is cut from the next even one.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.
    spectrum : {"paxson", "corrected", "ledesma-liu", "exact"}, optional
        How the spectrum is computed.

    See Also
    --------
    FGN : The exact process.
    theory.fgn_spectrum : Describes the four spectra.

    References
    ----------
    V. Paxson, "Fast, approximate synthesis of fractional Gaussian noise for generating self-similar
    network traffic", Computer Communication Review 27(5), 5-18, 1997.

    Examples
    --------
    >>> bool(abs(gs.Paxson(0.8, spectrum="exact").sample(1000, rng=1).mean()) < 1e-12)
    True
    """

    _: KW_ONLY
    spectrum: str = "paxson"

    name = "paxson"
    _per_row = EACH_ROW

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("spectrum", self.spectrum, fgn.APPROXIMATIONS)

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        shape = hursts_of(models), self.spectrum, n + n % 2, self.std, dtype
        return SpectralSampler(backend.computed_table(_paxson_amplitudes, *shape), self.mean)
