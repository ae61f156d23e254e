import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import gpuselfsim as gs
from gpuselfsim.estimators import ESTIMATORS
from tests.helpers import assert_close

X = gs.FGN(0.7, mean=9).sample(300, reps=4, rng=1)
NAMES, DAYS = list("abcd"), pd.date_range("2020-01-01", periods=300, name="day")
FRAME = pd.DataFrame(X.T, DAYS, NAMES)
TIMED = {
    "dates": FRAME,
    "zoned": FRAME.tz_localize("Europe/Paris"),
    "periods": FRAME.to_period("D"),
    "durations": FRAME.set_axis(DAYS - DAYS[0]),
    "date objects": FRAME.set_axis(DAYS.date),
    "polars": pl.DataFrame({"day": DAYS.to_numpy(), **dict(zip(NAMES, X, strict=True))}),
    "xarray": xr.DataArray(X.T, {"day": DAYS, "site": NAMES}, ("day", "site")),
    "xarray, by name": xr.DataArray(X.T, {"site": NAMES}, ("time", "site")),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_estimator_runs_down_a_time_index(name):
    table = ESTIMATORS[name](FRAME).to_pandas()
    assert list(table.index) == NAMES
    assert_close(table["hurst"].to_numpy(), ESTIMATORS[name](X).hurst)


@pytest.mark.parametrize("kind", TIMED)
def test_a_container_says_where_time_is_and_names_its_series(kind):
    fit, test = gs.whittle(TIMED[kind]), gs.qu_test(TIMED[kind]).to_pandas()
    assert_close(fit.hurst, gs.whittle(X).hurst)
    assert list(fit.labels) == list(test.index) == NAMES and "\nd " in repr(fit)
    assert_close(test["pvalue"].to_numpy(), gs.qu_test(X).pvalue)
    moving = gs.rolling("whittle", TIMED[kind], 200, step=100)
    assert_close(moving.to_pandas().loc["c", "hurst"].iloc[1], gs.whittle(X[2, 100:]).hurst)
    assert "\nd " in repr(moving)


def test_diagnose_and_bootstrap_keep_labels():
    assert list(gs.diagnose(FRAME).estimate.labels) == NAMES
    assert list(gs.bootstrap("dfa", FRAME, reps=99, rng=1).labels) == NAMES


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_a_tall_table_without_times_is_read_by_rows_with_a_warning(table):
    x = gs.FGN(0.5).sample(256, reps=257, rng=1)
    tall = table({str(i): column for i, column in enumerate(x.T)})
    with pytest.warns(gs.EstimateWarning, match="axis='index'") as caught:
        assert_close(gs.whittle(tall).hurst, gs.whittle(x).hurst)
    assert len(caught) == 1
    for axis, rows in (("index", x.T), ("columns", x), (-1, x)):
        assert_close(gs.whittle(tall, axis=axis).hurst, gs.whittle(rows).hurst)
    assert_close(gs.whittle(tall[:3]).hurst, gs.whittle(x[:3]).hurst)


def test_an_xarray_of_three_dimensions():
    x = xr.DataArray(X.reshape(2, 2, 300), {"depth": [5, 50]}, ("depth", "run", "step"))
    table = gs.whittle(x.transpose("depth", "step", "run"), axis="step").to_pandas()
    assert table.loc[(50, 0), "hurst"] == pytest.approx(float(gs.whittle(X[2])))
    assert table.equals(gs.whittle(x).to_pandas())


def test_what_is_unclear_is_refused():
    with pytest.raises(TypeError, match="one of 'index', 'columns', got 'day'"):
        gs.whittle(FRAME, axis="day")
    with pytest.raises(TypeError, match="plain array"):
        gs.whittle(X, axis="index")
    with pytest.raises(ValueError, match="name one as axis"):
        gs.whittle(xr.DataArray(np.eye(300), {"a": DAYS.values, "b": DAYS.values}, ("a", "b")))
    with pytest.raises(TypeError, match="keep one"):
        gs.whittle(TIMED["polars"].with_columns(again=pl.col("day")))
    with pytest.raises(TypeError, match="only one estimate"):
        float(gs.whittle(X))
