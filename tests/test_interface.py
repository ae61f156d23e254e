"""What we promise to keep: names, signatures, flags, seeded numbers and stored files.

The files in tests/pinned only ever grow. `python -m tests.test_interface` adds what is new.
"""

import ast
import collections
import dataclasses
import importlib
import inspect
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host
from gpuselfsim.cli import commands
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.registry import by_name
from gpuselfsim.models import CONTAMINATIONS, EVERY_MODEL, MODELS, NULLS
from gpuselfsim.models.naming import from_text
from gpuselfsim.papers import EXPERIMENTS
from gpuselfsim.shaping.packets import Sizes
from gpuselfsim.studies.tasks import Task
from tests.helpers import assert_close

PINNED = Path(__file__).with_name("pinned")
PUBLIC = {
    f"{module.__name__}.{name}".removeprefix("gpuselfsim.").removeprefix("models."): getattr(
        module, name
    )
    for module in (gs, gs.plot, gs.theory, gs.traffic, gs.contaminations)
    for name in module.__all__
    if callable(getattr(module, name))
}
STUDY = {"models": ["fgn", "mwm"], "hurst": [0.6, 0.8], "n": 256, "reps": 3, "device": "cpu"}
PATH_MODELS = [
    gs.Volterra(0.1, driver=True),
    gs.FOU([0.3, 0.8], rate=0.01),
    gs.MultiFGN([0.1, 0.8], correlation=0.3),
    gs.VaryingFGN([0.3, 0.5, 0.7]),
]
SIMULATION = {
    "model": gs.FGN(0.7),
    "statistic": lambda x: x.max(axis=1),
    "n": 64,
    "reps": 5,
    "device": "cpu",
}


def parameters(name, function):
    """A line for each parameter, so that a new one breaks no old line."""
    for place, p in enumerate(inspect.signature(function).parameters.values()):
        default = "" if p.default is p.empty else f"={p.default!r}"
        yield f"{name}({'*' if p.kind == p.KEYWORD_ONLY else place}, {p.name}{default})"


def interface(inherited=False):
    for name, thing in PUBLIC.items():
        yield name
        if not inspect.isclass(thing) or issubclass(thing, gs.Model):
            yield from parameters(name, thing)
        if inspect.isclass(thing):
            fields = (
                [f.name for f in dataclasses.fields(thing)]
                if dataclasses.is_dataclass(thing)
                else []
            )
            ours = [
                vars(base) for base in thing.__mro__ if base.__module__.startswith("gpuselfsim")
            ]
            for member in sorted({*fields, *(key for names in ours for key in names)}):
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    is_listed = inherited or member in vars(thing)
                    if is_listed and inspect.isroutine(getattr(thing, member, None)):
                        yield from parameters(f"{name}.{member}", getattr(thing, member))
    for name, command in commands.commands.items():
        yield from (f"{name} {flag}" for p in command.params for flag in p.opts + p.secondary_opts)
    yield from (
        f"name {name}" for name in (*EVERY_MODEL, *CONTAMINATIONS, *by_name(), *EXPERIMENTS)
    )


