import csv
import functools
import json
import pickle
import threading
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import gpuselfsim as gs
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.models import MODELS
from tests.helpers import assert_close, untimed


def study(models="fgn", **options):
    return gs.study(
        models, **{"hurst": 0.7, "n": 512, "reps": 10, "rng": 1, "device": "cpu", **options}
    )


def test_default_study_is_unbiased():
    result = study(
        ["fgn", "paxson"], hurst=[0.6, 0.7, 0.8, 0.9], n=32768, reps=100, estimators="whittle"
    )
    assert max(abs(row["bias"]) for row in result.table()) < 0.002


def test_table_and_replay():
    result = study(["fgn", "rmd"], hurst=[0.6, 0.8], n=[256, 512], estimators=["whittle", "dfa"])
    assert result.estimates.shape == (2, 2, 2, 2, 10) and len(result.table()) == 16
    fit = gs.whittle([result.replay("rmd", hurst=0.8, n=256, rep=rep) for rep in range(10)])
    assert np.array_equal(fit.hurst, result.estimates[1, 0, 1, 0])
    low, high = stats.ttest_1samp(fit.hurst, 0).confidence_interval()
    errors = fit.hurst - 0.8
    assert result.table()[9]["seconds"] > 0
    assert untimed(result.table())[9] == pytest.approx(
        {
            **{"model": "rmd", "estimator": "whittle", "n": 256, "hurst": 0.8, "reps": 10},
            **{"mean": fit.hurst.mean(), "bias": errors.mean(), "sd": errors.std(ddof=1)},
            **{"relative_bias": errors.mean() / 0.008, "rmse": np.mean(errors**2) ** 0.5},
            **{"ci_low": low, "ci_high": high, "failed": 0},
            "coverage": (covered := np.mean(abs(errors) < 1.959964 * fit.stderr)),
            "coverage_se": (covered * (1 - covered) / 10) ** 0.5,
            "bias_se": stats.sem(errors),
            "rmse_se": stats.sem(errors**2) / (2 * np.mean(errors**2) ** 0.5),
            "width": 2 * 1.959964 * fit.stderr.mean(),
        }
    )
    assert np.isnan(result.table()[-1]["coverage"])
    assert result.to_pandas()["mean"].tolist() == [row["mean"] for row in result.table()]
    with pytest.raises(ValueError, match="hurst must be one of"):
        result.replay("rmd", hurst=0.7, n=256)


def test_cells_have_streams_of_their_own():
    alone = study().estimates[0, 0, 0]
    crowded = study(["wig", "rmd", gs.FGN], hurst=[0.6, 0.7], n=[300, 512], reps=20)
    assert np.array_equal(crowded.estimates[2, 1, 1, :, :10], alone)
    assert not np.allclose(crowded.estimates[0], crowded.estimates[1])  # the same process
    unseeded = study(rng=None)
    assert np.array_equal(study(rng=unseeded.seed).estimates, unseeded.estimates)
    assert unseeded.seed != study(rng=None).seed


def test_users_models_and_estimators(device):
    threads = set()

    def spoiler(x):
        threads.add(threading.current_thread())
        first = x[:, 0].copy()
        x[...] = 0
        return first

    model = functools.partial(gs.Paxson, spectrum="exact")
    estimators = [spoiler, "whittle", lambda x: gs.whittle(x), lambda x: [np.nan] * len(x)]
    result = study(model, estimators=estimators, device=device, n=4096, reps=20)
    assert result.models == ("paxson(spectrum='exact')",)
    assert result.estimators == ("spoiler", "whittle", "lambda", "lambda #4")
    assert threads == {threading.current_thread()}
    estimates = result.estimates[0, 0, 0]
    assert_close(estimates[0, 3], result.replay(model, rep=3)[0], 1e-12)
    assert_close(estimates[1], estimates[2], 1e-12)
    assert [row["failed"] for row in result.table()] == [0, 0, 0, 20]


def test_a_failing_estimator_is_reported_with_its_cell():
    def fragile(x):
        return x[:, 600]

    with pytest.raises(
        gs.StudyError, match=r"'fragile' failed on model 'fgn', n = 512.*IndexError"
    ) as error:
        study(estimators=fragile, n=[1024, 512])
    assert error.value.partial.reps.ravel().tolist() == [10, 0]
    assert "fragile" in repr(error.value.partial)
    with pytest.raises(gs.StudyError, match="one estimate a row"):
        study(estimators=np.mean)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.slow
def test_everything_runs_in_a_study_on_cuda(cuda, dtype):
    for models, estimators in ((list(MODELS), "whittle"), ("mwm", list(ESTIMATORS))):
        options = {"estimators": estimators, "n": 256, "reps": 2, "dtype": dtype}
        result = study(models, device=cuda, **options)
        assert result.device.startswith("cuda")
        assert_close(
            result.estimates,
            study(models, **options).estimates,
            1e-8 if dtype == "float64" else 1e-4,
        )


