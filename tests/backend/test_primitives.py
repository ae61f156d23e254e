"""Each kernel against its plain version, and that against a library or a formula."""

import mpmath
import numpy as np
import pytest
import pywt
import scipy.fft
import scipy.linalg

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host, to_numpy
from gpuselfsim.backend.arma import cuda as cuda_arma
from gpuselfsim.backend.arma.plain import Arma, Design, Search
from gpuselfsim.backend.fills.plain import Counter, Fills, Law
from gpuselfsim.backend.fits.plain import Fits, Line, Problem
from gpuselfsim.backend.rows.plain import Preparation, Rows
from gpuselfsim.backend.scans import cpu as cpu_scans
from gpuselfsim.backend.scans import cuda as cuda_scans
from gpuselfsim.backend.scans.plain import STATES, TICK_BITS, TILE, Mark, Renewals, Scans
from gpuselfsim.backend.spectra.plain import MOMENTS, Spectra, Spectrum
from gpuselfsim.backend.wavelets.plain import Roots, Wavelets
from gpuselfsim.backend.windows.plain import Measure, Windowing, Windows
from gpuselfsim.estimators.spectral import arma_fit
from gpuselfsim.models.sojourns import MAX_SOURCES, TICKS
from gpuselfsim.theory.prediction import best_predictor
from gpuselfsim.theory.schur import error_filters
from gpuselfsim.theory.wavelets import filter_bank
from tests.helpers import assert_close

PRECISIONS = pytest.mark.parametrize(("dtype", "eps"), [("float64", 1e-14), ("float32", 5e-6)])


def noise(*shape, dtype="float64"):
    return np.random.default_rng(shape).standard_normal(shape).astype(dtype)


def standardised(x):
    x = x.astype(float)
    return (x - x.mean(axis=1, keepdims=True)) / np.ptp(x, axis=1, keepdims=True)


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


@pytest.mark.parametrize(("law", "count"), [(Law.UNIFORM, 7), (Law.NORMAL, 71), (Law.BETA, 70)])
def test_random(backend, law, count):
    arguments = (Counter(-5, range(2**39, 9, -(2**38)), 2, 2**50 + 3), count, law, "float64", 0.7)
    assert_close(backend.fills.random(*arguments), Fills(backend).random(*arguments), 1e-13)


def test_poisson(backend):
    arguments = Counter(1, range(2)), backend.upload(np.geomspace(0.01, 1e6, 600).reshape(2, -1))
    assert_close(backend.fills.poisson(*arguments), Fills(backend).poisson(*arguments))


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


@PRECISIONS
@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "db8", "db38"])
@pytest.mark.parametrize(("n", "levels"), [(2, 1), (64, 6), (200, 3), (1024, 5)])
def test_the_inverse_transform_matches_pywavelets(backend, wavelet, n, levels, dtype, eps):
    x, filters = noise(3, n, dtype=dtype), filter_bank(wavelet)
    coefficients = pywt.wavedec(x.astype(float), wavelet, "periodization", levels)
    for wavelets in (backend.wavelets, Wavelets(backend)):
        assert_close(
            wavelets.inverse([backend.upload(c, dtype) for c in coefficients], filters), x, eps
        )


@pytest.mark.parametrize("wavelet", ["haar", "db2", "db3", "db8", "db38"])
@pytest.mark.parametrize(("size", "n"), [(1, 1), (2, 2), (8, 5), (1024, 1024), (4096, 3073)])
def test_wavelet_synthesis(either_order, wavelet, size, n):
    backend, found = either_order, either_order.xp.empty((2, 2, n))
    arguments = Counter(1, range(2)), backend.upload(noise(1, size)), filter_bank(wavelet), 3.0
    backend.wavelets.synthesise(*arguments, found[0])
    Wavelets(backend).synthesise(*arguments, found[1])
    assert_close(found[0], found[1], 1e-13)


