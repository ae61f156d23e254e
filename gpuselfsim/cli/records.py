"""gpuselfsim trend, and gpuselfsim forecast"""

import dataclasses
from typing import Any, NamedTuple

import click
import numpy as np

from gpuselfsim._display import printable, rows_of, text_table
from gpuselfsim._specs import number
from gpuselfsim.backend import Array
from gpuselfsim.cli import files, options
from gpuselfsim.cli.output import check_outputs, print_json
from gpuselfsim.inference.prediction import time_texts
from gpuselfsim.inference.regression import Regression, regress
from gpuselfsim.io.reading import Dataset
from gpuselfsim.plot import canvas

_UNITS = {"year": 365.2425 * 86400, "day": 86400, "hour": 3600, "second": 1}


class _Pace(NamedTuple):
    """A unit of time, and the number of steps in it."""

    unit: str
    steps: float


def _record(source: files.Input) -> Dataset:
    """Missing values and absent times are gaps, unless another policy was asked for."""
    request = source.request
    if request.missing == "error" and request.bin is None:
        request = dataclasses.replace(request, missing="keep")
    found = dataclasses.replace(source, request=request).read()
    if isinstance(found.values, list) or isinstance(found.times, list):
        raise ValueError(
            f"the series of {source.file} have different times: choose one with --column or --where"
        )
    if found.times is not None and np.any(found.times[1:] < found.times[:-1]):
        raise ValueError(f"the times of {source.file} do not ascend: give --sort")
    if source.kind == "path":
        times = None if found.times is None else found.times[1:]
        found = dataclasses.replace(found, values=np.diff(found.values), times=times)
    return found


def _pace(found: Dataset) -> _Pace:
    """For dates, the longest usual unit that the record spans twice."""
    times = found.times
    if times is None or not np.ptp(times):
        return _Pace("step", 1.0)
    if times.dtype.kind in "Mm":
        span = np.ptp(times) / np.timedelta64(1, "s")
        unit = next((name for name, size in _UNITS.items() if span >= 2 * size), "second")
        return _Pace(unit, float((times.size - 1) * _UNITS[unit] / span))
    name = found.source.time_column or "time"
    is_seconds = found.source.time_unit in ("s", "ms", "us", "ns")
    unit = "second" if is_seconds else "year" if name.lower() == "year" else f"unit of {name!r}"
    return _Pace(unit, float((times.size - 1) / np.ptp(times)))


def _slopes(fit: Regression, pace: _Pace) -> dict[str, Array]:
    low, high = fit.confidence_interval()
    each = {"slope": fit.coefficients, "low": low, "high": high}
    columns = {name: values[..., 1] * pace.steps for name, values in each.items()}
    columns |= {"pvalue": fit.pvalue[..., 1], "hurst": fit.hurst}
    return columns


def _close(found: Dataset, fit: Regression, picture: Any, plot: str | None, as_json: bool) -> None:
    if not as_json:
        print(*map(printable, fit._notes()), found.source, sep="\n")
    if plot:
        ax = picture.plot()
        ax.set(ylabel=canvas.literal(found.names[0]))
        canvas.save(ax.figure, plot)


def _fit_options(command: options.Command) -> options.Command:
    for option in (
        options.as_json,
        options.plot,
        click.option("--hurst", type=float, help="Take the errors to be fGn with this H."),
        click.option(
            "--model",
            type=click.Choice(["auto", "fgn"]),
            default="auto",
            help="Of the errors; auto allows for short memory.",
        ),
        options.listed(
            "--periods",
            "--period",
            "periods",
            kind=number,
            help="Of cycles, in steps: 12 for a year of months.",
        ),
    ):
        command = option(command)
    return command


@click.command()
@files.reads_file
@_fit_options
def trend(source: files.Input, plot: str | None, as_json: bool, **settings: Any) -> None:
    """Test whether FILE has a linear trend, allowing for long memory and gaps."""
    check_outputs(plot=plot, source=source.file)
    fit = regress(found := _record(source), trend=True, **settings)
    columns = _slopes(fit, pace := _pace(found))
    if as_json:
        facts = {
            "unit": pace.unit,
            "slope_per_step": fit.coefficients[..., 1],
            "names": found.names,
        }
        print_json({**columns, **facts, "source": found.source.to_dict()})
    elif found.names[1:]:
        print(
            text_table(
                rows_of({"series": found.names, **{k: v.tolist() for k, v in columns.items()}})
            )
        )
        print(printable(f"The slopes are per {pace.unit}."))
    elif not np.isfinite(columns["pvalue"]):
        raise ValueError(f"{source.file} does not vary about the fit, so there is nothing to test")
    else:
        slope, low, high, pvalue, _ = columns.values()
        verdict = "is significant" if pvalue < 0.05 else "could be chance"
        print(
            printable(f"Slope: {slope:.4g} per {pace.unit} (95% interval {low:.4g} to {high:.4g})")
        )
        print(f"At the 5% level, the trend {verdict} (p = {pvalue:.2g}).")
    _close(found, fit, fit, plot, as_json)


@click.command()
@files.reads_file
@click.option("--steps", type=click.IntRange(1), default=12, show_default=True, help="To predict.")
@click.option("--trend", "has_trend", is_flag=True, help="Fit a line, and continue it.")
@_fit_options
def forecast(
    source: files.Input,
    steps: int,
    has_trend: bool,
    plot: str | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Predict the values that follow those of FILE, with 95% intervals."""
    check_outputs(plot=plot, source=source.file)
    fit = regress(found := _record(source), trend=has_trend, **settings)
    ahead = fit.forecast(steps)
    columns = {"mean": ahead.mean, "std": ahead.std, **ahead.confidence_interval()._asdict()}
    times = time_texts(ahead.times)
    if as_json:
        facts = {"hurst": fit.hurst, "names": found.names, "source": found.source.to_dict()}
        print_json({"times": times, **columns, **facts})
    else:
        names = {"series": np.repeat(found.names, steps).tolist()} if found.names[1:] else {}
        values = {name: column.ravel().tolist() for name, column in columns.items()}
        rows = rows_of({**names, "time": times * len(found.names), **values})
        print(text_table(rows, ahead._formats()))
        if not has_trend:
            print("No trend is fitted; --trend adds one.")
    _close(found, fit, ahead, plot, as_json)
