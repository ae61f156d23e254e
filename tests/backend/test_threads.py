import multiprocessing
import subprocess
import sys
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import tables, threads
from gpuselfsim.backend.threads import stop_if_asked, thread_map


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


def test_with_no_thread_to_be_had_the_caller_does_the_work(monkeypatch):
    def refuse(self):
        raise RuntimeError("can't start new thread")

    def work():
        x = gs.FGN(0.8).sample(2**18, rng=1)
        study = gs.study("fgn", hurst=0.7, n=4096, reps=100, rng=1, device="cpu", progress=True)
        return np.append(x, study.estimates)

    with gs.set_workers(3):
        expected = work()
        monkeypatch.setattr(threads, "_pools", [])
        monkeypatch.setattr(threading.Thread, "start", refuse)
        monkeypatch.setenv("FORCE_COLOR", "1")
        assert np.array_equal(work(), expected)


@pytest.mark.parametrize("early", ["", "import gpuselfsim as gs; job()"])
def test_a_thread_that_outlives_the_main_one(early):
    code = f"""
import threading
def job():
    import gpuselfsim as gs
    with gs.set_workers(2):
        return gs.study("fgn", hurst=0.6, n=4096, reps=100, rng=0, device="cpu").estimates.sum()
{early}
threading.Thread(target=lambda: (threading.main_thread().join(), print(job()))).start()
"""
    assert float(subprocess.check_output([sys.executable, "-c", code])) == job(0).sum()


def test_an_interrupt_stops_the_helpers_too():
    both, told = threading.Barrier(2), threading.Event()

    def work(_):
        both.wait(60)
        if threading.current_thread() is caller:
            raise KeyboardInterrupt
        with pytest.raises(CancelledError):
            gs.OnOff(0.8, sources=10**5).sample(10**6)  # Hours of work.
        told.set()

    caller = threading.current_thread()
    with gs.set_workers(2), pytest.raises(KeyboardInterrupt):
        thread_map(work, range(2))
    assert told.wait(120)
    stop_if_asked()  # Later calls are not affected.


def test_a_stream_begins_with_no_more_than_its_first_chunk(monkeypatch):
    model, steps = gs.OnOff(0.8), []
    start = model._start

    def counting(_, draws):
        process = start(draws)
        return lambda count: steps.append(count) or process(count)

    monkeypatch.setattr(gs.OnOff, "_start", counting)
    next(model.stream(100, rng=1))
    assert steps == [100]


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
