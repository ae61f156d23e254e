"""Options and kinds of value that several commands share."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import click
import numpy as np

from gpuselfsim import _checks, traffic
from gpuselfsim.backend import Array, Derived
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.io.packets import UNITS, PacketFile
from gpuselfsim.io.series import POLICIES, Wanted, read_rows
from gpuselfsim.io.tables import TextOptions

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
    """Read 10ms, 2.5s or 0.01 as seconds."""
    parts = re.fullmatch(
        r"([0-9]*\.?[0-9]+(?:e-?[0-9]+)?) *(s|ms|us|ns|min|)", text.replace("\u00b5", "u")
    )
    if not parts or float(parts[1]) == 0:
        raise click.BadParameter(f"{text!r} is not a length of time such as 10ms, 500us or 1s")
    return float(parts[1]) * 60 if parts[2] == "min" else float(parts[1]) / UNITS[parts[2] or "s"]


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
kind = click.option(
    "--kind",
    type=click.Choice(["noise", "path"]),
    default="noise",
    help="A path is differenced first.",
)
gaps = click.option("--gaps", is_flag=True, help="The packet list holds gaps, not times.")
unit = click.option(
    "--unit", type=click.Choice(list(UNITS)), default="s", help="Of a packet list's times."
)


@dataclass(frozen=True)
class Input:
    """A user's file, and how to turn it into series."""

    file: str
    column: str | None
    missing: str
    separator: str | None
    decimal: str | None
    sheet: str | None
    width: float | None
    in_bytes: bool
    gaps: bool
    unit: str
    aggregate: int

    def rows(self, path: bool = False) -> Array:
        text = TextOptions(self.separator, self.decimal, self.sheet)
        if self.width is not None:
            packets = PacketFile(self.file, self.column, self.gaps, self.unit, self.missing, text)
            rows = packets.bin(self.width, self.in_bytes)[None]
        elif self.in_bytes or self.gaps or self.unit != "s":
            raise click.UsageError(
                "--bytes, --gaps and --unit are for packet lists, which need --bin"
            )
        else:
            rows = read_rows(self.file, Wanted(self.column, True, path), self.missing, text)
        if path or self.aggregate == 1:  # Every M-th point of a path spans M of its steps.
            return rows[:, :: self.aggregate]
        return traffic.aggregate(rows, self.aggregate)

    def varying(self, kind: str) -> Derived:
        """One series that is not constant, or a batch if the file holds several."""
        rows = self.rows(path=kind == "path")
        x = rows[0] if len(rows) == 1 else rows
        if np.all(np.ptp(np.diff(x) if kind == "path" and x.shape[-1] > 1 else x, axis=-1) == 0):
            what = "a single value" if x.shape[-1] == 1 else "a constant series"
            raise ValueError(f"{self.file} holds {what}, which has no Hurst parameter")
        return x

    def trace(self) -> Derived:
        rows = self.rows()
        if len(rows) > 1:
            raise ValueError(f"{self.file} holds {len(rows)} series: choose one with --column")
        return rows[0]


def reads_file(command: Command) -> Command:
    """Add FILE and the options for reading it; the command gets them as one `Input`."""

    @functools.wraps(command)
    def gathered(**given: Any) -> Any:
        return command(Input(**{name: given.pop(name) for name in Input.__annotations__}), **given)

    decorated: Command = gathered
    for option in reversed(
        (
            click.argument("file"),
            click.option("--column", help="A name, a position from 0, or 'all' for a batch."),
            click.option(
                "--missing",
                type=click.Choice(POLICIES),
                default="error",
                help="For a value that is missing.",
            ),
            click.option(
                "--separator", metavar="MARK", help="Between columns; also 'tab' or 'space'."
            ),
            click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
            click.option("--sheet", help="Of a workbook."),
            click.option(
                "--bin",
                "width",
                type=duration,
                metavar="TIME",
                help="Bin packets, as in --bin 10ms.",
            ),
            click.option(
                "--bytes/--packets", "in_bytes", help="What a bin counts; packets by default."
            ),
            gaps,
            unit,
            click.option(
                "--aggregate",
                type=click.IntRange(1),
                default=1,
                metavar="M",
                help="Add up each M values.",
            ),
        )
    ):
        decorated = option(decorated)
    return decorated