def seeded_values():
    x = gs.FGN(0.7, mean=5).sample(1000, rng=2026)
    values = {k: model(0.7).sample(1000, reps=2, rng=2026)[1, ::333] for k, model in MODELS.items()}
    values |= {name: [estimator(x).hurst] for name, estimator in ESTIMATORS.items()}
    texts = [*NULLS, *CONTAMINATIONS, "noise:df=3", "farima:innovations=student:ar=0.5"]
    for text in [*texts, "farima:innovations=skewed", "farima:innovations=garch"]:
        y = from_text(text, {"hurst": 0.5 if text in NULLS else 0.7}).sample(
            1000, reps=2, rng=2026
        )[1]
        values[text] = [*y[::333], y.std()]
    values["farima above 1"] = gs.FARIMA(1.3).sample(1000, rng=2026)[::333]
    for n in (100, 1000):
        for name, model in {
            "driver": gs.Volterra(0.1, driver=True),
            "slow fou": gs.FOU(0.8, rate=1e-3),
            "pair": gs.MultiFGN([0.1, 0.8], correlation=0.3),
            "track": gs.VaryingFGN(np.linspace(0.3, 0.6, n)),
        }.items():
            values[f"{name} of {n}"] = model.sample(n, rng=2026).ravel()[:: n // 2 - 1]
    values["overflow"] = gs.traffic.overflow(gs.FGN(0.8), 2, 5, rng=2026).probability * 1e4
    values["rough stream"] = gs.RecursiveFGN(0.2).sample(1000, rng=2026)[::333]
    values["leaders"] = [(fit := gs.wavelet_leaders(x)).c1, fit.c2, fit.pvalue]
    values["mfdfa"] = gs.mfdfa(x, q=[-2, 2]).hurst
    values |= {test.__name__: list(test(x)) for test in (gs.lo_test, gs.vs_test, gs.kpss_test)}
    values["restricted mle"] = [gs.mle(x, restricted=True).hurst]
    values["trend_test"] = list(gs.trend_test(x[:200]))
    record = gs.regress(x[:200], trend=True)
    values["regress"] = [*record.coefficients, record.hurst, *record.forecast(2).mean]
    values["conditional draw"] = record.sample(steps=2, rng=2026).ravel()[-2:]
    values["an H a row"] = gs.FARIMA([0.3, 0.8], mean=[0, 1]).sample(1000, rng=2026)[:, 500]
    values["simulate"] = gs.simulate(**SIMULATION, rng=2026).values
    values["imix"] = Sizes.of("imix").draw(Draws(host(), 2026, range(1)), 0, 12)
    values["arrivals"] = gs.traffic.to_arrivals([1, 2], rng=2026)
    values["refine"] = gs.RMD(0.7).refine([1.0], 4, rng=2026)
    values["generator"] = gs.FGN(0.7).sample(3, rng=np.random.default_rng(2026))
    return {name: np.asarray(numbers).tolist() for name, numbers in values.items()}


def test_the_interface_is_the_pinned_one():
    pinned = set((PINNED / "interface.txt").read_text().splitlines())
    assert not set(interface()) - pinned and not pinned - set(interface(inherited=True))


def test_a_seed_keeps_its_numbers():
    pinned, found = json.loads((PINNED / "values.json").read_text()), seeded_values()
    assert pinned.keys() == found.keys()
    for name, values in pinned.items():
        assert found[name] == pytest.approx(values, rel=1e-8, abs=1e-10), name


def test_a_stored_model_opens():
    assert gs.load(PINNED / "model-1.json") == gs.MWM(mean=2, shapes=[9, 3, 1], root_std=0.5)


@pytest.mark.parametrize("name", ["study-1.npz", "study-1.json", "study-2.npz", "study-3.npz"])
def test_a_stored_study_opens_replays_and_repeats(name):
    stored = gs.load(PINNED / name)
    assert_close(stored.estimates, gs.study(rng=stored.seed, **STUDY).estimates, 1e-8)
    replayed = gs.whittle(stored.replay("mwm", hurst=0.8, rep=2))
    assert_close(replayed.hurst, stored.estimates[1, 0, 1, 0, 2], 1e-8)
    assert len(stored.table()) == 8 and stored.table()[0]["width"] > 0
    assert tomllib.loads(stored.to_toml())["models"] == STUDY["models"]


def test_a_stored_design_and_a_stored_contamination_open():
    repeated = gs.study(**gs.load_design(PINNED / "design-1.toml"), device="cpu")
    assert_close(repeated.estimates, gs.load(PINNED / "study-1.npz").estimates, 1e-8)
    assert gs.load(PINNED / "model-1-contaminated.json") == gs.contaminate(
        gs.FGN(0.8), "shift+noise:df=3"
    )


@pytest.mark.parametrize("name", ["checkpoint-1", "checkpoint-2", "checkpoint-3"])
def test_a_stored_checkpoint_resumes(tmp_path, monkeypatch, name):
    monkeypatch.delattr(Task, "run")
    resumed = gs.study(checkpoint=shutil.copytree(PINNED / name, tmp_path / "c"), **STUDY)
    stored = gs.load(PINNED / f"study-{name[-1]}.npz")
    assert np.array_equal(resumed.estimates, stored.estimates)
    assert np.array_equal(resumed.width, stored.width)


@pytest.mark.parametrize("name", ["simulation-1.npz", "simulation-1.json"])
def test_a_stored_simulation_opens_and_repeats(name):
    stored = gs.load(PINNED / name)
    series = SIMULATION["model"].sample(stored.n, reps=stored.reps, rng=stored.seed)
    assert_close(stored.values, series.max(axis=1), 1e-8)


def test_a_stored_checkpoint_of_a_simulation_resumes(tmp_path):
    folder = shutil.copytree(PINNED / "simulation-checkpoint-1", tmp_path / "c")
    resumed = gs.simulate(**SIMULATION | {"reps": 8}, checkpoint=folder)
    assert np.array_equal(resumed.values[:5], gs.load(PINNED / "simulation-1.npz").values)
    assert len(list(folder.glob("*-5-8.npz"))) == 1


@pytest.mark.parametrize("model", PATH_MODELS, ids=lambda model: model.name)
def test_a_stored_model_of_paths_opens(model):
    assert gs.load(PINNED / f"model-1-{model.name}.json") == model


def test_the_classes_of_results_are_found_where_they_were():
    from gpuselfsim.estimators.results import Estimate
    from gpuselfsim.estimators.validation import Validation

    from gpuselfsim.estimators.multifractal import MultifractalEstimate

    assert (Estimate, Validation) == (gs.Estimate, gs.Validation)
    assert importlib.import_module("gpuselfsim.estimators.tests.validation").validate is gs.validate
    assert MultifractalEstimate is gs.MultifractalEstimate


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text("utf-8")) for path in Path(gs.__file__).parent.rglob("*.py")]
    names = collections.Counter(
        node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert len(names) > 100 and not [name for name, count in names.items() if count > 1]


def test_a_folder_imports_only_from_those_before_it():
    order = [
        "backend",
        "theory",
        "estimators",
        "shaping",
        "models",
        "io",
        "plot",
        "inference",
        "diagnosis",
        "studies",
        "traffic",
        "papers",
        "cli",
    ]
    for rank, folder in enumerate(order):
        banned = {f"gpuselfsim.{later}" for later in order[rank + 1 :]}
        banned |= {"numba", "llvmlite", "cupy", "cupyx"} if rank else set()
        for path in (Path(gs.__file__).parent / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.Import | ast.ImportFrom):
                    prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                    names = [f"{prefix}{alias.name}." for alias in node.names]
                    assert not [n for n in names for b in banned if n.startswith(f"{b}.")], path


if __name__ == "__main__":
    lines = {*(PINNED / "interface.txt").read_text().splitlines(), *interface()}
    (PINNED / "interface.txt").write_text("".join(f"{line}\n" for line in sorted(lines)))
    merged = seeded_values() | json.loads((PINNED / "values.json").read_text())
    (PINNED / "values.json").write_text(json.dumps(merged, indent=1) + "\n")
