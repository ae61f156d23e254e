"""Geist, Westall and Spicer."""

import functools
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuselfsim import traffic
from gpuselfsim.backend import Array, Seed
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.models import MODELS
from gpuselfsim.papers.comparison import Experiment, FigurePair, Setting, sampled

_N = 32768
_LOADS = (0.2, 0.3, 0.4, 0.5, 0.6, 0.65)
_ESTIMATORS: dict[str, Any] = {
    "R/S": functools.partial(ESTIMATORS["rescaled-range"], correction=False),
    "variance-time": ESTIMATORS["variance-time"],
    "Whittle": ESTIMATORS["whittle"],
}
_TABLE1 = {"floating": (0.79, 0.76, 0.74), "paxson": (0.80, 0.79, 0.79), "rmd": (0.79, 0.77, 0.81)}
TABLE2 = {
    "floating": (0.23, 0.39, 0.60, 1.00, 1.88, 2.77),
    "rmd": (0.23, 0.39, 0.60, 1.00, 1.89, 2.76),
    "paxson": (0.23, 0.39, 0.60, 1.01, 1.90, 2.79),
    "paxson, exponentiated": (0.29, 0.60, 1.22, 2.46, 5.12, 7.62),
}
_TABLE3 = {
    "floating": (0.23, 0.39, 0.61, 1.00, 1.87, 2.65),
    "rmd": (0.23, 0.38, 0.61, 1.00, 1.88, 2.67),
    "paxson": (0.23, 0.39, 0.60, 1.00, 1.87, 2.65),
}
_TABLE4 = {
    0.125: (39.77, 477),
    0.25: (79.55, 1526),
    0.5: (159.08, 4348),
    1.0: (318.17, 13112),
    2.0: (636.34, 42341),
    4.0: (1272.71, 135645),
}
_TABLE5 = {
    "synthetic": (0.235, 0.406, 0.785, 2.275, 8.738, 17.213),
    "aggregated": (0.236, 0.422, 1.019, 4.258, 21.522, 45.798),
    "inter-arrival": (0.221, 0.395, 1.047, 4.367, 21.587, 45.446),
}


def table1(setting: Setting) -> Iterator[FigurePair]:
    for i, (name, printed) in enumerate(_TABLE1.items()):
        x = MODELS[name](0.8).sample(_N, reps=setting.reps or 100, rng=setting.stream(i))
        for (label, estimator), value in zip(_ESTIMATORS.items(), printed, strict=True):
            yield sampled(f"{name}, {label}", value, estimator(x).hurst, 10, 0.005)


def _populations(loads: Array, rng: Seed) -> Array:
    """Mean populations, shaped (utilizations, rows), with truncated-exponential dispersion."""
    with warnings.catch_warnings(action="ignore"):  # They too clip what is negative.
        counts = traffic.to_counts(loads)
    seeds = np.random.default_rng(rng).spawn(len(counts))
    times = (
        traffic.to_arrivals(row, dispersion="exponential", rng=seed)
        for row, seed in zip(counts, seeds, strict=True)
    )
    return np.array([traffic.mean_population(row, _LOADS) for row in times]).T


def _synthetic(printed: dict[str, Any], hurst: float, setting: Setting) -> Iterator[FigurePair]:
    for i, (label, values) in enumerate(printed.items()):
        name, _, exponentiated = label.partition(", ")
        x = MODELS[name](hurst).sample(_N, reps=setting.reps or 8, rng=setting.stream(i))
        loads = (traffic.exponentiate if exponentiated else traffic.rescale)(x, mean=100, std=25)
        found = _populations(loads, setting.stream(i, 1))
        for load, value, ours in zip(_LOADS, values, found, strict=True):
            yield sampled(f"{label}, utilization {load}", value, ours, 1, 0.005)


def _counts(setting: Setting, width: float) -> Array:
    return traffic.bin_arrivals(setting.packets.times, width)[:-1]


def table4(setting: Setting) -> Iterator[FigurePair]:
    for width, (mean, variance) in _TABLE4.items():
        # The paper does not say where its bins begin, so the spread over origins is the error.
        times = setting.packets.times
        shifted = [
            traffic.bin_arrivals(times, width, start=s)[:-1] for s in np.arange(8) * width / 8
        ]
        for label, value, measure, rounding in (
            ("mean", mean, np.mean, 0.005),
            ("variance", variance, np.var, 0.5),
        ):
            found = [float(measure(counts)) for counts in shifted]
            yield FigurePair(
                f"{width:g} s: {label}", value, found[0], 3 * float(np.std(found)) + rounding
            )


def table5(setting: Setting) -> Iterator[FigurePair]:
    counts, reps = _counts(setting, 1.0), setting.reps or 8
    x = MODELS["floating"](0.845).sample(_N, reps=reps, rng=setting.stream(0))
    inputs = {
        "synthetic": traffic.rescale(x, mean=318.17, std=13112**0.5),
        "aggregated": np.tile(counts, (reps, 1)),
    }
    for i, (label, loads) in enumerate(inputs.items(), 1):
        found = _populations(loads, setting.stream(i))
        for load, value, ours in zip(_LOADS, _TABLE5[label], found, strict=True):
            yield sampled(f"{label}, utilization {load}", value, ours, 8, 0.0005)
    exact = traffic.mean_population(setting.packets.times, _LOADS)
    for load, value, ours in zip(_LOADS, _TABLE5["inter-arrival"], exact, strict=True):
        yield FigurePair(f"inter-arrival, utilization {load}", value, ours, 0.0005)


EXPERIMENTS = {
    "geist-table1": Experiment(
        "Geist et al., Table 1: estimates at H = 0.8",
        table1,
        "The paper does not state its scales; ours are the defaults, with R/S uncorrected.",
    ),
    "geist-table2": Experiment(
        "Geist et al., Table 2: mean population, (100, 625, 0.8) traffic",
        functools.partial(_synthetic, TABLE2, 0.8),
    ),
    "geist-table3": Experiment(
        "Geist et al., Table 3: mean population, (100, 625, 0.55) traffic",
        functools.partial(_synthetic, _TABLE3, 0.55),
    ),
    "geist-table4": Experiment(
        "Geist et al., Table 4: the Bellcore trace in bins",
        table4,
        "It needs all 1,000,000 packets.",
        True,
    ),
    "geist-table5": Experiment(
        "Geist et al., Table 5: mean population, Bellcore trace",
        table5,
        "It needs all 1,000,000 packets. The inter-arrival rows have no sampling error, so a gap "
        "of 0.3% already counts as a difference.",
        True,
    ),
}
