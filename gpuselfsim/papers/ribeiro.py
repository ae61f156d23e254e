"""Ribeiro, Riedi, Crouse and Baraniuk (1999).

Their comparisons are pictures, so the reference here is the trace itself.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.estimators.multifractal.measures import multifractal
from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.models.cascade import MWM, WIG
from gpuselfsim.papers.comparison import Experiment, FigurePair, Setting, sampled
from gpuselfsim.traffic import aggregate, bin_arrivals, queue_tail

Measure = Callable[[Array], dict[str, Array]]


def _compare(
    measure: Measure, *kinds: type[MWM | WIG]
) -> Callable[[Setting], Iterator[FigurePair]]:
    """Ask whether the trace could be one more replication of each model fitted to it."""

    def run(setting: Setting) -> Iterator[FigurePair]:
        packets = setting.packets
        if packets.sizes is None:
            raise ValueError("this experiment needs the packets' sizes as well as their times")
        trace = bin_arrivals(packets.times, 0.0026, sizes=packets.sizes)[:-1][: 2**20] * 1.0
        measured = measure(trace[None])
        for i, kind in enumerate(kinds):
            x = kind.fit(trace).sample(trace.size, reps=setting.reps or 32, rng=setting.stream(i))
            for label, values in measure(x).items():
                yield sampled(f"{kind.name}: {label}", measured[label][0], values, 1)

    return run


def _marginals(x: Array) -> dict[str, Array]:
    found = {}
    for m in (1, 2, 4):
        sums = aggregate(x, m)
        centred = sums - sums.mean(axis=1, keepdims=True)
        found[f"share negative, m = {m}"] = (sums < 0).mean(axis=1)
        found[f"skewness, m = {m}"] = (centred**3).mean(axis=1) / centred.std(axis=1) ** 3
    return found


def _variances(x: Array) -> dict[str, Array]:
    lengths = [4**k for k in range(int(math.log(x.shape[1] / 32, 4)) + 1)]
    return {
        f"log2 variance, m = {m}": np.log2(aggregate(x, m, method="mean").var(axis=1))
        for m in lengths
    }


def _spectrum(x: Array) -> dict[str, Array]:
    # From 16 bins up, where few of the trace's windows are empty.
    with quietly():  # The paper analyses the Gaussian models too, with their negative values.
        fit = multifractal(
            x, q=(-1, -0.5, 0.5, 2, 3, 4), scales=2 ** np.arange(4, 11), empty="omit"
        )
    return {f"T({q:g})": tau for q, tau in zip(fit.q, fit.tau.T, strict=True)}


def _queue(x: Array) -> dict[str, Array]:
    tail = queue_tail(x, 800, (1e3, 1e4, 5e4, 1e5, 2e5))
    return {f"P(Q > {b:,.0f})": p for b, p in zip(tail.levels, tail.replications.T, strict=True)}


def _experiment(title: str, claim: str, measure: Measure, *kinds: type[MWM | WIG]) -> Experiment:
    note = f"Bytes in 2.6 ms bins. The paper finds that {claim}."
    return Experiment(f"Ribeiro et al., {title}", _compare(measure, *kinds), note, True, "trace")


EXPERIMENTS = {
    "ribeiro-marginals": _experiment(
        "Figure 5: marginals", "MWM's are like the trace's, and WIG's are not", _marginals, MWM, WIG
    ),
    "ribeiro-variance-time": _experiment(
        "Figure 6a: variance-time", "both models match the trace", _variances, MWM, WIG
    ),
    "ribeiro-spectrum": _experiment(
        "Figure 6b: multifractal spectrum", "MWM matches, but for negative q", _spectrum, MWM
    ),
    "ribeiro-queue": _experiment(
        "Figure 7: queue tails at capacity 800", "MWM is far nearer than WIG", _queue, MWM, WIG
    ),
}
