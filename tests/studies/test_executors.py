import json
import multiprocessing
import os
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import gpuselfsim as gs
from gpuselfsim.cli import main
from tests.helpers import assert_close, untimed
from tests.studies.test_study import study

OPTIONS = {"models": ["fgn", "mwm"], "hurst": [0.6, 0.8], "n": 1024, "reps": 3000}


@pytest.mark.slow
def test_process_pool():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert np.array_equal(study(executor=pool, **OPTIONS).estimates, study(**OPTIONS).estimates)
        with pytest.raises(TypeError, match="top level"):
            study(executor=pool, estimators=lambda x: x[:, 0])
        with pytest.raises(gs.StudyError, match="model 'fgn'"):
            study(executor=pool, estimators=np.mean)


def test_tasks_are_small_few_and_single_threaded():
    class Watching(ThreadPoolExecutor):
        def submit(self, function, task):
            assert len(pickle.dumps(task)) < 1000 and task.threads == 1
            submitted.append(super().submit(function, task))
            assert sum(not future.done() for future in submitted) <= 5
            return submitted[-1]

    submitted = []
    with Watching(2) as pool:
        assert np.array_equal(study(executor=pool, **OPTIONS).estimates, study(**OPTIONS).estimates)
    assert len(submitted) > 10


@pytest.mark.filterwarnings("default")
@pytest.mark.slow
def test_dask_cluster_that_loses_a_worker(tmp_path, capsys):
    marker = tmp_path / "killed"

    def deadly(x):
        if x.min() >= 0 and not marker.exists():  # on reaching MWM, half-way through
            marker.write_text(str(os.getpid()))
            os.kill(os.getpid(), 9)
        return gs.whittle(x)

    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "local_directory": str(tmp_path),
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster) as client,
    ):
        result = study(executor=client, estimators=[deadly, "abry-veitch"], **OPTIONS)
        peaks = gs.simulate(
            gs.FGN(0.7), lambda x: x.max(axis=1), n=9, reps=50, rng=1, executor=client
        )
        arguments = "study --models fgn --hurst 0.7 -n 512 --reps 10 --seed 1 --device cpu --json"
        assert main([*arguments.split(), "--scheduler", cluster.scheduler_address]) == 0
    assert_close(peaks.values, gs.FGN(0.7).sample(9, reps=50, rng=1).max(axis=1), 1e-12)
    assert int(marker.read_text()) != os.getpid()
    # Dask limits its workers' BLAS threads, which can change the last bits of a table.
    assert_close(result.estimates, study(**OPTIONS).estimates, 1e-12)
    table = json.loads(capsys.readouterr().out)["table"]
    assert untimed(table) == list(map(pytest.approx, untimed(study().table())))
