"""The commands that read a series."""

import functools
import json
import re

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.robust import survey
from tests.helpers import assert_close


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


@pytest.mark.slow
def test_real_series(run, data):
    for name, hurst in (
        ("nile-minima.txt", 0.83885),
        ("bellcore-pAug89-packets-10ms.txt", 0.83391),
    ):
        assert re.search(rf"^whittle +{hurst:.5f}", run("estimate", data / name)[0], re.M)
    found = run("estimate --json", data / "video-vbr.txt")[0]
    assert not found["estimates"]["whittle"]["ok"] and "edge" in found["notes"][0]
