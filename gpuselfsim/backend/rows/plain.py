"""Converting, summarising and standardising rows."""

from typing import Any

from gpuselfsim.backend.base import Array, Backend, Job

MEAN, RANGE, ROUGHNESS = range(3)
"""The columns of a summary. Roughness is sum(diff(x)**2) / sum((x - mean)**2).

A constant row has range 0, and a row with NaN or infinity has range NaN.
"""


class Rows:
    """A block of series, which is summarised once however many estimators see it.

    The rows of `values` are each contiguous, but may lie apart.
    """

    def __init__(self, backend: Backend, values: Array) -> None:
        self.backend, self.values = backend, values
        self._summary: Array | None = None
        self._standardised: Array | None = None
        self._converted: Rows | None = None

    def as_type(self, dtype: str) -> "Rows":
        """These rows; or, for a type that they do not have, which is then float64, a copy."""
        if self.values.dtype == dtype:
            return self
        if self._converted is None:
            self._converted = Rows(self.backend, self.backend.rows.convert(self.values, dtype))
        return self._converted

    def summary_to_fill(self) -> tuple[Array, bool]:
        """For a kernel that can summarise on its way: the summary, and whether it is filled in."""
        if self._summary is not None:
            return self._summary, True
        return self.backend.xp.empty((len(self.values), 3)), False

    def keep(self, summary: Array) -> None:
        self._summary = summary

    @property
    def summary(self) -> Array:
        if self._summary is None:
            self._standardised, self._summary = self.backend.rows.standardise(self.values)
        return self._summary

    @property
    def standardised(self) -> Array:
        """(x - mean) / range, with zeros for a row of no use. It must not be changed."""
        if self._standardised is None:
            self._standardised, self._summary = self.backend.rows.standardise(
                self.values, self._summary
            )
        return self._standardised


class Preparation(Job):
    def convert(self, x: Array, dtype: Any) -> Array:
        """`x`, of any shape, as a contiguous array of this type, with its subnormal numbers."""
        return self.xp.ascontiguousarray(x, dtype=dtype)

    def differences(self, x: Array) -> Array:
        """The steps of each row, in its own type or a wider one."""
        return x[:, 1:] - x[:, :-1]

    def standardise(self, x: Array, summary: Array | None = None) -> tuple[Array, Array]:
        """Return `Rows.standardised` and the summary, which may be known already."""
        xp, wide = self.xp, self.convert(x, "float64")
        offset = (wide - wide[:, :1]).mean(axis=1)
        spread = wide.max(axis=1) - wide.min(axis=1)
        spread = xp.where(xp.isfinite(offset + spread), spread, xp.nan)
        y = (wide - wide[:, :1] - offset[:, None]) / spread[:, None]
        roughness = (self.differences(y) ** 2).sum(axis=1) / (y * y).sum(axis=1)
        summary = xp.stack([wide[:, 0] + offset, spread, roughness], axis=1)
        return xp.where(spread[:, None] > 0, y, 0.0).astype(x.dtype), summary
