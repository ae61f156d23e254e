"""gpuselfsim estimate, and gpuselfsim validate"""

import itertools
import math
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpuselfsim import _checks
from gpuselfsim._display import text_table
from gpuselfsim.backend import Array
from gpuselfsim.cli import options
from gpuselfsim.cli.output import check_outputs, print_json, say
from gpuselfsim.estimators import ESTIMATORS, validation
from gpuselfsim.estimators.results import Estimate
from gpuselfsim.plot import canvas, diagnostics

_DEFAULT = [name for name in ESTIMATORS if name not in ("mle", "idc", "hurst")]
_FORMATS = dict.fromkeys(("hurst", "stderr", "low", "high", "mean", "sd"), ".5f")


def _read(source: options.Input, kind: str) -> Array:
    """One series, or a batch if the file holds several."""
    rows = source.rows(path=kind == "path")
    x = rows[0] if len(rows) == 1 else rows
    if np.all(np.ptp(np.diff(x) if kind == "path" and x.shape[-1] > 1 else x, axis=-1) == 0):
        what = "a single value" if x.shape[-1] == 1 else "a constant series"
        raise ValueError(f"{source.file} holds {what}, which has no Hurst parameter")
    return x


def _run(
    x: Array, methods: list[str], kind: str, strict: bool
) -> tuple[dict[str, Estimate], list[str]]:
    """The fits, and notes on them, with one note for a complaint that several methods share."""
    fits, refusals = {}, []
    with warnings.catch_warnings(record=True, action="always") as caught:
        for name in methods:
            try:
                fits[name] = ESTIMATORS[name](x, kind=kind)
            except ValueError as error:
                if strict or not fits:
                    raise
                refusals.append(f"left out: {error}")
    complaints: dict[str, list[str]] = {}
    for warning in caught or ():
        name, _, text = str(warning.message).partition(": ")
        complaints.setdefault(text.replace("kind='path'", "--kind path"), []).append(name)
    return fits, [f"{', '.join(names)}: {text}" for text, names in complaints.items()] + refusals


def _disagreement(fits: dict[str, Estimate]) -> list[str]:
    """Two estimates disagree if they are three standard errors apart, and at least 0.03."""

    def error(fit: Estimate) -> float:
        # For a method with no standard error, its RMSE on fGn at H = 0.9, roughly.
        return float(fit.stderr) if math.isfinite(fit.stderr) else 0.42 * fit.n**-0.16

    apart = [
        (abs(a.hurst - b.hurst), a, b)
        for a, b in itertools.combinations(fits.values(), 2)
        if abs(a.hurst - b.hurst) > max(3 * math.hypot(error(a), error(b)), 0.03)
    ]
    if not apart:
        return []
    _, a, b = max(apart, key=lambda found: found[0])
    return [
        f"the estimators disagree ({a.method} {a.hurst:.2f}, {b.method} {b.hurst:.2f}), so the "
        "series is not fGn at all scales: try --aggregate, and look at --plot"
    ]


def _trend(x: Array, fit: Estimate) -> list[str]:
    """Compare the means of the two halves with what fGn of this H and these steps would give."""
    half = x.size // 2
    spread = np.mean((np.diff(x) / np.ptp(x)) ** 2) ** 0.5 * np.ptp(x) * half ** (fit.hurst - 1)
    if fit.ok and abs(x[:half].mean() - x[half:].mean()) > 5 * spread:
        return ["the mean moves more than this H explains: the series may have a trend or a shift"]
    return []


def _fields(fit: Estimate) -> dict[str, Any]:
    low, high = fit.confidence_interval()
    return {"hurst": fit.hurst, "stderr": fit.stderr, "low": low, "high": high, "ok": fit.ok}


def _row(fit: Estimate) -> dict[str, Any]:
    if np.ndim(fit.hurst) == 0:
        return {"method": fit.method, **{key: value.item() for key, value in _fields(fit).items()}}
    finite = np.isfinite(fit.hurst)
    return {
        "method": fit.method,
        "mean": float(fit.hurst[finite].mean()) if finite.any() else None,
        "sd": float(fit.hurst[finite].std(ddof=1)) if finite.sum() > 1 else None,
        "stderr": float(fit.stderr[finite].mean()) if finite.any() else None,
        "failed": int((~fit.ok).sum()),
    }


def _draw(x: Array, kind: str, file: str, plot: str | None) -> None:
    if plot:
        canvas.save(diagnostics(np.diff(x) if kind == "path" else x, title=Path(file).name), plot)


@click.command(epilog=f"Methods: {', '.join(ESTIMATORS)}.")
@options.reads_file
@options.listed("--method", "methods", help="Or 'all'. By default, all but mle and idc.")
@options.kind
@options.plot
@options.as_json
def estimate(
    source: options.Input, methods: list[str], kind: str, plot: str | None, as_json: bool
) -> None:
    """Estimate H from FILE ("-" for standard input), by several methods side by side."""
    check_outputs(plot=plot, source=source.file)
    everything = "all" in methods
    chosen = (
        list(ESTIMATORS)
        if everything
        else [_checks.choice("method", m, ESTIMATORS) for m in methods]
    )
    x = _read(source, kind)
    fits, notes = _run(x, chosen or _DEFAULT, kind, strict=bool(methods) and not everything)
    if x.ndim == 1:
        notes += _trend(np.diff(x) if kind == "path" else x, next(iter(fits.values())))
        notes += _disagreement(fits)
    n, count = next(iter(fits.values())).n, 1 if x.ndim == 1 else len(x)
    if as_json:
        estimates = {name: _fields(fit) for name, fit in fits.items()}
        print_json(
            {"n": n, "series": count, "mean": x.mean(), "estimates": estimates, "notes": notes}
        )
    else:
        print(text_table([_row(fit) for fit in fits.values()], _FORMATS))
        summary = "95% intervals" if x.ndim == 1 else f"{count} series"
        print(f"n = {n}, mean {x.mean():.6g}, {summary}", flush=True)
    for note in notes:
        say(f"warning: {note}")
    _draw(x, kind, source.file, plot)


@click.command()
@options.reads_file
@click.option("--hurst", type=float, help="The H that the series should have.")
@click.option("--significance", type=float, default=0.05, show_default=True)
@options.kind
@options.plot
@options.as_json
def validate(
    source: options.Input,
    hurst: float | None,
    significance: float,
    kind: str,
    plot: str | None,
    as_json: bool,
) -> None:
    """Test whether FILE passes for fractional Gaussian noise."""
    check_outputs(plot=plot, source=source.file)
    x = _read(source, kind)
    report = validation.validate(x, hurst, significance=significance, kind=kind)
    if as_json:
        tests = {name: getattr(report, name)._asdict() for name in validation.TESTS}
        print_json({"n": report.n, "tests": tests, "pass_rates": report.pass_rates})
    else:
        print(report)
    _draw(x, kind, source.file, plot)
