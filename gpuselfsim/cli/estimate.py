"""gpuselfsim estimate"""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpuselfsim import _checks
from gpuselfsim._specs import variants
from gpuselfsim.backend import Array
from gpuselfsim.cli import files, options
from gpuselfsim.cli.estimate_report import Report, for_the_command
from gpuselfsim.cli.output import check_outputs, has_names, say
from gpuselfsim.diagnosis import adequacy
from gpuselfsim.diagnosis.result import diagnose
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.registry import METHODS, by_name
from gpuselfsim.estimators.robust.estimate import RobustEstimate, hurst
from gpuselfsim.estimators.rolling import rolling
from gpuselfsim.estimators.shared.batch import TooShortError, quietly
from gpuselfsim.estimators.shared.naming import from_text
from gpuselfsim.estimators.shared.results import Estimate
from gpuselfsim.io.parsing.values import policy_advice
from gpuselfsim.io.reading import Dataset
from gpuselfsim.plot import canvas

_LEFT_OUT = [method.name for method in METHODS if not (method.by_default or method.is_test)]
_MOST_DIAGNOSED = 200
_MANY_MISSING = 0.05
_KEEPS_GAPS = "`gpuselfsim trend` and `gs.regress` estimate H with the gaps left in place"


def _logarithm(x: Any, file: str) -> Any:
    if isinstance(x, list):
        return [_logarithm(row, file) for row in x]
    if (wrong := np.argwhere(x <= 0)).size:
        raise ValueError(
            f"--log needs positive values, but {file} has {len(wrong)} that are not, the first "
            f"at index {wrong[0, -1]}"
        )
    return np.log(x)


def _read(source: files.Input) -> Dataset:
    """Point to the commands that keep gaps, if many values are missing."""
    try:
        data = source.varying()
    except ValueError as error:
        if policy_advice() not in str(error):
            raise
        raise ValueError(f"{error}. If many are missing, {_KEEPS_GAPS}") from None
    if data.source._missing > _MANY_MISSING * data.source.used:
        say(f"warning: {data.source._missing:,} values are missing, which biases H; {_KEEPS_GAPS}")
    return data


def _run(
    x: Array,
    methods: Mapping[str, Callable[..., Estimate]],
    kind: str,
    strict: bool,
    robust: RobustEstimate | None,
) -> tuple[dict[str, Estimate], dict[str, Array], list[str]]:
    """The fits, their models' p-values, and one note for each complaint that methods share.

    `robust` is the result of `hurst`, if a diagnosis has found it already.
    """
    fits: dict[str, Estimate] = {}
    pvalues, refusals = {}, []
    known: dict[int, adequacy.BandedPeriodogram] = {}
    complaints: dict[str, list[str]] = {}
    for name, method in methods.items():
        if robust and method is hurst and np.isfinite(robust.hurst).all():
            fits[name], pvalues[name] = robust, robust.pvalue
            continue
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                fits[name], pvalues[name] = adequacy.judged(x, method, kind, known)
            except ValueError as error:
                if strict or not fits:
                    raise
                refusals.append(f"left out: {error}")
        for warning in caught or ():
            complaints.setdefault(str(warning.message).partition(": ")[2], []).append(name)
    notes = [f"{', '.join(names)}: {text}" for text, names in complaints.items()]
    return fits, pvalues, [*map(for_the_command, notes), *refusals]


@click.command(epilog=f"Methods: {', '.join(ESTIMATORS)}.")
@files.reads_file
@options.listed(
    "--method",
    "methods",
    known=[*by_name(tests=False), "all"],
    help="Each NAME or NAME:KEY=VALUE, as in abry-veitch:octaves=6-; or 'all'. By default, all "
    f"but {', '.join(_LEFT_OUT)}.",
)
@click.option("--log", is_flag=True, help="Take logarithms first, as of prices or volatilities.")
@options.numeric(
    "--window", help="Also give H in windows this long, by hurst or the first --method."
)
@options.numeric("--step", help="Between windows; by default, half of one.")
@options.plot
@options.as_json
def estimate(
    source: files.Input,
    methods: list[str],
    log: bool,
    window: int | None,
    step: int | None,
    plot: str | None,
    as_json: bool,
) -> None:
    """Estimate H from FILE ("-" for standard input), diagnose it, and compare methods."""
    check_outputs(plot=plot, source=source.file)
    everything = "all" in methods
    names = ESTIMATORS if everything else methods or [k for k in ESTIMATORS if k not in _LEFT_OUT]
    chosen = {text: from_text(text, tests=False) for name in names for text, _ in variants(name)}
    if any("kind" in getattr(method, "keywords", ()) for method in chosen.values()):
        raise click.UsageError("give --kind for the file, not kind for one method")
    if window is None and step is not None:
        raise click.UsageError("--step is for --window")
    data, kind = _read(source), source.kind
    if log:
        data = dataclasses.replace(data, values=_logarithm(data.values, source.file))
    x, count, along, diagnosis = data.values, len(data.names), None, None
    if window is not None:
        if count > 1:
            raise ValueError(f"--window is for one series, not {count}: choose one with --column")
        window = _checks.integer("--window", window, 2, x.size - (kind == "path"))
        with quietly():  # The table marks the windows that are not to be believed.
            method = next(iter(chosen.values())) if methods and not everything else "hurst"
            along = rolling(method, x, window, window // 2 if step is None else step, kind=kind)
    first = data
    if count > _MOST_DIAGNOSED:
        first = dataclasses.replace(
            data, values=x[:_MOST_DIAGNOSED], names=data.names[:_MOST_DIAGNOSED]
        )
    with contextlib.nullcontext() if plot else contextlib.suppress(TooShortError):
        diagnosis = diagnose(first if has_names(data.names) else first.values, kind=kind)
    robust = diagnosis.estimate if diagnosis and first is data else None
    fits, pvalues, notes = _run(x, chosen, kind, bool(methods) and not everything, robust)
    if diagnosis and first is not data:
        notes.append(f"the diagnosis is of the first {_MOST_DIAGNOSED} series")
    report = Report(data, fits, pvalues, diagnosis, along, notes)
    if as_json:
        report.print_json()
    else:
        report.print_text()
    for note in notes:
        say(f"warning: {note}")
    if diagnosis and plot:
        canvas.save(diagnosis.plot(window=window, title=Path(source.file).name), plot)
