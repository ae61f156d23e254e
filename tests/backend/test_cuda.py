"""Compilation by the real NVRTC, the choice of device, memory, and the stand-in's strictness."""

import functools
import gc
import importlib.util
import re
import sys

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import devices, get_backend
from gpuselfsim.backend.cuda import launch, probe
from gpuselfsim.backend.spectra import cufft
from gpuselfsim.studies import runner
from tests.conftest import HAS_GPU, need
from tests.helpers import assert_close, put
from tests.studies.test_launches import FUSED

FILES = sorted({file for file, _ in launch.signatures().values()})


ARCHITECTURES = ["sm_75", "sm_80", "sm_90", "sm_120"]


@functools.cache
def compiled(file, dtype, architecture):
    return compile_text(launch.source(file, dtype), architecture)


def compile_text(text, architecture):
    """NVRTC's log, and the binary or, for a virtual architecture, the PTX."""
    need(importlib.util.find_spec("cupy"), "CuPy")
    from cupy.cuda import nvrtc

    try:
        program = nvrtc.createProgram(text, "kernels.cu", (), ())
    except RuntimeError as error:
        need(False, f"NVRTC ({error})")
    try:
        nvrtc.compileProgram(
            program, [*launch.OPTIONS, f"-arch={architecture}", "--ptxas-options=-v"]
        )
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    code = nvrtc.getPTX if architecture.startswith("compute") else nvrtc.getCUBIN
    return nvrtc.getProgramLog(program), code(program)


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("file", FILES)
@pytest.mark.slow
def test_nvrtc_compiles_every_kernel_without_spills(file, dtype, architecture):
    log, binary = compiled(file, dtype, architecture)
    for name, (its_file, _) in launch.signatures().items():
        assert its_file != file or name.encode() in binary
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}
    assert "warning" not in log


def compile_fused(least):
    """Compile all that has been fused, which is at least so many kernels, as one program."""
    sources = [code.rpartition("KERNEL ") for code in get_backend("cuda").fusion.compiled]
    kernels = [f"KERNEL {own.replace('(', f'_{i}(', 1)}" for i, (*_, own) in enumerate(sources)]
    assert len(kernels) >= least
    for architecture in ARCHITECTURES:
        log, _ = compile_text(sources[0][0] + "".join(kernels), architecture)
        assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"} and "warning" not in log


@pytest.mark.slow
def test_nvrtc_compiles_the_fused_kernels_without_spills(standin):
    x = gs.FGN(0.7, mean=5).sample(1000, reps=2, rng=1, device="cuda")
    for estimator in (function for name, function in FUSED.items() if name != "hurst"):
        estimator(x)
    models = ["paxson:spectrum=exact", "fgn-dw", "mrw+" + "+".join(gs.models.CONTAMINATIONS)]
    gs.study(models, hurst=[0.6, 0.7], n=100, reps=2, dtype="float32", device="cuda")
    compile_fused(30)


@pytest.mark.slow
def test_nvrtc_compiles_the_kernels_of_hurst_without_spills(standin):
    gs.diagnose(gs.FGN(0.7).sample(1000, reps=2, rng=1, device="cuda")).confidence_interval()
    compile_fused(12)


def test_float32_kernels_do_no_float64_arithmetic():
    checked = []
    for name, (file, parameters) in launch.signatures().items():
        if any(kind.startswith("real") for kind, _, _ in parameters):
            ptx = compiled(file, "float32", "compute_80")[1].decode()
            body = ptx.partition(f".entry {name}(")[2].partition("\n}\n")[0]
            assert ".f32" in body
            assert not re.search(r"\b(add|sub|mul|fma|div|sqrt|rcp)\.[\w.]*f64", body), name
            checked.append(name)
    assert len(checked) >= 8


def test_auto_takes_a_sound_gpu(standin):
    assert get_backend("auto").name == "cuda:0"
    with pytest.raises(gs.DeviceError, match="no CUDA device 2"):
        get_backend("cuda:2")


