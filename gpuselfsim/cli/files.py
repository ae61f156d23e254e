"""FILE and the options for reading it, which several commands share."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import click
import numpy as np

from gpuselfsim import traffic
from gpuselfsim.backend import Array
from gpuselfsim.cli.options import Command, duration
from gpuselfsim.io.interpretation.series import SeveralSeriesRule
from gpuselfsim.io.reading import Dataset, dataset_of
from gpuselfsim.io.request import KINDS, POLICIES, UNITS, Request

gaps = click.option("--gaps", is_flag=True, help="The packet list holds gaps, not times.")
unit = click.option(
    "--unit",
    type=click.Choice(list(UNITS)),
    help="Of times that are numbers; by default, as their name or size shows, or else s.",
)


def _commas(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    return [part.strip() for text in texts for part in text.split(",")]


def _conditions(context: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    wanted: dict[str, list[str]] = {}
    for column, sign, value in (text.partition("=") for text in texts):
        if not sign:
            raise click.BadParameter(f"{column!r} must be COLUMN=VALUE, as in site=north")
        wanted.setdefault(column, []).append(value)
    return wanted


_OPTIONS = (
    click.argument("file"),
    click.option("--column", help="A name, a position from 0, or 'all' for a batch."),
    click.option("--time-column", metavar="COLUMN", help="The column of times."),
    click.option(
        "--group",
        multiple=True,
        callback=_commas,
        metavar="COLUMN",
        help="Long format: a series for each of its values.",
    ),
    click.option(
        "--where",
        multiple=True,
        callback=_conditions,
        metavar="COLUMN=VALUE",
        help="Keep only these rows.",
    ),
    click.option("--flatten", is_flag=True, help="One series runs along the rows."),
    click.option(
        "--axis", metavar="index|columns", help="Series run down the index, or across the columns."
    ),
    click.option("--sort", is_flag=True, help="Put the rows in the order of time."),
    click.option(
        "--kind",
        type=click.Choice(KINDS),
        default="noise",
        help="A path is differenced; a counter too, through wraps and resets.",
    ),
    click.option(
        "--na",
        multiple=True,
        callback=_commas,
        metavar="LIST",
        help="Codes for a missing value, such as -999.",
    ),
    click.option(
        "--missing",
        type=click.Choice(POLICIES),
        default="error",
        help="For a missing value. Zero, interpolate and keep (as NaN) also fill gaps in time.",
    ),
    click.option("--separator", metavar="MARK", help="Between columns; also 'tab' or 'space'."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option(
        "--sheet", help="Of a workbook; or a block of text, a file in an archive, or an array."
    ),
    click.option(
        "--lines", metavar="FIRST-LAST", help="Take these lines as the rows, as in 12-600."
    ),
    click.option("--names", metavar="LIST", help="Name the columns, as in date,flow."),
    click.option(
        "--bin", type=duration, metavar="TIME", help="Bin packets: 10ms, 1s, 5min, 1h, 1d."
    ),
    click.option("--bytes/--packets", help="What a bin counts; packets by default."),
    click.option("--size-column", metavar="COLUMN", help="The column of sizes, for --bytes."),
    gaps,
    unit,
    click.option(
        "--aggregate", type=click.IntRange(1), default=1, metavar="M", help="Add up each M values."
    ),
)


@dataclass(frozen=True)
class Input:
    """A user's file, and how to turn it into series."""

    file: str
    request: Request
    aggregate: int

    @property
    def kind(self) -> str:
        """For an estimator: a counter is read as its increments."""
        return "path" if self.request.kind == "path" else "noise"

    def _coarser(self, x: Array) -> Array:
        # Every M-th point of a path spans M of its steps.
        return (
            x[..., :: self.aggregate]
            if self.kind == "path"
            else traffic.aggregate(x, self.aggregate)
        )

    def read(self) -> Dataset:
        found = dataset_of(self.file, self.request, SeveralSeriesRule("replications"))
        if self.aggregate == 1:
            return found
        x = found.values
        found.source.notes.append(f"aggregated by {self.aggregate}")
        values = list(map(self._coarser, x)) if isinstance(x, list) else self._coarser(x)
        return dataclasses.replace(found, values=values, times=None, _places=[])

    def varying(self) -> Dataset:
        """Series that are not all constant."""
        found = self.read()
        rows = found.values if found.names[1:] else [found.values]
        if all(np.ptp(np.diff(x) if self.kind == "path" and x.size > 1 else x) == 0 for x in rows):
            what = "a single value" if rows[0].size == 1 else "a constant series"
            raise ValueError(f"{self.file} holds {what}, which has no Hurst parameter")
        return found

    def trace(self) -> Dataset:
        """One series of loads."""
        found = self.read()
        if count := len(found.names[1:]):
            raise ValueError(
                f"{self.file} holds {count + 1} series: choose one with --column or --where"
            )
        return (
            dataclasses.replace(found, values=np.diff(found.values))
            if self.kind == "path"
            else found
        )


def reads_file(command: Command) -> Command:
    """Add FILE and the options for reading it; the command gets them as one `Input`."""

    @functools.wraps(command)
    def gathered(file: str, aggregate: int, **given: Any) -> Any:
        request = Request(
            **{field.name: given.pop(field.name) for field in dataclasses.fields(Request)}
        )
        return command(Input(file, request, aggregate), **given)

    decorated: Command = gathered
    for option in reversed(_OPTIONS):
        decorated = option(decorated)
    return decorated
