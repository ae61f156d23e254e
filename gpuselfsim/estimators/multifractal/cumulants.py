"""The log-cumulants of leaders, their errors, and what sampling does to those of fBm."""

import math
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Draws, cached, host
from gpuselfsim.backend.spectra.plain import Spectrum
from gpuselfsim.backend.wavelets.plain import leader_counts
from gpuselfsim.theory.wavelets import filter_bank

BLOCKS = 16
"""Of the jackknife. An octave needs a leader for each."""
DEGREES = BLOCKS // 2 - 1
"""Of freedom of the errors, which are those of the pairs of blocks that do not overlap."""
_HURSTS = (0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 0.99)
_ROWS, _LENGTH, _OCTAVES = 16, 2**17, 9


class Cumulants(NamedTuple):
    """An entry a row."""

    c1: Array
    c2: Array
    c1_stderr: Array
    c2_stderr: Array


def _error(left_out: Array) -> ArrayOrAny:
    """The jackknife's error, from the estimates that each leave out one block.

    Leaders overlap, so neighbouring blocks are dependent. Summing them in pairs allows for that.
    """
    pairs = left_out + left_out[:, (np.arange(BLOCKS) + 1) % BLOCKS]
    return np.sqrt(pairs.var(axis=1) * (BLOCKS - 1) ** 2 / (2 * (BLOCKS - 2)))


def cumulants(sums: Array, squares: Array, edges: Array, weights: Array) -> Cumulants:
    """From the sums of the log leaders, and of their squares, in the blocks between `edges`.

    The errors come from leaving out each block of time in turn. This and `without_biases` are NumPy
    code, for use within `Device.fused`.
    """

    def slopes(count: Array, first: Array, second: Array) -> list[Array]:
        mean = first / count
        variance = (second - first * mean) / (count - 1)
        return [(part * weights[:, None]).sum(axis=1) for part in (mean, variance)]

    parts = [part.reshape(-1, weights.size, BLOCKS) for part in (np.diff(edges), sums, squares)]
    wholes = [part.sum(axis=-1, keepdims=True) for part in parts]
    others = slopes(*(whole - part for whole, part in zip(wholes, parts, strict=True)))
    c1, c2 = (slope[:, 0] for slope in slopes(*wholes))
    # This takes out the bias that the overlap of neighbouring leaders gives their variance.
    c2 = c2 + (BLOCKS - 1) * (c2 - others[1].mean(axis=1))
    return Cumulants(c1, c2, *map(_error, others))


@cached
def _fbm_curves(wavelet: str) -> Array:
    """For each H and octave, the log leaders' mean, less its rise with H, and their variance.

    They have no closed form, so they come from a fixed simulation.
    """
    cpu, filters, curves = host(), filter_bank(wavelet), []
    edges = np.cumsum(leader_counts(_LENGTH, filters.shape[1])[: _OCTAVES - 1])
    for hurst in _HURSTS:
        amplitude = cpu.spectra.fgn_amplitudes([hurst], 2 * _LENGTH, 1.0, float)

        def simulate(rows: slice, amplitude: Array = amplitude) -> list[list[Array]]:
            draws, x = (
                Draws(cpu, 0, range(_ROWS)[rows]),
                np.empty((rows.stop - rows.start, _LENGTH)),
            )
            cpu.spectra.synthesise(Spectrum(draws.counter(), amplitude, 0.0), x)
            octaves = np.split(cpu.wavelets.leaders(x, filters, 1, _OCTAVES), edges, axis=1)
            return [[logs.mean(axis=1) for logs in octaves], [logs.var(axis=1) for logs in octaves]]

        curves.append(np.concatenate(cpu.map_rows(simulate, _ROWS, _LENGTH), axis=2).mean(axis=2))
        curves[-1][0] -= hurst * math.log(2) * np.arange(_OCTAVES)
    return np.array(curves)


@cached
def fbm_biases(wavelet: str, first: int, weights: tuple[float, ...]) -> Array:
    """Rows over H: the c1 that sampled fBm shows, its bias, that of c2, and dH / dc1.

    Beyond the octaves of the simulation, fBm is taken to scale exactly.
    """
    octaves = np.minimum(np.arange(first, first + len(weights)), _OCTAVES) - 1
    c1, c2 = (_fbm_curves(wavelet)[:, :, octaves] @ weights).T
    return np.array([_HURSTS + c1, c1, c2, np.gradient(_HURSTS, _HURSTS + c1)])


def without_biases(raw: Cumulants, biases: Array, n: int) -> Cumulants:
    """The errors take in that of the simulation."""
    first, second, gain = (np.interp(raw.c1, biases[0], row) for row in biases[1:])
    scale = math.sqrt(1 + n / (_ROWS * _LENGTH))
    errors = raw.c1_stderr * gain * scale, raw.c2_stderr * scale
    return Cumulants(raw.c1 - first, raw.c2 - second, *errors)
