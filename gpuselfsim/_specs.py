"""The text that names a model or an estimator with its settings: NAME:KEY=VALUE:KEY=VALUE."""

import itertools
import re
from collections.abc import Mapping
from typing import Any

_VECTORS = {"ar", "ma", "rates", "shapes", "variances", "poles", "weights", "garch"}
_VECTORS |= {"scales", "octaves"}
_MOST_VARIANTS = 10_000


def is_vector(name: str, key: str) -> bool:
    """Whether one value of this setting is itself a list."""
    return key in _VECTORS or (name, key) == ("whittle", "order")


def number(text: str) -> int | float:
    """Read 32768, 0.8, 1e6 or 2^15."""
    if power := re.fullmatch(r"([0-9]{1,3})(?:\^|\*\*)([0-9]{1,2})", text):
        return int(int(power[1]) ** int(power[2]))
    try:
        return int(text) if re.fullmatch(r"[-+]?[0-9]+", text) else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def _items(text: str) -> list[str]:
    return [part.strip() for part in text.removeprefix("[").removesuffix("]").split(",")]


def parameter(text: str) -> Any:
    """Read a number, numbers with commas between and perhaps brackets, true or false, or a word."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        values = [] if text == "[]" else list(map(number, _items(text)))
    except ValueError:
        return text
    return values[0] if len(values) == 1 else values


def _pairs(text: str) -> tuple[str, list[tuple[str, str]]]:
    name, *settings = (part.strip() for part in text.split(":"))
    pairs = [(key.strip(), value.strip()) for key, _, value in (s.partition("=") for s in settings)]
    if bare := [key for key, value in pairs if not value]:
        raise ValueError(f"in {text!r}, {bare[0]!r} needs a value, as in {name}:KEY=VALUE")
    return name, pairs


def with_settings(text: str) -> tuple[str, dict[str, Any]]:
    name, pairs = _pairs(text)
    return name, {key.replace("-", "_"): parameter(value) for key, value in pairs}


def links(text: str) -> list[str]:
    """The parts of a chain such as fgn+shift:size=1e+3+outliers."""
    return re.split(r"\+(?! *[0-9.])", text)


def variants(text: str) -> list[tuple[str, str]]:
    """One text for each value of a sweep, with the settings that tell it from the others.

    Bars separate the values, and so do commas, unless one value is a list.
    """
    if ":" not in text:
        return [(text, "")]
    slots: list[list[tuple[str, str]]] = []
    for place, link in enumerate(links(text)):
        name, pairs = _pairs(link)
        slots.append([("+" * bool(place) + name, "")])
        for key, value in pairs:
            uses_bars = "|" in value or is_vector(name, key.replace("-", "_"))
            choices = [
                f":{key}={v.strip()}" for v in (value.split("|") if uses_bars else _items(value))
            ]
            slots.append([(choice, choice * (len(choices) > 1)) for choice in choices])
    found = list(itertools.islice(itertools.product(*slots), _MOST_VARIANTS + 1))
    if len(found) > _MOST_VARIANTS:
        raise ValueError(f"{text[:60]!r} sweeps more than {_MOST_VARIANTS} combinations")
    joined = [("".join(a for a, _ in parts), "".join(b for _, b in parts)) for parts in found]
    return joined if joined[1:] else [(text, "")]


def written(name: str, settings: Mapping[str, Any]) -> str:
    """The inverse of `with_settings`."""

    def text(value: Any) -> str:
        if isinstance(value, list | tuple):
            return ",".join(map(text, value)) or "[]"
        return str(value).lower() if isinstance(value, bool) else str(value)

    return ":".join([name, *(f"{key}={text(value)}" for key, value in settings.items())])
