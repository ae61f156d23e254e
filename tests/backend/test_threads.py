import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import tables
from gpuselfsim.backend.threads import thread_map


def job(seed):
    return gs.study(
        "fgn", hurst=0.6 + seed / 100, n=4096, reps=100, rng=seed, device="cpu"
    ).estimates


def test_one_long_series_is_the_same_on_any_number_of_threads():
    found = []
    for workers in (1, 2, 3):
        with gs.set_workers(workers):
            x = gs.FGN(0.8).sample(2**19, rng=1)
            found.append((x.tobytes(), gs.whittle(x).hurst))
    assert found[0] == found[1] == found[2]


def test_calls_from_several_threads():
    tables.cache.clear()
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(job, [0, 1, 2] * 4, timeout=120))
    assert np.array_equal(found, [job(seed) for seed in range(3)] * 4)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_calls_after_a_fork_while_other_threads_work():
    expected, stop = job(1), threading.Event()

    def churn():
        while not stop.is_set():
            job(2)
            tables.cache.clear()

    busy = threading.Thread(target=churn)
    busy.start()
    try:
        with multiprocessing.get_context("fork").Pool(3) as pool:
            found = pool.map_async(job, [1] * 6).get(120)
    finally:
        stop.set()
        busy.join()
    assert np.array_equal(found, [expected] * 6)


def test_a_failure_on_any_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        thread_map(lambda i: 1 / (i - 7), range(20))
    assert thread_map(lambda i: (i, gs.get_workers()), range(9)) == [(i, 1) for i in range(9)]


def test_tables_stay_under_the_byte_limit(monkeypatch):
    monkeypatch.setattr(tables, "BYTE_LIMIT", 2**20)
    for hurst in np.linspace(0.1, 0.9, 20):
        gs.FGN(hurst).sample(2**14, rng=0)
    assert 2**19 < tables.cache.nbytes <= 2**20


def test_import_and_help_load_nothing_heavy():
    code = (
        "import sys, gpuselfsim.cli as cli; cli.main(['--help']); cli.main(['generate', '--help']);"
        "print(set(sys.modules) & {'numba', 'llvmlite', 'cupy', 'matplotlib', 'dask', 'scipy'})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("set()\n")
