import json

import numpy as np
import pytest
from scipy import special, stats

import gpuselfsim as gs
from gpuselfsim.backend import Draws, host
from gpuselfsim.backend.scans.plain import Bridges, Scans
from gpuselfsim.cli import main
from gpuselfsim.theory.queues import poisson_exponent
from gpuselfsim.traffic import counting, horizon, overflow, required_buffer, required_capacity
from tests.helpers import Z, assert_close, assert_mean

MODEL = gs.FGN(0.8, mean=100, std=20)


def lindley_equation(level, spare):
    """The tail, and the amount lost a step, for independent standard normal input."""
    nodes, weights = np.polynomial.legendre.leggauss(400)

    def tail_up_to(top, at=None):
        u, du = (nodes + 1) * top / 2, weights * top / 2
        kernel = stats.norm.pdf(u[:, None] - u + spare) * du
        return u, du, np.linalg.solve(np.eye(u.size) - kernel, special.ndtr(-u - spare))

    u, du, tail = tail_up_to(level + 8 / spare)
    d = level + spare
    above = special.ndtr(-d) + stats.norm.pdf(d - u) * du @ tail
    u, du, tail = tail_up_to(level)
    return above, stats.norm.pdf(d) - d * special.ndtr(-d) + special.ndtr(u - d) * du @ tail


def errors(found):
    """The standard errors of the logarithms of the probability and of the loss."""
    return np.log([found.high / found.low, found.loss_high / found.loss_low]) / (2 * 1.96)


def assert_agree(found, expected, their_error=0.0):
    gaps = np.log(np.array([found.probability, found.loss]) / expected)
    assert np.all(abs(gaps) < Z * np.hypot(errors(found), their_error)), gaps


@pytest.mark.parametrize(("spare", "levels"), [(0.5, [0, 3, 20, 27]), (2, [6.5]), (0.05, [80])])
def test_white_noise_follows_lindleys_equation(spare, levels):
    error = 0.01 if spare > 0.1 else 0.03  # Heavy traffic needs far longer paths.
    found = overflow(gs.FGN(0.5, mean=1), 1 + spare, levels, rng=1, relative_error=error)
    assert_agree(found, np.transpose([lindley_equation(level, spare) for level in levels]))
    assert np.all(errors(found)[0] < 1.01 * error) and found.resolved.all()


def test_the_reference_table():
    """From another implementation, which follows the same paper with equal weights."""
    table = [[1.14e-4, 1.41e-6, 2.69e-8, 6.89e-10], [6.76e-6, 7.92e-8, 1.41e-9, 3.24e-11]]
    found = overflow(MODEL, 140, [100, 300, 600, 1000], rng=2)
    assert_agree(found, table, 0.02)
    norros = gs.theory.norros_tail(found.levels, 140, **MODEL.parameters())
    assert np.all(abs(norros / found.probability - 3.7) < 0.6)


@pytest.mark.slow
def test_the_intervals_cover():
    truth = lindley_equation(27, 0.5)
    runs = [overflow(gs.FGN(0.5, mean=1), 1.5, 27, rng=i, relative_error=0.05) for i in range(300)]
    for hits in zip(
        *((r.low < truth[0] < r.high, r.loss_low < truth[1] < r.loss_high) for r in runs),
        strict=True,
    ):
        assert np.mean(hits) >= 0.9


@pytest.mark.parametrize(
    "model",
    [
        gs.FGN(0.7, mean=9),
        gs.FARIMA(0.6, ar=[0.6], ma=[-0.3], mean=9),
        gs.ARSum(poles=[0, 0.8], mean=9),
        gs.RecursiveFGN(0.7, mean=9),
    ],
    ids=lambda model: model.name,
)
def test_plain_simulation_agrees_where_it_can_see(model):
    x = model.sample(2**15, reps=100, rng=3)
    plain = [(gs.traffic.queue_length(x, 10) > 4).mean(axis=1), gs.traffic.queue_loss(x, 10, 4)]
    means = np.mean(plain, axis=1, keepdims=True)
    assert_agree(
        overflow(model, 10, 4, rng=4), means, np.std(plain, axis=1, keepdims=True) / 10 / means
    )


