"""Recurrences on a GPU.

A card that drives a display kills a kernel after about two seconds. The filter and the renewals
are serial along time, so a long job is cut into launches of bounded work.
"""

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cuda.launch import QUEUE_TILE, THREADS, CudaJob
from gpuselfsim.backend.fills.plain import Counter, Law
from gpuselfsim.backend.scans.plain import STATES, TILE, Mark, Predictors, Renewals, Scans, Sweep

MOST_STEPS = 2**13
"""Steps that follow one another in a launch."""
MOST_WORK = 2**26
"""Values or events that all the threads of a launch take together."""


class CudaScans(CudaJob, Scans):
    def filter_noise(
        self, counter: Counter, matrices: tuple[Array, ...], state: Array, mean: float, out: Array
    ) -> None:
        through, from_state, to_state, loss = matrices
        for start in range(0, out.shape[1], MOST_STEPS * TILE):
            part = out[:, start : start + MOST_STEPS * TILE]
            rows, steps = len(out), -(-part.shape[1] // TILE)
            noise = self.backend.fills.random(
                counter.moved(start // 2), steps * TILE, Law.NORMAL, "float64"
            )
            tiles = noise.reshape(-1, TILE)
            states = self.xp.ascontiguousarray(tiles @ to_state)
            self.launch("filter_noise", float, state.size, states, rows, steps, STATES, loss, state)
            x = (tiles @ through + states @ from_state).reshape(rows, -1)
            self.xp.add(x[:, : part.shape[1]], mean, out=part)

    def lindley(self, increments: Array, limit: float) -> Array:
        increments = self.xp.ascontiguousarray(increments)
        rows, n = increments.shape
        tiles, out = -(-n // QUEUE_TILE), self.empty((rows, n))
        maps, starts = self.empty((rows, tiles, 3)), self.empty((rows, tiles))
        threads, steps = rows * tiles * THREADS, (increments, n, tiles, limit)
        if tiles > 1:
            self.launch("lindley", float, threads, *steps, False, maps, starts, out)
            self.launch("queue_starts", float, rows * THREADS, maps, tiles, starts)
        self.launch("lindley", float, threads, *steps, True, maps, starts, out)
        return out

    def sweep(self, predictors: Predictors, x: Array, mode: Sweep) -> Array:
        (laws, size), x = predictors.poles.shape, self.xp.ascontiguousarray(x)
        out, work = self.empty((laws, *x.shape)), self.empty((size, laws * x.shape[1]))
        arguments = (*predictors, laws, size, x, *x.shape, mode, work, out)
        self.launch("sweep", float, laws * x.shape[1], *arguments)
        return out

    def renewal(
        self, counter: Counter, state: Array, renewals: Renewals, bins: int
    ) -> tuple[Array, Array]:
        laws, survival, mark, pace = renewals
        jumps = self.xp.zeros((len(state), bins), dtype="int64")
        areas = self.xp.zeros((len(state), bins if mark == Mark.ALTERNATE else 0), dtype="int64")
        # A step takes two events a thread, and a launch at least one bin of one source.
        span = max(int(min(2 * THREADS * MOST_STEPS / pace, bins)), 1)
        group = max(int(MOST_WORK / max(pace * span, 2 * THREADS)), 1)
        for start in range(0, bins, span):
            for first in range(0, counter.rows, group):
                arguments = (counter, first, state, laws, survival, survival.size, mark, start)
                threads = min(group, counter.rows - first) * THREADS
                self.launch(
                    "renewal",
                    float,
                    threads,
                    *arguments,
                    min(span, bins - start),
                    bins,
                    jumps,
                    areas,
                )
        return jumps, areas
