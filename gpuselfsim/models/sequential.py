"""Models that can go on without end."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Backend, Draws, Seed, get_backend, to_numpy
from gpuselfsim.backend.random import key_of
from gpuselfsim.backend.threads import stop_if_asked
from gpuselfsim.models.base import Model, Reps, Sampler, replications

Process: TypeAlias = Callable[[int], Array]
"""Returns the next values of its replications, given their number, a multiple of the quantum."""

_STEP = 2**16
_BUFFERED_EVENTS = 2**22
MAX_EVENTS = 1e6
"""Events a bin that a model may have to draw one by one."""


@dataclass(frozen=True)
class SequentialModel(Model):
    """The base of the models that can `stream` as well as `sample`.

    They are stationary from their first value. A subclass implements `_start`, whose output must
    not depend on how it is cut into steps.

    Parameters
    ----------
    hurst : float
        The Hurst parameter H.

    See Also
    --------
    RecursiveFGN : The sequential form of fGn.

    Examples
    --------
    >>> isinstance(gs.RecursiveFGN(0.8), gs.SequentialModel)
    True
    """

    def _start(self, draws: Draws) -> Process:
        raise NotImplementedError

    def _quantum(self) -> int:
        return 1

    def _load(self) -> float:
        """Numbers of working memory for each value."""
        return 1.0

    def _state_size(self) -> int:
        """Numbers that a replication keeps between steps, where they are many."""
        return 0

    def _step(self, wanted: int) -> int:
        quantum = self._quantum()
        longest = max(min(_STEP, int(4 * _STEP / self._load())), 1)
        return -(-min(wanted, longest) // quantum) * quantum

    def _working_length(self, n: int) -> int:
        return int(self._step(n) * self._load()) + self._state_size()

    def _events(self) -> float:
        """Events a bin that are drawn one by one."""
        return 0.0

    def _check_events(self, remedy: str) -> None:
        if not (events := self._events()) <= MAX_EVENTS:
            raise ValueError(
                f"{self.name} would have to draw {events:.3g} events a bin, and the limit is "
                f"{MAX_EVENTS:g}: {remedy}"
            )

    def _advance(self, process: Process, out: Array) -> Array:
        """Fill `out`, and return what the last step gave beyond its end."""
        done, n = 0, out.shape[1]
        while True:
            stop_if_asked()
            values = process(self._step(n - done))
            count = min(values.shape[1], n - done)
            out[:, done : done + count] = values[:, :count]
            done += count
            if done == n:
                return values[:, count:]

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        def fill(draws: Draws, out: Array) -> None:
            self._advance(self._start(draws), out)

        return fill

    def stream(
        self,
        chunk: int,
        *,
        reps: Reps = None,
        rng: Seed = None,
        dtype: DTypeLike | None = None,
        device: str = "cpu",
    ) -> Iterator[Array]:
        """Yield the series a chunk at a time, without end and in constant memory.

        Joined, the chunks equal `sample` with the same arguments, whatever their size.

        Parameters
        ----------
        chunk : int
            The number of values of each replication in a chunk.
        reps, rng, dtype, device : optional
            The replications, the seed, the type of the values and the device, as for `sample`.

        Yields
        ------
        ndarray
            The next chunk, of shape (reps, chunk), or (chunk,) without `reps`.

        Examples
        --------
        >>> chunks = gs.RecursiveFGN(0.8).stream(100, rng=1)
        >>> joined = np.concatenate([next(chunks), next(chunks)])
        >>> np.allclose(joined, gs.RecursiveFGN(0.8).sample(200, rng=1))
        True
        """
        chunk, indices, kind = (
            _checks.integer("chunk", chunk),
            replications(reps),
            self._dtype(dtype),
        )
        backend, key, rows = get_backend(device), key_of(rng), len(indices)
        # Small chunks are cut from a buffer, which starts as one and doubles up to this.
        cheap = int(_BUFFERED_EVENTS / max(rows * self._events(), 1))
        longest = chunk * max(min(_STEP // rows, self._step(_STEP), cheap) // chunk, 1)
        size = rows * (longest * kind.itemsize + 8 * (self._quantum() + self._state_size()))
        backend.require_memory(size, f"a {self.name} stream of {rows} x {chunk} values")

        def chunks() -> Iterator[Array]:
            blocks = backend.blocks(rows, self._working_length(longest))
            processes = backend.map(lambda b: self._start(Draws(backend, key, indices[b])), blocks)
            spare: list[Array | None] = [None] * len(blocks)

            def fill(task: tuple[int, Array]) -> None:
                i, part = task
                length = part.shape[1]
                ready = 0 if (left := spare[i]) is None else min(left.shape[1], length)
                if left is not None:
                    part[:, :ready], spare[i] = left[:, :ready], left[:, ready:]
                if ready < length:
                    spare[i] = self._advance(processes[i], part[:, ready:])

            length = chunk
            while True:
                with backend.active(), self._finite(backend, kind) as made:
                    buffer = backend.xp.empty(
                        (rows, length), dtype=self._working_dtype(backend, kind)
                    )
                    backend.map(fill, [(i, buffer[block]) for i, block in enumerate(blocks)])
                    made.append(buffer := backend.rows.convert(buffer, kind))
                for start in range(0, length, chunk):
                    yield buffer[0 if reps is None else slice(None), start : start + chunk]
                length = min(2 * length, longest)

        return chunks()


def chunks_of(model: Model, n: int | None, reps: range, **settings: Any) -> Iterator[Array]:
    """Host arrays that follow one another in time, streamed if they can be. None has no end."""
    step = max(_STEP // len(reps), 1)
    if isinstance(model, SequentialModel) and (n is None or n > step):
        stream = model.stream(step, reps=reps, **settings)
        for start in itertools.count(0, step) if n is None else range(0, n, step):
            yield to_numpy(next(stream))[:, : None if n is None else n - start]
    elif n is None:
        raise ValueError(f"{model.name} cannot stream: try recursive-fgn")
    else:
        yield to_numpy(model.sample(n, reps=reps, **settings))