def test_auto_refuses_a_gpu_that_gives_wrong_answers(standin, monkeypatch):
    genuine = launch.source
    monkeypatch.setattr(launch, "source", lambda *a: genuine(*a).replace("round < 10", "round < 9"))
    with pytest.warns(RuntimeWarning, match="wrong answers"):
        assert get_backend("auto").name == "cpu"
    assert "wrong answers" in gs.study("fgn", hurst=0.7, rng=1).device_note


def test_without_cupy_only_auto_falls_back(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    devices.forget()
    with pytest.raises(gs.DeviceError, match=r"not installed.*cuda13"):
        gs.FGN(0.7).sample(8, device="cuda")
    assert isinstance(gs.FGN(0.7).sample(2**18, device="auto"), np.ndarray)
    assert "CuPy" in devices.automatic()[1]
    devices.forget()


@pytest.mark.skipif(HAS_GPU, reason="this machine has a GPU")
def test_without_a_gpu_the_error_says_why():
    with pytest.raises(gs.DeviceError, match="CUDA"):
        probe.require_device(0)


def test_blocks_follow_free_memory_and_halve_when_it_runs_out(standin):
    options = {"hurst": 0.7, "n": 1024, "reps": 40, "rng": 1}
    expected = gs.study("fgn", device="cpu", **options).estimates
    standin.free_memory = 10 * 2048 * 2 * 64
    assert_close(gs.study("fgn", device="cuda", **options).estimates, expected, 1e-9)
    assert standin.launches["synthesise"] == 5
    standin.free_memory, standin.largest_array = 2**33, 12 * 2048 * 8
    assert_close(gs.study("fgn", device="cuda", **options).estimates, expected, 1e-9)
    standin.largest_array = 100
    with pytest.raises(MemoryError):
        gs.study("fgn", device="cuda", **options)


def test_auto_leaves_a_small_job_on_the_cpu(standin):
    found = gs.study(["fgn", "rmd"], hurst=[0.6, 0.7], n=1000, reps=30, rng=1)
    assert found.device == "cpu" and "too small" in found.device_note
    assert isinstance(gs.FGN(0.7).sample(1000, reps=30, device="auto"), np.ndarray)
    assert standin.operations == 0
    assert gs.study("rmd", hurst=[0.6, 0.7], n=1000, reps=70, rng=1).device == "cuda:0"
    assert not isinstance(gs.RMD(0.7).sample(1000, reps=140, device="auto"), np.ndarray)


def test_a_large_study_says_once_that_float32_is_faster(standin, monkeypatch):
    monkeypatch.setattr(runner, "_LARGE", 2000)
    study = functools.partial(gs.study, ["fgn", "rmd"], hurst=[0.6, 0.7], n=128, device="cuda")
    study(reps=4)
    standin.float64_slowdown = 64
    devices.forget()
    study(reps=3), study(reps=4, dtype="float32"), study(reps=4, device="cpu")
    with pytest.warns(UserWarning, match="64 times.*float32") as caught:
        study(reps=4)
    assert len(caught) == 1 and caught[0].filename == __file__


def test_each_stream_has_its_own_tables_and_plans(standin):
    """The stand-in also refuses a plan that is run on a second stream."""
    streams = [get_backend("cuda").xp.cuda.Stream() for _ in range(2)]
    for stream in streams * 2:
        with stream:
            gs.whittle(gs.FGN(0.71).sample(256, reps=2, device="cuda"))
    assert standin.launches["fgn_circulant"] == 2 and len(standin.plans) == 2 * 3


def test_a_second_stream_gets_the_right_numbers(cuda):
    gpu, model = get_backend(cuda), gs.FARIMA(0.713)
    with gpu.active():
        for seed, stream in enumerate(gpu.xp.cuda.Stream() for _ in range(2)):
            with stream:
                assert_close(
                    model.sample(999, rng=seed, device=cuda), model.sample(999, rng=seed), 1e-10
                )


def test_tables_and_plans_give_way_when_memory_runs_out(standin):
    n, hurst = 2**14, np.linspace(0.55, 0.9, 19)
    options = {"n": n, "reps": 2, "rng": 1, "estimators": "periodogram"}
    standin.capacity = 16 * 8 * n  # Each value of H leaves a table of 8 n bytes.
    found = gs.study("fgn", hurst=hurst, device="cuda", **options)
    assert_close(
        found.estimates, gs.study("fgn", hurst=hurst, device="cpu", **options).estimates, 1e-9
    )
    for h in hurst:
        assert gs.FGN(h).sample(n, reps=2, device="cuda").shape == (2, n)


def test_a_job_is_refused_only_after_the_caches_are_dropped(standin):
    gpu = get_backend("cuda")
    gs.FGN(0.7).sample(2**14, device="cuda")
    standin.capacity = 2**29
    gpu.require_memory(2**29 - 100, "all of it")
    with pytest.raises(MemoryError, match="more needs"):
        gpu.require_memory(2**29 + 1, "more")


@pytest.mark.parametrize(
    ("code", "raised"),
    [
        ("CUFFT_ALLOC_FAILED", MemoryError),
        ("CUBLAS_STATUS_ALLOC_FAILED", MemoryError),
        ("cudaErrorMemoryAllocation: out of memory", MemoryError),
        ("CUFFT_INTERNAL_ERROR", RuntimeError),
        ("CUBLAS_STATUS_NOT_INITIALIZED", RuntimeError),
    ],
)
def test_a_library_that_lacks_memory_gets_smaller_blocks(standin, code, raised):
    def work(rows, most):
        if rows.stop - rows.start > most:
            raise RuntimeError(code)
        return rows.stop - rows.start

    gpu = get_backend("cuda")
    assert gpu.map_rows(functools.partial(work, most=3), 8, 100) == [2] * 4
    with pytest.raises(raised):
        gpu.map_rows(functools.partial(work, most=0), 8, 100)


@pytest.mark.parametrize(
    ("model", "n"),
    [(gs.FGN(0.7), 2**29 + 2), (gs.FARIMA(0.7), 2**29 + 2), (gs.Paxson(0.7), 2**31 - 1)],
    ids=["fgn", "farima", "paxson"],
)
def test_a_series_too_long_for_cufft_is_refused_at_once(standin, model, n):
    standin.free_memory, standin.largest_array = 2**40, 0
    with pytest.raises(ValueError, match="too long for a GPU"):
        model.sample(n, device="cuda")


def test_blocks_are_capped_however_large_the_card(standin):
    standin.free_memory = 2**40
    assert get_backend("cuda").blocks(10**6, 2**16)[0].stop * 2**16 == 2**25


def test_plans_are_bounded_though_they_report_no_workspace(standin, monkeypatch):
    from tests.standin.fft import alive

    gc.collect()
    before = len(alive)
    for reps in range(1, 30):
        gs.Paxson(0.7).sample(8, reps=reps, device="cuda")
    assert len(alive) - before == cufft.MOST_PLANS
    monkeypatch.setattr(cufft, "MOST_BYTES", 10 * 1000 * 8)
    for n in (1000, 1008, 1024, 1080):
        gs.Paxson(0.7).sample(n, reps=3, device="cuda")
    assert len(alive) - before == 3


def test_a_serial_kernel_is_given_bounded_work(standin):
    gs.RecursiveFGN(0.7).sample(2**17 + 1, device="cuda")
    gs.PMPP(0.7, width=1e4).sample(211, device="cuda")
    assert [standin.launches[name] for name in ("filter_noise", "renewal")] == [2, 2]


def test_one_long_queue_is_spread_along_its_row(standin):
    x = gs.FGN(0.8).sample(300_000, rng=1)
    found = gs.traffic.queue_length(put(x, "cuda"), 0.05, buffer=500)
    assert standin.threads["lindley"] > x.size / 20 and standin.launches["lindley"] == 2
    assert_close(found, gs.traffic.queue_length(x, 0.05, buffer=500), 1e-9)


SCALES = pytest.mark.parametrize("scale", [1e-42, 1e-38, 1e-36, 8e37])


@SCALES
@pytest.mark.parametrize("estimator", [gs.whittle, gs.abry_veitch, gs.dfa])
def test_float32_of_extreme_scale(cuda, estimator, scale):
    x = (gs.FGN(0.7).sample(3000, reps=2, rng=1) * scale).astype("float32")
    assert_close(estimator(put(x, cuda)).hurst, estimator(x.astype(float)).hurst, 1e-5)
    path = (gs.FGN(0.7).path(3000, rng=1) * (scale / 200)).astype("float32")
    expected = estimator(path.astype(float), kind="path").hurst
    assert_close(estimator(put(path, cuda), kind="path").hurst, expected, 1e-5)


@pytest.mark.parametrize("kind", [gs.FGN, gs.RMD, gs.RecursiveFGN])
def test_float32_series_of_tiny_scale(cuda, kind):
    model, options = kind(0.7, std=1e-38), {"rng": 1, "dtype": "float32", "device": cuda}
    x, expected = model.sample(500, **options), model.sample(500, rng=1)
    assert_close(x, expected, 2e-45, 1e-7)
    assert_close(model.path(500, **options)[1:], expected.cumsum(), 1e-42)
    assert_close(gs.traffic.rescale(x), gs.traffic.rescale(expected), 1e-6)
    if kind is gs.RecursiveFGN:
        assert_close(next(model.stream(500, **options)), x)


def test_launcher_checks_its_arguments(standin):
    backend = get_backend("cuda")
    x = backend.xp.zeros((4, 4))
    with pytest.raises(TypeError, match="float64"):
        backend.scans.launch("queue_starts", float, 128, x.astype("float32"), 1, x)
    with pytest.raises(ValueError, match="contiguous"):
        backend.scans.launch("queue_starts", float, 128, x.T, 1, x)
    with pytest.raises(ValueError, match="contiguous"):
        backend.rows.standardise(x[:, ::2])


@pytest.mark.parametrize(
    "misuse",
    [
        lambda xp, x: np.asarray(x),
        lambda xp, x: x + np.ones(4),
        lambda xp, x: np.ones(4) * x,
        lambda xp, x: x.__setitem__(slice(None), np.ones(4)),
        lambda xp, x: xp.minimum.accumulate(x),
        lambda xp, x: xp.geomspace(1, 2, 3),
        lambda xp, x: xp.sort([2, 1]),
        lambda xp, x: xp.fft.rfft(x, workers=2),
        lambda xp, x: xp.fft.irfft(x[None] * 1j, 6),
        lambda xp, x: x.max(initial=0),
        lambda xp, x: x + put(np.ones(4), "cuda:1"),
    ],
)
def test_the_standin_refuses_what_cupy_refuses(standin, misuse):
    xp = get_backend("cuda").xp
    with pytest.raises((TypeError, AttributeError, ValueError, AssertionError)):
        misuse(xp, xp.ones(4))


@pytest.mark.parametrize(
    ("work", "launches"),
    [
        (lambda xp, x: (x.T, x[1:], x.reshape(-1), xp.ascontiguousarray(x)), 0),
        (lambda xp, x: 2 * x + 1 > 0, 3),
        (lambda xp, x: (x.T.reshape(-1), x.astype("float32"), x.copy()), 3),
        (lambda xp, x: xp.stack([x, x, x]), 3),
        (lambda xp, x: x.mean(axis=1), 2),
        (lambda xp, x: xp.fft.irfft(xp.fft.rfft(x), 4), 4),
    ],
)
def test_the_standin_counts_what_cupy_launches(standin, work, launches):
    xp, x = get_backend("cuda").xp, put(np.eye(4), "cuda")
    work(xp, x)
    assert standin.launches.total() == launches


def test_the_standin_compiles_and_flushes_as_cupy_does(standin):
    x = put(np.float32([1e-40, 1]), "cuda")
    assert_close(x * 1e10 * 1.0, [0, 1e10])
    assert len(standin.compiled) == 1
    assert_close(x.astype("float64") * 2, [0, 2])
    assert len(standin.compiled) == 3
