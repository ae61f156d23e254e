"""Wavelets on a GPU. A block takes a tile of a row through many levels in shared memory."""

from typing import Any

import numpy as np

from gpuselfsim.backend.base import Array
from gpuselfsim.backend.cuda.launch import HALO, LEAVES, THREADS, CudaJob
from gpuselfsim.backend.fills.plain import Counter, Law
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.wavelets.plain import Roots, Wavelets, leader_counts


def _numbers(packed: bytes) -> Array:
    return np.frombuffer(packed)


def _threads(out: Array) -> int:
    return len(out) * -(-int(out.shape[1]) // LEAVES) * THREADS


class CudaWavelets(CudaJob, Wavelets):
    def _table(self, host: Array, dtype: Any) -> Any:
        if host.nbytes > 2**14:  # It has a row for each series, and will not come again.
            return self.backend.upload(host, dtype)
        return self.backend.table(_numbers, host.tobytes(), dtype=dtype)

    def synthesise(
        self, counter: Counter, amplitude: Array, filters: Array, mean: float, out: Array
    ) -> None:
        bank, levels = (
            (self._table(filters, out.dtype), filters.shape[1]),
            amplitude.shape[1].bit_length() - 1,
        )
        arguments = (
            counter,
            amplitude,
            len(out) // len(amplitude),
            levels,
            *bank,
            mean,
            out.shape[1],
            out,
        )
        self.launch("synthesise_wavelets", out.dtype, _threads(out), *arguments)

    def energies(self, rows: Rows, filters: Array, levels: int) -> Array:
        x, taps, done = rows.standardised, filters.shape[1], 0
        bank, parts = self._table(filters, x.dtype), -(-x.shape[1] // LEAVES)
        sums, out = (
            self.empty((len(x), levels, parts), dtype=x.dtype),
            self.empty((len(x), levels)),
        )
        # k levels reach (taps - 2) * (2**k - 1) values past the end of a tile.
        reach = (HALO // max(taps - 2, 1) + 1).bit_length() - 1
        while True:
            last = x.shape[1] <= LEAVES + HALO or done == levels
            tiles, depth = (
                (1, levels - done)
                if last
                else (-(-x.shape[1] // LEAVES), min(reach, levels - done))
            )
            count = x.shape[1]
            for _ in range(depth):
                count = (count - taps) // 2 + 1
            smooth = sums if last else self.empty((len(x), count), dtype=x.dtype)
            arguments = (
                x,
                x.shape[1],
                tiles,
                bank,
                taps,
                done,
                depth,
                levels,
                parts,
                sums,
                smooth,
                out,
            )
            self.launch("energies", x.dtype, len(x) * tiles * THREADS, *arguments)
            if last:
                return out
            x, done = smooth, done + depth

    def leaders(self, y: Array, filters: Array, first: int, last: int) -> Array:
        taps, done, (low, high) = filters.shape[1], 0, filters
        counts = leader_counts(y.shape[1], taps)[:last]
        points, out = (
            [y.shape[1] + 1, *(count + 2 for count in counts)],
            self.empty((len(y), sum(counts[first - 1 :]))),
        )
        # A filter of the path is another filter of its steps, so no running sum is needed.
        bank = self._table(np.r_[np.convolve(low, [1, 1]), high[:0:-1].cumsum()[::-1]], float)
        steps = under = y
        while done < last:
            # k octaves and their neighbours reach under taps * 2**k values past the end of a tile.
            tiles = 1 if points[done] <= LEAVES + HALO else -(-points[done] // LEAVES)
            depth = min((HALO // taps).bit_length() - 1 if tiles > 1 else last, last - done)
            rest = self.empty((len(y), 2, points[done + depth]))
            given = steps, under, points[done], tiles, bank, taps, done, depth, first
            place = out[:, sum(counts[first - 1 : done]) :]
            self.launch("leaders", float, len(y) * tiles * THREADS, *given, rest, place)
            steps, under, done = rest[:, 0], rest[:, 1], done + depth
        return out

    def cascade(
        self, counter: Counter, roots: Array | Roots, law: Law, parameters: Array, out: Array
    ) -> None:
        if isinstance(roots, Roots):
            (mean, spreads), given = roots, self.empty((0, 0), dtype=out.dtype)
        else:
            mean, spreads, given = 0.0, np.zeros(1), self.xp.ascontiguousarray(roots)
        table = np.hstack([spreads[:, None], 1 / parameters if law == Law.BETA else parameters])
        tree = self._table(table, out.dtype), len(out) // len(table), parameters.shape[1]
        arguments = (counter, given, given.shape[1], mean, law, *tree)
        self.launch("cascade", out.dtype, _threads(out), *arguments, out.shape[1], out)

    def additions(self, counter: Counter, spreads: Array, mean: float, out: Array) -> None:
        table = self._table(spreads, out.dtype), len(out) // len(spreads), spreads.shape[1] - 1
        arguments = (counter, *table, mean)
        self.launch("additions", out.dtype, _threads(out), *arguments, out.shape[1], out)
