"""One sheet of diagnostics."""

from typing import Any

from numpy.typing import ArrayLike

from gpuselfsim.estimators.shared.batch import quietly
from gpuselfsim.plot import scaling, series
from gpuselfsim.plot.canvas import host_rows, literal, pyplot


def diagnostics(x: ArrayLike, *, title: str | None = None) -> Any:
    """Draw seven views of series of at least 64 values on a new figure, and return the figure.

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
