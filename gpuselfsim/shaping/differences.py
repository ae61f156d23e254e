"""Fractional differences."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, Backend, to_numpy
from gpuselfsim.backend.tables import Fleeting
from gpuselfsim.shaping.inputs import along_time

_LARGEST = 4


def _transfers(backend: Backend, orders: tuple[float, ...], n: int, size: int) -> Array:
    """The transforms of the weights of (1 - B)**d, over the length that `irfft` leaves in."""
    pairs = backend.upload([(-d, 1.0) for d in orders])
    return backend.spectra.rfft(backend.spectra.ratio_products(pairs, n, size)) / size


def difference(x: ArrayLike, d: ArrayLike, *, axis: Axis = AUTO) -> Any:
    """Return the fractional difference ``(1 - B)**d`` of each series, where B steps back in time.

    It lowers H by d. The series is taken to be zero before its start, so the result has the same
    length, and ``difference(difference(x, d), -d)`` is x again. For the same reason a mean leaves a
    transient at the start: subtract it first.

    Parameters
    ----------
    x : array_like
        One series or a batch, on any device, with no missing values.
    d : float or array_like
        The order, from -4 to 4: one number, or one for each series. 1 gives the first value and
        then the steps, and -1 gives the running sums.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        The differenced series, with the shape of `x`. A pandas object keeps its labels.

    See Also
    --------
    FARIMA : Its difference of order H - 1/2 has short memory.

    Examples
    --------
    >>> gs.difference([1, 0, 0, 0], 0.5).round(6).tolist()
    [1.0, -0.5, -0.125, -0.0625]
    """
    given, is_single = to_numpy(d), str(getattr(x, "dtype", "")).endswith("float32")
    orders = np.array(_checks.reals("d", given.ravel(), -_LARGEST - 1e-9, _LARGEST + 1e-9))

    def work(backend: Backend, values: Array) -> Array:
        if given.shape not in ((), values.shape[:-1]):
            raise ValueError(f"d must be one number, or have the batch's shape {values.shape[:-1]}")
        xp, n = backend.xp, values.shape[-1]
        rows, size = values.reshape(-1, n), 2 << (n - 1).bit_length()
        # Whole orders are taken exactly, since large weights would cost the FFT its digits.
        whole = round(float(orders.mean()))

        def block(own: slice) -> Array:
            y, rest = (
                backend.rows.convert(rows[own], "float64"),
                orders[own if given.ndim else ...] - whole,
            )
            for _ in range(whole):
                y = xp.concatenate([y[:, :1], y[:, 1:] - y[:, :-1]], axis=1)
            if rest.any():
                key = (Fleeting if given.ndim else tuple)(rest.tolist())
                z = backend.spectra.rfft(y, size) * backend.computed_table(_transfers, key, n, size)
                y = backend.spectra.irfft(z, size)[:, :n]
            for _ in range(-whole):
                y = y.cumsum(axis=1)
            return y

        joined = xp.concatenate(backend.map_rows(block, len(rows), 2 * size)).reshape(values.shape)
        return backend.rows.convert(joined, "float32" if is_single else "float64")

    found = along_time(x, axis, work)
    like: Any = x
    is_series = hasattr(x, "iloc") and found.ndim == 1
    return type(like)(found, like.index, name=like.name) if is_series else found
