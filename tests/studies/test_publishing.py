"""Contaminated cells, sweeps, tests, honest tables and designs."""

import dataclasses
import functools
import re
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import gpuselfsim as gs
from gpuselfsim.estimators import ESTIMATORS
from tests.conftest import need
from tests.helpers import Z, assert_close, assert_rate, untimed
from tests.studies.test_study import study

MODELS = ["fgn", "fgn+shift", "fgn+outliers"]
METHODS = ["whittle", "hurst", "local-whittle:bandwidth=n^0.65", "qu-test:prewhiten=false"]


@pytest.mark.slow
def test_a_contaminated_study_is_the_same_on_a_gpu(cuda):
    options = {"hurst": [0.5, 0.8], "estimators": METHODS, "reps": 3}
    found, expected = study(MODELS, device=cuda, **options), study(MODELS, **options)
    for name in ("estimates", "width", "pvalue"):
        assert_close(getattr(found, name), getattr(expected, name), 1e-6)


def test_contaminated_cells_are_paired_and_can_be_stored(tmp_path):
    models, folder = ["fgn", "fgn+shift:size=2+outliers:rate=0.02", "trend"], tmp_path / "work"
    result = study(models, checkpoint=folder)
    assert np.array_equal(result.estimates[:1], study().estimates)
    result.save(tmp_path / "s.npz")
    clean, dirty, trended = (gs.load(tmp_path / "s.npz").replay(model, rep=7) for model in models)
    assert set((dirty - clean - 2 * (np.arange(512) >= 256)).round(9)) == {-10, 0, 10}
    assert_close(trended - clean, np.linspace(0, 1, 512), 1e-12)
    assert_close(gs.whittle(dirty).hurst, result.estimates[1, 0, 0, 0, 7], 1e-12)
    assert untimed(study(models, checkpoint=folder, reps=12).table()) == untimed(
        study(models, reps=12).table()
    )


def white(hurst, n, reps, rng):
    return rng.standard_normal((reps, n))


def test_a_plain_function_is_a_model():
    models = [white, gs.contaminate(white, "shift:size=1,3")]
    result = study(models, hurst=0.5, reps=150)
    assert result.models == ("white", "white+shift:size=1", "white+shift:size=3")
    assert abs(result.table()[0]["bias"]) < Z * result.table()[0]["bias_se"] + 0.005
    assert len(set(result.estimates[0, 0, 0, 0])) == 150
    clean, dirty = (result.replay(label, rep=131) for label in result.models[::2])
    assert_close(gs.whittle(clean).hurst, result.estimates[0, 0, 0, 0, 131], 1e-12)
    assert (dirty - clean)[-1] == pytest.approx(3, rel=0.01)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert_close(
            study(models, hurst=0.5, reps=70, executor=pool).estimates,
            result.estimates[..., :70],
            1e-12,
        )
    two = study(
        {"a": lambda h, n, r, g: g.random((r, n)), "b": lambda h, n, r, g: g.random((r, n))}
    )
    assert not np.allclose(*two.estimates)
    with pytest.raises(ValueError, match=r"must return shape \(reps, n\)"):
        study(lambda hurst, n, reps, rng: rng.random(n))
    with pytest.raises(ValueError, match="'white' is code of your own"):
        result.to_toml()


@dataclasses.dataclass(frozen=True)
class Wrapper(gs.Model):
    model: gs.Model

    def _sampler(self, *arguments):
        return self.model._sampler(*arguments)


def test_a_users_own_wrapper_is_told_apart_by_what_it_wraps():
    result = study({m.name: lambda h, m=m: Wrapper(h, m(h)) for m in (gs.FGN, gs.Paxson)})
    assert len({cell["seed"] for cell in result._cells}) == 2


def test_a_generator_on_a_gpu(cuda):
    assert_close(study(white, device=cuda).estimates, study(white).estimates, 1e-9)


