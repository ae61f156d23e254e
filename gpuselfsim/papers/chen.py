"""Chen (2003)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuselfsim.estimators.time_domain.variances import variance_time
from gpuselfsim.models.chen import ForwardFilter, ReverseFilter
from gpuselfsim.papers.comparison import Experiment, FigurePair, Setting, sampled
from gpuselfsim.traffic import to_counts

# For each window and H: the forward and the reverse filter's H over m from W to 10**0.6 W.
_TRUNCATED = {
    100: {
        0.6: (0.5482, 0.5574),
        0.7: (0.5809, 0.6144),
        0.8: (0.6021, 0.6710),
        0.9: (0.6151, 0.7270),
    },
    1000: {
        0.6: (0.5417, 0.5506),
        0.7: (0.5695, 0.6020),
        0.8: (0.5870, 0.6564),
        0.9: (0.5977, 0.7069),
    },
    10000: {
        0.6: (0.5466, 0.5551),
        0.7: (0.5780, 0.6154),
        0.8: (0.5984, 0.7007),
        0.9: (0.6106, 0.7530),
    },
}


def truncated_hurst(model: Any, points: int = 7) -> float:
    """H from the theoretical variance-time slope at m = W, 10**0.1 W, ... 10**0.6 W."""
    m = np.round(model.window * np.logspace(0, 0.6, points))
    return 1 + float(np.polyfit(np.log(m), np.log(model.variance_time(m)), 1)[0]) / 2


def truncation(setting: Setting) -> Iterator[FigurePair]:
    for window, rows in _TRUNCATED.items():
        for hurst, printed in rows.items():
            for kind, value in zip((ForwardFilter, ReverseFilter), printed, strict=True):
                model = kind(hurst, window=window)
                ours = truncated_hurst(model)
                # The slides do not say which m they fit: allow what the choice can change.
                leeway = abs(truncated_hurst(model, 2) - ours) + 5e-5
                yield FigurePair(f"{kind.name}, W = {window}, H = {hurst}", value, ours, leeway)


def rounding(setting: Setting) -> Iterator[FigurePair]:
    scales = (32, 64, 128, 256, 512)
    for i, rate in enumerate((1.0, 0.01)):
        model = ReverseFilter(0.8, window=1000, rate=rate)
        x = model.sample(2**17, reps=setting.reps or 30, rng=setting.stream(i))
        unrounded = variance_time(x, scales=scales).hurst
        for method in ("cumulative", "nearest"):
            counts = to_counts(x, method=method)
            hurst = variance_time(counts, scales=scales).hurst
            label = f"rate {rate:g}, {method}"
            yield sampled(f"{label}: H", unrounded.mean(), hurst, len(x))
            yield sampled(f"{label}: mean", model.mean, counts.mean(axis=1), math.inf)


EXPERIMENTS = {
    "chen-truncation": Experiment(
        "Chen, truncation analysis: H beyond the window",
        truncation,
        "Both columns are theory, so there is no sampling error; ours is exact.",
    ),
    "chen-rounding": Experiment(
        "Chen, integer output: cumulative against nearest rounding",
        rounding,
        "The slides find that cumulative rounding keeps the scaling, and nearest rounding may "
        "not at low rates. Reverse filter, W = 1000, variance-time over m = 32 to 512.",
        reference="unrounded",
    ),
}
