"""What is paid once: starting the command, compiling, and the tables of a new length."""

import functools
import os
import statistics
import subprocess
import sys
import tempfile
import time

from timing import Timer, alternate, timer

import gpuselfsim as gs

FIRST_MLE = """
import time, gpuselfsim as gs
x = gs.FGN(0.8).sample(32768, rng=1)
began = time.perf_counter()
gs.mle(x)
print(time.perf_counter() - began)
"""


def python(folder: str, *arguments: str) -> str:
    """With compiled kernels, and nothing else, kept in `folder`."""
    options = {"env": {**os.environ, "NUMBA_CACHE_DIR": folder}, "cwd": folder, "text": True}
    command = [sys.executable, *arguments]
    return subprocess.run(command, check=True, capture_output=True, **options).stdout


def cold(*arguments: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        return python(folder, *arguments)


with tempfile.TemporaryDirectory() as kept:

    def warm(*arguments: str) -> Timer:
        return timer(functools.partial(python, kept, *arguments))

    study = "-m", "gpuselfsim", "study", "--device", "cpu"
    python(kept, "-m", "gpuselfsim", "generate", "-n", "1000", "-o", "small.txt")
    timers = {
        "import numba, fft": warm("-c", "import numba, scipy.fft"),
        "--help": warm("-m", "gpuselfsim", "--help"),
        "estimate, warm": warm("-m", "gpuselfsim", "estimate", "small.txt"),
        "default study, warm": warm(*study),
        "default study, cold": timer(functools.partial(cold, *study)),
    }
    times = alternate(*timers.values())
    for name, seconds in zip(timers, times, strict=True):
        print(f"{name:21}{seconds:.2f} s  {seconds / times[0]:.2f} x the import")
    first, *later = (float(python(kept, "-c", FIRST_MLE)) for _ in range(4))
    print(f"first mle at 32768   {statistics.median(later):.2f} s, or {first:.2f} s with compiling")

x = gs.FGN(0.8).sample(1100, rng=1)
for start, estimator in ((960, gs.whittle), (1000, gs.abry_veitch), (1040, gs.hurst)):
    for n in range(900, 905):
        estimator(x[:n])
    passes = []
    for _ in range(2):
        began = time.perf_counter()
        for n in range(start, start + 40):
            estimator(x[:n])
        passes.append((time.perf_counter() - began) / 40 * 1e3)
    print(f"{estimator.__name__:12}{passes[0]:.2f} ms at a new length, then {passes[1]:.2f} ms")
