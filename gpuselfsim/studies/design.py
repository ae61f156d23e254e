"""From a study's arguments to its cells, each with an identity and a random stream of its own."""

import functools
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from gpuselfsim import _checks
from gpuselfsim._storage import jsonable
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.calling import Estimator, resolve
from gpuselfsim.models import MODELS, model_class
from gpuselfsim.models.base import Model
from gpuselfsim.models.stack import is_ours


def _stable_text(value: Any) -> str:
    """The repr of a function holds its address, which would change a seed from run to run."""
    return qualified_name(value) if callable(value) else repr(value)


def digest(*parts: Any) -> str:
    text = json.dumps(jsonable(parts), sort_keys=True, default=_stable_text)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def qualified_name(thing: Any) -> str:
    named = thing if hasattr(thing, "__qualname__") else type(thing)
    return f"{named.__module__}.{named.__qualname__}"


def _chosen(model: Model) -> dict[str, Any]:
    """Only parameters away from their defaults, so that a new parameter changes no stream."""
    defaults = jsonable(model.defaults())
    return {k: v for k, v in jsonable(model.parameters()).items() if v != defaults.get(k)}


@dataclass(frozen=True)
class Cell:
    """One model at one length and one H."""

    label: str
    model: Model
    n: int
    hurst: float

    @functools.cached_property
    def identity(self) -> str:
        name = self.model.name if is_ours(self.model) else type(self.model).__qualname__
        return digest(name, _chosen(self.model), self.n, self.hurst)

    def seed(self, study_seed: int) -> int:
        return int(digest(study_seed, self.identity), 16)

    def __str__(self) -> str:
        return f"model {self.label!r}, n = {self.n}, hurst = {self.hurst:g}"


def label_of(item: Any) -> str:
    """The name under which a model or an estimator appears in the results."""
    if isinstance(item, str):
        return item
    if isinstance(item, functools.partial):
        given = [*map(repr, item.args), *(f"{k}={v!r}" for k, v in item.keywords.items())]
        return f"{label_of(item.func)}({', '.join(given)})" if given else label_of(item.func)
    ours = (name for name, known in (*MODELS.items(), *ESTIMATORS.items()) if known is item)
    return next(ours, None) or str(getattr(item, "__name__", type(item).__name__)).strip("<>")


def _labelled(what: str, items: Any, resolve: Callable[[str], Any]) -> dict[str, Any]:
    """Label each item, and turn names into callables."""
    if isinstance(items, Mapping):
        pairs = [(str(label), item) for label, item in items.items()]
    else:
        pairs = [(label_of(item), item) for item in _checks.several(items)]
    found: dict[str, Any] = {}
    for label, item in pairs:
        if not isinstance(item, str) and not callable(item):
            hint = ": pass its class, or a functools.partial" if isinstance(item, Model) else ""
            raise TypeError(f"{what} must hold names or callables, got {item!r}{hint}")
        function = resolve(item) if isinstance(item, str) else item
        if found.get(label) is function:
            raise ValueError(f"{what} holds {label!r} twice")
        found[f"{label} #{len(found) + 1}" if label in found else label] = function
    if not found:
        raise ValueError(f"{what} must not be empty")
    return found


def _distinct(name: str, values: list[Any]) -> tuple[Any, ...]:
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must hold one value or several different ones, got {values}")
    return tuple(values)


class Design:
    """The axes of a study, and its cells in the order of (model, n, hurst)."""

    def __init__(self, models: Any, hurst: Any, estimators: Any, n: Any) -> None:
        factories = _labelled("models", models, model_class)
        self.estimators: dict[str, Estimator] = _labelled("estimators", estimators, resolve)
        self.models = tuple(factories)
        self.hurst = _distinct("hurst", list(_checks.reals("hurst", hurst, 0, 1)))
        self.n = _distinct("n", [_checks.integer("n", length) for length in _checks.several(n)])
        self.cells = []
        for label, factory in factories.items():
            built = [factory(h) for h in self.hurst]
            if not isinstance(built[0], Model):
                raise TypeError(f"{label!r} must return a model, but returned {built[0]!r}")
            pairs = list(zip(built, self.hurst, strict=True))
            self.cells += [Cell(label, model, length, h) for length in self.n for model, h in pairs]
