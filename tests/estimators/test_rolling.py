import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuselfsim as gs
from tests.helpers import assert_close, assert_rate, put

X = gs.FGN(0.7).sample(900, reps=2, rng=1)


def test_each_window_is_estimated_alone(device, monkeypatch):
    monkeypatch.setattr("gpuselfsim.estimators.rolling._BLOCK", 1000)
    fit = gs.rolling("whittle", put(X.T, device), 300, 250, axis=0)
    expected = gs.whittle(np.lib.stride_tricks.sliding_window_view(X, 300, axis=1)[:, ::250])
    assert_close(fit.hurst, expected.hurst, 1e-9)
    assert_close(fit.confidence_interval().high, expected.confidence_interval().high, 1e-9)
    assert fit.times.tolist() == [299, 549, 799] and fit.n == 300
    assert fit.to_pandas().loc[(1, 549), "hurst"] == pytest.approx(expected.hurst[1, 1])


def test_times_come_from_a_pandas_index():
    frame = pd.DataFrame(X.T.cumsum(axis=0), pd.date_range("2020-01-01", periods=900, name="day"))
    fit = gs.rolling(gs.whittle, frame[1], 800, kind="path")
    assert fit.times.equals(frame.index[800:]) and fit.to_pandas().index.name == "day"
    assert fit.hurst[0] == pytest.approx(gs.whittle(X[1, 1:801]).hurst)
    assert_close(gs.rolling(gs.whittle, frame, 800, kind="path").hurst[1], fit.hurst)
    assert "2022-03-11" in repr(fit) and "10 of 100 windows" in repr(fit)


def test_a_users_estimator_and_a_gap():
    x = X[0].copy()
    x[450] = np.nan
    with pytest.warns(gs.EstimateWarning, match="4 of 9 windows") as caught:
        fit = gs.rolling(lambda rows: rows.mean(axis=1), x, 300, 75)
    assert len(caught) == 1 and np.isnan(fit.stderr).all()
    assert_close(fit.hurst, [x[i : i + 300].mean() for i in range(0, 601, 75)], 1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("whittle", X, 901), "at least 901"),
        (("whittle", X, 8), "at least 16"),
        (("whittle", X, 99, 0), "step"),
        (("wittle", X, 99), "did you mean"),
        ((np.mean, X, 99), "one estimate a row"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        gs.rolling(*arguments)


def test_constancy_is_a_chi_squared_over_blocks():
    fit = gs.whittle(X[0].reshape(3, 300))
    found = gs.constancy_test(X[0], blocks=3, estimator=gs.whittle)
    assert found.statistic == pytest.approx(3 * fit.hurst.var() / np.mean(fit.stderr**2))
    assert found.pvalue == pytest.approx(stats.chi2.sf(found.statistic, 2))
    assert_close(found.hurst, fit.hurst)


@pytest.mark.parametrize("hurst", [0.5, 0.85])
def test_constancy_has_its_level_and_finds_a_change(hurst):
    x = gs.FGN(hurst).sample(8192, reps=1000, rng=1)
    assert_rate(gs.constancy_test(x).pvalue < 0.05, 0.05)
    x[:100, 4096:] = gs.FGN(hurst - 0.3).sample(4096, reps=100, rng=2)
    assert np.mean(gs.constancy_test(x[:100]).pvalue < 0.05) > 0.95
