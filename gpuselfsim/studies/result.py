"""The result of a study: its estimates, its table, and its stored form."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpuselfsim import _checks, _storage, models, plot
from gpuselfsim._display import Row, Tabular
from gpuselfsim.backend import Array, ArrayOrAny
from gpuselfsim.io.writing.series_files import csv_table
from gpuselfsim.models import naming
from gpuselfsim.models.base import Model
from gpuselfsim.studies import summary, typeset
from gpuselfsim.studies.design_file import design_text
from gpuselfsim.studies.labels import label_of
from gpuselfsim.studies.power import PowerTable, adjusted_power, critical_value
from gpuselfsim.studies.runner import TOO_SMALL
from gpuselfsim.studies.tasks import FIELDS

AXES = ("models", "n", "hurst", "estimators")
RECORDED = ("dtype", "device", "device_note", "versions", "precision", "significance")
ARRAYS = {**dict.fromkeys(FIELDS, float), "ok": bool, "reps": np.int64}


def _position(name: str, value: Any, axis: tuple[Any, ...]) -> int:
    value = _checks.scalar(value)
    if value is None and len(axis) == 1:
        return 0
    matches = [
        i for i, known in enumerate(axis) if value is not None and math.isclose(known, value)
    ]
    if not matches:
        raise ValueError(f"{name} must be one of {list(axis)}, got {value}")
    return axis.index(value) if value in axis else matches[0]


@dataclass(frozen=True, repr=False, eq=False)
class StudyResult(Tabular):
    """What `study` returns. It prints as a table.

    Attributes
    ----------
    estimates, stderr, ok, covered
        NumPy arrays with axes (model, n, hurst, estimator, replication). `covered` is 1 where
        the 95% interval holds the true H, 0 where not, and NaN where there is none.
    width, pvalue, statistic, seconds
        With the same axes: the width of that interval; the results of a test, which rejects below
        `significance` and has NaN for its estimates; and the estimator's time for one replication.
    reps
        How many replications each (model, n, hurst) has; later places hold NaN.
    models, n, hurst, estimators
        The labels of the axes.
    seed
        Passed as `rng`, it repeats the study.
    dtype, device, device_note, versions, precision
        How it ran; `device_note` says why "auto" chose the CPU.

    Examples
    --------
    >>> result = gs.study("fgn", hurst=[0.6, 0.8], n=1024, rng=1)
    >>> result.estimates.shape, result.estimators
    ((1, 1, 2, 2, 30), ('whittle', 'abry-veitch'))
    """

    estimates: Array
    stderr: Array
    ok: Array
    covered: Array
    reps: Array
    models: tuple[str, ...]
    n: tuple[int, ...]
    hurst: tuple[float, ...]
    estimators: tuple[str, ...]
    seed: int
    dtype: str
    device: str
    device_note: str
    versions: dict[str, str]
    precision: float | None
    _cells: list[dict[str, Any]]
    _built: list[Model] = field(default_factory=list)
    _: KW_ONLY
    width: Array
    pvalue: Array
    statistic: Array
    seconds: Array
    significance: float
    _texts: list[str | None]
    _limit: int | None

    def table(self) -> list[dict[str, Any]]:
        """Return the measures of accuracy, for each model, estimator, n and H.

        - `mean` is the mean estimate, and `ci_low` and `ci_high` bound it at 95%.
        - `bias` is that mean less the true H, and `relative_bias` is the same in per cent.
        - `sd` is the spread of the estimates, and `rmse` their root mean square error.
        - `coverage` is the share of 95% intervals that hold H, and `width` is their mean width.
        - `rejection`, in a study with tests, is the share of series that a test rejects.
        - `bias_se`, `rmse_se`, `coverage_se` and `rejection_se` are Monte Carlo standard errors.
        - `failed` counts the estimates that are not `ok`. Those that are finite stay in the other
          measures, because dropping them would hide bias.
        - `seconds` is the estimator's time, summed over threads and with any compiling. On a GPU it
          is that of the whole cell.

        Returns
        -------
        list of dict
            One dict for each row of the table.

        Examples
        --------
        >>> row = gs.study("fgn", hurst=0.7, rng=1).table()[0]
        >>> row["estimator"], round(row["mean"], 2), row["failed"]
        ('whittle', 0.7, 0)
        """
        rows, tests = [], np.isfinite(self.pvalue).any()
        for e, estimator in enumerate(self.estimators):
            for place, cell in self._present():
                reps = int(self.reps[place])
                fields = {name: getattr(self, name)[(*place, e, slice(reps))] for name in FIELDS}
                found = summary.figures(fields, cell["hurst"])
                found |= summary.rejection(fields["pvalue"], self.significance) if tests else {}
                rows.append(
                    {"model": cell["model"], "estimator": estimator, **cell, "reps": reps, **found}
                )
        return sorted(rows, key=lambda row: self.models.index(row["model"]))

    def _present(self) -> Iterator[tuple[tuple[int, ...], dict[str, Any]]]:
        """Yield the place and the labels of each cell, but for short memory at another H."""
        for (m, k, h), cell in zip(np.ndindex(self.reps.shape), self._cells, strict=True):
            if not cell.get("absent"):
                yield (m, k, h), {"model": self.models[m], "n": self.n[k], "hurst": self.hurst[h]}

    def compare(self, a: Any, b: Any) -> summary.Comparison:
        """Say which of two estimators has the smaller squared error in each cell.

        Both saw the same series, so the interval is that of paired differences.

        Parameters
        ----------
        a, b : str or callable
            The estimators, each by its label or as it was passed to `study`.

        Returns
        -------
        Comparison
            For each cell, the mean squared error of `a` less that of `b`, with its interval.

        Examples
        --------
        >>> (row,) = gs.study("fgn", hurst=0.7, n=1024, rng=1).compare("whittle", "abry-veitch")
        >>> row["ci_high"] < 0
        True
        """
        labels = [_checks.choice("estimator", label_of(item), self.estimators) for item in (a, b)]
        pair = [self.estimators.index(label) for label in labels]
        if tests := [self.estimators[e] for e in pair if e in self._tests()]:
            raise ValueError(f"{tests[0]!r} is a test, which has no error to compare")
        rows = summary.Comparison()
        for place, cell in self._present():
            first, second = self.estimates[place][pair]
            row = summary.paired(first, second, cell["hurst"])
            better = labels[0] if row["ci_high"] < 0 else labels[1] if row["ci_low"] > 0 else ""
            rows.append({**cell, **row, "better": better})
        return rows

    def _tests(self) -> dict[int, Array]:
        """Each test's statistics, by its place. One that has only a p-value gets 1 less that."""
        tests = {}
        for e in range(len(self.estimators)):
            own, pvalues = self.statistic[..., e, :], self.pvalue[..., e, :]
            has_all = not np.any(np.isnan(own) & np.isfinite(pvalues))
            if np.isfinite(values := own if has_all else 1 - pvalues).any():
                tests[e] = values
        return tests

    def _adjusted(
        self, null: Any, hurst: float | None, levels: Any, every_cell: bool
    ) -> PowerTable:
        if not (tests := self._tests()):
            raise ValueError("the study has no test: add one, such as 'lo-test', to its estimators")
        label = self.models[0] if null is None else label_of(null)
        m = self.models.index(_checks.choice("null model", label, self.models))
        h = _position("hurst", 0.5 if hurst is None and self.hurst[1:] else hurst, self.hurst)
        chosen = [
            _checks.real("levels", level, 0, 1) for level in _checks.several(levels) or [None]
        ]
        cells = [(p, cell) for p, cell in self._present() if every_cell or (p[0], p[2]) == (m, h)]
        rows = []
        for e, level, (place, cell) in itertools.product(tests, chosen, cells or [((m, 0, h), {})]):
            critical = critical_value(summary.finite(tests[e][m, place[1], h]), level)
            values, reps = summary.finite(tests[e][place]), int(self.reps[place])
            row = {**cell, "estimator": self.estimators[e], "level": level, "reps": reps}
            row |= {"failed": reps - values.size, **critical}
            if every_cell:
                row |= adjusted_power(values, critical)
                row |= summary.rejection(self.pvalue[(*place, e)], level)
            rows.append(row)
        note = f"critical values from {self.models[m]} with H = {self.hurst[h]:g}, seed {self.seed}"
        return PowerTable(rows, note)

    def critical_values(
        self, null: Any = None, *, hurst: float | None = None, levels: Any = (0.1, 0.05, 0.01)
    ) -> PowerTable:
        """Return the upper critical values of each test at each n, as a null cell gives them.

        Of R sorted values, the critical one is number ``ceil((R + 1) * (1 - level))``. A test that
        has only a p-value is taken to have the statistic 1 - p.

        Parameters
        ----------
        null, hurst : optional
            The model and the H of the null cell. By default it is the first model at H = 0.5.
        levels : float or array_like, optional
            The levels of significance.

        Returns
        -------
        PowerTable
            Each `critical` value, with its 95% interval.

        Examples
        --------
        >>> tests = gs.study("fgn", hurst=0.5, n=500, reps=4000, estimators="lo-test:lags=5", rng=1)
        >>> round(tests.critical_values(levels=0.05)[0]["critical"], 1)
        1.7
        """
        return self._adjusted(null, hurst, levels, every_cell=False)

    def power(
        self, null: Any = None, *, hurst: float | None = None, levels: Any = (0.1, 0.05, 0.01)
    ) -> PowerTable:
        """Return the size-adjusted power of each test in each cell.

        That is the share of statistics above the simulated critical value at the same n. So tests
        whose true sizes differ can be compared fairly.

        Parameters
        ----------
        null, hurst, levels : optional
            The null cell and the levels of significance, as for `critical_values`.

        Returns
        -------
        PowerTable
            Each `power`, with its Monte Carlo error.

        Examples
        --------
        >>> tests = gs.study("fgn", hurst=[0.5, 0.9], n=500, reps=400, estimators="vs-test", rng=1)
        >>> tests.power(levels=0.05)[1]["power"] > 0.5
        True
        """
        return self._adjusted(null, hurst, levels, every_cell=True)

    def _rows(self) -> list[Row]:
        table = self.table()
        shown = ["model", "estimator", "n", "hurst", "reps", "mean", "bias", "sd", "rmse"]
        shown += ["ci_low", "ci_high"] * (self.precision is not None) + ["coverage"]
        if np.isfinite(self.pvalue).any():
            shown = [*(shown if np.isfinite(self.estimates).any() else shown[:5]), "rejection"]
        shown = [
            key for key in shown if key not in ("n", "reps") or len({r[key] for r in table}) > 1
        ]
        return [{key: row[key] for key in [*shown, "failed"]} for row in table]

    def _formats(self) -> dict[str, str]:
        fixed = dict.fromkeys(("mean", "sd", "rmse", "ci_low", "ci_high"), ".4f")
        return {**fixed, "hurst": "g", "bias": "+.4f", "coverage": ".1%", "rejection": ".1%"}

    def _facts(self) -> list[str]:
        counts = {int(self.reps[place]) for place, _ in self._present()}
        facts = [f"n = {self.n[0]}"] * (len(self.n) == 1)
        facts += [f"{max(counts)} replications"] * (len(counts) == 1)
        return facts + [f"tests at {100 * self.significance:g}%"] * bool(
            np.isfinite(self.pvalue).any()
        )

    def _notes(self) -> list[str]:
        notes = [", ".join([*self._facts(), f"{self.dtype} on {self.device}", f"seed {self.seed}"])]
        if self.precision is not None:
            margins = (
                np.fmax((r["ci_high"] - r["ci_low"]) / 2, 1.96 * r.get("rejection_se", math.nan))
                for r in self.table()
            )
            wide = sum(not margin <= self.precision for margin in margins)
            notes += [f"{wide} rows did not reach +-{self.precision:g}: raise reps"] if wide else []
        if self.device_note not in ("", TOO_SMALL):
            notes.append("It ran on the CPU; `gpuselfsim doctor` says why.")
        return notes

    def _grid(self, measures: Any) -> tuple[typeset.Grid, str]:
        facts = [self.models[0]] * (len(self.models) == 1) + self._facts() + [f"seed {self.seed}"]
        grid = typeset.grid_of(self.table(), self.estimators, measures)
        return grid, typeset.caption(grid, ", ".join(facts))

    def to_latex(self, measures: Any = None) -> str:
        """Return the results as a LaTeX table, with the estimators across and H down.

        Each number is rounded to match its Monte Carlo error, which follows in brackets. A bias of
        0.01234 with an error of 0.002 prints as 0.012 (0.002).

        Parameters
        ----------
        measures : str or list of str, optional
            Any of "bias", "mean", "sd", "rmse", "coverage", "width", "rejection", "seconds" and
            "failed". The default is bias and RMSE, and for tests their rejection rate.

        Returns
        -------
        str
            A `tabular`, which needs only the booktabs package.

        Examples
        --------
        >>> text = gs.study("fgn", hurst=[0.6, 0.8], n=1024, rng=1).to_latex("rmse")
        >>> text.splitlines()[3]
        '$H$ & whittle & abry-veitch \\\\\\\\'
        """
        return typeset.latex(*self._grid(measures))

    def to_markdown(self, measures: Any = None) -> str:
        """Return the table of `to_latex` in Markdown.

        Parameters
        ----------
        measures : str or list of str, optional
            What to show, as for `to_latex`.

        Returns
        -------
        str
            The table.

        Examples
        --------
        >>> gs.study("fgn", hurst=0.7, n=1024, rng=1).to_markdown("rmse").splitlines()[0]
        '| H | whittle | abry-veitch |'
        """
        return typeset.markdown(*self._grid(measures))

    def to_toml(self) -> str:
        """Return the design that repeats this study; see `load_design`. It cannot hold your code.

        Examples
        --------
        >>> print(gs.study("fgn", hurst=0.7, n=256, rng=1).to_toml().splitlines()[2])
        hurst = [0.7]
        """
        texts: dict[str, set[str | None]] = {label: set() for label in self.models}
        for label, cell in zip(np.repeat(self.models, self.reps[0].size), self._cells, strict=True):
            texts[label].add(
                cell["model"] and naming.to_text(models.build(cell["model"], cell["parameters"]))
            )
        named = {
            "models": {
                label: found.pop() if len(found) == 1 else None for label, found in texts.items()
            },
            "estimators": dict(zip(self.estimators, self._texts, strict=True)),
        }
        if unwritten := [
            label for group in named.values() for label, text in group.items() if not text
        ]:
            raise ValueError(f"{unwritten[0]!r} is code of your own, which a design cannot hold")
        settings = {"hurst": self.hurst, "n": self.n, "reps": self._limit or int(self.reps.max())}
        settings |= {
            "seed": self.seed if self.seed < 2**63 else str(self.seed),
            "dtype": self.dtype,
        }
        settings |= {"precision": self.precision, "significance": self.significance}
        return design_text(named, settings)  # type: ignore[arg-type]

    def replay(
        self,
        model: Any,
        *,
        hurst: float | None = None,
        rep: int = 0,
        n: int | None = None,
        device: str = "cpu",
    ) -> ArrayOrAny:
        """Make the series behind one estimate again.

        An axis of the study that has only one value may be left out.

        Parameters
        ----------
        model : str or callable
            Its label, or what was passed to `study` for it.
        hurst, n : optional
            The H and the length of the cell.
        rep : int, optional
            The index of the replication.
        device : str, optional
            Where to make it.

        Returns
        -------
        ndarray
            The series.

        Examples
        --------
        >>> result = gs.study("fgn", hurst=[0.6, 0.8], n=1024, rng=1)
        >>> x = result.replay("fgn", hurst=0.8, rep=17)
        >>> bool(np.isclose(gs.whittle(x).hurst, result.estimates[0, 0, 1, 0, 17]))
        True
        """
        m = self.models.index(_checks.choice("model", label_of(model), self.models))
        k, h = _position("n", n, self.n), _position("hurst", hurst, self.hurst)
        if not self.reps[m, k, h]:
            raise ValueError(f"{self.models[m]!r} has no replications at hurst = {self.hurst[h]:g}")
        rep = _checks.integer("rep", rep, 0, int(self.reps[m, k, h]) - 1)
        index = int(np.ravel_multi_index((m, k, h), self.reps.shape))
        cell = self._cells[index]
        if not self._built and cell["model"] is None:
            raise ValueError(
                f"{self.models[m]!r} is not one of our models, so a file cannot rebuild it: "
                f"sample it with reps=range({rep}, {rep + 1}) and rng={cell['seed']}"
            )
        built = (
            self._built[index] if self._built else models.build(cell["model"], cell["parameters"])
        )
        reps, seed = range(rep, rep + 1), int(cell["seed"])
        return built.sample(self.n[k], reps=reps, rng=seed, dtype=self.dtype, device=device)[0]

    def save(self, path: _storage.PathLike) -> None:
        """Write the study to a file.

        Parameters
        ----------
        path : str or path-like
            The name decides the format. An .npz archive or a .json file holds everything, and
            `load` reads it. A .csv, .tex or .md file gets only the table, and a .toml file the
            design.

        Examples
        --------
        >>> gs.study("fgn", hurst=0.7, n=256, rng=1).save("study.npz")
        >>> gs.load("study.npz").seed
        1
        """
        suffix = Path(path).suffix.lower()
        if suffix == ".csv":
            self.to_csv(path)
            return
        if write := {".tex": self.to_latex, ".md": self.to_markdown, ".toml": self.to_toml}.get(
            suffix
        ):
            text = write().encode()
            with _storage.atomic_write(path) as file:
                file.write(text)
            return
        fields = {name: getattr(self, name) for name in (*AXES, *RECORDED)}
        # Seeds go as text, since most JSON readers round long integers.
        fields.update(seed=str(self.seed), cells=self._cells, texts=self._texts, limit=self._limit)
        _storage.write_document(path, "study", fields, {k: getattr(self, k) for k in ARRAYS})

    def to_csv(self, path: _storage.PathLike) -> None:
        """Write `table` as CSV.

        Examples
        --------
        >>> gs.study("fgn", hurst=0.7, n=256, rng=1).to_csv("table.csv")
        """
        with _storage.atomic_write(path) as file:
            file.write(csv_table(self.table()))

    def to_pandas(self) -> Any:
        """Return `table` as a DataFrame.

        Examples
        --------
        >>> gs.study("fgn", hurst=0.7, n=256, rng=1).to_pandas().shape
        (2, 19)
        """
        import pandas

        return pandas.DataFrame(self.table())

    def plot(self, metric: str = "bias", *, against: str | None = None, ax: Any = None) -> Any:
        """Draw one column of `table`.

        Parameters
        ----------
        metric, against : str, optional
            The column and the horizontal axis, as for `plot.study`.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = gs.study("fgn", hurst=[0.6, 0.8], n=256, rng=1).plot("rmse")
        """
        return plot.study(self, metric, against=against, ax=ax)
