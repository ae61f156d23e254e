"""What every registered model promises."""

import dataclasses
import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuselfsim as gs
from gpuselfsim.models import CONTAMINATIONS, MODELS, NULLS
from tests.helpers import assert_close, assert_mean

VARIANTS = {
    **{name: kind(0.75) for name, kind in MODELS.items()},
    "hosking": gs.FARIMA(0.75, ar=[0.4], method="hosking"),
    **{name: kind() for name, kind in NULLS.items()},
    **{law: gs.FARIMA(0.75, ma=[0.4], innovations=law) for law in ("student", "skewed", "garch")},
    "rough-stream": gs.RecursiveFGN(0.1),
    "slow-fou": gs.FOU(0.9, rate=1e-4),
    "integrated": gs.FARIMA(1.25),
    "wig-by-scale": gs.WIG(mean=3, variances=[4, 2, 1], root_std=0.5),
    "mwm-by-scale": gs.MWM(shapes=[9, 3, 0.5], root_std=0.5),
    "integer-filter": gs.ForwardFilter(0.75, window=50, integer=True),
    "gaussian-filter": gs.ReverseFilter(0.75, window=20, noise="gaussian"),
    "crowded-queue": gs.MGInfinity(0.75, mean=40, width=0.5),
}
EVERY = pytest.mark.parametrize("model", VARIANTS.values(), ids=VARIANTS)
STREAMS = {k: v for k, v in VARIANTS.items() if isinstance(v, gs.SequentialModel)}
EVERY_STREAM = pytest.mark.parametrize("model", STREAMS.values(), ids=STREAMS)


@EVERY
def test_shape_dtype_and_seeding(model):
    x = model.sample(100, reps=4, rng=1)
    assert x.shape == (4, 100) and x.dtype in (np.float64, np.int64) and x.flags.c_contiguous
    assert np.array_equal(model.sample(100, rng=1), x[0])
    assert np.array_equal(model.sample(100, reps=range(3, 0, -2), rng=1), x[[3, 1]])
    assert len({row.tobytes() for row in [*x, model.sample(100, rng=2), model.sample(100)]}) == 6
    single = model.sample(100, reps=4, rng=1, dtype="float32")
    assert single.dtype == (np.int64 if x.dtype == np.int64 else np.float32)
    assert_close(single, x, 1e-5 * abs(x).max())


@EVERY
def test_threads_and_blocks_change_nothing(model):
    reps = 6 if "filter" in model.name else 70
    with gs.set_workers(1):
        alone = model.sample(1500, reps=reps, rng=1)
    with gs.set_workers(2):
        assert np.array_equal(model.sample(1500, reps=reps, rng=1), alone)
    assert np.array_equal(model.sample(1500, reps=range(reps - 1, reps), rng=1)[0], alone[-1])


@EVERY
@pytest.mark.parametrize(("n", "dtype"), [(1, "float64"), (777, "float64"), (256, "float32")])
def test_cuda_gives_the_same_rows(model, cuda, n, dtype):
    expected = model.sample(n, reps=range(2, 5), rng=1, dtype=dtype)
    found = model.sample(n, reps=range(2, 5), rng=1, dtype=dtype, device=cuda)
    assert hasattr(found, "__cuda_array_interface__") and found.dtype == expected.dtype
    assert_close(found, expected, (1e-10 if dtype == "float64" else 2e-5) * abs(expected).max())


@EVERY
@pytest.mark.parametrize("n", [1, 2, 3, 37])
def test_mean_at_any_length(model, n):
    x = model.sample(n, reps=100 if model.name == "reverse-filter" else 2000, rng=n)
    assert_mean(x[:, [0, -1]], model.mean)


