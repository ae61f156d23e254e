"""The command `doctor`."""

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend.wavelets.cuda import CudaWavelets
from gpuselfsim.cli import card_report
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.models import MODELS


@pytest.mark.slow
def test_doctor_compares_a_gpu_with_the_cpu(run, cuda):
    report = run(f"doctor -n 256 --reps 2 --json --device {cuda}")[0]
    assert [check["check"] for check in report["checks"] if check["same"]] == [*MODELS, *ESTIMATORS]
    copy, *stages = report["stages"]
    assert copy["stage"] == "device copy" and stages[-1]["stage"] == "whole cell"
    for stage in stages:
        share = stage["bytes"] / stage["ms"] / (copy["bytes"] / copy["ms"])
        assert stage["of_copy"] == pytest.approx(share)
    assert len(report["gpus"]) == len(report["capabilities"]) and report["cuda_driver"]


def test_doctor_counts_the_bytes_that_a_stage_moves(standin):
    gpu = gs.backend.get_backend("cuda")
    for name, numbers, work in card_report._stages(gpu, 32768, 8, "float64"):
        work()
        standin.reset()
        work()
        # Amplitudes and Whittle's weights, under 1 MB for any batch, are left out.
        assert 0 <= standin.traffic - numbers * 8 * 8 * 32768 < 1e6, name


@pytest.mark.slow
def test_doctor_reports_a_broken_kernel_and_goes_on(run, standin, monkeypatch):
    monkeypatch.setattr(CudaWavelets, "energies", lambda *_, **__: 1 / 0)
    out, err = run("doctor -n 128 --reps 1 --dtype float32", status=1)
    assert "failed with ZeroDivisionError" in out and "idc" in out
    assert err == "error: cuda:0 differs from the CPU in abry-veitch\n"


def test_doctor_without_a_gpu(run, monkeypatch):
    monkeypatch.setattr("gpuselfsim.backend.devices.automatic", lambda: (gs.backend.host(), "why"))
    out = run("doctor")[0]
    assert "cpu (why)" in out and np.__version__ in out
