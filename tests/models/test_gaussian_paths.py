"""Volterra, FOU, MultiFGN and VaryingFGN, against their laws.

Each is linear in its normal numbers. Feeding it the rows of an identity matrix in their place gives
that linear map, and so the covariance of what is really run, without sampling error.
"""

import dataclasses
import pickle

import mpmath
import numpy as np
import pytest
from scipy import linalg, special

import gpuselfsim as gs
from gpuselfsim.backend import host
from gpuselfsim.backend.spectra.plain import Spectra
from gpuselfsim.cli import main
from gpuselfsim.theory.fgn import coherence
from tests.helpers import assert_close, assert_mean

HURSTS = [0.02, 0.3, 0.5, 0.5 + 1e-9, 0.75, 0.98]


@pytest.fixture
def covariance(monkeypatch):
    def of(model, n):
        widths = {}

        def unit_rows(counter, count, law, dtype, shape=1.0):
            start = widths.setdefault(
                counter.position, (sum(w for _, w in widths.values()), count * counter.sources)
            )[0]
            places = np.array(counter.reps)[:, None] - start
            return (places == np.arange(count * counter.sources)).astype(dtype).reshape(-1, count)

        with monkeypatch.context() as patch, gs.set_workers(1):
            patch.setattr(host().fills, "random", unit_rows)
            patch.setattr(type(host().spectra), "synthesise", Spectra.synthesise)
            model.sample(n)
            x = model.sample(n, reps=sum(width for _, width in widths.values()))
        return x.reshape(len(x), -1).T @ x.reshape(len(x), -1)

    return of


def fgn(lags, hurst):
    k, power = abs(np.asarray(lags, np.longdouble)), 2 * np.asarray(hurst, np.longdouble)
    return (((k + 1) ** power - 2 * k**power + abs(k - 1) ** power) / 2).astype(float)


def lags_of(n):
    return np.subtract.outer(np.arange(n), np.arange(n))


@pytest.mark.parametrize("hurst", HURSTS)
@pytest.mark.parametrize(("n", "error"), [(1, 1e-12), (2, 1e-12), (75, 1e-10), (513, 1e-6)])
def test_volterra(covariance, hurst, n, error):
    sums = np.kron(np.eye(2), np.tri(n))
    found = sums @ covariance(gs.Volterra(hurst, driver=True), n) @ sums.T
    t, p = np.arange(1.0, n + 1), hurst + 0.5
    a, b = np.minimum.outer(t, t), np.maximum.outer(t, t)
    own = 2 * hurst / p * a**p * b ** (p - 1) * special.hyp2f1(1 - p, 1, p + 1, a / b)
    cross = np.sqrt(2 * hurst) / p * (t[:, None] ** p - (t[:, None] - a) ** p)
    scales = np.outer(*[np.r_[t**hurst, t**0.5]] * 2)
    gaps = abs(found - np.block([[own, cross], [cross.T, a]])) / scales
    assert (
        gaps[:n, :n].max() < max(error, 2e-8 * (0 < abs(hurst - 0.5) < 1e-6))
        and gaps[n:].max() < 1e-11
    )


def test_volterras_path_and_its_driver(device):
    model, options = gs.Volterra(0.1, mean=2, std=3), {"reps": 3, "rng": 1, "length": 0.25}
    for n in (50, 600):
        y, w = model.path(n, driver=True, device=device, **options)
        steps = gs.Volterra(0.1, driver=True).sample(n, reps=3, rng=1)
        unit, t = (
            np.pad(steps.cumsum(axis=2), ((0, 0), (0, 0), (1, 0))),
            np.linspace(0, 0.25, n + 1),
        )
        assert_close(y, 2 * t + 3 * unit[:, 0] * t[1] ** 0.1, 1e-10)
        assert_close(w, unit[:, 1] * t[1] ** 0.5, 1e-10)
        assert_close(y, model.path(n, **options), 1e-10)


@pytest.mark.parametrize("hurst", [0.02, 0.4, 0.5, 0.98])
def test_fous_correlation_is_its_series(hurst):
    def exact(s):
        a, s = mpmath.mpf(2 * hurst), mpmath.mpf(s)
        return mpmath.cosh(s) - s**a * mpmath.hyp1f2(
            1, (a + 1) / 2, a / 2 + 1, s * s / 4
        ) / mpmath.gamma(a + 1)

    lags = [0, 1, 99, 100, 700, 3999, 4001, 9000]
    with mpmath.workdps(80):
        expected = [float(exact(0.01 * k)) for k in lags]
    assert_close(gs.FOU(hurst, rate=0.01).autocovariance(lags), expected, 2e-12)


