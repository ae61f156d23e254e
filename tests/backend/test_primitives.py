"""Each kernel against a library, or against plain code from its formula."""

import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.linalg

import gpuselfsim as gs
from gpuselfsim.backend import Backend, Draws, host, to_numpy
from gpuselfsim.backend.base import MOMENTS, STATES, TILE, Law
from gpuselfsim.theory.wavelets import filter_bank
from tests.helpers import assert_close

PRECISIONS = pytest.mark.parametrize(("dtype", "eps"), [("float64", 1e-14), ("float32", 5e-6)])


def noise(*shape, dtype="float64"):
    return np.random.default_rng(shape).standard_normal(shape).astype(dtype)


def standardised(x):
    x = x.astype(float)
    return (x - x.mean(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)


@pytest.fixture(params=["up", "down"])
def either_order(request, backend):
    """A missing barrier may show in only one order of the threads."""
    if type(backend.xp).__name__ == "Module":
        request.getfixturevalue("standin").descending = request.param == "down"
    return backend


@PRECISIONS
@pytest.mark.parametrize("n", [2, 30, 101, 256, 512, 1024, 2048, 2**13, 2**16, 2**19])
def test_fft(backend, n, dtype, eps):
    x = noise(3, n, dtype=dtype)
    z = backend.rfft(backend.upload(x))
    assert_close(z, scipy.fft.rfft(x.astype(float)), eps * n**0.5)
    assert_close(backend.irfft(z, n), x * n, eps * n)


@PRECISIONS
@pytest.mark.parametrize(
    ("size", "n"), [(2, 1), (10, 10), (512, 257), (4096, 4096), (2**18, 70001)]
)
@pytest.mark.parametrize("tables", [1, 3])
def test_synthesise(backend, size, n, tables, dtype, eps):
    amplitude = backend.upload(abs(noise(tables, size // 2 + 1)) / size**0.5, dtype)
    counter = Draws(backend, 1, range(3)).counter()
    found, expected = (backend.xp.empty((3, n), dtype=dtype) for _ in range(2))
    backend.synthesise(counter, amplitude, size, 2.0, found)
    Backend.synthesise(backend, counter, amplitude, size, 2.0, expected)
    assert_close(found, expected, 2 * eps)


@PRECISIONS
@pytest.mark.parametrize("n", [100, 1024, 20000])
def test_band_moments(either_order, n, dtype, eps):
    backend, x, edges = either_order, noise(2, n, dtype=dtype), [1, 2, 9, 30, n // 2]
    power, expected = abs(np.fft.rfft(standardised(x))) ** 2, []
    for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        t = np.linspace(-1, 1, 2 * (stop - start) + 1)[1::2]
        expected.append(power[:, start:stop] @ np.vander(t, MOMENTS, increasing=True))
    found = backend.band_moments(backend.upload(x), backend.upload(edges))[0]
    assert_close(found, np.hstack(expected), eps * power.sum())


@PRECISIONS
@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "db8", "db38"])
@pytest.mark.parametrize(("n", "levels"), [(2, 1), (64, 6), (200, 3), (1024, 5)])
def test_dwt_matches_pywavelets(backend, wavelet, n, levels, dtype, eps):
    x, filters = noise(3, n, dtype=dtype), filter_bank(wavelet)
    found = backend.dwt(backend.upload(x), filters, levels)
    expected = pywt.wavedec(x.astype(float), wavelet, "periodization", levels)
    for ours, theirs in zip(found, expected, strict=True):
        assert_close(ours, theirs, eps)
    assert_close(backend.idwt([backend.upload(c, dtype) for c in expected], filters), x, eps)


@pytest.mark.parametrize("wavelet", ["haar", "db3", "db10"])
def test_wavelet_energies(backend, wavelet):
    x, filters = noise(2, 777), filter_bank(wavelet)
    found = to_numpy(backend.wavelet_energies(backend.upload(x), filters, 4)[0])
    for smooth, energies in zip(standardised(x), found, strict=True):
        for energy in energies:
            smooth, detail = (np.correlate(smooth, f, "valid")[::2] for f in filters)
            assert energy == pytest.approx(np.mean(detail**2), rel=1e-12)


@PRECISIONS
@pytest.mark.parametrize("n", [2, 9, 5001])
def test_standardise(either_order, n, dtype, eps):
    x = noise(6, n, dtype=dtype)
    x[1], x[2, -1], x[3, 0], x[4, 1] = 0.1, np.nan, np.inf, -np.inf
    y, summary = map(to_numpy, either_order.standardise(either_order.upload(x)))
    good = x[[0, 5]].astype(float)
    centred = good - good.mean(axis=1, keepdims=True)
    ratio = (np.diff(good) ** 2).sum(axis=1) / (centred**2).sum(axis=1)
    assert_close(y[[0, 5]], centred / np.ptp(good, axis=1, keepdims=True), eps)
    assert_close(summary[[0, 5]].T, [good.mean(axis=1), np.ptp(good, axis=1), ratio], 10 * eps)
    assert_close(summary[1:5, 1], [0, np.nan, np.nan, np.nan])
    assert not y[1:5].any()


def test_grid_minimum(backend):
    grid, minima = np.arange(40.0), np.array([-3, 0.2, 3.5, 17.31, 38.9, 45])
    values = np.cosh((grid - minima[:, None]) / 8)
    found = backend.grid_minimum(backend.upload(values), backend.upload([grid**2]))
    inside = np.clip(minima, 0, 39)
    assert_close(found, np.column_stack([inside, inside**2]), 1e-7, 1e-7)


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 5, 2), (19, 40, 35)])
def test_matmul(backend, shape):
    a, b = noise(*shape[:2]), noise(*shape[1:])
    product = backend.matmul(backend.upload(a), backend.upload(b))
    assert_close(product, a @ b, 1e-13)
    assert_close(backend.matmul(backend.upload(a), backend.upload(b), product), 2 * a @ b, 1e-13)


