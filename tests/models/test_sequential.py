import tracemalloc

import mpmath
import numpy as np
import pytest
from scipy import signal, special, stats

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host
from gpuselfsim.backend.random import key_of
from gpuselfsim.papers.chen import truncated_hurst
from tests.helpers import assert_close, assert_law, assert_mean
from tests.models.test_contract import EVERY_STREAM


@EVERY_STREAM
def test_stationary_from_the_first_value(model):
    x = model.sample(2501, reps=400, rng=1)[:, [0, -1]]
    assert_mean(x, model.mean)
    assert_mean(np.diff((x - model.mean) ** 2), 0)


@EVERY_STREAM
def test_memory_is_flat(model):
    stream = model.stream(2**14, rng=1)
    tracemalloc.start()
    try:
        peaks = []
        for chunks in (12, 48):
            tracemalloc.reset_peak()
            for _ in range(chunks):
                next(stream)
            peaks.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0] + 2**17


@pytest.mark.slow
def test_recursive_fgn_over_a_million_values():
    sums = [
        gs.RecursiveFGN(0.8).sample(2**20, reps=range(i, i + 20), rng=1).sum(1)
        for i in range(0, 400, 20)
    ]
    assert_mean(np.square(sums).ravel(), 2 ** (20 * 1.6))


@pytest.mark.parametrize(("name", "tolerance"), [("recursive-fgn", 0.001), ("srp", 0.005)])
def test_whittle_reads_the_target(name, tolerance):
    result = gs.study(name, hurst=[0.6, 0.9], estimators="whittle", reps=300, rng=1, device="cpu")
    assert max(abs(row["bias"]) for row in result.table()) < tolerance


def squared_window_means(model, scales, reps):
    x = model.sample(max(scales), reps=reps, rng=1) - model.mean
    return np.column_stack([x[:, :m].mean(axis=1) ** 2 for m in scales])


@pytest.mark.parametrize(
    "model",
    [
        gs.SRP(0.6),
        gs.SRP(0.9, sources=1),
        gs.SAP(0.7, shape=1),
        gs.MGInfinity(0.8),
        gs.MGInfinity(0.7, mean=30, width=0.3),
        gs.ForwardFilter(0.9, window=100, rate=12),
        gs.ReverseFilter(0.9, window=30, noise="gaussian"),
    ],
    ids=repr,
)
@pytest.mark.slow
def test_variance_time_curve(model):
    scales = [1, 2, 10, 100, 1000]
    assert_mean(squared_window_means(model, scales, 6000), model.variance_time(scales))


def test_srp_beyond_its_tables():
    model = gs.SRP(0.9, sources=1)
    x = model.sample(9000, reps=4000, rng=1)
    assert_law(x[:, -1], "norm")
    assert_mean(x[:, :1] == x[:, [1, 3000, 8999]], model.autocovariance([1, 3000, 8999]))


def transform(index, knee, decay):
    """The mean of a sojourn, and the Laplace transform of its survival function."""

    def survival(s):
        body = -mpmath.expm1(-decay - s * knee) / (s + decay / knee)
        return body + mpmath.exp(-decay) * knee * mpmath.expint(index, s * knee)

    return knee * (-np.expm1(-decay) / decay if decay else 1) + np.exp(-decay) * knee / (
        index - 1
    ), survival


def invert(function, time):
    return float(mpmath.invertlaplace(function, time, method="dehoog", degree=12))


def on_time_variance(on, off, time):
    """From renewal theory, for the time that one stationary source is on."""
    (mean_on, survives_on), (mean_off, survives_off) = on, off

    def laplace(s):
        a, b, cycle = s * survives_on(s), s * survives_off(s), mean_on + mean_off
        return (
            2
            * (mean_on * mean_off / cycle**2 / s - a * b / (cycle * s**2 * (a + b - a * b)))
            / s**2
        )

    return invert(laplace, time)