@pytest.mark.parametrize("hurst", [0.02, 0.5, 0.6, 0.98])
@pytest.mark.parametrize("rate", [1e-9, 1e-3, 0.015, 0.0312, 2, 1e9])
def test_fou(covariance, hurst, rate):
    model = gs.FOU(hurst, rate=rate, std=2)
    for n in (1, 2, 60, 1050 if rate == 0.015 else 513):
        assert_close(
            covariance(model, n), linalg.toeplitz(model.autocovariance(np.arange(n))), 1e-8
        )


def test_a_very_slow_fou_moves_as_fbm_does():
    steps = np.diff(gs.FOU(0.7, rate=1e-8).sample(10**5, reps=40, rng=1))
    assert_mean(gs.whittle(steps).hurst, 0.7)
    assert_close(steps.std(), np.sqrt(2 * 1e-8**1.4 / special.gamma(2.4)), rtol=0.01)


def multivariate(hurst, matrix, n):
    pairs = np.add.outer(hurst, hurst) / 2
    blocks = fgn(np.arange(n), pairs[..., None])[:, :, abs(lags_of(n))] * matrix[..., None, None]
    return blocks.transpose(0, 2, 1, 3).reshape(len(hurst) * n, -1)


@pytest.mark.parametrize("hurst", [(0.1, 0.8), (0.02, 0.98), (0.7, 0.7)])
@pytest.mark.parametrize("share", [-0.5, 1])
@pytest.mark.parametrize("n", [1, 3, 300])
def test_a_pair(covariance, hurst, share, n):
    r = share * coherence(*hurst)
    expected = multivariate(hurst, np.array([[1, 2 * r], [2 * r, 4]]), n)
    assert_close(covariance(gs.MultiFGN(hurst, correlation=r, std=[1, 2]), n), expected, 1e-9)


def test_three_components(covariance):
    hurst, matrix = [0.3, 0.6, 0.9], np.array([[1, 0.3, -0.2], [0.3, 1, 0.4], [-0.2, 0.4, 1]])
    model = gs.MultiFGN(hurst, correlation=matrix)
    assert_close(covariance(model, 200), multivariate(hurst, matrix, 200), 1e-10)
    assert_close(
        model.autocovariance([0, 5])[1], matrix * fgn(5, np.add.outer(hurst, hurst) / 2), 1e-12
    )
    assert_close(model.variance_time(4), 4 ** (2 * np.array(hurst) - 2), 1e-12)


def test_a_long_pair_at_its_limit_states_its_error(covariance, monkeypatch):
    monkeypatch.setattr("gpuselfsim.models.multivariate._MOST_EXACT", 0)
    r = coherence(0.4, 0.98)
    with pytest.warns(RuntimeWarning, match="off by up to") as caught:
        found = covariance(gs.MultiFGN([0.4, 0.98], correlation=r), 300)
    gaps = abs(found - multivariate([0.4, 0.98], np.array([[1, r], [r, 1]]), 300))
    assert f"{gaps.max():.1g};" in str(caught[0].message) and gaps[:300, :300].max() < 1e-10


@pytest.mark.parametrize(
    ("hurst", "correlation", "message"),
    [
        ([0.1, 0.8], 0.6, "largest that is possible is 0.514"),
        ([0.5] * 3, -0.6, "largest that is possible is -0.(5|499999)$"),
        ([0.1, 0.8, 0.5], [[1, 0.6, 0], [0.6, 1, 0], [0, 0, 1]], "components 0 and 1 is 0.514"),
        ([0.1, 0.8], [[1, 0.1], [0.2, 1]], "symmetric"),
        ([0.1, 0.8], np.eye(3), "2 by 2"),
    ],
)
def test_impossible_correlations(hurst, correlation, message):
    with pytest.raises(ValueError, match=message):
        gs.MultiFGN(hurst, correlation=correlation)


def varying(track):
    a, b = track[:, None], track
    level = special.gamma(2 * track + 1) * np.sin(np.pi * track)
    factor = np.sqrt(np.outer(level, level)) / (
        special.gamma(a + b + 1) * np.sin(np.pi * (a + b) / 2)
    )
    return factor * fgn(lags_of(track.size), (a + b) / 2)


TRACKS = {
    "ramp": lambda t: 0.02 + 0.96 * t,
    "jump": lambda t: np.where(t < 0.5, 0.3, 0.8),
    "high": lambda t: np.where(t < 0.5, 0.7, 0.98),
    "erratic": lambda t: np.random.default_rng(1).uniform(0.02, 0.98, t.size),
}


@pytest.mark.parametrize("track", TRACKS.values(), ids=TRACKS)
def test_a_changing_hurst(covariance, track):
    for n in (1, 2, 90):
        assert_close(
            covariance(gs.VaryingFGN(track), n), varying(track(np.linspace(0, 1, n))), 1e-10
        )


