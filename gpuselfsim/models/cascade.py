"""The Haar cascades of Ribeiro et al. (1999): additive (WIG) and multiplicative (MWM).

A node is the mean of the samples under it, and its children are that mean plus and minus a
detail.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Backend
from gpuselfsim.backend.fills.plain import Law
from gpuselfsim.backend.wavelets.plain import Roots
from gpuselfsim.models import per_row
from gpuselfsim.models.base import EACH_ROW, Sampler, ScaledModel
from gpuselfsim.models.fitting import check_trace, haar_moments
from gpuselfsim.models.joint import JointModel, hursts_of

_LARGEST = 1e150
"""Of a parameter that is squared."""
_MAX_SCALES = 60
_MAX_SHAPE = 1e24
"""Stands for a scale at which the trace does not vary at all."""


def tree_sampler(law: Law, mean: float, root_spreads: Array, parameters: Array) -> Sampler:
    """Each tree has its root's spread, and a row of its details' parameters, coarse to fine."""
    roots = Roots(mean, root_spreads)
    return lambda draws, out: draws.backend.wavelets.cascade(
        draws.counter(), roots, law, parameters, out
    )


def fgn_trees(hurst: Any, std: Any, levels: int) -> tuple[Array, Array]:
    """The roots' standard deviations, and the details', that give means of fGn's variance.

    There is a tree for each of `hurst` and `std`, either of which may be a single number.
    """
    hurst, std = np.reshape(hurst, (-1, 1)), np.reshape(std, (-1, 1))
    spreads = std * 2.0 ** ((hurst - 1) * np.arange(levels, -1, -1))
    return spreads[:, 0], spreads[:, 1:] * np.sqrt(-np.expm1((2 * hurst - 2) * math.log(2)))


def _detail_shares(mean: float, root_std: Any, energies: Array) -> ArrayOrAny:
    """Each detail's mean square over its parent's: the variance that its multiplier needs."""
    return energies / (mean**2 + root_std**2 + np.cumsum(energies, axis=-1) - energies)


def _beta_shapes(variances: Array) -> Array:
    return (1 / np.maximum(variances, 1 / _MAX_SHAPE) - 1) / 2


@dataclass(frozen=True)
class _Cascade(JointModel, ScaledModel):
    """Built from `hurst` and `std`, or from a parameter a scale, which then gives those two."""

    hurst: Any = None
    _: KW_ONLY
    std: Any = None
    root_std: float = 0.0

    _per_scale: ClassVar[str]
    _per_row = EACH_ROW

    def _energies(self) -> Array:
        """Mean squared details, coarse to fine, from the parameters for each scale."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        self._check("root_std", 0, _LARGEST, closed=True)
        values = getattr(self, self._per_scale)
        if values is None:
            if self.hurst is None or self.root_std:
                raise ValueError(
                    f"{self.name} needs either hurst, or {self._per_scale} (with root_std)"
                )
            self._set("std", 1.0 if self.std is None else self.std)
            super().__post_init__()
            return
        self._set("mean", _checks.real("mean", self.mean, -_LARGEST, _LARGEST))
        values = _checks.reals(self._per_scale, values, 0, closed=self._per_scale == "variances")
        _checks.integer(f"the number of {self._per_scale}", len(values), 1, _MAX_SCALES)
        self._set(self._per_scale, values)
        with np.errstate(all="ignore"):
            if not np.isfinite((energies := self._energies()).sum()):
                raise ValueError(
                    f"the variance that {self._per_scale} gives is too large for float64"
                )
        hurst = None
        if energies.size > 1 and energies.min() > 0:
            hurst = 1 - float(np.polyfit(np.arange(energies.size), np.log2(energies), 1)[0]) / 2
        for name, implied in (
            ("hurst", hurst),
            ("std", math.sqrt(self.root_std**2 + energies.sum())),
        ):
            given = _checks.scalar(getattr(self, name))
            if given is not None and not (implied and math.isclose(given, implied)):
                raise ValueError(f"{name} follows from {self._per_scale}: give only one of them")
            self._set(name, implied)

    def parameters(self) -> dict[str, Any]:
        parameters = super().parameters()
        if parameters[self._per_scale] is not None:
            parameters.update(hurst=None, std=None)
        return parameters

    def _trees(self, hursts: Sequence[float], n: int) -> tuple[Array, Array]:
        if getattr(self, self._per_scale) is None:
            return fgn_trees(hursts, self.std, (n - 1).bit_length())
        spreads = np.tile(np.sqrt(self._energies()), (len(hursts), 1))
        return np.full(len(hursts), self.root_std), spreads


