import json
import pickle
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats

import gpuselfsim as gs
from gpuselfsim.backend import host, to_numpy
from gpuselfsim.backend.prediction.plain import LinearPrediction
from gpuselfsim.backend.scans.plain import Predictors, Scans, Sweep
from gpuselfsim.cli import main
from gpuselfsim.estimators.records import laws
from gpuselfsim.estimators.records.posterior import student_tail
from tests.helpers import Z, assert_close, assert_mean, put

QUIET = pytest.mark.filterwarnings("ignore::gpuselfsim.EstimateWarning")
T = np.arange(210)
SEEN = (T % 7 != 3) & ((T < 80) | (T >= 100)) & (T < 200)
COLUMNS = np.column_stack(
    [T**0, T, np.cos(2 * np.pi * T / 12), np.sin(2 * np.pi * T / 12), np.sqrt(T)]
)
WHOLE = gs.FGN(0.7).sample(210, rng=1) + COLUMNS @ [10, 0.005, 1, 0, 0.1]
X = np.where(SEEN, WHOLE, np.nan)[:200]


def fitted(x=X, **options):
    return gs.regress(x, COLUMNS[:200, 4], trend=True, periods=12, **options)


class Dense:
    """Generalised least squares and kriging, from the whole covariance matrix."""

    def __init__(self, hurst):
        matrix = linalg.toeplitz(gs.theory.fgn_autocovariance(T, hurst))
        precision, a, y = np.linalg.inv(matrix[SEEN][:, SEEN]), COLUMNS[SEEN], WHOLE[SEEN]
        inverse, self.degrees = np.linalg.inv(a.T @ precision @ a), len(a) - a.shape[1]
        self.beta = inverse @ a.T @ precision @ y
        residual = y - a @ self.beta
        variance = residual @ precision @ residual / self.degrees
        self.stderr = np.sqrt(variance * inverse.diagonal())
        determinants = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(inverse)[1]
        self.likelihood = (determinants - self.degrees * np.log(variance)) / 2
        weights = matrix[~SEEN][:, SEEN] @ precision
        rest = COLUMNS[~SEEN] - weights @ a
        self.mean = weights @ y + rest @ self.beta
        shape = matrix[~SEEN][:, ~SEEN] - weights @ matrix[SEEN][:, ~SEEN] + rest @ inverse @ rest.T
        self.covariance = shape * variance * self.degrees / (self.degrees - 2)


def unobserved(fit):
    parts = fit.fill(), fit.forecast(10, COLUMNS[200:, 4])
    return [
        np.concatenate([to_numpy(getattr(p, k)).ravel() for p in parts])[~SEEN]
        for k in ("mean", "std")
    ]


@pytest.mark.parametrize("hurst", [0.03, 0.5, 0.8, 0.99])
def test_a_given_hurst_is_generalised_least_squares(hurst, device):
    fit, dense = fitted(put(X[None], device), hurst=hurst), Dense(hurst)
    assert_close(fit.coefficients, [dense.beta], 1e-7)
    assert_close(
        fit.pvalue, [2 * stats.t.sf(abs(dense.beta) / dense.stderr, dense.degrees)], rtol=1e-5
    )
    ends = stats.t.interval(0.9, dense.degrees, dense.beta, dense.stderr)
    assert_close([to_numpy(end)[0] for end in fit.confidence_interval(0.9)], ends, 1e-5)
    assert_close(unobserved(fit), [dense.mean, np.sqrt(dense.covariance.diagonal())], 1e-7)


@pytest.fixture(scope="module")
def averaged():
    each = [Dense(hurst) for hurst in np.arange(0.005, 1, 0.01)]
    weights = special.softmax([dense.likelihood for dense in each])
    return lambda pick: np.tensordot(weights, np.array([pick(dense) for dense in each]), 1)


