"""Midpoint displacement, worked on the increments of the path."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, Backend, Draws, Seed, as_real_array
from gpuselfsim.backend.fills.plain import Law
from gpuselfsim.backend.random import key_of
from gpuselfsim.models.base import EACH_ROW, Sampler, ScaledModel
from gpuselfsim.models.cascade import fgn_trees, tree_sampler
from gpuselfsim.models.joint import JointModel, hursts_of


@dataclass(frozen=True)
class RMD(JointModel, ScaledModel):
    """Random midpoint displacement, as Jeong et al. (2007) and Geist et al. describe it.

    Dyadic sums have fGn's variance, but the series is not stationary and its spectrum is not
    fGn's: `whittle` reads 0.74 at H = 0.8.

    Examples
    --------
    >>> gs.RMD(0.8).sample(1000, reps=2, rng=1).shape
    (2, 1000)
    """

    name = "rmd"
    _per_row = EACH_ROW

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        trees = fgn_trees(hursts_of(models), self.std, (n - 1).bit_length())
        return tree_sampler(Law.NORMAL, self.mean, *trees)

    def refine(self, x: ArrayLike, factor: int, *, rng: Seed = None) -> Array:
        """Split each value along the last axis into `factor` values that add up to it.

        `factor` is a power of two, and `std` is that of the fine series: for a coarse series of
        standard deviation s, s / factor**hurst continues its scaling. `mean` is not used.

        Examples
        --------
        >>> fine = gs.RMD(0.8).refine([100, 120], 8, rng=1)
        >>> fine.reshape(2, 8).sum(axis=1).round(9).tolist()
        [100.0, 120.0]
        """
        factor = _checks.integer("factor", factor)
        if factor & (factor - 1):
            raise ValueError(f"factor must be a power of two, got {factor}")
        backend, coarse = as_real_array(x)
        if coarse.ndim == 0 or coarse.size == 0:
            raise ValueError("x must hold at least one series of at least one value")
        backend.require_memory(32 * coarse.size * factor, "the refined series")
        self._require_one_stationary_series("refine")
        spreads = fgn_trees(self.hurst, self.std, factor.bit_length() - 1)[1]
        with backend.active():
            nodes = backend.rows.convert(coarse.reshape(-1, coarse.shape[-1]), "float64") / factor
            draws = Draws(backend, key_of(rng), range(nodes.shape[0]))
            fine = backend.xp.empty((nodes.shape[0], nodes.shape[1] * factor))
            backend.wavelets.cascade(draws.counter(), nodes, Law.NORMAL, spreads, fine)
            return fine.reshape((*coarse.shape[:-1], -1))


@dataclass(frozen=True)
class _Additions(JointModel, ScaledModel):
    """At each level, interpolate the midpoints, then displace every point of the path."""

    _per_row = EACH_ROW

    @staticmethod
    def _variances(growth: Array, levels: int) -> list[Array]:
        """Of the displacements at each level, where the first increment has variance 1.

        `growth` holds 4**H for each H.
        """
        raise NotImplementedError

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        growth = 4 ** np.array(hursts_of(models))
        variances = [finest := np.ones(growth.size), *self._variances(growth, (n - 1).bit_length())]
        for variance in variances[1:]:
            finest = finest / 4 + 2 * variance
        spreads = self.std * np.sqrt(np.column_stack(variances) / finest[:, None])
        return lambda draws, out: backend.wavelets.additions(
            draws.counter(), spreads, self.mean, out
        )


@dataclass(frozen=True)
class SRA(_Additions):
    """Successive random additions (Jeong et al. 2007): `RMD` with every point displaced.

    Examples
    --------
    >>> gs.SRA(0.8).sample(1000, reps=2, rng=1).shape
    (2, 1000)
    """

    name = "sra"

    @staticmethod
    def _variances(growth: Array, levels: int) -> list[Array]:
        return [(1 - growth / 4) / growth**level / 2 for level in range(1, levels + 1)]


@dataclass(frozen=True)
class FloatingProportionality(_Additions):
    """The variant of `SRA` by Geist et al., which keeps the finest step true to the whole span.

    Examples
    --------
    >>> gs.FloatingProportionality(0.8, mean=100, std=25).sample(1000, rng=1).shape
    (1000,)
    """

    name = "floating"

    @staticmethod
    def _variances(growth: Array, levels: int) -> list[Array]:
        proportion, variances = np.ones(growth.size), []
        for level in range(1, levels + 1):
            variances.append(proportion / 2 * (1 - growth / 4) / (growth**level - 1))
            proportion += 2 * variances[-1]
        return variances
