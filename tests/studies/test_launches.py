"""What a study asks of a GPU, and how it uses several."""

import functools
import multiprocessing
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import devices, get_backend, map_fields, to_numpy
from gpuselfsim.estimators.registry import METHODS
from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.models import CONTAMINATIONS
from gpuselfsim.models.base import ScaledModel
from tests.helpers import assert_close, put
from tests.standin.installed import installed
from tests.studies.test_study import study

FOUR = [0.6, 0.7, 0.8, 0.9]
JOBS = [
    *("fgn", "paxson", "paxson:spectrum=exact", "farima", "farima:ar=0.3", "mrw", "fgn-dw"),
    *("rmd", "sra", "floating", "wig", "mwm", "fgn+shift+outliers"),
]
FUSED = {method.name: method.function for method in METHODS if method.name != "trend-test"} | {
    "mfdfa": gs.mfdfa,
    "multifractal": gs.multifractal,
    "robust local-whittle": functools.partial(gs.local_whittle, robust="both"),
    "automatic abry-veitch": functools.partial(gs.abry_veitch, octaves="auto"),
    "FARIMA(1, d, 1)": functools.partial(gs.whittle, model="farima", order=(1, 1)),
    "validate": gs.validate,
}
FORKS = pytest.mark.skipif(sys.platform == "win32", reason="needs fork")


@pytest.fixture(autouse=True)
def _no_job_is_too_small(monkeypatch):
    monkeypatch.setattr(devices, "LEAST_LAUNCH", 0)


def count(model, values, n=32768, reps=30, dtype=None):
    """What a study asks for at so many new `values` of H, once others have made it warm."""
    with installed() as state:
        for hurst in np.linspace(0.6, 0.9, 2 * values).reshape(2, -1):
            state.reset()
            gs.study(model, hurst=hurst, n=n, reps=reps, dtype=dtype, rng=1, device="cuda")
        return {
            "model": model,
            "values": values,
            "operations": state.operations,
            "compiled": len(state.compiled),
            "bytes_per_sample": round(state.traffic / (n * reps * values), 1),
            "waits": state.waits,
            "plans": len(state.plans),
            "memory_queries": state.memory_queries,
        }


@pytest.mark.slow
def test_the_counts_of_a_default_cell(standin):
    found = count("fgn", 1)
    assert found["operations"] <= 20 and found["bytes_per_sample"] <= 120
    assert found["waits"] == found["memory_queries"] == 1 and found["plans"] == 0
    assert found["compiled"] <= 12


@pytest.mark.parametrize("model", [*JOBS, *(f"fgn+{name}" for name in CONTAMINATIONS)])
@pytest.mark.slow
def test_the_count_does_not_grow_with_the_values_of_h(standin, model):
    few, many = count(model, 2, 3001, 2), count(model, 7, 3001, 2, "float32")
    assert max(few["operations"], many["operations"]) <= (32 if "+" in model else 24)
    assert many["operations"] <= few["operations"] + 1 and few["waits"] == many["waits"] == 1


def count_call(name, n=32768, reps=2, dtype="float64"):
    """The operations and the waits of a warm call of an estimator."""
    with installed() as state:
        x = gs.FGN(0.7, mean=9).sample(n, reps=reps, rng=1, dtype=dtype, device="cuda")
        for _ in range(2):
            state.reset()
            FUSED[name](x)
        return state.operations, state.waits


@pytest.mark.parametrize("name", FUSED)
@pytest.mark.parametrize(("n", "dtype"), [(1001, "float32"), (8192, "float64")])
@pytest.mark.slow
def test_an_estimator_is_a_few_launches(standin, name, n, dtype):
    operations, waits = count_call(name, n, dtype=dtype)
    assert operations <= {"FARIMA(1, d, 1)": 30, "validate": 30, "hurst": 45}.get(name, 20)
    assert waits == 1


@pytest.mark.parametrize("name", FUSED)
@pytest.mark.slow
def test_an_estimator_gives_the_same_result_on_the_card(cuda, name):
    x = gs.FARIMA(0.7, ar=[0.3], mean=9).sample(2500, reps=3, rng=1)
    x[2, 300:700] = 9.0
    with quietly():
        found, expected = FUSED[name](put(x, cuda)), FUSED[name](x)
    for field, value in vars(expected).items():
        if isinstance(value, np.ndarray | gs.Verdict):
            map_fields(lambda a, b: assert_close(a, b, 1e-7, 1e-7), getattr(found, field), value)


