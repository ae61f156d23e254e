"""gpuselfsim study"""

import contextlib
import functools
from typing import Any

import click

from gpuselfsim import _checks, models
from gpuselfsim.cli import options
from gpuselfsim.cli.output import check_outputs, print_json
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.plot import canvas
from gpuselfsim.studies import runner


class _ListsWithSpaces(click.Command):
    """Reads "--hurst 0.6 0.7" as "--hurst 0.6 --hurst 0.7"."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {name for option in self.params if option.multiple for name in option.opts}
        spread: list[str] = []
        for word in args:
            if len(spread) > 1 and spread[-2] in lists and not word.startswith("-"):
                spread.append(spread[-2])
            spread.append(word)
        return super().parse_args(ctx, spread)


def _build(name: str, parameters: dict[str, Any], hurst: float) -> models.Model:
    return models.build(name, {**parameters, "hurst": hurst})


def _factory(text: str) -> Any:
    return functools.partial(_build, *options.with_settings(text))


@click.command(
    cls=_ListsWithSpaces,
    epilog=f"Models: {', '.join(models.MODELS)}.\n\nEstimators: {', '.join(ESTIMATORS)}.",
    context_settings={"show_default": True},
)
@options.listed("--models", "--model", default=["fgn,paxson"], help="Each NAME or NAME:KEY=VALUE.")
@options.listed("--hurst", kind=options.number, default=["0.6,0.7,0.8,0.9"])
@options.listed(
    "--estimators",
    "--estimator",
    default=["whittle,abry-veitch"],
    help="Each NAME or NAME:KEY=VALUE.",
)
@options.listed("--n", "-n", kind=options.number, default=["32768"], help="Lengths.")
@options.numeric("--reps", default=30, help="Replications a cell.")
@options.numeric("--precision", help="Stop a cell once its means are known to +- this.")
@options.seed
@options.dtype
@options.device("auto", all_cards=True)
@click.option(
    "--checkpoint", metavar="FOLDER", help="Store finished blocks here, and resume from them."
)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@click.option(
    "--progress/--no-progress", default=None, show_default=False, help="By default, on a terminal."
)
@click.option(
    "--output", "-o", metavar="FILE", help="Save the result (.npz, .json) or its table (.csv)."
)
@options.plot
@options.as_json
def study(
    models: list[str],
    seed: int | None,
    scheduler: str | None,
    output: str | None,
    plot: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Measure estimators' bias, spread and coverage on many replications."""
    check_outputs(output, plot)
    settings["estimators"] = {text: options.estimator(text) for text in settings["estimators"]}
    with contextlib.ExitStack() as stack:
        if scheduler:
            distributed = _checks.optional_module("distributed", "dask", "--scheduler")
            settings["executor"] = stack.enter_context(distributed.Client(scheduler, timeout=10))
        result = runner.study({text: _factory(text) for text in models}, rng=seed, **settings)
    try:
        if output:
            result.save(output)
    finally:
        if as_json:
            facts = ("seed", "dtype", "device", "device_note", "versions")
            print_json({**{name: getattr(result, name) for name in facts}, "table": result.table()})
        else:
            print(result)
    if plot:
        figure, panels = canvas.pyplot().subplots(1, 2, figsize=(11, 4.5), layout="constrained")
        for metric, ax in zip(("bias", "rmse"), panels, strict=True):
            result.plot(metric, ax=ax)
        canvas.save(figure, plot)
