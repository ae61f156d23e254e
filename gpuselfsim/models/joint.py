"""Sampling models that differ only in H as one batch, with their tables built together."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gpuselfsim.backend import Array, Backend, Draws
from gpuselfsim.models import per_row
from gpuselfsim.models.base import Model, Sampler


@dataclass(frozen=True)
class JointModel(Model):
    """A model whose work on a GPU does not grow with the number of values of H in a study.

    A subclass implements `_joint_sampler` in place of `_sampler`.
    """

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        """Build the tables of `models`, which begin with this one and share its `_kin`.

        The sampler's draws have a key for each model, and it fills the rows of each in turn.
        """
        raise NotImplementedError

    def _kin(self, n: int) -> Any:
        """What models must have in common to be sampled together: by default, all but H."""
        return type(self), [value for name, value in vars(self).items() if name != "hurst"]

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        return self._joint_sampler([self], backend, n, dtype)


def hursts_of(models: Sequence[Model]) -> tuple[float, ...]:
    """An H for each key of the draws or, from one model that has them, for each row."""
    first: Any = models[0].hurst
    return first if isinstance(first, tuple) else tuple(model.hurst for model in models)


def sampler_of(models: Sequence[Model], backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
    """Return one sampler for any models. Neighbours are sampled together wherever they can be."""
    if len(models) == 1:
        return per_row.sampler(models[0], backend, n, dtype)
    runs: list[Any] = [
        list(run)
        for _, run in itertools.groupby(
            models, lambda model: model._kin(n) if isinstance(model, JointModel) else object()
        )
    ]
    fills: list[Sampler] = [
        run[0]._joint_sampler(run, backend, n, dtype)
        if run[1:]
        else sampler_of(run, backend, n, dtype)
        for run in runs
    ]
    edges = list(itertools.pairwise([0, *itertools.accumulate(map(len, runs))]))

    def fill_each(draws: Draws, out: Array) -> None:
        count = len(draws.reps)
        for fill, (start, stop) in zip(fills, edges, strict=True):
            fill(draws.of_keys(start, stop), out[start * count : stop * count])

    return fills[0] if len(fills) == 1 else fill_each
