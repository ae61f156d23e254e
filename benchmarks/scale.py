"""Time and peak memory of large jobs, each in a process of its own; reading files; and Dask."""

import functools
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from timing import alternate, timer

import gpuselfsim as gs

_MEASURED = """
import re, time, gpuselfsim as gs
from gpuselfsim.io.packets import PacketFile
gs.study("fgn", hurst=0.8, n=1024, device="cpu")
began = time.perf_counter()
with gs.set_workers(2):
    {}
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
print(f"{{time.perf_counter() - began:.1f}} s, {{peak / 1024:.0f}} MiB")
"""


def measure(label: str, statement: str) -> None:
    code = _MEASURED.format(statement)
    print(f"{label}: {subprocess.check_output([sys.executable, '-c', code], text=True)}", end="")


def memory() -> None:
    for reps, n in ((1_000_000, 1024), (30, 2**24)):
        measure(
            f"study, {reps} x {n}", f"gs.study('fgn', hurst=0.8, n={n}, reps={reps}, device='cpu')"
        )
    for model in ("fgn+shift+outliers", "fgn+shifts+cycle+noise:df=3+filter"):
        measure(
            f"study of {model}, 1000000 x 1024",
            f"gs.study('{model}', hurst=0.8, n=1024, reps=10**6, device='cpu')",
        )
    for name in ("RecursiveFGN", "MGInfinity", "OnOff"):
        for size in (10**7, 10**8):
            loop = f"for _ in zip(range({size // 65536}), gs.{name}(0.8).stream(65536)): pass"
            measure(f"{name} stream, {size:.0e}", loop)


def files(folder: Path) -> None:
    x, text, capture = (
        gs.FGN(0.8, mean=100, std=10).sample(10**7, rng=1),
        folder / "x.txt",
        folder / "x.pcap",
    )
    for label, values in (("17 digits", x), ("counts", x.astype(int))):
        text.write_text("\n".join(map(repr, values.tolist())) + "\n")
        readers = (timer(functools.partial(read, text)) for read in (gs.read_series, np.loadtxt))
        ours, theirs = alternate(*readers, rounds=5)
        print(f"1e7 values, {label}: {ours:.2f} s, {theirs / ours:.1f} times as fast as loadtxt")
    records = np.zeros((10**7, 20), "<u4")
    records[:, 0], records[:, 1] = np.divmod(np.cumsum(x).astype(np.int64), 10**6)
    records[:, 2:4] = 64, 1500
    with open(capture, "wb") as file:
        np.array([0xA1B2C3D4, 0x40002, 0, 0, 64, 1], "<u4").tofile(file)
        records.tofile(file)
    measure("1e7 packets, 800 MB, in 10 ms bins", f"PacketFile({str(capture)!r}).bin(0.01, True)")


def dask() -> None:
    def seconds(reps: int, executor: Client | None) -> float:
        began = time.perf_counter()
        with gs.set_workers(2):
            gs.study("fgn", hurst=[0.6, 0.7, 0.8, 0.9], reps=reps, device="cpu", executor=executor)
        return time.perf_counter() - began

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        seconds(100, client), seconds(100, None)
        reps = int(2000 * 60 / seconds(2000, None))
        local, remote = seconds(reps, None), seconds(reps, client)
    print(
        f"4 x {reps} x 32768: local {local:.0f} s, Dask {remote:.0f} s,",
        f"{local / remote:.0%} of the rate",
    )


if __name__ == "__main__":
    memory()
    with tempfile.TemporaryDirectory() as scratch:
        files(Path(scratch))
    dask()
