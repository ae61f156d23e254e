"""Paxson (1997)."""

import math
from collections.abc import Iterator

import numpy as np

from gpuselfsim.estimators.hypotheses.validation import validate
from gpuselfsim.models.fourier import Paxson
from gpuselfsim.papers.comparison import Experiment, FigurePair, Setting, sampled
from gpuselfsim.theory.fgn import aliases

# For each H, the least and the greatest of ten Whittle estimates, in thousandths.
_RANGES = {
    0.50: (499, 505),
    0.55: (547, 556),
    0.60: (591, 606),
    0.65: (647, 659),
    0.70: (693, 708),
    0.75: (745, 754),
    0.80: (794, 806),
    0.85: (842, 855),
    0.90: (895, 904),
    0.95: (943, 959),
}


def _share(quantity: str, reference: float, their_reps: int, passed: list[bool]) -> FigurePair:
    ours = float(np.mean(passed))
    pooled = (reference * their_reps + sum(passed)) / (their_reps + len(passed))
    error = math.sqrt(pooled * (1 - pooled) * (1 / their_reps + 1 / len(passed)))
    return FigurePair(quantity, reference, ours, 3 * error)


def table1(setting: Setting) -> Iterator[FigurePair]:
    groups = max((setting.reps or 200) // 10, 2)
    whittle, beran = [], []
    for i, (hurst, (low, high)) in enumerate(_RANGES.items()):
        x = Paxson(hurst).sample(32768, reps=10 * groups, rng=setting.stream(i))
        report = validate(x, hurst)
        tens = report.hurst.reshape(groups, 10)
        yield sampled(f"H = {hurst:.2f}: least of ten", low / 1000, tens.min(axis=1), 1, 5e-4)
        yield sampled(f"H = {hurst:.2f}: greatest of ten", high / 1000, tens.max(axis=1), 1, 5e-4)
        whittle += report.whittle.passed.tolist()
        beran += report.beran.passed.tolist()
        if hurst >= 0.85:
            normal = report.normality.passed.tolist()
            yield _share(
                f"H = {hurst:.2f}: pass normality", 0.8 if hurst == 0.85 else 0, 10, normal
            )
    yield _share("pass Whittle's test", 0.96, 100, whittle)
    yield _share("pass Beran's test", 0.98, 100, beran)


def spectrum_errors(setting: Setting) -> Iterator[FigurePair]:
    frequency, hurst = np.linspace(0, np.pi, 300)[:, None], np.linspace(0.5, 0.9, 5)
    exact, three = aliases(frequency, hurst), aliases(frequency, hurst, "paxson")
    for label, values, printed, rounding in (
        ("three terms", three, 0.5, 0.05),
        ("first correction", three - 2 ** (-7.65 * hurst - 7.4), 0.025, 0.0005),
        ("second correction", aliases(frequency, hurst, "corrected"), 0.0075, 0.00005),
    ):
        error = 100 * np.abs(values / exact - 1).max()
        yield FigurePair(f"{label}: largest error of B, %", printed, error, rounding)


EXPERIMENTS = {
    "paxson-table1": Experiment(
        "Paxson, Table 1: tests of FFT-synthesised fGn",
        table1,
        "His 'No' for normality at H >= 0.9 is taken as none of ten passing.",
    ),
    "paxson-spectrum": Experiment(
        "Paxson, Appendix A: errors of the approximate spectrum",
        spectrum_errors,
        "Over H = 0.5 to 0.9 and frequencies up to pi, against the exact sum.",
    ),
}
