"""Start-up times of the command, cold and warm, beside that of importing Numba and SciPy's FFT."""

import functools
import os
import subprocess
import sys
import tempfile

from timing import Timer, alternate, timer

with tempfile.TemporaryDirectory() as folder:

    def python(*arguments: str) -> Timer:
        environment = {**os.environ, "NUMBA_CACHE_DIR": folder}
        options = {"env": environment, "cwd": folder, "check": True, "capture_output": True}
        return timer(functools.partial(subprocess.run, [sys.executable, *arguments], **options))

    study = python("-m", "gpuselfsim", "study", "--device", "cpu")
    print(f"default study, cold  {study(1):.2f} s")
    python("-m", "gpuselfsim", "generate", "-n", "1000", "-o", "small.txt")(1)
    timers = {
        "import numba, fft": python("-c", "import numba, scipy.fft"),
        "--help": python("-m", "gpuselfsim", "--help"),
        "estimate, warm": python("-m", "gpuselfsim", "estimate", "small.txt"),
        "default study, warm": study,
    }
    times = alternate(*timers.values())
    for name, seconds in zip(timers, times, strict=True):
        print(f"{name:21}{seconds:.2f} s  {seconds / times[0]:.2f} x the import")
