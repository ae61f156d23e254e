"""Batched estimators. To register a Hurst estimator, add it to ESTIMATORS."""

import importlib
import sys
from collections.abc import Callable

from gpuselfsim.estimators.robust.estimate import hurst
from gpuselfsim.estimators.shared.results import Estimate
from gpuselfsim.estimators.spectral.exact_local_whittle import exact_local_whittle
from gpuselfsim.estimators.spectral.likelihood import mle
from gpuselfsim.estimators.spectral.low_frequency import local_whittle, periodogram
from gpuselfsim.estimators.spectral.whittle import whittle
from gpuselfsim.estimators.time_domain.fluctuations import dfa, rescaled_range
from gpuselfsim.estimators.time_domain.variances import idc, variance_time
from gpuselfsim.estimators.wavelet.abry_veitch import abry_veitch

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

# Pickled results, and estimators written on `Batch`, name these modules as they were in 1.0.0.
for _place in ("shared.batch", "shared.regression", "shared.results", "tests.validation"):
    _module = importlib.import_module(f"{__name__}.{_place}")
    sys.modules[f"{__name__}.{_place.partition('.')[2]}"] = _module
