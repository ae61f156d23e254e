"""How near synthesis and the two main estimators come to the work that they cannot avoid.

Each part is timed alone, on one thread. Random numbers and FFTs are timed on a few rows that stay
in the cache, and the pass over memory on the whole batch.
"""

import warnings

import numpy as np
import scipy.fft
from timing import alternate, timer

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host
from gpuselfsim.models.fourier import embedding_size

HOT = 2**16
"""Numbers in the rows that stay in the cache."""


def report(reps: int, n: int) -> None:
    model, size = gs.FGN(0.8), embedding_size(n)
    x, hot = model.sample(n, reps=reps, rng=1), max(HOT // size, 1)
    draws, z = Draws(host(), 1, range(hot)), np.ones((hot, size // 2 + 1), complex)
    parts = {
        "FGN": (reps, lambda: model.sample(n, reps=reps, rng=1)),
        "its normal numbers": (hot, lambda: draws.normal(size)),
        "its inverse FFT": (hot, lambda: host().spectra.irfft(z, size)),
        "whittle": (reps, lambda: gs.whittle(x)),
        "its FFT": (hot, lambda: host().spectra.rfft(x[:hot])),
        "SciPy's FFT": (hot, lambda: scipy.fft.rfft(x[:hot])),
        "abry_veitch": (reps, lambda: gs.abry_veitch(x)),
        "one pass over memory": (reps, x.max),
    }
    seconds = alternate(*(timer(work) for _, work in parts.values()))
    print(f"{reps} x {n}, in nanoseconds for each value")
    for (name, (rows, _)), taken in zip(parts.items(), seconds, strict=True):
        print(f"  {name}: {1e9 * taken / (rows * n):.1f}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gs.EstimateWarning)
    with gs.set_workers(1):
        report(1000, 1024)
        report(30, 32768)
