import numpy as np
import pytest

import gpuselfsim as gs
from tests.helpers import assert_close, assert_mean, put


def mean_squares(x, scales):
    return np.stack(
        [(gs.traffic.aggregate(x, m, method="mean") ** 2).mean(axis=-1) for m in scales], -1
    )


@pytest.mark.parametrize("kind", [gs.WIG, gs.MWM, gs.RMD])
def test_dyadic_windows_have_fgns_variance(kind):
    scales = 2 ** np.arange(9)
    x = kind(0.8, mean=2, std=1.5).sample(256, reps=20000, rng=1)
    assert_mean(mean_squares(x - 2, scales), gs.FGN(0.8, std=1.5).variance_time(scales))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_mwm_is_never_negative(device, dtype):
    x = gs.MWM(shapes=[0.02] * 10).sample(5000, reps=4, rng=1, dtype=dtype, device=device)
    assert gs.backend.to_numpy(x).min() >= 0


def test_mwm_shapes_tend_to_the_papers_value():
    assert gs.MWM(0.85, std=1e4)._multipliers([0.85], 2**10)[1][0, -1] == pytest.approx(
        1.66, abs=0.005
    )


@pytest.mark.parametrize("kind", [gs.WIG, gs.MWM])
def test_fit_recovers_the_parameters(kind, device):
    scale = {"variances": [8, 3, 1]} if kind is gs.WIG else {"shapes": [8, 3, 1]}
    truth = kind(mean=5, root_std=1, **scale)
    fits = [kind.fit(put(x, device), scales=3) for x in truth.sample(2**15, reps=30, rng=1)]
    (name,) = scale
    assert_mean(
        [[*getattr(f, name), f.mean, f.root_std, f.std] for f in fits], [8, 3, 1, 5, 1, truth.std]
    )


def test_hurst_and_std_follow_from_the_scales():
    assert gs.WIG(variances=2.0 ** (0.6 * np.arange(8, 0, -1))).hurst == pytest.approx(0.8)
    with pytest.raises(ValueError, match="only one"):
        gs.MWM(0.8, shapes=[1, 2])
    with pytest.raises(ValueError, match="either"):
        gs.MWM()


def test_a_short_sample_of_a_deep_tree_is_cheap_and_trees_are_independent():
    assert gs.MWM(shapes=[50] * 50).sample(10, rng=1).shape == (10,)
    x = gs.WIG(variances=[1, 1], root_std=1).sample(8, reps=5000, rng=1)
    assert_mean(x[:, 3] * x[:, 4], 0)


@pytest.mark.parametrize(
    ("trace", "message"),
    [
        ([1, -1, 2, 3], "negative"),
        ([0, 5, 0, 0] * 100, "impossible multiplier variance"),
        ([1, 1, 1, 1], "constant"),
        ([1, 2, np.nan, 3], "index 2"),
        ([1, 2], "at least 4"),
        ([[1, 2, 3, 4]] * 2, "one series"),
    ],
)
def test_traces_that_mwm_cannot_fit(trace, message):
    with pytest.raises(ValueError, match=message):
        gs.MWM.fit(trace)


def test_impossible_parameters():
    with pytest.raises(ValueError, match="multiplier variance"):
        gs.MWM(0.2, std=10)
    with pytest.raises(ValueError, match="need at least 1024"):
        gs.WIG.fit(np.arange(100), scales=10)


def test_partition_exponent_matches_the_closed_form():
    q = [-0.5, 0, 0.5, 1, 2]
    fit = gs.multifractal(
        gs.MWM(shapes=[3.0] * 12).sample(2**17, reps=40, rng=1), q=q, scales=2 ** np.arange(11)
    )
    assert_mean(fit.tau, gs.theory.mwm_tau(q, 3.0))


@pytest.mark.slow
def test_bellcore_bytes(data):
    packets = gs.read_packets(data / "bellcore-pAug89-first100k.TL.gz")
    trace = gs.traffic.bin_arrivals(packets.times, 0.0026, sizes=packets.sizes)[: 47 * 2048]
    scales, tails = 2 ** np.arange(12), {}
    for kind in (gs.MWM, gs.WIG):
        x = kind.fit(trace, scales=11).sample(trace.size, reps=200, rng=1)
        assert_mean(x.mean(axis=1), trace.mean())
        assert_mean(
            mean_squares(x - trace.mean(), scales), mean_squares(trace - trace.mean(), scales)
        )
        tails[kind] = gs.traffic.queue_tail(x, 800, [50000])[0]
    real = gs.traffic.queue_tail(trace, 800, [50000])[0]
    assert_close(real, 0.091, 0.002)
    assert abs(tails[gs.MWM] - real) < abs(tails[gs.WIG] - real) / 2
