import re

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import gpuselfsim as gs
from benchmarks.kinds import KINDS, Dice
from gpuselfsim.diagnosis import adequacy
from gpuselfsim.estimators.shared import naming
from tests.helpers import assert_close, put

N = 8192
TIME = np.arange(N)


def noise(hurst=0.5, reps=30, rng=1, n=N):
    return gs.FGN(hurst).sample(n, reps=reps, rng=rng)


def knee():
    """Long memory, under a short memory that none of the fitted spectra has."""
    fast = noise(0.5, rng=2)
    return (
        noise(0.8)
        + sum(np.roll(fast, lag, axis=1) for lag in (0, 5, 10, 15)) * 0.6
        - np.roll(fast, 1, axis=1)
    )


TROUBLES = {
    "shift": lambda: noise() - 0.7 * (TIME >= 5000),
    "trend": lambda: noise() + np.exp(4 * TIME / N) / 5,
    "cycle": lambda: noise() + 0.3 * np.sin(TIME),
    "outliers": lambda: noise() - 12 * (TIME % 1111 == 7),
    "spurious": lambda: noise() + (TIME // 2500 % 2),
    "skew": lambda: np.exp(noise(0.7)),
    "path": lambda: noise(0.2).cumsum(axis=1),
    "prices": lambda: 100 * np.exp(0.01 * noise().cumsum(axis=1)),
    "short memory": lambda: gs.FARIMA(0.6, ar=[0.7]).sample(N, reps=30, rng=1),
    "knee": knee,
    "variance": lambda: noise(0.7) * np.where(TIME < 6000, 1, 3),
    "change": lambda: np.hstack([noise(0.55, n=N // 2), noise(0.9, rng=2, n=N // 2)]),
}


@pytest.mark.parametrize("kind", TROUBLES)
def test_each_trouble_is_found(kind):
    report = gs.diagnose(TROUBLES[kind]())
    assert np.mean([kind in kinds for kinds in report.kinds]) >= 0.9
    assert all(f.summary and f.evidence and f.advice for row in report.findings for f in row[1:])
    assert re.search(rf"In \d+ of 30: {kind}\.", repr(report))


@pytest.mark.parametrize(
    ("hurst", "n"), [(0.1, 2048), (0.5, 256), (0.5, N), (0.95, N), (0.9, 1024)]
)
def test_clean_fgn_is_seldom_troubled(hurst, n):
    """There are about ten tests, each at 1%."""
    troubled = sum(map(bool, gs.diagnose(noise(hurst, 150, n=n)).kinds))
    assert stats.binomtest(troubled, 150, 0.1, alternative="greater").pvalue > 0.05


@pytest.mark.parametrize(
    ("hurst", "n", "words"),
    [(0.8, N, "has long"), (0.5, N, "no sign"), (0.2, N, "antipersistent"), (0.55, 64, "cannot")],
)
def test_the_verdict_on_memory(hurst, n, words):
    report = gs.diagnose(noise(hurst, 20, n=n))
    assert np.mean([words in row[0].summary for row in report.findings]) > 0.8


def test_the_evidence_is_right():
    x = 3 * noise(reps=None) + 4 * (TIME >= 3000) + 2 * np.cos(2 * np.pi * TIME / 48.5)
    x[[100, 4000]] = 99
    report = gs.diagnose(x)
    text = {finding.kind: str(finding) for finding in report.findings}
    place, size = re.search(r"index ([\d,]+).*by (\S+),", text["shift"]).groups()
    assert abs(int(place.replace(",", "")) - 3000) < 10 and float(size) == pytest.approx(4, abs=0.3)
    assert "period of 48.5 " in text["cycle"] and "2 outliers" in text["outliers"]
    assert float(re.search(r"holds about (\S+)%", text["cycle"])[1]) == pytest.approx(
        200 / 14.7, abs=2
    )
    assert report.hurst == gs.hurst(x).hurst and "<li>" in report._repr_html_()
    rise = re.search(
        r"changes by (\S+)", repr(gs.diagnose(noise(reps=None) - TIME / 2000)).replace("\n ", "")
    )
    assert float(rise[1]) == pytest.approx(-N / 2000, abs=0.15)


def test_a_walk_far_from_zero_wants_no_logarithm():
    assert not any("prices" in kinds for kinds in gs.diagnose(1000 + noise().cumsum(axis=1)).kinds)


@pytest.mark.slow
def test_batches_devices_and_bad_rows(device):
    x = np.array([TROUBLES[kind]()[0, 4500:5500] for kind in ("shift", "cycle", "prices", "skew")])
    x = np.vstack([x, np.ones(1000), np.full(1000, np.nan)])
    report = gs.diagnose(put(x.reshape(2, 3, -1).transpose(2, 0, 1), device), axis=0)
    alone = [gs.diagnose(row) for row in x]
    assert_close(report.hurst, np.reshape([single.hurst for single in alone], (2, 3)), 1e-6)
    assert report.findings.ravel().tolist() == [single.findings for single in alone]
    assert "constant" in repr(alone[4]) and alone[5].kinds == {"unusable"}
    with pytest.raises(ValueError, match="nothing to plot"):
        report.plot(4)


@pytest.mark.parametrize(
    ("kind", "n", "window"),
    [("shift", 64, None), ("shift", N, None), ("cycle", 1000, 500), ("path", N, None)],
)
@pytest.mark.slow
def test_the_sheet(kind, n, window):
    figure = gs.diagnose(TROUBLES[kind]()[0, -n:]).plot(window=window, title="$x_1")
    figure.canvas.draw()
    titles = ["Series", "Spectrum", "Logscale diagram", "H against bandwidth", "H along time"]
    assert [ax.get_title() for ax in figure.axes] == titles
    assert figure.get_suptitle().startswith(r"\$x_1: H = ")
    plt.close(figure)


@pytest.mark.filterwarnings("ignore::gpuselfsim.EstimateWarning")
@pytest.mark.parametrize(
    ("method", "spared"),
    [
        ("whittle", "fgn"),
        ("dfa", "fgn"),
        ("variance-time", "fgn"),
        ("whittle:model=farima:order=1,0", "ar"),
        ("local-whittle:bandwidth=150", "ar"),
        ("local-whittle:robust=shifts", "shift"),
        ("hurst", "shift"),
    ],
)
def test_a_model_is_rejected_only_where_it_is_wrong(method, spared):
    estimator = naming.from_text(method)

    def rejected(x):
        found = adequacy.pvalues(
            estimator(x), adequacy.in_bands(x), getattr(estimator, "keywords", {})
        )
        return np.mean(found < adequacy.LEVEL)

    series = {"fgn": noise(0.7), "ar": gs.FARIMA(0.7, ar=[0.6]).sample(N, reps=30, rng=1)}
    assert rejected({**series, "shift": noise() + (TIME > 3000)}[spared]) < 0.05
    if method != "hurst":
        assert rejected(noise(0.7) + 2 * np.sin(TIME / 40)) > 0.9


@pytest.mark.parametrize("method", ["local-whittle", "dfa", "rescaled-range", "abry-veitch"])
def test_a_cycle_at_the_edge_of_an_estimators_range_is_seen(method):
    x = gs.contaminate(gs.FGN(0.75), "cycle:period=24").sample(8760, reps=20, rng=1)
    assert np.all(adequacy.judged(x, naming.from_text(method), "noise", {})[1] < adequacy.LEVEL)


@pytest.mark.slow
def test_real_series(data):
    def diagnosed(name, transform=lambda x: x):
        return gs.diagnose(transform(gs.read_series(data / name)))

    bellcore = diagnosed("bellcore-pAug89-packets-10ms.txt")
    assert "not fGn at all scales" in " ".join(repr(bellcore).split())
    for report in (
        bellcore,
        diagnosed("realised-volatility.txt", np.log),
        diagnosed("nile-minima.txt"),
    ):
        assert report.verdict == "long memory" and not report.kinds & {"shift", "spurious", "path"}
    assert {"skew", "knee"} <= diagnosed("ethernet-4000.txt").kinds
    sunspots = diagnosed("series/sunspots_monthly.txt")
    low, high = re.search(
        r"irregular cycle, with periods of about (\d+) to (\d+)", repr(sunspots)
    ).groups()
    assert int(low) < 11 * 12 < int(high) and sunspots.verdict != "not stationary"
    assert "spurious" not in diagnosed("series/wind_dublin.txt").kinds


@pytest.mark.parametrize(
    "text", ["variance:ratio=4", "smoothing:width=7", "marginal", "seasonal", "cycle:period=365"]
)
def test_other_troubles_do_not_pass_for_a_moving_mean(text):
    kinds = gs.diagnose(gs.contaminate(gs.FGN(0.7), text).sample(4096, reps=60, rng=1)).kinds
    false = {"shift", "trend", "spurious"} | ({"multifractal"} if "variance" in text else set())
    hits = sum(bool(found & false) for found in kinds)
    assert stats.binomtest(hits, 60, 0.05, alternative="greater").pvalue > 1e-3


def test_both_readings_are_named_where_shifts_and_a_walk_cannot_be_told_apart():
    report = gs.diagnose(noise(n=1000).cumsum(axis=1) + 30 * noise(rng=2, n=1000))
    wide = [
        row[0]
        for row, width in zip(
            report.findings, np.ptp(report.confidence_interval(), axis=0), strict=True
        )
        if width > 0.8
    ]
    assert np.mean(["Two readings" in f.evidence and "wandering" in f.evidence for f in wide]) > 0.6


@settings(max_examples=60)
@given(
    st.sampled_from(list(KINDS)),
    st.sampled_from([64, 200, 1000]),
    st.integers(0, 2**32),
    st.booleans(),
)
def test_no_sentence_contradicts_a_number(kind, n, seed, of_steps):
    x = KINDS[kind].make(Dice(np.random.default_rng(seed), max(n, 128), 1))[0][0, : n + 1]
    report = gs.diagnose(x, kind="path" if of_steps and x.size > 64 else "noise")
    if not np.isfinite(report.hurst):
        assert report.verdict == "cannot tell" and report.kinds == {"unusable"}
        return
    (low, high), verdict, text = report.confidence_interval(), report.verdict, repr(report)
    assert 0 <= low <= report.hurst <= high <= 2
    allowed = {"long memory": 0.5 < low < 1, "antipersistent": high < 0.5, "cannot tell": True}
    allowed |= {"not stationary": low >= 1, "no long memory": low <= 0.5 <= high < 0.7}
    assert allowed[verdict] and ("path" in report.kinds) == (verdict == "not stationary")
    assert verdict == "cannot tell" or "misfit" not in report.kinds
    pattern = r"interval of H, (\S+) to (\S+), (lies above|lies below|holds) ([\d.]*\d)"
    first, last, where, mark = re.search(pattern, report.findings[0].evidence).groups()
    first, last, mark = float(first), float(last), float(mark)
    assert_close([first, last], [low, high], 0.0051)
    sides = {"lies above": first >= mark, "lies below": last < mark, "holds": first <= mark <= last}
    assert sides[where]
    assert not re.search(r"\b(nan|inf)\b| 0 standard dev|H of -", " ".join(text.split()))
    assert not (report._of_steps and "kind='path'" in text)


def test_a_shift_neither_hides_skew_nor_passes_for_it():
    rng, late = np.random.default_rng(0), np.arange(4096) > 3300
    skewed = gs.diagnose(rng.exponential(size=(20, 4096)) + late).kinds
    assert all({"skew", "shift"} <= kinds for kinds in skewed)
    assert not any(
        "skew" in kinds for kinds in gs.diagnose(rng.normal(size=(20, 4096)) + 8 * late).kinds
    )
