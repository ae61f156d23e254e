"""The wavelet generator FGN-DW of Jeong et al. (2007)."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gpuselfsim.backend import Array, Backend, Draws, host
from gpuselfsim.backend.wavelets.plain import split_octaves
from gpuselfsim.models.base import Sampler, ScaledModel
from gpuselfsim.theory.wavelets import check_wavelet, filter_bank


def _kept_shares(n: int, size: int, wavelet: str) -> Array:
    """How much of each basis function's energy lies in the first n samples."""
    shares = np.full(size, n / size)
    for level in range(size.bit_length() - 1 if n < size else 0):
        unit = np.zeros((1, size))
        unit[0, 1 << level] = 1.0
        basis = host().wavelets.inverse(split_octaves(unit), filter_bank(wavelet))[0]
        energy = np.concatenate([[0.0], np.tile(basis**2, 2).cumsum()])
        starts = size - np.arange(0, size, size >> level)
        shares[1 << level : 2 << level] = energy[starts + n] - energy[starts]
    return shares


def _amplitudes(backend: Backend, model: "FGNDW", n: int, dtype: Any) -> Array:
    size = model._working_length(n)
    variances = backend.xp.arange(1.0, size + 1) ** (1 - 2 * model.hurst)
    shares = 1.0 if n == size else backend.table(_kept_shares, n, size, model.wavelet)
    variances *= n / (variances * shares).sum()
    return backend.spectra.amplitudes(variances, model.std, dtype)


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
        amplitudes = backend.computed_table(_amplitudes, self, n, dtype)

        def fill(draws: Draws, out: Array) -> None:
            filters = filter_bank(self.wavelet)
            backend.wavelets.synthesise(draws.counter(), amplitudes, filters, self.mean, out)

        return fill
