import json

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.cli import main
from gpuselfsim.papers import EXPERIMENTS, jeong
from gpuselfsim.papers.comparison import sampled
from tests.helpers import assert_rate


@pytest.fixture(scope="module")
def made_up_trace(tmp_path_factory):
    counts = gs.traffic.to_counts(gs.MWM(0.8, mean=2).sample(2**14, rng=1))
    times, path = (
        gs.traffic.to_arrivals(counts, width=0.0026, rng=1),
        tmp_path_factory.mktemp("trace") / "t.npy",
    )
    np.save(path, np.column_stack([times, np.full(times.size, 200)]))
    return str(path)


def reproduce(capsys, name, *arguments):
    assert main(["reproduce", name, *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)[name]


@pytest.mark.parametrize("name", EXPERIMENTS)
@pytest.mark.slow
def test_every_experiment_runs(name, made_up_trace, capsys, monkeypatch):
    monkeypatch.setattr(jeong, "_OPTIONS", {})  # the default bins, which hold fewer events
    rows = reproduce(capsys, name, made_up_trace, "--reps", 2)
    assert len(rows) >= 3
    for row in rows:
        gap = abs(row["ours"] - row[EXPERIMENTS[name].reference])
        assert row["verdict"] == ("agrees" if gap <= row["tolerance"] else "differs")


def test_the_verdict_follows_the_sampling_error():
    rng = np.random.default_rng(0)
    rows = [
        sampled("", rng.normal(0, 0.5), rng.normal(size=400), their_reps=4).row("paper")
        for _ in range(4000)
    ]
    assert_rate([row["verdict"] == "differs" for row in rows], 0.0027)
    assert sampled("", 2.0, rng.normal(size=400), 4).row("paper")["verdict"] == "differs"


def test_the_table_is_printed_beside_the_papers(capsys):
    assert main(["reproduce", "paxson-spectrum"]) == 0
    assert "0.0075" in capsys.readouterr().out
    assert main(["reproduce"]) == 0
    assert set(EXPERIMENTS) <= set(capsys.readouterr().out.replace("*", "").split())


def test_geists_table_4(data, capsys):
    trace = data / "bellcore-pAug89-gaps-us.txt.gz"
    for row in reproduce(capsys, "geist-table4", trace, "--gaps", "--unit", "us"):
        assert row["ours"] == pytest.approx(row["paper"], rel=0.002)
