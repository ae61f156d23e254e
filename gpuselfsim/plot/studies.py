"""Pictures of a study's table."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._display import Row
from gpuselfsim.plot.canvas import axes, legend, literal
from gpuselfsim.theory.fgn import cramer_rao_bound

_METRICS = {
    "bias": "bias",
    "rmse": "RMSE",
    "sd": "standard deviation",
    "coverage": "coverage",
    "width": "width of the interval",
    "rejection": "rejection rate",
    "power": "rejection rate",
    "seconds": "seconds",
}
_SETTING = re.compile(r"(\w+)=(-?[0-9.]+(?:e[-+]?[0-9]+)?)(?![0-9.]|,[-0-9])")


def _sweep(labels: Sequence[str]) -> tuple[str, list[float]] | None:
    """If the labels differ in the number of one setting alone, its name and its values."""
    found = [_SETTING.findall(label) for label in labels]
    if len({_SETTING.sub(r"\1=", label) for label in labels}) > 1:
        return None
    varying = [pairs for pairs in zip(*found, strict=True) if len(set(pairs)) > 1]
    return (varying[0][0][0], [float(v) for _, v in varying[0]]) if len(varying) == 1 else None


def _band(ax: Any, level: float, reps: int) -> Any:
    """Where 95% of the shares in `reps` trials lie, if the chance is `level`."""
    from scipy.stats import binom

    low, high = np.array(binom.interval(0.95, reps, level)) / reps
    return ax.axhspan(low, high, color="0.9", zorder=0)


def _margin(row: Row, metric: str) -> float:
    if metric == "bias":
        return float(row["ci_high"] - row["ci_low"]) / 2
    return 1.96 * float(row["rmse_se"]) if metric == "rmse" else math.nan


def _references(ax: Any, result: Any, metric: str, against: str, rows: list[Row]) -> dict[str, Any]:
    if metric in ("coverage", "rejection"):
        level, reps = (
            0.95 if metric == "coverage" else result.significance,
            min(r["reps"] for r in rows),
        )
        ax.axhline(level, color="0.5", linewidth=0.8)
        return {f"{level:.0%}, in {reps} replications": _band(ax, level, reps)}
    if metric not in ("rmse", "sd") or against != "n":
        if metric != "seconds":
            ax.axhline(0, color="0.5", linewidth=0.8)
        return {}
    ax.set_yscale("log")
    lengths = sorted(n for n in result.n if n >= 16)
    lines = [
        ax.plot(lengths, [cramer_rao_bound(h, n) for n in lengths], "k:", linewidth=1)[0]
        for h in result.hurst
        if h < 1
    ]
    return {"Cramer-Rao bound for fGn": lines[0]} if lines else {}


def study(result: Any, metric: str = "bias", *, against: str | None = None, ax: Any = None) -> Any:
    """Draw one column of a study's table.

    Parameters
    ----------
    result : StudyResult
        The study.
    metric : str, optional
        "bias" and "rmse" are drawn with their 95% intervals. Against n, "rmse" and "sd" also have
        the Cramer-Rao bound of fGn. "coverage", and "rejection" or "power", have the band in which
        chance would keep them about their nominal level. "width" and "seconds" can be drawn too.
    against : {"hurst", "n", "model"}, optional
        The horizontal axis. By default it is H, or whatever varies if H does not. Models that
        differ in one swept number lie along that number.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    StudyResult.table : The numbers that are drawn.

    Examples
    --------
    >>> result = gs.study("fgn", hurst=0.7, n=[256, 1024], rng=1)
    >>> ax = gs.plot.study(result, "rmse", against="n")
    """
    name = _METRICS[_checks.choice("metric", metric, _METRICS)]
    metric = "rejection" if metric == "power" else metric
    values = {"hurst": result.hurst, "n": result.n, "model": result.models}
    order = ["model", "hurst", "n"] if metric == "rejection" else ["hurst", "n"]
    against = against or next((key for key in order if len(values[key]) > 1), "hurst")
    sweep = _sweep(result.models) if _checks.choice("axis", against, values) == "model" else None
    label = {"hurst": "true H", "n": "n", "model": sweep[0] if sweep else ""}[against]
    ax, handles = axes(ax, xlabel=label, ylabel=name), {}
    places = dict(zip(result.models, sweep[1] if sweep else range(len(result.models)), strict=True))
    rows = [row for row in result.table() if math.isfinite(row.get(metric, math.nan))]
    curves: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        model = "" if against == "model" else row["model"]
        rest = [
            f"{word} = {row[key]:g}"
            for key, word in (("n", "n"), ("hurst", "H"))
            if key != against and len(values[key]) > 1
        ]
        curves.setdefault((", ".join(filter(None, [model, *rest])), row["estimator"]), []).append(
            row
        )
    groups = list(dict.fromkeys(group for group, _ in curves))
    for (group, estimator), points in curves.items():
        x = np.array(
            [places[row["model"]] if against == "model" else row[against] for row in points]
        )
        y, margins = np.array([(row[metric], _margin(row, metric)) for row in points])[
            np.argsort(x)
        ].T
        which = result.estimators.index(estimator)
        style = ("-", "--", ":", "-.")[which % 4] if groups[1:] else "-"
        color = f"C{(groups.index(group) if groups[1:] else which) % 10}"
        bars = margins if np.isfinite(margins).any() else None
        model, _, rest_text = group.partition(", ") if against != "model" else ("", "", group)
        handles[", ".join(filter(None, [model, estimator, rest_text]))] = ax.errorbar(
            np.sort(x), y, bars, fmt=f".{style}", color=color, capsize=2
        )
    if against == "n":
        ax.set_xscale("log", base=2)
    if against == "model" and not sweep:
        ax.set_xticks(range(len(places)), list(map(literal, places)), rotation=30, ha="right")
    if rows:
        legend(ax, handles | _references(ax, result, metric, against, rows))
    return ax
