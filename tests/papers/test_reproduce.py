import json
import re

import numpy as np
import pytest
import scipy.stats

import gpuselfsim as gs
from gpuselfsim.cli import main
from gpuselfsim.papers import EXPERIMENTS, jeong
from gpuselfsim.papers.comparison import sampled
from tests.helpers import assert_rate

AGREEING = {
    "paxson-table1": ("of ten|test", 22),
    "jeong-table1": ("srp|pmpp", 8),
    "jeong-table2": ("pmpp", 4),
    "jeong-table5": ("", 20),
    "ribeiro-variance-time": ("", 12),
    "ribeiro-spectrum": (r"T\([234]", 3),
    "ribeiro-queue": ("mwm", 5),
    "chen-rounding": ("cumulative", 4),
    "geist-table1": ("R/S|floating, Whittle", 4),
    "geist-table2": ("", 24),
    "geist-table3": ("floating|paxson", 12),
    "geist-table5": ("synthetic", 6),
}
"""The rows that docs/papers.md says we reproduce: a pattern for them, and their number."""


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


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(EXPERIMENTS.keys() - AGREEING.keys()))
def test_the_other_experiments_give_finite_figures(name, made_up_trace, capsys):
    rows = reproduce(capsys, name, made_up_trace, "--reps", 2)
    assert len(rows) >= 3 and np.isfinite([row["ours"] for row in rows]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", AGREEING)
def test_published_figures_are_reproduced(name, capsys, request, monkeypatch):
    """A tolerance is three standard errors, so each figure differs by chance in 0.27% of seeds."""
    pattern, count = AGREEING[name]
    for table in (jeong.TABLE1, jeong.TABLE2):  # These two are slow, and known to differ.
        monkeypatch.delitem(table, "fbndp")
        monkeypatch.delitem(table, "sfrp")
    trace = []
    if name.startswith("ribeiro"):
        trace = [request.getfixturevalue("data") / "bellcore-pAug89-first100k.TL.gz"]
    elif EXPERIMENTS[name].needs_trace:
        gaps = request.getfixturevalue("data") / "bellcore-pAug89-gaps-us.txt.gz"
        trace = [gaps, "--gaps", "--unit", "us"]
    rows = [row for row in reproduce(capsys, name, *trace) if re.search(pattern, row["quantity"])]
    differing = [row["quantity"] for row in rows if row["verdict"] != "agrees"]
    assert len(rows) == count
    assert len(differing) <= scipy.stats.binom.isf(0.001, count, 0.0027), differing


def test_a_wrong_generator_is_reported(capsys, monkeypatch):
    """Table 5 reads 0.74 for midpoint displacement at H = 0.8, where exact fGn reads 0.80."""
    for name in ("farima", "fgn-dw", "sra"):
        monkeypatch.delitem(jeong.TABLE5, name)
    monkeypatch.setitem(jeong.MODELS, "rmd", gs.FGN)
    rows = reproduce(capsys, "jeong-table5", "--reps", 30)
    assert [row["verdict"] for row in rows] == ["agrees"] * 4 + ["differs"] * 4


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
