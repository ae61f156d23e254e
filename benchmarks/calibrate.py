"""Fit every number of `hurst` and `diagnose` that is not derived, and report on kinds left out.

Run it from the top of the clone, as python -m benchmarks.calibrate. It rewrites
gpuselfsim/estimators/robust/calibration.json, and prints the tables of docs/hurst.md.

The weights maximise the mean log posterior density at the true H. A test's critical value is the
quantile of its statistic over the kinds of which its finding would be false. The kinds are dealt
into folds, and each kind is scored, on new series, with numbers that were fitted without its fold.
"""

import collections
import json
import math
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

import gpuselfsim as gs
from benchmarks.kinds import KINDS, Dice
from gpuselfsim.backend.scoring.plain import Term
from gpuselfsim.diagnosis.evidence import statistics
from gpuselfsim.estimators.robust import calibration as stored
from gpuselfsim.estimators.robust import survey
from gpuselfsim.estimators.robust.calibration import LEVEL, Calibration
from gpuselfsim.estimators.robust.posterior import Features, combined, stds_of
from gpuselfsim.estimators.shared.batch import Batch

LENGTHS = 128, 400, 1200, 4096, 16384
REPORTED = 300, 1000, 8192
FOLDS, DRAWS, REPS = 5, 30, 2
"""A kind has DRAWS sets of parameters for each of its shares at each length, and REPS of each."""
FLOOR = 0.01
"""Added to the density, so that a series that no spectrum suits does not decide the weights."""
PRIOR_STD = 5.0
"""Of each weight, so that one which the kinds at hand say nothing of stays near 0."""


def simulate(name: str, n: int, draws: int, stream: int) -> tuple[np.ndarray, np.ndarray]:
    """Series of one kind, and the H of each. The same arguments give the same series."""
    dice = Dice(np.random.default_rng([stream, n, *name.encode()]), n, REPS)
    series, hurst = zip(*(KINDS[name].make(dice) for _ in range(draws)), strict=True)
    return np.concatenate(series), np.repeat(hurst, REPS)


class Sample(NamedTuple):
    """The fits to series of one kind and length, with axes for the series and the candidates."""

    features: Features
    scores: np.ndarray
    stds: np.ndarray


def fit_sample(x: np.ndarray, hurst: np.ndarray) -> Sample:
    batch = Batch("hurst", x, -1, "noise", "propagate", survey.MINIMUM)
    fits = batch.map(lambda rows: survey.fit_all(batch.backend, rows.standardised), width=3)
    means, stds = fits.fitted.parameters[:, :-1, Term.HURST], stds_of(fits.fitted)
    return Sample(survey.features(fits, batch.n), (hurst[:, None] - means) / stds, stds)


def fit_weights(samples: list[Sample]) -> list[dict[str, float]]:
    """The coefficients for each field of `Features`. The search starts from the last fit's."""
    names = [sorted({name for s in samples for name in s.features[k]}) for k in range(2)]

    def named(numbers: np.ndarray) -> list[dict[str, float]]:
        parts = np.split(numbers, [len(names[0])])
        return [dict(zip(*pair, strict=True)) for pair in zip(names, parts, strict=True)]

    def loss(numbers: np.ndarray) -> tuple[float, np.ndarray]:
        total, slopes = 0.0, named(0 * numbers)
        for features, scores, stds in samples:
            logs, widening = map(combined, features, named(numbers))
            prior, z = special.softmax(logs, axis=1), scores * np.exp(-widening)
            joint = prior * np.exp(-z * z / 2 - widening) / (stds * math.sqrt(2 * math.pi))
            density = joint.sum(axis=1, keepdims=True)
            total += np.log(density + FLOOR).sum()
            pulls = np.array([joint - prior * density, joint * (z * z - 1)]) / (density + FLOOR)
            for pull, values, sums in zip(pulls, features, slopes, strict=True):
                over_rows = pull.sum(axis=0)
                for name, value in values.items():
                    sums[name] += np.vdot(over_rows if value.ndim == 1 else pull, value)
        gradient = numbers / PRIOR_STD**2 - [*slopes[0].values(), *slopes[1].values()]
        return numbers @ numbers / (2 * PRIOR_STD**2) - total, gradient

    start = np.array([float(name == "evidence") for name in names[0] + names[1]])
    if stored.current:
        start = np.array(
            [
                last.get(name, 0.0)
                for last, own in zip(stored.current[0], names, strict=False)
                for name in own
            ]
        )
    bounds = [(-20, 20)] * len(names[0]) + [(-2, 2)] * len(names[1])
    found = optimize.minimize(
        loss, start, jac=True, bounds=bounds, options={"maxcor": 50, "ftol": 1e-7}
    )
    return named(found.x.round(3))


