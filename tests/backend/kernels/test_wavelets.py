"""Wavelet transforms, cascades and random additions."""

import numpy as np
import pytest
import pywt

from gpuselfsim.backend import host, to_numpy
from gpuselfsim.backend.fills.plain import Counter, Law
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.wavelets.plain import Roots, Wavelets
from gpuselfsim.theory.wavelets import filter_bank
from tests.backend.kernels.inputs import PRECISIONS, noise, standardised
from tests.helpers import assert_close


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


@pytest.mark.parametrize(
    ("wavelet", "n", "first", "last"),
    [("db2", 1279, 1, 7), ("db3", 1280, 2, 3), ("db3", 45000, 6, 11), ("db38", 6001, 1, 5)],
)
def test_leaders_across_tiles(either_order, wavelet, n, first, last):
    y, filters = noise(2, n), filter_bank(wavelet)
    found = either_order.wavelets.leaders(either_order.upload(y), filters, first, last)
    assert_close(found, Wavelets(host()).leaders(y, filters, first, last), 1e-10)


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
