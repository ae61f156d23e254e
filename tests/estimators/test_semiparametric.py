"""The exact and the robust local Whittle estimators, and Qu's test."""

import warnings

import numpy as np
import pytest
from scipy import optimize, special, stats

import gpuselfsim as gs
from gpuselfsim.estimators.hypotheses.qu import _null_law
from tests.estimators.test_formulas import contrast, periodogram
from tests.helpers import Z, assert_close, assert_mean, assert_rate, put


def shifted(hurst, n, reps):
    return gs.FARIMA(hurst).sample(n, reps=reps, rng=1) + 1.5 * (np.arange(n) > 0.4 * n)


def test_exact_local_whittle_is_the_minimum(device):
    steps = [gs.FARIMA(h).sample(500, rng=1) + 9 for h in (0.15, 0.7, 0.15, 0.5, 0.9)]
    x = np.array([*steps[:2], *np.cumsum(np.subtract(steps[2:], 9), axis=1)])
    for row, found in zip(
        x, gs.backend.to_numpy(gs.exact_local_whittle(put(x, device)).hurst), strict=True
    ):

        def objective(d, row=row):
            share = (1 + np.cos(4 * np.pi * np.clip(d, 0.5, 0.75))) / 2
            weights = special.binom(d, np.arange(500)) * (-1) ** np.arange(500)
            w, power = periodogram(
                np.convolve(row - share * row.mean() - (1 - share) * row[0], weights)[:500], 56
            )
            return np.log(power.mean()) - 2 * d * np.log(w).mean()

        best = optimize.minimize_scalar(objective, bounds=(-0.6, 2), options={"xatol": 1e-9})
        assert found == pytest.approx(best.x + 0.5, abs=1e-6)


@pytest.mark.parametrize("hurst", [0.1, 0.8, 1.2, 1.5, 1.9])
def test_exact_local_whittle_covers_noises_and_paths(hurst):
    x = gs.FARIMA(hurst % 1).sample(2048, reps=300, rng=1)
    fit = gs.exact_local_whittle(x.cumsum(axis=1) if hurst > 1 else x)
    assert_rate(abs(fit.hurst - hurst) < 1.96 * fit.stderr, 0.95)


@pytest.mark.parametrize("robust", ["shifts", "noise", "both"])
def test_robust_local_whittle_is_the_minimum(robust, device):
    x = shifted(0.9, 2000, 1)[0] if robust != "noise" else gs.FARIMA(0.9).sample(2000, rng=1)
    x = x + (robust != "shifts") * np.random.default_rng(1).standard_normal(2000)
    w, power = periodogram(x, 600)
    bounds = [(0, 1), (0, 99 * (robust != "noise")), (0, 99 * (robust != "shifts"))]

    def objective(p):
        return contrast(power, w ** (1 - 2 * p[0]) + p[1] / w**2 / 2000 + p[2])

    best = optimize.minimize(objective, [0.8, 1, 1], bounds=bounds, tol=1e-15, jac="3-point")
    assert_close(
        gs.local_whittle(put(x, device), bandwidth=600, robust=robust).hurst, best.x[0], 1e-4
    )


def test_robust_local_whittle_sees_through_shifts_and_noise():
    x = shifted(0.6, 8192, 200)
    assert gs.local_whittle(x).hurst.mean() > 0.85
    assert abs(gs.local_whittle(x, robust="shifts").hurst.mean() - 0.6) < 0.02
    x = gs.FARIMA(0.85).sample(8192, reps=200, rng=1) + gs.FGN(0.5).sample(8192, reps=200, rng=2)
    assert gs.local_whittle(x).hurst.mean() < 0.8
    assert_mean(gs.local_whittle(x, robust="noise").hurst, 0.85)
    with pytest.raises(ValueError, match="did you mean 'shifts'"):
        gs.local_whittle(x, robust="shift")


@pytest.mark.parametrize(
    ("trim", "points"), [(0.02, [1.118, 1.252, 1.374, 1.517]), (0.05, [1.022, 1.155, 1.277, 1.426])]
)
def test_qus_critical_values(trim, points):
    """Both are from simulation: ours of 20,000 paths, and his, we assume, of 10,000."""
    levels = np.array([0.1, 0.05, 0.025, 0.01])
    errors = np.sqrt(levels * (1 - levels) * (1 / 10000 + 1 / 20000))
    assert np.all(abs(np.exp(np.interp(points, *_null_law(trim))) - levels) < Z * errors)


