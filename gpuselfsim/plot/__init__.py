"""Pictures of series and results; they need the "plot" extra.

Each function draws on `ax`, or on a new figure, and returns the axes.
"""

from gpuselfsim.plot.results import multifractal_spectrum, queue_tail
from gpuselfsim.plot.scaling import logscale_diagram, rescaled_range, variance_time
from gpuselfsim.plot.series import aggregations, autocorrelation, periodogram, qq
from gpuselfsim.plot.sheet import diagnostics
from gpuselfsim.plot.studies import study

__all__ = [
    "aggregations",
    "autocorrelation",
    "diagnostics",
    "logscale_diagram",
    "multifractal_spectrum",
    "periodogram",
    "qq",
    "queue_tail",
    "rescaled_range",
    "study",
    "variance_time",
]
