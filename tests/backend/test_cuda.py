"""Compilation by the real NVRTC, the choice of device, memory, and the stand-in's strictness."""

import functools
import importlib.util
import re
import sys

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import devices, get_backend
from gpuselfsim.backend.cuda import launch, probe
from tests.conftest import HAS_GPU, need
from tests.helpers import assert_close, put
from tests.standin.installed import forget_devices

FILES = sorted({file for file, _ in launch.signatures().values()})


@functools.cache
def compiled(file, dtype, architecture):
    """NVRTC's log, and the binary or, for a virtual architecture, the PTX."""
    need(importlib.util.find_spec("cupy"), "CuPy")
    from cupy.cuda import nvrtc

    try:
        program = nvrtc.createProgram(launch.source(file, dtype), f"{file}.cu", (), ())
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


@pytest.mark.parametrize("architecture", ["sm_75", "sm_80", "sm_90", "sm_120"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("file", FILES)
def test_nvrtc_compiles_every_kernel_without_spills(file, dtype, architecture):
    log, binary = compiled(file, dtype, architecture)
    for name, (its_file, _) in launch.signatures().items():
        assert its_file != file or name.encode() in binary
    assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}
    assert "warning" not in log


def test_float32_kernels_do_no_float64_arithmetic():
    checked = []
    for name, (file, parameters) in launch.signatures().items():
        if any(kind == "real" for kind, _, _ in parameters):
            ptx = compiled(file, "float32", "compute_80")[1].decode()
            body = ptx.partition(f".entry {name}(")[2].partition(".entry")[0]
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
    assert "wrong answers" in gs.study("fgn", hurst=0.7, n=64, reps=2, rng=1).device_note


def test_without_cupy_only_auto_falls_back(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    forget_devices()
    with pytest.raises(gs.DeviceError, match=r"not installed.*cuda13"):
        gs.FGN(0.7).sample(8, device="cuda")
    assert isinstance(gs.FGN(0.7).sample(8, device="auto"), np.ndarray)
    assert "CuPy" in devices.automatic()[1]
    forget_devices()


@pytest.mark.skipif(HAS_GPU, reason="this machine has a GPU")
def test_without_a_gpu_the_error_says_why():
    with pytest.raises(gs.DeviceError, match="CUDA"):
        probe.require_device(0)


def test_blocks_follow_free_memory_and_halve_when_it_runs_out(standin):
    options = {"hurst": 0.7, "n": 1024, "reps": 40, "rng": 1}
    expected = gs.study("fgn", device="cpu", **options).estimates
    standin.free_memory = 10 * 2048 * 64
    assert_close(gs.study("fgn", device="cuda", **options).estimates, expected, 1e-9)
    assert standin.launches["fill_spectrum"] == 4
    standin.free_memory, standin.largest_array = 2**33, 6 * 2048 * 8
    assert_close(gs.study("fgn", device="cuda", **options).estimates, expected, 1e-9)
    standin.largest_array = 100
    with pytest.raises(MemoryError):
        gs.study("fgn", device="cuda", **options)


def test_blocks_stay_under_cuffts_limit(standin):
    standin.free_memory = 2**40
    assert get_backend("cuda").blocks(10**6, 2**16)[0].stop * 2**16 < 2**31


def test_launcher_checks_its_arguments(standin):
    backend = get_backend("cuda")
    x = backend.xp.zeros((4, 4))
    with pytest.raises(TypeError, match="float64"):
        backend._launch("lindley", float, 128, x.astype("float32"), 4, 1.0, x)
    with pytest.raises(ValueError, match="contiguous"):
        backend._launch("lindley", float, 128, x.T, 4, 1.0, x)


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
