"""Whole numbers, and coarser bins."""

from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, ArrayOrAny, Backend, Namespace
from gpuselfsim.shaping.inputs import along_time, each_value, series, widened

METHODS = ("cumulative", "nearest")


def round_cumulatively(xp: Namespace, x: Array, carry: Array | float) -> tuple[Array, Array]:
    """Return the steps of floor(carry + cumsum(x)), and the fraction that is left to carry."""
    # Only the fractions are accumulated, so large counts cost no precision.
    whole = xp.floor(x)
    totals = (x - whole).cumsum(axis=-1) + carry
    carried = xp.floor(totals)
    whole += carried
    whole[..., 1:] -= carried[..., :-1]
    return whole.astype("int64"), totals[..., -1:] - carried[..., -1:]


class Rounder:
    """`to_counts` for series that come in chunks."""

    def __init__(self, method: str) -> None:
        self._method = _checks.choice("method", method, METHODS)
        self._carry: Array | float = 0.5
        self._warned = False

    def __call__(self, x: ArrayLike) -> Array:
        with series(x) as (backend, values):
            clipped = backend.xp.maximum(values.astype("float64"), 0.0)
            before, after = float(values.mean(dtype="float64")), float(clipped.mean())
            if float(clipped.max()) >= 2**63:
                raise ValueError("x holds values too large for 64-bit counts")
            if after - before > 0.01 * abs(before) and not self._warned:
                self._warned = True
                _checks.warn(
                    f"clipping negative values at zero raised the mean from {before:.4g} to "
                    f"{after:.4g}: use a larger mean, or a model that is never negative, like MWM",
                    RuntimeWarning,
                )
            if self._method == "nearest":
                return backend.xp.rint(clipped).astype("int64")
            counts, self._carry = round_cumulatively(backend.xp, clipped, self._carry)
            return counts


def to_counts(x: ArrayLike, *, method: str = "cumulative", axis: Axis = AUTO) -> ArrayOrAny:
    """Round series to whole counts, after clipping them at zero.

    There is a warning if clipping raises the mean by more than 1%.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    method : {"cumulative", "nearest"}, optional
        "cumulative" rounds the running total and takes its steps, which keeps the mean and the long
        memory even at low rates. "nearest" rounds each value.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        The counts, as int64, with the shape of `x`.

    See Also
    --------
    traffic.to_arrivals : Places them in time.

    References
    ----------
    J.-Y. Chen, "Self-similarity of a reverse-filter generator", slides, National Chiao Tung
    University, 2003.

    Examples
    --------
    >>> gs.traffic.to_counts([0.4, 0.4, 0.4, 0.4, 0.4]).tolist()
    [0, 1, 0, 1, 0]
    """
    _checks.choice("method", method, METHODS)
    if method == "nearest":
        return each_value(x, lambda _, values: Rounder(method)(values))
    return along_time(x, axis, lambda _, values: Rounder(method)(values))


def aggregate(x: ArrayLike, factor: int, *, method: str = "sum", axis: Axis = AUTO) -> ArrayOrAny:
    """Join each run of `factor` values into one, which gives the series in coarser bins.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    factor : int
        How many values make a bin. Any that are left over at the end are dropped.
    method : {"sum", "mean"}, optional
        How they are joined.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        Series of ``n // factor`` values.

    See Also
    --------
    RMD.refine : Goes the other way.

    Examples
    --------
    >>> gs.traffic.aggregate([1, 2, 3, 4, 5], 2).tolist()
    [3, 7]
    """
    factor = _checks.integer("factor", factor)
    _checks.choice("method", method, ("sum", "mean"))

    def work(_: Backend, values: Array) -> ArrayOrAny:
        runs = widened(values[..., : values.shape[-1] // factor * factor])
        sums = runs.reshape((*values.shape[:-1], -1, factor)).sum(axis=-1)
        return sums if method == "sum" else sums / factor

    return along_time(x, axis, work, minimum=factor, step=factor)
