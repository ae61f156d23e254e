"""gpuselfsim size"""

import math
import warnings
from typing import Any

import click
import numpy as np

from gpuselfsim import traffic
from gpuselfsim._display import printable
from gpuselfsim.backend.random import seed_of
from gpuselfsim.cli import files, options
from gpuselfsim.cli.link import Load, load_of
from gpuselfsim.cli.output import check_outputs, print_json
from gpuselfsim.estimators.shared.results import EstimateWarning
from gpuselfsim.io.writing.packet_writer import bits_a_second
from gpuselfsim.plot import canvas, queue_tail
from gpuselfsim.theory.queues import poisson_exponent


def _exponent(load: Load, mean: float, capacity: float) -> float:
    """Of Poisson packets with the same mean load. If the values count packets, each is 1."""
    sizes, counts = load.sizes if load.unit == 1 else (np.ones(1), np.ones(1))
    shares = counts / counts.sum()
    return poisson_exponent(mean / (shares @ sizes), sizes, shares, capacity)


def _poisson(load: Load, need: traffic.Requirement, mean: float, delay: float) -> float:
    """What suffices for Poisson packets, by Kingman's bound; infinite if it gives nothing."""
    from scipy.optimize import brentq

    decay = -math.log(need.probability)
    if need.quantity == "buffer":
        return decay / _exponent(load, mean, need.capacity)

    def excess(capacity: float) -> float:
        return _exponent(load, mean, capacity) * (delay * capacity or need.buffer) - decay

    return float(brentq(excess, mean, 1e6 * mean)) if excess(1e6 * mean) > 0 else math.inf


