"""Newton steps on a GPU."""

from gpuselfsim.backend.arma.plain import Arma, FrequencyTable, NewtonSettings, Point
from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cuda.launch import DESCENT_STATE, THREADS, CudaJob

BINS_A_PART = 2**14
"""More frequencies are shared among several blocks, and every step is then a launch."""
MOST_WORK = 2**28
"""Frequencies times steps in one launch, which must not outlast a display's watchdog."""


class CudaArma(CudaJob, Arma):
    def descend(
        self, design: FrequencyTable, power: Array, theta: Array, p: int, search: NewtonSettings
    ) -> Point:
        (rows, size), count, empty = theta.shape, power.shape[1], self.empty
        out = Point(empty(theta.shape), empty(rows), empty(theta.shape), empty((rows, size, size)))
        # The start is evaluated too, and the last evaluation is judged in a step of its own.
        parts, steps = min(-(-count // BINS_A_PART), THREADS), search.steps + 2
        span = 1 if parts > 1 else max(MOST_WORK // max(rows * count, 1), 1)
        kept = rows * parts if span < steps else 0
        states, sums = empty((kept, DESCENT_STATE)), [empty((kept, 2, THREADS)) for _ in range(2)]
        tables = design.share, design.memory, design.waves.view("float64")
        data = self.xp.ascontiguousarray(power), count, rows // len(power), theta, size, p
        for first in range(0, steps, span):
            turn = first, min(first + span, steps), parts, states, *sums
            self.launch(
                "descend", float, rows * parts * THREADS, *tables, *data, *search, *turn, *out
            )
            sums.reverse()
        return out
