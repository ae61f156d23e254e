"""What the evidence about one series means, in plain words."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.diagnosis import verdict
from gpuselfsim.diagnosis.evidence import BLOCKS, Evidence, statistics
from gpuselfsim.estimators.robust import family
from gpuselfsim.estimators.robust.bands import band_centres
from gpuselfsim.estimators.robust.calibration import LEVEL, SURE, calibration
from gpuselfsim.estimators.robust.posterior import having, narrow
from gpuselfsim.estimators.robust.survey import DEPARTURE

_FEWEST_ORDINATES = 10
"""A narrower bandwidth is of no use to another estimator."""
_SLIGHT = 0.1
"""An L-skewness below this is not worth a finding, however sure it is."""
_ALLOWED_FOR = "This H allows for it; most other estimators will read too high."


class Finding(NamedTuple):
    """One thing found in a series: what it is, the evidence, and what to do.

    `kind` is "memory" for the verdict on long memory, which always comes first. The others are
    troubles: "unusable", "path", "prices", "spurious", "shift", "trend", "cycle", "outliers",
    "skew", "variance", "knee", "short memory", "noise", "multifractal", "change" and "misfit".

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


def about(samples: float, digits: int = 2) -> str:
    return f"{float(f'{samples:.{digits}g}'):,.12g}"


