"""The verdict on long memory, which follows from the interval of H, and the words for it."""

from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.estimators.robust.calibration import CRITICAL, LEVEL, SURE
from gpuselfsim.estimators.robust.family import Candidate, candidates
from gpuselfsim.estimators.robust.survey import Survey

WEAK = 0.7
"""The series has "no long memory" if the interval holds 0.5 and ends below this."""
_APART = 0.1
"""Two readings whose H differ by less than this are not worth telling apart."""
SUMMARIES = {
    "long memory": "The series has long memory.",
    "no long memory": "There is no sign of long memory.",
    "antipersistent": "The series is antipersistent.",
    "not stationary": "The series is not stationary.",
    "cannot tell": "The data cannot tell whether there is long memory.",
}


def by_interval(low: float, high: float) -> str:
    """The verdict that a 95% interval of H allows."""
    if low > 0.5:
        return "not stationary" if low >= 1 else "long memory"
    return "antipersistent" if high < 0.5 else "no long memory" if high < WEAK else "cannot tell"


def doubt(facts: Survey) -> str:
    """Say why the verdict on one series is withheld. The text is empty if it is not."""
    if facts.pvalue < LEVEL:
        return "none of the spectra fits the data"
    allowed, margin = (
        by_interval(float(facts.low), float(facts.high)),
        CRITICAL * facts.local_stderr,
    )
    least = {"long memory": 0.5, "not stationary": 1.0}.get(allowed, -np.inf)
    most = {"antipersistent": 0.5, "no long memory": float(facts.high)}.get(allowed, np.inf)
    # Shifts and seasons raise the lowest frequencies, so with them a higher reading is expected.
    if facts.local + margin < least or (facts.local - margin > most and facts.raised < SURE):
        return f"a plain power law at the lowest frequencies has H = {facts.local:.2f}"
    return ""


def verdict_of(facts: Survey) -> str:
    if not np.isfinite(facts.judgements.hurst) or doubt(facts):
        return "cannot tell"
    return by_interval(float(facts.low), float(facts.high))


def rounded(facts: Survey) -> tuple[str, str]:
    """The ends of the interval, with enough digits to show their side of each boundary."""

    def text(end: Array) -> str:
        crosses = (f"{end:.{digits}f}" for digits in range(2, 17))
        return next((t for t in crosses if float(t) not in (0.5, WEAK, 1.0)), f"{end:.2f}")

    return text(facts.low), text(facts.high)


class Reading(NamedTuple):
    """One way to explain a series, its probability, and the H that it gives."""

    story: str
    probability: float
    hurst: float


def _story(candidate: Candidate, hurst: float) -> str:
    if hurst > 1:
        return "a wandering level" + " in noise" * bool(candidate.traits & {"noise", "floor"})
    stories = {"shifts": "shifts of the level", "slow": "slow short memory"}
    stories |= {"peak": "a broad peak", "resonance": "a broad peak"}
    stories |= {"noise": "a power law hidden by noise", "floor": "short memory in noise"}
    plain = "a power law with short memory" if candidate.parts else "a plain power law"
    return next((story for trait, story in stories.items() if trait in candidate.traits), plain)


def readings(facts: Survey, n: int) -> tuple[Reading, ...]:
    """The likeliest reading, and the likeliest other that gives a clearly different H.

    The result is empty if no other has the weight to move an end of the interval.
    """
    weights, means, stds = facts.posterior
    stories = np.array(list(map(_story, candidates(n), means)))
    found = []
    for story in dict.fromkeys(stories):
        own = weights * (stories == story)
        if (total := own.sum()) > (1 - SURE) / 2:
            centre = own @ means / total
            spread = np.sqrt(own @ (stds**2 + (means - centre) ** 2) / total)
            found.append((Reading(story, total, np.clip(centre, 0, 2)), spread))
    (first, spread), *others = sorted(found, key=lambda pair: -pair[0].probability)
    distinct = [r for r, s in others if abs(r.hurst - first.hurst) > max(2 * spread, 2 * s, _APART)]
    return (first, distinct[0]) if distinct else ()
