"""Parameters for each replication."""

import dataclasses

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend.tables import cache
from gpuselfsim.models import CONTAMINATIONS, MODELS
from tests.helpers import assert_close

EACH = {"hurst": [0.6, 0.75, 0.9], "mean": [10.0, 20.0, 5.0], "std": [1.0, 3.0, 0.5]}
KINDS = {name: kind(0.7) for name, kind in MODELS.items() if kind._per_row}
KINDS |= {
    "ar": gs.FARIMA(0.7, ar=[0.1]),
    "slow ar": gs.FARIMA(0.7, ar=[0.95]),
    "student": gs.FARIMA(0.7, innovations="student"),
    "hosking": gs.FARIMA(0.7, method="hosking"),
}


def one_by_one(model, names, method, *arguments, wrap=lambda model: model, **options):
    rows = (dataclasses.replace(model, **{k: EACH[k][i] for k in names}) for i in range(3))
    return [
        getattr(wrap(row), method)(*arguments, reps=range(i, i + 1), rng=1, **options)[0]
        for i, row in enumerate(rows)
    ]


def together(model, names):
    return dataclasses.replace(model, **{name: np.array(EACH[name]) for name in names})


def test_the_models_that_take_them():
    fourier, trees = (
        {"fgn", "paxson", "farima", "mrw"},
        {"fgn-dw", "wig", "mwm", "rmd", "sra", "floating"},
    )
    assert KINDS.keys() >= fourier | trees


@pytest.mark.parametrize("model", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("names", [["hurst"], ["mean"], list(EACH)], ids="+".join)
def test_each_row_is_that_of_its_own_model(model, names, device):
    expected, whole = one_by_one(model, names, "sample", 150), together(model, names)
    assert_close(whole.sample(150, rng=1, device=device), expected, 1e-9)
    found = whole.sample(150, reps=range(2, -1, -2), rng=1, dtype="float32", device=device)
    assert_close(found, expected[::-2], 1e-3)


@pytest.mark.parametrize("name", [*CONTAMINATIONS, "noise:df=3"])
def test_contaminations_wrap_them(name, device):
    def wrap(model):
        return gs.contaminate(model, name)

    expected = one_by_one(gs.FGN(0.7), EACH, "path", 200, wrap=wrap, length=3)
    found = wrap(together(gs.FGN(0.7), EACH)).path(200, length=3, rng=1, device=device)
    assert_close(found, expected, 1e-9)


def test_farima_may_mix_noises_and_paths(device):
    expected = [gs.FARIMA(h).sample(50, reps=2, rng=1)[i] for i, h in enumerate([0.4, 1.3])]
    assert_close(gs.FARIMA([0.4, 1.3]).sample(50, rng=1, device=device), expected, 1e-10)


@pytest.mark.parametrize("kind", [gs.FGN, gs.FARIMA, gs.MRW])
def test_theory_has_a_row_for_each(kind):
    model, last = together(kind(0.7), EACH), kind(0.9, std=0.5)
    assert_close(model.autocovariance([0, 3])[2], last.autocovariance([0, 3]), 1e-12)
    assert_close(model.variance_time([1, 8])[2], last.variance_time([1, 8]), 1e-12)


@pytest.mark.parametrize("name", ["fgn", "paxson", "farima", "fgn-dw", "mwm", "sra", "mrw"])
def test_the_work_does_not_grow_with_the_rows_and_no_table_is_kept(name, standin):
    counts, sizes = [], []
    for rows in (3, 3, 40):
        standin.reset()
        MODELS[name](np.linspace(0.6, 0.9, rows), std=[0.5] * rows).sample(64, device="cuda")
        counts.append(standin.operations)
        sizes.append(cache.nbytes)
    assert counts[2] <= counts[1] + 1 and sizes[2] - sizes[1] < 4000


def test_they_are_saved_and_simulated(tmp_path):
    model = gs.contaminate(together(gs.MWM(0.7), EACH), "shift")
    model.save(tmp_path / "m.json")
    assert gs.load(tmp_path / "m.json") == model
    found = gs.simulate(model, lambda x: x, n=9, reps=3, rng=1)
    assert_close(found.values, model.sample(9, rng=1), 1e-12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: gs.WIG([0.6, 0.7], std=[1, 2, 3]), "same number of values"),
        (lambda: gs.Paxson(0.6, std=[1, -2]), "std must"),
        (lambda: gs.RMD(0.6, mean=[1, 2]).sample(5, reps=3), "mean has 2 values"),
        (lambda: gs.MWM([0.9, 0.1], std=[1, 30]), "no MWM has hurst=0.1, mean=1.0 and std=30"),
        (lambda: gs.FGN(1.0), r"pink .* FARIMA\(1.0\)"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
