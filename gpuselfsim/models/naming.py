"""Models to and from text such as fgn+shift:size=1+outliers:rate=0.01."""

import functools
from collections.abc import Mapping
from typing import Any

from gpuselfsim import _checks, _specs
from gpuselfsim._storage import jsonable
from gpuselfsim.models import CONTAMINATIONS, build, model_class
from gpuselfsim.models.base import Model
from gpuselfsim.models.generators import FromFunction, is_generator
from gpuselfsim.models.wrapping import Contamination


def chosen(model: Model) -> dict[str, Any]:
    """Only parameters away from their defaults, so that a new parameter changes no stream."""
    defaults, wrapped = model.defaults(), "model" if isinstance(model, Contamination) else None
    given = {k: jsonable(v) for k, v in model.parameters().items() if k != wrapped}
    return {k: v for k, v in given.items() if v != jsonable(defaults.get(k))}


def _wrapped(model: Model, links: list[str]) -> Model:
    for link in links:
        name, settings = _specs.with_settings(link)
        model = build(name, {**settings, "model": model})
    return model


@functools.lru_cache(maxsize=256)
def _parsed(text: str) -> tuple[str, dict[str, Any], list[str]]:
    """The name and the settings of the innermost model, and the links that wrap it."""
    first, *rest = _specs.links(text)
    name, settings = _specs.with_settings(first)
    return _parsed(f"fgn+{text}") if name in CONTAMINATIONS else (name, settings, rest)


def from_text(text: str, parameters: Mapping[str, Any]) -> Model:
    """`parameters` go to the innermost model. A contamination alone is one of fGn."""
    name, settings, rest = _parsed(text)
    return _wrapped(build(name, {**settings, **parameters}), rest)


def to_text(model: Model) -> str:
    """Of one of our models, without its H."""
    # A cascade's std is 1 by default, though its default reads None.
    settings = (
        {k: v for k, v in chosen(m).items() if k != "hurst" and (k, v) != ("std", 1.0)}
        for m in model._layers()
    )
    return "+".join(map(_specs.written, (layer.name for layer in model._layers()), settings))


def name_of(thing: Any) -> str:
    while isinstance(thing, functools.partial):
        thing = thing.func
    return str(getattr(thing, "__name__", type(thing).__name__)).strip("<>")


def at(item: Any, hurst: float, label: str = "") -> Model:
    """Build what a study was given for a model. `label` tells a generator from one of its name."""
    if isinstance(item, str):
        return from_text(item, {"hurst": hurst})
    if isinstance(item, Contaminated):
        return _wrapped(at(item.factory, hurst, label), item.links)
    if not isinstance(item, type) and is_generator(item):
        return FromFunction(hurst, function=item, label=label or name_of(item))
    if not isinstance(built := item(hurst), Model):
        raise TypeError(f"{label or name_of(item)!r} must return a model, but returned {built!r}")
    return built


class Contaminated:
    """A factory of contaminated models, from H."""

    def __init__(self, factory: Any, text: str) -> None:
        self.factory, self.text, self.links = factory, text, _specs.links(text)
        for link in self.links:
            _checks.choice("contamination", link.partition(":")[0], CONTAMINATIONS)

    def __call__(self, hurst: float) -> Model:
        return at(self, hurst)


def contaminate(model: Any, contaminations: str) -> Any:
    """Wrap a model in contaminations, such as a level shift or outliers.

    With one seed, the wrapped model makes the very series of the clean one and then changes it, so
    the two can be compared in pairs.

    Parameters
    ----------
    model : Model, str or callable
        A model, or anything that `study` takes for one, such as a generator of your own.
    contaminations : str
        Their names and settings, applied from left to right, as in "shift:size=2+outliers".

    Returns
    -------
    Model or callable
        A model if you gave one. Otherwise it is something that `study` takes.

    See Also
    --------
    contaminations.Contamination : The base of the classes behind the names.
    study : Takes the same text after a model's name.

    Examples
    --------
    >>> gs.contaminate(gs.FGN(0.8), "trend:degree=2")
    Trend(model=FGN(hurst=0.8, mean=0.0, std=1.0), size=1.0, degree=2)
    """
    if isinstance(model, Model):
        return _wrapped(model, _specs.links(contaminations))
    if isinstance(model, str):
        model_class(model.partition(":")[0].partition("+")[0])
    elif not callable(model):
        raise TypeError(f"model must be a model, a name or a callable, got {model!r}")
    return Contaminated(model, contaminations)
