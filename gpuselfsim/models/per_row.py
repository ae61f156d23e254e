"""Models with their own `hurst`, `mean` or `std` for each replication.

A block of rows is sampled from a copy of the model that has only that block's values of H. Its
tables then have a row for each series. A mean or a std for each row is applied afterwards.
"""

import copy
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuselfsim.backend import Array, Backend, Draws
from gpuselfsim.backend.tables import Fleeting

if TYPE_CHECKING:
    from gpuselfsim.models.base import Model, Sampler


def of_rows(value: Any, reps: range) -> Any:
    """The entries of a tuple that belong to these replications, or else the one value for all."""
    if not isinstance(value, tuple):
        return value
    return Fleeting(value[reps.start : reps.stop if reps.stop >= 0 else None : reps.step])


def column(value: Any, reps: range) -> Array:
    """`of_rows`, as an array with a row for each replication."""
    return np.broadcast_to(np.array(of_rows(value, reps), float), len(reps))[:, None]


def altered(model: Any, **parameters: Any) -> Any:
    """A copy with other parameters, which are known to be sound and are not checked."""
    vars(other := copy.copy(model)).update(parameters)
    return other


def _rescale(x: Array, terms: Array) -> None:
    x[...] = x * terms[:, 1:] + terms[:, :1]


def sampler(model: "Model", backend: Backend, n: int, dtype: np.dtype[Any]) -> "Sampler":
    """Return `Model._sampler`, for a model that may have parameters for each row."""
    if not (own := model._varying()):
        return model._sampler(backend, n, dtype)

    def fill(draws: Draws, out: Array) -> None:
        part, terms = altered(model, hurst=of_rows(model.hurst, draws.reps)), None
        if own != ["hurst"]:
            part, terms = part._standardised(draws.reps)
        if "hurst" not in own or part._takes_many_hursts(n):
            part._sampler(backend, n, dtype)(draws, out)
        else:
            for i, hurst in enumerate(part.hurst):
                row = Draws(backend, draws.key, draws.reps[i : i + 1])
                altered(part, hurst=hurst)._sampler(backend, n, dtype)(row, out[i : i + 1])
        if terms is not None:
            backend.fused(_rescale, out, backend.upload(terms))

    return fill
