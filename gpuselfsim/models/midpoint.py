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
    """Approximate fGn by random midpoint displacement.

    The path is known at the ends of an interval. Its value at the midpoint is their average plus a
    normal number, whose variance falls by ``4**H`` each time that the intervals are halved. The
    series is the steps of that path.

    Sums over halves, quarters and so on have the variance of fGn's. But the series is not
    stationary, and its spectrum is not fGn's: `whittle` reads 0.74 at H = 0.8.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.

    See Also
    --------
    RMD.refine : Adds finer detail to a series of your own.
    SRA : Displaces every point.

    References
    ----------
    W.-C. Lau, A. Erramilli, J. Wang and W. Willinger, "Self-similar traffic generation: the random
    midpoint displacement algorithm and its properties", IEEE International Conference on
    Communications, 466-472, 1995.

    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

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
        """Split each value of a series into finer values that add up to it.

        The model's `std` is that of the fine series, and its `mean` is not used. For a coarse
        series of standard deviation s, ``std = s / factor**hurst`` continues its scaling.

        Parameters
        ----------
        x : array_like
            The coarse series, with time on the last axis.
        factor : int
            How many fine values each becomes. It must be a power of two.
        rng : None, int, SeedSequence or Generator, optional
            The seed. By default it is a fresh one.

        Returns
        -------
        ndarray
            Series that are `factor` times as long.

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
    """Approximate fGn by successive random additions.

    As in `RMD`, the intervals of a path are halved again and again. But at each level every point
    gets a normal number added, and not only the new midpoints. Its variance falls by ``4**H`` from
    one level to the next. The series is not stationary, and `whittle` reads 0.74 at H = 0.8.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.

    See Also
    --------
    RMD, FloatingProportionality : Its near relatives.

    References
    ----------
    H.-D. J. Jeong, J.-S. R. Lee, D. McNickle and K. Pawlikowski, "Suggestions of efficient
    self-similar generators", Simulation Modelling Practice and Theory 15, 328-353, 2007.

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
    """Approximate fGn by random additions whose scale is corrected at each level.

    This is `SRA` with other variances. Each level's additions are chosen so that the variance of
    the finest step, over that of the whole span, is what fractional Brownian motion would have. The
    series is not stationary, and `whittle` reads 0.74 at H = 0.8.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.

    See Also
    --------
    SRA : The method that it corrects.

    References
    ----------
    R. Geist, J. Westall and K. Spicer, "Simulation modeling of self-similarity in network traffic",
    Clemson University.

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