@pytest.mark.parametrize("name", ["sfrp", "fbndp", "pmpp", "on-off"])
def test_variance_time_curve_from_renewal_theory(name):
    index, scales = 1.5, np.array([1, 8, 64])
    if name == "sfrp":
        model, (mean, survival) = gs.SFRP(0.75), transform(index, 3.8, index)

        def laplace(s):
            return (2 / (s * survival(s)) - 1 - 2 / (mean * s)) / (mean * s**2)

        variances = [10 * invert(laplace, 20 * m) for m in scales]
    elif name == "on-off":
        model = gs.OnOff(0.75, mean_off=2, rate=3)
        laws = transform(index, 1 / 3, 0), transform(index, 2 / 3, 0)
        variances = [20 * 9 * on_time_variance(*laws, m) for m in scales]
    else:
        model, law, weight = {
            "fbndp": (gs.FBNDP(0.75, rate=0.5), transform(index, 9.92, index), 10 * 0.25),
            "pmpp": (gs.PMPP(0.75, width=10), transform(index, 1, 0), 400),
        }[name]
        variances = [
            weight * on_time_variance(law, law, model.width * m) + model.mean * m for m in scales
        ]
    assert_mean(squared_window_means(model, scales, 20000), variances / scales**2)


def test_sfrp_event_times_are_the_ones_it_counts(device):
    model = gs.SFRP(0.8)
    times = model.event_times(500 * model.width, rep=3, rng=1, device=device)
    counts = gs.traffic.bin_arrivals(times, model.width, stop=500 * model.width)
    assert_close(counts, model.sample(500, reps=4, rng=1)[3])


def test_sfrp_gaps_have_lowen_and_teichs_law():
    gaps, d = np.diff(gs.SFRP(0.6, sources=1).event_times(1e5, rng=1)) / 3.8, 1.8
    assert_law(
        gaps, lambda t: 1 - np.where(t < 1, np.exp(-d * t), np.exp(-d) * np.maximum(t, 1) ** -d)
    )


def test_infinite_server_marginal_is_poisson():
    k = gs.MGInfinity(0.8, mean=3).sample(700, reps=5000, rng=1)[:, [0, -1]]
    assert_mean(k[:, :, None] == np.arange(7), stats.poisson(3).pmf(np.arange(7)))


def test_filters_equal_their_recursions():
    k = np.arange(40)
    for model, b, a in (
        (gs.ForwardFilter(0.9, window=40, noise="gaussian"), abs(special.binom(-0.4, k)), 1),
        (gs.ReverseFilter(0.9, window=40, noise="gaussian"), 1, special.binom(0.4, k) * (-1) ** k),
    ):
        x = 1 + Draws(host(), key_of(1), range(1)).normal(model._quantum() + 3000)[0]
        assert_close(
            model.sample(3000, rng=1),
            signal.lfilter(np.atleast_1d(b), np.atleast_1d(a), x)[-3000:],
            1e-8,
        )


@pytest.mark.parametrize("window", [100, 1000, 10000])
def test_truncated_slopes(window):
    kinds = (gs.ForwardFilter, gs.ReverseFilter)
    found = [truncated_hurst(kind(h, window=window)) for h in (0.7, 0.9) for kind in kinds]
    assert_close(found, [0.574, 0.605, 0.605, 0.713], 0.001)


def test_integer_output_follows_the_running_total():
    real, whole = (
        gs.ReverseFilter(0.8, window=50, rate=0.01, integer=k).sample(10**5, rng=1)
        for k in (False, True)
    )
    assert whole.min() >= 0 and real.min() >= 0
    assert abs(whole.cumsum() - real.cumsum()).max() < 1


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda: gs.SFRP(1.0), "no stationary process"),
        (lambda: gs.SFRP(0.8, width=1e9), "events a bin"),
        (lambda: gs.OnOff(0.8, mean_on=1e-9, mean_off=1e-9), "events a bin"),
        (lambda: gs.MGInfinity(0.8, width=1e9), "events a bin"),
        (lambda: gs.FBNDP(0.8, rate=1e12), "arrivals a bin"),
        (lambda: gs.PMPP(0.8, rates=(5, 5)), "different"),
        (lambda: gs.OnOff(0.8, mean_on=1e12), "scale"),
        (lambda: gs.ForwardFilter(0.8, window=2**21), "at most"),
        (lambda: gs.ForwardFilter(0.8, rate=0.01, noise="gaussian", integer=True), "negative"),
        (lambda: gs.SAP(0.4), "0.5 < hurst"),
    ],
)
def test_refusals(build, reason):
    with pytest.raises(ValueError, match=reason):
        build()