class _Case:
    """The evidence about one series. Each method yields the findings on one subject."""

    def __init__(self, evidence: Evidence, n: int, of_steps: bool) -> None:
        self.facts, self.shift, self.measures, self.tests = evidence
        self.n, self.of_steps, self.verdict = n, of_steps, verdict.verdict_of(self.facts)
        self.model = family.candidates(n)[self.facts.model]
        self.scores, limits = statistics(evidence, n), calibration().thresholds
        self.significant = {name for name, score in self.scores.items() if score > limits[name]}

    def _is_sure_of(self, *traits: str) -> bool:
        """Whether the spectrum very probably has one of these parts, as the likeliest one does."""
        probability = self.facts.posterior.weights @ having(self.n, *traits)
        return bool(probability > SURE and self.model.traits & {*traits})

    def memory(self) -> Finding:
        facts, (low, high), advice = self.facts, verdict.rounded(self.facts), ""
        allowed, doubt = (
            verdict.by_interval(float(facts.low), float(facts.high)),
            verdict.doubt(facts),
        )
        where = {
            "long memory": "lies above 0.5",
            "no long memory": "holds 0.5",
            "antipersistent": "lies below 0.5",
            "not stationary": "lies above 1",
            "cannot tell": "holds 0.5 but is wide",
        }
        cited = f"The interval of H, {low} to {high}, {where[allowed]}"
        if doubt:
            cited += f", {'and' if allowed == 'cannot tell' else 'but'} {doubt}"
            advice = "One H may not describe this series: look at the plot of its spectrum."
        elif allowed == "long memory" and facts.high > 1:
            advice = "The interval reaches 1, so the series may not be stationary."
        elif allowed == "antipersistent":
            advice = "It may be the steps of a rough path, or have been differenced once too often."
        elif allowed == "cannot tell":
            advice = "A longer series might tell."
        if allowed != "cannot tell" and facts.scales.high < 4 * facts.scales.low:
            advice += " The power law shows by itself over less than two octaves, so H leans on the"
            advice += " model of the rest."
        if two := verdict.readings(facts, self.n):
            told = (f"{r.story}, with H near {r.hurst:.2f} ({r.probability:.0%})" for r in two)
            cited += f". Two readings remain: {', and '.join(told)}"
        return Finding("memory", verdict.SUMMARIES[self.verdict], f"{cited}.", advice.strip())

    def path(self) -> Iterator[Finding]:
        low, high = self.facts.low - 1, self.facts.high - 1
        yield Finding(
            "path",
            "Its level wanders as that of a path does.",
            f"At long periods, its steps have an H of {low:.2f} to {high:.2f}.",
            "These are already steps: to go further, difference the series once more."
            if self.of_steps
            else "To analyse the steps, pass kind='path'.",
        )

    def prices(self) -> Iterator[Finding]:
        if "prices" in self.significant and not self.of_steps:
            yield Finding(
                "prices",
                "Its steps grow with its level, as those of prices do.",
                f"A logarithm raises their log-likelihood by {self.measures.log_gain:.0f}.",
                "Take the logarithm first.",
            )

    def mean(self) -> Iterator[Finding]:
        """Beside a trend, a shift is named only if most of it is a sudden jump."""
        facts, shift, found = self.facts, self.shift, self.significant
        spreads, is_sudden = abs(shift.size) / self.measures.std, shift.jump / shift.size > 0.5
        if facts.path > 0.5 and not ("shift" in found and is_sudden):
            return  # What is probably a path has no mean to change.
        if "shift" in found and (is_sudden or "trend" not in found):
            cited = f"The mean just after that differs by {shift.size:+.3g}, or {spreads:.2g} "
            cited += f"standard deviations (z = {max(shift.z, shift.sharp):.1f})."
            verb = "shifts" if facts.path < 1 - SURE else "may shift"
            summary = f"The level {verb}, most clearly near index {shift.place:,}."
            yield Finding("shift", summary, cited, _ALLOWED_FOR)
        elif "trend" in found:
            cited = f"A cubic is more than this H explains (chi-squared {facts.trend:.0f} on 3), "
            cited += f"and a line changes by {self.measures.rise:+.3g} over the series."
            yield Finding("trend", "The mean has a trend, or shifts.", cited, _ALLOWED_FOR)
        elif self._is_sure_of("shifts"):
            summary = "The level may drift, by small shifts or an uneven trend."
            cited = "The lowest frequencies stand above the power law."
            yield Finding("shift", summary, cited, _ALLOWED_FOR)

    def cycles(self) -> Iterator[Finding]:
        lines = self.facts.lines[np.isfinite(self.facts.lines[:, 0])]
        if len(lines):
            turns, shares, heights = lines[np.argsort(lines[:, 0])].T
            *most, last = (about(self.n / k, 4 if k > 300 else 3) for k in turns)
            periods = " and ".join(filter(None, (", ".join(most), last)))
            yield Finding(
                "cycle",
                f"There are cycles, with periods of {periods} samples."
                if turns.size > 1
                else f"There is a cycle, with a period of {periods} samples.",
                f"{'They hold' if turns.size > 1 else 'It holds'} about "
                f"{about(100 * min(shares.sum(), 1))}% of the variance, and the highest peak is "
                f"{about(heights.max())} times the spectrum around it.",
                "This H leaves cycles out; remove them before using another estimator.",
            )
        if band := self._peak_band():
            yield Finding(
                "cycle",
                f"There is an irregular cycle, with periods of about {band} samples.",
                f"The likeliest spectrum is {self.model}.",
                "This H allows for it; other estimators should keep to longer periods.",
            )

    def _peak_band(self) -> str:
        """The periods around the fitted spectrum's peak, if it has one and not just a shoulder."""
        if not self._is_sure_of("peak", "resonance"):
            return ""
        centre, width = (part[self.facts.member] for part in family.peaks(self.n))
        w, spectrum = band_centres(self.n), self.facts.spectrum
        near = np.flatnonzero(abs(w - centre) <= 1.5 * width)
        top = near[spectrum[near].argmax()]
        below = np.flatnonzero(spectrum < spectrum[top] / DEPARTURE)
        if not (below < top).any():
            return ""
        ends = w[below[below > top].min(initial=w.size - 1)], w[below[below < top].max()]
        return " to ".join(about(2 * math.pi / end) for end in ends)

    def marginal(self) -> Iterator[Finding]:
        facts, skew = self.facts, self.measures.skew
        done = "This H is that of the normal scores. " if facts.scores else ""
        if "skew" in self.significant and abs(skew) > _SLIGHT:
            logarithm = self.measures.positive and skew > 0
            yield Finding(
                "skew",
                f"The values are skewed to the {'right' if skew > 0 else 'left'}.",
                f"Their L-skewness is {skew:.2f}; a normal law has 0, and an exponential one 0.33.",
                f"{done}For other estimators, "
                + ("take the logarithm." if logarithm else "expect wider errors than stated."),
            )
        elif count := int(facts.outliers):
            many, kept = count > 1, facts.heavy and not facts.scores
            yield Finding(
                "outliers",
                f"There are {count:,} outliers." if many else "There is an outlier.",
                f"{'Each' if many else 'It'} lies farther from its neighbours than a normal step "
                "would reach." + " The other steps have heavy tails too." * bool(facts.heavy),
                "They seem to belong to the process, so they were kept."
                if kept
                else f"{done or 'This H leaves outliers out. '}"
                "They pull other estimators towards 0.5.",
            )

    def variance(self) -> Iterator[Finding]:
        spreads, tests = self.measures.spreads, self.tests
        if "variance" in self.significant:
            yield Finding(
                "variance",
                "The variance changes along the series.",
                f"Large and small surprises come in runs (z = {self.measures.clustering:.1f}). "
                f"Over {BLOCKS} equal stretches, their largest spread is "
                f"{spreads.max() / spreads.min():.1f} times their least.",
                "This interval allows for it; those of other estimators may be too narrow.",
            )
        if "multifractal" in self.significant and self.verdict != "not stationary":
            yield Finding(
                "multifractal",
                "The series may be multifractal, with bursts within bursts.",
                f"Wavelet leaders give c2 = {tests.c2:.3f} with a standard error of "
                f"{tests.c2_stderr:.3f}, but skew and changing variance can lower c2 too.",
                "H describes the variance only. See wavelet_leaders, and the models MRW and MWM.",
            )

    def scales(self) -> Iterator[Finding]:
        facts, period = self.facts, float(self.facts.scales.low)
        bandwidth, octave = (
            min(round(self.n / period), int(facts.bandwidth)),
            round(math.log2(period)),
        )
        advice = f"Other estimators should keep to {bandwidth=:d}, or to octaves from {octave}."
        if bandwidth < _FEWEST_ORDINATES:
            advice = "That leaves too few frequencies for an estimator that ignores it."
        cited = f"The likeliest spectrum is {self.model}"
        if facts.posterior.weights @ narrow(self.n) > SURE:
            yield Finding(
                "knee",
                f"There is a knee: H holds only for periods above about {about(period)} samples, "
                "so this is not fGn at all scales.",
                f"A fit to the lowest {facts.bandwidth:,} frequencies is likelier than any to all.",
                advice,
            )
        elif self._is_sure_of(*family.SHORT_MEMORY) and not self._peak_band():
            if self.model.traits & {"season", "smoothing"}:
                cited += f", over {family.periods(self.n)[facts.member]} samples"
            cited += f". It follows its power law for periods above about {about(period)} samples."
            yield Finding("short memory", "There is short memory.", cited, advice)
        elif self._is_sure_of("noise", "floor"):
            summary, advice = "The shortest periods look like white noise.", "This H allows for it"
            yield Finding("noise", summary, f"{cited}.", f"{advice}; others will read too low.")
        if facts.pvalue < LEVEL:
            cited = f"Its deviance is too large for chance ({_p(facts.pvalue)})."
            advice = "The interval may be too narrow."
            yield Finding("misfit", "Even the best spectrum fits badly.", cited, advice)

    def tested(self) -> Iterator[Finding]:
        tests = self.tests
        if "spurious" in self.significant and self.verdict != "not stationary":
            yield Finding(
                "spurious",
                "What looks like long memory to simpler estimators may be spurious"
                + (", in part." if self.facts.low > 0.5 else "."),
                f"Qu's test rejects a pure power law (W = {tests.qu:.2f}, {_p(tests.qu_pvalue)}), "
                f"and local Whittle reads {tests.local:.2f}.",
                "Do not rely on an estimator that assumes one.",
            )
        if "change" in self.significant:
            blocks = tests.blocks[np.isfinite(tests.blocks)]
            yield Finding(
                "change",
                "H, or the short memory, changes along the series.",
                f"In {blocks.size} blocks, the Abry-Veitch estimate runs from {blocks.min():.2f} "
                f"to {blocks.max():.2f} ({_p(tests.constancy)}).",
                "One H is then an average: estimate it in a rolling window.",
            )


def findings(evidence: Evidence, n: int, of_steps: bool) -> tuple[Finding, ...]:
    """For one series of n values. `of_steps` says that the user asked for it to be differenced."""
    hurst, _, _, problem = evidence.survey.judgements
    if not math.isfinite(hurst):
        causes: dict[int, str] = {
            Problem.CONSTANT: "The values are constant.",
            Problem.NOT_FINITE: "The values include NaN or infinity.",
        }
        cause = causes.get(int(problem), "Nothing is left after trends, cycles and outliers.")
        return (Finding("unusable", "The series has no H.", cause, ""),)
    case = _Case(evidence, n, of_steps)
    level = case.path if case.verdict == "not stationary" else case.mean
    subjects = (
        level,
        case.prices,
        case.cycles,
        case.marginal,
        case.variance,
        case.scales,
        case.tested,
    )
    return case.memory(), *(finding for subject in subjects for finding in subject())
