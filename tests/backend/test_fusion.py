"""Fused kernels against the NumPy code that they are traced from."""

import numpy as np
import pytest
from scipy import special

from gpuselfsim.backend import get_backend, map_fields
from gpuselfsim.backend.fits.plain import Judgements
from tests.helpers import assert_close

TABLE = np.array([0.0, 0.5, 2.0, 2.5])


def elementwise(x, table):
    y = np.where(x > 0, np.sqrt(abs(x)), np.expm1(x)) + np.sign(x) * np.floor(x) - np.rint(x)
    y *= np.minimum(x, 0.5) / np.maximum(0.1, x) ** 1.5
    return y + np.clip(x, -1, 1) ** 2, ~np.isfinite(x) | (x == 0), special.log_ndtr(x * 20.0)


def views(x, table):
    cube = x[:, : x.shape[1] // 3 * 3].reshape(-1, 3, x.shape[1] // 3)
    joined = np.concatenate([x[:, ::-2], np.full_like(x[:, :2], 7), cube[:, 1]], axis=1)
    steps = np.diff(np.pad(x, ((0, 0), (1, 2)))) * np.arange(x.shape[1] + 2, like=x)
    return joined, steps, np.stack([x[:, -1], x[:, 0]], axis=1)[..., None] * table


def reductions(x, table):
    cube = x[:, None] * table[:, None]
    centred = cube - cube.mean(axis=2, keepdims=True)
    masks = (x > 2).any(axis=1), (x > -2).all(axis=1), (x > 0).sum(axis=1)
    return centred.max(axis=1), cube.var(axis=2), x.min(axis=1), cube.cumsum(axis=2), masks


def lookups(x, table):
    best = x.argmin(axis=1)[:, None]
    near = np.take_along_axis(x, np.clip(best + np.arange(-1, 2), 0, x.shape[1] - 1), axis=1)
    return Judgements(near, np.interp(x, TABLE, table), table[(x > 0) * 3], x[:, np.array([2, 0])])


def complex_numbers(x, table):
    z = (x + 1j * x[:, ::-1]) * np.conjugate(x - 2j)
    return z, z.real - z.imag


def in_place(x, table):
    x += table[1]
    x[...] = x * x


@pytest.mark.parametrize("n", [5, 700])
@pytest.mark.parametrize("down", [False, True])
@pytest.mark.parametrize(
    "function", [elementwise, views, reductions, lookups, complex_numbers, in_place]
)
def test_a_kernel_gives_what_numpy_gives(cuda, function, down, n, request):
    if request.node.callspec.params["cuda"] == "stand-in":
        request.getfixturevalue("standin").descending = down
    gpu, wide = get_backend(cuda), np.random.default_rng(n).standard_normal((3, n + 2))
    wide[1, 3], wide[2, 2] = np.nan, 0.0
    with gpu.active():
        given = gpu.upload(wide)
        found = gpu.fused(function, given[:, 1:-1], table=gpu.upload(TABLE**2))
    expected = function(wide[:, 1:-1], TABLE**2)

    def compare(ours, theirs):
        assert ours.dtype == theirs.dtype
        assert_close(ours, theirs, 1e-12, 1e-12)

    assert type(found) is type(expected)
    map_fields(compare, (given, found or ()), (wide, expected or ()))


def test_a_function_is_one_launch_and_a_new_length_compiles_nothing(standin):
    gpu = get_backend("cuda")
    table = gpu.upload(TABLE)
    for n in (1000, 1001, 5000):
        x = gpu.xp.empty((n // 1000, n))
        standin.reset()
        gpu.fused(reductions, x, table=table)
        assert standin.operations == 1 and len(standin.compiled) == 1


def changes_a_viewed_array(x):
    part = x[:, 1:]
    x += 1
    return part


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x: x.sum(axis=0),
        lambda x: x[1:],
        lambda x: x + x[:, 0],
        lambda x: x if x[:, 0] > 0 else -x,
        lambda x: np.sort(x),
        lambda x: np.tan(x),
        lambda x: TABLE[x.argmin(axis=1)],
        lambda x: np.add(x, 1, out=x),
        changes_a_viewed_array,
    ],
)
def test_what_cannot_be_fused_is_refused(standin, misuse):
    gpu = get_backend("cuda")
    with pytest.raises((TypeError, ValueError, IndexError)):
        gpu.fused(misuse, gpu.upload(np.eye(4)))
