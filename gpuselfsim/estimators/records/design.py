"""The columns of a regression."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, as_real_array

MOST_COLUMNS = 200


def users_columns(design: Any, rows: int, what: str) -> Array:
    """Return the user's design as a table of finite numbers with so many rows."""
    if design is None:
        return np.empty((rows, 0))
    backend, array = as_real_array(design, "design")
    table = np.asarray(backend.to_host(array), float)
    if table.ndim not in (1, 2) or len(table) != rows:
        raise ValueError(
            f"design must have a row for each of {rows} {what}, got shape {table.shape}"
        )
    if not np.isfinite(table).all():
        raise ValueError("design holds NaN or infinity: it must be known in the gaps of x too")
    return table.reshape(rows, -1)


@dataclass(frozen=True, eq=False)
class Terms:
    """A constant, then any slope, then a cosine and a sine for each period, then the user's."""

    trend: bool
    periods: tuple[float, ...]
    users: Array
    user_names: tuple[str, ...]

    @classmethod
    def of(cls, design: Any, trend: bool, periods: Any, n: int) -> "Terms":
        if trend not in (True, False):
            raise TypeError(f"trend must be True or False, got {trend!r}")
        users = users_columns(design, n, "times")
        given = getattr(design, "columns", [getattr(design, "name", None)] * users.shape[1])
        names = tuple(f"x{k}" if name in (None, "") else str(name) for k, name in enumerate(given))
        terms = cls(bool(trend), _checks.reals("periods", periods, 2, closed=True), users, names)
        _checks.integer("the number of columns", len(terms.names), 1, MOST_COLUMNS)
        return terms

    def _waves(self) -> list[tuple[str, float]]:
        """At a period of 2 the sine is zero, and is left out."""
        return [(wave, p) for p in self.periods for wave in ("cos", "sin")[: 1 + (p > 2)]]

    @property
    def names(self) -> list[str]:
        waves = (f"{wave}({period:g})" for wave, period in self._waves())
        return ["constant", *["slope"] * self.trend, *waves, *self.user_names]

    def matrix(self, steps: int = 0, future: Any = None) -> Array:
        """The columns over the record and `steps` more, for which the user's are `future`."""
        ahead = users_columns(future, steps, "steps") if steps else self.users[:0]
        if ahead.shape[1] != self.users.shape[1]:
            raise ValueError(
                f"the fit has {self.users.shape[1]} columns of your own, so design must give their "
                f"values for the {steps} steps ahead; it has {ahead.shape[1]}"
            )
        t = np.arange(float(len(self.users) + steps))
        waves = (
            getattr(np, wave)(2 * np.pi * (t % period) / period) for wave, period in self._waves()
        )
        return np.column_stack([t**0, *[t] * self.trend, *waves, np.vstack([self.users, ahead])])

    def to_orthonormal(self, seen: Array) -> Array:
        """The matrix by which the columns become orthonormal over the observed times."""
        columns = self.matrix()[seen]
        sizes = np.maximum(abs(columns).max(axis=0), 1e-300)
        sizes[1 + self.trend :][: len(self._waves())] = 1  # A wave may be zero at every time seen.
        triangle = np.asarray(np.linalg.qr(columns / sizes, mode="r"))
        if (lost := abs(triangle.diagonal()) < 1e-10 * len(columns) ** 0.5).any():
            raise ValueError(
                f"the design does not have full rank: where x was observed, the column "
                f"{self.names[lost.argmax()]!r} is a combination of those before it, of which the "
                "first is always a constant"
            )
        return np.asarray(np.linalg.inv(triangle) / sizes[:, None])
