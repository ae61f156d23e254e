"""The result of a study: its estimates, its table, and its stored form."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpuselfsim import _checks, _storage, models, plot
from gpuselfsim._display import Row, Tabular
from gpuselfsim.backend import Array, Derived
from gpuselfsim.io.writers import csv_table
from gpuselfsim.models.base import Model
from gpuselfsim.studies.design import label_of

_AXES = ("models", "n", "hurst", "estimators")
_RECORDED = ("dtype", "device", "device_note", "versions", "precision")
_ARRAYS = {"estimates": float, "stderr": float, "ok": bool, "covered": float, "reps": np.int64}


def mean_and_margin(values: Array) -> tuple[float, float, float]:
    """The mean, standard deviation and half-width of Student's 95% interval, of finite values."""
    from scipy.special import stdtrit

    values = values[np.isfinite(values)]
    if values.size < 2:
        return float(values[0]) if values.size else math.nan, math.nan, math.nan
    sd = float(values.std(ddof=1))
    return float(values.mean()), sd, float(stdtrit(values.size - 1, 0.975)) * sd / values.size**0.5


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

    def table(self) -> list[dict[str, Any]]:
        """Return one dict for each model, estimator, n and H.

        `ci_low` and `ci_high` bound the mean at 95%, `relative_bias` is in per cent, and
        `coverage` is the share of 95% intervals that hold H. `failed` counts estimates that are
        not `ok`. Those that are finite stay in the statistics, as dropping them would hide bias.

        Examples
        --------
        >>> row = gs.study("fgn", hurst=0.7, rng=1).table()[0]
        >>> row["estimator"], round(row["mean"], 2), row["failed"]
        ('whittle', 0.7, 0)
        """
        rows = []
        axes: Any = map(enumerate, (self.models, self.estimators, self.n, self.hurst))
        for (m, model), (e, estimator), (k, n), (h, hurst) in itertools.product(*axes):
            reps = int(self.reps[m, k, h])
            place = (m, k, h, e, slice(reps))
            values, covered = (
                a[place][np.isfinite(a[place])] for a in (self.estimates, self.covered)
            )
            mean, sd, margin = mean_and_margin(values)
            rows.append(
                {
                    "model": model,
                    "estimator": estimator,
                    "n": n,
                    "hurst": hurst,
                    "reps": reps,
                    "mean": mean,
                    "bias": mean - hurst,
                    "relative_bias": 100 * (mean - hurst) / hurst,
                    "sd": sd,
                    "rmse": math.sqrt(np.mean((values - hurst) ** 2)) if values.size else math.nan,
                    "ci_low": mean - margin,
                    "ci_high": mean + margin,
                    "coverage": float(covered.mean()) if covered.size else math.nan,
                    "failed": reps - int(self.ok[place].sum()),
                }
            )
        return rows

    def _rows(self) -> list[Row]:
        hidden = (
            {"relative_bias", "ci_low", "ci_high"} if self.precision is None else {"relative_bias"}
        )
        hidden |= {"n"} if len(self.n) == 1 else set()
        hidden |= {"reps"} if np.ptp(self.reps) == 0 else set()
        return [{k: v for k, v in row.items() if k not in hidden} for row in self.table()]

    def _formats(self) -> dict[str, str]:
        fixed = dict.fromkeys(("mean", "sd", "rmse", "ci_low", "ci_high"), ".4f")
        return {**fixed, "hurst": "g", "bias": "+.4f", "coverage": ".1%"}

    def _notes(self) -> list[str]:
        facts = [f"n = {self.n[0]}"] if len(self.n) == 1 else []
        facts += [f"{self.reps.max()} replications"] if np.ptp(self.reps) == 0 else []
        notes = [", ".join([*facts, f"{self.dtype} on {self.device}", f"seed {self.seed}"])]
        if self.precision is not None:
            wide = sum(not (r["ci_high"] - r["ci_low"]) / 2 <= self.precision for r in self.table())
            notes += [f"{wide} rows did not reach +-{self.precision:g}: raise reps"] if wide else []
        return notes + ([f"No GPU was used: {self.device_note}"] if self.device_note else [])

    def replay(
        self,
        model: Any,
        *,
        hurst: float | None = None,
        rep: int = 0,
        n: int | None = None,
        device: str = "cpu",
    ) -> Derived:
        """Return the series behind one estimate.

        `model` is its label, or what was passed for it. An axis with one value may be left out.

        Examples
        --------
        >>> result = gs.study("fgn", hurst=[0.6, 0.8], n=1024, rng=1)
        >>> x = result.replay("fgn", hurst=0.8, rep=17)
        >>> bool(np.isclose(gs.whittle(x).hurst, result.estimates[0, 0, 1, 0, 17]))
        True
        """
        m = self.models.index(_checks.choice("model", label_of(model), self.models))
        k, h = _position("n", n, self.n), _position("hurst", hurst, self.hurst)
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
        """Write everything as an .npz archive, or as JSON if the name ends in .json.

        `load` reads both. A name that ends in .csv gets only the table, as from `to_csv`.

        Examples
        --------
        >>> gs.study("fgn", hurst=0.7, n=256, rng=1).save("study.npz")
        >>> gs.load("study.npz").seed
        1
        """
        if Path(path).suffix.lower() == ".csv":
            self.to_csv(path)
            return
        fields = {name: getattr(self, name) for name in (*_AXES, *_RECORDED)}
        # Seeds go as text, since most JSON readers round long integers.
        fields.update(seed=str(self.seed), cells=self._cells)
        _storage.write_document(path, "study", fields, {k: getattr(self, k) for k in _ARRAYS})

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
        (2, 14)
        """
        return _checks.optional_module("pandas", "pandas", "to_pandas").DataFrame(self.table())

    def plot(self, metric: str = "bias", *, ax: Any = None) -> Any:
        """Draw a column of `table` against H, as `plot.study` does, and return the axes.

        Examples
        --------
        >>> ax = gs.study("fgn", hurst=[0.6, 0.8], n=256, rng=1).plot("rmse")
        """
        return plot.study(self, metric, ax=ax)


def _study_from(document: Mapping[str, Any]) -> StudyResult:
    axes = {name: tuple(document[name]) for name in _AXES}
    arrays = {name: np.array(document[name], dtype=kind) for name, kind in _ARRAYS.items()}
    shape = (*map(len, axes.values()), int(arrays["reps"].max()))
    wrong = any(a.shape != (shape[:3] if k == "reps" else shape) for k, a in arrays.items())
    if wrong or len(document["cells"]) != arrays["reps"].size:
        raise TypeError("its arrays do not fit its axes")
    fields = {**arrays, **axes, **{name: document[name] for name in _RECORDED}}
    return StudyResult(**fields, seed=int(document["seed"]), _cells=list(document["cells"]))


def load(path: _storage.PathLike) -> Any:
    """Read a model or a `StudyResult` that `save` wrote. Nothing in the file is run.

    Examples
    --------
    >>> gs.MWM(0.8).save("model.json")
    >>> gs.load("model.json") == gs.MWM(0.8)
    True
    """
    kind, document = _storage.read_document(path, "model", "study")
    try:
        if kind == "model":
            return models.build(document["model"], document["parameters"])
        return _study_from(document)
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise ValueError(f"{path} is not a valid {kind}: {problem}") from None
