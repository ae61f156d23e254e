import functools
import json
import os
import re
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend.wavelets.cuda import CudaWavelets
from gpuselfsim.cli import card_report, main, series
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.robust import survey
from gpuselfsim.models import MODELS
from tests.helpers import assert_close, untimed

COMMAND = [sys.executable, "-m", "gpuselfsim"]


@pytest.fixture
def run(capsys, in_tmp):
    """Run a command line; give its output, parsed if it is JSON, and its messages."""

    def call(line, *more, status=0):
        code = main([*line.split(), *map(str, more)])
        out, err = capsys.readouterr()
        assert (code != 0) == bool(status), err
        return json.loads(out) if "--json" in line and not status else out, err

    return call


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


def test_pipes():
    line = [*COMMAND, "generate", "srp", "--endless", "--seed", "1"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        head = b"".join(process.stdout.readline() for _ in range(500))
        process.stdout.close()
        assert process.wait(60) == 0 and process.stderr.read() == b""
    found = json.loads(subprocess.check_output([*COMMAND, "estimate", "-", "--json"], input=head))
    assert (
        found["estimates"]["whittle"]["hurst"] == gs.whittle(gs.SRP(0.8).sample(500, rng=1)).hurst
    )


def test_options_reach_estimators(run):
    np.savetxt("x.txt", x := gs.FGN(0.7).sample(4096, rng=1))
    expected = {
        "abry-veitch:octaves=6-": functools.partial(gs.abry_veitch, octaves=(6, None)),
        "abry-veitch:octaves=-5:correction=false": functools.partial(
            gs.abry_veitch, octaves=(None, 5), correction=False
        ),
        "abry-veitch:octaves=auto": functools.partial(gs.abry_veitch, octaves="auto"),
        "local-whittle:bandwidth=200": functools.partial(gs.local_whittle, bandwidth=200),
        "whittle:order=1,0:model=farima": functools.partial(
            gs.whittle, model="farima", order=(1, 0)
        ),
        "dfa:scales=8,16,64": functools.partial(gs.dfa, scales=[8, 16, 64]),
    }
    found = run(f"estimate x.txt --json --method {','.join(expected)}")[0]["estimates"]
    assert {k: v["hurst"] for k, v in found.items()} == {k: f(x).hurst for k, f in expected.items()}
    line = (
        "study --models farima:ar=0.3,0.1 --hurst 0.6 -n 2048 --reps 3 --seed 1 --device cpu --json"
    )
    table = run(line, "--estimators", ",".join(expected))[0]["table"]
    model, options = functools.partial(gs.FARIMA, ar=[0.3, 0.1]), {"n": 2048, "reps": 3, "rng": 1}
    same = gs.study(model, hurst=0.6, estimators=expected, device="cpu", **options).table()
    assert [(r["estimator"], r["mean"]) for r in table] == [
        (r["estimator"], r["mean"]) for r in same
    ]
    for method, message in (
        ("local-whittle:bandwith=9", "did you mean 'bandwidth'"),
        ("whittle:axis=0", "unknown whittle option"),
        ("hurst:bandwidth=9", "has no options"),
        ("dfa:order", "needs a value"),
        ("abry-veitch:octaves=6", "pair"),
        ("abry-veitch:correction=no", "true or false"),
    ):
        assert message in run(f"estimate x.txt --method {method}", status=1)[1]


def test_estimate_in_windows_and_of_logarithms(run):
    np.savetxt("prices.txt", prices := np.exp(0.02 * gs.FGN(0.6).path(2000, rng=1)))
    assert "as those of prices" in run("estimate prices.txt")[0]
    line = "estimate prices.txt --log --kind path --window 1000"
    found = run(f"{line} --method whittle --json")[0]["windows"]
    expected = gs.rolling("whittle", np.log(prices), 1000, 500, kind="path")
    assert found["end"] == [1000, 1500, 2000] and found["hurst"] == expected.hurst.tolist()
    assert (
        run(f"{line} --step 250 --plot p.png")[0].partition("hurst in windows")[2].count("yes") == 5
    )
    np.savetxt("two.txt", np.c_[prices, -prices])
    for line, message in (
        ("two.txt --column 1 --log", "2001 that are not, the first at index 0"),
        ("two.txt --column all --window 99", "one series"),
        ("prices.txt --window 9999", "at most 2001"),
        ("prices.txt --window 9", "at least 64"),
        ("prices.txt --step 9", "for --window"),
    ):
        assert message in run(f"estimate {line}", status=1)[1]


def test_estimate_surveys_a_series_once_and_gives_the_verdict(run, monkeypatch):
    np.savetxt("x.txt", x := gs.FGN(0.8).sample(2048, rng=1))
    calls, fit_all = [], survey.fit_all
    monkeypatch.setattr(survey, "fit_all", lambda *given: calls.append(1) or fit_all(*given))
    found = run("estimate x.txt --json")[0]
    assert len(calls) == 1 and found["verdict"] == "long memory"
    assert found["estimates"]["hurst"]["low"] == pytest.approx(
        gs.hurst(x).confidence_interval().low
    )
    assert found["hurst"]["scales"] == {"low": 2, "high": pytest.approx(2048 / 3)}


def test_estimate_says_what_is_wrong(run):
    x = gs.FGN(0.7, mean=5).sample(4096, rng=1)
    np.savetxt("noise.txt", x)
    np.savetxt("walk.txt", (x - 5).cumsum())
    np.savetxt("arma.txt", gs.FARIMA(0.55, ar=[0.5]).sample(8192, rng=1))
    np.savetxt("short.txt", x[:40])
    out, err = run("estimate noise.txt --method all")
    assert err == "" and all(name in out for name in ESTIMATORS)
    assert "--kind path" in run("estimate walk.txt")[1]
    assert run("estimate walk.txt --kind path")[1] == ""
    np.savetxt("load.txt", abs(x).cumsum())
    found = run("estimate load.txt --kind path --aggregate 4 --json")[0]["estimates"]["whittle"]
    assert_close(found["hurst"], gs.whittle(gs.traffic.aggregate(abs(x[1:]), 4)).hurst, 1e-9)
    np.savetxt("trend.txt", x + np.linspace(0, 3, x.size))
    out, err = run("estimate trend.txt --method whittle")
    assert out.startswith("H = 0.") and "has a trend" in out and "yes  rejected" in out and not err
    found = run("estimate arma.txt --json")[0]
    assert "short memory" in [f["kind"] for f in found["findings"] if f["trouble"]]
    assert (
        found["hurst"]["hurst"]
        == found["estimates"]["hurst"]["hurst"]
        == gs.hurst(np.loadtxt("arma.txt")).hurst
    )
    assert found["estimates"]["whittle"]["rejected"] and not found["estimates"]["hurst"]["rejected"]
    assert "rejected" not in run("estimate noise.txt")[0]
    assert "left out: dfa" in run("estimate short.txt")[1]
    found = run("estimate noise.txt --aggregate 4 --method dfa --json")[0]
    assert found["estimates"]["dfa"]["hurst"] == gs.dfa(x.reshape(-1, 4).sum(axis=1)).hurst
    assert found["estimates"]["dfa"]["stderr"] is None
    report = run("validate noise.txt --hurst 0.7 --json")[0]["tests"]
    assert report["beran"]["pvalue"] == gs.validate(x, 0.7).beran.pvalue
    assert "assumes independence" in run("validate noise.txt")[0]


def test_every_command_says_what_it_read(run, in_tmp):
    trace = gs.MWM(0.8, mean=3e6, std=2e6).sample(513, rng=1).round()
    totals = trace.cumsum() % 2**29
    (in_tmp / "c.csv").write_text(
        "time,octets\n" + "".join(f"{1614556800 + 300 * i},{v:.0f}\n" for i, v in enumerate(totals))
    )
    assert "give --kind counter" in run("estimate c.csv --method whittle")[1]
    for command in ("estimate", "validate", "fit", "queue --reps 2"):
        line = f"{command} c.csv --kind counter"
        source = run(f"{line} --json")[0]["source"]
        assert (source["step"], source["used"], source["value_columns"]) == (
            "5 min",
            513,
            ["octets"],
        )
        assert "Read c.csv (CSV): values 'octets'; time 'time' as s since 1970" in run(line)[0]
    (in_tmp / "m.json").write_text(json.dumps(run("fit c.csv --kind counter --json")[0]))
    assert gs.load("m.json") == gs.MWM.fit(gs.read_series("c.csv", kind="counter"))


def test_a_row_for_each_named_series(run, in_tmp):
    x = gs.FGN(0.7, mean=9).sample(400, reps=2, rng=1)
    names, series = ["north", "so\x1buth"], [x[0], x[1, :300]]
    lines = (
        f"{t},{name},{v}\n"
        for name, row in zip(names, series, strict=True)
        for t, v in enumerate(row)
    )
    (in_tmp / "long.csv").write_text("t,site,flow\n" + "".join(lines))
    assert (
        "--group site for a batch, or --where site=north" in run("estimate long.csv", status=1)[1]
    )
    fit, line = gs.whittle(series), "estimate long.csv --group site --method whittle,dfa"
    out, found = run(f"{line} --plot p.png")[0], run(f"{line} --json")[0]
    assert re.search(rf"^so\\x1buth +300 +{fit.hurst[1]:.5f}", out, re.M) and "\x1b" not in out
    assert (found["names"], found["lengths"], found["n"]) == (names, [400, 300], 400)
    assert found["estimates"]["whittle"]["hurst"] == fit.hurst.tolist()
    assert "\nnorth " in run("validate long.csv --group site")[0]
    assert run("fit long.csv --where site=north --model fgn --json")[0]["source"]["used"] == 400
    np.savetxt("wide.txt", np.where(x > 11.5, -999, x).T, header="east west")
    assert "--na -999 with --missing interpolate" in run("estimate wide.txt --column all")[1]
    out, err = run("estimate wide.txt --column all --na -999 --missing drop --aggregate 2")
    assert "\nwest " in out and "-999" not in err


def test_from_a_trace_to_its_queue(run, in_tmp):
    trace = gs.MWM(0.8, mean=300, std=500).sample(4096, rng=1)
    np.save("trace.npy", trace)
    assert "shapes" in run("fit trace.npy --scales 6 -o m.json")[0]
    model = gs.MWM.fit(trace, scales=6)
    assert gs.load("m.json") == model
    run("generate m.json -n 100 --seed 2 -o like.npy")
    assert np.array_equal(np.load("like.npy"), model.sample(100, rng=2))
    line = "queue trace.npy --models m.json,fgn --capacity 600 --levels 0,5000 --seed 2 --reps 5"
    tails = run(line + " --json")[0]["tails"]
    expected = gs.traffic.queue_tail(model.sample(4096, reps=5, rng=2), 600, [0, 5000])
    assert list(tails) == ["trace", "m.json", "fgn", "norros"]
    assert_close(
        [tails["m.json"][key] for key in ("probability", "high")],
        [expected.probability, expected.high],
    )
    assert run(line + " --buffer 900 --json")[0]["loss"]["trace"] == gs.traffic.queue_loss(
        trace, 600, 900
    )
    assert "wig" in run("queue trace.npy --plot q.svg")[0]
    run("estimate trace.npy --plot sheet.png")
    assert (in_tmp / "sheet.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("studdy", "No such command"),
        ("study --hurst 1.2", "0 < hurst < 1"),
        ("study --hurst high", "not a number"),
        ("study --models paxon", "did you mean 'paxson'"),
        ("study --device cuda:99", "CUDA"),
        ("study -o nowhere/s.npz", "no folder"),
        ("generate -n 0", "n must be at least 1"),
        ("generate -n 1e14", "needs"),
        ("generate srp -n 1e16 -o x.npy", "its disk has"),
        ("generate fgn --window 5", "unknown fgn parameter"),
        ("generate fgn --endless", "cannot stream"),
        ("generate missing.json", "No such file"),
        ("generate x.txt", "not a gpuselfsim"),
        ("estimate missing.txt", "missing.txt: No such file"),
        ("estimate .", "directory"),
        ("estimate x.txt", "at least 16"),
        ("estimate x.txt --method wittle", "did you mean 'whittle'"),
        ("estimate x.txt --bin soon", "length of time"),
        ("estimate x.txt --bytes", "need --bin"),
        ("estimate x.txt --column z", "no column 'z'"),
        ("estimate x.txt --plot x.doc", "picture format"),
        ("estimate flat.txt", "constant"),
        ("fit x.txt", "negative"),
        ("fit x.txt -o x.txt", "it is the input"),
        ("queue x.txt --capacity 1 --utilization 0.5", "not both"),
        ("reproduce geist-table4", "Bellcore"),
        ("reproduce jeong-table3", "unknown experiment"),
    ],
)
def test_a_mistake_gets_one_line(run, in_tmp, line, message):
    (in_tmp / "x.txt").write_text("1\n-2\n5\n3\n")
    (in_tmp / "flat.txt").write_text("1\n" * 99)
    out, err = run(line, status=1)
    assert out == "" and err.count("\n") == 1 and message in err