def test_short_memory_runs_at_one_half_only():
    result = study(["fgn", "arma+shift"], hurst=[0.5, 0.8], estimators="whittle", precision=0.5)
    assert [(r["model"], r["hurst"]) for r in result.table()] == [
        ("fgn", 0.5),
        ("fgn", 0.8),
        ("arma+shift", 0.5),
    ]
    with pytest.raises(ValueError, match=r"add 0\.5 to hurst"):
        study("ar-sum")
    assert study("farima", hurst=1.4, estimators="exact-local-whittle").table()[0]["rmse"] < 0.2


@pytest.mark.parametrize(
    ("models", "labels"),
    [
        ("fgn+noise:size=1e+0,2+shift", ["fgn+noise:size=1e+0+shift", "fgn+noise:size=2+shift"]),
        ("farima:ar=0.3,0.1", ["farima:ar=0.3,0.1"]),
        ("farima:ar=0.3|0.2,0.1", ["farima:ar=0.3", "farima:ar=0.2,0.1"]),
        ({"mine": "fgn:mean=[1,2]:std=3"}, ["mine:mean=1", "mine:mean=2"]),
        (functools.partial(gs.FARIMA, ar=[[0.1], [0.2]]), ["farima(ar=[0.1])", "farima(ar=[0.2])"]),
    ],
)
def test_sweeps_of_models(models, labels):
    assert list(study(models, reps=1).models) == labels


def test_sweeps_of_estimators():
    texts = ["periodogram:bandwidth=n^0.5,2*n^0.5", functools.partial(gs.dfa, order=[1, 2])]
    result = study(estimators=texts, n=[256, 1024])
    assert result.estimators[1:3] == ("periodogram:bandwidth=2*n^0.5", "dfa(order=1)")
    x = result.replay("fgn", n=1024)
    fits = [
        gs.periodogram(x, bandwidth=32),
        gs.periodogram(x, bandwidth=64),
        gs.dfa(x),
        gs.dfa(x, order=2),
    ]
    assert_close(result.estimates[0, 1, 0, :, 0], [fit.hurst for fit in fits], 1e-12)
    with pytest.raises(ValueError, match="power of n"):
        gs.local_whittle(x, bandwidth="n^2")


def test_tests_give_size_and_power():
    tests = {
        "qu": functools.partial(gs.qu_test, prewhiten=False),
        "t": lambda x: stats.ttest_1samp(x, 0, axis=1),
    }
    result = study(
        "fgn+shift:size=0,0.3,3", hurst=0.5, estimators=tests, reps=400, significance=0.1
    )
    qu, t = result.table()[:2]
    assert_rate(result.pvalue[0, 0, 0, 1] < 0.1, 0.1)
    assert t["rejection"] == np.mean(result.pvalue[0, 0, 0, 1] < 0.1) and np.isnan(qu["mean"])
    assert qu["rejection"] < 0.15 and result.table()[-2]["rejection"] > 0.9 and not qu["failed"]
    assert "rmse" not in repr(result) and "Rejection, with" in result.to_markdown()
    ax = result.plot("power")
    assert ax.get_xlabel() == "size" and ax.lines[0].get_xdata().tolist() == [0, 0.3, 3]
    plt.close("all")
    with pytest.raises(ValueError, match="is a test"):
        result.compare("qu", "t")


def test_standard_errors_are_the_spread_over_independent_studies():
    results = [
        study(n=128, reps=200, rng=seed, estimators=["whittle", "local-whittle"])
        for seed in range(200)
    ]
    pairs = [
        [(r.table()[0][k], r.table()[0][f"{k}_se"]) for r in results]
        for k in ("bias", "rmse", "coverage")
    ]
    compared = [r.compare("whittle", "local-whittle")[0] for r in results]
    for values, errors in map(
        np.transpose, [*pairs, [(c["difference"], c["stderr"]) for c in compared]]
    ):
        assert values.std(ddof=1) / np.mean(errors**2) ** 0.5 == pytest.approx(1, abs=Z / 400**0.5)
    squares = (results[0].estimates[0, 0, 0] - 0.7) ** 2
    assert_close(
        [compared[0]["ci_low"], compared[0]["ci_high"]],
        stats.ttest_rel(*squares).confidence_interval(),
        1e-12,
    )


