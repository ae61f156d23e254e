"""The wavelet generator FGN-DW of Jeong et al. (2007)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gpuselfsim.backend import Array, Backend, Draws, host
from gpuselfsim.backend.base import split_octaves
from gpuselfsim.models.base import Sampler, ScaledModel
from gpuselfsim.theory.wavelets import check_wavelet, filter_bank


def _kept_shares(n: int, size: int, wavelet: str) -> Array:
    """How much of each basis function's energy lies in the first n samples."""
    shares = np.full(size, n / size)
    for level in range(size.bit_length() - 1 if n < size else 0):
        unit = np.zeros((1, size))
        unit[0, 1 << level] = 1.0
        basis = host().idwt(split_octaves(unit), filter_bank(wavelet))[0]
        energy = np.concatenate([[0.0], np.tile(basis**2, 2).cumsum()])
        starts = size - np.arange(0, size, size >> level)
        shares[1 << level : 2 << level] = energy[starts + n] - energy[starts]
    return shares


def _amplitudes(hurst: float, n: int, size: int, wavelet: str, std: float) -> Array:
    variances = np.arange(1.0, size + 1) ** (1 - 2 * hurst)
    return std * np.sqrt(variances * (n / (variances * _kept_shares(n, size, wavelet)).sum()))


@dataclass(frozen=True)
class FGNDW(ScaledModel):
    """Approximate fGn from independent wavelet coefficients (Jeong et al. 2007).

    Coefficient i, counted from coarse to fine, has variance in proportion to i**(1 - 2H), and a
    periodic inverse transform gives the series. Within a scale i runs along time, so the
    variance drifts along the series; `std` is its root mean square. `whittle` reads 0.76 at
    H = 0.8. A length that is not a power of two is cut from the next that is.

    Parameters
    ----------
    wavelet
        "haar", or "db1" to "db38".

    Examples
    --------
    >>> gs.FGNDW(0.8, wavelet="db4").sample(1000, reps=2, rng=1).shape
    (2, 1000)
    """

    _: KW_ONLY
    wavelet: str = "db8"

    name = "fgn-dw"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_wavelet(self.wavelet)

    def _working_length(self, n: int) -> int:
        return 1 << (n - 1).bit_length()

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        size = self._working_length(n)
        key = (self.hurst, n, size, self.wavelet, self.std)
        amplitudes = backend.table(_amplitudes, *key, dtype=dtype)

        def fill(draws: Draws, out: Array) -> None:
            filters = filter_bank(self.wavelet)
            backend.synthesise_wavelets(draws.counter(), amplitudes, filters, self.mean, out)

        return fill
