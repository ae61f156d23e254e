"""Work that goes step by step: filters, queues, renewals and Newton's method."""

import numpy as np
import pytest
import scipy.fft
import scipy.linalg

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host, to_numpy
from gpuselfsim.backend.arma import cuda as cuda_arma
from gpuselfsim.backend.arma.plain import Arma, FrequencyTable, NewtonSettings
from gpuselfsim.backend.fills.plain import Counter
from gpuselfsim.backend.scans import cpu as cpu_scans
from gpuselfsim.backend.scans import cuda as cuda_scans
from gpuselfsim.backend.scans.plain import STATES, TICK_BITS, TILE, Mark, Renewals, Scans
from gpuselfsim.estimators.spectral import arma_fit
from gpuselfsim.models.sojourns import MAX_SOURCES, TICKS
from gpuselfsim.theory.prediction import best_predictor
from gpuselfsim.theory.schur import error_filters
from tests.backend.kernels.inputs import noise
from tests.helpers import assert_close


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
    starts, rest = (
        np.tile(arma_fit._starts(p, q), (2, 1)),
        (p, NewtonSettings(steps, 1.0, 0.3, 0.9)),
    )
    given = (
        FrequencyTable(*map(backend.upload, design)),
        backend.upload(power),
        backend.upload(starts),
    )
    expected = Arma(host()).descend(FrequencyTable(*design), power, starts, *rest)
    for ours, plain in zip(backend.arma.descend(*given, *rest), expected, strict=True):
        assert_close(ours, plain, 1e-8, 1e-8)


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