@pytest.mark.parametrize(
    "kind", [k for k in MODELS.values() if "std" in k.defaults() and k is not gs.Volterra]
)
@pytest.mark.parametrize("n", [1, 64, 75])
def test_std_belongs_to_the_process(kind, n):
    x = kind(0.7, mean=10, std=3).sample(n, reps=8000, rng=n)
    if kind is gs.Paxson:  # It has every Fourier frequency but zero.
        size = n + n % 2
        frequency = 2 * np.pi * np.fft.fftfreq(size)[1:]
        share = gs.theory.fgn_spectrum(frequency, 0.7).sum() * 2 * np.pi / size
    assert_mean(((x - 10) ** 2).mean(axis=1), 9 * (share if kind is gs.Paxson else 1))


@EVERY
def test_frozen_picklable_and_storable(model, tmp_path):
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.hurst = 0.6
    model.save(tmp_path / "model.json")
    for copy in (pickle.loads(pickle.dumps(model)), gs.load(tmp_path / "model.json")):
        assert copy == model and hash(copy) == hash(model)
    assert dataclasses.replace(model) == model


@pytest.mark.parametrize("kind", MODELS.values())
def test_bad_parameters(kind):
    for hurst in (0, -0.2, np.nan, "0.7", *((2, 2.5) if kind is gs.FARIMA else (1, 1.5))):
        with pytest.raises((ValueError, TypeError), match="hurst"):
            kind(hurst)
    for name in kind.defaults().keys() - {"hurst"}:
        with pytest.raises((ValueError, TypeError), match=name):
            kind(0.7, **{name: np.nan})
    with pytest.raises(TypeError):
        kind(0.7, 1.0)
    for name, value in (
        ("n", 0),
        ("n", 2.5),
        ("reps", 0),
        ("reps", range(-1, 2)),
        ("dtype", "int8"),
    ):
        with pytest.raises(ValueError, match=name):
            kind(0.7).sample(**{"n": 8, name: value})
    with pytest.raises(ValueError, match="did you mean 'cuda'"):
        kind(0.7).sample(8, device="cudda")
    with pytest.raises(MemoryError, match=r"needs [\d.]+ PiB"):
        kind(0.7).sample(10**9, reps=10**6)


@settings(max_examples=150)
@given(st.sampled_from(list(MODELS.values())), st.floats(0.5001, 0.9999), st.integers(1, 600))
def test_any_hurst_and_length_give_finite_values(kind, hurst, n):
    try:
        model = kind(hurst)
    except ValueError as error:
        assert "sojourns on a scale" in str(error)
    else:
        x = model.sample(n, reps=2, rng=0)
        assert x.shape == (2, n) and np.isfinite(x).all()


def test_path(device):
    path = gs.FGN(0.7).path(50, reps=2, rng=1, device=device)
    assert_close(
        path, np.pad(gs.FGN(0.7).sample(50, reps=2, rng=1), ((0, 0), (1, 0))).cumsum(1), 1e-12
    )