def test_the_average_over_a_flat_prior(averaged):
    fit = fitted(model="fgn")
    best = optimize.minimize_scalar(
        lambda h: -Dense(h).likelihood, bounds=(0.3, 0.99), options={"xatol": 1e-8}
    )
    assert_close(fit.hurst, best.x, 1e-6)
    assert_close(fit.coefficients, averaged(lambda d: d.beta), 1e-7)
    for point, share in ((0, fit.pvalue / 2), (fit.confidence_interval().low, 0.025)):
        below = averaged(lambda d, at=point: stats.t.cdf(at, d.degrees, d.beta, d.stderr))
        assert_close(np.minimum(below, 1 - below), share, 1e-9, 1e-5)
    mean = averaged(lambda d: d.mean)
    variance = averaged(lambda d: d.covariance.diagonal() + (d.mean - mean) ** 2)
    assert_close(unobserved(fit), [mean, np.sqrt(variance)], 1e-5)


def test_samples_have_the_posteriors_law(averaged):
    x = fitted(model="fgn").sample(10, reps=20000, rng=1, design=COLUMNS[200:, 4])
    assert np.all(x[:, SEEN] == WHOLE[SEEN])
    mean = averaged(lambda d: d.mean)
    covariance = averaged(lambda d: d.covariance + np.outer(d.mean - mean, d.mean - mean))
    errors = x[:, ~SEEN] - mean
    assert_mean(errors, 0)
    assert_mean(errors**2, covariance.diagonal())
    assert_mean(errors.sum(axis=1) ** 2, covariance.sum())


def test_a_row_is_the_same_alone_and_anywhere(device):
    x = gs.FARIMA([0.6, 0.8, 0.7], ar=[0.3]).sample(200, rng=1)
    x[1, 5:9] = np.nan
    whole, alone = gs.regress(put(x, device), trend=True), gs.regress(x[2], trend=True)
    for name in ("coefficients", "pvalue", "hurst", "stderr"):
        assert_close(to_numpy(getattr(whole, name))[2], getattr(alone, name), 1e-9)
    assert_close(to_numpy(whole.forecast(3).std)[2], alone.forecast(3).std, 1e-9)
    draws = whole.sample(2, reps=range(2, 4), rng=1)
    assert_close(
        draws,
        gs.regress(1e-6 * x.T + 5, trend=True, axis=0).sample(2, reps=4, rng=1)[2:] * 1e6 - 5e6,
        1e-5,
    )


@pytest.mark.parametrize("seen", [np.ones(40, bool), SEEN[70:110]])
def test_the_kernels_are_their_plain_twins(seen):
    poles, weights = laws.exponentials(laws.prior("auto", None)[::25], 40, False)
    cpu, x = host(), gs.FGN(0.5).sample(19, reps=40, rng=1)
    gains, variances = cpu.prediction.gains(poles, weights, seen)
    for found, expected in zip(
        (gains, variances),
        LinearPrediction.gains(cpu.prediction, poles, weights, seen),
        strict=True,
    ):
        assert_close(found, expected, 1e-9)
    given = poles, gains, variances, seen
    assert_close(
        cpu.prediction.gap_variances(*given),
        LinearPrediction.gap_variances(cpu.prediction, *given),
        1e-9,
    )
    for mode in set(Sweep) - (set() if seen.all() else {Sweep.COLOUR}):
        given = Predictors(poles, gains, seen / np.sqrt(variances)), x, mode
        assert_close(cpu.scans.sweep(*given), Scans.sweep(cpu.scans, *given), 1e-9)


