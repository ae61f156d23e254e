"""A probability of 1e-9 to 3%, beside a plain NumPy version of importance sampling.

Give the path of a module with `overflow(level, spare, hurst, rng, rows)` to time that too.
"""

import runpy
import sys

import numpy as np
from scipy import special
from timing import alternate, timer

import gpuselfsim as gs

HURST, SPARE, LEVEL, ERROR = 0.8, 2.0, 47.7, 0.03


def plain(level, spare, hurst, rng, rows, horizon=1024):
    """Equal weights, a given horizon and no loss, all of which flatter it."""
    k = np.arange(1.0, horizon + 1)
    chances = special.ndtr(-(level + spare * k) / k**hurst)
    covariance = gs.theory.fgn_autocovariance(np.r_[:horizon, horizon:0:-1], hurst)
    noise = np.fft.rfft(rng.standard_normal((rows, 2 * horizon)))
    sums = np.fft.irfft(noise * np.fft.rfft(covariance).real ** 0.5)[:, :horizon].cumsum(axis=1)
    index = rng.choice(horizon, (rows, 1), p=chances / chances.sum())
    ends = -special.ndtri(chances[index] * rng.random((rows, 1))) * k[index] ** hurst
    power = np.arange(horizon + 1.0) ** (2 * hurst)
    pull = (ends - np.take_along_axis(sums, index, 1)) / (2 * power[index + 1])
    sums += pull * (power[1:] + power[index + 1] - power[abs(np.arange(horizon) - index)])
    found = chances.sum() / np.maximum((sums > level + spare * k).sum(axis=1), 1)
    return [found.mean()], [found.std() / rows**0.5]


def ours():
    return gs.traffic.overflow(gs.FGN(HURST), SPARE, LEVEL, relative_error=ERROR, device="cpu")


peers = {"plain NumPy": plain} | {path: runpy.run_path(path)["overflow"] for path in sys.argv[1:]}
print(ours())
for name, peer in peers.items():
    means, errors, *_ = peer(LEVEL, SPARE, HURST, rng := np.random.default_rng(1), 10000)
    rows = round(40 * (errors[0] / means[0] / ERROR) ** 2) * 250
    mine, theirs = alternate(
        timer(ours), timer(lambda peer=peer, rows=rows: peer(LEVEL, SPARE, HURST, rng, rows))
    )
    print(f"{mine:.3f} s, which is {mine / theirs:.2f} of the time of {name} ({rows} paths)")