@dataclass(frozen=True)
class WIG(_Cascade):
    """The wavelet-domain independent Gaussian model.

    The series is the finest level of a binary tree. A node is the mean of a stretch of time, and
    the means of its two halves are the node plus and minus an independent normal number. In other
    words, its Haar wavelet coefficients are independent.

    Give either `hurst` and `std`, or `variances`. From the former, one tree covers the series, and
    the means of its halves, quarters and so on have the variance of fGn's. From `variances`,
    independent trees stand side by side, so there is no memory beyond one tree. `std` and `hurst`
    then follow from the variances, the latter from the slope of their logarithms.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean and the standard deviation of the process, or one of each for every replication.
        Those of one series vary about them.
    root_std : float, optional
        With `variances`, the standard deviation of a whole tree's mean.
    variances : array_like, optional
        The variance of the orthonormal Haar coefficients at each scale, from coarse to fine.

    See Also
    --------
    WIG.fit : Matches a trace.
    MWM : Its counterpart that is never negative.

    References
    ----------
    V. J. Ribeiro, R. H. Riedi, M. S. Crouse and R. G. Baraniuk, "Simulation of nonGaussian
    long-range-dependent traffic using wavelets", Rice University, 1999.

    Examples
    --------
    >>> gs.WIG(0.8, mean=10, std=2).sample(1000, rng=1).shape
    (1000,)
    >>> gs.WIG(variances=[2.0, 1.0]).std
    1.0
    """

    _: KW_ONLY
    variances: Any = None

    name = "wig"
    _per_scale = "variances"

    def _energies(self) -> ArrayOrAny:
        return np.array(self.variances) / 2.0 ** np.arange(len(self.variances), 0, -1)

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        return tree_sampler(Law.NORMAL, self.mean, *self._trees(hursts_of(models), n))

    @classmethod
    def fit(cls, x: ArrayLike, *, scales: int | None = None) -> Self:
        """Return the model that has a trace's mean, and its variance at each of the finest scales.

        Parameters
        ----------
        x : array_like
            One series.
        scales : int, optional
            How many scales to match. By default there are as many as leave 32 trees in the trace.

        Returns
        -------
        WIG
            The model, with `variances`. It has no memory beyond ``2**scales`` values.

        Examples
        --------
        >>> len(gs.WIG.fit(gs.FGN(0.8).sample(32768, rng=1)).variances)
        10
        """
        trace = check_trace(x, minimum=4)
        energies, root_std = haar_moments(trace, scales)
        variances = energies * 2.0 ** np.arange(energies.size, 0, -1)
        return cls(mean=float(trace.mean()), variances=variances, root_std=root_std)


