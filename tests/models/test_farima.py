"""FARIMA where it is hard, with other innovations and above H = 1; and short memory."""

import numpy as np
import pytest
from scipy import signal, stats

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host
from gpuselfsim.models import filtering, innovations
from tests.helpers import assert_close, assert_law, assert_mean

TRIPLE = [2.985, -2.970075, 0.985074875]
DRAWS = Draws(host(), 1, range(200))


@pytest.mark.parametrize("method", ["hosking", "circulant"])
def test_a_triple_pole_near_one_gives_the_process(method):
    x = gs.FARIMA(0.8, ar=TRIPLE, method=method).sample(1000, reps=300, rng=1)
    assert_mean(x[:, [0, 500, -1]] ** 2, 1)
    # Its own ARMA terms, taken out again, leave FARIMA(0, d, 0).
    u = signal.lfilter([1, *-np.array(TRIPLE)], 1, x)[:, 3:] * filtering.gain(
        0.3, tuple(TRIPLE), ()
    )
    for lag in (0, 1, 30):
        assert_mean(
            (u[:, lag:] * u[:, : u.shape[1] - lag]).mean(axis=1), gs.FARIMA(0.8).autocovariance(lag)
        )


def test_a_unit_root_in_ma_at_a_length_that_hosking_does_not_take():
    model = gs.FARIMA(0.7, ma=[1])
    x = model.sample(100_000, reps=12, rng=1)
    assert_mean((np.diff(x) ** 2).mean(axis=1), 2 - 2 * model.autocovariance(1))


@pytest.mark.parametrize("d", [-0.5, -0.2, 0, 0.2, 0.49])
@pytest.mark.parametrize("n", [64, 500])
def test_the_filter_and_the_remote_past_have_the_exact_covariance(d, n):
    (transfer,) = filtering._fractional_transfer(host(), (d,), n)
    weights = np.fft.irfft(transfer, norm="forward")
    near = np.array([np.r_[weights[: n + t + 1][::-1], np.zeros(n - t - 1)] for t in range(n)])
    remote = (filtering._remote_past(d, n) @ filtering._between_nodes(n)).T
    covariance = near @ near.T + remote @ remote.T
    exact = gs.theory.farima.fractional_autocovariance(np.arange(float(n)), d)
    assert_close(covariance, (exact / exact[0])[abs(np.arange(n) - np.arange(n)[:, None])], 1e-5)


def test_the_laws_of_the_innovations():
    assert_law(innovations.student(DRAWS, 200, 5, 0), stats.t(5, scale=0.6**0.5).cdf)
    assert_law(innovations.student(DRAWS, 200, 1, 0), stats.cauchy.cdf)
    skewed = innovations.skewed(DRAWS, 2000, -1.5, 0)
    assert_mean(np.stack([(skewed**k).mean(axis=1) for k in (1, 2, 3)], axis=1), [0, 1, -1.5])
    z, variance, values = DRAWS.normal(innovations.garch_reach(0.1, 0.8) + 50), 1.0, []
    for step in z.T:
        values.append(np.sqrt(variance) * step)
        variance = 0.1 + 0.1 * values[-1] ** 2 + 0.8 * variance
    assert_close(innovations.garch(DRAWS, 50, 0.1, 0.8, 0), np.transpose(values[-50:]), 1e-10)


@pytest.mark.parametrize(
    "model",
    [
        *(
            gs.FARIMA(0.9, ar=[0.4], ma=[0.3], innovations=law, std=2)
            for law in ("student", "skewed", "garch")
        ),
        gs.ARMA(ar=[0.9], ma=[-0.3]),
        gs.ARSum(weights=[1, 2, 3], std=3),
    ],
    ids=str,
)
def test_covariances_are_those_of_theory(model):
    x, lags = model.sample(200, reps=4000, rng=1), [0, 1, 9, 199]
    assert_mean(x[:, :1] * x[:, lags], model.autocovariance(lags))


def test_innovations_show_in_the_series():
    assert stats.skew(gs.FARIMA(0.55, innovations="skewed").sample(10**5, rng=1)) > 1.5
    assert_law(
        gs.FARIMA(0.5, innovations="student", df=3).sample(10**4, rng=1),
        stats.t(3, scale=3**-0.5).cdf,
    )
    with pytest.raises(ValueError, match="df goes with innovations='student'"):
        gs.FARIMA(0.7, df=3)


@pytest.mark.parametrize("hurst", [1, 1.3, 1.5, 1.9])
@pytest.mark.slow
def test_above_one_it_is_the_sum_of_a_stationary_series(hurst):
    x = gs.FARIMA(hurst, mean=7, std=2).sample(2048, reps=100, rng=1)
    steps, d = np.diff(x, prepend=7), hurst - 1.5
    assert_mean(steps[:, 1:3] * steps[:, 1:2], [4, 4 * d / (1 - d)])
    assert abs(gs.exact_local_whittle(x).hurst.mean() - hurst) < 0.025  # 4.5 errors, and its bias


def test_short_memory_has_no_other_h():
    assert_close(
        gs.ARSum(poles=[0.6]).autocovariance([0, 3]),
        gs.ARMA(ar=[0.6]).autocovariance([0, 3]),
        1e-12,
    )
    with pytest.raises(ValueError, match=r"hurst must be 0\.5"):
        gs.ARMA(0.8)
