"""The time and the peak memory of the Gaussian paths, at their usual size and at ten times that."""

import time
import tracemalloc

import gpuselfsim as gs
from gpuselfsim.backend.tables import cache

WORK = {
    "FGN.sample": gs.FGN(0.1).sample,
    "FGN.path": gs.FGN(0.1).path,
    "Volterra.path, with its driver": gs.Volterra(0.1, driver=True).path,
    "FOU, rate 0.1": gs.FOU(0.8).sample,
    "FOU, rate 1e-6": gs.FOU(0.8, rate=1e-6).sample,
    "MultiFGN, a pair": gs.MultiFGN([0.1, 0.8], correlation=0.4).sample,
    "VaryingFGN, H from 0.2 to 0.8": gs.VaryingFGN(lambda t: 0.2 + 0.6 * t).sample,
}
SHAPES = (10**5, 100), (10**6, 100), (30, 2**15), (30, 10 * 2**15)

print(f"| Work | {' | '.join(f'{rows:,} x {n:,}' for rows, n in SHAPES)} |\n|---{'|--:' * 4}|")
for label, work in WORK.items():
    cells = []
    for rows, n in SHAPES:
        work(n)
        cache.clear()
        tracemalloc.start()
        size = work(n, reps=rows).nbytes
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        began = time.perf_counter()
        work(n, reps=rows)
        cells.append(
            f"{1e9 * (time.perf_counter() - began) / (rows * n):.0f} ns, {peak / size:.2f}"
        )
    print(f"| {label} | {' | '.join(cells)} |", flush=True)
print("Each cell has the warm time for a step, and the peak memory over the size of the result.")
