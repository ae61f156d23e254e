"""gpuselfsim generate"""

import itertools
import math
import re
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpuselfsim import _checks, _specs, models
from gpuselfsim.backend import Array, Draws, host
from gpuselfsim.backend.base import format_bytes
from gpuselfsim.backend.random import key_of, seed_of
from gpuselfsim.cli import options, packets
from gpuselfsim.cli.output import check_outputs
from gpuselfsim.io.writing import series_files
from gpuselfsim.io.writing.packet_writer import bins_in
from gpuselfsim.models import naming
from gpuselfsim.models.base import Model
from gpuselfsim.models.sequential import SequentialModel, chunks_of
from gpuselfsim.shaping import arrivals, counts
from gpuselfsim.studies.result import load

_BLOCK = 2**22
_CHUNK = 2**16
_EVERY = models.MODELS | models.NULLS


def _parameter_users() -> dict[str, list[str]]:
    users: dict[str, list[str]] = {}
    for name, model in _EVERY.items():
        for parameter in model.defaults():
            users.setdefault(parameter, []).append(name)
    return users


def _model_options(command: options.Command) -> options.Command:
    """One option for each parameter of any model; the listing in the help explains them."""
    for name in _parameter_users():
        flag = f"--{name.replace('_', '-')}"
        bare = {"is_flag": False, "flag_value": "true"} if name == "integer" else {}
        command = click.option(flag, name, hidden=True, **bare)(command)  # type: ignore[arg-type]
    return command


def _listing() -> str:
    def shown(name: str, value: Any) -> str:
        text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value).lower()
        return f"--{name.replace('_', '-')} {'...' if text in ('', 'none') else text}"

    lines = ["\b", "Models (* can stream), and their parameters besides --hurst (0.8):"]
    for name, model in _EVERY.items():
        star = "*" if issubclass(model, SequentialModel) else ""
        rest = " ".join(shown(k, v) for k, v in model.defaults().items() if k != "hurst")
        lines.append(f"  {name + star:16} {rest}")
    lines += ["", "\b", "Contaminations, as in fgn+shift:size=2+outliers:"]
    for name, kind in models.CONTAMINATIONS.items():
        rest = " ".join(shown(k, v)[2:].replace(" ", "=") for k, v in kind.defaults().items())
        lines.append(f"  {name:16} {rest}")
    return "\n".join(lines)


def load_model(path: str) -> Model:
    model = load(path)
    if not isinstance(model, Model):
        raise ValueError(f"{path} holds a study, not a model")
    return model


def _model_file(text: str) -> str | None:
    first = text if Path(text).is_file() else _specs.links(text)[0]
    is_name = first.partition(":")[0] in {*_EVERY, *models.CONTAMINATIONS, "fbm"}
    return first if not is_name and (Path(first).exists() or Path(first).suffix) else None


def _build(text: str, given: dict[str, Any]) -> Model:
    """From a name or a file, and any contaminations after it."""
    first, *links = [text] if Path(text).is_file() else _specs.links(text)
    name = first.partition(":")[0]
    if _model_file(text):
        core, *wrappers = load_model(first)._layers()
        model = models.build(core.name, {**core.parameters(), **given})
        for wrapper in wrappers:
            model = models.build(wrapper.name, {**wrapper.parameters(), "model": model})
        return naming.contaminate(model, "+".join(links)) if links else model
    settled = (given | _specs.with_settings(first)[1]).keys() & {"hurst", "shapes", "variances"}
    return naming.from_text(
        text, given if settled else {"hurst": 0.5 if name in models.NULLS else 0.8, **given}
    )


