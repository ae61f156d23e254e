"""Draws the cost of a sample against n, to the file named on the command line."""

import functools
import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np
import scipy.fft
from timing import alternate, timer

import gpuselfsim as gs

warnings.simplefilter("ignore", gs.EstimateWarning)  # a few of the shortest series
lengths, costs = 2 ** np.arange(8, 24), {}
with gs.set_workers(2):
    for n in lengths.tolist():
        reps = max(2**22 // n, 2)
        x = gs.FGN(0.8).sample(n, reps=reps, rng=1)
        works = {
            **{
                k.__name__: functools.partial(k(0.8).sample, n, reps=reps, rng=1)
                for k in (gs.FGN, gs.Paxson, gs.RecursiveFGN)
            },
            **{f.__name__: functools.partial(f, x) for f in (gs.whittle, gs.abry_veitch)},
            "scipy.fft.rfft alone": functools.partial(scipy.fft.rfft, x, workers=2),
        }
        for name, seconds in zip(
            works, alternate(*map(timer, works.values()), rounds=5), strict=True
        ):
            costs.setdefault(name, []).append(1e9 * seconds / x.size)
figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for name, values in costs.items():
    ax.plot(lengths, values, "k:" if "scipy" in name else ".-", label=name)
ax.set_xscale("log", base=2)
ax.set(xlabel="n", ylabel="nanoseconds a sample, two threads", ylim=0)
ax.grid(alpha=0.25)
ax.legend(ncols=2)
figure.savefig(sys.argv[1], dpi=100)