def use(numbers: Calibration) -> None:
    """Make the library work with these numbers, in place of those that it has read."""
    stored.current[:] = [numbers]


def fit_thresholds(names: Iterable[str]) -> dict[str, float]:
    """Each kind counts once here, whatever its shares."""
    null = collections.defaultdict(list)
    for name in names:
        for n in LENGTHS:
            report = gs.diagnose(simulate(name, n, DRAWS // 2, 1)[0])
            for test, values in statistics(report._evidence, n).items():
                if test not in KINDS[name].fair:
                    null[test] += values[~np.isnan(values)].tolist()
    return {test: round(np.quantile(values, 1 - LEVEL), 3) for test, values in null.items()}


def calibrate(samples: dict[str, list[Sample]], names: list[str]) -> Calibration:
    weights, widening = fit_weights([sample for name in names for sample in samples[name]])
    use(Calibration(weights, widening, {"trend": math.inf}))
    use(numbers := Calibration(weights, widening, fit_thresholds(names)))
    return numbers


def is_false(verdict: str, hurst: float) -> bool:
    claims = {"long memory": hurst > 0.5, "no long memory": hurst <= 0.5}
    claims |= {"antipersistent": hurst < 0.5, "not stationary": hurst >= 1}
    return not claims.get(verdict, True)


def score(name: str, n: int) -> dict[str, float]:
    """How the numbers in use do on new series of one kind."""
    x, hurst = simulate(name, n, 2 * DRAWS, 2)
    report, fair = gs.diagnose(x), KINDS[name].fair
    low, high = report.confidence_interval()
    figures = {
        "RMSE": np.sqrt(np.nanmean((report.hurst - hurst) ** 2)),
        "width": np.nanmedian(high - low),
        "coverage": np.mean((low <= hurst) & (hurst <= high)),
        "false verdicts": np.mean(list(map(is_false, report.verdict, hurst))),
        "cannot tell": np.mean(report.verdict == "cannot tell"),
    }
    for finding in ("shift", "trend", "spurious", "skew", "variance", "multifractal", "change"):
        if finding not in fair:
            figures[finding] = np.mean([finding in kinds for kinds in report.kinds])
    return figures


def tables(scores: dict[int, dict[str, dict[str, float]]]) -> Iterator[str]:
    def cell(figure: str, value: float) -> str:
        return f"{value:.3f}" if figure in ("RMSE", "width") else f"{value:.1%}"

    yield f"| | {' | '.join(f'n = {n}' for n in scores)} | Worst kind at {REPORTED[-1]} |"
    yield f"|---|{'--:|' * len(scores)}---|"
    longest = scores[REPORTED[-1]]
    for figure in longest["fGn"]:
        means = [np.mean([k[figure] for k in s.values() if figure in k]) for s in scores.values()]
        known = {name: found[figure] for name, found in longest.items() if figure in found}
        worst = (min if figure == "coverage" else max)(known, key=known.get)
        cells = " | ".join(cell(figure, mean) for mean in means)
        yield f"| {figure} | {cells} | {worst}, {cell(figure, known[worst])} |"


def main() -> None:
    warnings.simplefilter("ignore")
    names, scores = list(KINDS), {n: {} for n in REPORTED}
    samples = {
        name: [fit_sample(*simulate(name, n, DRAWS * kind.shares, 0)) for n in LENGTHS]
        for name, kind in KINDS.items()
    }
    for fold in range(FOLDS):
        calibrate(samples, [name for name in names if name not in names[fold::FOLDS]])
        for n in REPORTED:
            scores[n] |= {name: score(name, n) for name in names[fold::FOLDS]}
    document = {"version": 1, **calibrate(samples, names)._asdict()}
    stored.FILE.write_text(json.dumps(document, indent=1) + "\n")
    print(*tables(scores), sep="\n")
    each = pd.DataFrame(scores[REPORTED[-1]]).T.loc[names].iloc[:, :5]  # The manual draws these.
    each.to_csv(Path(__file__).with_name("kinds.csv"), index_label="kind", float_format="%.3f")


if __name__ == "__main__":
    main()
