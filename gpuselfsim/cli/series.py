"""Series and arrival times for `gpuselfsim generate`, written a piece at a time."""

import itertools
import shutil
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpuselfsim.backend import Array, Draws, host, to_numpy
from gpuselfsim.backend.base import format_bytes
from gpuselfsim.backend.random import key_of
from gpuselfsim.io.writing import series_files
from gpuselfsim.models.base import Model
from gpuselfsim.models.sequential import SequentialModel, chunks_of
from gpuselfsim.shaping import arrivals, counts

_BLOCK = 2**22
_CHUNK = 2**16


@dataclass(frozen=True)
class SeriesJob:
    """What to write. `n` is None for a stream without end, and `reps` for a single replication.

    `settings` has the `rng`, `dtype` and `device` of `Model.sample`.
    """

    model: Model
    n: int | None
    reps: int | None
    settings: dict[str, Any]
    is_path: bool
    length: float | None
    rounding: str | None
    dispersion: str | None
    bin_width: float

    def check(self, form: str, output: str | None) -> None:
        """Refuse options that do not go together."""
        endless, rows, own = self.n is None, self.reps or 1, self.model._row_count()
        columns = rows * (self.model._components() or 1)
        for wrong, message in (
            (
                endless and not isinstance(self.model, SequentialModel),
                f"{self.model.name} cannot stream: try recursive-fgn",
            ),
            (endless and (output or form == "npy"), "--endless writes text to standard output"),
            (
                self.dispersion and (columns > 1 or form == "npy"),
                "arrival times are text, of one replication",
            ),
            (self.is_path and self.rounding, "a path does not go with --dispersion or --counts"),
            (
                self.length is not None and (endless or not self.is_path),
                "--length is for a path with an end",
            ),
            (
                own and own != rows,
                "--reps must be the number of values of --hurst, --mean or --std",
            ),
            (
                form == "npy" and output is None and sys.stdout.isatty(),
                ".npy is not for a terminal: give --output",
            ),
            (form != "npy" and columns > 10**5, "text takes at most 100000 columns: write .npy"),
        ):
            if wrong:
                raise click.UsageError(message)
        if output and not output.lower().endswith(".gz"):
            _check_room(output, columns * (self.n or 0) * (4 if form == "npy" else 2))

    def write(self, form: str, output: str | None) -> None:
        rows, width = self.reps or 1, self.model._components()
        if form == "npy":
            chunks = self._row_blocks(rows, self.n or 0)
        else:
            chunks = (
                self._arrival_times(self.dispersion)
                if self.dispersion
                else self._chunks(range(rows))
            )
        chunks = itertools.chain(
            [next(chunks)], chunks
        )  # Fail, if at all, before writing a header.
        with series_files.destination(output) as file:
            if form == "npy":
                shape = (*filter(None, (self.reps, width)), (self.n or 0) + self.is_path)
                series_files.write_npy(file, chunks, shape)
                return
            names = [f"rep_{i}" for i in range(rows)] if rows > 1 else ["value"]
            names = [f"{name}_{k}" for name in names for k in range(width)] if width else names
            series_files.write_text(
                file, chunks, ["time"] if self.dispersion else names, form == "csv"
            )

    def _chunks(self, reps: range) -> Iterator[Array]:
        """Some replications, as host arrays that follow one another in time, a series a row."""
        if self.is_path and not isinstance(self.model, SequentialModel):
            paths = self.model.path(self.n or 0, reps=reps, length=self.length, **self.settings)
            return iter([to_numpy(paths).reshape(-1, paths.shape[-1])])
        chunks = (
            x.reshape(-1, x.shape[-1]) for x in chunks_of(self.model, self.n, reps, **self.settings)
        )
        if self.is_path:
            return self._streamed_paths(chunks, reps)
        return map(counts.Rounder(self.rounding), chunks) if self.rounding else chunks

    def _streamed_paths(self, chunks: Iterator[Array], reps: range) -> Iterator[Array]:
        level, step = None, self.model._time_step(self.length, self.n or 0)
        for x in chunks:
            factor, drift = self.model._rescaling(Draws(host(), 0, reps), x, step)[0]
            start = np.zeros((len(x), 1)) if level is None else level
            path = np.hstack([start, x.astype(float) * factor + drift]).cumsum(axis=1)
            yield path[:, level is not None :].astype(x.dtype)
            level = path[:, -1:]

    def _row_blocks(self, rows: int, n: int) -> Iterator[Array]:
        """The batch in the order of a .npy file, without holding it all."""
        step = max(_BLOCK // n, 1)
        for start in range(0, rows, step):
            chunks = self._chunks(range(start, min(start + step, rows)))
            yield from chunks if step == 1 else [np.concatenate(list(chunks), axis=1)]

    def _arrival_times(self, dispersion: str) -> Iterator[Array]:
        draws, bins, done = Draws(host(), key_of(self.settings["rng"]), range(1)), 0, 0
        for (chunk,) in self._chunks(range(1)):
            for piece in np.array_split(chunk, min(int(chunk.sum()) // _CHUNK + 1, chunk.size)):
                times = arrivals.disperse(draws, piece, dispersion, bins, done)
                bins, done = bins + piece.size, done + times.size
                yield times[None] * self.bin_width


def _check_room(output: str, least: int) -> None:
    is_pipe = Path(output).exists() and not Path(output).is_file()
    if not is_pipe and least > (free := shutil.disk_usage(Path(output).parent).free):
        raise ValueError(
            f"{output} needs at least {format_bytes(least)}, "
            f"but its disk has {format_bytes(free)} free"
        )
