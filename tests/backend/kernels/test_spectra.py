"""FFTs, synthesis and moments of the periodogram."""

import mpmath
import numpy as np
import pytest
import scipy.fft
import scipy.linalg

import gpuselfsim as gs
from gpuselfsim.backend import host, to_numpy
from gpuselfsim.backend.fills.plain import Counter
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.spectra.plain import MOMENTS, Spectra, Spectrum
from gpuselfsim.theory.schur import error_filters
from tests.backend.kernels.inputs import PRECISIONS, noise, standardised
from tests.helpers import assert_close


@PRECISIONS
@pytest.mark.parametrize(
    "n",
    [
        1,
        2,
        30,
        64,
        66,
        70,
        101,
        128,
        250,
        1000,
        1024,
        2048,
        2520,
        2**13,
        86400,
        2**19,
        2**18 + 3,
        2**18 + 6,
    ],
)
def test_fft(backend, n, dtype, eps):
    x = noise(3, n, dtype=dtype)
    z = backend.spectra.rfft(backend.upload(x))
    assert_close(z, scipy.fft.rfft(x.astype(float)), eps * n**0.5)
    assert_close(backend.spectra.irfft(z, n), x * n, eps * n)


@PRECISIONS
@pytest.mark.parametrize(
    ("size", "n"),
    [(2, 1), (10, 10), (64, 33), (70, 69), (202, 202), (512, 257), (4096, 4096), (2**18, 70001)],
)
@pytest.mark.parametrize("tables", [1, 3])
def test_synthesise(backend, size, n, tables, dtype, eps):
    amplitude = backend.upload(abs(noise(tables, size // 2 + 1)) / size**0.5, dtype)
    spectrum = Spectrum(Counter(2, range(3)), amplitude, 2.0)
    found, expected = (backend.xp.empty((3, n), dtype=dtype) for _ in range(2))
    backend.spectra.synthesise(spectrum, found)
    Spectra.synthesise(backend.spectra, spectrum, expected)
    assert_close(found, expected, 2 * eps)
    assert_close(backend.spectra.series(spectrum, n), found, eps)


@pytest.mark.parametrize("count", [1, 2, 33, 34, 3000])
def test_ratio_products(backend, count):
    pairs = [(0.3, 0.7), (-0.4999, 1.4999), (0.0, 1.0), (-5.5, 1.0), (4.25, 1.0)]
    with mpmath.workdps(30):
        lags = np.unique(np.geomspace(1, count, 20).astype(int)) - 1
        exact = [
            [float(mpmath.rf(a, k) / mpmath.rf(b, k)) for k in lags.tolist()] for a, b in pairs
        ]
    for spectra in (backend.spectra, Spectra(backend)):
        found = to_numpy(spectra.ratio_products(backend.upload(pairs), count, count + 3))
        assert_close(found[:, lags], exact, rtol=2e-13)
        assert not found[:, count:].any()


def test_circulant(backend):
    covariance, taps = noise(2, 12), noise(2, 7)
    both = np.hstack([covariance[:, 3:0:-1], covariance])
    smoothed = np.array([np.correlate(*pair) for pair in zip(both, taps, strict=True)])
    for spectra in (backend.spectra, Spectra(backend)):
        ring = spectra.circulant(backend.upload(covariance), backend.upload(taps))
        assert_close(ring, np.hstack([smoothed, smoothed[:, -2:0:-1]]), 1e-14)


@PRECISIONS
@pytest.mark.parametrize("size", [2, 16, 64, 4096])
def test_fgn_amplitudes(backend, size, dtype, eps):
    hurst = [0.01, 0.5, 0.8, 0.99]
    found = to_numpy(backend.spectra.fgn_amplitudes(hurst, size, 3.0, dtype)).astype(float) ** 2
    found[:, 1:-1] *= 2
    expected = [gs.FGN(h, std=3).autocovariance(np.arange(size // 2 + 1)) for h in hurst]
    assert_close(np.fft.irfft(found, norm="forward")[:, : size // 2 + 1], expected, 300 * eps)


@PRECISIONS
@pytest.mark.parametrize("n", [63, 100, 1009, 1024, 70000])
def test_band_moments(either_order, n, dtype, eps):
    backend, x, edges = either_order, noise(2, n, dtype=dtype), [1, 2, 9, 30, n // 2]
    power, expected = abs(np.fft.rfft(standardised(x))) ** 2, []
    for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        t = np.linspace(-1, 1, 2 * (stop - start) + 1)[1::2]
        expected.append(power[:, start:stop] @ np.vander(t, MOMENTS, increasing=True))
    for spectra in (backend.spectra, Spectra(backend)):
        found = spectra.band_moments(Rows(backend, backend.upload(x)), backend.upload(edges))
        assert_close(found, np.hstack(expected), eps * power.sum())


@pytest.mark.parametrize("edges", [[0, 1, 3, 20], [2, 3, 700]])
def test_band_sums(either_order, edges):
    arguments = either_order.upload(noise(3, edges[-1] + 1)), either_order.upload(edges)
    expected = Spectra(either_order).band_sums(*arguments)
    assert_close(either_order.spectra.band_sums(*arguments), expected, 1e-12)


def test_inverse_forms(backend):
    n, x, index = 50, noise(2, 50), np.array([[2, 0, 0], [1, 2, 0]])
    covariances = np.array([gs.theory.fgn_autocovariance(np.arange(n), h) for h in (0.2, 0.6, 0.9)])
    filters, variances = error_filters(covariances)
    inverses = np.linalg.inv([scipy.linalg.toeplitz(row) for row in covariances])
    exact = np.einsum("ri,kij,rj->rk", x, inverses, x) * variances[:, -1] * 128**2
    z, transforms = (backend.upload(np.fft.rfft(rows, 128)) for rows in (x, filters))
    for chosen in (index, index[:1]):
        found = backend.spectra.inverse_forms(z, transforms, backend.upload(chosen), n)
        assert_close(found, np.take_along_axis(exact, chosen, axis=1), rtol=1e-11)


@PRECISIONS
def test_fft_of_every_short_length(dtype, eps):
    spectra = host().spectra
    for n in (*range(1, 300), 2 * 3**5, 2 * 5**4, 2 * 7**3, 2 * 1009, 11 * 13 * 17):
        x = noise(2, n, dtype=dtype)
        z = spectra.rfft(x)
        assert_close(z, scipy.fft.rfft(x.astype(float)), eps * n**0.5)
        assert_close(spectra.irfft(z, n), x * n, eps * n)


def test_a_bad_row_leaves_nothing_in_the_work_arrays():
    for n in (6, 70, 101, 202, 1000):
        x = noise(3, n)
        x[1] = np.nan
        z = host().spectra.rfft(x)
        assert_close(z[::2], np.fft.rfft(x[::2]), 1e-12)
        assert_close(host().spectra.irfft(z, n)[::2], x[::2] * n, 1e-11)
