"""Daubechies filters, and what their coefficients look like on fractional Gaussian noise."""

import numpy as np

from gpuselfsim.backend import Array, cached
from gpuselfsim.backend.spectra.covariance import unchecked_autocovariance

WAVELETS = ("haar", *(f"db{order}" for order in range(1, 39)))
_EXACT_OCTAVES = 7
"""Above this octave, fGn's coefficients are taken to scale exactly."""


def check_wavelet(wavelet: object) -> str:
    if wavelet not in WAVELETS:
        raise ValueError(f"unknown wavelet {wavelet!r}: choose 'haar', or 'db1' to 'db38'")
    return str(wavelet)


@cached
def filter_bank(wavelet: str) -> Array:
    """The smoothing and the detail filter, as two rows."""
    import pywt

    bank = pywt.Wavelet(wavelet)
    return np.array([bank.rec_lo, bank.rec_hi])


@cached
def octave_moments(
    wavelet: str, hursts: tuple[float, ...], octaves: int, rough: bool = False
) -> tuple[Array, Array]:
    """For each H: log2 of each octave's expected energy, and the octaves' overlap.

    overlap[h, i, j] is the sum of squared correlations between one coefficient of the coarser
    of octaves i + 1 and j + 1 and all those of the finer. `rough` follows the energy's second
    term, from aliasing, past the exact octaves. It falls fourfold in each, but leads as H nears 0.
    """
    low, high = filter_bank(wavelet)
    hurst = np.array(hursts)[:, None]
    size = 2**_EXACT_OCTAVES * max(32, 4 << (low.size - 1).bit_length())
    lags = np.arange(size // 2 + 1.0)
    covariance = unchecked_autocovariance(lags, hurst)
    spectrum = np.fft.rfft(np.concatenate([covariance, covariance[:, -2:0:-1]], axis=1)).real
    lows, highs = np.fft.fft(low, size), np.fft.fft(high, size)
    bins, smoothing, responses = np.arange(size // 2 + 1), 1.0, []
    for octave in range(_EXACT_OCTAVES):
        responses.append(smoothing * highs[(bins << octave) % size])
        smoothing = smoothing * lows[(bins << octave) % size]
    energy = np.empty((len(hursts), _EXACT_OCTAVES))
    squares = np.zeros((len(hursts), _EXACT_OCTAVES, _EXACT_OCTAVES))
    for coarse in range(_EXACT_OCTAVES):
        # Octaves more than three apart overlap by under a thousandth.
        for fine in range(max(coarse - 3, 0), coarse + 1):
            cross = np.fft.irfft(spectrum * (responses[coarse] * responses[fine].conj()))
            squares[:, coarse, coarse - fine] = (cross[:, :: 2 << fine] ** 2).sum(axis=1)
        energy[:, coarse] = cross[:, 0]
    index = np.arange(octaves)
    known = np.minimum(index, _EXACT_OCTAVES - 1)
    log_energy = np.log2(energy[:, known]) + (2 * hurst - 1) * (index - known)
    if rough:
        growth, beyond = 2 ** (2 * hurst - 1), index - known
        aliased = (growth * energy[:, -2:-1] - energy[:, -1:]) / (4 * growth - 1) / energy[:, -1:]
        log_energy += np.log2(1 - aliased + aliased / (4 * growth) ** beyond)
    top = np.maximum.outer(known, known)
    apart = np.minimum(np.abs(index[:, None] - index), _EXACT_OCTAVES - 1)
    return log_energy, squares[:, top, apart] / (energy[:, top] * energy[:, top - apart])
