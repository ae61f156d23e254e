import functools

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import normal_ad

import gpuselfsim as gs
from gpuselfsim.backend import to_numpy
from gpuselfsim.estimators.hypotheses.validation import TESTS
from tests.helpers import assert_close, assert_mean, assert_rate, put


def table(model, estimators, **options):
    return gs.study(model, estimators=estimators, rng=0, device="cpu", **options).table()


@pytest.mark.slow
def test_whittle_and_abry_veitch_on_exact_fgn():
    for row in table("fgn", ["whittle", "abry-veitch"], hurst=[0.6, 0.7, 0.8, 0.9], reps=2000):
        assert 0.93 <= row["coverage"] <= 0.97, row
        assert abs(row["bias"]) <= 0.002 and row["rmse"] <= 0.012 and row["failed"] == 0, row


@pytest.mark.parametrize("n", [4096, 32768])
@pytest.mark.slow
def test_every_interval_covers(n):
    names = ["whittle", "abry-veitch", "local-whittle", "periodogram"]
    for row in table("fgn", names, hurst=[0.55, 0.7, 0.9], n=n, reps=1500):
        assert 0.92 <= row["coverage"] <= 0.98, row


def test_the_slower_likelihoods_cover():
    arma = functools.partial(gs.whittle, model="farima", order=(1, 0))
    for model, estimator in ((gs.FGN, gs.mle), (functools.partial(gs.FARIMA, ar=[0.3]), arma)):
        assert_rate(
            gs.study(model, hurst=0.75, estimators=estimator, n=4096, reps=400, rng=0).covered, 0.95
        )


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db10"])
@pytest.mark.parametrize("hurst", [0.2, 0.9])
def test_abry_veitch_is_calibrated_from_the_finest_octave(wavelet, hurst):
    fit = gs.abry_veitch(
        gs.FGN(hurst).sample(8192, reps=2000, rng=1), wavelet=wavelet, octaves=(1, None)
    )
    assert abs(fit.hurst.mean() - hurst) < 0.001
    assert_mean(((fit.hurst - hurst) / fit.stderr) ** 2, 1)


@pytest.mark.parametrize("hurst", [0.02, 0.05, 0.1])
@pytest.mark.parametrize("n", [512, 8192])
def test_rough_series_are_covered(n, hurst):
    for row in table("fgn", ["whittle", "abry-veitch"], hurst=hurst, n=n, reps=1000):
        assert 0.93 <= row["coverage"] <= 0.995 and abs(row["bias"]) < 0.8 * row["sd"], row


@pytest.mark.parametrize(("hurst", "first"), [(0.05, 1), (0.5, 3), (0.9, 1)])
def test_the_logscale_diagram_has_honest_error_bars_and_pvalues(hurst, first):
    fit = gs.abry_veitch(gs.FGN(hurst).sample(4096, reps=1500, rng=1), octaves=(first, None))
    assert_close(fit.y_stderr.mean(axis=0), fit.y.std(axis=0), rtol=0.12)
    assert_rate(fit.pvalue < 0.05, 0.05)


@pytest.mark.filterwarnings("ignore:.*well outside")
@pytest.mark.parametrize("ar", [0.0, 0.5, 0.8])
def test_automatic_octaves_cover_under_short_memory(ar):
    x = gs.FARIMA(0.7, ar=[ar]).sample(32768, reps=200, rng=1)
    fit = gs.abry_veitch(x, octaves="auto")
    assert_rate(abs(fit.hurst - 0.7) < 1.96 * fit.stderr, 0.95)
    first = int(fit.scales[fit.used[0]][0])
    assert fit.hurst[0] == pytest.approx(gs.abry_veitch(x[0], octaves=(first, None)).hurst)
    assert ar < 0.5 or np.mean(gs.abry_veitch(x).pvalue < 0.05) > 0.9


def test_error_bars_and_pvalues_on_any_device(device):
    x = gs.FARIMA(0.7, ar=[0.5]).sample(2048, reps=4, rng=1)
    found, alone = gs.abry_veitch(put(x.reshape(2, 2, -1), device)), gs.abry_veitch(x[3])
    assert_close(found.pvalue[1, 1], alone.pvalue, 1e-9)
    assert_close(found.y_stderr[1, 1], alone.y_stderr, 1e-9)
    assert np.isnan(gs.abry_veitch(x[0], octaves=(3, 4)).pvalue)


def test_dfa_of_a_short_series():
    for row in table("fgn", "dfa", hurst=[0.5, 0.8], n=100, reps=2000):
        assert row["rmse"] < 0.13, row


