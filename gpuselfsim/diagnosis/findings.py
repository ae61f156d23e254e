"""What the evidence about one series means, in plain words."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.diagnosis.evidence import Evidence
from gpuselfsim.estimators.robust.bands import band_centres
from gpuselfsim.estimators.robust.family import candidates

# Together these levels raise a false alarm on about one clean series in twenty.
_RARE = 0.005
_SURE = 0.9
_TREND = 25.0
_LOG_GAIN = 8.0
_SKEWED = 0.2
_PERIODS_SHOWN = 4


class Finding(NamedTuple):
    """One thing found in a series: what it is, the evidence, and what to do.

    `kind` is "memory" for the verdict on long memory, which always comes first. The others are
    troubles: "unusable", "path", "prices", "spurious", "shift", "trend", "cycle", "outliers",
    "skew", "knee", "short memory", "noise", "multifractal", "change" and "misfit".

    Examples
    --------
    >>> gs.diagnose(gs.FGN(0.8).sample(4096, rng=1)).findings[0].summary
    'The series has long memory.'
    """

    kind: str
    summary: str
    evidence: str
    advice: str

    @property
    def trouble(self) -> bool:
        return self.kind != "memory"

    def __str__(self) -> str:
        return " ".join(filter(None, self[1:]))


def _p(pvalue: Array) -> str:
    return "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.2g}"


def _about(samples: float, digits: int = 2) -> str:
    return f"{float(f'{samples:.{digits}g}'):,.12g}"


def is_path(evidence: Evidence) -> bool:
    path = evidence.survey.path
    return bool(path > 0.8 or (path > 0.4 and evidence.verdicts.problem == Problem.OWN))


def _is_multifractal(evidence: Evidence) -> bool:
    """The test is one-sided at 5%, on a series whose amplitudes are known to cluster."""
    return bool(evidence.bursts.c2 < 0 and evidence.bursts.pvalue < 0.1 and not is_path(evidence))


def _memory(evidence: Evidence) -> Finding:
    (hurst, stderr, _, _), tests = evidence.verdicts, evidence.tests
    low, high = hurst - 1.96 * stderr, hurst + 1.96 * stderr
    interval = f"The interval of H, {low:.2f} to {high:.2f},"
    if is_path(evidence):
        return Finding(
            "memory", "The series is not stationary.", f"H is above 1, at {hurst:.2f}.", ""
        )
    if low > 0.5:
        cited, advice = f"{interval} lies above 0.5", ""
        if tests.qu_pvalue >= 0.05:
            cited += ", and Qu's test is consistent with true long memory"
            cited += f" (W = {tests.qu:.2f}, {_p(tests.qu_pvalue)})"
        if high > 1:
            advice = (
                "It may be at the edge of stationarity or beyond, since the interval reaches 1."
            )
        return Finding("memory", "The series has long memory.", f"{cited}.", advice)
    if high < 0.5:
        advice = "It may be the steps of a rough path, or have been differenced once too often."
        return Finding(
            "memory", "The series is antipersistent.", f"{interval} lies below 0.5.", advice
        )
    if high < 0.65:
        return Finding("memory", "There is no sign of long memory.", f"{interval} holds 0.5.", "")
    summary = "The data cannot tell whether there is long memory."
    return Finding(
        "memory", summary, f"{interval} holds 0.5 but is wide.", "A longer series would."
    )


def _path(evidence: Evidence) -> Iterator[Finding]:
    steps, measures = evidence.verdicts.hurst - 1, evidence.measures
    yield Finding(
        "path",
        f"It is a{' rough' * bool(steps < 0.3)} path, a running total and not a noise.",
        f"Its steps have an H of about {steps:.2f}.",
        "To analyse them, pass kind='path'.",
    )
    if measures.log_gain > _LOG_GAIN:
        yield Finding(
            "prices",
            "Its steps grow with its level, as those of prices do.",
            f"A logarithm raises their log-likelihood by {measures.log_gain:.0f}.",
            "Take the logarithm first.",
        )


def _mean(evidence: Evidence, n: int) -> Iterator[Finding]:
    found, shifts = evidence.measures, evidence.survey.shifts
    clear = math.sqrt(2 * math.log(n)) + 1  # the largest of n z-scores, and a margin
    moves, better = found.shift_z > clear or found.trend > _TREND, found.shift_z**2 - found.curve
    advice = "This H allows for it; most other estimators will read too high."
    if found.sharp > clear or (moves and better > 8):
        yield Finding(
            "shift",
            f"The level shifts, most clearly at index {found.shift_at:,}.",
            f"The mean after that differs by {found.shift:+.3g}, or "
            f"{abs(found.shift) / found.std:.2f} standard deviations (z = {found.shift_z:.1f}).",
            advice,
        )
    elif found.trend > _TREND:
        yield Finding(
            "trend",
            "The mean has a trend.",
            f"A cubic is far more than this H explains (chi-squared {found.trend:.0f} on 3), and a "
            f"line changes by {found.rise:+.3g} over the series.",
            advice,
        )
    elif shifts > 0.97:
        summary = "The level wanders, by small shifts or an uneven trend."
        yield Finding("shift", summary, "The lowest frequencies stand above the power law.", advice)


def _cycles(evidence: Evidence, n: int) -> Iterator[Finding]:
    lines = evidence.survey.lines[np.isfinite(evidence.survey.lines[:, 0])]
    if not len(lines):
        return
    turns, amplitudes, heights = lines[np.argsort(-lines[:, 1])].T
    periods = ", ".join(
        _about(n / count, 4 if count > 300 else 3) for count in turns[:_PERIODS_SHOWN]
    )
    more = f" and {turns.size - _PERIODS_SHOWN} more" if turns.size > _PERIODS_SHOWN else ""
    several = f"There are cycles, with periods of {periods}{more} samples."
    yield Finding(
        "cycle",
        several if turns.size > 1 else f"There is a cycle, with a period of {periods} samples.",
        f"{'They hold' if turns.size > 1 else 'It holds'} {50 * (amplitudes**2).sum():.2g}% of the "
        f"variance, and the highest peak is {heights.max():.0f} times the spectrum around it.",
        "This H leaves cycles out; remove them before using another estimator.",
    )


def _marginal(evidence: Evidence, n: int, moving: bool) -> Iterator[Finding]:
    """Where the level is `moving`, it may be what skews the values."""
    facts, least = evidence.survey, _SKEWED + 2 / math.sqrt(n)
    own = facts.scores or not moving or abs(evidence.measures.local_skew) > least
    if own and abs(facts.skew) > least:
        ratio = (1 + abs(facts.skew)) / max(1 - abs(facts.skew), 1e-3)
        side, other = ("upper", "lower") if facts.skew > 0 else ("lower", "upper")
        done = "This H is that of the normal scores. " if facts.scores else ""
        remedy = (
            "take the logarithm"
            if evidence.measures.positive and facts.skew > 0
            else "expect wider errors than stated"
        )
        reach = f"{ratio:.1f} times" if ratio < 100 else "many times"
        yield Finding(
            "skew",
            "The values are skewed.",
            f"The {side} 2.5% point is {reach} as far from the median as the {other}.",
            f"{done}For other estimators, {remedy}.",
        )
    elif facts.outliers and not _is_multifractal(evidence):
        count = int(facts.outliers)
        yield Finding(
            "outliers",
            f"There are {count:,} outliers." if count > 1 else "There is an outlier.",
            f"{'Each' if count > 1 else 'It'} lies some six standard deviations or more from "
            "its neighbours.",
            "This H allows for outliers; they pull other estimators towards 0.5.",
        )


def onset(evidence: Evidence, n: int) -> int:
    """The period, in samples, above which the power law alone describes the spectrum."""
    facts, frequency = evidence.survey, band_centres(n)
    excess = np.log(facts.spectrum * frequency ** (2 * evidence.verdicts.hurst - 1))
    middle = min(20, frequency.size // 4)
    apart = np.flatnonzero(abs(excess - excess[middle])[middle:] > 0.3)
    bend = 2 * math.pi / frequency[middle + apart[0]] if apart.size else 2.0
    return round(float(max(bend, n / facts.bandwidth)))


def _scales(evidence: Evidence, n: int) -> Iterator[Finding]:
    facts, period = evidence.survey, onset(evidence, n)
    model = candidates(n)[facts.model]
    bandwidth, octave = min(round(n / period), facts.bandwidth), round(math.log2(period))
    advice = f"Other estimators should keep to about {bandwidth=:d}, or to octaves from {octave}."
    if facts.bandwidth < (n - 1) // 2:
        yield Finding(
            "knee",
            f"There is a knee: H holds only for periods above about {_about(period)} samples, so "
            "this is not fGn at all scales.",
            f"No one spectrum fits all frequencies, and H rests on the lowest {facts.bandwidth:,}.",
            advice,
        )
    elif facts.short_memory > _SURE:
        strength = "strong " * (period > 12)
        cited = f"The likeliest spectrum is {model}, a power law for periods above about "
        cited += f"{_about(period)} samples."
        yield Finding("short memory", f"There is {strength}short memory.", cited, advice)
    elif facts.noise > _SURE:
        summary, cited = "White noise has been added.", f"The likeliest spectrum is {model}."
        yield Finding("noise", summary, cited, "This H allows for it; others will read too low.")
    if facts.misfit > 3.3:
        cited = f"Its deviance is {facts.misfit:.1f} standard deviations too large."
        advice = "The interval has been widened, but look at the plot before you trust it."
        yield Finding("misfit", "Even the best spectrum fits badly.", cited, advice)


def _tests(evidence: Evidence) -> Iterator[Finding]:
    (hurst, stderr, _, _), tests = evidence.verdicts, evidence.tests
    if (
        tests.qu_pvalue < _RARE
        and tests.local > max(hurst + stderr, 0.55)
        and not is_path(evidence)
    ):
        wholly = hurst - 1.96 * stderr <= 0.5
        yield Finding(
            "spurious",
            "The apparent long memory is spurious."
            if wholly
            else "Some of the long memory may be spurious.",
            f"Qu's test rejects a pure power law (W = {tests.qu:.2f}, {_p(tests.qu_pvalue)}), and "
            f"local Whittle reads {tests.local:.2f}.",
            "Do not rely on an estimator that assumes one.",
        )
    if _is_multifractal(evidence):
        bursts = evidence.bursts
        yield Finding(
            "multifractal",
            "The series is multifractal: it has bursts within bursts, which no one H describes.",
            f"Wavelet leaders give c2 = {bursts.c2:.3f} with a standard error of "
            f"{bursts.stderr:.3f} ({_p(bursts.pvalue)}), and its amplitudes cluster "
            f"(z = {bursts.clustering:.0f}).",
            "H describes the variance only. See wavelet_leaders, and the models MRW and MWM.",
        )
    if tests.constancy_pvalue < _RARE:
        blocks = tests.blocks[np.isfinite(tests.blocks)]
        yield Finding(
            "change",
            "H changes along the series.",
            f"In {blocks.size} blocks it runs from {blocks.min():.2f} to {blocks.max():.2f} "
            f"({_p(tests.constancy_pvalue)}).",
            "One H is then an average: estimate it in a rolling window.",
        )


def findings(evidence: Evidence, n: int) -> tuple[Finding, ...]:
    if not math.isfinite(evidence.verdicts.hurst):
        causes: dict[int, str] = {
            Problem.CONSTANT: "The values are constant.",
            Problem.NOT_FINITE: "The values include NaN or infinity.",
        }
        cause = causes.get(
            int(evidence.verdicts.problem), "Nothing is left after trends and cycles."
        )
        return (Finding("unusable", "The series has no H.", cause, ""),)
    level = list(_path(evidence) if is_path(evidence) else _mean(evidence, n))
    others = (*_cycles(evidence, n), *_marginal(evidence, n, bool(level)), *_scales(evidence, n))
    return _memory(evidence), *level, *others, *_tests(evidence)
