"""The error and the coverage of `hurst`, beside two other estimators, off clean fGn.

Run it from the top of the clone, as python -m benchmarks.robust.
"""

import warnings

import numpy as np

import gpuselfsim as gs
from tests.estimators.test_hurst import KINDS, noise

HURST, BATCHES = 0.8, 5
warnings.simplefilter("ignore", gs.EstimateWarning)
print("| Series | `hurst` | Its 95% width | `whittle` | `local_whittle` |\n|---|--:|--:|--:|--:|")
for name, (make, *_) in {"clean fGn": (noise,), **KINDS}.items():
    rng = np.random.default_rng(1)
    x = np.concatenate([make(HURST, rng) for _ in range(BATCHES)])
    cells = []
    for estimator in (gs.hurst, gs.whittle, gs.local_whittle):
        fit = estimator(x)
        low, high = fit.confidence_interval()
        error, covered = np.sqrt(np.mean((fit.hurst - HURST) ** 2)), (low < HURST) & (high > HURST)
        cells.append(f"{error:.3f}, {covered.mean():.0%}")
        cells += [f"{np.median(high - low):.2f}"] * (estimator is gs.hurst)
    print(f"| {name} | {' | '.join(cells)} |", flush=True)
