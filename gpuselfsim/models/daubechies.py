"""The wavelet generator FGN-DW of Jeong et al. (2007)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws, host
from gpuselfsim.backend.spectra.plain import amplitudes
from gpuselfsim.backend.wavelets.plain import split_octaves
from gpuselfsim.models.base import EACH_ROW, Sampler, ScaledModel
from gpuselfsim.models.joint import JointModel, hursts_of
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


def _variances(hurst: Array, size: int, shares: Any) -> ArrayOrAny:
    """Those of the coefficients, up to a factor, times their `shares`."""
    return (np.arange(size, like=hurst) + 1.0) ** (1 - 2 * hurst[:, None]) * shares


def _scaled(hurst: Array, kept: Array, size: int, n: int, std: float, dtype: Any) -> ArrayOrAny:
    return amplitudes(_variances(hurst, size, n / kept[:, None]), std, dtype)


def _amplitudes(
    backend: Backend, hursts: tuple[float, ...], wavelet: str, n: int, std: float, dtype: Any
) -> ArrayOrAny:
    hurst, size = backend.upload(hursts), 1 << (n - 1).bit_length()
    shares = 1.0 if n == size else backend.table(_kept_shares, n, size, wavelet)
    kept = backend.fused(_variances, hurst, size=size, shares=shares).sum(axis=1)
    return backend.fused(_scaled, hurst, kept, size=size, n=n, std=std, dtype=dtype)


@dataclass(frozen=True)
class FGNDW(JointModel, ScaledModel):
    """Approximate fGn, from independent coefficients of a Daubechies wavelet.

    Coefficient i, counted from coarse to fine, has a variance in proportion to ``i**(1 - 2H)``, and
    a periodic inverse transform gives the series. Within one scale i runs along time, so the
    variance drifts along the series. `whittle` reads 0.76 at H = 0.8. A length that is not a power
    of two is cut from the next that is.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean of the process, and the root of its variance averaged over time.
    wavelet : str, optional
        "haar", or "db1" to "db38".

    See Also
    --------
    FGN : The exact process.

    References
    ----------
    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

    Examples
    --------
    >>> gs.FGNDW(0.8, wavelet="db4").sample(1000, reps=2, rng=1).shape
    (2, 1000)
    """

    _: KW_ONLY
    wavelet: str = "db8"

    name = "fgn-dw"
    _per_row = EACH_ROW

    def __post_init__(self) -> None:
        super().__post_init__()
        check_wavelet(self.wavelet)

    def _working_length(self, n: int) -> int:
        return 1 << (n - 1).bit_length()

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        table = backend.computed_table(
            _amplitudes, hursts_of(models), self.wavelet, n, self.std, dtype
        )

        def fill(draws: Draws, out: Array) -> None:
            filters = filter_bank(self.wavelet)
            backend.wavelets.synthesise(draws.counter(), table, filters, self.mean, out)

        return fill
