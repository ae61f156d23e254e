import numpy as np
import pytest
from scipy import stats

from gpuselfsim.backend import Draws, host, to_numpy
from gpuselfsim.backend.fills.plain import Law
from gpuselfsim.backend.random import key_of, seed_of
from tests.helpers import assert_close, assert_law, assert_mean


def beta(draws, count, shape, dtype):
    return draws.backend.fills.random(draws.counter(), count, Law.BETA, dtype, shape)


def philox(counter, key):
    words = [counter >> shift & 0xFFFFFFFF for shift in (0, 32, 64, 96)]
    keys = [key & 0xFFFFFFFF, key >> 32 & 0xFFFFFFFF]
    for _ in range(10):
        (high0, low0), (high1, low1) = (
            divmod(0xD2511F53 * words[0], 2**32),
            divmod(0xCD9E8D57 * words[2], 2**32),
        )
        words = [high1 ^ words[1] ^ keys[0], low1, high0 ^ words[3] ^ keys[1], low0]
        keys = [(keys[0] + 0x9E3779B9) % 2**32, (keys[1] + 0xBB67AE85) % 2**32]
    return words


def test_plain_philox_gives_the_published_words():
    assert philox(0, 0) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]


@pytest.mark.parametrize("key", [0, -1, key_of(5)])
def test_uniforms_are_philox_bits(backend, key):
    rep, purpose, start = 2**39 + 3, 200, 2**41
    found = Draws(backend, key, range(rep, rep + 1), sources=3).uniform(71, purpose, start)
    for source, row in enumerate(to_numpy(found)):
        base = (source << 104) + (rep << 64) + (purpose << 48) + start // 2
        words = np.reshape([philox(base + i, key) for i in range(36)], (-1, 2)).tolist()
        assert row.tolist() == [((a << 20 | b >> 12) + 0.5) / 2**52 for a, b in words][:71]


@pytest.mark.parametrize(("dtype", "atol"), [("float64", 1e-14), ("float32", 4e-6)])
def test_normals_are_box_muller(backend, dtype, atol):
    draws = Draws(backend, 7, range(3))
    u = to_numpy(draws.uniform(40000))
    z = np.sqrt(-2 * np.log(u[:, ::2])) * np.exp(2j * np.pi * u[:, 1::2])
    assert_close(draws.normal(40000, dtype=dtype), z.view(float), atol)


@pytest.mark.parametrize("shape", [0.3, 1.0, 1.66, 40.0, 1e9])
def test_beta_law(backend, shape):
    draws = Draws(backend, 1, range(2))
    a = to_numpy(beta(draws, 30001, shape, "float64"))
    assert np.abs(a).max() <= 1
    assert_law((1 + a) / 2, stats.beta(shape, shape).cdf)
    assert_close(beta(draws, 30001, shape, "float32"), a, 2e-5)


def test_beta_of_a_tiny_shape_stays_in_range(backend):
    a = to_numpy(beta(Draws(backend, 1, range(1)), 50000, 1e-3, "float32"))[0]
    assert np.abs(a).max() <= 1
    assert_mean(a.astype(float) ** 2, 1 / 1.002)


@pytest.mark.parametrize("rate", [0.01, 1.0, 9.99, 10.0, 37.0, 33000.0, 1e10])
def test_poisson_law(backend, rate):
    rates = np.full((2, 100001), rate)
    k = to_numpy(Draws(backend, 2, range(2)).poisson(backend.upload(rates)))
    law = stats.poisson(rate)
    assert_law(law.cdf(k - 1) + np.random.default_rng(0).random(k.shape) * law.pmf(k), "uniform")
    assert np.array_equal(k, Draws(host(), 2, range(2)).poisson(rates))


def test_poisson_with_mixed_rates(backend):
    rates = np.tile([0.0, 3.0, 500.0], (5000, 1))
    assert_mean(to_numpy(Draws(backend, 2, range(5000)).poisson(backend.upload(rates))), rates[0])


def test_seeds():
    assert key_of(3) == key_of(np.int8(3)) == key_of(np.random.SeedSequence(3)) != key_of(4)
    children = np.random.SeedSequence(3).spawn(2)
    assert len({key_of(3), *map(key_of, children), key_of(None), key_of(None)}) == 5
    assert key_of([1, 2]) == key_of(np.random.SeedSequence([1, 2]))
    generator = np.random.default_rng(0)
    assert seed_of(generator) == seed_of(np.random.default_rng(0)) != seed_of(generator)
    with pytest.raises(ValueError, match="negative"):
        seed_of(-1)
    with pytest.raises(TypeError, match="rng must be"):
        seed_of(1.5)


def test_sojourns_follow_their_uniform_numbers(backend):
    laws = np.array([[-1.4, 3.0, 2.0, 0.7], [0.0, 0.0, 5.0, 0.6]])
    u = Draws(host(), 1, range(3)).uniform(301, 4, 10)
    expected = np.where(u > np.exp(-1.4), -3 * np.log(u), 2 * u**-0.7)
    expected[:, 1::2] = 5 * u[:, 1::2] ** -0.6
    counter = Draws(backend, 1, range(3)).counter(4, 5)
    assert_close(backend.scans.sojourns(counter, 301, backend.upload(laws)), expected, rtol=1e-13)
