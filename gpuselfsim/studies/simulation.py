"""The result of `simulate`."""

import dataclasses
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim import _checks, _storage
from gpuselfsim._display import Row, Tabular
from gpuselfsim.estimators.shared.results import Interval
from gpuselfsim.plot import canvas
from gpuselfsim.studies import summary, tallies
from gpuselfsim.studies.tallies import Tallies, Tally

_RECORDED = ("model", "n", "dtype", "device", "device_note", "versions", "precision")
_SHOWN = 12
"""Entries of each output that are printed."""


class Quantile(NamedTuple):
    """A quantile's `value`, with the ends of its interval, which are infinite if the data are few.

    Examples
    --------
    >>> found = gs.simulate(gs.FGN(0.5), lambda x: x[:, 0], n=1, reps=9999, rng=1).quantile(0.975)
    >>> bool(found.low < 1.96 < found.high)
    True
    """

    value: Any
    low: Any
    high: Any

    def __float__(self) -> float:
        return float(self.value)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Tabular):
    """What `simulate` returns. It prints as a table.

    If the statistic returns a dict, then so does each property and method here, and `result[name]`
    is the simulation of one output.

    Attributes
    ----------
    values
        A NumPy array with a row for each replication; None with `keep=False`.
    mean, std, stderr
        The mean and the standard deviation of the values, and the standard error of that mean.
    model, n, reps, seed
        What was simulated. The model is given as text.
    dtype, device, device_note, versions, precision
        How it ran, as for `StudyResult`.

    Examples
    --------
    >>> found = gs.simulate(gs.FGN(0.8), lambda x: {"top": x.max(axis=1)}, n=64, reps=500, rng=1)
    >>> found.values["top"].shape, bool(found["top"].stderr < 0.05)
    ((500,), True)
    """

    model: str
    n: int
    _: KW_ONLY
    seed: int
    dtype: str
    device: str
    device_note: str
    versions: dict[str, str]
    precision: float | None
    _tallies: Tallies
    _kept: bool

    def _each(self, pick: Callable[[Tally], Any]) -> Any:
        found = {name: pick(tally) for name, tally in self._tallies.items()}
        return found[""] if list(found) == [""] else found

    def __getitem__(self, name: str) -> "Simulation":
        return dataclasses.replace(self, _tallies={"": self._tallies[name]})

    @property
    def reps(self) -> int:
        return next(iter(self._tallies.values())).reps

    @property
    def values(self) -> Any:
        return self._each(lambda tally: tally.values) if self._kept else None

    @property
    def mean(self) -> Any:
        return self._each(lambda tally: tally.mean[()])

    @property
    def std(self) -> Any:
        return self._each(lambda tally: tally.std[()])

    @property
    def stderr(self) -> Any:
        return self._each(lambda tally: tally.std / np.sqrt(tally.reps))

    def confidence_interval(self, confidence_level: float = 0.95) -> Any:
        """Return the interval of the mean.

        It is Student's. If every value was 0 or 1, the mean is a share, and the interval is Clopper
        and Pearson's. An event that was never seen in R replications then gets 0 to about 3.7 / R.

        Parameters
        ----------
        confidence_level : float, optional
            The probability that the interval holds the true value.

        Returns
        -------
        Interval
            Its ends, `low` and `high`.

        Examples
        --------
        >>> never = gs.simulate(gs.FGN(0.5), lambda x: x[:, 0] > 9, n=1, reps=1000, rng=1)
        >>> round(float(never.confidence_interval().high), 4)
        0.0037
        """
        level = _checks.real("confidence_level", confidence_level, 0, 1)
        return self._each(lambda tally: Interval(*(end[()] for end in tally.interval(level))))

    def quantile(self, q: Any, confidence_level: float = 0.95) -> Any:
        """Return a quantile of the values, with an interval that holds for any law.

        Parameters
        ----------
        q : float or array_like
            The probability. Several add a first axis to the result.
        confidence_level : float, optional
            The probability that the interval holds the true value.

        Returns
        -------
        Quantile
            Its `value`, which is NumPy's, and the two order statistics that bound it.

        Examples
        --------
        >>> found = gs.simulate(gs.FGN(0.5), lambda x: x[:, 0], n=1, reps=9999, rng=1)
        >>> found.quantile([0.16, 0.84]).value.round().tolist()
        [-1.0, 1.0]
        """
        level = _checks.real("confidence_level", confidence_level, 0, 1)
        shares = np.reshape([_checks.real("q", k, 0, 1) for k in np.ravel(q).tolist()], np.shape(q))
        if not self._kept:
            raise ValueError("quantiles need the values: simulate with keep=True")

        def of(tally: Tally) -> Quantile:
            ordered = np.sort(tally.values.astype(float), axis=0)
            value = np.quantile(ordered, shares, axis=0)
            return Quantile(
                value, *(end + 0 * value for end in summary.order_interval(ordered, shares, level))
            )

        return self._each(of)

    def _rows(self) -> list[Row]:
        rows: list[Row] = []
        for name, tally in self._tallies.items():
            low, high = tally.interval(0.95)
            columns = {"mean": tally.mean, "stderr": tally.std / np.sqrt(tally.reps)}
            columns |= {"low": low, "high": high, "std": tally.std}
            for flat in range(min(tally.mean.size, _SHOWN)):
                place = [int(i) for i in np.unravel_index(flat, tally.mean.shape)]
                label = f"{name or 'value'}{place or ''}"
                rows.append(
                    {"output": label, **{k: float(np.ravel(v)[flat]) for k, v in columns.items()}}
                )
        return rows

    def _formats(self) -> dict[str, str]:
        return dict.fromkeys(("mean", "low", "high", "std"), ".6g") | {"stderr": ".2g"}

    def _notes(self) -> list[str]:
        notes = [
            f"{self.model}, n = {self.n}, {self.reps:,} replications, 95% intervals, "
            f"{self.dtype} on {self.device}, seed {self.seed}"
        ]
        if any(tally.mean.size > _SHOWN for tally in self._tallies.values()):
            notes.append(f"Only the first {_SHOWN} entries of an array are shown.")
        ends = (tally.interval(0.95) for tally in self._tallies.values())
        if self.precision and not all(np.all(b - a <= 2 * self.precision) for a, b in ends):
            notes.append(f"It did not reach +-{self.precision:g}: raise reps.")
        return notes

    def plot(self, *, ax: Any = None) -> Any:
        """Draw histograms of single numbers, or else means with intervals, and return the axes.

        Examples
        --------
        >>> ax = gs.simulate(gs.FGN(0.8), lambda x: x.cumsum(axis=1), n=64, reps=99, rng=1).plot()
        """
        counted = self._kept and not any(tally.mean.ndim for tally in self._tallies.values())
        labels = ("value", "replications") if counted else ("entry", "mean, with its 95% interval")
        ax, handles = canvas.axes(ax, xlabel=labels[0], ylabel=labels[1]), {}
        for name, tally in self._tallies.items():
            if counted:
                values = summary.finite(tally.values.astype(float))
                handle = ax.hist(values, int(np.clip(values.size**0.5, 2, 80)), alpha=0.6)[2][0]
            else:
                margins = abs(np.reshape(tally.interval(0.95), (2, -1)) - tally.mean.ravel())
                handle = ax.errorbar(
                    np.arange(tally.mean.size), tally.mean.ravel(), margins, fmt=".-"
                )
            handles[name or "value"] = handle
        canvas.legend(ax, handles)
        return ax

    def save(self, path: _storage.PathLike) -> None:
        """Write an .npz archive, or JSON if the name ends in .json. `load` reads both.

        JSON has no number for infinity, so that comes back as NaN.

        Examples
        --------
        >>> gs.simulate(gs.FGN(0.8), lambda x: x[:, 0], n=4, reps=9, rng=1).save("first.npz")
        >>> gs.load("first.npz").values.shape
        (9,)
        """
        fields, arrays = tallies.packed(self._tallies)
        fields |= {name: getattr(self, name) for name in _RECORDED}
        fields |= {"seed": str(self.seed), "kept": self._kept}
        _storage.write_document(path, "simulation", fields, arrays)


def simulation_from(document: dict[str, Any]) -> Simulation:
    fields: dict[str, Any] = {name: document[name] for name in _RECORDED}
    fields["seed"] = int(document["seed"])
    return Simulation(**fields, _tallies=tallies.unpacked(document), _kept=bool(document["kept"]))
