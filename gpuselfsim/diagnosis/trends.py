"""What `trend_test` says of the diagnosed series, and why a diagnosis may differ from it."""

import math

import numpy as np

from gpuselfsim.backend import Array, backend_of, to_numpy
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.windows.plain import block_sums
from gpuselfsim.diagnosis.findings import Finding
from gpuselfsim.estimators.hypotheses.trend import trend_test
from gpuselfsim.estimators.robust.calibration import LEVEL
from gpuselfsim.estimators.shared.batch import quietly

_LONGEST, _BLOCKS = 2048, 512
"""A longer series is tested on the sums of about so many blocks, which is far quicker."""


def trend_pvalues(series: Array) -> Array:
    """For each row, on the host. It is NaN for a row that the test refuses."""
    backend, n = backend_of(series), series.shape[1]
    with backend.active(), quietly():
        x = series if n <= _LONGEST else block_sums(series.astype("float64"), n // _BLOCKS)
        return np.asarray(to_numpy(trend_test(Rows(backend, x)).pvalue))  # type: ignore[arg-type]


def reconciled(found: tuple[Finding, ...], pvalue: float, n: int) -> tuple[Finding, ...]:
    """Add a sentence on the test to the finding that it bears on, if it bears on any."""
    kinds = [finding.kind for finding in found]
    test = "trend_test" if n <= _LONGEST else "On block means, trend_test"
    cited = f"(p = {pvalue:.2g})" if pvalue >= 1e-4 else "(p < 0.0001)"
    kind = next((kind for kind in ("trend", "path", "shift") if kind in kinds), "memory")
    if kind == "trend" and math.isnan(pvalue):
        sentence = f"{test} gives no answer, since the series wanders about a line as a path does."
    elif kind == "trend" and pvalue < 0.05:
        sentence = f"{test} agrees {cited}."
    elif kind == "trend":
        sentence = f"{test} finds no slope {cited}: it asks only about a straight line, "
        sentence += "and puts the rest down to memory."
    elif pvalue < 0.05 and kinds[0] == "memory":
        reason = {
            "path": "chance gives a path such slopes",
            "shift": "a change of level explains it too",
            "memory": f"no trend is listed here, where a cubic must be significant at {LEVEL:.0%}",
        }[kind]
        sentence = f"{test} finds a slope {cited}, but {reason}."
    else:
        return found
    place = kinds.index(kind)
    told = found[place]._replace(advice=f"{found[place].advice} {sentence}".strip())
    return *found[:place], told, *found[place + 1 :]
