"""What every registered estimator promises."""

import functools
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import host
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.registry import METHODS
from tests.helpers import assert_close, put

VARIANTS = {
    **ESTIMATORS,
    "arma": functools.partial(gs.whittle, model="farima", order=(1, 0)),
    "robust": functools.partial(gs.local_whittle, robust="shifts"),
    "auto": functools.partial(gs.abry_veitch, octaves="auto"),
}
TAKE_PATHS = (*(method.function for method in METHODS if method.takes_paths), VARIANTS["robust"])
pytestmark = pytest.mark.parametrize("estimator", VARIANTS.values(), ids=VARIANTS)


@pytest.fixture(scope="module")
def x():
    series = gs.FGN(0.7, mean=10).sample(1000, reps=6, rng=1)
    series.flags.writeable = False
    return series


def test_batch_shapes_and_devices(estimator, x, device):
    singles = [estimator(row) for row in x]
    assert isinstance(singles[0].hurst, float) and singles[0].ok
    fit = estimator(put(x.reshape(2, 3, -1).transpose(0, 2, 1), device), axis=1)
    assert hasattr(fit.hurst, "__cuda_array_interface__") == (device != "cpu")
    for name in ("hurst", "stderr", "ok"):
        assert_close(
            getattr(fit, name), np.reshape([getattr(s, name) for s in singles], (2, 3)), 1e-7
        )
    low, high = map(gs.backend.to_numpy, fit.confidence_interval(0.9))
    if estimator is not gs.hurst:  # Its interval is the quantiles of a mixture.
        assert_close((high - low) / (2 * 1.6448536), fit.stderr, 1e-8)
    assert estimator(put(x[0], device)).hurst == pytest.approx(singles[0].hurst, abs=1e-7)
    assert estimator(put(x[:0], device)).hurst.shape == (0,)
    assert "hurst" in repr(fit) and "<table>" in fit._repr_html_()


def test_the_fitted_line_is_in_the_units_of_the_data(estimator, x):
    fit = estimator(x)
    if not isinstance(fit, gs.RegressionEstimate):
        pytest.skip("it fits no line")
    # A line fitted with positive weights has points on both sides of it, or passes through them.
    misses = np.where(fit.used, fit.y - fit.fitted, 0.0)
    assert np.all((misses.min(axis=1) < 0) & (misses.max(axis=1) > 0) | (abs(misses) < 1e-9).all(1))
    # The points must not depend on how the rows were standardised on the way.
    other = estimator(Rows(host(), x).magnified(8.0))
    assert_close(other.y, fit.y, 1e-9)
    assert_close(other.intercept, fit.intercept, 1e-9)


def test_no_round_trip_but_for_the_warning(estimator, x, standin):
    batch = put(x, "cuda")
    standin.reset()
    estimator(batch)
    assert standin.waits == 1 and standin.downloads[0] < 100


def test_units_and_offset(estimator, x, device):
    expected = estimator(x).hurst
    for changed in (x * 1e-9, x * 1e12, x * 1e-200, x * 1e200, x + 1e9):
        assert_close(estimator(put(changed, device)).hurst, expected, 1e-6)
    for factor in (1e-30, 1, 1e30):
        assert_close(estimator(put((x * factor).astype("float32"), device)).hurst, expected, 1e-4)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float16", ">f8"])
def test_narrow_types_do_not_overflow(estimator, x, dtype):
    counts = np.round((x - x.min()) / np.ptp(x) * 255)
    assert np.array_equal(estimator(counts.astype(dtype)).hurst, estimator(counts).hurst)
    with warnings.catch_warnings(action="ignore"):
        steps = estimator(counts.astype(dtype), kind="path").hurst
        assert np.array_equal(steps, estimator(np.diff(counts)).hurst)


def test_containers(estimator, x):
    row, dates = x[0], pd.date_range("2020-01-01", periods=x.shape[1])
    forms = [row.tolist(), tuple(row), np.ma.array(row), np.repeat(row, 2)[::2]]
    forms += [pd.Series(row, dates), pd.Series(row, dtype="Float64"), pd.Series(row, dtype=object)]
    assert {estimator(form).hurst for form in forms} == {estimator(row).hurst}
    assert np.array_equal(estimator(pd.DataFrame(x.T), axis=0).hurst, estimator(x).hurst)
    for bad in (["a"] * 200, row * 1j, dates, [[1, 2], [3]]):
        with pytest.raises(TypeError, match="numbers"):
            estimator(bad)


def test_missing_values(estimator, x):
    hidden = np.arange(x.shape[1]) == 5
    masked = np.ma.array(x[0], mask=hidden)
    for form in (masked, pd.Series(x[0], dtype="Float64").mask(hidden), masked.tolist()):
        with pytest.warns(gs.EstimateWarning, match="NaN"):
            assert np.isnan(estimator(form).hurst)
        with pytest.raises(ValueError, match="NaN"):
            estimator(form, nan_policy="raise")
        assert estimator(form, nan_policy="omit").hurst == estimator(x[0, ~hidden]).hurst


def test_bad_rows_spoil_no_others(estimator, x, device):
    spoiled = x.copy()
    spoiled[1], spoiled[2, 7], spoiled[4, -1] = 0.1, np.nan, np.inf
    with pytest.warns(gs.EstimateWarning, match="1 of 6.*constant.*2 of 6.*NaN") as caught:
        fit = estimator(put(spoiled, device))
    assert len(caught) == 1 and caught[0].filename == __file__
    good = np.array([1, 0, 0, 1, 0, 1], bool)
    assert_close(fit.ok, good)
    assert_close(fit.hurst, np.where(good, estimator(x).hurst, np.nan), 1e-7)


@pytest.mark.slow
def test_a_flat_stretch_changes_little(estimator, device):
    x = gs.FGN(0.7, mean=10).sample(2048, reps=8, rng=1)
    flat = x.copy()
    flat[:, 500:700] = 10.1
    found = gs.backend.to_numpy(estimator(put(flat, device)).hurst)
    assert abs(np.mean(found - estimator(x).hurst)) < 0.03


@pytest.mark.filterwarnings("ignore::gpuselfsim.EstimateWarning")
def test_short_series_get_an_estimate_or_the_minimum(estimator, x):
    with pytest.raises(ValueError, match="at least") as error:
        estimator([])
    minimum = int(re.search(r"at least (\d+)", str(error.value))[1])
    for n in range(max(101, minimum + 2)):
        if n < minimum:
            with pytest.raises(ValueError, match=f"at least {minimum} values, got {n}"):
                estimator(x[0, :n])
        else:
            assert np.isfinite(estimator(x[0, :n]).hurst)


@pytest.mark.parametrize("n", [256, 4096])
def test_a_random_walk_is_flagged_or_measured(estimator, n):
    steps = gs.FGN(0.5, mean=1e-3).sample(n, reps=20, rng=1)
    if estimator in TAKE_PATHS:
        fit = estimator(1000 + steps.cumsum(axis=1))
        assert np.median(abs(fit.hurst - 1.5) / fit.stderr) < 1.5
    else:
        with pytest.warns(gs.EstimateWarning, match="path"):
            assert not estimator(1000 + steps.cumsum(axis=1)).ok.any()
    path = np.cumsum(np.insert(steps + 1, 0, 0, axis=1), axis=1)
    with warnings.catch_warnings(action="ignore"):
        assert_close(estimator(path, kind="path").hurst, estimator(steps + 1).hurst, 1e-6)
