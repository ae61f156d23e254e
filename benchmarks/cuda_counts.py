"""What one study cell asks of a GPU, counted on the stand-in; and each kernel's registers.

Run it from the top of the clone, as python -m benchmarks.cuda_counts.
"""

import re

import gpuselfsim as gs
from gpuselfsim.backend.cuda import launch
from tests.backend.test_cuda import FILES, compiled
from tests.standin.installed import installed

N, REPS = 32768, 30
CELLS = (
    ("fgn", "whittle"),
    ("fgn", "abry-veitch"),
    ("paxson", "whittle"),
    ("mwm", "whittle"),
    ("recursive-fgn", "whittle"),
)

print("| Cell | Operations | Our kernels | Uploads | Downloads | Waits | Bytes a sample |")
print("|---|--:|--:|--:|--:|--:|--:|")
threads = {}
with installed() as state:
    for model, estimator in CELLS:
        for reps in (1, REPS):  # The first run uploads the tables.
            state.reset()
            gs.study(model, hurst=0.8, estimators=estimator, n=N, reps=reps, rng=1, device="cuda")
        threads |= state.threads
        ours = sum(state.launches[name] for name in launch.signatures())
        transfers = " | ".join(
            f"{len(sizes)} ({sum(sizes)} B)" for sizes in (state.uploads, state.downloads)
        )
        print(
            f"| {model}, {estimator} | {state.launches.total()} | {ours} |",
            f"{transfers} | {state.waits} | {state.traffic / N / REPS:.0f} |",
        )
print("threads in each kernel's last launch:", threads)
logs = [
    compiled(f, d, f"sm_{a}")[0]
    for f in FILES
    for d in ("float32", "float64")
    for a in (75, 80, 90, 120)
]
for label, pattern in (
    ("registers", r"Used (\d+) registers"),
    ("bytes spilled", r"(\d+) bytes spill"),
):
    print(f"most {label}: {max(int(count) for log in logs for count in re.findall(pattern, log))}")
