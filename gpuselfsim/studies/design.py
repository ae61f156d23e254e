"""From a study's arguments to its cells, each with an identity and a random stream of its own."""

import collections
import functools
import hashlib
import json
from dataclasses import dataclass
from typing import Any

from gpuselfsim import _checks
from gpuselfsim._storage import jsonable
from gpuselfsim.estimators.shared.calling import Estimator
from gpuselfsim.estimators.shared.naming import from_text
from gpuselfsim.models import naming
from gpuselfsim.models.base import Model
from gpuselfsim.models.nulls import ShortMemoryError
from gpuselfsim.models.stack import OURS
from gpuselfsim.studies.labels import labelled


def _stable_text(value: Any) -> str:
    """The repr of a function holds its address, which would change a seed from run to run."""
    named = value if hasattr(value, "__qualname__") else type(value)
    return f"{named.__module__}.{named.__qualname__}" if callable(value) else repr(value)


_ENCODER = json.JSONEncoder(sort_keys=True, default=_stable_text)


def _hashed(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def digest(*parts: Any) -> str:
    return _hashed(_ENCODER.encode(jsonable(parts)))


def _described(model: Model) -> tuple[str, dict[str, Any]]:
    return model.name if type(model) in OURS else type(model).__qualname__, naming.chosen(model)


@dataclass(frozen=True)
class Cell:
    """One model at one length and one H. A model of short memory is `absent` at all H but 0.5."""

    label: str
    model: Model
    n: int
    hurst: float
    absent: bool = False

    @functools.cached_property
    def _clean(self) -> str:
        return digest(*_described(self.model._layers()[0]), self.n, self.hurst)

    @functools.cached_property
    def identity(self) -> str:
        wrappers = self.model._layers()[1:]
        return digest(self._clean, *map(_described, wrappers)) if wrappers else self._clean

    def seed(self, study_seed: int) -> int:
        """That of the clean cell, so that a contaminated one sees the same series."""
        return int(_hashed(f'[{study_seed}, "{self._clean}"]'), 16)  # as `digest` writes the pair

    def __str__(self) -> str:
        return f"model {self.label!r}, n = {self.n}, hurst = {self.hurst:g}"


def _distinct(name: str, values: list[Any]) -> tuple[Any, ...]:
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must hold one value or several different ones, got {values}")
    return tuple(values)


def _core(item: Any) -> Any:
    return _core(item.factory) if isinstance(item, naming.Contaminated) else item


def _own_names(items: dict[str, Any]) -> dict[str, str]:
    """A generator's stream comes from its name; if another has that too, from its first label."""
    if all(isinstance(item, str) for item in items.values()):
        return dict.fromkeys(items, "")
    first = {id(_core(item)): label for label, item in reversed(items.items())}
    names = {id(core): naming.name_of(core) for core in map(_core, items.values())}
    shared = {name for name, count in collections.Counter(names.values()).items() if count > 1}
    keys = {label: id(_core(item)) for label, item in items.items()}
    return {label: first[key] if names[key] in shared else "" for label, key in keys.items()}


class Design:
    """The axes of a study, and its cells in the order of (model, n, hurst)."""

    def __init__(self, models: Any, hurst: Any, estimators: Any, n: Any) -> None:
        items = labelled("models", models)
        self.estimators: dict[str, Estimator] = {
            label: from_text(item) if isinstance(item, str) else item
            for label, item in labelled("estimators", estimators).items()
        }
        self.models = tuple(items)
        self.hurst = _distinct("hurst", list(_checks.reals("hurst", hurst)))
        self.n = _distinct("n", [_checks.integer("n", length) for length in _checks.several(n)])
        self.cells = []
        for (label, item), name in zip(items.items(), _own_names(items).values(), strict=True):
            built = [(h, *self._built(item, name, h)) for h in self.hurst]
            self.cells += [Cell(label, m, length, h, no) for length in self.n for h, m, no in built]

    def _built(self, item: Any, name: str, hurst: float) -> tuple[Model, bool]:
        """The model, and whether it is absent at this H."""
        try:
            model = naming.at(item, hurst, name)
        except ShortMemoryError as error:
            if 0.5 not in self.hurst:
                raise ValueError(f"{error}: add 0.5 to hurst") from None
            return naming.at(item, 0.5, name), True
        _checks.real("hurst", hurst, 0, 2)
        model._require_one_series("a study, unlike simulate,")
        return model, False
