"""The one runner of studies and simulations: tasks, devices, checkpoints and precision."""

import contextlib
import functools
import importlib.metadata
import platform
import secrets
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from numpy.typing import DTypeLike

from gpuselfsim import _checks, _storage
from gpuselfsim._version import __version__
from gpuselfsim.backend import Array, Backend, Seed, devices, get_workers, host
from gpuselfsim.backend.random import MAX_REPLICATIONS, seed_of
from gpuselfsim.models.stack import rows_in_a_block
from gpuselfsim.studies.checkpoint import Checkpoint
from gpuselfsim.studies.design import Cell, Design
from gpuselfsim.studies.executors import Dispatcher
from gpuselfsim.studies.ledger import Ledger
from gpuselfsim.studies.progress import Meter, meter
from gpuselfsim.studies.reruns import Probe, probes_of, stale_cells
from gpuselfsim.studies.tasks import Outcome, Task

TOO_SMALL = "the study is too small to gain from a GPU"
_FIRST_ROUND = 30
_LARGE = 2**27
"""Values in a study for which speed is worth a warning: seconds of work for a CPU."""


@functools.cache
def versions() -> dict[str, str]:
    found = {
        name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "PyWavelets")
    }
    return {"gpuselfsim": __version__, "python": platform.python_version(), **found}


def _advise_float32(backend: Backend) -> None:
    """A card made for computing takes twice as long in float64, and others 32 times or more."""
    if (slowdown := backend.float64_slowdown) > 4:
        _checks.warn(
            f"{backend.name} computes {slowdown} times as slowly in float64 as in float32, so this "
            "study would be faster with dtype='float32' (--dtype float32)",
            UserWarning,
        )


class Options(NamedTuple):
    """The arguments that `study` and `simulate` share, as the user gave them."""

    reps: int
    rng: Seed
    dtype: DTypeLike | None
    device: str
    executor: Any
    checkpoint: _storage.PathLike | None
    progress: bool | None
    precision: float | None


def _new_work(task: Task) -> Outcome:
    return task.run()


