"""Options and kinds of value that several commands share."""

import re
from collections.abc import Callable, Collection
from typing import Any

import click

from gpuselfsim import _checks
from gpuselfsim._specs import number

Command = Callable[..., Any]


def duration(text: str) -> float:
    """Read 10ms, 1h or 0.01 as seconds."""
    try:
        return _checks.seconds("", text)
    except ValueError as error:
        raise click.BadParameter(str(error).strip()) from None


def _separated(text: str, known: Collection[str]) -> list[str]:
    """Split at commas, but for those within a setting, as in farima:ar=0.5,0.2."""
    parts: list[str] = []
    for part in map(str.strip, text.split(",")):
        is_name = re.split(r"[:+]", part)[0] in known or not known
        if parts and (re.match(r"[-+.0-9]", part) or ("=" in parts[-1] and not is_name)):
            parts[-1] += f",{part}"
        else:
            parts.append(part)
    return parts


def listed(
    *names: str, kind: Callable[[str], Any] = str, known: Collection[str] = (), **settings: Any
) -> Callable[[Command], Command]:
    """An option that takes several values, with commas between or by being repeated.

    After a setting, a word goes on with it unless it is one of the `known` names.
    """

    def split(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[Any]:
        try:
            parts = (
                part
                for text in texts
                for part in (_separated(text, known) if kind is str else text.split(","))
            )
            return [kind(part.strip()) for part in parts]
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
