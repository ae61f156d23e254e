"""A study's figures, with their Monte Carlo errors, after Morris, White and Crowther (2019)."""

import math
from typing import Any

import numpy as np

from gpuselfsim._display import ListedRows, Row
from gpuselfsim.backend import Array
from gpuselfsim.theory.laws import student_quantile


def finite(values: Array) -> Array:
    return values[np.isfinite(values)]


def mean_and_margin(values: Array) -> tuple[float, float, float]:
    """The mean, standard deviation and half-width of Student's 95% interval, of finite values."""
    values = finite(values)
    if values.size < 2:
        return float(values[0]) if values.size else math.nan, math.nan, math.nan
    sd = float(values.std(ddof=1))
    return float(values.mean()), sd, student_quantile(values.size - 1, 0.95) * sd / values.size**0.5


def _mean_and_error(values: Array) -> tuple[float, float]:
    mean, sd, _ = mean_and_margin(values := finite(values))
    return mean, sd / math.sqrt(values.size or 1)


def _share(marks: Array) -> tuple[float, float]:
    """Of ones among zeros, with its binomial error."""
    if not (marks := finite(marks)).size:
        return math.nan, math.nan
    share = float(marks.mean())
    return share, math.sqrt(share * (1 - share) / marks.size)


def order_interval(ordered: Array, share: Any, level: float) -> tuple[Array, Array]:
    """The order statistics around a quantile, by the binomial law; infinite if there are none."""
    from scipy.stats import binom

    low, high = (
        binom.ppf((1 + side * level) / 2, len(ordered), share).astype(int) for side in (-1, 1)
    )
    beyond = np.full((1, *ordered.shape[1:]), math.inf)
    padded = np.concatenate([-beyond, ordered, beyond])
    return padded[low], padded[high + 1]


def rejections(pvalues: Array, significance: float) -> Array:
    return np.where(np.isnan(pvalues), np.nan, pvalues < significance)


def rejection(pvalues: Array, significance: float) -> dict[str, float]:
    rate, error = _share(rejections(pvalues, significance))
    return {"rejection": rate, "rejection_se": error}


def figures(fields: dict[str, Array], hurst: float) -> dict[str, Any]:
    """Of one estimator in one cell, from its arrays along the replications."""
    estimates = fields["estimates"]
    mean, sd, margin = mean_and_margin(estimates)
    squared, squared_se = _mean_and_error((estimates - hurst) ** 2)
    rmse = math.sqrt(squared)
    coverage, coverage_se = _share(fields["covered"])
    return {
        "mean": mean,
        "bias": mean - hurst,
        "relative_bias": 100 * (mean - hurst) / hurst,
        "sd": sd,
        "rmse": rmse,
        "ci_low": mean - margin,
        "ci_high": mean + margin,
        "coverage": coverage,
        "failed": estimates.size - int(fields["ok"].sum()),
        "bias_se": _mean_and_error(estimates)[1],
        "rmse_se": squared_se / (2 * rmse) if rmse else squared_se,  # the delta method
        "coverage_se": coverage_se,
        "width": _mean_and_error(fields["width"])[0],
        "seconds": float(fields["seconds"].sum()),
    }


def paired(a: Array, b: Array, hurst: float) -> dict[str, Any]:
    """The squared errors of `a` less those of `b`, where both have an estimate."""
    differences = finite((a - hurst) ** 2 - (b - hurst) ** 2)
    mean, _, margin = mean_and_margin(differences)
    return {
        "reps": differences.size,
        "difference": mean,
        "stderr": _mean_and_error(differences)[1],
        "ci_low": mean - margin,
        "ci_high": mean + margin,
    }


class Comparison(ListedRows):
    """From `StudyResult.compare`: a list with a dict for each cell. It prints as a table.

    `difference` is the mean squared error of the first estimator less that of the second, and
    `ci_low` and `ci_high` bound it at 95%. `better` names the one with the smaller error, if that
    interval excludes 0.

    Examples
    --------
    >>> result = gs.study("fgn", hurst=0.7, n=1024, reps=100, rng=1)
    >>> result.compare("whittle", "abry-veitch").to_pandas()["better"].tolist()
    ['whittle']
    """

    def _rows(self) -> list[Row]:
        return list(self)

    def _formats(self) -> dict[str, str]:
        return {"hurst": "g", "stderr": ".1e"} | dict.fromkeys(
            ("difference", "ci_low", "ci_high"), "+.2e"
        )
