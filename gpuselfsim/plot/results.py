"""Pictures of multifractal spectra and queue tails."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuselfsim.backend import to_numpy
from gpuselfsim.estimators.multifractal.measures import multifractal
from gpuselfsim.estimators.multifractal.spectrum import MultifractalEstimate
from gpuselfsim.plot.canvas import axes, legend


def multifractal_spectrum(x: Any, *, ax: Any = None) -> Any:
    """Draw a multifractal spectrum, f(alpha) against the local exponent alpha.

    The wider the curve is, the more multifractal the series.

    Parameters
    ----------
    x : array_like, MultifractalEstimate or dict
        Series, which `multifractal` analyses; a result of any multifractal estimator; or a dict of
        these by label. A batch is averaged.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    wavelet_leaders, mfdfa, multifractal : Compute a spectrum.

    Examples
    --------
    >>> ax = gs.plot.multifractal_spectrum(gs.MWM(0.8).sample(4096, reps=10, rng=1))
    """
    ax, handles = axes(ax, title="Multifractal spectrum", xlabel="alpha", ylabel="f(alpha)"), {}
    for label, item in (x if isinstance(x, Mapping) else {"": x}).items():
        fit = item if isinstance(item, MultifractalEstimate) else multifractal(item)
        alpha, f = (
            to_numpy(a).reshape(-1, fit.q.size).mean(axis=0) for a in (fit.alpha, fit.spectrum)
        )
        handles[label] = ax.plot(alpha, f, "o-", markersize=4)[0]
    if isinstance(x, Mapping):
        legend(ax, handles)
    return ax


def queue_tail(tails: Any, *, ax: Any = None) -> Any:
    """Draw how often a queue is above each level, with a band for the interval.

    Parameters
    ----------
    tails : QueueTail, Overflow or dict
        One result, or a dict of them by label.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default there is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    See Also
    --------
    traffic.queue_tail, traffic.overflow : Compute the tails.

    Examples
    --------
    >>> x = gs.MWM(0.8).sample(4096, reps=30, rng=1)
    >>> ax = gs.plot.queue_tail(gs.traffic.queue_tail(x, 2.0, levels=range(0, 100, 10)))
    """
    ax = axes(ax, title="Queue tail", xlabel="level", ylabel="P(queue > level)")
    named, handles = tails if isinstance(tails, Mapping) else {"": tails}, {}
    for label, tail in named.items():
        seen = np.where(tail.probability > 0, tail.probability, np.nan)
        (handles[label],) = ax.plot(tail.levels, seen, ".-")
        color = handles[label].get_color()
        ax.fill_between(
            tail.levels, tail.low, tail.high, seen > 0, color=color, alpha=0.2, linewidth=0
        )
    shown = np.concatenate([tail.probability[tail.probability > 0] for tail in named.values()])
    if shown.size:
        ax.set(yscale="log", ylim=(shown.min() / 2, min(2 * shown.max(), 1.2)))
    if isinstance(tails, Mapping):
        legend(ax, handles)
    return ax
