"""What `overflow` and its inverses return."""

import math
from dataclasses import dataclass
from typing import Any

from gpuselfsim._display import Row, Tabular, rows_of
from gpuselfsim.backend import Array


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class _Answer(Tabular):
    model: Any
    method: str
    confidence_level: float
    warnings: tuple[str, ...]
    fitted: bool

    def _notes(self) -> list[str]:
        errors = "the fit and the simulation" if self.fitted else "the simulation"
        return [
            f"{self.method.capitalize()} of {self.model}",
            f"The {100 * self.confidence_level:g}% intervals allow for the error of {errors}.",
            *(f"Warning: {text}." for text in self.warnings),
        ]


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Overflow(_Answer):
    """How often a queue overflows, as `overflow` gives it. It prints as a table.

    The arrays are NumPy's, with an entry for each level.

    Attributes
    ----------
    levels : ndarray
        The sizes of the queue that were asked about.
    probability, low, high : ndarray
        The stationary probability that an unlimited queue is above each level, and its interval.
    loss, loss_low, loss_high : ndarray
        The share of the load that a buffer of that size loses, and its interval. They are NaN if
        the mean load is not positive.
    resolved : ndarray of bool
        False where too few overflows were seen. There `low` is 0 and `high` is an upper bound.
    horizon : ndarray
        How many steps into the past the queue was followed.
    model : Model
        The model that was given, or that was fitted to the trace.
    method : str
        "importance sampling" or "plain simulation".
    fitted : bool
        Whether the model was fitted, so that the intervals include the error of the fit.
    confidence_level : float
        That of the intervals.
    warnings : tuple of str
        The reasons to doubt the answer. Each was also given as a warning.

    See Also
    --------
    overflow

    Examples
    --------
    >>> found = gs.traffic.overflow(gs.FGN(0.8, mean=100, std=20), 140, [100, 300], rng=1)
    >>> bool(np.all(found.loss < found.probability))
    True
    """

    levels: Array
    probability: Array
    low: Array
    high: Array
    loss: Array
    loss_low: Array
    loss_high: Array
    resolved: Array
    horizon: Array

    def _rows(self) -> list[Row]:
        names = ("probability", "low", "high", "loss", "loss_low", "loss_high")
        columns = {name: getattr(self, name).tolist() for name in names}
        for name in ("probability", "loss"):
            pairs = zip(columns[name], self.resolved, strict=True)
            columns[name] = [value if known else math.nan for value, known in pairs]
        return rows_of({"level": self.levels.tolist(), **columns})

    def _formats(self) -> dict[str, str]:
        return {**dict.fromkeys(self._rows()[0], ".2e"), "level": ".6g"}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Requirement(_Answer):
    """The buffer or the capacity that a link needs. It prints as a table, and converts to a float.

    Attributes
    ----------
    value, low, high : float
        The answer and its interval. `high` is infinite if the trace allows an unstable queue.
    quantity : str
        "buffer" or "capacity".
    capacity, buffer, probability : float
        The link that meets the target, and the target.
    utilization : float
        The mean load over the capacity.
    model, method, fitted, confidence_level, warnings
        As for `Overflow`.

    See Also
    --------
    required_buffer, required_capacity

    Examples
    --------
    >>> need = gs.traffic.required_capacity(gs.FGN(0.8, mean=100, std=20), 300, 1.41e-6, rng=1)
    >>> round(float(need)), round(need.utilization, 2)
    (140, 0.71)
    """

    value: float
    low: float
    high: float
    quantity: str
    capacity: float
    buffer: float
    probability: float
    utilization: float

    def __float__(self) -> float:
        return self.value

    def _rows(self) -> list[Row]:
        other = "buffer" if self.quantity == "capacity" else "capacity"
        names = ("low", "high", other, "probability", "utilization")
        return [{self.quantity: self.value, **{name: getattr(self, name) for name in names}}]
