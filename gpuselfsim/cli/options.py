"""Options and kinds of value that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from typing import Any

import click

from gpuselfsim import _checks
from gpuselfsim.estimators import ESTIMATORS

Command = Callable[..., Any]


def number(text: str) -> int | float:
    """Read 32768, 0.8, 1e6 or 2^15."""
    if power := re.fullmatch(r"([0-9]{1,3})(?:\^|\*\*)([0-9]{1,2})", text):
        return int(int(power[1]) ** int(power[2]))
    try:
        return int(text) if re.fullmatch(r"[-+]?[0-9]+", text) else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def duration(text: str) -> float:
    """Read 10ms, 1h or 0.01 as seconds."""
    try:
        return _checks.seconds("", text)
    except ValueError as error:
        raise click.BadParameter(str(error).strip()) from None


def parameter(text: str) -> Any:
    """Read a model's parameter: a number, numbers with commas between, true or false, or a word."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    try:
        values = [number(part.strip()) for part in text.split(",")]
    except ValueError:
        return text
    return values if len(values) > 1 else values[0]


def with_settings(text: str) -> tuple[str, dict[str, Any]]:
    """Read NAME, or NAME:KEY=VALUE:KEY=VALUE."""
    name, *settings = text.split(":")
    pairs = [setting.partition("=") for setting in settings]
    if bare := [key for key, _, value in pairs if not value]:
        raise ValueError(f"in {text!r}, {bare[0]!r} needs a value, as in {name}:KEY=VALUE")
    return name, {key.replace("-", "_"): parameter(value) for key, _, value in pairs}


def estimator(text: str) -> Callable[..., Any]:
    """Read an estimator with its settings. Octaves may be a range: 3-8, 6- or -8."""
    name, settings = with_settings(text)
    function = ESTIMATORS[_checks.choice("estimator", name, ESTIMATORS)]
    known = inspect.signature(function).parameters.keys() - {"x", "axis", "kind", "nan_policy"}
    for key in settings:
        if not known:
            raise ValueError(f"{name} has no options")
        _checks.choice(f"{name} option", key, sorted(known))
    if ends := re.fullmatch(r"([0-9]*)-([0-9]*)", str(settings.get("octaves"))):
        settings["octaves"] = tuple(int(end) if end else None for end in ends.groups())
    if not isinstance(settings.get("correction", True), int):
        raise ValueError(f"correction must be true or false, got {settings['correction']!r}")
    return functools.partial(function, **settings) if settings else function


def listed(
    *names: str, kind: Callable[[str], Any] = str, **settings: Any
) -> Callable[[Command], Command]:
    """An option that takes several values, with commas between or by being repeated."""

    def split(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
        try:
            # A number after a comma goes on with a setting, as in farima:ar=0.5,0.2.
            commas = r",(?! *[-+.0-9])" if kind is str else ","
            return [kind(part.strip()) for text in texts for part in re.split(commas, text)]
        except ValueError as error:
            raise click.BadParameter(str(error)) from None

    return click.option(*names, multiple=True, callback=split, metavar="LIST", **settings)


def numeric(*names: str, **settings: Any) -> Callable[[Command], Command]:
    return click.option(*names, type=lambda text: number(str(text)), metavar="NUMBER", **settings)


def device(default: str, all_cards: bool = False) -> Callable[[Command], Command]:
    names = f"cpu, cuda, cuda:1{', cuda:all' * all_cards} or auto."
    return click.option("--device", default=default, show_default=True, help=names)


seed = click.option(
    "--seed", type=click.IntRange(0), metavar="INTEGER", help="Makes the run repeatable."
)
dtype = click.option("--dtype", type=click.Choice(["float64", "float32"]), default="float64")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")
plot = click.option("--plot", metavar="FILE", help="Write a picture (.png, .svg, .pdf).")
