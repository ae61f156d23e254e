"""`hurst` on series that are not clean fGn."""

import numpy as np
import pytest
from scipy import signal, stats

import gpuselfsim as gs
from gpuselfsim.backend import to_numpy
from tests.helpers import assert_close, assert_mean, put

N, REPS = 8192, 60
TIME = np.arange(N) / N


def noise(hurst, rng, n=N, model=gs.FGN):
    return model(hurst).sample(n, reps=REPS, rng=rng)


def filtered(ar=(), ma=()):
    def make(hurst, rng):
        x = noise(hurst, rng, N + 500, gs.FARIMA)
        return signal.lfilter([1, *ma], [1, *(-a for a in ar)], x)[:, 500:]

    return make


def linear(innovations):
    def make(hurst, rng):
        k = np.arange(1, N)
        weights = np.cumprod([1, *((k + hurst - 1.5) / k)])
        return signal.fftconvolve(
            innovations(rng, (REPS, 2 * N - 1)), weights[None], "valid", axes=1
        )

    return make


def plus(extra):
    return lambda hurst, rng: noise(hurst, rng) + extra(rng)


def each(rng, low=0.0, high=1.0):
    return rng.uniform(low, high, (REPS, 1))


def steps(rng, count):
    return sum(
        (each(rng, 0.1, 0.9) < TIME) * rng.choice([-1.5, 1.5], (REPS, 1)) for _ in range(count)
    )


# Each has the error that the best model for it would leave, roughly, and the word for it.
KINDS = {
    "slow ar": (filtered([0.85]), 0.03, "short memory"),
    "negative ar": (filtered([-0.7]), 0.012, "short memory"),
    "arma": (filtered([0.5], [0.4]), 0.03, "short memory"),
    "bump": (filtered([1.0, -0.8]), 0.012, "short memory"),
    "noise": (plus(lambda g: 0.8 * g.standard_normal((REPS, N))), 0.03, None),
    "shifts": (plus(lambda g: steps(g, 3)), 0.012, "shifts"),
    "parabola": (plus(lambda g: 12 * (TIME - 0.3) ** 2), 0.008, "trend"),
    "two cycles": (
        plus(lambda g: 20 * np.sin(each(g, 40, 400) * TIME) + np.cos(each(g, 3e3, 2e4) * TIME)),
        0.008,
        "cycles",
    ),
    "outliers": (
        plus(lambda g: g.standard_cauchy((REPS, N)) * 30 * (g.random((REPS, N)) < 0.004)),
        0.01,
        "outliers",
    ),
    "exponential": (lambda h, g: -np.log(stats.norm.sf(noise(h, g))), 0.008, "skew or heavy tails"),
    "skewed shocks": (linear(lambda g, shape: g.exponential(size=shape) - 1), 0.015, None),
    "heavy shocks": (linear(lambda g, shape: g.standard_t(3, shape)), 0.015, None),
    "counts": (lambda h, g: g.poisson(np.maximum(40 + 9 * noise(h, g), 0)), 0.03, None),
}


def covers(fit, hurst, rate=0.9):
    """Intervals may be wider than they need be, but not narrower."""
    low, high = fit.confidence_interval()
    hits = (low <= hurst) & (hurst <= high)
    return stats.binomtest(hits.sum(), hits.size, rate, alternative="less").pvalue > 1e-3


@pytest.mark.parametrize("hurst", [0.5, 0.85])
@pytest.mark.parametrize("kind", KINDS)
def test_it_withstands(kind, hurst):
    make, floor, word = KINDS[kind]
    fit = gs.hurst(make(hurst, np.random.default_rng(0)))
    assert np.sqrt(np.mean((fit.hurst - hurst) ** 2)) < 2 * floor
    assert covers(fit, hurst) and fit.ok.all()
    # At H = 0.85 a shift is within what long memory does, and at 0.5 a marginal does no harm.
    if word and hurst == (0.85 if kind == "exponential" else 0.5):
        # Cauchy's outliers have every size, so the smaller ones are rightly a heavy tail.
        fair = {word, "skew or heavy tails"} if kind == "outliers" else {word}
        assert np.mean([bool(fair & {*words}) for words in fit.allowed_for]) > 0.85


@pytest.mark.parametrize("hurst", [0.1, 0.5, 0.9])
@pytest.mark.parametrize(("n", "reps"), [(256, 300), (1024, 200), (65536, 30)])
def test_it_covers_on_clean_fgn(n, reps, hurst):
    fit = gs.hurst(gs.FGN(hurst).sample(n, reps=reps, rng=1))
    assert covers(fit, hurst, 0.95)
    assert np.mean([words == () for words in fit.allowed_for]) > 0.85


@pytest.mark.parametrize("hurst", [0.5, 0.8])
def test_it_costs_little_on_clean_fgn(hurst):
    fit = gs.hurst(noise(hurst, 1))
    low, high = fit.confidence_interval()
    assert np.sqrt(np.mean((fit.hurst - hurst) ** 2)) < 0.016 and np.median(high - low) < 0.07


@pytest.mark.parametrize("hurst", [0.07, 0.15, 0.35])
def test_a_path_is_seen_as_one(hurst):
    fit = gs.hurst(gs.FGN(hurst).path(N, reps=30, rng=1))
    assert_mean(fit.hurst, 1 + hurst)
    assert fit.ok.all() and np.median(fit.path) > 0.99


