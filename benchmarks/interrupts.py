"""The longest that Ctrl-C takes to stop each of some large jobs, and a stream's first chunk."""

import functools
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable

import gpuselfsim as gs
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.models import MODELS

N = 5 * 10**6
warnings.simplefilter("ignore")
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job starts with it ignored.


def delay(work: Callable[[], object], after: float) -> float:
    """The work is run again and again until the signal is due."""
    due = time.perf_counter() + after
    threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        while True:
            work()
    except KeyboardInterrupt:
        return time.perf_counter() - due


def sample(model: gs.Model, n: int = N) -> Callable[[], object]:
    model.sample(1000, rng=1)
    return functools.partial(model.sample, n, reps=2, rng=1)


def estimate(estimator: Callable, n: int = N, **options: object) -> Callable[[], object]:
    x = gs.FGN(0.8, mean=10).sample(n, reps=2, rng=1)
    estimator(x[:, :2000], **options)
    return functools.partial(estimator, x, **options)


JOBS = {
    **{name: lambda kind=kind: sample(kind(0.8)) for name, kind in MODELS.items()},
    **{name: lambda f=f: estimate(f) for name, f in ESTIMATORS.items() if name != "mle"},
    "on-off, 1000 sources": lambda: sample(gs.OnOff(0.8, sources=1000)),
    "sfrp, wide bins": lambda: sample(gs.SFRP(0.8, width=2e4)),
    "hosking": lambda: sample(gs.FARIMA(0.8, ar=[0.5], method="hosking"), 65536),
    "farima(1, d, 1)": lambda: sample(gs.FARIMA(0.8, ar=[0.9], ma=[0.3])),
    "mle": lambda: estimate(gs.mle, 32768),
    "whittle, farima(2, d, 2)": lambda: estimate(gs.whittle, model="farima", order=(2, 2)),
    "diagnose": lambda: estimate(gs.diagnose),
    "multifractal": lambda: estimate(gs.multifractal),
    "rolling": lambda: estimate(functools.partial(gs.rolling, gs.whittle), window=1024, step=16),
    "study": lambda: functools.partial(gs.study, "fgn", hurst=0.8, n=N, reps=100, progress=False),
}
for name in sys.argv[1:] or JOBS:
    work = JOBS[name]()
    print(f"{name:26}{max(delay(work, after) for after in (0.05, 0.4, 1.5)):.2f} s", flush=True)

model = gs.OnOff(0.8, sources=10_000)
model.sample(100, rng=1)
for name, call in (("sample", model.sample), ("stream", lambda n: next(model.stream(n)))):
    began = time.perf_counter()
    call(100)
    print(f"100 values of 10,000 sources, by {name}: {time.perf_counter() - began:.3f} s")