@pytest.mark.parametrize(("n", "bandwidth"), [(32, None), (300, 5), (1000, 499), (4001, None)])
@pytest.mark.slow
def test_the_grid_of_the_exact_local_whittle_search_loses_nothing(cuda, n, bandwidth):
    x = np.array([gs.FARIMA(h).sample(n, rng=i) for i, h in enumerate(np.arange(0.05, 2, 0.14))])
    x = np.vstack([x, x[-1].cumsum(), np.diff(x[0], prepend=0)])
    with quietly():
        found, expected = (
            gs.exact_local_whittle(v, bandwidth=bandwidth) for v in (put(x, cuda), x)
        )
    assert_close(found.ok, expected.ok)
    assert_close(to_numpy(found.hurst)[expected.ok], expected.hurst[expected.ok], 1e-8)


@pytest.mark.parametrize("estimator", [gs.mle, gs.exact_local_whittle])
def test_a_search_is_cut_up_when_its_grid_does_not_fit(standin, estimator):
    x = gs.FGN(0.7).sample(500, rng=1)
    standin.free_memory = 2 * 64 * 4096
    assert estimator(put(x, "cuda")).hurst == pytest.approx(estimator(x).hurst, abs=1e-9)
    assert standin.launches["cufft"] > 6


@pytest.mark.slow
def test_a_study_of_every_method_agrees_with_the_cpu(cuda):
    options = {"estimators": [method.name for method in METHODS], "n": 1000, "reps": 2}
    found, expected = (study("fgn:mean=9", device=where, **options) for where in (cuda, "cpu"))
    for name in ("estimates", "stderr", "ok", "covered", "pvalue"):
        assert_close(getattr(found, name), getattr(expected, name), 1e-6)


def test_filtered_models_are_stacked_too(standin):
    few, many = (count("farima:innovations=student:ar=0.5", k, 200, 2) for k in (2, 5))
    assert few["operations"] == many["operations"]


@pytest.mark.parametrize("model", ["wig", "mwm", "sra", "floating", "fgn-dw"])
def test_a_tree_is_one_kernel_at_any_depth(standin, model):
    for n in (5, 5000):
        for _ in range(2):
            standin.reset()
            gs.models.MODELS[model](0.7).sample(n, reps=2, device="cuda")
        assert standin.operations == 1


@pytest.mark.parametrize(
    "model",
    [gs.FGN(0.7), gs.FGN(FOUR), gs.Paxson(0.7), gs.FARIMA(0.7, ar=[0.3]), gs.FGNDW(0.7)],
    ids=repr,
)
def test_amplitudes_are_built_on_the_device(standin, model):
    assert_close(model.sample(4096, rng=1, device="cuda"), model.sample(4096, rng=1), 1e-10)
    assert sum(standin.uploads) < 1000


def changing(hurst):
    """Its cells differ in more than H."""
    return gs.contaminate(gs.FGN(hurst, std=1 + (hurst > 0.75)), "shift")


@pytest.mark.parametrize(
    "model",
    [
        *JOBS,
        *("paxson:spectrum=ledesma-liu", "paxson:spectrum=corrected", "srp", "sfrp+noise"),
        *("farima:ar=0.9", "farima:innovations=skewed:ma=0.4", "farima:method=hosking"),
        "rmd+" + "+".join(CONTAMINATIONS),
        changing,
    ],
    ids=lambda model: getattr(model, "__name__", model),
)
@pytest.mark.slow
def test_stacked_cells_are_the_cells_alone(cuda, model):
    options = {"hurst": FOUR, "n": [128, 201], "reps": 3}
    options["estimators"] = ["whittle", lambda x: x[:, 5], "dfa"]
    found, expected = study(model, device=cuda, **options), study(model, **options)
    for name in ("estimates", "stderr", "ok", "covered"):
        assert_close(getattr(found, name), getattr(expected, name), 1e-8)


