"""The partition function and the Legendre spectrum (Ribeiro et al. 1999, section 6)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._display import Row, Tabular
from gpuselfsim.backend import Array, Namespace, to_numpy
from gpuselfsim.backend.fits.plain import Problem
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.batch import Batch, first_problem
from gpuselfsim.estimators.regression import check_scales, octaves_between, slope_weights
from gpuselfsim.estimators.results import crossed, frame
from gpuselfsim.estimators.time_domain import block_sums
from gpuselfsim.estimators.unequal import any_lengths

_PROBLEMS = (
    "some windows are empty, so T(q) is NaN for q < 0 (choose larger scales, or empty='omit')",
    "T(q) is NaN: the values include NaN, infinity or empty windows",
)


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
    labels: Any = field(default=None, kw_only=True)

    def to_pandas(self) -> Any:
        """Return a DataFrame by q; for a batch, by series and q.

        Examples
        --------
        >>> gs.multifractal(gs.MWM(0.8).sample(1024, reps=3, rng=1), q=[1, 2]).to_pandas().shape
        (6, 3)
        """
        index = crossed(self.labels, self.tau.shape[:-1], self.q, "q")
        return frame({name: getattr(self, name) for name in ("tau", "alpha", "spectrum")}, index)

    def _rows(self) -> list[Row]:
        columns = {name: getattr(self, name) for name in ("q", "tau", "alpha", "spectrum")}
        means = {k: to_numpy(v).reshape(-1, self.q.size).mean(axis=0) for k, v in columns.items()}
        return [{name: float(mean[i]) for name, mean in means.items()} for i in range(self.q.size)]

    def _notes(self) -> list[str]:
        return [f"means over {self.tau.size // self.q.size} series"] if self.tau.ndim > 1 else []


def _moments(xp: Namespace, sums: Array, orders: tuple[float, ...], omit: bool) -> Array:
    """log2 of the sum of |sums|**q, and its derivative in q, shaped (rows, 2, orders)."""
    filled = sums != 0
    logs = xp.log(xp.where(filled, abs(sums), 1.0))
    # Dividing by the largest term keeps every power within range.
    peaks = [
        xp.where(filled, logs, math.inf).min(axis=1),
        xp.where(filled, logs, -math.inf).max(axis=1),
    ]
    whole = filled.all(axis=1)
    out = xp.empty((sums.shape[0], 2, len(orders)))
    for i, q in enumerate(orders):
        peak = peaks[q >= 0]
        terms = xp.where(filled, xp.exp(q * (logs - peak[:, None])), 0.0)
        total = terms.sum(axis=1)
        if q < 0 and not omit:
            total = xp.where(whole, total, math.nan)
        out[:, 0, i] = xp.log(total) + q * peak
        out[:, 1, i] = (terms * logs).sum(axis=1) / total
    return out / math.log(2)


@any_lengths
def multifractal(
    x: ArrayLike,
    *,
    q: ArrayLike = (-1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4),
    scales: ArrayLike | None = None,
    empty: str = "nan",
    axis: Axis = AUTO,
    kind: str = "noise",
    nan_policy: str = "propagate",
) -> MultifractalEstimate:
    """Estimate the partition exponent T(q) and the multifractal spectrum.

    The partition function at scale m is the sum of |s|**q over the sums s of windows of length
    m, and T(q) is its least-squares slope against m on logarithmic axes. The mean is part of
    the signal, and is not removed. Samples after the last window of the largest scale are unused.

    Parameters
    ----------
    x, axis, kind, nan_policy
        As for `whittle`.
    q
        The orders.
    scales
        Window lengths; by default 1, 2, 4, ... up to n / 16.
    empty
        A window that sums to zero has no negative power. "nan" then gives NaN for q < 0, with a
        warning; "omit" analyses the windows that are not empty.

    Examples
    --------
    >>> x = gs.MWM(shapes=[5.0] * 14).sample(16384, rng=1)
    >>> gs.multifractal(x, q=[0, 2]).tau.round(1).tolist()  # theory: -1 and 0.87
    [-1.0, 0.9]
    """
    orders, chosen = _checks.reals("q", q), check_scales(scales, 1)
    if not orders:
        raise ValueError("q must hold at least one order")
    omit = _checks.choice("empty", empty, ("nan", "omit")) == "omit"
    batch = Batch("multifractal", x, axis, kind, nan_policy, chosen[-1] if chosen else 16)
    lengths = chosen or octaves_between(1, batch.n // 16)
    backend, xp, used = batch.backend, batch.backend.xp, batch.n // lengths[-1] * lengths[-1]

    def analyse(rows: Rows) -> list[Array]:
        block, parts = rows.values, []
        for scale in lengths:
            part = _moments(xp, block_sums(block[:, :used], scale), orders, omit)
            part[:, 0] += math.log2(used / (used // scale * scale))
            parts.append(part)
        finite = xp.all(xp.isfinite(block), axis=1)
        return [xp.where(finite[:, None, None, None], xp.stack(parts, axis=3), math.nan)]

    with backend.active():
        (table,) = batch.map(analyse, single=False, width=2)
        weights = backend.upload(slope_weights(np.log2(lengths), np.ones(len(lengths))))
        slopes = (table * weights).sum(axis=3)
        tau, alpha = slopes[:, 0], slopes[:, 1]
        missing = xp.isnan(tau)
        found = {Problem.OWN + 1: xp.all(missing, axis=1), Problem.OWN: xp.any(missing, axis=1)}
        batch.report(first_problem(xp, found), _PROBLEMS)
        spectrum = backend.upload(orders) * alpha - tau
        arrays = map(batch.shaped, (tau, alpha, spectrum, table[:, 0]))
        return MultifractalEstimate(
            np.array(orders), np.array(lengths), *arrays, labels=batch.labels
        )
