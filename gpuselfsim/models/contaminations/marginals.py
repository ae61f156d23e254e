"""Contaminations that change the law of each value."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Draws
from gpuselfsim.models.wrapping import Contamination, Scale


def _rates(x: Array, scale: Scale, rate: float, shape: float) -> ArrayOrAny:
    z = np.clip((x.astype("float64") - scale.mean) / scale.std, -10.0, 10.0)
    return rate * np.exp(shape * z - shape * shape / 2)


@dataclass(frozen=True)
class Counts(Contamination):
    """Poisson counts, whose rate is the exponential of the series.

    The lower `rate` and `shape` are, the more of the memory is hidden by the noise of counting.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    rate : float, optional
        The mean count, if the series is normal.
    shape : float, optional
        The standard deviation of the logarithm of the rate.

    See Also
    --------
    contaminations.Rounding : Whole numbers without that noise.

    Examples
    --------
    >>> x = gs.contaminations.Counts(gs.FGN(0.8), rate=0.5).sample(1000, rng=1)
    """

    _: KW_ONLY
    rate: float = 5.0
    shape: float = 0.5

    name, _purpose = "counts", 138

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("rate", 0, 1e6)
        self._check("shape", 0, 2, closed=True)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        rates = scale.fused(draws.backend, _rates, x, rate=self.rate, shape=self.shape)
        x[...] = draws.poisson(rates, self._purpose, self._start())


def _envelope(n: int, ratio: float, shape: str) -> Array:
    t = np.linspace(0, 1, n)
    rise = {"step": np.arange(n) >= n / 2, "ramp": t, "wave": np.sin(np.pi * t) ** 2}[shape]
    return np.array(1 + (ratio - 1) * rise)


@dataclass(frozen=True)
class Variance(Contamination):
    """Changes the spread along the series.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    ratio : float, optional
        How many times the spread grows.
    shape : {"step", "ramp", "wave"}, optional
        It grows at once halfway along, or steadily, or in a wave that falls again.

    See Also
    --------
    MRW : A spread that changes at random.

    Examples
    --------
    >>> x = gs.contaminations.Variance(gs.FGN(0.7), ratio=3, shape="ramp").sample(1000, rng=1)
    """

    _: KW_ONLY
    ratio: float = 3.0
    shape: str = "step"

    name = "variance"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("ratio", 0)
        _checks.choice("shape", self.shape, ("step", "ramp", "wave"))

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        envelope = draws.backend.table(_envelope, x.shape[1], self.ratio, self.shape)
        x *= envelope
        if not isinstance(scale.mean, float) or scale.mean:
            x += scale.mean * (1 - envelope)


def _round(x: Array, scale: Scale, size: float) -> None:
    step = size * scale.std
    x[...] = np.rint(x / step) * step


@dataclass(frozen=True)
class Rounding(Contamination):
    """Rounds each value to the nearest multiple of a step, as a coarse instrument does.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.
    size : float, optional
        The step, in standard deviations of the model.

    See Also
    --------
    traffic.to_counts : Rounds in a way that keeps H.

    Examples
    --------
    >>> gs.contaminations.Rounding(gs.FGN(0.7), size=1).sample(1000, rng=1).max().item() % 1
    0.0
    """

    _: KW_ONLY
    size: float = 1.0

    name = "rounding"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check("size", 0)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        scale.fused(draws.backend, _round, x, size=self.size)


def _map_quantiles(x: Array, scale: Scale, law: str, shape: float | None) -> None:
    from scipy import special

    # No normal value is this far out, but an outlier may be, and must not overflow.
    z = np.clip((x.astype("float64") - scale.mean) / scale.std, -10.0, 10.0)
    if law == "lognormal":
        s = shape or 1.0
        y = np.expm1(s * z - s * s / 2) / math.sqrt(math.expm1(s * s))
    elif law == "pareto":
        a = shape or 3.0
        y = (np.expm1(special.log_ndtr(-z) / -a) * (a - 1) - 1) / math.sqrt(a / (a - 2))
    elif law == "exponential":
        y = -special.log_ndtr(-z) - 1
    else:
        y = (special.ndtr(z) - 0.5) * math.sqrt(12)
    x[...] = scale.mean + scale.std * y


@dataclass(frozen=True)
class Marginal(Contamination):
    """Maps a normal series, quantile for quantile, to another law of the same mean and variance.

    Parameters
    ----------
    model : Model or float
        A Gaussian model. A number stands for `FGN` with that H.
    law : {"lognormal", "pareto", "exponential", "uniform"}, optional
        The new law.
    shape : float, optional
        For "lognormal", the standard deviation of the logarithm, which is 1 by default. For
        "pareto", the tail index, which must be above 2 and is 3 by default.

    See Also
    --------
    traffic.to_marginal : For any distribution.

    Examples
    --------
    >>> x = gs.contaminations.Marginal(gs.FGN(0.7), law="pareto", shape=2.5).sample(1000, rng=1)
    """

    _: KW_ONLY
    law: str = "lognormal"
    shape: float | None = None

    name = "marginal"

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("law", self.law, ("lognormal", "pareto", "exponential", "uniform"))
        if self.shape is not None:
            if self.law in ("exponential", "uniform"):
                raise ValueError(f"the {self.law} law has no shape")
            self._check("shape", *((2, 1e6) if self.law == "pareto" else (1e-6, 5)))

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        scale.fused(draws.backend, _map_quantiles, x, law=self.law, shape=self.shape)