LABELS = [r"[a] \input{x} $_^~ 50% & #", "*é ő β 東 <a|b>", '-- "q" ``']


def test_labels_stay_text_and_digits_follow_the_error(tmp_path):
    result = study(
        dict.fromkeys(LABELS, "fgn+shift"),
        hurst=[0.5, 0.8],
        estimators=dict(zip(LABELS, METHODS[::2] + METHODS[3:], strict=True)),
    )
    row, lines = result.table()[0], result.to_markdown("rmse").splitlines()
    assert {len(re.split(r"(?<!\\)\|", line)) for line in lines[:-2]} == {7}
    value, error = re.search(r"\| 0\.5 \| (\S+) \((\S+)\)", lines[2]).groups()
    assert float(error) == float(f"{row['rmse_se']:.0e}") and len(value) == len(error)
    assert float(value) == round(row["rmse"], len(error) - 2)
    need(shutil.which("pdflatex") and shutil.which("pdftotext"), "pdflatex and pdftotext")
    result.save(tmp_path / "table.tex")
    page = r"\documentclass{article}\usepackage{booktabs}"
    page += r"\begin{document}\tiny\input{table}\end{document}"
    (tmp_path / "paper.tex").write_text(page)
    subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=batchmode", "paper"], cwd=tmp_path, check=True
    )
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, text=True)
    assert "input" in text and "50% & #" in text and "[U+6771]" in text and value in text


def test_an_estimator_that_is_stuck_at_its_edge_is_starred():
    text = study("fgn+filter:ar=0.9", estimators="whittle").to_markdown("rmse")
    assert "| 0.7 | 0.299* |" in text and "A star" in text


def test_plots_have_their_bounds():
    result = study(n=[128, 2048], reps=400, estimators="whittle")
    bound = next(line for line in result.plot("rmse").lines if line.get_linestyle() == ":")
    assert_close(bound.get_ydata()[1], result.table()[1]["rmse"], rtol=Z / 800**0.5)
    assert gs.theory.cramer_rao_bound(0.7, 10**6) ** 2 * 10**6 == pytest.approx(0.428, abs=0.002)
    band = result.plot("coverage").patches[0].get_window_extent()
    assert_close(
        plt.gca().transData.inverted().transform(band)[:, 1],
        np.divide(stats.binom.interval(0.95, 400, 0.95), 400),
        1e-9,
    )
    plt.close("all")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_result_writes_the_design_that_repeats_it(tmp_path, encoding):
    models = {'é "a"': "arma:ar=[]:ma=0.4+noise:df=3", "b": lambda h: gs.FARIMA(h, ar=[0.1, 0.2])}
    methods = [functools.partial(gs.abry_veitch, octaves=(2, None), correction=False), gs.qu_test]
    result = study(models, hurst=[0.5, 0.7], estimators=methods, rng=2**70, precision=0.05, reps=99)
    result.save(tmp_path / "s.npz")
    (tmp_path / "d.toml").write_text(
        gs.load(tmp_path / "s.npz").to_toml(), encoding, newline="\r\n"
    )
    assert repr(gs.study(**gs.load_design(tmp_path / "d.toml"), device="cpu")) == repr(result)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "fgn"', "did you mean 'models'"),
        ('models = "fgn"', "lacks hurst"),
        ('models = "fgn"\nhurst = ["high"]', "hurst must hold numbers"),
        ("version = 2", "upgrade"),
        ("models = [", "not a valid design"),
    ],
)
def test_a_bad_design(tmp_path, text, message):
    (tmp_path / "d.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        gs.load_design(tmp_path / "d.toml")


def test_the_shipped_design_has_every_estimator():
    design = gs.load_design(Path(__file__).parents[2] / "examples" / "robustness.toml")
    result = gs.study(**design | {"reps": 1, "n": 256}, device="cpu")
    assert set(result.estimators) == set(ESTIMATORS) and np.isfinite(result.estimates).all()
