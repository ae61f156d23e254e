"""The points and the line of a regression estimator. For a batch, they are averaged."""

from typing import Any

import numpy as np

from gpuselfsim.backend import to_numpy
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.shared.results import RegressionEstimate
from gpuselfsim.estimators.wavelet.abry_veitch import WaveletEstimate
from gpuselfsim.plot.canvas import axes, legend


def _regression(x: Any, method: str, ax: Any, **labels: str) -> Any:
    fit = x if isinstance(x, RegressionEstimate) else ESTIMATORS[method](x)
    if not isinstance(fit, RegressionEstimate) or fit.method != method:
        raise ValueError(f"this plot needs a result of {method}, got one of {fit.method}")
    hurst, points, used = to_numpy(fit.hurst).ravel(), to_numpy(fit.x), to_numpy(fit.used)
    if not (good := np.isfinite(hurst)).any():
        raise ValueError(f"{method} gave no estimate to plot")
    if used.ndim > 1:  # Each series has chosen its own.
        used = np.array(used.reshape(-1, points.size)[good].all(axis=0))
    y, line = (to_numpy(a).reshape(-1, points.size)[good].mean(axis=0) for a in (fit.y, fit.fitted))
    ax = axes(ax, **labels)
    (dots,) = ax.plot(points[used], y[used], "o", zorder=3)
    handles = {f"H = {hurst[good].mean():.3f}": ax.plot(points[used], line[used], color="C1")[0]}
    if isinstance(fit, WaveletEstimate):
        errors = to_numpy(fit.y_stderr).reshape(-1, points.size)[good]
        margins = 1.96 * np.sqrt((errors**2).sum(axis=0)) / len(errors)
        ax.errorbar(points, y, margins, fmt="none", color=dots.get_color(), linewidth=1)
    if not used.all():
        hollow = {"color": dots.get_color(), "markerfacecolor": "none"}
        handles["not fitted"] = ax.plot(points[~used], y[~used], "o", **hollow)[0]
    ax.xaxis.get_major_locator().set_params(integer=True)
    legend(ax, handles)
    return ax


def logscale_diagram(x: Any, *, ax: Any = None) -> Any:
    """Draw the wavelet energy against the octave, with 95% bars and the fitted line.

    Under long memory the points lie on a line of slope 2H - 1. Hollow points were not fitted.

    Parameters
    ----------
    x : array_like or WaveletEstimate
        Series, or a result of `abry_veitch`. A batch is averaged.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    abry_veitch : Computes the points.

    Examples
    --------
    >>> ax = gs.plot.logscale_diagram(gs.FGN(0.8).sample(4096, rng=1))
    """
    labels = {"title": "Logscale diagram", "xlabel": "octave", "ylabel": "log2 wavelet energy"}
    return _regression(x, "abry-veitch", ax, **labels)


def variance_time(x: Any, *, ax: Any = None) -> Any:
    """Draw the variance of window means against their length. The slope is 2H - 2.

    Parameters
    ----------
    x : array_like or RegressionEstimate
        Series, or a result of `variance_time`. A batch is averaged.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    variance_time : Computes the points.

    Examples
    --------
    >>> ax = gs.plot.variance_time(gs.FGN(0.8).sample(4096, rng=1))
    """
    labels = {"title": "Variance-time", "xlabel": "log2 window", "ylabel": "log2 variance of means"}
    return _regression(x, "variance-time", ax, **labels)


def rescaled_range(x: Any, *, ax: Any = None) -> Any:
    """Draw R/S against the window's length, on logarithmic axes. The slope is H.

    Parameters
    ----------
    x : array_like or RegressionEstimate
        Series, or a result of `rescaled_range`. A batch is averaged.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    rescaled_range : Computes the points.

    Examples
    --------
    >>> ax = gs.plot.rescaled_range(gs.FGN(0.8).sample(4096, rng=1))
    """
    labels = {"title": "Rescaled range", "xlabel": "log2 window", "ylabel": "log2 R/S"}
    return _regression(x, "rescaled-range", ax, **labels)
