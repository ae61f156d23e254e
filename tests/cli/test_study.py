"""The command `study`."""

import numpy as np
import pytest

import gpuselfsim as gs
from tests.helpers import untimed


def test_default_study(run):
    out, err = run("study")
    assert err == "" and out.count("whittle") == 8 and "n = 32768, 30 replications" in out


def test_study_options(run):
    line = "study --models rmd farima:ar=0.3 --hurst 0.6,0.8 -n 2^8 --reps 5 --seed 3 --device cpu"
    table = run(line + " -o s.npz --plot s.png --checkpoint work --json")[0]["table"]
    models = ["rmd", lambda h: gs.FARIMA(h, ar=[0.3])]
    expected = gs.study(models, hurst=[0.6, 0.8], n=256, reps=5, rng=3, device="cpu")
    assert [row["mean"] for row in table] == [row["mean"] for row in expected.table()]
    assert np.array_equal(gs.load("s.npz").estimates, expected.estimates)


def test_a_study_from_a_design_and_back(run, in_tmp):
    line = (
        "study --models fgn+shift:size=1,2,arma --hurst 0.5 -n 256 --reps 5 --seed 1 --device cpu"
    )
    line += " --estimators local-whittle:bandwidth=n^0.6,n^0.7:robust=shifts,noise,qu-test"
    first = run(f"{line} -o d.toml --plot p.png --json")[0]["table"]
    assert len(first) == 3 * 5 and first[0]["estimator"].endswith("n^0.6:robust=shifts")
    assert untimed(run("study d.toml --device cpu --json -o t.tex")[0]["table"]) == untimed(first)
    assert run("study --reps 3 d.toml --json -o t.md")[0]["table"][0]["reps"] == 3
    assert (
        "toprule" in (in_tmp / "t.tex").read_text() and "| --: |" in (in_tmp / "t.md").read_text()
    )
    assert "it is the input" in run("study d.toml -o d.toml", status=1)[1]


def test_a_study_on_the_second_card_agrees_with_the_cpu(run, standin):
    standin.device = 1
    found, expected = (
        run(f"study -n 512 --seed 1 --json --device {d}")[0] for d in ("cuda", "cpu")
    )
    assert found["device"] == "cuda:1" and standin.busy.keys() == {1}
    assert untimed(found["table"]) == [
        pytest.approx(row, abs=1e-8) for row in untimed(expected["table"])
    ]