@pytest.mark.parametrize("most", [2**14, 64], ids=["even", "uneven"])
def test_long_strides_agree_with_single_steps(monkeypatch, most):
    question = gs.FGN(0.8, mean=1), 1.9, 35
    monkeypatch.setattr(horizon, "FINE_POINTS", 2**14)
    stepwise = overflow(*question, rng=5, relative_error=0.03)
    monkeypatch.setattr(horizon, "FINE_POINTS", 16)
    monkeypatch.setattr(horizon, "MOST_EVEN_POINTS", most)
    assert horizon.Curve(question[0]).grid(35, 0.9)[0] > 1
    assert_agree(
        overflow(*question, rng=6), [stepwise.probability, stepwise.loss], errors(stepwise)
    )


def test_a_queue_of_astronomical_horizon_is_self_similar():
    """In continuous time, half the spare capacity needs 2**(H / (1 - H)) times the buffer."""
    first, second = (required_buffer(gs.FGN(0.9), spare, 1e-6, rng=7) for spare in (0.5, 0.25))
    assert first.value > 1e6 and first.low < second.high / 2**9 and second.low / 2**9 < first.high


def test_both_devices_give_the_same(device):
    for question in (MODEL, 140, [0, 30]), (gs.FGN(0.9, mean=1), 3.5, 2):
        found, cpu = (
            overflow(*question, rng=1, relative_error=0.2, device=d) for d in (device, "cpu")
        )
        assert_close([found.probability, found.loss], [cpu.probability, cpu.loss], rtol=1e-7)


def test_counting_is_the_same_on_both_devices(device, monkeypatch):
    monkeypatch.setattr(counting, "_LENGTHS", (64, 64))
    monkeypatch.setattr(counting, "VALUES", 2**10)
    found, cpu = (
        overflow(gs.MWM(0.6, std=0.5), 1.5, 0.1, rng=1, device=d) for d in (device, "cpu")
    )
    assert_close([found.probability, found.loss], [cpu.probability, cpu.loss], rtol=1e-9)


@pytest.mark.parametrize("n", [2, 38])
def test_the_kernel_is_its_plain_twin(n):
    x, k = Draws(host(), 1, range(50)).normal(n), np.arange(1.0, n + 1)
    place = np.arange(50)[:, None] % n
    tables = abs(np.arange(-n, n) * 1.0), np.array([k, 0.3 * k, 1 / k]), np.array([0.1, 2, 1.5])
    bridges = Bridges(place, n - place, 1.8 + 0.3 * place + abs(x[:, :1]), *tables)
    expected = Scans.overflows(host().scans, x, bridges, 2.0)
    assert_close(host().scans.overflows(x, bridges, 2.0), expected, 1e-12)
    assert expected.any(axis=0).all()


def test_the_inverses_undo_overflow():
    buffer, capacity = (
        required_buffer(MODEL, 140, 1e-9, rng=1),
        required_capacity(MODEL, 0, 1e-9, delay=5, rng=1),
    )
    assert buffer.low < float(buffer) < buffer.high and capacity.buffer == 5 * float(capacity)
    for need in buffer, capacity:
        found = overflow(MODEL, need.capacity, need.buffer, rng=2)
        assert abs(np.log(found.probability[0] / 1e-9)) < Z * 0.02 * 2**0.5
    assert float(required_buffer(MODEL, 200, 1e-3, rng=1)) == 0
    assert "buffer" in repr(buffer) and "FGN" in buffer._repr_html_()


@pytest.mark.parametrize("kind", [gs.FARIMA, gs.MWM])
def test_a_buffer_for_a_fitted_model_overflows_as_often_as_was_asked(kind):
    model = kind.fit(gs.MWM(0.7, mean=100, std=30).sample(2**14, rng=1))
    need = required_buffer(model, 140, 1e-3, rng=2, relative_error=0.05)
    shares = gs.traffic.queue_tail(model.sample(2**17, reps=60, rng=3), 140, [need.low, need.high])
    error = Z * shares.replications.std(axis=0) / 60**0.5
    assert shares.probability[0] + error[0] > 1e-3 > shares.probability[1] - error[1]
    assert np.all(abs(np.log(shares.probability / 1e-3)) < 0.7)


