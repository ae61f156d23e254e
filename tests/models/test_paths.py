"""Fractional Brownian motion, whole and streamed."""

import tracemalloc

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim import cli
from gpuselfsim.backend import to_numpy
from tests.helpers import assert_close, assert_mean


@pytest.mark.parametrize("length", [0.01, 1, 50])
def test_a_path_has_fbms_variance(length):
    hurst = np.tile([0.1, 0.5, 0.9], 4000)
    paths = gs.FGN(hurst).path(10, length=length, rng=1).reshape(-1, 3, 11)
    for place in (3, 10):
        assert_mean(paths[:, :, place] ** 2, (length * place / 10) ** (2 * hurst[:3]))
    paths = gs.FGN(0.3, mean=2, std=3).path(7, length=length, reps=4000, rng=1)[:, -1]
    assert_mean(paths, 2 * length)
    assert_mean((paths - 2 * length) ** 2, 9 * length**0.6)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_rows_of_a_path_keep_their_own_hurst(device, dtype):
    hurst = np.array([0.2, 0.5, 0.7, 0.9])
    found = gs.FGN(hurst).path(
        50, length=2, reps=range(3, 0, -2), rng=1, dtype=dtype, device=device
    )
    expected = gs.FGN(hurst).path(50, rng=1) * 0.04 ** hurst[:, None]
    assert to_numpy(found).dtype == dtype
    assert_close(found, expected[[3, 1]], 1e-5)


def test_a_length_needs_a_model_that_scales():
    for model, length in ((gs.OnOff(0.8), 1), (gs.FGN(0.8), 0), (gs.FGN(0.8), np.nan)):
        with pytest.raises(ValueError, match="length"):
            model.path(5, length=length)


@pytest.mark.parametrize("hurst", [0.001, 0.1, 0.3, 0.4999999])
def test_a_rough_stream_has_fgns_variance_time_curve_in_theory(hurst):
    scales = np.unique(np.geomspace(1, 10**6 if hurst in (0.1, 0.3) else 10**4, 40).astype(int))
    found = gs.RecursiveFGN(hurst).variance_time(scales)
    assert_close(found, scales ** (2 * hurst - 2.0), rtol=1e-3)


@pytest.mark.parametrize("hurst", [0.1, 0.3])
def test_a_rough_stream_has_it_in_practice(hurst):
    stream = gs.RecursiveFGN(hurst).stream(10**4, reps=60, rng=1)
    first = next(stream)
    sums = np.column_stack([first.sum(axis=1), *(next(stream).sum(axis=1) for _ in range(99))])
    for values, step in ((first, 1), (sums, 10**4)):
        for count in (1, 10, 100):
            totals = values.reshape(60, -1, count).sum(axis=2)
            assert_mean((totals**2).mean(axis=1), (count * step) ** (2 * hurst))


@pytest.mark.parametrize(
    ("options", "model", "settings"),
    [
        ("fbm --hurst 0.3 -n 100", gs.FGN(0.3), {"n": 100}),
        ("--kind path --hurst 0.3,0.8 --length 2 -n 9", gs.FGN([0.3, 0.8]), {"n": 9, "length": 2}),
        (
            "recursive-fgn --hurst 0.2 --kind path -n 40000 --reps 2 --length 1",
            gs.RecursiveFGN(0.2),
            {"n": 40000, "reps": 2, "length": 1},
        ),
        ("sfrp --kind path -n 50", gs.SFRP(0.8), {"n": 50}),
    ],
)
def test_the_command_writes_paths(in_tmp, options, model, settings):
    for name in ("a.npy", "a.txt"):
        assert cli.main(["generate", *options.split(), "--seed", "1", "-o", name]) == 0
    expected = model.path(rng=1, **settings)
    assert np.load("a.npy").dtype == expected.dtype
    assert_close([np.load("a.npy"), np.loadtxt("a.txt").T], [expected] * 2, 1e-11)


def test_fbm_is_a_name_for_fgn_in_a_study():
    fbm, fgn = (gs.study(name, hurst=0.3, n=256, rng=1) for name in ("fbm", "fgn"))
    assert np.array_equal(fbm.estimates, fgn.estimates)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_path_needs_no_more_memory_than_itself(dtype):
    gs.FGN(0.7).path(100, dtype=dtype, length=1)
    tracemalloc.start()
    path = gs.FGN(0.7).path(100, reps=50000, dtype=dtype, length=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * path.nbytes


def test_a_subclass_with_its_own_sample_has_the_path_of_that():
    class Doubled(gs.FGN):
        def sample(self, n, **options):
            return 2 * super().sample(n, **options)

    for reps in (None, 3):
        expected = 2 * gs.FGN(0.7).path(9, reps=reps, rng=1, length=2)
        assert_close(Doubled(0.7).path(9, reps=reps, rng=1, length=2), expected, 1e-12)