@pytest.mark.parametrize("model", ["fgn", "mwm", "recursive-fgn"])
def test_a_cell_is_one_launch(standin, model):
    study(model, device="cuda")
    counts = []
    for reps in (30, 300):
        standin.reset()
        study(model, device="cuda", reps=reps)
        counts.append((standin.launches, len(standin.uploads), standin.waits))
        assert standin.downloads == [reps * 2 * 3 * 8]  # three numbers for each estimate
    assert counts[0] == counts[1]


def test_memory_follows_the_estimates_and_not_the_series():
    study(n=1024)
    tracemalloc.start()
    study(n=1024, reps=40000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40000 * 1024 * 8 / 10


def test_precision():
    result = study(n=[512, 4096], reps=10**9, precision=0.004, estimators="whittle")
    assert all(0.003 < (row["ci_high"] - row["ci_low"]) / 2 <= 0.004 for row in result.table())
    short, long = result.reps.ravel()
    assert short > 3 * long and np.isnan(result.estimates[0, 1, 0, 0, long:]).all()
    assert np.array_equal(
        result.estimates[:, :1], study(reps=short, estimators="whittle").estimates
    )
    assert "did not reach" in repr(study(reps=50, precision=1e-5))


@pytest.mark.parametrize("name", ["study.npz", "study.json", "study"])
def test_save_and_load(tmp_path, name):
    result = study([lambda h: gs.FARIMA(h, ar=[0.2])], estimators=["whittle", "dfa"], rng=2**100)
    result.save(tmp_path / name)
    for loaded in (gs.load(tmp_path / name), pickle.loads(pickle.dumps(result))):
        assert repr(loaded) == repr(result) and loaded.versions == result.versions
        assert_close(loaded.stderr, result.stderr)
        assert np.array_equal(loaded.replay("lambda", rep=2), result.replay("lambda", rep=2))
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_labels_stay_text(tmp_path):
    result = study({"=1+1": "fgn"}, estimators={"<b>\x1b[31m{0}": "whittle"})
    result.save(tmp_path / "table.csv")
    with open(tmp_path / "table.csv") as file:
        (row,) = csv.DictReader(file)
    assert row["model"] == "'=1+1" and float(row["bias"]) == result.table()[0]["bias"]
    assert "\x1b" not in repr(result) and "<b>" not in result._repr_html_()


def test_files_that_cannot_be_loaded(tmp_path):
    path = tmp_path / "file.npz"
    study().save(path)
    whole = path.read_bytes()
    np.savez(path, metadata=np.array([{}], dtype=object))
    model = {"format": "gpuselfsim-model", "version": 1, "model": "fgn"}
    for content, message in (
        (path.read_bytes(), "damaged"),
        (whole[:-50], "damaged"),
        (pickle.dumps(gs.FGN(0.7)), "neither"),
        ({}, "not a gpuselfsim"),
        ({**model, "version": 2}, "upgrade"),
        (model, "lacks 'parameters'"),
        ({**model, "parameters": {"hurst": 0.7, "sd": 1}}, "did you mean 'std'"),
    ):
        path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
        with pytest.raises(ValueError, match=message):
            gs.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    gs.FGN(0.7).save(tmp_path / "model.json")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"model\.json'"):
        gs.FGN(0.9).save(tmp_path / "model.json")
    assert [gs.load(path) for path in tmp_path.iterdir()] == [gs.FGN(0.7)]


@pytest.mark.parametrize(
    ("options", "kind", "message"),
    [
        ({"models": "paxon"}, ValueError, "did you mean 'paxson'"),
        ({"models": gs.FGN(0.7)}, TypeError, "pass its class"),
        ({"models": ["fgn", "fgn"]}, ValueError, "twice"),
        ({"estimators": "abry_veitch"}, ValueError, "did you mean 'abry-veitch'"),
        ({"estimators": []}, ValueError, "empty"),
        ({"hurst": [0.7, 1.2]}, ValueError, "hurst"),
        ({"n": 8}, ValueError, "at least 16.*n = 8"),
        ({"reps": 10**12}, MemoryError, "needs"),
        ({"n": 10**13}, MemoryError, "needs"),
        ({"executor": 4}, TypeError, "executor"),
    ],
)
def test_bad_arguments(options, kind, message):
    with pytest.raises(kind, match=message):
        study(**options)


def test_progress_goes_to_standard_error_only_when_wanted(capsys):
    study()
    assert capsys.readouterr() == ("", "")
    study(progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "10/10 reps" in err and "left" in err