def test_whittles_variance_is_longmemos():
    fit = gs.whittle(gs.FGN(0.7).sample(2**20, rng=1))
    assert fit.n * fit.stderr**2 == pytest.approx(0.428, abs=0.004)


def test_short_memory_is_fitted_instead_of_being_read_as_h():
    x = gs.FARIMA(0.65, ar=[0.3]).sample(16384, reps=30, rng=1)
    fit = gs.whittle(x, model="farima", order=(1, 0))
    assert_mean(np.column_stack([fit.hurst, fit.ar]), [0.65, 0.3])
    assert gs.whittle(x, model="farima").hurst.min() > 0.8


def test_rescaled_range_reads_a_half_on_white_noise():
    assert abs(table("fgn", "rescaled-range", hurst=0.5, n=4096, reps=1000)[0]["bias"]) < 0.005


def test_validation_has_its_size_on_fgn():
    report = gs.validate(gs.FGN(0.65).sample(8192, reps=1500, rng=1), 0.65)
    for name in TESTS:
        assert_rate(getattr(report, name).passed, 0.95)


@pytest.mark.filterwarnings("ignore::gpuselfsim.EstimateWarning")
def test_each_test_catches_its_fault():
    def noise(hurst, seed=1):
        return gs.FGN(hurst).sample(8192, reps=100, rng=seed)

    ar1 = gs.FARIMA(0.5, ar=[0.6]).sample(32768, reps=100, rng=1)
    assert gs.validate(ar1).pass_rates["beran"] < 0.05
    assert gs.validate(ar1).pass_rates["variance_time"] < 0.05
    assert gs.validate(noise(0.7), 0.75).pass_rates["whittle"] < 0.05
    assert gs.validate(np.exp(noise(0.7) / 4)).pass_rates["normality"] < 0.05
    assert gs.validate(np.hstack([noise(0.6), noise(0.7, 2)])).pass_rates["stationarity"] < 0.05


def test_validation_statistics(device):
    x = gs.FGN(0.7).sample(601, reps=12, rng=1)
    x[-1] = 3
    with pytest.warns(gs.EstimateWarning, match="constant"):
        report = gs.validate(put(x, device), 0.7)
    assert not any(to_numpy(getattr(report, name).passed)[-1] for name in TESTS)
    x, k = x[:-1], np.arange(1, 301)
    expected = np.transpose([normal_ad(row) for row in x])
    assert_close([to_numpy(part)[:-1] for part in report.normality[:2]], expected, 1e-9)
    spectra = [gs.theory.fgn_spectrum(2 * np.pi * k / 601, h) for h in gs.whittle(x).hurst]
    ratio = abs(np.fft.fft(x)[:, k]) ** 2 / spectra
    beran = (ratio**2).mean(axis=1) / ratio.mean(axis=1) ** 2
    assert_close(report.beran.pvalue[:-1], stats.norm.sf(beran, 2, (4 / 300) ** 0.5), 1e-8)
    assert_close(report.variance_time.statistic[:-1], gs.variance_time(x).slope, 1e-10)
    assert "pass_rate" in repr(report) and "pvalue" in repr(gs.validate(put(x[0], device)))


def test_multifractal_of_a_binomial_measure(device):
    x, q = functools.reduce(np.kron, [[0.3, 0.7]] * 10), np.array([-40, -2, 0, 1, 3.5, 40])
    fit = gs.multifractal(put([x, x * 1e150], device), q=q)
    total = 0.3**q + 0.7**q
    alpha = -(0.3**q * np.log2(0.3) + 0.7**q * np.log2(0.7)) / total
    assert_close(fit.tau, [-np.log2(total)] * 2, 1e-10)
    assert_close(fit.alpha, [alpha] * 2, 1e-10)
    assert_close(fit.spectrum, [q * alpha + np.log2(total)] * 2, 1e-9)


@pytest.mark.filterwarnings("ignore:.*no measure")
def test_multifractal_of_fbm():
    q = [0.5, 1, 2, 3]
    fit = gs.multifractal(gs.FGN(0.6).sample(2**16, reps=30, rng=1), q=q, scales=[1, 4, 16, 64])
    assert_mean(fit.tau, gs.theory.fbm_tau(q, 0.6))


def test_empty_windows_do_not_inflate_negative_moments(device):
    cantor = put(functools.reduce(np.kron, [[1, 0, 0, 1]] * 5), device)
    with pytest.warns(gs.EstimateWarning, match="empty"):
        assert_close(
            gs.multifractal(cantor, q=[-1, 2], scales=[1, 4, 16]).tau, [np.nan, 0.5], 1e-12
        )
    assert_close(
        gs.multifractal(cantor, q=[-1, 0], scales=[1, 4, 16], empty="omit").tau, [-1, -0.5], 1e-12
    )