def test_a_missing_extra_is_named(run, monkeypatch, in_tmp):
    (in_tmp / "t.parquet").write_bytes(b"PAR1\x15")
    for module in ("matplotlib.pyplot", "distributed", "openpyxl", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    with open("book.xlsx", "wb") as file:
        file.write(b"PK\x03\x04")
    for line, extra in (
        ("study --plot s.png", "plot"),
        ("study --scheduler unused", "dask"),
        ("estimate book.xlsx", "xlsx"),
        ("estimate t.parquet", "parquet"),
    ):
        assert f'pip install ".[{extra}]"' in run(line, status=1)[1]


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


def test_a_study_on_the_second_card_agrees_with_the_cpu(run, standin):
    standin.device = 1
    found, expected = (
        run(f"study -n 512 --seed 1 --json --device {d}")[0] for d in ("cuda", "cpu")
    )
    assert found["device"] == "cuda:1" and standin.busy.keys() == {1}
    assert untimed(found["table"]) == [
        pytest.approx(row, abs=1e-8) for row in untimed(expected["table"])
    ]


def test_doctor_without_a_gpu(run, monkeypatch):
    monkeypatch.setattr("gpuselfsim.backend.devices.automatic", lambda: (gs.backend.host(), "why"))
    out = run("doctor")[0]
    assert "cpu (why)" in out and np.__version__ in out


def test_real_series(run, data):
    for name, hurst in (
        ("nile-minima.txt", 0.83885),
        ("bellcore-pAug89-packets-10ms.txt", 0.83391),
    ):
        assert re.search(rf"^whittle +{hurst:.5f}", run("estimate", data / name)[0], re.M)
    found = run("estimate --json", data / "video-vbr.txt")[0]
    assert not found["estimates"]["whittle"]["ok"] and "edge" in found["notes"][0]


def test_only_the_first_run_says_that_it_compiles(tmp_path):
    command = [sys.executable, "-m", "gpuselfsim", "generate", "-n", "100"]
    options = {"env": {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, "text": True, "check": True}
    first, second = (subprocess.run(command, capture_output=True, **options) for _ in range(2))
    assert first.stderr.count("compiling") == first.stderr.count("\n") == 1 and not second.stderr