def test_other_models_are_counted_and_bounded():
    white = gs.contaminations.Noise(gs.FGN(0.5, mean=1, std=0.6), size=4 / 3)
    with pytest.warns(gs.EstimateWarning, match="at level 27 too few .* upper bound"):
        found = overflow(white, 1.5, [27, 3], rng=1, relative_error=0.06)
    assert found.method == "plain simulation" and found.resolved.tolist() == [False, True]
    assert (
        found.low[0] == 0 and lindley_equation(27, 0.5)[0] < found.high[0] < 3.7 / 1024
    )  # if none of 1024 saw it
    gaps = np.log([found.probability[1], found.loss[1]]) - np.log(lindley_equation(3, 0.5))
    assert np.all(abs(gaps) < Z * np.log(found.high[1] / found.probability[1]))
    need = required_capacity(white, 3, lindley_equation(3, 0.5)[0], rng=1, relative_error=0.06)
    assert float(need) == pytest.approx(1.5, abs=0.01)
    with pytest.raises(ValueError, match=r"1e-09 is out of reach.*simulated plainly"):
        required_buffer(white, 1.5, 1e-9, rng=1, relative_error=0.06)


def test_a_queue_that_has_not_settled_is_reported(monkeypatch):
    monkeypatch.setattr(counting, "_LENGTHS", (256, 1024))
    with pytest.warns(gs.EstimateWarning, match="had not settled"):
        overflow(gs.WIG(0.9, mean=1), 1.01, 100, rng=1, relative_error=0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: overflow(MODEL, 100, 1), "unstable"),
        (lambda: required_buffer(gs.OnOff(0.8), 1, 1e-3), "unstable"),
        (lambda: required_buffer(gs.FGN(0.95), 0.01, 1e-9), "out of reach"),
        (lambda: required_buffer(MODEL, 140, 0), "probability must"),
        (lambda: overflow(gs.FGN(0.8, std=1e-200), 1e-200, 0), "too far from 1"),
        (lambda: overflow(MODEL, 140, -1), "levels must"),
        (lambda: overflow(gs.FARIMA(1.2), 140, 1), "stationary"),
        (lambda: overflow(gs.FGN([0.6, 0.7]), 140, 1), "one hurst"),
        (lambda: required_capacity(np.arange(500.0) ** 2, 1, 1e-3), "no stationary model"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_probability_too_small_for_floats_is_a_bound():
    with pytest.warns(gs.EstimateWarning, match="upper bound"):
        found = overflow(gs.FGN(0.5), 1, 1e4, rng=1)
    assert found.probability == 0 < found.high


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpuselfsim.EstimateWarning")
@pytest.mark.parametrize(
    "model", [MODEL, gs.FARIMA(0.7, ar=[0.5], mean=100, std=20)], ids=["fgn", "farima"]
)
def test_the_interval_from_a_trace_covers(model, monkeypatch):
    monkeypatch.setattr("gpuselfsim.traffic.fitted.DRAWS", 79)
    truth = float(required_buffer(model, 140, 1e-9, rng=1))
    traces = model.sample(8192, reps=20, rng=2)
    needs = [required_buffer(x, 140, 1e-9, rng=3, relative_error=0.1) for x in traces]
    covered = sum(need.low < truth < need.high for need in needs)
    assert stats.binomtest(covered, 20, 0.95, alternative="less").pvalue > 1e-3
    assert sum(bool(need.warnings) for need in needs) <= 4


def test_a_trace_widens_the_interval():
    trace = MODEL.sample(20000, rng=1)
    need, found = required_buffer(trace, 140, 1e-9, rng=1), overflow(trace, 140, 300, rng=1)
    alone = required_buffer(need.model, 140, 1e-9, rng=1)
    assert need.fitted and need.value == alone.value
    assert need.high - need.low > 30 * (alone.high - alone.low)
    assert found.high > 10 * found.low


def test_bursts_that_the_model_lacks_are_reported():
    bursts = np.zeros(20000)
    bursts[::997], bursts[500::997] = 200, -200
    with pytest.warns(gs.EstimateWarning, match="too optimistic: .* trace's own queue"):
        required_buffer(
            gs.FGN(0.7, mean=100, std=10).sample(20000, rng=1) + bursts, 150, 1e-6, rng=1
        )


def test_farima_is_fitted():
    truth = gs.FARIMA(0.7, ar=[0.5], mean=5, std=2)
    fits = [gs.FARIMA.fit(x, order=(1, 0)) for x in truth.sample(16384, reps=40, rng=1)]
    assert_mean([(m.hurst, *m.ar, m.mean, m.std) for m in fits], [0.7, 0.5, 5, 2])
    assert gs.FARIMA.fit(gs.FARIMA(0.7).sample(16384, rng=1)).ar == ()


@pytest.mark.parametrize("model", [gs.FARIMA(0.2, ma=[0.5]), gs.FARIMA(0.9, ar=[0.99]), gs.ARMA()])
def test_the_far_variance_of_farima_is_the_sum_of_its_covariances(model):
    scales = [1, 20000, 50000, 300000]
    assert_close(model.variance_time(scales), gs.Model.variance_time(model, scales), rtol=1e-7)


def test_queue_tail_bounds_what_it_did_not_see():
    x = MODEL.sample(2000, reps=100, rng=1)
    tail = gs.traffic.queue_tail(x, 140, [0, 600, 700], buffer=700)
    assert tail.probability[1] == 0 and 2.69e-8 < tail.high[1] == tail.high[0] and tail.high[2] == 0
    assert_close(gs.traffic.queue_tail(x, 140, 600).high, 1 - 0.025**0.01, 1e-12)
    assert gs.traffic.queue_tail(x, 1, 0).low < 1


def test_poisson_packets_decay_at_their_exponent():
    rng = np.random.default_rng(1)
    load = rng.poisson(2, (50, 40000)) * 1.0 + 3 * rng.poisson(1, (50, 40000))
    exponent = poisson_exponent(3, np.array([1.0, 3]), np.array([2, 1]) / 3, 6)
    tail = gs.traffic.queue_tail(load, 6, [10, 25]).probability
    assert np.all(tail < np.exp(-exponent * np.array([10, 25])))
    assert np.log(tail[0] / tail[1]) / 15 == pytest.approx(exponent, rel=0.05)


def size(capsys, line):
    assert main(["size", *line.split(), "--seed", "1", "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_converts_units(capsys, in_tmp):
    gs.FGN(0.8, mean=10000, std=2000).save("bytes.json")
    MODEL.save("packets.json")
    found = size(capsys, "bytes.json --bin 10ms --bytes --buffer 60kB --probability 2.69e-8")
    assert found["value"] == pytest.approx(11.2, rel=2e-3) and found["mean"] == pytest.approx(8)
    assert 8 < found["poisson"] < found["low"] and found["utilization"] == pytest.approx(
        8 / 11.2, rel=2e-3
    )
    line = "packets.json --step 10ms --packet-size 100 --probability 2.69e-8"
    assert size(capsys, f"{line} --bitrate 11.2Mbit/s")["value"] == pytest.approx(60000, rel=0.02)
    found = size(capsys, f"{line} --delay 42.857ms --plot link.png")
    assert found["value"] == pytest.approx(11.2, rel=2e-3) and (in_tmp / "link.png").exists()
    for wrong in "--bitrate 1Mbit/s", "--buffer 3h", "--delay 1s --buffer 5", "":
        assert main(["size", *line.split(), *wrong.split()])
        assert capsys.readouterr().err.count("\n") == 1


def test_the_command_says_that_bellcore_is_too_skewed(capsys, data, in_tmp):
    file = data / "bellcore-pAug89-first100k.TL.gz"
    assert (
        main(["size", str(file), *["--bin", "10ms", "--bytes", "--delay", "100ms", "--seed", "1"]])
        == 0
    )
    out, err = capsys.readouterr()
    assert "too skewed" in err and "too optimistic: at this capacity" in err
    assert "Mbit/s" in out and "Poisson" in out and "utilization" in out
