"""Random fills, and passes over whole rows and their windows."""

import numpy as np
import pytest

from gpuselfsim.backend import host, to_numpy
from gpuselfsim.backend.fills.plain import Counter, Fills, Law
from gpuselfsim.backend.rows.plain import Preparation
from gpuselfsim.backend.windows.plain import Measure, Windowing, Windows
from tests.backend.kernels.inputs import PRECISIONS, noise
from tests.helpers import assert_close


@pytest.mark.parametrize(("law", "count"), [(Law.UNIFORM, 7), (Law.NORMAL, 71), (Law.BETA, 70)])
def test_random(backend, law, count):
    arguments = (Counter(-5, range(2**39, 9, -(2**38)), 2, 2**50 + 3), count, law, "float64", 0.7)
    assert_close(backend.fills.random(*arguments), Fills(backend).random(*arguments), 1e-13)


def test_poisson(backend):
    arguments = Counter(1, range(2)), backend.upload(np.geomspace(0.01, 1e6, 600).reshape(2, -1))
    assert_close(backend.fills.poisson(*arguments), Fills(backend).poisson(*arguments))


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