@pytest.mark.parametrize("model", [gs.FGN(0.5), gs.FGN(0.85), gs.FARIMA(0.7, ar=[0.8])], ids=repr)
def test_qus_test_holds_its_level(model):
    rejected = gs.qu_test(model.sample(4096, reps=600, rng=1)).pvalue < 0.05
    assert stats.binomtest(rejected.sum(), 600, 0.05, alternative="greater").pvalue > 1e-3


def test_qus_test_finds_shifts_and_needs_its_filter():
    assert np.mean(gs.qu_test(shifted(0.5, 4096, 100)).pvalue < 0.01) > 0.95
    x = gs.FARIMA(0.7, ar=[0.8]).sample(4096, reps=100, rng=1)
    assert np.mean(gs.qu_test(x, prewhiten=False).pvalue < 0.05) > 0.5


@pytest.mark.parametrize("test", [gs.qu_test, gs.constancy_test])
def test_a_test_keeps_the_contract(test, device):
    x = shifted(0.7, 700, 6)
    x[1], x[4, 9] = 2.0, np.nan
    singles = [test(row) for row in x[[0, 2, 3, 5]]]
    with pytest.warns(gs.EstimateWarning, match="of 6 series") as caught:
        found = test(put(1e9 * x.reshape(2, 3, -1).transpose(2, 0, 1) - 5, device), axis=0)
    assert len(caught) == 1 and "pvalue" in repr(found) and isinstance(singles[0].pvalue, float)
    for k, values in enumerate(found):
        expected = np.insert([tuple(single)[k] for single in singles], [1, 3], np.nan)
        assert_close(values, expected.reshape(2, 3), 1e-7)
    assert test(put(x[:0], device)).pvalue.shape == (0,)
    with pytest.raises(ValueError, match="at least"):
        test(x[0, :50])


def test_published_values(data, device):
    nile = gs.read_series(data / "nile-minima.txt")
    x = put([nile, np.cumsum(nile - nile.mean())], device)
    assert_close(gs.exact_local_whittle(x, bandwidth=68).hurst, [0.907458, 1.907122], 1e-6)
    shifts, both = (gs.local_whittle(x, bandwidth=68, robust=r).hurst for r in ("shifts", "both"))
    assert_close(shifts[0], 0.80607, 1e-5)
    assert_close(both[0], 0.968, 5e-4)
    # On the path, PyELW's values are where its search stopped, on a slope that is nearly flat.
    assert_close([shifts[1], both[1]], [1.9069, 1.968], 3e-3)
    volatility = np.log(gs.read_series(data / "realised-volatility.txt"))
    counts = gs.read_series(data / "bellcore-pAug89-packets-10ms.txt")
    for series, m, d, statistics, digits in (
        (volatility, 269, 0.4739, [0.414, 0.370], 3),
        (nile, 68, 0.409044, [0.856404] * 2, 6),
        (counts, 7048, 0.267644, [11.9218] * 2, 4),
    ):
        options = {"bandwidth": m, "prewhiten": False}
        tests = [gs.qu_test(put(series, device), trim=trim, **options) for trim in (0.02, 0.05)]
        assert [round(test.statistic, digits) for test in tests] == statistics
        assert tests[0].hurst - 0.5 == pytest.approx(d, abs=0.1**digits)


@pytest.mark.parametrize("hurst", [-0.3, 0.1, 0.99, 1.1, 1.5, 2.3])
def test_one_transform_gives_the_exact_local_whittle_of_many(hurst, monkeypatch):
    x = gs.difference(gs.FGN(0.5).sample(5000, reps=3, rng=1), 0.5 - hurst)
    with warnings.catch_warnings(action="ignore", category=gs.EstimateWarning):
        found = gs.exact_local_whittle(x).hurst
        monkeypatch.setattr("gpuselfsim.estimators.spectral.exact_search.LARGEST_ORDER", 0)
        assert_close(found, gs.exact_local_whittle(x).hurst, 1e-8)


@pytest.mark.parametrize("restricted", [False, True])
def test_the_local_search_of_mle_finds_the_minimum_of_the_whole_grid(restricted, monkeypatch):
    x = gs.FARIMA([0.02, 0.5, 0.7, 0.97, 1.5], ma=[-0.3]).sample(2048, rng=1)
    x = np.vstack([x, np.arange(2048) % 2, np.ones(2048), np.r_[np.nan, x[0, 1:]]])
    with warnings.catch_warnings(action="ignore", category=gs.EstimateWarning):
        found = gs.mle(x, restricted=restricted)
        monkeypatch.setattr("gpuselfsim.estimators.spectral.likelihood._LOCAL_FROM", 10**9)
        expected = gs.mle(x, restricted=restricted)
    assert_close([found.hurst, found.ok], [expected.hurst, expected.ok], 1e-10)