@dataclass(frozen=True)
class _Job:
    """`n` is None for a stream without end. `step` is the time between the points of a path."""

    model: Model
    n: int | None
    rounding: str | None
    settings: dict[str, Any]
    is_path: bool = False
    step: float | None = None

    def chunks(self, reps: range) -> Iterator[Array]:
        """Some replications, as host arrays that follow one another in time."""
        convert: Callable[[Array], Array] = (
            counts.Rounder(self.rounding) if self.rounding else np.asarray
        )
        chunks = map(convert, chunks_of(self.model, self.n, reps, **self.settings))
        return self._paths(chunks, reps) if self.is_path else chunks

    def _paths(self, chunks: Iterator[Array], reps: range) -> Iterator[Array]:
        level = None
        for x in chunks:
            steps = x if self.step is None else self.model._rescaled(x, self.step, reps)
            start = np.zeros((len(x), 1), np.result_type(x, np.int64)) if level is None else level
            path = np.hstack([start, steps]).cumsum(axis=1)
            yield path[:, level is not None :].astype(x.dtype)
            level = path[:, -1:]

    def row_blocks(self, rows: int, n: int) -> Iterator[Array]:
        """The batch in the order of a .npy file, without holding it all."""
        step = max(_BLOCK // n, 1)
        for start in range(0, rows, step):
            chunks = self.chunks(range(start, min(start + step, rows)))
            yield from chunks if step == 1 else [np.concatenate(list(chunks), axis=1)]

    def arrival_times(self, dispersion: str, width: float) -> Iterator[Array]:
        draws, bins, done = Draws(host(), key_of(self.settings["rng"]), range(1)), 0, 0
        for (chunk,) in self.chunks(range(1)):
            for piece in np.array_split(chunk, min(int(chunk.sum()) // _CHUNK + 1, chunk.size)):
                times = arrivals.disperse(draws, piece, dispersion, bins, done)
                bins, done = bins + piece.size, done + times.size
                yield times[None] * width


def _check_room(output: str, least: int) -> None:
    is_pipe = Path(output).exists() and not Path(output).is_file()
    if not is_pipe and least > (free := shutil.disk_usage(Path(output).parent).free):
        raise ValueError(
            f"{output} needs at least {format_bytes(least)}, "
            f"but its disk has {format_bytes(free)} free"
        )


@click.command(epilog=_listing())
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
@_model_options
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
    model = _build(name, {k: _specs.parameter(v) for k, v in parameters.items() if v is not None})
    if isinstance(model.hurst, tuple) and reps is None:
        reps = len(model.hurst)
    rows = _checks.integer("reps", 1 if reps is None else reps, 1, 2**40)
    if duration and (n is not None or endless):
        raise click.UsageError("give one of --n, --duration and --endless")
    if re.match(r"fbm($|[:+])", name) and not Path(name).is_file():
        kind = kind or "path"
    is_path = kind == "path" or (length is not None and kind is None)
    suffix = Path((output or "").lower().removesuffix(".gz")).suffix[1:]
    form = form or (suffix if suffix in (*series_files.FORMATS, *packets.SIMULATORS) else "text")
    if form in packets.SIMULATORS or (bitrate, packet_size, variation) != (None, None, None):
        if is_path or length is not None or rounding or form == "npy":
            raise click.UsageError("packets do not go with paths, --counts or .npy")
        if endless and (n is not None or output):
            raise click.UsageError("--endless writes to standard output, with no --n")
        given = {
            "bitrate": bitrate,
            "packet_size": packet_size,
            "variation": variation,
            "bin": bin_width,
        }
        given |= {"dispersion": dispersion, "duration": math.inf if endless else duration}
        given |= {"format": form, "reps": rows, "rng": seed, "device": device}
        packets.write(model, _model_file(name), output, n, given)
        return
    n = bins_in(duration, bin_width or 1.0) if duration else n
    count = _checks.integer("n", 32768 if n is None else n)
    for wrong, message in (
        (
            endless and not isinstance(model, SequentialModel),
            f"{model.name} cannot stream: try recursive-fgn",
        ),
        (
            endless and (n is not None or output or form == "npy"),
            "--endless writes text to standard output, with no --n",
        ),
        (dispersion and (rows > 1 or form == "npy"), "arrival times are text, of one replication"),
        (
            bin_width and not (dispersion or duration),
            "--bin goes with --dispersion, --duration or packets",
        ),
        (is_path and (dispersion or rounding), "a path does not go with --dispersion or --counts"),
        (length is not None and (endless or not is_path), "--length is for a path with an end"),
        (
            isinstance(model.hurst, tuple) and len(model.hurst) != rows,
            "--reps must be the number of values of --hurst",
        ),
        (
            form == "npy" and output is None and sys.stdout.isatty(),
            ".npy is not for a terminal: give --output",
        ),
        (form != "npy" and rows > 10**5, "text takes at most 100000 replications: write .npy"),
    ):
        if wrong:
            raise click.UsageError(message)
    if output and not output.lower().endswith(".gz"):
        _check_room(output, rows * count * (4 if form == "npy" else 2))
    settings = {"rng": seed_of(seed), "dtype": dtype, "device": device}
    rounding = rounding or ("cumulative" if dispersion else None)
    step = None if length is None else model._time_step(length, count)
    job = _Job(model, None if endless else count, rounding, settings, is_path, step)
    if form == "npy":
        chunks = job.row_blocks(rows, count)
    else:
        chunks = (
            job.arrival_times(dispersion, bin_width or 1.0)
            if dispersion
            else job.chunks(range(rows))
        )
    chunks = itertools.chain([next(chunks)], chunks)  # Fail, if at all, before writing a header.
    with series_files.destination(output) as file:
        if form == "npy":
            shape = rows, count + is_path
            series_files.write_npy(file, chunks, shape[reps is None :])
        else:
            names = (
                ["time" if dispersion else "value"]
                if rows == 1
                else [f"rep_{i}" for i in range(rows)]
            )
            series_files.write_text(file, chunks, names, form == "csv")
