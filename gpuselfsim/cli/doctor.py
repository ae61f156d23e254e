"""gpuselfsim doctor"""

import functools
import platform
import time
from collections.abc import Callable, Iterator
from typing import Any

import click
import numpy as np

from gpuselfsim._display import text_table
from gpuselfsim.backend import Array, Backend, DeviceError, devices, get_workers, host
from gpuselfsim.backend.cuda import probe
from gpuselfsim.cli import options
from gpuselfsim.cli.output import print_json
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.batch import quietly
from gpuselfsim.models import FGN, MODELS
from gpuselfsim.studies.runner import versions

_TOLERANCE = 1e-6


def _timed(backend: Backend, work: Callable[[], Array]) -> tuple[Array, float]:
    """The result on the host, and the milliseconds of a second, warm call."""
    work()
    backend.synchronize()
    began = time.perf_counter()
    result = work()
    backend.synchronize()
    elapsed = time.perf_counter() - began
    return backend.to_host(result), 1e3 * elapsed


def _jobs(backend: Backend, n: int, reps: int) -> Iterator[tuple[str, Callable[[], Array]]]:
    for name, model in MODELS.items():
        yield name, functools.partial(model(0.8).sample, n, reps=reps, rng=0, device=backend.name)
    with backend.active():
        x = backend.upload(FGN(0.8, mean=10).sample(n, reps=reps, rng=0))

    def estimate(name: str) -> Array:
        return ESTIMATORS[name](x[:, :2048] if name == "mle" else x).hurst

    for name in ESTIMATORS:
        yield name, functools.partial(estimate, name)


def _compare(gpu: Backend, n: int, reps: int) -> Iterator[dict[str, Any]]:
    for (name, on_cpu), (_, on_gpu) in zip(
        _jobs(host(), n, reps), _jobs(gpu, n, reps), strict=True
    ):
        (expected, cpu_ms), (found, gpu_ms) = _timed(host(), on_cpu), _timed(gpu, on_gpu)
        difference = float(np.abs(found - expected).max() / np.abs(expected).max())
        same = difference < _TOLERANCE
        yield {
            "check": name,
            "difference": difference,
            "same": same,
            "cpu_ms": cpu_ms,
            "gpu_ms": gpu_ms,
        }


@click.command()
@options.numeric("--n", "-n", default=32768, show_default=True, help="For the comparison on a GPU.")
@options.numeric("--reps", default=30, show_default=True)
@options.as_json
def doctor(n: int, reps: int, as_json: bool) -> None:
    """Show versions, threads and devices; on a GPU, check and time everything against the CPU."""
    backend, reason = devices.automatic()
    try:
        gpus, cupy = probe.device_names(), {"cupy": probe.import_cupy().__version__}
    except DeviceError:
        gpus, cupy = [], {}
    facts = {**versions(), **cupy, "system": platform.platform(), "threads": get_workers()}
    with quietly():
        checks = [] if backend is host() else list(_compare(backend, n, reps))
    if as_json:
        print_json(
            {**facts, "gpus": gpus, "device": backend.name, "device_note": reason, "checks": checks}
        )
    else:
        chosen = f"{backend.name} ({reason})" if reason else backend.name
        for name, value in {**facts, "gpus": ", ".join(gpus) or "none", "device": chosen}.items():
            print(f"{name:12}{value}")
        if checks:
            print(
                "",
                text_table(checks, {"difference": ".1e", "cpu_ms": ".2f", "gpu_ms": ".2f"}),
                sep="\n",
            )
    if wrong := [check["check"] for check in checks if not check["same"]]:
        raise DeviceError(f"{backend.name} differs from the CPU in {', '.join(wrong)}")