@dataclass(frozen=True)
class MWM(_Cascade):
    """The multifractal wavelet model: bursty traffic that is never negative.

    The series is the finest level of a binary tree. A node is the mean of a stretch of time, and
    the means of its two halves are

        node * (1 + A)  and  node * (1 - A)

    where A has a symmetric beta law on [-1, 1]. The root is lognormal.

    Give either `hurst` and `std`, or `shapes`. From the former, one tree covers the series, and the
    means of its halves, quarters and so on have the variance of fGn's. From `shapes`, independent
    trees stand side by side, so there is no memory beyond one tree. `std` and `hurst` then follow
    from the shapes, the latter from the slope of the log energies.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 1, or one H for each replication.
    mean, std : float or array_like, optional
        The mean of the process, which must be positive, and its standard deviation.
    root_std : float, optional
        With `shapes`, the standard deviation of a whole tree's mean.
    shapes : array_like, optional
        The beta parameter p at each scale, from coarse to fine. A has the variance 1 / (2p + 1).

    See Also
    --------
    MWM.fit : Matches a trace.
    WIG : Its Gaussian counterpart.

    References
    ----------
    V. J. Ribeiro, R. H. Riedi, M. S. Crouse and R. G. Baraniuk, "Simulation of nonGaussian
    long-range-dependent traffic using wavelets", Rice University, 1999.

    Examples
    --------
    >>> bool(gs.MWM(0.8, mean=300, std=700).sample(1000, rng=1).min() >= 0)
    True
    """

    _: KW_ONLY
    mean: float = 1.0
    shapes: Any = None

    name = "mwm"
    _per_scale = "shapes"

    def __post_init__(self) -> None:
        self._check("mean", 0)
        super().__post_init__()
        if self.shapes is None:
            self._multipliers(
                hursts_of([self]), 2
            )  # The finest scale asks the most of its multiplier.

    def _energies(self) -> ArrayOrAny:
        shares = 1 / (2 * np.array(self.shapes) + 1)
        return (self.mean**2 + self.root_std**2) * np.cumprod(1 + shares) / (1 + shares) * shares

    def _multipliers(self, hursts: Sequence[float], n: int) -> tuple[Array, Array]:
        """For each tree, the spread of its root's logarithm, and the shape at each scale."""
        roots, spreads = self._trees(hursts, n)
        with np.errstate(all="ignore"):  # In units of the mean, whose square may overflow.
            mean = np.reshape(self.mean, (-1, 1))
            relative = roots[:, None] / mean
            shares = _detail_shares(1.0, relative, (spreads / mean) ** 2)
            root_spreads = np.sqrt(np.log1p(relative[:, 0] ** 2))
        if self.shapes is not None:
            return root_spreads, np.tile(self.shapes, (len(hursts), 1))
        if not np.all(shares < 1):
            worst = shares.max(axis=1).argmax()
            hurst, mean, std = (np.resize(v, len(shares))[worst] for v in (hursts, mean, self.std))
            raise ValueError(
                f"no MWM has hurst={hurst}, mean={mean} and std={std}: it needs a "
                f"multiplier variance of {shares.max():.3g}, and below 1 is possible. Lower std, "
                "or raise mean or hurst"
            )
        return root_spreads, _beta_shapes(shares)

    def _standardised(self, reps: range) -> tuple[ScaledModel, Array]:
        """Its shape depends on std / mean, so only the mean can be taken out."""
        mean, std = (per_row.column(value, reps) for value in (self.mean, self.std))
        unit = per_row.altered(self, mean=1.0, std=std / mean)
        return unit, np.hstack([0 * mean, mean])

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        return tree_sampler(Law.BETA, self.mean, *self._multipliers(hursts_of(models), n))

    @classmethod
    def fit(cls, x: ArrayLike, *, scales: int | None = None) -> Self:
        """Return the model that has a trace's mean, and its variance at each of the finest scales.

        Parameters
        ----------
        x : array_like
            One series that is never negative.
        scales : int, optional
            How many scales to match. By default there are as many as leave 32 trees in the trace.

        Returns
        -------
        MWM
            The model, with `shapes`. It has no memory beyond ``2**scales`` values.

        Examples
        --------
        >>> trace = gs.MWM(0.8, mean=300, std=700).sample(32768, rng=1)
        >>> bool(np.isclose(gs.MWM.fit(trace).std, trace.std()))
        True
        """
        trace = check_trace(x, minimum=4)
        if trace.min() < 0:
            raise ValueError(
                f"MWM is never negative, but the trace has {np.sum(trace < 0)} negative values, "
                f"down to {trace.min():g}: fit WIG or FGN instead"
            )
        energies, root_std = haar_moments(trace, scales)
        shares = _detail_shares(trace.mean(), root_std, energies)
        if shares.max() > 1 - 1e-9:
            raise ValueError(
                f"in windows of {2 ** int(shares.size - shares.argmax())} values the trace asks "
                f"for an impossible multiplier variance of {shares.max():.3g} (it must be below "
                "1): the trace is too sparse there, so use wider bins"
            )
        return cls(mean=float(trace.mean()), shapes=_beta_shapes(shares), root_std=root_std)