@pytest.mark.parametrize("n", [100, 10**5])
def test_the_exponentials_are_the_laws(n):
    patches, lags = (
        [p for p in laws.prior("auto", None) if p.hurst > 0.5][::7],
        np.array([1, 2, 9, n // 2]),
    )
    for (family, hurst, value, *_), poles, weights in zip(
        patches, *laws.exponentials(patches, n, False), strict=True
    ):
        terms = {laws.LawKind.AR: {"ar": [value]}, laws.LawKind.MA: {"ma": [value]}}.get(family)
        expected = (gs.FARIMA(hurst, **terms) if terms else gs.FGN(hurst)).autocovariance(lags)
        expected /= 1 + 2**value * (family == laws.LawKind.NOISE)
        assert_close(poles ** (lags[:, None] - 1) @ weights, expected, 3e-4)


@pytest.mark.parametrize("degrees", [8, 50, 10**6])
def test_students_tail(degrees):
    t = np.array([0, 0.1, -2, 7, 30])
    assert_close(student_tail(t, degrees), stats.t.sf(abs(t), degrees), rtol=1e-6)


def test_the_nile(data):
    minima = np.loadtxt(data / "nile-minima.txt")
    assert_close([gs.regress(minima, model=m).hurst for m in ("fgn", "auto")], [0.83681] * 2, 1e-5)


@QUIET
@pytest.mark.parametrize("model", ["fgn", "auto"])
def test_gaps_do_not_bias_hurst(model):
    x = gs.FGN(0.7).sample(600, reps=100, rng=1)
    x[:, np.random.default_rng(1).random(600) < 0.3] = np.nan
    assert_mean(gs.regress(x, model=model).hurst, 0.7)


def test_a_long_record_finds_its_short_memory():
    fit = gs.regress(gs.FARIMA(0.7, ar=[0.52]).sample(30000, rng=1))
    assert abs(fit.hurst - 0.7) < Z * fit.hurst_stderr < 0.08


KINDS = [
    "fgn:hurst=0.5",
    "fgn:hurst=0.9",
    "farima:ar=0.5",
    "farima:ar=-0.5",
    "farima:ma=0.6",
    "farima:ma=-0.6",
    "fgn+noise",
    "farima:innovations=student:df=3",
    "fgn+gaps",
]


@QUIET
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("n", "reps"), [(100, 1500), pytest.param(1000, 400, marks=pytest.mark.slow)]
)
@pytest.mark.slow
def test_false_trends_and_coverage(kind, n, reps):
    def is_at_least(hits, rate):
        return stats.binomtest(int(hits.sum()), hits.size, rate, alternative="less").pvalue > 1e-3

    settings = {} if "hurst" in kind else {"hurst": 0.8}
    x = gs.models.naming.from_text(kind.removesuffix("+gaps"), settings).sample(
        n + 1, reps=reps, rng=1
    )
    hidden = np.random.default_rng(1).random(n) < 0.3 * ("gaps" in kind)
    hidden[n // 2] = True
    record = np.where(hidden, np.nan, x[:, :n])
    assert is_at_least(~(gs.trend_test(record).pvalue < 0.05), 0.92)
    fit = gs.regress(record)
    assert is_at_least(fit.pvalue > 0.05, 0.92)
    for found, place, truth in ((fit.forecast(1), 0, x[:, n]), (fit.fill(), n // 2, x[:, n // 2])):
        low, high = (end[:, place] for end in found.confidence_interval())
        assert is_at_least(hits := (low < truth) & (truth < high), 0.93) and is_at_least(
            ~hits, 0.03
        )


@QUIET
def test_power():
    x = gs.FGN(0.8).sample(100, reps=4000, rng=1) + np.linspace(0, 2, 100)
    assert np.mean(gs.trend_test(x).pvalue < 0.05) > 0.55


def test_the_trend_test_is_the_slope_of_the_fit():
    test, fit = gs.trend_test(X, periods=12), gs.regress(X, trend=True, periods=12)
    assert_close(
        [test.slope, test.pvalue, test.hurst],
        [fit.coefficients[1], fit.pvalue[1], fit.hurst],
        1e-12,
    )
    assert_close(2 * stats.norm.sf(test.statistic), test.pvalue, 1e-12)
    assert_close(min(map(abs, test.confidence_interval(1 - test.pvalue))), 0, 1e-8)
    assert list(test.to_pandas()) == ["slope", "low", "high", "statistic", "pvalue", "hurst"]
    assert_close(
        gs.trend_test([X[:90], X]).slope,
        [gs.trend_test(X[:90]).slope, gs.trend_test(X).slope],
        1e-5,
    )


def test_studies_know_it():
    found = gs.study(
        ["fgn", "fgn+trend:size=4"], hurst=0.7, n=100, estimators="trend-test", reps=60, rng=1
    )
    null, alternative = (row["rejection"] for row in found.table())
    assert null < 0.2 and alternative > 0.9


def test_a_diagnosis_agrees_or_says_why_not():
    x = gs.FGN(0.7).sample(512, reps=60, rng=1) + np.linspace(0, np.linspace(0, 3, 60), 512).T
    x[0] += 4 * np.linspace(-1, 1, 512) ** 2
    report, outcomes = gs.diagnose(x), set()
    for findings, kinds, pvalue in zip(
        report.findings, report.kinds, gs.trend_test(x).pvalue, strict=True
    ):
        text, outcome = " ".join(map(str, findings)), ("trend" in kinds, pvalue < 0.05)
        words = {
            (True, True): "agrees",
            (True, False): "finds no slope",
            (False, True): "finds a slope",
        }
        assert f"trend_test {words[outcome]}" in text if any(outcome) else "trend_test" not in text
        outcomes.add(outcome)
    assert len(outcomes) == 4


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2000-01-31", periods=103, freq=pd.offsets.MonthEnd(), name="month"),
        pd.DatetimeIndex([f"{1900 + i}-07-15" for i in range(103)]),
        pd.period_range("2000Q1", periods=103, freq="Q"),
        pd.date_range("2020-03-27", periods=103, freq="h", tz="Europe/Oslo"),
        pd.bdate_range("2021-01-01", periods=103),
        pd.Index(range(1800, 2006, 2)),
    ],
)
def test_a_pandas_index_goes_on(index):
    series = pd.Series(WHOLE[:100], index[:100])
    fit = gs.regress(series, pd.Series(np.sin(T[:100]), name="wind"), hurst=0.7)
    ahead = fit.forecast(3, np.zeros(3))
    assert ahead.mean.index.equals(index[100:]) and fit.fill().mean.equals(series)
    assert list(fit.to_pandas().index) == ["constant", "wind"] and "wind" in repr(fit)
    assert (
        len(ahead.plot().collections) == 3 and len(fit.plot().lines) == 2 and "mean" in repr(ahead)
    )
    plt.close("all")
    table = gs.regress(pd.DataFrame({"a": series, "b": -series}), hurst=0.7, axis="index")
    assert list(table.forecast(3).mean) == ["a", "b"] == list(table.labels)
    assert table.forecast(3).to_pandas().shape == (6, 4)


def test_absent_dates_are_not_passed_over_in_silence():
    with pytest.warns(UserWarning, match="not even"):
        gs.trend_test(pd.Series(X, pd.date_range("2000-01-01", periods=200)).dropna())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gs.regress(gs.FGN(0.5).path(1000, rng=1), trend=True), "as a path does"),
        (lambda: gs.regress(X, T[:200] + 1, trend=True), "full rank.*'x0'"),
        (lambda: gs.regress(X, np.isnan(X)), "full rank"),
        (lambda: gs.regress(np.where(T % 2, np.nan, WHOLE), periods=4), r"full rank.*sin\(4\)"),
        (lambda: gs.regress(X, T), "a row for each of 200"),
        (lambda: gs.regress(X[75:104]), "at least 9 observed"),
        (lambda: fitted().forecast(3), "design must give"),
        (lambda: gs.regress(X, model="arma"), "unknown model"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_most_short_random_walks_are_refused_or_doubted():
    with pytest.warns(gs.EstimateWarning) as caught:
        gs.trend_test(gs.FGN(0.5).path(99, reps=300, rng=1))
    assert sum(map(int, re.findall(r"in (\d+) of 300", str(caught[0].message)))) > 240


def test_results_can_be_pickled():
    fit, test = pickle.loads(pickle.dumps((gs.regress(X, trend=True), gs.trend_test(X))))
    assert_close(fit.confidence_interval().low[1], test.confidence_interval().low, 1e-9)


def test_a_bad_row_spoils_no_other():
    x = np.array([WHOLE, 0 * WHOLE, np.r_[np.inf, WHOLE[1:]], (T - 100.0) ** 2, np.nan * WHOLE])
    with pytest.warns(gs.EstimateWarning) as caught:
        fit = gs.regress(x, trend=True)
    assert len(caught) == 1 and all(
        w in str(caught[0].message) for w in ("constant", "infinity", "path", "observed")
    )
    assert np.isnan(fit.pvalue[1:]).all() and np.isnan(fit.forecast(2).mean[1:]).all()
    assert_close(fit.pvalue[0], gs.regress(WHOLE, trend=True).pvalue, 1e-12)


def test_where_hurst_may_be_one_the_mean_is_not_determined():
    with pytest.warns(gs.EstimateWarning, match="mean is not determined"):
        fit = gs.regress(gs.FGN(0.99).sample(500, rng=1))
    assert not fit.mean_is_determined and "not determined" in repr(fit)
    assert gs.regress(gs.FGN(0.6).sample(2000, rng=1)).mean_is_determined


@pytest.mark.parametrize("d", [0.3, -0.45, 1, 1.7, -2, [0.2, -0.6]])
def test_differences(d, device):
    x, k = gs.FGN(0.7).sample(300, reps=2, rng=1), np.arange(1, 300)
    weights = [np.r_[1, np.cumprod((k - 1 - order) / k)] for order in np.broadcast_to(d, 2)]
    found = gs.difference(put(x, device), d)
    assert_close(found, [np.convolve(*pair)[:300] for pair in zip(x, weights, strict=True)], 1e-10)
    assert_close(gs.difference(found, -np.array(d)), x, 1e-10)


def test_a_difference_keeps_labels_and_types():
    series = pd.Series([1.0, 3, 6], list("abc"), name="x", dtype="float32")
    assert gs.difference(series, 1).equals(pd.Series([1, 2, 3], list("abc"), dtype="float32"))
    assert_close(gs.difference([[1, 5], [3, 6]], 1, axis=0), [[1, 5], [2, 1]])


def test_the_commands_keep_gaps_and_use_the_files_time(capsys, in_tmp):
    def run(line):
        assert main(line.split()) == 0
        return capsys.readouterr()

    series = pd.Series(
        X, pd.date_range("1990-01-01", periods=200, freq="MS", name="date"), name="t"
    )
    series.drop(series.index[80:100]).to_csv("t.csv")
    out, err = run("trend t.csv --periods 12 --json --plot t.png")
    found, expected = json.loads(out), gs.trend_test(X, periods=12)
    assert not err and found["unit"] == "year" and found["pvalue"] == pytest.approx(expected.pvalue)
    assert found["slope"] == pytest.approx(12 * expected.slope, rel=1e-3)
    found = json.loads(run("forecast t.csv --steps 2 --trend --periods 12 --json --plot f.png").out)
    assert found["times"] == ["2006-09-01", "2006-10-01"] and (in_tmp / "f.png").exists()
    assert_close(found["mean"], gs.regress(X, trend=True, periods=12).forecast(2).mean, 1e-9)
    assert "per year" in run("trend t.csv").out and "2006-09-01" in run("forecast t.csv").out
    assert "gpuselfsim trend" in run("estimate t.csv --missing interpolate --method whittle").err
    assert main(["estimate", "t.csv"]) and "gpuselfsim trend" in capsys.readouterr().err
    pd.DataFrame({"year": 1700 + 2 * T, "a": WHOLE, "b": -WHOLE}).to_csv("y.csv", index=False)
    found = json.loads(run("trend y.csv --column all --json").out)
    assert_close(found["slope"], np.array([0.5, -0.5]) * gs.trend_test(WHOLE).slope, 1e-9)
    assert "2120" in run("forecast y.csv --column all --steps 1").out
