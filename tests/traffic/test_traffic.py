import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gpuselfsim as gs
from gpuselfsim import traffic
from gpuselfsim.backend import to_numpy
from gpuselfsim.papers import geist
from gpuselfsim.papers.comparison import Setting
from tests.helpers import assert_close, assert_law, assert_mean, assert_rate, put

WHITE = np.random.default_rng(0).standard_normal((4, 25000))


def test_rescale_and_exponentiate(device):
    x = put(WHITE * 300 + 1e4, device)
    assert_close(traffic.rescale(x, mean=5, std=2), 5 + 2 * stats.zscore(WHITE, axis=1), 1e-10)
    expected = 100 + 25 * stats.zscore(2 ** stats.zscore(WHITE, axis=1), axis=1)
    assert_close(traffic.exponentiate(x, mean=100, std=25, base=2), expected, 1e-9)


def test_to_marginal(device):
    law = stats.pareto(1.5)
    assert_law(to_numpy(traffic.to_marginal(put(WHITE, device), law)), law.cdf)
    assert_close(
        traffic.to_marginal(put([9.0], device), law), [stats.norm.sf(9) ** (-1 / 1.5)], rtol=1e-9
    )
    sizes = to_numpy(traffic.to_marginal(put(WHITE, device), [64, 1518, 64, 64]))
    assert set(sizes.ravel()) == {64, 1518}
    assert_rate(sizes == 64, 0.75)


@pytest.mark.parametrize("skewness", [-1.0, 0.0, 1e-9, 0.69, 3.0])
def test_with_skewness_has_its_three_moments(skewness, device):
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    y = to_numpy(traffic.with_skewness(put(z, device), skewness, mean=7, std=2))
    moments = [np.average(((y - 7) / 2) ** k, weights=weights) for k in (1, 2, 3)]
    assert_close(moments, [0, 1, skewness], 1e-9)


def test_to_counts(device):
    x = abs(WHITE) / 5
    counts = to_numpy(traffic.to_counts(put(x, device)))
    assert counts.dtype == np.int64
    assert np.array_equal(counts.cumsum(axis=1), np.round(x.cumsum(axis=1)))
    assert_close(traffic.to_counts(put(x, device), method="nearest"), x.round())
    with pytest.warns(RuntimeWarning, match="raised the mean"):
        assert to_numpy(traffic.to_counts(put(WHITE + 1, device))).min() == 0


def test_aggregate_does_not_overflow(device):
    x = put(np.full((2, 7), 200, "uint8"), device)
    assert_close(traffic.aggregate(x, 3), [[600, 600]] * 2)
    assert_close(traffic.aggregate(x, 3, method="mean"), 200)


@pytest.mark.parametrize("dispersion", ["batch", "even", "uniform", "exponential"])
def test_arrivals_bin_back_to_their_counts(dispersion, device):
    counts = np.random.default_rng(1).poisson(3, (2, 5000))
    rows = traffic.to_arrivals(put(counts, device), dispersion=dispersion, width=0.1, rng=1)
    for times, expected in zip(rows, counts, strict=True):
        assert np.all(np.diff(to_numpy(times)) >= 0)
        assert_close(traffic.bin_arrivals(times, 0.1, stop=500), expected)
    assert_close(
        traffic.to_arrivals(counts[0], dispersion=dispersion, width=0.1, rng=1), rows[0], 1e-12
    )
    laws = {"uniform": stats.uniform, "exponential": stats.truncexpon(1)}
    if dispersion in laws:
        assert_law(to_numpy(rows[1]) * 10 % 1, laws[dispersion].cdf)


def test_bin_arrivals(device):
    times, sizes = put([[0.3, 0.0, 0.29], [0.1, 0.1, 0.2]], device), [[1, 2, 4], [8, 16, 32]]
    assert_close(traffic.bin_arrivals(times, 0.1), [[1, 0, 1, 1], [0, 2, 1, 0]])
    assert_close(
        traffic.bin_arrivals(times, 0.1, sizes=sizes, start=0.1, stop=0.3), [[0, 4], [24, 32]]
    )
    assert_close(traffic.bin_arrivals(put([1.7e9 + 0.5, 1.7e9 + 2], device), 1), [1, 0, 1])
    assert_close(traffic.bin_arrivals(put([], device), 1, stop=2), [0, 0])