@pytest.mark.parametrize("track", TRACKS.values(), ids=TRACKS)
def test_the_error_of_a_long_changing_hurst(covariance, track, monkeypatch):
    """A short series, made as a long one is. The error of a correlation falls with the length."""
    monkeypatch.setattr("gpuselfsim.models.varying.MOST_DENSE", 0)
    found, expected = covariance(gs.VaryingFGN(track), 129), varying(track(np.linspace(0, 1, 129)))
    assert abs(found - expected).max() < 0.002
    assert_close(*(m.cumsum(0).cumsum(1).diagonal() for m in (found, expected)), rtol=0.002)


@pytest.mark.parametrize("n", [40, 600])
def test_each_row_may_have_its_own_track(device, n):
    tracks = np.linspace([0.2, 0.5, 0.6], [0.3, 0.4, 0.6], n).T
    options = {"rng": 1, "length": 2}
    found = gs.VaryingFGN(tracks, mean=1).path(n, device=device, **options)
    for i, track in enumerate(tracks):
        steps = gs.VaryingFGN(track).sample(n, reps=3, rng=1)[i]
        assert_close(found[i], np.r_[0, (steps * (2 / n) ** track + 2 / n).cumsum()], 1e-10)


def test_the_forms_of_a_track(tmp_path):
    expected = gs.VaryingFGN([0.3, 0.3, 0.8]).sample(3, rng=1)
    one_at_a_time = gs.VaryingFGN(lambda t: 0.3 if t < 0.9 else 0.8)
    assert_close(one_at_a_time.sample(3, rng=1), expected, 1e-12)
    with pytest.raises(TypeError, match="function cannot be saved"):
        one_at_a_time.save(tmp_path / "m.json")
    with pytest.raises(ValueError, match="3 values, one a step, but n is 4"):
        gs.VaryingFGN([0.3, 0.3, 0.8]).sample(4)
    with pytest.raises(ValueError, match=r"hurst must lie from .* got 0\.0"):
        gs.VaryingFGN(np.sin).sample(4)


def rising(t):
    return 0.4 + 0.2 * t


MODELS = [
    gs.Volterra(0.1, driver=True),
    gs.FOU(0.8, rate=1e-3),
    gs.FOU(0.8, rate=1),
    gs.MultiFGN([0.1, 0.8], correlation=0.3, mean=[1, 2]),
    gs.VaryingFGN(rising),
]
EVERY = pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)


@EVERY
@pytest.mark.parametrize("n", [1, 100, 700])
def test_a_row_is_the_same_anywhere(model, n, device):
    x = model.sample(n, reps=300, rng=1)
    assert_close(model.sample(n, reps=range(299, 0, -150), rng=1, device=device), x[:0:-150], 1e-10)
    assert_close(model.sample(n, rng=1, dtype="float32", device=device), x[0], 2e-5)
    assert_close(
        gs.simulate(model, lambda x: x, n=n, reps=2, rng=1, device=device).values, x[:2], 1e-10
    )
    assert_close(model.path(n, reps=2, rng=1, device=device)[..., 1:], x[:2].cumsum(axis=-1), 1e-9)
    assert pickle.loads(pickle.dumps(model)) == model == dataclasses.replace(model)


@EVERY
@pytest.mark.parametrize("n", [100, 700])
def test_a_few_launches(model, n, standin):
    for _ in range(2):
        standin.reset()
        model.path(n, reps=5, device="cuda")
    assert standin.operations <= 12


def test_the_command_and_studies_know_them(in_tmp):
    pair = gs.MultiFGN([0.1, 0.8], correlation=0.3)
    pair.save("pair.json")
    for line, expected in (
        (
            "multi-fgn --hurst 0.1,0.8 --correlation 0.3 -n 9 --reps 3",
            pair.sample(9, reps=3, rng=1),
        ),
        ("pair.json -n 9 --length 2", pair.path(9, length=2, rng=1)),
        ("volterra --driver --kind path -n 9", gs.Volterra(0.8, driver=True).path(9, rng=1)),
        ("varying-fgn --hurst 0.3,0.5,0.7", gs.VaryingFGN([0.3, 0.5, 0.7]).sample(3, rng=1)),
        ("fou --rate 2 -n 9", gs.FOU(0.8, rate=2).sample(9, rng=1)),
    ):
        for name in ("a.npy", "a.txt"):
            assert main(["generate", *line.split(), "--seed", "1", "-o", name]) == 0
        assert_close(np.load("a.npy"), expected)
        assert_close(np.loadtxt("a.txt").T.reshape(expected.shape), expected)
    found = gs.study(["volterra", "varying-fgn"], hurst=0.3, n=1024, estimators="whittle", rng=1)
    assert_mean(found.estimates.reshape(2, -1).T, 0.3)
    with pytest.raises(ValueError, match="one series a replication"):
        gs.study("multi-fgn", hurst=0.7)
    with pytest.raises(ValueError, match="one series a replication"):
        gs.contaminate(pair, "shift")
