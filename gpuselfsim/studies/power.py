"""Simulated critical values of tests, and the power that they leave."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._display import ListedRows, Row
from gpuselfsim.backend import Array
from gpuselfsim.estimators.shared.results import normal_quantile
from gpuselfsim.plot import canvas
from gpuselfsim.studies import summary, typeset

_NORMAL_95 = normal_quantile(0.95)


def critical_value(null: Array, level: float) -> dict[str, float]:
    """Order statistic ceil((R + 1)(1 - level)) of R values, with its 95% interval."""
    ordered = np.sort(null)
    if (rank := math.ceil((ordered.size + 1) * (1 - level) - 1e-9)) > ordered.size:
        raise ValueError(
            f"a test at {level:g} needs at least {math.ceil(1 / level - 1)} replications of the "
            f"null cell, which has {ordered.size}"
        )
    low, high = map(float, summary.order_interval(ordered, 1 - level, 0.95))
    error = (high - low) / (2 * _NORMAL_95)
    return {
        "critical": float(ordered[rank - 1]),
        "critical_low": low,
        "critical_high": high,
        "critical_se": error,
    }


def adjusted_power(values: Array, critical: dict[str, float]) -> dict[str, float]:
    """The share above a critical value. Its error takes in that of the critical value."""
    ends = (critical[key] for key in ("critical", "critical_low", "critical_high"))
    power, most, least = (float(np.mean(values > end)) if values.size else math.nan for end in ends)
    variance = power * (1 - power) / max(values.size, 1) + ((most - least) / (2 * _NORMAL_95)) ** 2
    return {"power": power, "power_se": math.sqrt(variance)}


class PowerTable(ListedRows):
    """From `StudyResult.critical_values` or `StudyResult.power`: a list that prints as a table.

    Each entry is a dict for one cell, one test and one `level`. It has the `critical` value,
    whose 95% interval runs from `critical_low` to `critical_high`. From `power`, it also has that,
    its Monte Carlo error `power_se`, and the `rejection` rate by the test's own p-value.

    Examples
    --------
    >>> tests = gs.study("fgn", hurst=[0.5, 0.8], n=200, reps=400, estimators="lo-test", rng=1)
    >>> tests.power(levels=0.05).to_pandas()["power"].round(2).iloc[0].item()
    0.05
    """

    def __init__(self, rows: Sequence[dict[str, Any]], note: str) -> None:
        super().__init__(rows)
        self._note, self._measure = note, "power" if "power" in rows[0] else "critical"

    def _rows(self) -> list[Row]:
        hidden = {"reps", "failed", "critical_se", "rejection_se"}
        hidden |= {"critical_low", "critical_high"} if self._measure == "power" else set()
        return [{key: value for key, value in row.items() if key not in hidden} for row in self]

    def _formats(self) -> dict[str, str]:
        ends = dict.fromkeys(("critical", "critical_low", "critical_high"), ".4g")
        return (
            ends
            | dict.fromkeys(("power", "power_se", "rejection"), ".1%")
            | {"hurst": "g", "level": "g"}
        )

    def _notes(self) -> list[str]:
        return [self._note]

    def _labelled(self) -> list[dict[str, Any]]:
        return [
            row | {"estimator": f"{row['estimator']} at {100 * row['level']:g}%"} for row in self
        ]

    def _grid(self, measures: Any) -> tuple[typeset.Grid, str]:
        columns = list(dict.fromkeys(row["estimator"] for row in self._labelled()))
        grid = typeset.grid_of(self._labelled(), columns, measures or self._measure)
        return grid, typeset.caption(grid, self._note)

    def to_latex(self, measures: Any = None) -> str:
        """Return a booktabs `tabular`. `measures` are among "critical", "power" and "rejection"."""
        return typeset.latex(*self._grid(measures))

    def to_markdown(self, measures: Any = None) -> str:
        """Return the table of `to_latex` in Markdown."""
        return typeset.markdown(*self._grid(measures))

    def plot(self, *, against: str | None = None, ax: Any = None) -> Any:
        """Draw the power or the critical values, with 95% bars, and return the axes.

        `against` is "hurst", "n" or "model"; by default, the first of those that varies.
        """
        keys, measure = ("hurst", "n", "model"), self._measure
        varied = [key for key in keys if len({row[key] for row in self}) > 1]
        against = _checks.choice("against", against or [*varied, "n"][0], keys)
        ax = canvas.axes(
            ax, xlabel={"hurst": "H"}.get(against, against), ylabel=typeset.MEASURES[measure]
        )
        curves: dict[str, list[dict[str, Any]]] = {}
        for row in self._labelled():
            others = (f"{key} {row[key]}" for key in varied if key != against)
            curves.setdefault(", ".join([row["estimator"], *others]), []).append(row)
        handles = {}
        for label, rows in curves.items():
            x = [canvas.literal(r[against]) if against == "model" else r[against] for r in rows]
            y, errors = np.array([(row[measure], row[f"{measure}_se"]) for row in rows]).T
            bars = np.where(np.isfinite(errors), _NORMAL_95 * errors, np.nan)
            handles[label] = ax.errorbar(x, y, bars, fmt="o-", markersize=3)
        canvas.legend(ax, handles)
        return ax
