"""Times the peers on request. It runs in their own environment, a line of JSON at a time."""

import functools
import importlib.metadata
import importlib.util
import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pymannkendall
import pywt
import stochastic_rs
import whittlehurst
from MFDFA import MFDFA
from stochastic.processes.noise import FractionalGaussianNoise

HURST = 0.8
STUDY = (0.6, 0.7, 0.8, 0.9)
rng = np.random.default_rng(0)

# Importing nolds whole also loads its data sets, which fails on some Pythons.
_folder = Path(importlib.util.find_spec("nolds").origin).parent
_spec = importlib.util.spec_from_file_location("measures", _folder / "measures.py")
nolds = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(nolds)


def plain_fgn(reps: int, n: int) -> Callable[[], object]:
    k = np.arange(n + 1.0)
    covariance = ((k + 1) ** (2 * HURST) - 2 * k ** (2 * HURST) + abs(k - 1) ** (2 * HURST)) / 2
    amplitude = np.sqrt(n * abs(np.fft.hfft(covariance)[: n + 1]))
    return lambda: np.fft.irfft(rng.standard_normal((reps, 2 * n + 2)).view(complex) * amplitude)[
        :, :n
    ]


def plain_cascade(reps: int, n: int) -> np.ndarray:
    x = np.ones((reps, 1))
    while x.shape[1] < n:
        left = x * rng.beta(1.66, 1.66, x.shape)
        x = np.stack([left, x - left], axis=2).reshape(reps, -1)
    return x


def plain_wavelets(reps: int, n: int) -> np.ndarray:
    parts = np.split(rng.standard_normal((reps, n)), 2 ** np.arange(n.bit_length() - 1), axis=1)
    return pywt.waverec(parts, "db8", "periodization")


def plain_hybrid(reps: int, n: int, hurst: float = 0.1) -> tuple[np.ndarray, np.ndarray]:
    """The hybrid scheme with one exact lag, by FFT: the process and its Brownian motion."""
    power, step, size = hurst + 0.5, 1 / n, 2 << (n - 1).bit_length()
    weights = np.diff(np.arange(n + 1) ** power) / power
    z = rng.standard_normal((2, reps, n))
    y = np.fft.irfft(np.fft.rfft(z[0], size) * np.fft.rfft(weights, size))[:, :n]
    y = (y + (1 / (2 * hurst) - power**-2) ** 0.5 * z[1]) * ((2 * hurst) ** 0.5 * step**hurst)
    return y, z[0].cumsum(axis=1) * step**0.5


@functools.lru_cache(maxsize=4)
def prepare(name: str, reps: int, n: int) -> Callable[[], object]:
    """Everything that can be built beforehand is, so that only the work is timed."""
    if name == "stochastic-rs":
        return functools.partial(stochastic_rs.PyFgn(HURST, n, float(n)).sample_par, reps)
    if name == "stochastic-rs, whittlehurst":
        built = [stochastic_rs.PyFgn(hurst, n, float(n)) for hurst in STUDY]
        return lambda: [whittlehurst.whittle(row) for b in built for row in b.sample_par(reps)]
    if name == "stochastic-rs fOU":
        return functools.partial(stochastic_rs.PyFou(HURST, 1.0, 0.0, 1.0, n).sample_par, reps)
    if name == "stochastic-rs pair":
        return functools.partial(stochastic_rs.PyCfgns(HURST, 0.4, n).sample_par, reps)
    if name == "NumPy hybrid scheme":
        return functools.partial(plain_hybrid, reps, n)
    if name == "NumPy fGn":
        return plain_fgn(reps, n)
    x = prepare("stochastic-rs", reps, n)()
    scales = 2 ** np.arange(4, n.bit_length() - 3)
    process = FractionalGaussianNoise(HURST, n)
    return {
        "stochastic": lambda: [process.sample(n) for _ in range(reps)],
        "whittlehurst": lambda: [whittlehurst.whittle(row) for row in x],
        "pyMannKendall": lambda: list(map(pymannkendall.hamed_rao_modification_test, x)),
        "pywt.wavedec": lambda: pywt.wavedec(x, "db3", "periodization"),
        "NumPy cascade": lambda: plain_cascade(reps, n),
        "NumPy, pywt.waverec": lambda: plain_wavelets(reps, n),
        "MFDFA": lambda: [MFDFA(row, lag=scales, q=2) for row in x],
        "nolds.dfa": lambda: [nolds.dfa(row, scales, overlap=False, fit_exp="poly") for row in x],
        "nolds.hurst_rs": lambda: [nolds.hurst_rs(row, scales, fit="poly") for row in x],
    }[name]


if __name__ == "__main__":
    names = ("stochastic-rs", "stochastic", "whittlehurst", "PyWavelets", "nolds", "MFDFA", "numpy")
    print(json.dumps({name: importlib.metadata.version(name) for name in names}), flush=True)
    for line in sys.stdin:
        name, reps, n, calls = json.loads(line)
        work = prepare(name, reps, n)
        began = time.perf_counter()
        for _ in range(calls):
            work()
        print((time.perf_counter() - began) / calls, flush=True)
