"""Setting a figure of ours beside a published one."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuselfsim.io.packets import Packets


@dataclass(frozen=True)
class Setting:
    """`reps` None stands for each experiment's own number."""

    seed: int
    reps: int | None = None
    trace: Packets | None = None

    def stream(self, *place: int) -> np.random.SeedSequence:
        """An independent seed for one part of an experiment."""
        return np.random.SeedSequence(self.seed, spawn_key=place)

    @property
    def packets(self) -> Packets:
        if self.trace is None:
            raise ValueError(
                "this experiment needs the Bellcore trace BC-pAug89 from the Internet Traffic "
                "Archive: give its path"
            )
        return self.trace


@dataclass(frozen=True)
class FigurePair:
    """`tolerance` is how far apart chance and the paper's rounding can put the two figures."""

    quantity: str
    reference: float
    ours: float
    tolerance: float

    def row(self, reference: str) -> dict[str, Any]:
        agrees = abs(self.ours - self.reference) <= self.tolerance
        return {
            "quantity": self.quantity,
            reference: float(self.reference),
            "ours": float(self.ours),
            "tolerance": float(self.tolerance),
            "verdict": "agrees" if agrees else "differs",
        }


def sampled(
    quantity: str, reference: float, values: Any, their_reps: float, rounding: float = 0.0
) -> FigurePair:
    """Compare means: three standard errors of the difference, if their spread was like ours."""
    values = np.asarray(values, dtype=float)
    error = values.std(ddof=1) * math.sqrt(1 / values.size + 1 / their_reps)
    return FigurePair(quantity, reference, values.mean(), 3 * error + rounding)


@dataclass(frozen=True)
class Experiment:
    title: str
    run: Callable[[Setting], Iterable[FigurePair]]
    note: str = ""
    needs_trace: bool = False
    reference: str = "paper"
