"""Fisher scoring on a GPU."""

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cuda.launch import THREADS, CudaJob
from gpuselfsim.backend.scoring.plain import Family, Fitted, Scoring, empty_fitted

MOST_BANDS = 2**24
"""Over all the fits of one launch, which must not outlast a display's watchdog."""


class CudaScoring(CudaJob, Scoring):
    def fit(self, family: Family, power: Array, counts: Array, units: Array) -> Fitted:
        (rows, bands), fits = power.shape, len(family.layout)
        out, data = (
            empty_fitted(self, rows, family),
            list(map(self.xp.ascontiguousarray, (power, counts, units))),
        )
        step = max(MOST_BANDS // (fits * max(bands, THREADS)), 1)
        for start in range(0, rows, step):
            parts = [array[start : start + step] for array in (*data, *out)]
            threads = len(parts[0]) * fits * THREADS
            self.launch("fit", float, threads, *family, fits, bands, units.shape[1], *parts)
        return out
