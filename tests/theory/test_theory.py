import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special
from statsmodels.tsa.arima_process import arma_acovf

import gpuselfsim as gs
from gpuselfsim import theory
from gpuselfsim.theory import exponentials, fgn
from gpuselfsim.theory.farima import surely_embeds
from tests.helpers import assert_close

FREQUENCY = np.linspace(1e-3, np.pi, 200)


@pytest.mark.parametrize("hurst", [0.01, 0.3, 0.51, 0.9, 0.999])
def test_fgn_autocovariance_at_any_lag(hurst):
    lags = [0, 1, 2, 15, 16, 17, 127, 128, 10**6, 10**12]
    with mpmath.workdps(60):
        power = 2 * mpmath.mpf(hurst)
        exact = [float((k + 1) ** power - 2 * k**power + abs(k - 1) ** power) / 2 for k in lags]
    assert_close(theory.fgn_autocovariance(lags, hurst), exact, rtol=1e-10)


@pytest.mark.parametrize("hurst", [0.001, 0.3, 0.8, 0.999])
def test_aliases_are_hurwitz_zeta_functions(hurst):
    s, turns = 2 * hurst + 1, FREQUENCY / (2 * np.pi)
    exact = (2 * np.pi) ** -s * (special.zeta(s, 1 + turns) + special.zeta(s, 1 - turns))
    assert_close(fgn.aliases(FREQUENCY, hurst), exact, rtol=1e-13)


@pytest.mark.parametrize(
    ("approximation", "error"), [("paxson", 0.48), ("corrected", 0.011), ("ledesma-liu", 0.16)]
)
def test_errors_of_the_approximate_spectra(approximation, error):
    hurst = np.linspace(0.5, 0.9, 9)[:, None]
    ratio = fgn.aliases(FREQUENCY, hurst, approximation) / fgn.aliases(FREQUENCY, hurst)
    assert 100 * abs(ratio - 1).max() == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("hurst", [0.2, 0.7])
@pytest.mark.parametrize("arma", [None, {}, {"ar": [0.5, -0.3], "ma": [0.4]}])
def test_spectrum_and_autocovariance_are_a_fourier_pair(hurst, arma):
    name, options = ("fgn", {}) if arma is None else ("farima", arma)
    spectrum, covariance = (getattr(theory, f"{name}_{k}") for k in ("spectrum", "autocovariance"))
    for lag in (0, 1, 7):
        area = integrate.quad(
            lambda w, k: 2 * spectrum(w, hurst, **options) * np.cos(k * w), 0, np.pi, (lag,)
        )[0]
        assert covariance(lag, hurst, **options) == pytest.approx(area, abs=1e-7)


def test_arma_signs_are_statsmodels():
    found = theory.farima_autocovariance(np.arange(30), 0.5, ar=[0.9, -0.2], ma=[0.4, 0.1])
    assert_close(found, arma_acovf([1, -0.9, 0.2], [1, 0.4, 0.1], 30), 1e-12)


def test_farima_at_long_lags():
    lags = [100, 2**14, 2**14 + 1, 10**9]
    with mpmath.workdps(40):
        d = mpmath.mpf(0.3)
        exact = [float(mpmath.gammaprod([1 - 2 * d, k + d], [d, 1 - d, k + 1 - d])) for k in lags]
    assert_close(theory.farima_autocovariance(lags, 0.8), exact, rtol=1e-11)
    far = theory.farima_autocovariance(10**9, 0.8, ar=[0.5])
    assert far == pytest.approx(4 * exact[-1], rel=1e-9)


@pytest.mark.parametrize("hurst", [0.5 + 1e-7, 0.51, 0.6, 0.75, 0.9, 0.99, 0.9999])
def test_fgn_filter_to_a_billion_lags(hurst):
    lags = np.unique([0, *np.geomspace(1, 1e9, 500).round()])
    found = exponentials.fgn_filter(hurst).autocovariance(lags)
    assert_close(found, theory.fgn_autocovariance(lags, hurst), rtol=1e-4)


@pytest.mark.parametrize("hurst", [0.51, 0.8, 0.99])
@pytest.mark.parametrize("shape", [0.001, 0.2, 1.0, 99.0])
def test_granger_filter(hurst, shape):
    lags, q = np.unique([0, *np.geomspace(1, 1e8, 100).round()]), 2 - 2 * hurst
    exact = np.exp(special.betaln(shape + lags / 2, q) - special.betaln(shape, q))
    assert_close(exponentials.granger_filter(hurst, shape).autocovariance(lags), exact, rtol=2e-4)


def test_a_filters_autocovariance_is_that_of_its_response():
    design = exponentials.ExponentialFilter(
        np.array([1.0, -0.4]), np.array([0.5, 0.2]), np.array([1.0, 0.1])
    )
    h = design.response(600)
    assert_close(design.autocovariance(np.arange(9)), np.correlate(h, h, "full")[599:608], 1e-13)


def test_stationary_factor():
    rates = exponentials.fgn_filter(0.8).rates
    factor = exponentials.stationary_factor(rates)
    assert_close(factor @ factor.T, -1 / np.expm1(-np.add.outer(rates, rates)), rtol=1e-9)


def test_closed_forms():
    assert_close(theory.mwm_tau([-1, 1, 3], 1.0), [-np.inf, 0, 1], 1e-14)  # E U^3 = 1/4
    assert_close(theory.fbm_tau([-1, 2], 0.8), [-np.inf, 0.6], 1e-14)
    assert_close(theory.md1_population([0.2, 0.65]), [0.23, 1.25], 0.0051)  # Geist's Table 2
    # Norros's form is the largest over t of the Gaussian exponent for overflow in time t.
    t = np.geomspace(1, 1e5, 100000)
    exponent = np.min((50 + 3 * t) ** 2 / (2 * 4 * t**1.6))
    assert theory.norros_tail(50, 8, hurst=0.8, mean=5, std=2) == pytest.approx(np.exp(-exponent))


@settings(max_examples=300)
@given(
    st.floats(-0.499, 0.499),
    st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=2),
    st.lists(st.floats(-1.5, 1.5), max_size=2),
    st.integers(5, 12),
)
def test_an_embedding_that_the_bound_accepts_is_positive(d, poles, zeros, power):
    ar, ma = tuple(-np.poly(poles)[1:]), tuple(np.atleast_1d(np.poly(zeros))[1:])
    covariance = gs.theory.farima_autocovariance(np.arange(2**power + 1), d + 0.5, ar=ar, ma=ma)
    eigenvalues = np.fft.hfft(covariance)
    if surely_embeds(d, ar, ma, 2 << power):
        assert eigenvalues.min() >= -1e-14 * eigenvalues.max()


def test_the_bound_on_an_embedding_is_of_use():
    assert all(surely_embeds(d, (0.5,), (0.2,), 2**13) for d in (-0.4, -1e-9, 0.0, 0.3, 0.49))
    assert not surely_embeds(0.3, (0.99,), (), 2**9)
