"""The time of a contaminated cell over that of the clean one, with the default estimators."""

import functools

from timing import alternate, timer

import gpuselfsim as gs

KINDS = ("shift", "shifts", "trend", "cycle", "outliers", "noise", "noise:df=3")
KINDS += ("variance", "rounding", "marginal", "filter")

print("| Contamination | 4096 x 1024 | 256 x 32768 |\n|---|--:|--:|")
with gs.set_workers(2):
    for kind in KINDS:
        ratios = []
        for reps, n in ((4096, 1024), (256, 32768)):
            cell = functools.partial(gs.study, hurst=0.8, n=n, reps=reps, rng=1, device="cpu")
            clean, dirty = alternate(
                *(timer(functools.partial(cell, m)) for m in ("fgn", f"fgn+{kind}"))
            )
            ratios.append(f"{dirty / clean:.2f}")
        print(f"| `{kind}` | {' | '.join(ratios)} |", flush=True)
