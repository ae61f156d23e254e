"""Each model at its defaults: its cost beside FGN's, and the scales over which it holds its H."""

import functools

import numpy as np
from timing import alternate, timer

import gpuselfsim as gs
from gpuselfsim.models import MODELS

N, REPS, HURST = 32768, 30, 0.8
OCTAVES = np.arange(14)


def scales_held(model: gs.Model) -> str:
    """The longest run of windows in which the local slope of the Haar energy gives H.

    It may be off by 0.02 plus three standard errors.
    """
    slopes = []
    for start in range(0, 512, 32):
        x = model.sample(2**17, reps=range(start, start + 32), rng=1) * 1.0
        sums = (gs.traffic.aggregate(x, 2**j) for j in OCTAVES)
        slopes.append(np.diff(np.log2([np.mean((s[:, ::2] - s[:, 1::2]) ** 2) for s in sums])) / 2)
    error = np.std(slopes, axis=0, ddof=1) / np.sqrt(len(slopes))
    held = np.abs(np.mean(slopes, axis=0) - model.hurst) <= 0.02 + 3 * error
    edges = np.flatnonzero(np.diff(held, prepend=False, append=False)).reshape(-1, 2)
    if not edges.size:
        return "none"
    first, last = edges[np.argmax(np.diff(edges))]
    return "all" if held.all() else f"{2**first} {'up' if last == held.size else f'to {2**last}'}"


def events_a_value(model: gs.Model) -> float | None:
    if isinstance(model, gs.PMPP):
        return 1 / model._sojourn.mean
    return model.mean if isinstance(model, gs.SFRP) else None


fgn = timer(functools.partial(gs.FGN(HURST).sample, N, reps=REPS, rng=1))
exponentials = timer(functools.partial(np.random.default_rng(0).exponential, size=N * REPS))
print("| Model | Cost | Whittle | Scales held | Events a second |\n|---|--:|--:|---|---|")
with gs.set_workers(2):
    for name, kind in MODELS.items():
        model = kind(HURST)
        ours = timer(functools.partial(model.sample, N, reps=REPS, rng=1))
        seconds, reference, numpy = alternate(ours, fgn, exponentials, rounds=5)
        whittle = gs.study(name, hurst=HURST, estimators="whittle", reps=100, rng=1).table()[0][
            "mean"
        ]
        events = events_a_value(model)
        rates = f"{events * N * REPS / seconds:.2g}; NumPy {N * REPS / numpy:.2g}" if events else ""
        print(
            f"| `{name}` | {seconds / reference:.1f} | {whittle:.3f} |",
            f"{scales_held(model)} | {rates} |",
            flush=True,
        )
