"""Our speed as a ratio to each peer's, in one run. Start it with benchmarks/run."""

import argparse
import functools
import json
import os
import platform
import re
import subprocess
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import scipy.fft
from timing import Timer, repeated, timer

import gpuselfsim as gs
from gpuselfsim.backend import get_backend
from gpuselfsim.backend.cpu.machine import VECTOR_BYTES

SHAPES = ((1000, 1024), (30, 32768), (8, 2**20))
SHORT, MAIN, LONG = SHAPES
Case = tuple[str, str, tuple[int, int], float | None, Timer, Timer]


class Peers:
    def __init__(self, python: str, threads: int) -> None:
        self._process = subprocess.Popen(
            [python, "-W", "ignore", Path(__file__).with_name("peers.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env={**os.environ, "RAYON_NUM_THREADS": str(threads)},
        )
        self.versions = json.loads(self._process.stdout.readline())

    def time(self, name: str, shape: tuple[int, int], calls: int) -> float:
        print(json.dumps([name, *shape, calls]), file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())


def on_one_thread(work: Callable[[], object]) -> None:
    with gs.set_workers(1):
        work()


def batches(*lengths: int) -> list[tuple[int, int]]:
    """About a million samples, or 8 rows if that is more."""
    return [(max(round(10**6 / n), 8), n) for n in lengths]


def new_hursts(hurst: np.ndarray, n: int, device: str) -> None:
    gs.FGN(hurst).sample(n, rng=1, device=device)


def cases(peers: Peers, device: str, threads: int) -> Iterator[Case]:
    def sample(model: gs.Model, shape: tuple[int, int], **options: str) -> Callable[[], object]:
        return functools.partial(
            model.sample, shape[1], reps=shape[0], rng=1, device=device, **options
        )

    def estimate(estimator: Callable, shape: tuple[int, int]) -> Callable[[], object]:
        return functools.partial(estimator, sample(fgn, shape)())

    def case(
        label: str,
        work: Callable,
        peer: str,
        shape: tuple,
        target: float | None,
        other: Callable | None = None,
    ) -> Case:
        synchronize = get_backend(device).synchronize
        theirs = timer(other, synchronize) if other else functools.partial(peers.time, peer, shape)
        return label, peer, shape, target, timer(work, synchronize), theirs

    fgn = gs.FGN(0.8)
    study = functools.partial(
        gs.study,
        "fgn",
        hurst=[0.6, 0.7, 0.8, 0.9],
        estimators="whittle",
        rng=1,
        device=device,
        progress=False,
    )
    for shape in (*batches(100, 300, 6000, 50_021, 10**6), *SHAPES):
        yield case("FGN", sample(fgn, shape), "stochastic-rs", shape, 3.2)
    for shape in batches(256, 1024, 32768):
        each = functools.partial(new_hursts, np.linspace(0.05, 0.95, shape[0]), shape[1], device)
        yield case("FGN, an H a row", each, "one H", shape, 1 / 2.5, sample(fgn, shape))
    for shape in SHAPES:
        yield case("FGN, float32", sample(fgn, shape, dtype="float32"), "stochastic-rs", shape, 3.5)
    for shape in SHAPES:
        yield case("Paxson", sample(gs.Paxson(0.8), shape), "stochastic-rs", shape, 3.5)
    for shape in batches(1000, 86_400, 100_003):
        yield case("Paxson", sample(gs.Paxson(0.8), shape), "stochastic-rs", shape, None)
    yield case("FGN", sample(fgn, MAIN), "NumPy fGn", MAIN, None)
    yield case("FGN", sample(fgn, MAIN), "stochastic", MAIN, None)
    yield case("FGN", sample(fgn, (1, 1024)), "stochastic", (1, 1024), 1)
    yield case("RecursiveFGN", sample(gs.RecursiveFGN(0.8), MAIN), "stochastic-rs", MAIN, 3)
    yield case("RecursiveFGN", sample(gs.RecursiveFGN(0.8), LONG), "stochastic-rs", LONG, 8)
    yield case("RMD", sample(gs.RMD(0.8), MAIN), "stochastic-rs", MAIN, 3)
    yield case("MWM", sample(gs.MWM(0.8), MAIN), "NumPy cascade", MAIN, 10)
    yield case("FGNDW", sample(gs.FGNDW(0.8), MAIN), "NumPy, pywt.waverec", MAIN, 4)
    shape, options = (10**5, 100), {"reps": 10**5, "rng": 1, "device": device, "length": 1}
    driven = functools.partial(gs.Volterra(0.1).path, 100, driver=True, **options)
    yield case("Volterra, with its driver", driven, "NumPy hybrid scheme", shape, 4)
    yield case("FOU", sample(gs.FOU(0.8, rate=0.01), shape), "stochastic-rs fOU", shape, 2)
    pair = gs.MultiFGN([0.1, 0.8], correlation=0.4)
    yield case("MultiFGN", sample(pair, shape), "stochastic-rs pair", shape, 2)
    for dtype in ("float64", "float32"):
        path = functools.partial(fgn.path, 100, dtype=dtype, **options)
        yield case(
            f"FGN.path, {dtype}", path, "sample", shape, 1 / 1.3, sample(fgn, shape, dtype=dtype)
        )
    for shape, target in (*((shape, 150) for shape in SHAPES), ((1, 1024), 5)):
        yield case("whittle", estimate(gs.whittle, shape), "whittlehurst", shape, target)
    targets = {300: 200, 6000: 200, 50_021: None, 10**6: 200}
    for shape in batches(*targets):
        work = estimate(gs.whittle, shape)
        yield case("whittle", work, "whittlehurst", shape, targets[shape[1]])
    shape, arma = (100, 8192), functools.partial(gs.whittle, model="farima", order=(1, 1))
    plain = estimate(gs.whittle, shape)
    yield case("whittle, FARIMA(1, d, 1)", estimate(arma, shape), "whittle", shape, 1 / 20, plain)
    for shape in (MAIN, LONG):
        rfft = functools.partial(
            scipy.fft.rfft, fgn.sample(shape[1], reps=shape[0]), workers=threads
        )
        yield case("whittle", estimate(gs.whittle, shape), "scipy.fft.rfft", shape, 1 / 1.6, rfft)
    yield case(
        "hurst", estimate(gs.hurst, MAIN), "whittle", MAIN, 1 / 40, estimate(gs.whittle, MAIN)
    )
    for shape in (*batches(300, 6000, 50_021, 10**6), *SHAPES):
        yield case("abry_veitch", estimate(gs.abry_veitch, shape), "pywt.wavedec", shape, 6)
    for slow in (gs.mle, gs.exact_local_whittle):
        plain = estimate(gs.whittle, MAIN)
        yield case(slow.__name__, estimate(slow, MAIN), "whittle", MAIN, 1 / 50, plain)
    for estimator, peer in ((gs.dfa, "nolds.dfa"), (gs.rescaled_range, "nolds.hurst_rs")):
        for name in (peer, "MFDFA"):
            yield case(estimator.__name__, estimate(estimator, MAIN), name, MAIN, 10)
    yield case(
        "trend_test", estimate(gs.trend_test, (10**4, 100)), "pyMannKendall", (10**4, 100), 20
    )
    yield case("study, 4 cells", study, "stochastic-rs, whittlehurst", MAIN, 90)
    if device == "cpu" and threads > 1:
        # A control, for how well this machine's cores add up.
        rfft = functools.partial(scipy.fft.rfft, fgn.sample(MAIN[1], reps=MAIN[0]))
        shared = functools.partial(rfft, workers=threads)
        yield case("scipy.fft.rfft", shared, "one thread", MAIN, None, rfft)
        for shape in (MAIN, (1, 2**24)):
            for label, work in (
                ("FGN", sample(fgn, shape)),
                ("whittle", estimate(gs.whittle, shape)),
                ("abry_veitch", estimate(gs.abry_veitch, shape)),
            ):
                alone = functools.partial(on_one_thread, work)
                yield case(label, work, "one thread", shape, 1.7 if shape == MAIN else None, alone)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="the Python that has the peers")
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument(
        "--only", default="", help="the rows whose work, peer and shape match this pattern"
    )
    parser.add_argument("--runs", type=int, default=3, help="of each row, for its median")
    options = parser.parse_args()
    peers = Peers(options.peers, options.threads)
    warnings.simplefilter("ignore", gs.EstimateWarning)  # a few of the shortest series
    machine = f"{platform.machine()}, {8 * VECTOR_BYTES}-bit vectors"
    print(f"{machine}, {options.threads} threads, {get_backend(options.device).name}")
    print(", ".join(f"{name} {version}" for name, version in peers.versions.items()))
    print("\n| Work | Against | Shape | Ours, ns | Times as fast | Range | Target |")
    print("|---|---|---|--:|--:|--:|--:|")
    with gs.set_workers(options.threads):
        for label, peer, (reps, n), target, *timers in cases(
            peers, options.device, options.threads
        ):
            if re.search(options.only, f"{label} {peer} {reps}x{n}"):
                runs = np.array(repeated(*timers, runs=options.runs))
                ours = 1e9 * np.median(runs[:, 0]) / (reps * n * (4 if "study" in label else 1))
                low, ratio, high = np.percentile(runs[:, 1] / runs[:, 0], [0, 50, 100])
                verdict = f"{target:.3g}{', missed' * int(ratio < target)}" if target else ""
                figures = f"{ours:.1f}", f"{ratio:.3g}", f"{low:.3g} to {high:.3g}", verdict
                print(f"| {label} | {peer} | {reps} x {n} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
