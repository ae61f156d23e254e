"""The estimators from running sums, and the tests of short memory, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, optimize, special, stats
from statsmodels.tsa.stattools import kpss

import gpuselfsim as gs
from gpuselfsim.backend import host
from gpuselfsim.backend.windows.plain import SpacedTaps, Windows
from tests.helpers import assert_close, assert_mean, assert_rate, put

X = gs.FGN(0.7, mean=0.3, std=4).sample(777, reps=2, rng=1)


def slope(scales, values):
    return np.polyfit(np.log(scales), np.log(values), 1)[0]


def higuchi(y, k):
    return np.mean([abs(np.diff(y[start::k])).mean() for start in range(k)]) / k**2


def about_average(y, m, centred):
    means = pd.Series(y).rolling(m, center=centred).mean()
    return np.sqrt(((y - means) ** 2).mean())


def window_moment(y, m, q):
    return np.mean(abs(np.diff(y[::m]) / m) ** q) ** (1 / q)


DEFINITIONS = {
    "higuchi": (gs.higuchi, 2, higuchi, {}),
    "higuchi with its drift": (gs.higuchi, 2, higuchi, {"demean": False}),
    "variations": (
        gs.variations,
        0,
        lambda y, m: np.std(y[2 * m :] - 2 * y[m:-m] + y[: -2 * m], mean=0),
        {},
    ),
    "cubes": (
        gs.variations,
        0,
        lambda y, m: np.mean(abs(y[m:] - y[:-m]) ** 3) ** (1 / 3),
        {"taps": (1, -1), "q": 3},
    ),
    "absolute moments": (gs.absolute_moments, 1, lambda y, m: window_moment(y, m, 1), {}),
    "second moments": (gs.absolute_moments, 1, lambda y, m: window_moment(y, m, 2), {"q": 2}),
    "centred dma": (gs.dma, 0, lambda y, m: about_average(y, m, True), {}),
    "backward dma": (gs.dma, 0, lambda y, m: about_average(y, m, False), {"centred": False}),
}


@pytest.mark.parametrize(
    ("estimator", "shift", "statistic", "options"), DEFINITIONS.values(), ids=DEFINITIONS
)
def test_an_estimator_follows_its_definition(estimator, shift, statistic, options, device):
    scales, noise = [3, 5, 11, 37], X - X.mean(axis=1, keepdims=True) * options.get("demean", True)
    paths = np.pad(noise.cumsum(axis=1), ((0, 0), (1, 0)))
    expected = [shift + slope(scales, [statistic(y, m) for m in scales]) for y in paths]
    fit = estimator(put(X, device), scales=scales, **options)
    assert_close(fit.hurst, expected, 1e-10)
    assert_close(fit.d, np.subtract(expected, 0.5), 1e-10)


@pytest.mark.parametrize("n", [9, 100])
@pytest.mark.parametrize(("q", "sums"), [(1, 1), (2, 2)])
def test_the_kernel_agrees_with_its_twin(n, q, sums):
    filters = SpacedTaps((0, 3), (-1.0, 2.0), period=3), SpacedTaps((0, 2), (1.0, 1.0), stride=2)
    arguments = np.ascontiguousarray(X[:, :n]), filters, q, sums
    assert_close(
        host().windows.filtered_moments(*arguments),
        Windows(host()).filtered_moments(*arguments),
        rtol=1e-12,
    )


@pytest.mark.parametrize(
    ("hurst", "options"),
    [(0.1, {}), (0.5, {}), (0.9, {}), (0.7, {"q": 1}), (0.3, {"taps": (1, -1)})],
)
def test_the_interval_of_variations_covers(hurst, options):
    low, high = gs.variations(
        gs.FGN(hurst).sample(1024, reps=3000, rng=1), **options
    ).confidence_interval()
    assert_rate((low < hurst) & (hurst < high), 0.95)


def test_the_restricted_likelihood(device):
    def loss(hurst, x):
        covariance, ones = (
            linalg.toeplitz(gs.theory.fgn_autocovariance(np.arange(x.size), hurst)),
            np.ones(x.size),
        )
        weights = np.linalg.solve(covariance, ones)
        rest = x - weights @ x / weights.sum()
        form = rest @ np.linalg.solve(covariance, rest)
        return (
            np.linalg.slogdet(covariance)[1] + np.log(weights.sum()) + (x.size - 1) * np.log(form)
        )

    options = {"bounds": (0.01, 0.99), "options": {"xatol": 1e-9}}
    expected = [optimize.minimize_scalar(loss, args=(x,), **options).x for x in X[:, :100]]
    assert_close(gs.mle(put(X[:, :100], device), restricted=True).hurst, expected, 1e-6)


def test_the_restricted_likelihood_has_little_bias():
    x = gs.FGN(0.7).sample(100, reps=300, rng=1)
    assert_mean(gs.mle(x, restricted=True).hurst, 0.7)
    assert gs.mle(x).hurst.mean() < 0.68


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("lags", [0, 5, 40])
def test_the_tests_of_short_memory(lags, device):
    lo, vs, level = (
        test(put(X, device), lags=lags) for test in (gs.lo_test, gs.vs_test, gs.kpss_test)
    )
    expected = np.array([kpss(x, nlags=lags)[0] for x in X])
    sums = (X - X.mean(axis=1, keepdims=True)).cumsum(axis=1)
    scale = (sums**2).mean(axis=1) / expected
    assert_close(level.statistic, expected, 1e-10)
    assert_close(vs.statistic, sums.var(axis=1) / scale, 1e-10)
    assert_close(lo.statistic, np.ptp(sums, axis=1) / np.sqrt(scale), 1e-10)
    assert_close(vs.pvalue, special.kolmogorov(np.pi * np.sqrt(sums.var(axis=1) / scale)), 1e-10)


@pytest.mark.parametrize(("test", "point"), [(gs.lo_test, 1.747), (gs.kpss_test, 0.461)])
def test_the_pvalues_are_those_of_the_limiting_laws(test, point):
    found = test(gs.FGN(0.5).sample(4096, reps=2000, rng=1), lags=0)
    order = np.argsort(found.statistic)
    assert np.interp(point, found.statistic[order], found.pvalue[order]) == pytest.approx(
        0.05, abs=3e-4
    )
    assert stats.kstest(found.pvalue, "uniform").statistic < 0.06


def test_an_estimator_of_one_series_joins_a_study():
    estimators = {"one": gs.one_at_a_time(gs.whittle), "all": "whittle"}
    estimators |= {"tuple": gs.one_at_a_time(lambda x: (float(gs.whittle(x)), "more"))}
    estimators |= {"column": lambda x: gs.whittle(x).hurst[:, None]}
    found = gs.study("fgn", hurst=0.7, n=256, reps=3, estimators=estimators, rng=1)
    assert_close(np.ptp(found.estimates, axis=3), 0, 1e-9)
    assert_close(found.stderr[..., 0, :], found.stderr[..., 1, :], 1e-9)


@pytest.mark.parametrize("estimator", ["whittle", lambda x: gs.whittle(x)])
def test_a_rolling_window_in_time_can_omit_missing_values(estimator):
    x = pd.Series(X[0], pd.date_range("2024-01-01", periods=777, freq="500ms")).mask(
        np.arange(777) == 9
    )
    fit = gs.rolling(estimator, x, "2min", pd.Timedelta("1min"), nan_policy="omit")
    assert_close(
        fit.hurst,
        [gs.whittle(x.iloc[i : i + 240].dropna()).hurst for i in range(0, 538, 120)],
        1e-9,
    )
    for series, options, message in (x, {"nan_policy": "raise"}, "NaN"), (X[0], {}, "no dates"):
        with pytest.raises(ValueError, match=message):
            gs.rolling(estimator, series, "2min", **options)
