"""What happens to real series, as models that wrap a model. They chain, and keep its true H.

To register one, add it to CONTAMINATIONS. Its purpose must be its own, and never change.
"""

from gpuselfsim.models.contaminations.additions import Cycle, Noise, Outliers, Shift, Shifts, Trend
from gpuselfsim.models.contaminations.filters import Filter, Gaps, Seasonal, Smoothing
from gpuselfsim.models.contaminations.marginals import Counts, Marginal, Rounding, Variance
from gpuselfsim.models.wrapping import Contamination

__all__ = [
    "Contamination",
    "Counts",
    "Cycle",
    "Filter",
    "Gaps",
    "Marginal",
    "Noise",
    "Outliers",
    "Rounding",
    "Seasonal",
    "Shift",
    "Shifts",
    "Smoothing",
    "Trend",
    "Variance",
]


CONTAMINATIONS: dict[str, type[Contamination]] = {
    kind.name: kind
    for kind in (
        *(Shift, Shifts, Trend, Cycle, Outliers, Noise, Filter, Variance, Rounding, Marginal),
        *(Smoothing, Seasonal, Gaps, Counts),
    )
}
