"""One sheet of diagnostics."""

from typing import Any

from numpy.typing import ArrayLike

from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.plot import scaling, series
from gpuselfsim.plot.canvas import host_rows, literal, pyplot


def diagnostics(x: ArrayLike, *, title: str | None = None) -> Any:
    """Draw seven views of a series on one new figure.

    They are its aggregations, the logscale diagram, the variance of window means, the rescaled
    range, the periodogram, the autocorrelation and a normal Q-Q plot.

    Parameters
    ----------
    x : array_like
        One series of at least 64 values, or a batch to average over.
    title : str, optional
        The figure's heading.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure.

    See Also
    --------
    Diagnosis.plot : The evidence behind `diagnose`.

    Examples
    --------
    >>> figure = gs.plot.diagnostics(gs.FGN(0.8).sample(4096, rng=1), title="fGn")
    """
    rows = host_rows(x, 64)
    figure, panels = pyplot().subplot_mosaic("AAA;BCD;EFG", figsize=(12, 10), layout="constrained")
    views: tuple[Any, ...] = (
        series.aggregations,
        scaling.logscale_diagram,
        scaling.variance_time,
        scaling.rescaled_range,
        series.periodogram,
        series.autocorrelation,
        series.qq,
    )
    with quietly():
        for view, ax in zip(views, panels.values(), strict=True):
            view(rows, ax=ax)
    if title is not None:
        figure.suptitle(literal(title))
    return figure