def _bytes(amount: float) -> str:
    if math.isinf(amount):
        return "no limit"
    power = min(int(math.log10(max(amount, 1))) // 3, 5)
    return f"{amount / 1000**power:.4g} {' kMGTP'[power].strip()}B"


def _report(facts: dict[str, Any]) -> str:
    """The facts are in Mbit/s, bytes and seconds."""
    sought = facts["quantity"]
    shown = _bytes if sought == "buffer" else "{:.4g} Mbit/s".format
    errors = "the fit and the simulation" if facts["fitted"] else "the simulation only"
    lines = [
        f"{sought.capitalize()} needed: {shown(facts['value'])} "
        f"(95% interval {shown(facts['low'])} to {shown(facts['high'])})",
        f"At {facts['capacity']:.4g} Mbit/s the queue is above {_bytes(facts['buffer'])}, a "
        f"delay of {1000 * facts['delay']:.4g} ms, with probability {facts['probability']:g}.",
        f"The mean load is {facts['mean']:.4g} Mbit/s, so the utilization is "
        f"{facts['utilization']:.1%}.",
        f"A Poisson assumption would have said at most {shown(facts['poisson'])}."
        if math.isfinite(facts["poisson"])
        else "For a Poisson assumption to be compared, the buffer must hold a few packets.",
        f"The model is {facts['model']}, in steps of {1000 * facts['step']:g} ms.",
        f"The method is {facts['method']}, and the interval allows for the error of {errors}.",
        *(["Do not rely on this answer without reading the warnings."] * bool(facts["warnings"])),
    ]
    return "\n".join(map(printable, lines))


def _described(model: Any) -> str:
    shown = {"H": model.hurst, **{k: getattr(model, k, None) for k in ("mean", "std", "ar", "ma")}}
    known = (
        f"{name} {' '.join(f'{item:.4g}' for item in np.atleast_1d(value))}"
        for name, value in shown.items()
        if value is not None and np.size(value)
    )
    return f"{'+'.join(layer.name for layer in model._layers())} ({', '.join(known)})"


def _plot(path: str, load: Load, need: traffic.Requirement, mean: float, **settings: Any) -> None:
    """The model's tail at the capacity, beside the trace's own and that of Poisson packets."""
    own = 0.0 if load.found is None else traffic.queue_length(load.source, need.capacity).max()
    levels = np.linspace(0, max(1.25 * need.buffer, own) or need.capacity, 13)
    with warnings.catch_warnings(action="ignore", category=EstimateWarning):
        model = traffic.overflow(need.model, need.capacity, levels, relative_error=0.1, **settings)
    tails: dict[str, Any] = {need.model.name: model}
    if load.found is not None:
        tails["trace"] = traffic.queue_tail(load.source, need.capacity, levels)
    ax = queue_tail(tails)
    handles = dict(zip(tails, ax.lines, strict=True))
    poisson = np.exp(-_exponent(load, mean, need.capacity) * levels)
    (handles["Poisson, at most"],) = ax.plot(levels, poisson, "--", color="gray")
    (handles["target"],) = ax.plot(need.buffer, need.probability, "k*", markersize=12)
    ax.set(
        title=f"The queue at {load.megabits(need.capacity):.4g} Mbit/s",
        xlabel=f"level, in {'bytes' if load.unit == 1 else 'packets'}",
        yscale="log",
        ylim=(need.probability / 100, 1.2),
    )
    canvas.legend(ax, handles)
    canvas.save(ax.figure, path)


@click.command()
@files.reads_file
@click.option("--delay", type=options.duration, metavar="TIME", help="The longest wait: 100ms.")
@click.option("--buffer", metavar="SIZE", help="Or the room: 64kB, or a number of what bins count.")
@click.option("--bitrate", metavar="RATE", help="Or find the buffer for this capacity: 10Mbit/s.")
@click.option(
    "--probability", type=float, default=1e-6, show_default=True, help="Of a longer queue."
)
@click.option(
    "--step",
    type=options.duration,
    metavar="TIME",
    help="The time that one value covers, if FILE is already binned and does not say.",
)
@click.option(
    "--packet-size",
    metavar="SIZE",
    help="Bytes, imix or a capture.  [default: FILE's own sizes, or 1500]",
)
@options.seed
@options.device("auto")
@options.plot
@options.as_json
def size(
    source: files.Input,
    delay: float | None,
    buffer: str | None,
    bitrate: str | None,
    probability: float,
    step: float | None,
    packet_size: str | None,
    seed: int | None,
    device: str,
    plot: str | None,
    as_json: bool,
) -> None:
    """Find the capacity or the buffer that the traffic in FILE needs.

    FILE is a trace, to which a Gaussian model is fitted, or a model from `gpuselfsim fit`.
    """
    check_outputs(plot=plot, source=source.file)
    if [delay, buffer, bitrate].count(None) != 2:
        raise click.UsageError("give one of --delay, --buffer and --bitrate")
    load = load_of(source, step, packet_size)
    known = load.source.mean() if load.found else getattr(load.source, "mean", None)
    if known is not None and known <= 0:
        raise ValueError(f"the mean load is {known:.4g}, but traffic needs a positive one")
    settings: dict[str, Any] = {"rng": seed_of(seed), "device": device}
    steps = (delay or 0.0) / load.step
    if bitrate is None:
        room = load.amount(buffer or "0")
        need = traffic.required_capacity(load.source, room, probability, delay=steps, **settings)
    else:
        capacity = bits_a_second(bitrate) * 1e-6 / load.megabits(1)
        if known is not None and capacity <= known:
            raise ValueError(
                f"the queue is unstable: --bitrate must be above the mean load, "
                f"{load.megabits(known):.4g} Mbit/s"
            )
        need = traffic.required_buffer(load.source, capacity, probability, **settings)
    mean = need.utilization * need.capacity
    factor = load.unit if bitrate else load.megabits(1)
    facts = {
        "quantity": need.quantity,
        **{name: factor * getattr(need, name) for name in ("value", "low", "high")},
        "poisson": factor * _poisson(load, need, mean, steps),
        "capacity": load.megabits(need.capacity),
        "mean": load.megabits(mean),
        "buffer": need.buffer * load.unit,
        "delay": need.buffer / need.capacity * load.step,
        "step": load.step,
        **{
            k: getattr(need, k)
            for k in ("probability", "utilization", "method", "fitted", "warnings")
        },
    }
    if as_json:
        units = {
            "capacity": "Mbit/s",
            "mean": "Mbit/s",
            "buffer": "bytes",
            "delay": "s",
            "step": "s",
        }
        read = load.found and load.found.source.to_dict()
        more = {"model": need.model._document(), "seed": str(settings["rng"]), "source": read}
        print_json({**facts, "units": units, **more})
    else:
        print(_report({**facts, "model": _described(need.model)}))
        if load.found:
            print(load.found.source)
    if plot:
        _plot(plot, load, need, mean, **settings)