def test_filter_noise(backend):
    draws, state, n = Draws(backend, 1, range(3)), noise(3, STATES), 70 * TILE - 3
    through, from_state = np.triu(noise(TILE, TILE)), noise(STATES, TILE)
    to_state, loss = noise(TILE, STATES), np.linspace(0, 1, STATES)
    matrices = tuple(map(backend.upload, (through, from_state, to_state, loss)))
    last, found, expected = backend.upload(state.copy()), backend.xp.empty((3, n)), []
    backend.filter_noise(draws.counter(), matrices, last, 2.0, found)
    for tile in np.split(to_numpy(draws.normal(70 * TILE)), 70, axis=1):
        expected.append(2 + tile @ through + state @ from_state)
        state = state * (1 - loss) + tile @ to_state
    assert_close(found, np.hstack(expected)[:, :n], 1e-11)
    assert_close(last, state, 1e-12)


@pytest.mark.parametrize("law", [Law.NORMAL, Law.BETA])
@pytest.mark.parametrize("n", [1, 31, 32, 33, 1001])
def test_cascade(backend, law, n):
    counter, parameters = Draws(backend, 1, range(3)).counter(), np.array([3, 0.1, 2, 1, 0.5])
    roots, expected = noise(3, -(-n // 32)), backend.xp.empty((3, n))
    found = backend.xp.empty((3, n))
    backend.cascade(counter, backend.upload(roots), law, parameters, found)
    Backend.cascade(backend, counter, backend.upload(roots), law, parameters, expected)
    assert_close(found, expected, 1e-13)
    whole = to_numpy(found)[:, : n // 32 * 32].reshape(3, n // 32, 32)
    assert_close(whole.mean(axis=2), roots[:, : n // 32], 1e-13)


@pytest.mark.parametrize("limit", [0.0, 2.5, np.inf])
def test_lindley(either_order, limit):
    steps, queue, expected = noise(3, 700), np.zeros(3), []
    for step in steps.T:
        expected.append(queue := np.clip(queue + step, 0, limit))
    assert_close(
        either_order.lindley(either_order.upload(steps), limit), np.transpose(expected), 1e-12
    )


@pytest.mark.parametrize("model", [gs.SRP(0.7), gs.SFRP(0.7), gs.OnOff(0.7, mean_off=3)])
def test_renewal_kernels_agree_in_either_order(either_order, model):
    found = model.sample(700, reps=2, rng=1, device=either_order.name)
    assert_close(found, model.sample(700, reps=2, rng=1), 1e-6)


@pytest.mark.parametrize("n", [2, 17, 100])
def test_levinson(n):
    covariance = gs.theory.fgn_autocovariance(np.arange(n), 0.8)
    weights, variances = host().best_predictor(covariance)
    factor = scipy.linalg.cholesky(scipy.linalg.toeplitz(covariance))
    assert_close(variances, np.diag(factor) ** 2, 1e-13)
    assert_close(weights[::-1], scipy.linalg.solve_toeplitz(covariance[:-1], covariance[1:]), 1e-13)
