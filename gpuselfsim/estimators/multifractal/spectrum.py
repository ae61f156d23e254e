"""From partition functions to exponents and their Legendre spectrum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._display import Row, Tabular
from gpuselfsim.backend import Array, Backend, to_numpy
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.results import crossed, frame

MOST_ORDERS = 1000


@dataclass(frozen=True, repr=False, eq=False)
class MultifractalEstimate(Tabular):
    """A multifractal analysis. Each array has the batch's shape, followed by that of `q`.

    Attributes
    ----------
    q, scales : ndarray
        The orders of the moments and the window lengths, on the host.
    tau : ndarray
        The partition exponent T(q).
    alpha : ndarray
        The slope of T(q). It is the local exponent of roughness, or Hoelder exponent, of the times
        that dominate the moment of order q.
    spectrum : ndarray
        The fractal dimension of those times, ``q * alpha - tau``, capped at 1.
    log_partition : ndarray
        log2 of the partition function, with one more axis for `scales`.
    ok : bool or ndarray
        False for a series where some result is missing or should not be believed.
    labels : optional
        The names of the series, if they had any.

    Examples
    --------
    >>> gs.multifractal(gs.MWM(0.8).sample(1024, reps=3, rng=1), q=[1, 2]).alpha.shape
    (3, 2)
    """

    q: Array
    scales: Array
    tau: Array
    alpha: Array
    spectrum: Array
    log_partition: Array
    ok: Any = field(default=None, kw_only=True)
    labels: Any = field(default=None, kw_only=True)

    _columns: ClassVar[tuple[str, ...]] = ("tau", "alpha", "spectrum")

    def to_pandas(self) -> Any:
        """Return a DataFrame by q; for a batch, by series and q.

        Examples
        --------
        >>> gs.multifractal(gs.MWM(0.8).sample(1024, reps=3, rng=1), q=[1, 2]).to_pandas().shape
        (6, 3)
        """
        index = crossed(self.labels, self.tau.shape[:-1], self.q, "q")
        return frame({name: getattr(self, name) for name in self._columns}, index)

    def _rows(self) -> list[Row]:
        columns = {name: getattr(self, name) for name in ("q", *self._columns)}
        means = {k: to_numpy(v).reshape(-1, self.q.size).mean(axis=0) for k, v in columns.items()}
        return [{name: float(mean[i]) for name, mean in means.items()} for i in range(self.q.size)]

    def _notes(self) -> list[str]:
        return [f"means over {self.tau.size // self.q.size} series"] if self.tau.ndim > 1 else []


def check_orders(q: ArrayLike) -> tuple[float, ...]:
    orders = _checks.reals("q", q)
    if not 0 < len(orders) <= MOST_ORDERS:
        raise ValueError(f"q must hold at least one order, and at most {MOST_ORDERS}")
    return orders


class Legendre(NamedTuple):
    """The arrays that every `MultifractalEstimate` has."""

    tau: Array
    alpha: Array
    spectrum: Array
    log_partition: Array


def legendre(logs: Array, slopes: Array, q: Array, weights: Array) -> Legendre:
    """From the two halves of `Windows.power_sums` at each scale, within `Device.fused`.

    The slope against log2 of the scale is the product with `weights`. The spectrum is the least of
    q * alpha - T(q) over all orders, and so at most its value at q = 0, which is 1. The formula
    alone exceeds that where sampling error has made T(q) convex.
    """
    log_partition = logs / math.log(2)
    tau, alpha = ((part * weights).sum(axis=2) for part in (log_partition, slopes / math.log(2)))
    return Legendre(tau, alpha, np.minimum(q * alpha - tau, 1.0), log_partition)


def power_sums(backend: Backend, logs: Array, edges: Any, orders: tuple[float, ...]) -> Array:
    return backend.windows.power_sums(
        logs, np.array(edges), backend.table(np.array, orders, dtype=float)
    )


def fields_of(batch: Batch, found: Any, own: Sequence[str]) -> dict[str, Any]:
    """Warn once, and return the fields of a result from a record that has a `Legendre`."""
    batch.report(found.problem, own)
    return {**batch.fields(found.legendre), **batch.fields(found), "labels": batch.labels}