@EVERY_STREAM
@pytest.mark.parametrize(("chunk", "n"), [(1, 70000), (1000, 70000), (65536, 131072)])
def test_chunks_join_to_the_sample(model, chunk, n):
    stream = model.stream(chunk, reps=2, rng=1)
    joined = np.concatenate([next(stream) for _ in range(n // chunk)], axis=1)
    assert np.array_equal(joined, model.sample(n, reps=2, rng=1))


@EVERY_STREAM
def test_streams_in_short_steps_on_any_device(model, device, monkeypatch):
    monkeypatch.setattr("gpuselfsim.models.sequential._STEP", 64)
    stream = model.stream(45, rng=1, device=device)
    joined = np.concatenate([gs.backend.to_numpy(next(stream)) for _ in range(14)])
    monkeypatch.undo()
    assert_close(joined, model.sample(630, rng=1), 1e-10)


def test_stream_checks_its_arguments_at_once():
    with pytest.raises(ValueError, match="chunk"):
        gs.SRP(0.7).stream(0)
    with pytest.raises(MemoryError):
        gs.SRP(0.7).stream(10**9, reps=10**6)


POWERS = st.one_of(st.floats(-4, 4), st.floats(-45, 45), st.floats(-320, 308)).map(
    lambda p: 10.0**p
)
NEAR = st.floats(1, 15).map(lambda p: 10.0**-p)
ROOTS = st.tuples(st.sampled_from([-1, 1]), st.floats(0, 2.5), st.integers(1, 4))
VALUES = {
    "hurst": st.floats(0, 2)
    | st.just(0.5)
    | NEAR
    | NEAR.map(lambda e: 1 - e)
    | NEAR.map(lambda e: 0.5 + e),
    "ar": ROOTS.map(lambda r: list(-np.poly([r[0] * (1 - 10 ** -r[1])] * r[2])[1:])),
    "ma": ROOTS.map(lambda r: list(np.poly([r[0]] * r[2])[1:])) | POWERS,
    **dict.fromkeys(("shapes", "variances", "weights"), st.lists(POWERS, min_size=3, max_size=3)),
    "rates": st.tuples(POWERS, POWERS),
    "garch": st.tuples(st.floats(0, 0.5), st.floats(0, 0.49)),
    "poles": st.tuples(NEAR, st.floats(0, 1), NEAR.map(lambda e: 1 - e)),
    "method": st.just("hosking"),
    "noise": st.just("gaussian"),
    "innovations": st.sampled_from(["student", "skewed", "garch"]),
    "law": st.sampled_from(["pareto", "exponential", "uniform"]),
}


@st.composite
def parameters(draw, kind):
    by_type = {bool: st.just(True), int: st.sampled_from([1, 2, 50]), str: st.nothing()}
    optional = {k: VALUES.get(k, by_type.get(type(d), POWERS)) for k, d in kind.defaults().items()}
    if kind is gs.contaminations.Seasonal:  # Its coefficients are single numbers.
        optional |= {"ar": st.floats(-1, 1), "ma": POWERS}
    required = {"hurst": optional.pop("hurst")} if "hurst" in optional else {}
    found = draw(
        st.fixed_dictionaries(
            required, optional={k: v for k, v in optional.items() if not v.is_empty}
        )
    )
    if found.keys() & {"shapes", "variances"}:
        found = {k: v for k, v in found.items() if k not in ("hurst", "std")}
    return found | ({"hurst": 0.5} if kind in NULLS.values() else {})


@pytest.mark.parametrize("kind", (MODELS | NULLS | CONTAMINATIONS).values())
@settings(max_examples=25)
@given(st.data(), st.sampled_from([1, 5, 300]), st.sampled_from(["float64", "float32"]))
def test_no_parameters_give_a_value_that_is_not_finite(kind, data, n, dtype):
    try:
        wrapped = [0.7] * (kind in CONTAMINATIONS.values())
        model = kind(*wrapped, **data.draw(parameters(kind)))
        if isinstance(model, gs.SequentialModel) and model._load() > 300:
            return  # too slow
        x = model.path(n, reps=2, rng=1, dtype=dtype)
    except (ValueError, MemoryError) as error:
        assert "domain" not in str(error) and not isinstance(error, np.linalg.LinAlgError)
    else:
        assert np.isfinite(x).all()


def test_values_that_overflow_are_refused():
    with pytest.raises(ValueError, match=r"do not fit in float32.*or use float64"):
        gs.FGN(0.8, std=1e39).sample(9, dtype="float32")
    with pytest.raises(ValueError, match="do not fit in float64"):
        next(gs.RecursiveFGN(0.8, std=1.7e308).stream(99))


@pytest.mark.parametrize(
    ("kind", "hurst", "given"),
    [
        (gs.OnOff, 0.99996, {"mean_off": 9}),
        (gs.OnOff, 0.8, {"mean_off": 1e9}),
        (gs.PMPP, 0.8, {"width": 1e-8}),
        (gs.SFRP, 0.8, {"cutoff": 1e9}),
    ],
)
def test_the_advice_on_sojourns_works(kind, hurst, given):
    with pytest.raises(ValueError, match="sojourns") as error:
        kind(hurst, **given)
    name, value = re.search(r"make (\w+) at \w+ (\S+)", str(error.value)).groups()
    assert np.isfinite(kind(hurst, **given | {name: float(value)}).sample(9)).all()
