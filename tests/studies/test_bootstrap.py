import numpy as np
import pytest

import gpuselfsim as gs
from tests.helpers import assert_close, put


def lag_one(x):
    """A user's estimator, with no interval, and biased by the sample mean."""
    x -= x.mean(axis=1, keepdims=True)
    return 0.5 + (x[:, 1:] * x[:, :-1]).sum(axis=1) / (x * x).sum(axis=1) / 2


@pytest.mark.filterwarnings("ignore:.*in [0-9] of 3000")
@pytest.mark.parametrize("hurst", [0.5, 0.8])
@pytest.mark.parametrize("estimator", ["rescaled-range", gs.dfa, gs.variance_time, gs.idc, lag_one])
def test_it_covers_and_removes_bias(estimator, hurst):
    x = gs.FGN(hurst, mean=20).sample(256, reps=3000, rng=1)
    fit = gs.bootstrap(estimator, x, rng=2)
    low, high = fit.confidence_interval()
    # The 999 simulated series leave the coverage uncertain by about 0.01.
    assert 0.91 < np.mean((low <= hurst) & (hurst <= high)) < 0.985
    assert abs(np.median(fit.hurst) - hurst) < 0.3 * fit.hurst.std()


def test_it_finds_whittles_own_error():
    x = gs.FGN(0.7).sample(2048, reps=5, rng=1)
    fit, plain = gs.bootstrap(gs.whittle, x, 4000, rng=1), gs.whittle(x)
    assert_close(fit.stderr, plain.stderr, rtol=0.1)
    assert_close(fit.raw, plain.hurst)
    assert np.all(abs(fit.bias) < 0.3 * plain.stderr)


def test_shapes_devices_and_bad_rows(device):
    x = gs.FGN(0.7).sample(256, reps=4, rng=1)
    alone = gs.bootstrap("dfa", x[0], 99, 3)
    x[1], x[2] = 1.0, x[2].cumsum()
    with pytest.warns(gs.EstimateWarning, match="constant.*path"):
        fit = gs.bootstrap("dfa", put(x.reshape(2, 2, -1), device), 99, 3)
    assert_close(fit.ok, [[True, False], [False, True]])
    assert_close(
        [part[0, 0] for part in (fit.hurst, *fit.confidence_interval())],
        [alone.hurst, *alone.confidence_interval()],
        1e-8,
    )
    assert isinstance(alone.confidence_interval().low, float) and "bootstrap dfa" in repr(fit)
    assert np.isnan(gs.backend.to_numpy(fit.confidence_interval().low)[0, 1])


@pytest.mark.parametrize(
    ("estimator", "reps", "message"),
    [
        (lambda x: x[:, 0], 999, "does not rise with H"),
        (lambda x: x[:, 0] * np.nan, 999, "no estimate for 999"),
        (np.mean, 999, "one estimate a row"),
        ("dfa", 10, "at least 99"),
    ],
)
def test_bad_arguments(estimator, reps, message):
    with pytest.raises(ValueError, match=message):
        gs.bootstrap(estimator, gs.FGN(0.7).sample(256, rng=1), reps, rng=1)
