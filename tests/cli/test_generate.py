"""The command `generate`."""

import tracemalloc

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.cli import series
from gpuselfsim.models import MODELS


@pytest.mark.parametrize("name", ["x.txt", "x.csv", "x.npy", "x.csv.gz"])
@pytest.mark.parametrize(
    ("model", "reps"), [("fgn", None), ("fgn", 3), ("sfrp", 3), ("recursive-fgn", 9)]
)
def test_estimate_reads_what_generate_writes(run, monkeypatch, name, model, reps):
    monkeypatch.setattr(series, "_BLOCK", 700 if reps == 9 else 2000)
    monkeypatch.setattr(series, "_CHUNK", 300)
    run(
        f"generate {model} --hurst 0.7 -n 1000 --seed 4 -o {name} ",
        *(["--reps", reps] if reps else []),
    )
    x = MODELS[model](0.7).sample(1000, reps=reps, rng=4)
    assert np.array_equal(gs.read_series(name, column="all" if reps else None), x)
    found = run(f"estimate {name} --json")[0]
    assert (
        found["n"] == 1000
        and found["estimates"]["whittle"]["hurst"] == gs.whittle(x).hurst.tolist()
    )


@pytest.mark.parametrize(
    ("line", "model"),
    [
        (
            "farima --ar 0.5,-0.2 --ma 0.1 --method hosking",
            gs.FARIMA(0.8, ar=[0.5, -0.2], ma=[0.1], method="hosking"),
        ),
        ("--model on-off --mean-on 2 --sources 3", gs.OnOff(0.8, mean_on=2, sources=3)),
        ("forward-filter --integer --window 1e2", gs.ForwardFilter(0.8, integer=True, window=100)),
        ("mwm --shapes 3,2 --root-std 0.1", gs.MWM(shapes=[3, 2], root_std=0.1)),
        ("--hurst 0.6,0.9 --mean -3", gs.FGN([0.6, 0.9], mean=-3)),
    ],
)
def test_generate_reaches_the_parameters(run, line, model):
    out = run(f"generate {line} -n 20 --seed 1")[0]
    assert np.array_equal(np.loadtxt(out.splitlines()).T, model.sample(20, rng=1))


def test_help_lists_every_model_and_parameter(run):
    out = run("generate --help")[0]
    for name, model in MODELS.items():
        assert name in out and all(f"--{key.replace('_', '-')}" in out for key in model.defaults())


def test_generate_takes_contaminations_and_short_memory(run):
    dirty = gs.contaminate(gs.FARIMA(0.7, ar=[0.3]), "shift:size=0.5+noise:df=3")
    dirty.model.save("m.json")
    for line, model in (
        ("farima:ar=0.3+shift:size=0.5+noise:df=3 --hurst 0.7", dirty),
        ("m.json+noise:df=3", dirty),
        ("arma --ar 0.9", gs.ARMA(ar=[0.9])),
    ):
        out = run(f"generate {line} -n 20 --seed 1")[0]
        assert np.array_equal(np.loadtxt(out.splitlines()), model.sample(20, rng=1))


def test_counts_and_arrival_times_in_chunks(run, monkeypatch):
    monkeypatch.setattr(series, "_CHUNK", 64)
    line = "generate recursive-fgn --mean 9 -n 500 --seed 1"
    counts = gs.traffic.to_counts(gs.RecursiveFGN(0.8, mean=9).sample(500, rng=1))
    assert run(f"{line} --counts cumulative")[0].split() == [str(count) for count in counts]
    run(f"{line} --dispersion exponential --bin 10ms -o times.txt")
    expected = gs.traffic.to_arrivals(counts, dispersion="exponential", width=0.01, rng=1)
    assert np.array_equal(gs.read_packets("times.txt").times, expected)
    assert "--bin" in run("estimate times.txt", status=1)[1]
    assert run("estimate times.txt --bin 10ms --json")[0]["mean"] == counts[:-1].mean()


@pytest.mark.parametrize("line", ["fgn -n 4096 --reps 6000", "recursive-fgn -n 24576000"])
def test_npy_is_written_block_by_block(run, line):
    tracemalloc.start()
    run(f"generate {line} -o big.npy --dtype float32 --seed 1")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    size = np.load("big.npy", mmap_mode="r").nbytes
    assert size == 4 * 24576000 and peak < size
