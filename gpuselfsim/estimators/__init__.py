"""Batched estimators. To register a Hurst estimator, add it to ESTIMATORS."""

from collections.abc import Callable

from gpuselfsim.estimators.abry_veitch import abry_veitch
from gpuselfsim.estimators.exact_local_whittle import exact_local_whittle
from gpuselfsim.estimators.likelihood import mle
from gpuselfsim.estimators.low_frequency import local_whittle, periodogram
from gpuselfsim.estimators.results import Estimate
from gpuselfsim.estimators.robust.estimate import hurst
from gpuselfsim.estimators.time_domain import dfa, idc, rescaled_range, variance_time
from gpuselfsim.estimators.whittle import whittle

ESTIMATORS: dict[str, Callable[..., Estimate]] = {
    function.__name__.replace("_", "-"): function
    for function in (
        whittle,
        abry_veitch,
        local_whittle,
        mle,
        periodogram,
        variance_time,
        rescaled_range,
        dfa,
        idc,
        hurst,
        exact_local_whittle,
    )
}
