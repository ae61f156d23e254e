"""gpuselfsim estimate"""

import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpuselfsim import _checks
from gpuselfsim._display import text_table
from gpuselfsim.backend import Array
from gpuselfsim.cli import files, options
from gpuselfsim.cli.output import check_outputs, print_json, say
from gpuselfsim.diagnosis import adequacy
from gpuselfsim.diagnosis.result import Diagnosis, diagnose
from gpuselfsim.estimators import ESTIMATORS
from gpuselfsim.estimators.batch import quietly
from gpuselfsim.estimators.results import Estimate, summary_columns
from gpuselfsim.estimators.robust import survey
from gpuselfsim.estimators.rolling import RollingEstimate, rolling
from gpuselfsim.plot import canvas

_LEFT_OUT = ("mle", "idc", "exact-local-whittle")
_FORMATS = dict.fromkeys(("hurst", "stderr", "low", "high", "mean", "sd"), ".5f")
_MOST_DIAGNOSED = 200


def _for_the_command(text: str) -> str:
    return text.replace("kind='path'", "--kind path")


def _logarithm(x: Array, file: str) -> Array:
    if (wrong := np.argwhere(x <= 0)).size:
        raise ValueError(
            f"--log needs positive values, but {file} has {len(wrong)} that are not, the first "
            f"at index {wrong[0, -1]}"
        )
    return np.log(x)


def _run(
    x: Array, methods: Mapping[str, Callable[..., Estimate]], kind: str, strict: bool
) -> tuple[dict[str, Estimate], list[str]]:
    """The fits, and notes on them, with one note for a complaint that several methods share."""
    fits, refusals = {}, []
    complaints: dict[str, list[str]] = {}
    for name, method in methods.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                fits[name] = method(x, kind=kind)
            except ValueError as error:
                if strict or not fits:
                    raise
                refusals.append(f"left out: {error}")
        for warning in caught or ():
            complaints.setdefault(str(warning.message).partition(": ")[2], []).append(name)
    notes = [f"{', '.join(names)}: {text}" for text, names in complaints.items()]
    return fits, [*map(_for_the_command, notes), *refusals]


def _row(name: str, fit: Estimate, rejected: Any) -> dict[str, Any]:
    if np.ndim(fit.hurst) == 0:
        columns = {key: value.item() for key, value in summary_columns(fit).items()}
        return {"method": name, **columns, "model": "rejected" if rejected else ""}
    finite = np.isfinite(fit.hurst)
    return {
        "method": name,
        "mean": float(fit.hurst[finite].mean()) if finite.any() else None,
        "sd": float(fit.hurst[finite].std(ddof=1)) if finite.sum() > 1 else None,
        "stderr": float(fit.stderr[finite].mean()) if finite.any() else None,
        "failed": int((~fit.ok).sum()),
        "rejected": int(rejected.sum()),
    }


def _diagnosis_keys(report: Diagnosis | None) -> dict[str, Any]:
    if report is None:
        return {"hurst": None, "findings": []}

    def listed(findings: Any) -> list[dict[str, Any]]:
        return [
            {**f._asdict(), "advice": _for_the_command(f.advice), "trouble": f.trouble}
            for f in findings
        ]

    fit, single = report.estimate, report.hurst.ndim == 0
    words = list(fit.allowed_for) if single else list(map(list, fit.allowed_for))
    findings = listed(report.findings) if single else list(map(listed, report.findings))
    return {"hurst": {**summary_columns(fit), "allowed_for": words}, "findings": findings}


def _print_windows(along: RollingEstimate) -> None:
    columns = {"end": along.times, **summary_columns(along)}
    rows = [
        dict(zip(columns, row, strict=True))
        for row in zip(*(c.tolist() for c in columns.values()), strict=True)
    ]
    print(f"\n{along.method} in windows of {along.n}", text_table(rows, _FORMATS), sep="\n")


@click.command(epilog=f"Methods: {', '.join(ESTIMATORS)}.")
@files.reads_file
@options.listed(
    "--method",
    "methods",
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
    chosen = {name: options.estimator(name) for name in names}
    if window is None and step is not None:
        raise click.UsageError("--step is for --window")
    found, kind = source.varying(), source.kind
    x = _logarithm(found.values, source.file) if log else found.values
    along, count = None, 1 if x.ndim == 1 else len(x)
    if window is not None:
        if count > 1:
            raise ValueError(f"--window is for one series, not {count}: choose one with --column")
        window = _checks.integer("--window", window, 2, x.size - (kind == "path"))
        with quietly():  # The table marks the windows that are not to be believed.
            method = chosen[methods[0]] if methods and not everything else "hurst"
            along = rolling(method, x, window, window // 2 if step is None else step, kind=kind)
    fits, notes = _run(x, chosen, kind, strict=bool(methods) and not everything)
    n, report, pvalues = (
        next(iter(fits.values())).n,
        None,
        dict.fromkeys(fits, np.full(count, np.nan)),
    )
    if n >= survey.MINIMUM or plot:
        report = diagnose(x if x.ndim == 1 else x[:_MOST_DIAGNOSED], kind=kind)
        means = adequacy.band_means(np.atleast_2d(np.diff(x) if kind == "path" else x))
        for name, fit in fits.items():
            pvalues[name] = adequacy.pvalues(fit, means, getattr(chosen[name], "keywords", {}))
    if count > _MOST_DIAGNOSED and report:
        notes.append(f"the diagnosis is of the first {_MOST_DIAGNOSED} series")
    rejected = {name: (p < adequacy.LEVEL).reshape(x.shape[:-1]) for name, p in pvalues.items()}
    if as_json:
        estimates = {
            name: {
                **summary_columns(fit),
                "model_pvalue": pvalues[name].reshape(x.shape[:-1]),
                "rejected": rejected[name],
            }
            for name, fit in fits.items()
        }
        troubles = (
            [f.summary for f in report.findings if f.trouble] if report and count == 1 else []
        )
        facts = {"n": n, "series": count, "mean": x.mean(), **_diagnosis_keys(report)}
        windows = (
            {
                "windows": {
                    "method": along.method,
                    "length": along.n,
                    "end": along.times,
                    **summary_columns(along),
                }
            }
            if along
            else {}
        )
        print_json(
            {
                **facts,
                "estimates": estimates,
                **windows,
                "notes": notes + troubles,
                "source": found.source.to_dict(),
            }
        )
    else:
        if report:
            print(_for_the_command(repr(report)), end="\n\n")
        order = sorted(fits, key=lambda name: name != "hurst")
        print(text_table([_row(name, fits[name], rejected[name]) for name in order], _FORMATS))
        summary = "95% intervals" if x.ndim == 1 else f"{count} series"
        marked = "; rejected: the data do not fit what the method assumes" * any(
            map(np.any, rejected.values())
        )
        print(f"n = {n}, mean {x.mean():.6g}, {summary}{marked}", found.source, sep="\n")
        if along:
            _print_windows(along)
        sys.stdout.flush()
    for note in notes:
        say(f"warning: {note}")
    if report and plot:
        canvas.save(report.plot(window=window, title=Path(source.file).name), plot)
