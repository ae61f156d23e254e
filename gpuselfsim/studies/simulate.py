"""`simulate`: any statistic of any number of replications, on the runner that studies use."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from gpuselfsim import _checks, _storage
from gpuselfsim.backend import Array, Backend, Seed, host, to_numpy
from gpuselfsim.estimators.shared.calling import name_of
from gpuselfsim.models.base import Model
from gpuselfsim.studies import tallies
from gpuselfsim.studies.checkpoint import Checkpoint
from gpuselfsim.studies.design import Cell, Design
from gpuselfsim.studies.ledger import Ledger
from gpuselfsim.studies.runner import Options, Run
from gpuselfsim.studies.simulation import Simulation
from gpuselfsim.studies.tallies import Tallies
from gpuselfsim.studies.tasks import Task


class _Cell(Cell):
    def seed(self, study_seed: int) -> int:
        """The user's own, so that the rows are those of `Model.sample`."""
        return study_seed

    def __str__(self) -> str:
        return f"model {self.label!r}, n = {self.n}"


class _Design(Design):
    """One cell and one function, whose label tells a checkpoint whether the values are kept."""

    def __init__(self, model: Model, statistic: Callable[[Any], Any], n: int, keep: bool) -> None:
        self.estimators = {"statistic" if keep else "statistic with keep=False": statistic}
        self.models, self.n = (name_of(type(model)),), (n,)
        self.cells = [_Cell(self.models[0], model, n, 0.0)]


def _outputs(result: Any, rows: int) -> dict[str, Array]:
    """Bring what the statistic returned to the host. Of our own results, take the main numbers."""
    if hasattr(result, "statistic") and hasattr(result, "pvalue"):
        result = {"statistic": result.statistic, "pvalue": result.pvalue}
    named = result if isinstance(result, Mapping) else {"": getattr(result, "hurst", result)}
    found = {str(name): np.array(to_numpy(values), order="C") for name, values in named.items()}
    for name, values in found.items() or [("", np.empty(0))]:
        if values.shape[:1] != (rows,) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"it must return real numbers with a row for each of {rows} series, not "
                f"{values.dtype} of shape {values.shape}" + f" for {name!r}" * bool(name)
            )
    return found


@dataclass(frozen=True)
class _Task(Task):
    keep: bool = True

    def _estimate(self, backend: Backend, x: Array) -> Tallies:
        (statistic,) = self.estimators.values()
        what = f"the statistic {name_of(statistic)!r} failed on {self.cells[0]}"
        found = self._users(backend, what, lambda rows: _outputs(statistic(rows), len(rows)), x)
        return {name: tallies.tally_of(values, self.keep) for name, values in found.items()}

    def _joined(self, parts: list[Any], backend: Backend, seconds: float) -> list[Tallies]:
        return [tallies.merged(parts, self.keep)]


class _Ledger(Ledger):
    def __init__(self, cell: Cell, least_rows: int, keep: bool) -> None:
        super().__init__(cell, least_rows)
        self._keeps, self._parts, self._checked = keep, dict[int, Tallies](), 0

    def _grow(self, count: int) -> None:
        """The size of a row is known only when the first block comes."""

    def _keep(self, reps: range, values: Tallies, within: range) -> bool:
        if not self._keeps:
            if within == reps:
                self._parts = {0: tallies.merged([*self._parts.values(), values], False)}
            return within == reps
        if self._checked < self.count:
            size, self._checked = sum(t.values[0].nbytes for t in values.values()), self.count
            what = f"keeping the values of {self.count} replications (keep=False does not)"
            host().require_memory(3 * size * self.count, what)
        own = slice(within.start - reps.start, within.stop - reps.start)
        cut = {
            k: tallies.tally_of(t.values[own], True) for k, t in values.items() if within != reps
        }
        self._parts[within.start] = cut or values
        return True

    def whole(self) -> Tallies:
        parts = [part for _, part in sorted(self._parts.items())]
        self._parts = {0: tallies.merged(parts, self._keeps)}
        return self._parts[0]

    def margins(self) -> list[float]:
        ends = (tally.interval(0.95) for tally in self.whole().values())
        return [float(np.max(high - low, initial=0)) / 2 for low, high in ends]

    def sample(self, values: Tallies, rows: int) -> Array:
        parts = [
            tally.values[:rows].reshape(len(tally.values[:rows]), -1) for tally in values.values()
        ]
        return np.array(np.hstack(parts).T[:, None], float)


class _Checkpoint(Checkpoint):
    _kind = "simulation-block"

    def _packed(
        self, fields: dict[str, Any], values: Tallies
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        own, arrays = tallies.packed(values)
        return fields | own, arrays

    def _unpacked(self, block: dict[str, Any], reps: range) -> Tallies:
        found = tallies.unpacked(block)
        if {tally.reps for tally in found.values()} != {len(reps)}:
            raise ValueError("it has the wrong shape")
        return found


def simulate(
    model: Model,
    statistic: Callable[[Any], Any],
    *,
    n: int,
    reps: int,
    rng: Seed = None,
    keep: bool = True,
    dtype: DTypeLike | None = None,
    device: str = "auto",
    executor: Any = None,
    checkpoint: _storage.PathLike | None = None,
    progress: bool | None = None,
    precision: float | None = None,
) -> Simulation:
    """Apply a function to many replications of a model, without holding them all in memory.

    The series are made a block at a time, and the function runs where they are made. Row i is row i
    of ``model.sample`` with the same seed, on any device or cluster.

    Parameters
    ----------
    model : Model
        Any model, such as ``FGN(0.8)``.
    statistic : callable
        A function of a batch of shape (rows, n), which is a CuPy array on a GPU. It returns a
        number or an array for each row, or a dict of those. It may be one of our estimators.
    n, reps : int
        The length of a series, and how many there are.
    rng : None, int, SeedSequence or Generator, optional
        The seed. By default it is a fresh one.
    keep : bool, optional
        If False, only running moments are kept, so the memory does not grow with `reps`. The result
        then has no `values` and no quantiles.
    dtype, device, executor, checkpoint, progress : optional
        How and where to run, as for `study`.
    precision : float, optional
        If it is given, replications are added, from 30 up to `reps`, until the 95% interval of
        every mean is at most twice this wide.

    Returns
    -------
    Simulation
        The values, with their means, errors, intervals and quantiles.

    See Also
    --------
    study : For estimators of H, over several models at once.

    Examples
    --------
    >>> passes = gs.simulate(
    ...     gs.FGN(0.5), lambda x: x.cumsum(axis=1).max(axis=1) > 10, n=100, reps=10000, rng=1
    ... )
    >>> round(float(passes.mean), 1)
    0.3
    """
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model, such as FGN(0.8), got {model!r}")
    if not callable(statistic):
        raise TypeError(f"statistic must be a function of a batch of series, got {statistic!r}")
    n, keep = _checks.integer("n", n), bool(keep)
    options = Options(reps, rng, dtype, device, executor, checkpoint, progress, precision)
    parts = functools.partial(_Ledger, keep=keep), functools.partial(_Task, keep=keep), _Checkpoint
    run = Run(_Design(model, statistic, n, keep), options, *parts)
    run.finish()
    found = cast(_Ledger, run.ledgers[0]).whole()
    if keep:  # The moments are then the same to the last digit, however the blocks fell.
        found = {name: tallies.tally_of(tally.values, True) for name, tally in found.items()}
    return Simulation(repr(model), n, **run.record(), _tallies=found, _kept=keep)
