"""What all contaminations share: a model that changes the series of another."""

import dataclasses
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from gpuselfsim.backend import Array, Backend, Draws, cached
from gpuselfsim.backend.base import R
from gpuselfsim.models import per_row
from gpuselfsim.models.base import Model, Sampler
from gpuselfsim.models.fourier import FGN
from gpuselfsim.models.joint import JointModel, sampler_of

_PILOT = 2**18


class Scale(NamedTuple):
    """The innermost model's mean and standard deviation: two numbers, or two columns."""

    mean: Any
    std: Any

    def of_rows(self, draws: Draws) -> "Scale":
        """From the model's parameters, which may have a value for each replication."""
        if tuple not in map(type, self):
            return self
        return Scale(*(draws.backend.upload(per_row.column(v, draws.reps)) for v in self))

    def fused(self, backend: Backend, function: Callable[..., R], x: Array, **shared: Any) -> R:
        """Return function(x, scale, **shared), by `Device.fused`."""
        if isinstance(self.std, float):
            return backend.fused(function, x, scale=self, **shared)
        return backend.fused(function, x, self, **shared)

    def add(self, draws: Draws, x: Array, add: Callable[[Array, float], None]) -> None:
        """Carry out add(x, std), for a function that takes only one number for `std`."""
        if isinstance(self.std, float):
            return add(x, self.std)
        add(extra := draws.backend.xp.zeros(x.shape), 1.0)
        x += extra * self.std


@cached
def _measured(model: Model, n: int) -> Array:
    x = model.sample(n, reps=max(_PILOT // n, 8), rng=0)
    return np.array([x.mean(), x.std()])


def scale_of(model: Model, n: int) -> Scale:
    """Of the innermost model: from theory if it has both, or else from a fixed simulation."""
    core = model._layers()[0]
    mean, std = getattr(core, "mean", None), getattr(core, "std", None)
    return Scale(*_measured(core, n).tolist()) if mean is None or std is None else Scale(mean, std)


def _places(u: Array, z: Array, n: int, rate: float) -> tuple[Array, Array]:
    """From uniform numbers to geometric gaps, and so to the results of `Contamination._events`."""
    gaps = np.floor(np.minimum(np.log(u) / math.log1p(-rate), n)) + 1
    places = gaps.cumsum(axis=1).astype("int64") - 1
    z = np.where(places >= n - 1, (z * (places == n - 1)).sum(axis=1, keepdims=True), z)
    return np.minimum(places, n - 1), z


MOST_LINKS = 100
"""In a chain of contaminations, which Python's stack must be able to hold."""


@dataclass(frozen=True)
class Contamination(JointModel):
    """The base of the models that wrap another, and add a flaw of real measurements to it.

    With one seed, the wrapped series is the very one that the inner model gives. Sizes are in
    standard deviations of the innermost model. That is its `std` or, if it has none, the spread of
    a fixed simulation.

    Parameters
    ----------
    model : Model or float
        The model to wrap. A number stands for `FGN` with that H.

    See Also
    --------
    contaminate : Builds a chain of them from text.

    Examples
    --------
    >>> clean = gs.FGN(0.8, std=3)
    >>> dirty = gs.contaminations.Shift(clean, size=2)
    >>> (dirty.sample(4, rng=1) - clean.sample(4, rng=1)).round(9).tolist()
    [0.0, 0.0, 6.0, 6.0]
    """

    hurst: float = field(init=False, repr=False)
    model: Model

    _purpose: ClassVar[int]
    """Of its random numbers. It may take the next one too."""

    def __post_init__(self) -> None:
        if isinstance(self.model, numbers.Real):
            self._set("model", FGN(self.model))
        if isinstance(self.model, Contamination) and len(self.model._layers()) > MOST_LINKS:
            raise ValueError(f"a model may have at most {MOST_LINKS} contaminations")
        if not isinstance(self.model, Model):
            raise TypeError(
                f"{self.name} wraps a model, or takes a value of hurst, got {self.model!r}"
            )
        self.model._require_one_series(self.name)
        self._set("hurst", self.model.hurst)

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {
            f.name: f.default for f in dataclasses.fields(cls) if f.name not in ("hurst", "model")
        }

    def parameters(self) -> dict[str, Any]:
        return {"model": self.model, **super().parameters()}

    def _document(self) -> dict[str, Any]:
        return {
            "model": self.name,
            "parameters": {**self.parameters(), "model": self.model._document()},
        }

    def _layers(self) -> list[Model]:
        return [*self.model._layers(), self]

    def _working_length(self, n: int) -> int:
        return self.model._working_length(n)

    def _map_rows(
        self, backend: Backend, work: Callable[[slice], R], rows: int, n: int, together: int = 1
    ) -> list[R]:
        return self.model._map_rows(backend, work, rows, n, together)

    def _start(self) -> int:
        """Where its random numbers begin, apart from those of any other of its kind."""
        return sum(layer.name == self.name for layer in self.model._layers()) << 42

    def _events(self, draws: Draws, n: int, rate: float) -> tuple[Array, Array]:
        """Each value is chosen with this chance. Return their places, and a normal number for each.

        The work follows their number. Spare ones lie on the last value, and repeat its number, or
        have 0 if it is not chosen.
        """
        expected = rate * n
        count = min(int(expected + 8 * math.sqrt(expected)) + 16, n)
        u = draws.uniform(count, self._purpose, self._start())
        z = draws.normal(count, self._purpose + 1, self._start())
        return draws.backend.fused(_places, u, z, n=n, rate=rate)

    def _change(self, draws: Draws, x: Array, scale: Scale) -> None:
        """Contaminate `x` in place."""
        raise NotImplementedError

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        inner = self.model._working_dtype(backend, self.model._dtype(dtype))
        clean, scale = sampler_of([m.model for m in models], backend, n, inner), scale_of(self, n)

        def fill(draws: Draws, out: Array) -> None:
            x = out if inner == dtype else backend.xp.empty(out.shape, dtype=inner)
            clean(draws, x)
            if x is not out:
                out[...] = x
            self._change(draws, out, scale.of_rows(draws))

        return fill

    def _kin(self, n: int) -> Any:
        own = [getattr(self, name) for name in vars(self) if name not in ("hurst", "model")]
        return type(self), own, scale_of(self, n), self.model._dtype(None)

    def _working_dtype(self, backend: Backend, dtype: np.dtype[Any]) -> np.dtype[Any]:
        return self.model._working_dtype(backend, dtype)
