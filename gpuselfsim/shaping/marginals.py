"""Giving a series another marginal distribution. These maps keep H."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim.backend import Array, ArrayOrAny, Backend
from gpuselfsim.shaping.inputs import along_time, each_value, series
from gpuselfsim.theory.laws import lognormal_variation


def _standardised(x: Array) -> ArrayOrAny:
    centred = x.astype("float64") - x.mean(axis=-1, keepdims=True, dtype="float64")
    if (x.max(axis=-1) == x.min(axis=-1)).any():
        raise ValueError("a constant series cannot be given a standard deviation")
    return centred / centred.std(axis=-1, keepdims=True)


def _standard_normal(x: Array) -> Array:
    z = x.astype("float64")
    if (largest := float(abs(z).max())) > 10:
        raise ValueError(
            f"x must come from a model with mean 0 and std 1, but reaches {largest:.3g}: "
            "sample it so, or use rescale(x) first"
        )
    return z


def rescale(x: ArrayLike, *, mean: float = 0.0, std: float = 1.0, axis: Axis = AUTO) -> ArrayOrAny:
    """Scale each series linearly to exactly this sample mean and standard deviation.

    This removes the spread between replications. To keep that spread, give the model its `mean` and
    `std` instead.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    mean, std : float, optional
        The mean and the standard deviation that each new series has. The latter divides by n.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        The new series, with the shape of `x` and on its device.

    See Also
    --------
    traffic.to_marginal : Changes the whole distribution.

    Examples
    --------
    >>> gs.traffic.rescale([1, 3], mean=100, std=25).tolist()
    [75.0, 125.0]
    """
    mean, std = _checks.real("mean", mean), _checks.real("std", std, 0)
    return along_time(x, axis, lambda _, values: _standardised(values) * std + mean, minimum=2)


def exponentiate(
    x: ArrayLike, *, mean: float, std: float, base: float = math.e, axis: Axis = AUTO
) -> ArrayOrAny:
    """Make series skewed by exponentiating them.

    Each series is standardised to z, and ``base**z`` is rescaled to exactly this sample mean and
    standard deviation.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, on the host or on a GPU.
    mean, std : float
        The mean and the standard deviation that each new series has.
    base : float, optional
        It must be above 1. A larger base gives more skew.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    ndarray
        The new series, with the shape of `x` and on its device.

    See Also
    --------
    traffic.with_skewness : Lets you choose the skewness.

    References
    ----------
    V. Paxson, "Fast, approximate synthesis of fractional Gaussian noise for generating self-similar
    network traffic", Computer Communication Review 27(5), 5-18, 1997.

    R. Geist, J. Westall and K. Spicer, "Simulation modeling of self-similarity in network traffic",
    Clemson University.

    Examples
    --------
    >>> y = gs.traffic.exponentiate(gs.FGN(0.8).sample(1000, rng=1), mean=100, std=25)
    >>> bool(np.median(y) < 100 < y.max())
    True
    """
    rate = math.log(_checks.real("base", base, 1))

    def work(backend: Backend, values: Array) -> ArrayOrAny:
        z = _standardised(values)
        powers = backend.xp.exp(rate * (z - z.max(axis=-1, keepdims=True)))
        return rescale(powers, mean=mean, std=std)

    return along_time(x, axis, work, minimum=2)


def to_marginal(x: ArrayLike, marginal: Any) -> ArrayOrAny:
    """Map standard normal series, quantile for quantile, to another distribution.

    Each value z becomes the quantile of the new distribution at the normal probability of z. This
    keeps H, but weakens the correlations at short lags a little.

    Parameters
    ----------
    x : array_like
        Series from a Gaussian model with mean 0 and standard deviation 1.
    marginal : distribution or array_like
        A frozen distribution of SciPy, which is evaluated on the host. Or a measured trace, whose
        own values are then the only ones that appear.

    Returns
    -------
    ndarray
        The new series, with the shape of `x` and on its device.

    See Also
    --------
    traffic.with_skewness : A distribution chosen by three moments.

    Examples
    --------
    >>> gs.traffic.to_marginal([-2.0, 0.0, 2.0], [64, 1518, 576]).tolist()
    [64, 576, 1518]
    """

    def work(backend: Backend, values: Array) -> ArrayOrAny:
        z = _standard_normal(values)
        lower = getattr(marginal, "ppf", None) or getattr(marginal, "icdf", None)
        if lower is None:
            with series(marginal, "marginal", as_given=True) as (source, trace):
                ordered = backend.upload(np.sort(source.to_host(trace), axis=None))
            ranks = (backend.special.ndtr(z) * ordered.size).astype("int64")
            return ordered[backend.xp.minimum(ranks, ordered.size - 1)]
        # Each tail from its own end, where the probabilities keep their digits.
        tails, high = backend.to_host(backend.special.ndtr(-abs(z))), backend.to_host(z > 0)
        out = np.empty(tails.shape)
        out[~high] = lower(tails[~high])
        out[high] = (getattr(marginal, "isf", None) or marginal.iccdf)(tails[high])
        if np.isnan(out).any():
            raise ValueError("the distribution gives NaN: check its parameters")
        return backend.upload(out)

    return each_value(x, work)


def with_skewness(
    x: ArrayLike, skewness: float, *, mean: float = 0.0, std: float = 1.0
) -> ArrayOrAny:
    """Map standard normal series to a shifted lognormal law with a chosen skewness.

    Each value z becomes ``a + b * exp(c * z)``, where a, b and c give the three moments. Real
    traffic is skewed, and this lets you choose its skewness apart from its mean and spread.

    Parameters
    ----------
    x : array_like
        Series from a Gaussian model with mean 0 and standard deviation 1.
    skewness : float
        The skewness of the new law, of either sign.
    mean, std : float, optional
        Its mean and its standard deviation.

    Returns
    -------
    ndarray
        The new series, with the shape of `x` and on its device.

    See Also
    --------
    traffic.to_marginal : For any other distribution.

    References
    ----------
    R. Geist, J. Westall and K. Spicer, "Simulation modeling of self-similarity in network traffic",
    Clemson University.

    Examples
    --------
    >>> y = gs.traffic.with_skewness(gs.FGN(0.6).sample(10**6, rng=1), 0.69)
    >>> round(float((y**3).mean()), 1)
    0.7
    """
    skewness = _checks.real("skewness", skewness)
    mean, std = _checks.real("mean", mean), _checks.real("std", std, 0)
    variation = lognormal_variation(skewness)
    sigma = math.copysign(math.sqrt(math.log1p(variation**2)), variation)

    def work(backend: Backend, values: Array) -> ArrayOrAny:
        z = _standard_normal(values)
        return mean + std * (backend.xp.expm1(sigma * z - sigma**2 / 2) / variation if sigma else z)

    return each_value(x, work)