class Run:
    """Computes the replications of a design's cells.

    `ledger` makes a cell's ledger, given the fewest rows that keep the threads busy. `task` takes
    the fields of a `Task`. `checkpoint` is the class that stores what the tasks return.
    """

    def __init__(
        self,
        design: Design,
        options: Options,
        ledger: Callable[[Cell, int], Ledger],
        task: Callable[..., Task] = Task,
        checkpoint: type[Checkpoint] = Checkpoint,
    ) -> None:
        device, folder = devices.check_device(options.device), options.checkpoint
        self._dispatcher = dispatcher = Dispatcher(options.executor, device)
        self.limit = reps = _checks.integer("reps", options.reps, 1, MAX_REPLICATIONS)
        self.dtype = dtype = _checks.float_dtype(options.dtype).name
        self.precision = (
            None if options.precision is None else _checks.real("precision", options.precision, 0)
        )
        given = None if options.rng is None else seed_of(options.rng)
        self._store = None if folder is None else checkpoint(folder, design, dtype, given)
        seed = (
            secrets.randbits(53) if given is None else given
        )  # Short enough to type, and for JSON.
        self.seed = seed = self._store.claim(seed) if self._store else seed
        self._design, self._device, self._new_task, self._progress = (
            design,
            device,
            task,
            options.progress,
        )
        # Workers choose their own devices, so with a user's executor this process touches none.
        self._backend: Backend = host()
        self._note = ""
        values = reps * sum(cell.n for cell in design.cells if not cell.absent)
        # A launch takes all the values of H of one model at one length.
        if devices.is_too_small(device, values / (len(design.models) * len(design.n))):
            self._device, self._note = "cpu", TOO_SMALL
        elif dispatcher.is_local or dispatcher.cards:
            self._backend, self._note = devices.choose(
                "cuda" if dispatcher.cards else device, False
            )
        if dtype == "float64" and values >= _LARGE:
            _advise_float32(self._backend)
        least = get_workers() if dispatcher.is_local else 1
        self.ledgers = [ledger(cell, least) for cell in design.cells]
        self._by_cell = {
            (c.label, c.n, c.hurst): own for c, own in zip(design.cells, self.ledgers, strict=True)
        }
        self.seeds = {own: own.cell.seed(seed) for own in self.ledgers}
        self._checkpoint: Checkpoint | None = None
        self._devices: set[str] = set()

    def _task(self, ledgers: list[Ledger], reps: range) -> Task:
        cells = tuple(ledger.cell for ledger in ledgers)
        seeds = tuple(self.seeds[ledger] for ledger in ledgers)
        threads = None if self._dispatcher.is_local else 1
        return self._new_task(
            cells, reps, seeds, self._design.estimators, self.dtype, self._device, threads
        )

    def _rerun(self, probes: list[Probe]) -> list[Array]:
        tasks = [self._task([self._ledger_of(probe.cell)], probe.reps) for probe in probes]
        found: dict[int, Array] = {}

        def finish(task: Task, outcome: Outcome) -> None:
            found[id(task)] = self._ledger_of(task.cells[0]).sample(
                outcome.values[0], len(task.reps)
            )

        self._dispatcher.run(iter(tasks), finish, Task.compute)
        return [found[id(task)] for task in tasks]

    def _ledger_of(self, cell: Cell) -> Ledger:
        return self._by_cell[cell.label, cell.n, cell.hurst]

    def _resume(self, checkpoint: Checkpoint) -> None:
        stored = [(ledger, list(checkpoint.blocks(ledger.cell))) for ledger in self.ledgers]
        probes = [
            p for ledger, blocks in stored for p in probes_of(ledger, [b[:2] for b in blocks])
        ]
        stale = stale_cells(probes, self._rerun, self._design, checkpoint, self.dtype)
        checkpoint.commit()
        for ledger, blocks in stored:
            if ledger.cell.identity in stale:
                checkpoint.discard(ledger.cell)
                continue
            for reps, values, device in blocks:
                ledger.remember(reps, values)
                self._devices.add(device)
        self._checkpoint = checkpoint

    def _stacks(self) -> Iterator[list[Ledger]]:
        """Cells that differ only in H and lack the same replications, as many as fit in a block."""
        groups: dict[tuple[Any, ...], list[Ledger]] = {}
        for ledger in self.ledgers:
            key = ledger.cell.label, ledger.cell.n, ledger.done, ledger.count
            groups.setdefault(key, []).append(ledger)
        for group in groups.values():
            cell, missing = group[0].cell, group[0].lacking()
            if share := -(-missing // (self._dispatcher.cards or 1)):
                rows = rows_in_a_block(self._backend, cell.model, cell.n, share * len(group))
                depth = max(rows // share, 1)
                for start in range(0, len(group), depth):
                    group[start].task_rows = min(rows, share)
                    yield group[start : start + depth]

    def _tasks(self) -> Iterator[Task]:
        on_gpu = self._backend is not host()
        slots = 1 if on_gpu or self._dispatcher.is_local else self._dispatcher.slots()
        for ledgers in self._stacks() if on_gpu else ([ledger] for ledger in self.ledgers):
            for reps in ledgers[0].missing(slots):
                yield self._task(ledgers, reps)

    def _complete(self, counts: list[int], progress: Meter) -> None:
        """Bring each cell up to its count."""
        for ledger, count in zip(self.ledgers, counts, strict=True):
            ledger.want(count)
            progress.plan(ledger.lacking(), ledger.cell.n)

        def finish(task: Task, outcome: Outcome) -> None:
            self._devices.add(outcome.device)
            self._note = outcome.note or self._note
            for cell, values in zip(task.cells, outcome.values, strict=True):
                ledger = self._ledger_of(cell)
                ledger.record(task.reps, values)
                if self._backend is host():
                    ledger.pace(len(task.reps), outcome.seconds)
                if self._checkpoint:
                    self._checkpoint.store(cell, task.reps, values, outcome.device)
                progress.advance(len(task.reps), cell.n)

        with self._backend.active():  # A GPU then has one size of block for all the tasks.
            self._dispatcher.run(self._tasks(), finish, _new_work)

    def finish(self) -> None:
        """Do all the replications, or add to them in rounds until the precision is reached."""
        first = self.limit if self.precision is None else min(self.limit, _FIRST_ROUND)
        counts = [0 if cell.absent else first for cell in self._design.cells]
        with meter(self._progress) as bar, contextlib.closing(self._dispatcher):
            if self._store:
                self._resume(self._store)
            self._complete(counts, bar)
            while self.precision is not None:
                needed = [ledger.needed_for(self.precision, self.limit) for ledger in self.ledgers]
                if needed == counts:
                    break
                self._complete(counts := needed, bar)

    def record(self) -> dict[str, Any]:
        """How it ran, as the fields of a result."""
        used = dict(versions())
        if self._backend is not host():
            used["cupy"] = self._backend.xp.__version__
        where = {"device": ", ".join(sorted(self._devices)), "versions": used}
        where["device_note"] = self._note if self._devices <= {"cpu"} else ""
        return {"seed": self.seed, "dtype": self.dtype, "precision": self.precision, **where}
