"""Arrays on any device and from any library, as series and as parameters."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.backend import backend_of, to_numpy
from tests.helpers import assert_close, put

X = gs.FGN(0.7, mean=10).sample(512, reps=3, rng=1)


@pytest.mark.slow
def test_work_stays_on_a_device_that_is_not_the_current_one(standin):
    x = put(X, "cuda:1")
    fit, line = gs.whittle(x, model="farima", order=(1, 0)), gs.dfa(x)
    made = [fit.hurst, *fit.confidence_interval(), line.fitted, gs.validate(x).hurst]
    made += [gs.FGN(0.7).path(9, device="cuda:1"), next(gs.SRP(0.7).stream(9, device="cuda:1"))]
    made += [gs.traffic.queue_length(x, 11), gs.RMD(0.7).refine(x, 2), gs.multifractal(x).tau]
    assert {array.device.id for array in made} == {1}
    assert repr(fit) == repr(gs.whittle(X, model="farima", order=(1, 0)))
    plt.close(gs.plot.periodogram(x, fit).figure)
    assert standin.busy.keys() == {1} and standin.device == 0


def test_rows_of_two_devices_are_gathered_on_the_first(standin):
    fit = gs.whittle([put(X[0], "cuda:1"), put(X[1], "cuda:0"), X[2]])
    assert fit.hurst.device.id == 1
    assert_close(fit.hurst, gs.whittle(X).hurst, 1e-10)
    with pytest.raises(TypeError, match="rectangular"):
        gs.whittle([put(X[0], "cuda:1"), put(X[:2], "cuda:1")])


USES = {
    "hurst": lambda a: gs.FGN(a(0.7), mean=a(1), std=a(2.0)).sample(a(9), reps=a(2), rng=a(5)),
    "hursts": lambda a: gs.FGN(a([0.6, 0.7])).sample(9, reps=a(2), rng=1),
    "list of hursts": lambda a: gs.FGN([a(0.6), a(0.7)]).sample(9, rng=1),
    "ar": lambda a: gs.FARIMA(0.7, ar=a([0.5])).autocovariance(a([0, 3])),
    "shapes": lambda a: gs.MWM(shapes=a([3.0, 2.0])).sample(9, rng=1),
    "variance-time": lambda a: gs.FGN(0.7).variance_time(a([1, 4])),
    "model's scales": lambda a: gs.SRP(0.7).variance_time([a(1), a(4)]),
    "scales": lambda a: gs.dfa(X, scales=a([8, 16, 32]), order=a(2)).hurst,
    "octaves": lambda a: gs.abry_veitch(X, octaves=a([1, 4])).confidence_interval(a(0.5)).low,
    "bandwidth": lambda a: gs.local_whittle(X, bandwidth=a(40), axis=a(1)).hurst,
    "orders": lambda a: gs.multifractal(X, q=a([1.0, 2.0])).tau,
    "target": lambda a: gs.validate(X, a(0.7)).whittle.pvalue,
    "loss": lambda a: gs.traffic.queue_loss(X, a(10.0), a(1.0)),
    "levels": lambda a: gs.traffic.queue_tail(X, a(10.5), a([0.0, 1.0]), buffer=a(5.0)).high,
    "utilization": lambda a: gs.traffic.mean_population(X.cumsum(1), a([0.5, 0.6])),
    "bins": lambda a: gs.traffic.bin_arrivals(X[0], a(0.5), start=a(8.0), stop=a(12.0)),
    "spectrum": lambda a: gs.theory.fgn_spectrum(a([0.5, 1.0]), a(0.7)),
    "norros": lambda a: gs.theory.norros_tail(a([1.0]), a(2.0), hurst=0.7, mean=a(1.0), std=1),
    "tau": lambda a: gs.theory.mwm_tau(a([1.0, 2.0]), a(3.0)),
    "study": lambda a: gs.study("fgn", hurst=a([0.6, 0.7]), n=a(64), rng=1, device="cpu").replay(
        "fgn", hurst=a(0.7), rep=a(2)
    ),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_device_arrays_as_parameters(cuda, use):
    assert np.array_equal(use(lambda value: put(value, cuda)), use(lambda value: value))


def test_results_go_back_in_as_parameters(cuda):
    x = put(X, cuda)
    fit = gs.whittle(x)
    assert_close(gs.FGN(fit.hurst).hurst, gs.whittle(X).hurst, 1e-10)
    with backend_of(x).active():
        capacity = 1.01 * x.mean()
    expected = gs.traffic.queue_length(X, 1.01 * X.mean())
    assert_close(gs.traffic.queue_length(list(x), capacity), expected, 1e-10)
    assert gs.FGN(0.7, std=fit.hurst).std == gs.FGN(fit.hurst).hurst
    with pytest.raises(TypeError, match="std must be a number"):
        gs.RecursiveFGN(0.7, std=fit.hurst)


class Lender:
    """An array that speaks DLPack and nothing else, and, like a tensor, not with a gradient."""

    def __init__(self, array, requires_grad=False):
        self._array, self.requires_grad = array, requires_grad

    def detach(self):
        return Lender(self._array)

    def __dlpack_device__(self):
        return self._array.__dlpack_device__()

    def __dlpack__(self, **options):
        if self.requires_grad:
            raise BufferError("Can't export tensors that require gradient")
        return self._array.__dlpack__(**options)


@pytest.mark.parametrize("requires_grad", [False, True])
def test_dlpack(device, requires_grad):
    x = X.copy() if device == "cpu" else put(X, device)
    expected = gs.whittle(X).hurst
    for lent in (Lender(x, requires_grad), [Lender(row, requires_grad) for row in x]):
        fit = gs.whittle(lent)
        assert backend_of(fit.hurst) is backend_of(x)
        assert_close(fit.hurst, expected, 1e-10)
        assert np.array_equal(to_numpy(lent), X)


def test_an_array_with_only_the_cuda_interface_is_used_where_it_lives(standin):
    class Bare:
        __cuda_array_interface__ = put(X, "cuda:1").__cuda_array_interface__

    assert gs.whittle(Bare()).hurst.device.id == 1 and standin.busy.keys() == {1}


def test_pytorch():
    torch = pytest.importorskip("torch")
    x = torch.tensor(X, requires_grad=True)
    assert np.array_equal(gs.whittle(x).hurst, gs.whittle(X).hurst)
    assert np.array_equal(gs.whittle(list(x)).hurst, gs.whittle(X).hurst)
    assert_close(gs.whittle((x - 10).bfloat16()).hurst, gs.whittle(X).hurst, 1e-3)
    assert gs.FGN(x[0, :2] / 20, std=x.std()) == gs.FGN(X[0, :2] / 20, std=x.std().item())


def test_pytorchs_types_and_devices():
    torch = pytest.importorskip("torch")
    theirs = {"rng": 1, "dtype": torch.float32, "device": torch.device("cpu")}
    expected = gs.FGN(0.7).sample(64, reps=2, rng=1, dtype="float32")
    assert gs.FGN(0.7).sample(64, reps=2, **theirs).tobytes() == expected.tobytes()
    assert np.array_equal(
        gs.simulate(gs.FGN(0.7), abs, n=64, reps=2, **theirs).values, abs(expected)
    )
    assert gs.study("fgn", hurst=0.7, n=256, reps=2, **theirs).dtype == "float32"
    assert next(gs.RecursiveFGN(0.7).stream(4, **theirs)).dtype == np.float32
    assert gs.SFRP(0.7).sample(4, dtype=torch.int64).dtype == np.int64
    assert gs.backend.devices.check_device(torch.device("cuda", 1)) == "cuda:1"
    with pytest.raises(ValueError, match="dtype must be"):
        gs.FGN(0.7).sample(4, dtype=torch.float16)


def test_arrivals_need_nothing_that_the_oldest_cupy_lacks(cuda):
    times = gs.traffic.to_arrivals(put([2, 0, 0, 1, 0], cuda), dispersion="even")
    assert_close(times, [0.25, 0.75, 3.5])
    nothing = put(np.empty(0), cuda)
    assert_close(gs.traffic.bin_arrivals(nothing, 1.0, stop=2), [0, 0])
    assert gs.traffic.bin_arrivals(nothing, 1.0, sizes=nothing, stop=2).dtype == np.float64
    assert gs.traffic.to_arrivals(put([0, 0], cuda)).size == 0
