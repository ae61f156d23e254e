import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

import gpuselfsim as gs
from gpuselfsim._containers import AUTO, unpack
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
    "column of dates": FRAME.reset_index(),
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


LENGTHS = (300, 257, 300, 280)
UNEQUAL = [row[:n] for row, n in zip(X, LENGTHS, strict=True)]
PADDED = np.where(np.arange(300) < np.array(LENGTHS)[:, None], X, np.nan)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_series_of_unequal_length_get_the_estimates_that_they_get_alone(name):
    alone = [ESTIMATORS[name](row) for row in UNEQUAL]
    cube = PADDED.reshape(2, 2, -1).transpose(2, 0, 1)
    for fit in (ESTIMATORS[name](UNEQUAL), ESTIMATORS[name](cube, axis=0, nan_policy="omit")):
        assert_close(fit.hurst.ravel(), [one.hurst for one in alone], 1e-12)
        assert np.allclose(fit.stderr.ravel(), [one.stderr for one in alone], equal_nan=True)
        assert fit.n.ravel().tolist() == list(LENGTHS) and "n = 257 to 300" in repr(fit)


def test_unequal_series_stay_on_their_device(device):
    backend = gs.backend.get_backend(device)
    with backend.active():
        forms = [backend.upload(PADDED), [backend.upload(row) for row in UNEQUAL]]
    for x in forms:
        fit = gs.abry_veitch(x, nan_policy="omit")
        assert gs.backend.backend_of(fit.hurst) is backend
        assert_close(fit.hurst, [gs.abry_veitch(row).hurst for row in UNEQUAL], 1e-9)
        assert_close(fit.pvalue, [gs.abry_veitch(row).pvalue for row in UNEQUAL], 1e-9)


def test_every_kind_of_result_takes_unequal_series_and_keeps_their_names():
    named = dict(zip(NAMES, UNEQUAL, strict=True))
    for function in (gs.validate, gs.qu_test, gs.constancy_test, gs.diagnose, gs.multifractal):
        table = function(named).to_pandas()
        assert list(table.index.get_level_values(0).unique()) == NAMES
        alone = function(UNEQUAL[1]).to_pandas().select_dtypes(float).to_numpy()
        assert_close(table.select_dtypes(float).loc[["b"]].to_numpy(), alone)
    interval = gs.bootstrap("dfa", named, reps=99, rng=1).confidence_interval(0.9)
    alone = gs.bootstrap("dfa", UNEQUAL[1], reps=99, rng=1).confidence_interval(0.9)
    assert_close([end[1] for end in interval], alone)
    fit = gs.periodogram([pd.Series(row, name=name) for name, row in named.items()])
    alone = gs.periodogram(UNEQUAL[1])
    assert fit.labels == NAMES and np.isnan(fit.y[1, alone.y.size :]).all()
    assert_close(fit.fitted[1, : alone.y.size], alone.fitted)
    with pytest.raises(ValueError, match="one length"):
        gs.rolling("whittle", UNEQUAL, 100)


def test_a_series_that_is_too_short_spoils_no_other_and_shares_the_one_warning():
    x = {"long": X[0], "flat": np.ones(99), "short": X[1, :9], "walk": (X[2] - 9).cumsum()}
    with pytest.warns(gs.EstimateWarning, match="1 of 4 series, there are fewer than 16") as caught:
        fit = gs.whittle(x)
    assert len(caught) == 1 and "constant" in str(caught[0].message)
    assert fit.ok.tolist() == [True, False, False, False] and np.isnan(fit.hurst[1:3]).all()
    with pytest.warns(gs.EstimateWarning, match="fewer than 64"):
        report = gs.diagnose(x)
    assert report.kinds[2] == {"unusable"} and "Series walk:" in repr(report)


SHAPING = {
    "rescale": gs.traffic.rescale,
    "exponentiate": lambda x, **axis: gs.traffic.exponentiate(x, mean=5, std=1, **axis),
    "to_counts": gs.traffic.to_counts,
    "aggregate": lambda x, **axis: gs.traffic.aggregate(x, 7, **axis),
    "queue_length": lambda x, **axis: gs.traffic.queue_length(x, 9.5, **axis),
}


@pytest.mark.parametrize("function", SHAPING.values(), ids=SHAPING)
def test_traffic_follows_the_axis_of_time_and_gives_the_container_back(function):
    expected = function(X)
    for table in TIMED.values():
        found = function(table)
        assert type(found) is type(table)
        values, axis, times, labels, _ = unpack(found, AUTO)
        assert axis == 0 and list(labels) == NAMES and len(times) == expected.shape[1]
        assert_close(np.asarray(values).T, expected)
    assert function(FRAME).index[1] == DAYS[300 // expected.shape[1]]
    assert_close(function(X.T, axis=0).T, expected)
    assert_close(function(UNEQUAL)[1], function(UNEQUAL[1]))
    assert isinstance(function(FRAME["a"]), np.ndarray)
    with pytest.warns(RuntimeWarning, match="axis='index'"):
        function(pd.DataFrame(np.tile(X.T, 2)))


@pytest.mark.parametrize("kind", ["dates", "polars", "xarray"])
def test_summaries_of_traffic_keep_their_labels(kind):
    table, traffic = TIMED[kind], gs.traffic
    loss = traffic.queue_loss(table, 9, 1)
    assert_close(np.asarray(loss), traffic.queue_loss(X, 9, 1))
    assert float(loss.loc["c"]) == pytest.approx(traffic.queue_loss(X[2], 9, 1))
    tail = traffic.queue_tail(table, 9.5, [0, 1]).to_pandas()
    assert_close(tail.loc["b"].to_numpy(), traffic.queue_tail(X[1], 9.5, [0, 1]).probability)
    arrivals = traffic.to_arrivals(traffic.to_counts(table), width="10ms", rng=1)
    assert_close(arrivals[3], traffic.to_arrivals(traffic.to_counts(X), width=0.01, rng=1)[3])
    assert np.array_equal(traffic.bin_arrivals(arrivals, "10ms"), traffic.to_counts(X))


def test_dates_are_binned_by_a_timedelta():
    times = pd.Timestamp("2021-03-01 23:55", tz="UTC") + pd.to_timedelta([1, 2, 70, 301, 305], "s")
    naive = times.tz_localize(None)
    forms = (times, pd.Series(times), naive.to_numpy(), pl.Series(naive.to_numpy()), list(times))
    for form, width in zip(
        forms, ("1min", pd.Timedelta("1min"), np.timedelta64(1, "m"), 60, "0:01:00"), strict=True
    ):
        assert gs.traffic.bin_arrivals(form, width).tolist() == [2, 1, 0, 0, 0, 2]
    ends = {"start": times[2], "stop": times[2] + pd.Timedelta("2min")}
    assert gs.traffic.bin_arrivals(times, "1min", **ends).tolist() == [1, 0]
    assert gs.FGN.fit(FRAME[["a"]]) == gs.FGN.fit(X[0])
