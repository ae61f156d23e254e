"""Pictures of a series itself."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks, theory
from gpuselfsim.backend import Array, to_numpy
from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.estimators.shared.results import WhittleEstimate
from gpuselfsim.estimators.spectral.whittle import whittle
from gpuselfsim.models.base import Model
from gpuselfsim.plot.canvas import axes, host_rows, legend
from gpuselfsim.shaping.counts import aggregate

_POINTS = 400


def aggregations(x: ArrayLike, factors: ArrayLike | None = None, *, ax: Any = None) -> Any:
    """Draw a series at several levels of aggregation, one above another.

    Each curve is the first 400 means of windows of one length, standardised. Self-similar traffic
    looks alike at every level.

    Parameters
    ----------
    x : array_like
        One series. Of a batch, the first is drawn.
    factors : array_like of int, optional
        The window lengths. By default there are three, which suit the length of the series.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    traffic.aggregate : Computes such means.

    Examples
    --------
    >>> ax = gs.plot.aggregations(gs.FGN(0.8).sample(40000, rng=1), [1, 10, 100])
    """
    series = host_rows(x, 16)[0]
    top = max(series.size // _POINTS, min(series.size // 16, 9))
    lengths = _checks.several(sorted({1, round(top**0.5), top}) if factors is None else factors)
    ax, ticks, floor = axes(ax, title="Window means, standardised", xlabel="window number"), [], 0.0
    lengths = [_checks.integer("factors", factor) for factor in lengths]
    for factor in lengths:
        means = aggregate(series, factor, method="mean")[:_POINTS]
        scaled = (means - means.mean()) / (means.std() or 1.0)
        ticks.append(floor - scaled.max())
        ax.plot(scaled + ticks[-1], linewidth=0.7)
        floor = ticks[-1] + scaled.min() - 0.5
    ax.set_yticks(ticks, [f"m = {factor}" for factor in lengths])
    return ax


def _mean_hurst(rows: Array) -> float:
    with quietly():
        return float(whittle(rows).hurst.mean())


def periodogram(x: ArrayLike, fit: WhittleEstimate | None = None, *, ax: Any = None) -> Any:
    """Draw the periodogram, averaged in bands, beside a fitted spectrum.

    Parameters
    ----------
    x : array_like
        One series, or a batch to average over.
    fit : WhittleEstimate, optional
        The fit whose spectrum is drawn. By default fGn is fitted.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    whittle : Makes the fit.

    Examples
    --------
    >>> ax = gs.plot.periodogram(gs.FGN(0.8).sample(4096, rng=1))
    """
    rows = host_rows(x, 16)
    n, count = rows.shape[1], (rows.shape[1] - 1) // 2
    transform = np.fft.rfft(rows - rows.mean(axis=1, keepdims=True))[:, 1 : count + 1]
    power = (np.abs(transform) ** 2).mean(axis=0) / (2 * np.pi * n)
    frequency = 2 * np.pi * np.arange(1, count + 1) / n
    hurst = _mean_hurst(rows) if fit is None else float(to_numpy(fit.hurst).mean())
    if fit is None or fit.model == "fgn":
        name, spectrum = "fGn", theory.fgn_spectrum(frequency, hurst)
    else:
        ar, ma = (to_numpy(c).reshape(fit.hurst.size, -1).mean(axis=0) for c in (fit.ar, fit.ma))
        name, spectrum = "FARIMA", theory.farima_spectrum(frequency, hurst, ar=ar, ma=ma)
    spectrum *= np.mean(power / spectrum)
    edges = np.unique(np.geomspace(1, count + 1, 80).round().astype(int)) - 1
    centres, means = (np.add.reduceat(a, edges[:-1]) / np.diff(edges) for a in (frequency, power))
    ax = axes(ax, title="Periodogram", xlabel="frequency (radians a sample)", ylabel="power")
    handles = {"band means": ax.loglog(centres, means, ".")[0]}
    handles[f"{name}, H = {hurst:.3f}"] = ax.loglog(
        centres, np.interp(centres, frequency, spectrum)
    )[0]
    legend(ax, handles)
    return ax


def autocorrelation(
    x: ArrayLike, model: Model | None = None, *, lags: int = 100, ax: Any = None
) -> Any:
    """Draw the sample autocorrelation beside that of a model.

    Under long memory, subtracting the sample mean pulls the sample's values below the theory.

    Parameters
    ----------
    x : array_like
        One series, or a batch to average over.
    model : Model, optional
        The model whose theory is drawn. By default it is fGn with Whittle's estimate of H.
    lags : int, optional
        The last lag, which is cut to a quarter of the length.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    Model.autocovariance : The theory itself.

    Examples
    --------
    >>> model = gs.FARIMA(0.7, ar=[0.5])
    >>> ax = gs.plot.autocorrelation(model.sample(4096, reps=10, rng=1), model, lags=50)
    """
    rows = host_rows(x, 16)
    k = np.arange(min(_checks.integer("lags", lags), rows.shape[1] // 4) + 1)
    transform = np.fft.rfft(rows - rows.mean(axis=1, keepdims=True), 2 * rows.shape[1])
    sample = np.fft.irfft((np.abs(transform) ** 2).mean(axis=0))[k]
    if model is None:
        hurst = _mean_hurst(rows)
        label, expected = f"fGn, H = {hurst:.3f}", theory.fgn_autocovariance(k, hurst)
    else:
        label, expected = f"{model.name}, theory", model.autocovariance(k)
    ax = axes(ax, title="Autocorrelation", xlabel="lag", ylabel="correlation")
    handles = {"sample": ax.plot(k[1:], sample[1:] / sample[0], ".")[0]}
    handles[label] = ax.plot(k[1:], expected[1:] / expected[0])[0]
    ax.axhline(0, color="0.5", linewidth=0.8)
    legend(ax, handles)
    return ax


def qq(x: ArrayLike, *, ax: Any = None) -> Any:
    """Draw the quantiles of the values against those of the normal law.

    Normal values lie on the line, and heavy tails bend away from it at the ends.

    Parameters
    ----------
    x : array_like
        One series, or a batch whose values are pooled.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    validate : Includes a test of normality.

    Examples
    --------
    >>> ax = gs.plot.qq(gs.MWM(0.8).sample(4096, rng=1))
    """
    from scipy.special import ndtri

    values = np.sort(host_rows(x, 2), axis=None)
    low = np.geomspace(1, values.size / 2, 150).round().astype(int) - 1
    ranks = np.unique(np.concatenate([low, values.size - 1 - low]))
    normal = ndtri((ranks + 0.5) / values.size)
    ax = axes(ax, title="Normal Q-Q", xlabel="standard normal quantile", ylabel="sample quantile")
    handles = {"sample": ax.plot(normal, values[ranks], ".")[0]}
    handles["normal"] = ax.plot(normal, values.mean() + values.std() * normal)[0]
    legend(ax, handles)
    return ax