def test_a_smooth_path_is_flagged_and_not_clipped():
    with pytest.warns(gs.EstimateWarning, match="path"):
        fit = gs.hurst(gs.FGN(0.8).path(N, reps=30, rng=1))
    assert_mean(fit.hurst, 1.8)


@pytest.mark.filterwarnings("ignore:.*path")
def test_the_interval_widens_where_the_data_cannot_tell():
    short, long = (gs.hurst(filtered([0.7])(0.7, 1)[:, :n]) for n in (512, N))
    assert np.median(short.stderr) > 3 * np.median(long.stderr) and covers(short, 0.7)


@pytest.mark.parametrize("period", [2, 2.003, 3, 16, 16.37, 1024, 900.5])
@pytest.mark.parametrize("n", [N, N - 1])
def test_a_huge_cycle_leaves_nothing(period, n):
    x = gs.FGN(0.7).sample(n, reps=4, rng=1)
    fit, clean = gs.hurst(x + 300 * np.cos(2 * np.pi * np.arange(n) / period + 0.4)), gs.hurst(x)
    assert np.all(abs(fit.hurst - clean.hurst) < clean.stderr)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_the_interval_is_the_quantiles_of_the_mixture(level):
    fit = gs.hurst(filtered([0.8])(0.6, 1)[:5, :700])
    weights, means, stds = fit.posterior
    for end, share in zip(fit.confidence_interval(level), (-level, level), strict=True):
        assert_close(
            (weights * stats.norm.cdf(end[:, None], means, stds)).sum(axis=1), (1 + share) / 2, 1e-5
        )


@pytest.mark.slow
def test_studies_and_windows_keep_the_lopsided_interval(device):
    found = gs.study("fgn", hurst=0.8, n=256, reps=4, estimators="hurst", rng=1, device=device)
    x = np.array([found.replay("fgn", hurst=0.8, rep=rep) for rep in range(4)])
    low, high = gs.hurst(x).confidence_interval()
    assert_close(found.width.ravel(), high - low, 1e-6)
    for ours, expected in zip(
        gs.rolling("hurst", put(x.ravel(), device), 256, 256).confidence_interval(),
        (low, high),
        strict=True,
    ):
        assert_close(ours, expected, 1e-6)


HARDER = {
    "a broad peak": lambda x: x + gs.ARMA(ar=[1.9, -0.93]).sample(N, reps=REPS, rng=2),
    "a season": lambda x: signal.lfilter([1], [1, *[0] * 11, -0.6], x),
    "smoothing": lambda x: signal.lfilter(np.ones(7), 1, x),
    "filled gaps": lambda x: [
        np.interp(TIME, TIME[kept := TIME % 0.2 < 0.17], row[kept]) for row in x
    ],
}


@pytest.mark.parametrize("kind", HARDER)
def test_it_covers_under(kind):
    fit = gs.hurst(HARDER[kind](noise(0.8, 1)))
    assert covers(fit, 0.8) and abs(np.median(fit.hurst) - 0.8) < 0.05


@pytest.mark.filterwarnings("ignore:.*path")
def test_short_memory_and_a_walk_are_seen_through_noise():
    assert covers(gs.hurst(0.44 * filtered([0.9])(0.5, 1)[:, :1000] + noise(0.5, 2, 1000)), 0.5)
    assert covers(gs.hurst(noise(0.5, 1).cumsum(axis=1) + 5 * noise(0.5, 2)), 1.5)


def test_the_steps_of_the_logarithm_of_a_walk_with_drift_have_no_memory():
    fit = gs.hurst(np.log(100 + (0.5 + noise(0.5, 1, 20000)[:20]).cumsum(axis=1)), kind="path")
    assert covers(fit, 0.5) and abs(np.median(fit.hurst) - 0.5) < 0.03


def test_a_series_with_nothing_random_has_no_estimate():
    with pytest.warns(gs.EstimateWarning):
        assert not gs.hurst([TIME, TIME**2, np.sin(2 * np.pi * 64 * TIME)]).ok.any()


def test_cuda_agrees_on_troubled_series(cuda):
    rng = np.random.default_rng(1)
    x = np.array([make(0.8, rng)[0, :1500] for make, _, _ in KINDS.values()])
    found, expected = gs.hurst(put(x, cuda)), gs.hurst(x)
    assert_close(found.hurst, expected.hurst, 1e-6)
    assert_close(found.stderr, expected.stderr, 1e-6)
    assert found.allowed_for.tolist() == expected.allowed_for.tolist()
    assert np.array_equal(to_numpy(found.cycles), expected.cycles)


def test_operations_do_not_grow_with_rows(standin):
    counts = []
    for reps in (2, 2, 9):
        x = gs.FGN(0.7).sample(256, reps=reps, rng=1, device="cuda")
        standin.reset()
        gs.hurst(x)
        counts.append(standin.launches.copy())
    assert counts[1] == counts[2]


def test_bellcore_gives_one_h_at_any_bin(data):
    counts = gs.read_series(data / "bellcore-pAug89-packets-10ms.txt")
    fits = [gs.hurst(gs.traffic.aggregate(counts, m)) for m in (1, 3, 10, 30, 100)]
    low, high = np.transpose([fit.confidence_interval() for fit in fits])
    assert np.ptp([fit.hurst for fit in fits]) < 0.05 and low.max() < high.min()
    assert "knee" in fits[0].allowed_for