@pytest.mark.parametrize(
    ("wavelet", "n", "levels"),
    [
        ("haar", 777, 4),
        ("haar", 2049, 9),
        ("db3", 1280, 7),
        ("db3", 1281, 7),
        ("db3", 9000, 2),
        ("db3", 70001, 13),
        ("db10", 5125, 7),
        ("db38", 30000, 8),
    ],
)
def test_wavelet_energies(either_order, wavelet, n, levels):
    backend, x, filters = either_order, noise(2, n), filter_bank(wavelet)
    for wavelets in (backend.wavelets, Wavelets(backend)):
        found = to_numpy(wavelets.energies(Rows(backend, backend.upload(x)), filters, levels))
        for smooth, energies in zip(standardised(x), found, strict=True):
            for energy in energies:
                smooth, detail = (np.correlate(smooth, f, "valid")[::2] for f in filters)
                assert energy == pytest.approx(np.mean(detail**2), rel=1e-12)


@PRECISIONS
@pytest.mark.parametrize("n", [2, 9, 5001])
@pytest.mark.parametrize("plain", [False, True])
def test_standardise(either_order, plain, n, dtype, eps):
    x = noise(6, n, dtype=dtype)
    x[1], x[2, -1], x[3, 0], x[4, 1] = 0.1, np.nan, np.inf, -np.inf
    rows, given = Preparation(either_order) if plain else either_order.rows, either_order.upload(x)
    first, known = rows.standardise(given)
    y, summary = map(to_numpy, rows.standardise(given, known))
    assert_close(first, y)
    good = x[[0, 5]].astype(float)
    centred = good - good.mean(axis=1, keepdims=True)
    ratio = (np.diff(good) ** 2).sum(axis=1) / (centred**2).sum(axis=1)
    assert_close(y[[0, 5]], centred / np.ptp(good, axis=1, keepdims=True), eps)
    assert_close(summary[[0, 5]].T, [good.mean(axis=1), np.ptp(good, axis=1), ratio], 10 * eps)
    assert_close(summary[1:5, 1], [0, np.nan, np.nan, np.nan])
    assert not y[1:5].any()


def test_tiles_of_very_different_size_are_summarised_together(backend):
    x = (noise(1, 6144) * np.repeat([1e-30, 1e30, 0], 2048)).astype("float32")
    found, expected = (
        job.standardise(backend.upload(x)) for job in (backend.rows, Preparation(backend))
    )
    assert_close(found[0], expected[0], 1e-7)
    assert_close(found[1], expected[1], rtol=1e-5)


def test_conversions_keep_subnormal_numbers(backend):
    x = noise(3, 40) * np.geomspace(1e-47, 1e-35, 40)
    single = backend.rows.convert(backend.upload(x), "float32")
    assert_close(single, x.astype("float32"))
    assert_close(backend.rows.convert(single[:, ::2], "float64"), x.astype("float32")[:, ::2])


SUMMARY = np.array([[1, 2, 1], [1, 2, 1], [-1, 2, 1], [1, 2, 0.01], [1, 0, np.nan], [1, np.nan, 1]])


@pytest.mark.parametrize("plain", [False, True])
def test_minimum(backend, plain):
    grid, minima = np.arange(40.0), np.array([-3, 0.2, 38.9, 17.31, 3.5, 45])
    arrays = map(backend.upload, (SUMMARY, np.cosh((grid - minima[:, None]) / 8), [grid, grid**2]))
    found = (Fits(backend) if plain else backend.fits).minimum(*arrays, 0.1)
    inside = np.array([0, 0.2, 38.9, 17.31, np.nan, np.nan])
    assert_close(found[:2], [inside, inside**2], 1e-7, 1e-7)
    problems = [Problem.AT_EDGE, 0, 0, Problem.WANDERS, Problem.CONSTANT, Problem.NOT_FINITE]
    assert_close(found.problem, problems)
    assert_close(found.ok, np.equal(problems, 0))


@pytest.mark.parametrize("per_mean", [False, True])
@pytest.mark.parametrize("count", [3, 150])
def test_line(either_order, per_mean, count):
    backend, statistic, design = either_order, noise(12, count) ** 2, noise(4, count) / count
    design[1], statistic[0, 0], statistic[1, 1] = np.arange(count) > 0, 0, 0
    knots = [[-0.2, -0.1, 0.05, 0.3], [0.5, 0.4, 1.5, 0.6], [0.01, 0.02, 0.03, 0.01]]
    rule = Line(backend.upload(design), backend.upload(knots), 0.5, 2.0, 3.0, per_mean)
    arguments = backend.upload(np.tile(SUMMARY, (2, 1))), backend.upload(statistic), rule, 0.1
    found, expected = backend.fits.line(*arguments), Fits(backend).line(*arguments)
    for ours, plain in zip((*found[0], *found[1:]), (*expected[0], *expected[1:]), strict=True):
        assert_close(ours, plain, 1e-12)
    assert int(found[0].problem[1]) == Problem.NO_ESTIMATE


