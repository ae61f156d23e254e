"""gpuselfsim fit, and gpuselfsim queue"""

from typing import Any

import click
import numpy as np

from gpuselfsim import _checks, theory, traffic
from gpuselfsim._display import printable, text_table
from gpuselfsim._specs import number
from gpuselfsim._storage import header, write_document
from gpuselfsim.backend import Array, get_backend
from gpuselfsim.backend.random import seed_of
from gpuselfsim.cli import files, options, packets
from gpuselfsim.cli.model_choice import load_model
from gpuselfsim.cli.output import check_outputs, print_json, say
from gpuselfsim.models import FARIMA, FGN, MWM, WIG
from gpuselfsim.models.base import Model
from gpuselfsim.plot import canvas, queue_tail
from gpuselfsim.traffic.queues import summarise_tail

_FITTED = ("mwm", "wig", "fgn")
"""The models that `queue` compares by default."""
_scales = click.option(
    "--scales", type=int, help="For mwm and wig; by default, as many as leave 32 trees."
)


def _fit(name: str, trace: Array, scales: int | None) -> Any:
    if _checks.choice("model to fit", name, (*_FITTED, "farima")) in ("fgn", "farima"):
        return (FGN if name == "fgn" else FARIMA).fit(trace)
    return (MWM if name == "mwm" else WIG).fit(trace, scales=scales)


@click.command()
@files.reads_file
@click.option("--model", default="mwm", show_default=True, help="mwm, wig, fgn or farima.")
@_scales
@click.option(
    "--output", "-o", metavar="FILE", help="Save the model as JSON, for `generate` and `queue`."
)
@options.as_json
def fit(
    source: files.Input, model: str, scales: int | None, output: str | None, as_json: bool
) -> None:
    """Fit a model to the trace in FILE."""
    check_outputs(output, source=source.file)
    found = source.trace()
    fitted = _fit(model, found.values, scales)
    document = fitted._document() | (packets.capture_of(source) if output or as_json else {})
    if output:
        write_document(output, "model", document)
    if as_json:
        print_json({**header("model"), **document, "source": found.source.to_dict()})
        return
    implied = {"hurst": fitted.hurst, "std": fitted.std}
    print(f"{fitted.name} fitted to {found.values.size} values")
    shown = {**fitted.parameters(), **implied}
    if model == "farima":  # The rest are for other laws of the innovations.
        shown = {name: shown[name] for name in ("hurst", "mean", "std", "ar", "ma")}
    for name, value in shown.items():
        if value is not None and np.size(value):
            print(f"  {name:10}{' '.join(f'{item:.5g}' for item in np.atleast_1d(value))}")
    print(found.source)


def _models(names: list[str], trace: Array, scales: int | None) -> dict[str, Model]:
    found = {}
    for name in names or _FITTED:
        try:
            found[name] = load_model(name) if "." in name else _fit(name, trace, scales)
        except ValueError as error:
            if names:
                raise
            say(f"warning: left out {name}: {error}")
    return found


def _cell(tail: traffic.QueueTail, index: int) -> str:
    if tail.probability[index] == 0 and tail.high[index] > 0:
        return f"none seen (below {tail.high[index]:.2g})"
    band = (
        f" ({tail.low[index]:.2g} to {tail.high[index]:.2g})"
        if np.isfinite(tail.low[index])
        else ""
    )
    return f"{tail.probability[index]:.3g}{band if tail.probability[index] else ''}"


@click.command()
@files.reads_file
@options.listed(
    "--models",
    "--model",
    "models",
    help="mwm, wig, fgn (the default is these three), farima, or files from `fit`.",
)
@_scales
@click.option("--capacity", type=float, help="What the server takes in one bin.")
@click.option(
    "--utilization", type=float, help="Or: the trace's mean over the capacity.  [default: 0.5]"
)
@click.option("--buffer", type=float, help="The room in the queue; by default, unlimited.")
@options.listed("--levels", kind=number, help="By default, ten up to the trace's longest queue.")
@options.numeric("--reps", default=30, show_default=True, help="Replications of each model.")
@options.seed
@options.device("cpu")
@options.plot
@options.as_json
def queue(
    source: files.Input,
    models: list[str],
    scales: int | None,
    capacity: float | None,
    utilization: float | None,
    buffer: float | None,
    levels: list[float],
    reps: int,
    seed: int | None,
    device: str,
    plot: str | None,
    as_json: bool,
) -> None:
    """Compare the queue of the trace in FILE with those of models fitted to it."""
    check_outputs(plot=plot, source=source.file)
    if capacity is not None and utilization is not None:
        raise click.UsageError("give --capacity or --utilization, not both")
    found = source.trace()
    trace, reps, seed = found.values, _checks.integer("reps", reps), seed_of(seed)
    mean, device = float(trace.mean()), get_backend(device).name
    if capacity is None:
        if mean <= 0:
            raise ValueError(
                f"the trace's mean is {mean:.4g}, so it has no utilization: give --capacity"
            )
        capacity = mean / _checks.real(
            "utilization", 0.5 if utilization is None else utilization, 0, 1
        )
    longest = float(traffic.queue_length(trace, capacity, buffer=buffer).max())
    if capacity <= mean and buffer is None:
        say(f"warning: the capacity is not above the mean, {mean:.4g}, so the queue is unstable")
    levels = levels or sorted(
        {float(f"{level:.2g}") for level in np.linspace(0, 0.9 * longest, 10)}
    )
    fitted = _models(models, trace, scales)
    tails = {"trace": traffic.queue_tail(trace, capacity, levels, buffer=buffer)}
    losses = {} if buffer is None else {"trace": float(traffic.queue_loss(trace, capacity, buffer))}
    step = max(2**23 // trace.size, 1)
    for name, model in fitted.items():
        shares, lost = [], 0.0
        for start in range(0, reps, step):
            x = model.sample(
                trace.size, reps=range(reps)[start : start + step], rng=seed, device=device
            )
            shares.append(traffic.queue_tail(x, capacity, levels, buffer=buffer).replications)
            lost += (
                0 if buffer is None else float(traffic.queue_loss(x, capacity, buffer).sum()) / reps
            )
        tails[name] = summarise_tail(levels, np.concatenate(shares), 0.95, buffer)
        losses.update({} if buffer is None else {name: lost})
    gaussian = next((model for model in fitted.values() if isinstance(model, FGN)), None)
    if gaussian and buffer is None and capacity > gaussian.mean and min(levels) >= 0:
        tails["norros"] = summarise_tail(
            levels, theory.norros_tail(levels, capacity, **gaussian.parameters()), 0.95
        )
    if as_json:
        keys = ("probability", "low", "high")
        columns = {name: {key: getattr(tail, key) for key in keys} for name, tail in tails.items()}
        facts = {
            "n": trace.size,
            "mean": mean,
            "capacity": capacity,
            "buffer": buffer,
            "reps": reps,
            "source": found.source.to_dict(),
        }
        print_json({**facts, "seed": str(seed), "levels": levels, "tails": columns, "loss": losses})
    else:
        rows = [
            {"level": 1.0 * b, **{k: _cell(t, i) for k, t in tails.items()}}
            for i, b in enumerate(levels)
        ]
        print(text_table(rows, {"level": ".10g"}))
        print(
            f"P(queue > level) at capacity {capacity:.6g}, mean load {mean:.6g}; "
            f"95% intervals over {reps} replications"
        )
        if losses:
            print(printable("Share lost: " + ", ".join(f"{k} {v:.3g}" for k, v in losses.items())))
        print(found.source)
    if plot:
        canvas.save(queue_tail(tails).figure, plot)
