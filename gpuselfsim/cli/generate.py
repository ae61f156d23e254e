"""gpuselfsim generate"""

import contextlib
import gzip
import itertools
import shutil
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import click
import numpy as np

from gpuselfsim import _checks, _specs, _storage, models
from gpuselfsim.backend import Array, Draws, host, to_numpy
from gpuselfsim.backend.base import format_bytes
from gpuselfsim.backend.random import key_of, seed_of
from gpuselfsim.cli import options
from gpuselfsim.cli.output import check_outputs
from gpuselfsim.io import writers
from gpuselfsim.models import naming
from gpuselfsim.models.base import Model
from gpuselfsim.models.sequential import SequentialModel
from gpuselfsim.studies.result import load
from gpuselfsim.traffic import arrivals, counts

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


def _build(text: str, given: dict[str, Any]) -> Model:
    """From a name or a file, and any contaminations after it."""
    first, *links = [text] if Path(text).is_file() else _specs.links(text)
    name = first.partition(":")[0]
    if name not in _EVERY | models.CONTAMINATIONS and (Path(first).exists() or Path(first).suffix):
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
    """`n` is None for a stream without end."""

    model: Model
    n: int | None
    rounding: str | None
    settings: dict[str, Any]

    def chunks(self, reps: range) -> Iterator[Array]:
        """Some replications, as host arrays that follow one another in time."""
        convert: Callable[[Array], Array] = (
            counts.Rounder(self.rounding) if self.rounding else np.asarray
        )
        step = max(_CHUNK // len(reps), 1)
        if isinstance(self.model, SequentialModel) and (self.n is None or self.n > step):
            stream = self.model.stream(step, reps=reps, **self.settings)
            for start in itertools.count(0, step) if self.n is None else range(0, self.n, step):
                yield convert(
                    to_numpy(next(stream))[:, : None if self.n is None else self.n - start]
                )
        else:
            yield convert(to_numpy(self.model.sample(self.n or 0, reps=reps, **self.settings)))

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


@contextlib.contextmanager
def _destination(output: str | None) -> Iterator[IO[bytes]]:
    if output is None:
        yield sys.stdout.buffer
        return
    with _storage.atomic_write(output) as file, contextlib.ExitStack() as stack:
        packed: Any = output.lower().endswith(".gz") and gzip.GzipFile("", "wb", 6, file, 0)
        yield stack.enter_context(packed) if packed else file


@click.command(epilog=_listing())
@click.argument("name", metavar="[MODEL]", required=False)
@click.option("--model", "named", hidden=True)
@options.numeric("--n", "-n", help="Values in each series.  [default: 32768]")
@click.option("--endless", is_flag=True, help="Stream to standard output until it is closed.")
@options.numeric("--reps", help="Replications: columns of text, or rows of .npy.")
@options.seed
@options.dtype
@options.device("cpu")
@click.option(
    "--counts", "rounding", type=click.Choice(counts.METHODS), help="Round to whole counts."
)
@click.option(
    "--dispersion", type=click.Choice(arrivals.DISPERSIONS), help="Write arrival times instead."
)
@click.option(
    "--bin",
    "bin_width",
    type=options.duration,
    metavar="TIME",
    help="For arrival times; 1s by default.",
)
@click.option("--output", "-o", metavar="FILE", help="By default, standard output. .gz compresses.")
@click.option(
    "--format", "form", type=click.Choice(writers.FORMATS), help="By default, from FILE's name."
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
    **parameters: str | None,
) -> None:
    """Write series from MODEL: a name (fgn by default), or a file from `gpuselfsim fit`."""
    output, name = None if output == "-" else output, name or named or "fgn"
    check_outputs(output, source=name)
    model = _build(name, {k: _specs.parameter(v) for k, v in parameters.items() if v is not None})
    if isinstance(model.hurst, tuple) and reps is None:
        reps = len(model.hurst)
    rows = _checks.integer("reps", 1 if reps is None else reps, 1, 2**40)
    length = _checks.integer("n", 32768 if n is None else n)
    suffix = Path((output or "").lower().removesuffix(".gz")).suffix[1:]
    form = form or (suffix if suffix in writers.FORMATS else "text")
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
        (bin_width and not dispersion, "--bin goes with --dispersion"),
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
        _check_room(output, rows * length * (4 if form == "npy" else 2))
    settings = {"rng": seed_of(seed), "dtype": dtype, "device": device}
    rounding = rounding or ("cumulative" if dispersion else None)
    job = _Job(model, None if endless else length, rounding, settings)
    if form == "npy":
        chunks = job.row_blocks(rows, length)
    else:
        chunks = (
            job.arrival_times(dispersion, bin_width or 1.0)
            if dispersion
            else job.chunks(range(rows))
        )
    chunks = itertools.chain([next(chunks)], chunks)  # Fail, if at all, before writing a header.
    with _destination(output) as file:
        if form == "npy":
            writers.write_npy(file, chunks, (length,) if reps is None else (rows, length))
        else:
            names = (
                ["time" if dispersion else "value"]
                if rows == 1
                else [f"rep_{i}" for i in range(rows)]
            )
            writers.write_text(file, chunks, names, form == "csv")