@given(
    st.lists(st.integers(0, 20), min_size=1, max_size=60), st.integers(1, 12), st.integers(0, 30)
)
def test_a_queue_loses_nothing_that_it_does_not_report(loads, capacity, buffer):
    queue, lost, expected = 0, 0, []
    for load in loads:
        queue = max(queue + load - capacity, 0)
        lost, queue = lost + max(queue - buffer, 0), min(queue, buffer)
        expected.append(queue)
    assert traffic.queue_length(loads, capacity, buffer=buffer).tolist() == expected
    assert traffic.queue_loss(loads, capacity, buffer) == pytest.approx(lost / max(sum(loads), 1))


def test_queues_on_any_device(device):
    x = gs.MWM(0.8).sample(500, reps=6, rng=1).reshape(2, 3, -1)
    walk = np.cumsum(x - 1.2, axis=-1)
    expected = walk - np.minimum(np.minimum.accumulate(walk, axis=-1), 0)
    assert_close(traffic.queue_length(put(x, device), 1.2), expected, 1e-11)
    assert_close(traffic.queue_loss(put(x, device), 1.2, 3), traffic.queue_loss(x, 1.2, 3), 1e-12)
    tail, shares = (
        traffic.queue_tail(put(x, device), 1.2, [2.0]),
        (expected > 2).mean(axis=-1).ravel(),
    )
    assert_close(tail, [shares.mean()], 1e-12)
    assert_close(
        [tail.low[0], tail.high[0]],
        np.clip(stats.ttest_1samp(shares, 0).confidence_interval(), 0, 1),
        1e-9,
    )


def test_tail_of_a_random_walk_is_geometric():
    x = 2 * (np.random.default_rng(0).random((200, 50000)) < 0.3)
    assert_mean(traffic.queue_tail(x, 1, [0, 2, 5]).replications, (3 / 7) ** np.array([1, 3, 6]))


def test_poisson_arrivals_give_md1(device):
    times = np.random.default_rng(0).exponential(size=(20, 5000)).cumsum(axis=1)
    found = to_numpy(traffic.mean_population(put(times, device), [0.2, 0.65]))
    assert_mean(found, gs.theory.md1_population([0.2, 0.65]))
    assert_close(
        traffic.mean_population([put(row, device) for row in times[:2]], 0.2), found[:2, 0], 1e-12
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: traffic.queue_length([1, np.nan], 1), "NaN"),
        (lambda: traffic.queue_length([1], 0), "capacity"),
        (lambda: traffic.to_arrivals([1.5]), "to_counts"),
        (lambda: traffic.to_arrivals([1], dispersion="unifrom"), "did you mean"),
        (lambda: traffic.bin_arrivals([1, 2], 1, sizes=[1]), "shape"),
        (lambda: traffic.mean_population([1, 2], 1.0), "utilization"),
        (lambda: traffic.mean_population([1, 1], 0.5), "one instant"),
        (lambda: traffic.to_marginal([100.0], stats.expon()), "mean 0 and std 1"),
        (lambda: traffic.rescale([2, 2]), "constant"),
        (lambda: traffic.aggregate([1, 2], 3), "at least 3"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_requests_beyond_memory():
    for call in (
        lambda: traffic.bin_arrivals([0, 1e6], 1e-9),
        lambda: traffic.to_arrivals([10**15]),
    ):
        with pytest.raises(MemoryError, match="needs"):
            call()


def test_geists_table_2():
    for found in geist.EXPERIMENTS["geist-table2"].run(Setting(seed=0, reps=2)):
        assert "exponentiated" in found.quantity or found.ours == pytest.approx(
            found.reference, rel=0.05
        )


def test_bellcore_trace(data):
    times = gs.read_packets(data / "bellcore-pAug89-gaps-us.txt.gz", gaps=True, unit="us").times
    assert round(traffic.bin_arrivals(times, 1.0).mean(), 2) == 318.17
    found = traffic.mean_population(times, [0.2, 0.4, 0.5, 0.65])
    assert_close(found, [0.221, 1.047, 4.367, 45.446], rtol=0.005)