def test_judge_and_collect(backend):
    hurst, problem = [0.7, np.inf, 0.6, 0.5, 0.5, 0.5], np.array([0, 9, 9, 0, 9, 0], "int8")
    arguments = *map(backend.upload, (SUMMARY, hurst, np.ones(6), problem)), 0.1
    found, expected = backend.fits.judge(*arguments), Fits(backend).judge(*arguments)
    assert_close(found.problem, [0, Problem.NO_ESTIMATE, 9, Problem.WANDERS, 1, 2])
    assert_close(backend.fits.collect(found), Fits(backend).collect(expected))


@pytest.mark.parametrize("n", [5, 12, 301])
def test_remap(backend, n):
    x, knots = noise(2, n).round(1), np.sort(noise(2, 6)).round(1)
    heights = np.pad((np.diff(knots) * noise(2, 5)).cumsum(axis=1), ((0, 0), (1, 0)))
    for rows in (backend.rows, Preparation(backend)):
        found = rows.remap(*map(backend.upload, (x, knots, noise(2, 5))))
        assert_close(found, list(map(np.interp, x, knots, heights)), 1e-14)


def test_what_contaminations_add(backend):
    places, jumps = np.array([[0, 3, 8, 8], [2, 4, 5, 7]]), np.array([[1.0, 2, 4, 4], [1, 2, 4, 8]])
    steps = [[1, 1, 1, 3, 3, 3, 3, 3, 7], [0, 0, 1, 1, 3, 7, 7, 15, 15]]
    angles = np.linspace(-1.5, 1.5, 18).reshape(2, 9)
    for rows in (backend.rows, Preparation(backend)):
        x = backend.upload(np.ones((2, 9)))
        rows.add_steps(x, backend.upload(places), backend.upload(jumps))
        rows.add_waves(x, backend.upload(jumps[:, 2:]), backend.upload(angles))
        rows.add_tangents(x, backend.upload(np.sin(angles)), 3.0)
        rows.add_spikes(x, backend.upload(places), backend.upload(jumps - 2), 0.5)
        spikes = np.array([[-1, 0, 0, 0, 0, 0, 0, 0, 1], [0, 0, -1, 0, 0, 1, 0, 1, 0]]) / 2
        assert_close(x, 1 + (steps + jumps[:, 2:] @ angles + 3 * np.tan(angles)) + spikes, 1e-10)


@pytest.mark.parametrize("edges", [[0, 1, 3, 20], [2, 3, 700]])
def test_band_sums(either_order, edges):
    arguments = either_order.upload(noise(3, edges[-1] + 1)), either_order.upload(edges)
    expected = Spectra(either_order).band_sums(*arguments)
    assert_close(either_order.spectra.band_sums(*arguments), expected, 1e-12)


@pytest.mark.parametrize(
    "windowing",
    [
        Windowing(Measure.SUMS, (1, 2, 6, 7, 100, 2100)),
        Windowing(Measure.RANGES, (3, 16, 17, 300, 2100)),
        Windowing(Measure.FLUCTUATIONS, (3, 16, 33, 2100), 1),
        Windowing(Measure.FLUCTUATIONS, (10, 11, 500, 4500), 8),
    ],
    ids=lambda windowing: f"{windowing.measure.name}-{windowing.order}",
)
def test_windows(either_order, windowing):
    backend, x = either_order, noise(2, 4500)
    x[1, :400] = 0.3
    ours, plain, given = backend.windows, Windows(host()), backend.upload(x)
    assert_close(ours.pooled(given, windowing), plain.pooled(x, windowing), rtol=1e-10)
    if windowing.measure != Measure.RANGES:
        cuts = windowing._replace(both_ends=windowing.measure == Measure.FLUCTUATIONS)
        found, expected = to_numpy(ours.each(given, cuts)), plain.each(x, cuts)
        assert_close(found, expected, 1e-12, 1e-10)
        assert np.array_equal(found == 0, expected == 0) and cuts.edges(4500)[-1] == found.shape[1]


