"""gpuselfsim generate"""

import math
from pathlib import Path

import click

from gpuselfsim import _checks, _specs
from gpuselfsim.backend.random import seed_of
from gpuselfsim.cli import model_choice, options, packets
from gpuselfsim.cli.output import check_outputs
from gpuselfsim.cli.series import SeriesJob
from gpuselfsim.io.writing import series_files
from gpuselfsim.io.writing.packet_writer import bins_in
from gpuselfsim.models.base import Model
from gpuselfsim.shaping import arrivals, counts


def _form(output: str | None) -> str:
    suffix = Path((output or "").lower().removesuffix(".gz")).suffix[1:]
    return suffix if suffix in (*series_files.FORMATS, *packets.SIMULATORS) else "text"


def _count(model: Model, n: int | None, duration: float | None, bin_width: float | None) -> int:
    n = bins_in(duration, bin_width or 1.0) if duration else n
    return _checks.integer("n", (model._own_length() or 32768) if n is None else n)


@click.command(epilog=model_choice.listing())
@click.argument("name", metavar="[MODEL]", required=False)
@click.option("--model", "named", hidden=True)
@options.numeric("--n", "-n", help="Values in each series.  [default: 32768]")
@click.option("--endless", is_flag=True, help="Stream to standard output until it is closed.")
@options.numeric("--reps", help="Replications: columns of text, or rows of .npy.")
@click.option("--kind", type=click.Choice(["noise", "path"]), help="A path has n + 1 sums, from 0.")
@click.option("--length", type=float, help="The time that a path spans.  [default: n]")
@options.seed
@options.dtype
@options.device("cpu")
@click.option(
    "--counts", "rounding", type=click.Choice(counts.METHODS), help="Round to whole counts."
)
@click.option(
    "--dispersion",
    type=click.Choice(arrivals.DISPERSIONS),
    help="Write arrival times; or place packets (even).",
)
@click.option(
    "--bin",
    "bin_width",
    type=options.duration,
    metavar="TIME",
    help="Of one value: 10ms for packets, 1s for arrival times.",
)
@click.option("--duration", type=options.duration, metavar="TIME", help="In place of --n.")
@click.option("--bitrate", metavar="RATE", help="Write packets at this mean rate, as in 10Mbit/s.")
@click.option(
    "--packet-size",
    metavar="SIZE",
    help="Bytes, imix, a capture, or fitted.  [default: a fitted capture's sizes, or 1500]",
)
@click.option(
    "--variation",
    type=float,
    help="Of packets' load: std over mean.  [default: the model's, or 0.25]",
)
@click.option("--output", "-o", metavar="FILE", help="By default, standard output. .gz compresses.")
@click.option(
    "--format",
    "form",
    type=click.Choice([*series_files.FORMATS, *packets.SIMULATORS]),
    help="By default, from FILE's name.",
)
@model_choice.model_options
def generate(
    name: str | None,
    named: str | None,
    n: int | None,
    endless: bool,
    reps: int | None,
    seed: int | None,
    dtype: str,
    device: str,
    rounding: str | None,
    dispersion: str | None,
    bin_width: float | None,
    output: str | None,
    form: str | None,
    kind: str | None,
    length: float | None,
    duration: float | None,
    bitrate: str | None,
    packet_size: str | None,
    variation: float | None,
    **parameters: str | None,
) -> None:
    """Write series or packets from MODEL: a name (fgn by default), or a file from `gpuselfsim fit`.

    fbm is fgn with --kind path. Each replication of packets has its own file, numbered at {rep} in
    FILE, or before its suffix.
    """
    output, name = None if output == "-" else output, name or named or "fgn"
    check_outputs(output, source=name)
    given = {key: _specs.parameter(text) for key, text in parameters.items() if text is not None}
    model, form = model_choice.build(name, given), form or _form(output)
    reps = model._row_count() if reps is None else _checks.integer("reps", reps, 1, 2**40)
    if (n is not None) + bool(duration) + endless > 1:
        raise click.UsageError("give one of --n, --duration and --endless")
    is_path = kind == "path" if kind else length is not None or model_choice.names_a_path(name)
    shaping = {"bitrate": bitrate, "packet_size": packet_size, "variation": variation}
    if form in packets.SIMULATORS or set(shaping.values()) != {None}:
        if is_path or length is not None or rounding or form == "npy":
            raise click.UsageError("packets do not go with paths, --counts or .npy")
        if endless and output:
            raise click.UsageError("--endless writes to standard output")
        timing = {
            "bin": bin_width,
            "dispersion": dispersion,
            "duration": math.inf if endless else duration,
        }
        settings = {"format": form, "reps": reps or 1, "rng": seed, "device": device}
        packets.write(model, model_choice.model_file(name), output, n, shaping | timing | settings)
        return
    if bin_width and not (dispersion or duration):
        raise click.UsageError("--bin goes with --dispersion, --duration or packets")
    job = SeriesJob(
        model,
        n=None if endless else _count(model, n, duration, bin_width),
        reps=reps,
        settings={"rng": seed_of(seed), "dtype": dtype, "device": device},
        is_path=is_path,
        length=length,
        rounding=rounding or ("cumulative" if dispersion else None),
        dispersion=dispersion,
        bin_width=bin_width or 1.0,
    )
    job.check(form, output)
    job.write(form, output)
