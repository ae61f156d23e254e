import numpy as np
import pytest
import pywt
import scipy.linalg

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host, to_numpy
from gpuselfsim.backend.random import key_of
from gpuselfsim.papers import jeong
from tests.helpers import assert_close, assert_law, assert_mean, put

EXACT = [
    *(gs.FGN(hurst, std=2) for hurst in (0.02, 0.3, 0.5, 0.8, 0.99)),
    gs.FARIMA(0.2),
    gs.FARIMA(0.9, std=2),
    gs.FARIMA(0.7, ar=[1.2, -0.9], ma=[0.5]),
    gs.FARIMA(0.9, ar=[0.99]),
    gs.FARIMA(0.7, ar=[0.6], ma=[1.0], method="hosking"),
    gs.RecursiveFGN(0.2),
    gs.RecursiveFGN(0.5),
    gs.RecursiveFGN(0.95, std=2),
    gs.SAP(0.8),
]


@pytest.mark.parametrize("model", EXACT, ids=repr)
@pytest.mark.parametrize("n", [2, 129, 300])
def test_whitening_by_the_theoretical_covariance_leaves_white_noise(model, n):
    x = model.sample(n, reps=1500, rng=n)
    factor = np.linalg.cholesky(scipy.linalg.toeplitz(model.autocovariance(np.arange(n))))
    z = scipy.linalg.solve_triangular(factor, x.T, lower=True).T
    assert_law(z, "norm")
    assert_mean(z[:, [0, 1, -1]] ** 2, 1)
    assert_mean((z[:, 1:] * z[:, :-1]).mean(axis=1), 0)
    assert_mean(x[:, :1] * x[:, [1, n // 2, -1]], model.autocovariance([1, n // 2, n - 1]))


@pytest.mark.parametrize("hurst", [1e-6, 0.9, 0.99, 1 - 1e-9])
def test_long_embedding_holds_the_autocovariance(hurst):
    size = 2**23 if 0.5 < hurst < 0.999 else 2**16
    variances = 2 * host().spectra.fgn_amplitudes([hurst], size, 1.0, float)[0] ** 2
    variances[[0, -1]] /= 2
    lags = [0, 1, 1000, size // 2]
    found = np.fft.irfft(variances, norm="forward")[lags]
    assert_close(found, gs.theory.fgn_autocovariance(lags, hurst), 1e-12)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_variance_of_a_long_series_near_one(dtype):
    model = gs.FGN(0.99)
    x = model.sample(2**22, rng=1, dtype=dtype).astype(float)
    # The level is one draw, but the steps between window means are many, and nearly independent.
    for m in (1, 64, 4096):
        steps = np.diff(x.reshape(-1, 2, m).mean(axis=2))[:, 0]
        assert_mean(steps**2, 4 * -np.diff(model.variance_time([m, 2 * m])))
    assert_mean((model.sample(4096, reps=3000, rng=1, dtype=dtype) ** 2).mean(axis=1), 1)


def test_one_hurst_a_replication(device):
    hursts = [0.2, 0.6, 0.9]
    x = gs.FGN(np.array(hursts)).sample(700, rng=1, device=device)
    assert_close(x, [gs.FGN(h).sample(700, reps=3, rng=1)[i] for i, h in enumerate(hursts)], 1e-12)
    assert_close(gs.FGN(hursts).sample(700, reps=range(1, 3), rng=1), x[1:], 1e-12)
    for reps in (2, 4, range(2, 4)):
        with pytest.raises(ValueError, match="3 values"):
            gs.FGN(hursts).sample(8, reps=reps)


@pytest.mark.parametrize("spectrum", ["paxson", "corrected", "ledesma-liu", "exact"])
def test_paxson_has_its_spectrum(spectrum):
    x = gs.Paxson(0.8, spectrum=spectrum).sample(32, reps=20000, rng=1)
    power = abs(np.fft.rfft(x)) ** 2 / (2 * np.pi * 32)
    frequency = np.linspace(0, np.pi, 17)[1:]
    assert_mean(power, [0, *gs.theory.fgn_spectrum(frequency, 0.8, approximation=spectrum)])


def test_hosking_is_the_cholesky_factor(device):
    model = gs.FARIMA(0.8, ar=[0.3], method="hosking")
    factor = np.linalg.cholesky(scipy.linalg.toeplitz(model.autocovariance(np.arange(200))))
    z = Draws(host(), key_of(1), range(3)).normal(200)
    assert_close(model.sample(200, reps=3, rng=1, device=device), z @ factor.T, 1e-11)
    with pytest.raises(ValueError, match="at most 65536"):
        model.sample(65537)


@pytest.mark.parametrize("ar", [[1.0], [-1.1], [0.6, 0.5]])
def test_farima_refuses_non_stationary_coefficients(ar):
    with pytest.raises(ValueError, match="not stationary"):
        gs.FARIMA(0.7, ar=ar)


@pytest.mark.filterwarnings("ignore:Level value")
def test_fgn_dw_is_pywavelets_inverse_transform():
    variances = np.arange(1, 257) ** (1 - 2 * 0.8)
    c = Draws(host(), key_of(1), range(2)).normal(256) * np.sqrt(variances / variances.mean())
    expected = pywt.waverec(np.split(c, 2 ** np.arange(8), axis=1), "db8", "periodization")
    assert_close(gs.FGNDW(0.8).sample(256, reps=2, rng=1), expected, 1e-12)


@pytest.mark.slow
def test_jeongs_table_5():
    result = gs.study(
        [*jeong.TABLE5, "floating"],
        hurst=jeong.HURST,
        estimators="whittle",
        reps=300,
        rng=0,
        device="cpu",
    )
    means = result.estimates.mean(axis=-1).squeeze()
    assert_close(means[:5], list(jeong.TABLE5.values()), 0.003)
    assert round(means[5, 2], 2) == 0.74


def test_floating_keeps_the_whole_span_in_proportion():
    assert_mean(gs.FloatingProportionality(0.6).sample(64, reps=50000, rng=1).sum(1) ** 2, 64**1.2)


def test_refine_keeps_totals_and_scales(device):
    coarse = gs.FGN(0.8, std=16**0.8).sample(5, reps=2000, rng=1)
    fine = to_numpy(gs.RMD(0.8).refine(put(coarse, device), 16, rng=2))
    assert_close(fine.reshape(2000, 5, 16).sum(axis=2), coarse, 1e-12)
    assert_mean((fine**2).mean(axis=1), 1)
    with pytest.raises(ValueError, match="power of two"):
        gs.RMD(0.8).refine(coarse, 10)


def test_fgn_fit():
    x = gs.FGN(0.7, mean=5, std=2).sample(4096, rng=1)
    assert gs.FGN.fit(x) == gs.FGN(gs.whittle(x).hurst, mean=x.mean(), std=x.std(ddof=1))
    with pytest.raises(ValueError, match="does not fit"):
        gs.FGN.fit(x.cumsum())