def test_power_sums_of_long_bands(either_order):
    logs, edges, q = noise(2, 7000) * 30, np.array([0, 1, 4500, 7000]), np.array([-9, 0, 0.5, 9])
    logs[1, :2100] = -np.inf
    found = either_order.windows.power_sums(
        either_order.upload(logs), edges, either_order.upload(q)
    )
    with np.errstate(all="ignore"):
        expected = Windows(host()).power_sums(logs, edges, q)
    assert_close(to_numpy(found)[..., 1:], expected[..., 1:], 1e-10)


@pytest.mark.parametrize(
    ("wavelet", "n", "first", "last"),
    [("db2", 1279, 1, 7), ("db3", 1280, 2, 3), ("db3", 45000, 6, 11), ("db38", 6001, 1, 5)],
)
def test_leaders_across_tiles(either_order, wavelet, n, first, last):
    y, filters = noise(2, n), filter_bank(wavelet)
    found = either_order.wavelets.leaders(either_order.upload(y), filters, first, last)
    assert_close(found, Wavelets(host()).leaders(y, filters, first, last), 1e-10)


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


@pytest.mark.parametrize("shape", [(1, 1, 1), (7, 5, 2), (19, 40, 35)])
def test_matmul(backend, shape):
    a, b = noise(*shape[:2]), noise(*shape[1:])
    product = backend.fits.matmul(backend.upload(a), backend.upload(b))
    assert_close(product, a @ b, 1e-13)
    assert_close(
        backend.fits.matmul(backend.upload(a), backend.upload(b), product), 2 * a @ b, 1e-13
    )


@pytest.fixture(params=["whole", "cut"])
def either_cut(request, either_order, monkeypatch):
    """A long recurrence is cut into several launches."""
    if request.param == "cut":
        monkeypatch.setattr(cpu_scans, "MOST_STEPS", 100)
        monkeypatch.setattr(cuda_scans, "MOST_STEPS", 2)
        monkeypatch.setattr(cuda_scans, "MOST_WORK", 1500)
        monkeypatch.setattr(cuda_arma, "BINS_A_PART", 100)
    return either_order


def test_filter_noise(either_cut):
    backend, n, found = either_cut, 70 * TILE - 3, []
    through, from_state = np.triu(noise(TILE, TILE)), noise(STATES, TILE)
    to_state, loss = noise(TILE, STATES), np.linspace(0, 1, STATES)
    matrices = tuple(map(backend.upload, (through, from_state, to_state, loss)))
    for scans in (backend.scans, Scans(backend)):
        state, out = backend.upload(noise(3, STATES)), backend.xp.empty((3, n))
        scans.filter_noise(Counter(1, range(3)), matrices, state, 2.0, out)
        found.append(np.hstack([to_numpy(out), to_numpy(state)]))
    assert_close(*found, 1e-11)


@pytest.mark.parametrize("law", [Law.NORMAL, Law.BETA])
@pytest.mark.parametrize(("n", "levels"), [(1, 0), (1, 5), (31, 5), (33, 5), (2100, 5), (9001, 12)])
def test_cascade(either_order, law, n, levels):
    backend, parameters = either_order, np.resize([3, 0.1, 2, 1, 0.5], (1, levels))
    given, found = noise(2, -(-n >> levels)), either_order.xp.empty((2, 2, n))
    for roots in (Roots(2.0, np.array([0.5])), backend.upload(given)):
        for wavelets, out in zip((backend.wavelets, Wavelets(backend)), found, strict=True):
            wavelets.cascade(Counter(1, range(2)), roots, law, parameters, out)
        assert_close(found[0], found[1], 1e-13, 1e-13)
    whole = to_numpy(found[0])[:, : n >> levels << levels].reshape(2, n >> levels, 2**levels)
    assert_close(whole.mean(axis=2), given[:, : n >> levels], 1e-13)


@pytest.mark.parametrize("n", [1, 2, 37, 1024, 5001])
def test_additions(either_order, n):
    backend, found = either_order, either_order.xp.empty((2, 2, n))
    spreads = np.linspace(2, 1, (n - 1).bit_length() + 1)[None]
    for wavelets, out in zip((backend.wavelets, Wavelets(backend)), found, strict=True):
        wavelets.additions(Counter(1, range(2)), spreads, 3.0, out)
    assert_close(found[0], found[1], 1e-13)


