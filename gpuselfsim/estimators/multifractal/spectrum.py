"""From partition functions to exponents and their Legendre spectrum."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._display import Row, Tabular
from gpuselfsim.backend import Array, Backend, to_numpy
from gpuselfsim.estimators.shared.results import crossed, frame

MOST_ORDERS = 1000


@dataclass(frozen=True, repr=False, eq=False)
class MultifractalEstimate(Tabular):
    """A multifractal analysis. Each array has the batch's shape, followed by that of `q`.

    Attributes
    ----------
    q, scales
        The orders of the moments and the window lengths, on the host.
    tau
        The partition exponent T(q).
    alpha, spectrum
        The Hoelder exponent T'(q), and the Legendre spectrum q * alpha - T(q) there.
    log_partition
        log2 of the partition function, with one more axis for `scales`.
    ok
        Of the batch's shape: False where some result is missing or should not be believed.
    labels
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


def check_orders(q: ArrayLike) -> Array:
    orders = _checks.reals("q", q)
    if not 0 < len(orders) <= MOST_ORDERS:
        raise ValueError(f"q must hold at least one order, and at most {MOST_ORDERS}")
    return np.array(orders)


def legendre(backend: Backend, sums: Array, q: Array, weights: Array) -> tuple[Array, ...]:
    """tau, alpha, the spectrum and `log_partition`, from `Windows.power_sums` at each scale.

    The slope against log2 of the scale is the product with `weights`.
    """
    table = sums / math.log(2)
    slopes = (table * backend.upload(weights)).sum(axis=3)
    tau, alpha = slopes[:, 0], slopes[:, 1]
    return tau, alpha, q * alpha - tau, table[:, 0]