def test_a_stack_resumes_from_a_checkpoint_that_holds_part_of_it(cuda, tmp_path):
    study(hurst=0.7, reps=4, checkpoint=tmp_path)
    resumed = study(hurst=FOUR, checkpoint=tmp_path, device=cuda)
    assert_close(resumed.estimates, study(hurst=FOUR).estimates, 1e-9)
    assert np.array_equal(study(hurst=FOUR, checkpoint=tmp_path).estimates, resumed.estimates)


def test_a_call_chooses_one_size_of_block(standin):
    standin.free_memory = 2 * 64 * 8 * 512 + 999
    study(hurst=FOUR, n=256, reps=21, estimators=["whittle", "periodogram"], device="cuda")
    assert standin.memory_queries == 1
    assert sorted(batch for _, _, batch in standin.plans) == [1, 5, 5, 8, 8]  # 1 makes tables


def numpy_only(x):
    return np.asarray(x).mean(axis=1)


@dataclass(frozen=True)
class NumpyModel(ScaledModel):
    def _sampler(self, backend, n, dtype):
        def fill(draws, out):
            out[...] = draws.normal(n) + np.linspace(0, 1, n)

        return fill


def test_code_for_numpy_keeps_working_when_auto_finds_a_gpu(standin):
    kinds = []

    def anywhere(x):
        kinds.append(isinstance(x, get_backend("cuda").xp.ndarray))
        return x[:, 0]

    options = {"estimators": [numpy_only, anywhere, "whittle"], "hurst": [0.6, 0.7]}
    found = study(["fgn", NumpyModel], device="auto", **options)
    assert found.device == "cuda:0" and kinds == [True] * 4
    assert_close(found.estimates, study(["fgn", NumpyModel], **options).estimates, 1e-9)
    with pytest.raises(gs.StudyError, match="CuPy array; with device='auto'"):
        study(device="cuda", **options)
    with pytest.raises(gs.StudyError, match="ZeroDivisionError"):
        study(device="auto", estimators=lambda x: np.asarray(x).size // 0)


def test_all_cards(standin):
    running = threading.Lock()

    def alone(x):
        assert running.acquire(blocking=False)
        time.sleep(0.01)
        running.release()
        return x[:, 0]

    options = {"hurst": FOUR, "estimators": ["whittle", alone], "reps": 9}
    found = study(device="cuda:all", **options)
    assert found.device == "cuda:0, cuda:1" and standin.busy[0] == standin.busy[1]
    assert_close(found.estimates, study(**options).estimates, 1e-9)
    standin.reset()
    study(device="cuda:all", **options)
    assert not standin.plans
    with pytest.raises(ValueError, match="for studies"):
        gs.FGN(0.7).sample(8, device="cuda:all")


def slow(x):
    """So that a second worker has time to take a task."""
    time.sleep(0.2)
    return x[:, 0]


def forked_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("fork"))


@FORKS
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("pool", [forked_pool, functools.partial(ThreadPoolExecutor, 2)])
@pytest.mark.parametrize("asked", ["cuda", "auto"])
def test_workers_spread_over_the_cards(standin, pool, asked):
    with installed():  # Forks then find the kernels built.
        study(device="auto", estimators=slow)
    with installed(), pool() as workers:
        found = study(hurst=FOUR, estimators=slow, executor=workers, device=asked)
    assert found.device == "cuda:0, cuda:1"
    assert_close(found.estimates, study(hurst=FOUR, estimators=lambda x: x[:, 0]).estimates, 1e-9)


@FORKS
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("by_us", [True, False])
def test_a_pool_that_forks_after_cuda_was_used(standin, by_us):
    if by_us:
        gs.FGN(0.7).sample(8, device="auto")
    standin.start()
    expected = study(hurst=FOUR).estimates
    with forked_pool() as pool:
        found = study(hurst=FOUR, executor=pool, device="auto")
        assert found.device == "cpu" and "spawn" in found.device_note
        assert_close(found.estimates, expected, 1e-12)
        with pytest.warns(RuntimeWarning, match="without the pool.*spawn"):
            found = study(hurst=FOUR, executor=pool, device="cuda")
        assert found.device == "cuda:0, cuda:1"
        assert_close(found.estimates, expected, 1e-9)
        with pytest.raises(gs.DeviceError, match="spawn"):
            pool.submit(gs.FGN(0.7).sample, 8, device="cuda").result()