@pytest.mark.parametrize("limit", [0.0, 2.5, 90.0, np.inf])
@pytest.mark.parametrize("n", [1, 700, 6145])
def test_lindley(either_order, limit, n):
    steps = noise(3, n)
    found = either_order.scans.lindley(either_order.upload(steps), limit)
    assert_close(found, Scans(host()).lindley(steps, limit), 1e-12)
    if limit == np.inf:
        walk = steps.cumsum(axis=1)
        assert_close(found, walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0), 1e-12)


@pytest.mark.parametrize("mark", Mark)
def test_renewal(either_cut, mark):
    backend, width, found = either_cut, 2.0**TICK_BITS, []
    laws = backend.upload([[-1.5, width / 9, width / 16, 0.6], [0, 0, width / 5, 0.7]])
    renewals = Renewals(laws, backend.upload([1, 0.5, 0.2, 0.1]), mark, 7.0)
    for scans in (backend.scans, Scans(backend)):
        state = backend.upload(np.arange(18).reshape(2, 3, 3) % 2)
        sums = scans.renewal(Counter(1, range(2), 3), state, renewals, 150)
        found.append(np.hstack([to_numpy(part).reshape(2, -1) for part in (*sums, state)]))
    assert_close(*found, 3)  # Each mark is cut to a whole number of its tiny units.


@pytest.mark.parametrize("model", [gs.SRP(0.7), gs.SFRP(0.7), gs.OnOff(0.7, mean_off=3)])
def test_renewal_kernels_agree_in_either_order(either_order, model):
    found = model.sample(700, reps=2, rng=1, device=either_order.name)
    assert_close(found, model.sample(700, reps=2, rng=1), 1e-6)


@pytest.mark.parametrize("n", [2, 3, 513, 514, 2500])
def test_schur_agrees_with_levinson(n):
    rows = [gs.theory.fgn_autocovariance(np.arange(n), h) for h in (0.001, 0.4, 0.8, 0.999)]
    for covariance, errors, variances in zip(rows, *error_filters(np.array(rows)), strict=True):
        weights, expected = best_predictor(covariance)
        assert_close(errors, np.append(1, -weights[::-1]), 1e-10)
        assert_close(variances, expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("p", "q", "steps"), [(1, 1, 30), (0, 2, 1), (3, 0, 30), (5, 5, 0), (2, 3, 3)]
)
def test_arma_steps(either_cut, p, q, steps):
    backend, design = either_cut, arma_fit._design(301, max(p, q), False)
    power = abs(np.fft.rfft(gs.FARIMA(0.7, ar=[0.5]).sample(301, reps=2, rng=1)))[:, 1:] ** 2
    starts, rest = np.tile(arma_fit._starts(p, q), (2, 1)), (p, Search(steps, 1.0, 0.3, 0.9))
    given = Design(*map(backend.upload, design)), backend.upload(power), backend.upload(starts)
    expected = Arma(host()).descend(Design(*design), power, starts, *rest)
    for ours, plain in zip(backend.arma.descend(*given, *rest), expected, strict=True):
        assert_close(ours, plain, 1e-8, 1e-8)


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


@pytest.mark.parametrize("n", [2, 17, 100])
def test_levinson(n):
    covariance = gs.theory.fgn_autocovariance(np.arange(n), 0.8)
    weights, variances = best_predictor(covariance)
    factor = scipy.linalg.cholesky(scipy.linalg.toeplitz(covariance))
    assert_close(variances, np.diag(factor) ** 2, 1e-13)
    assert_close(weights[::-1], scipy.linalg.solve_toeplitz(covariance[:-1], covariance[1:]), 1e-13)


@pytest.mark.parametrize("level", [0, 1])
def test_the_most_sources_can_switch_at_one_instant(level):
    state = np.tile([0, level, level], (1, MAX_SOURCES, 1))
    endless = np.array([[0.0, 0.0, 2.0**40, 0.5]] * 2)
    renewals = Renewals(endless, np.empty(0), Mark.ALTERNATE, 0.0)
    counter = Draws(host(), 1, range(1), MAX_SOURCES).counter(2)
    jumps, areas = host().scans.renewal(counter, state, renewals, 2)
    change = (1 - 2 * level) * MAX_SOURCES
    assert (jumps.tolist(), areas.tolist()) == ([[change, 0]], [[change * TICKS, 0]])
