"""The speed of the source models beside that of an earlier release, taken in turn in one run.

Run it in a checkout that has the history. The earlier release needs no installing.
"""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import repeated, timer

import gpuselfsim as gs

RELEASE_1_1 = "2aa7d28"
MODELS = ("OnOff", "FBNDP", "MGInfinity", "SFRP", "PMPP")


def sample(name: str) -> None:
    getattr(gs, name)(0.8).sample(32768, reps=30, rng=1, device="cpu")


def serve() -> None:
    """Time the model and the number of calls on each line of input."""
    for name, calls in map(str.split, sys.stdin):
        print(timer(functools.partial(sample, name))(int(calls)), flush=True)


def compare(commit: str, folder: str) -> None:
    root = Path(__file__).parents[1]
    archive = subprocess.check_output(["git", "archive", commit, "gpuselfsim"], cwd=root)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    with subprocess.Popen(
        [sys.executable, __file__, "--serve"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env={**os.environ, "PYTHONPATH": folder},
    ) as earlier:

        def before(name: str, calls: int) -> float:
            print(name, calls, file=earlier.stdin, flush=True)
            return float(earlier.stdout.readline())

        print(f"| Model | Ours, ns | Times as fast as {commit} | Range |\n|---|--:|--:|--:|")
        for name in MODELS:
            timers = timer(functools.partial(sample, name)), functools.partial(before, name)
            runs = np.array(repeated(*timers, runs=3, least=3))
            low, ratio, high = np.percentile(runs[:, 1] / runs[:, 0], [0, 50, 100])
            ours = 1e9 * np.median(runs[:, 0]) / (30 * 32768)
            print(f"| {name} | {ours:.0f} | {ratio:.2f} | {low:.2f} to {high:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default=RELEASE_1_1)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve()
    else:
        with tempfile.TemporaryDirectory() as temporary:
            compare(options.commit, temporary)
