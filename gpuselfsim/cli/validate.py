"""gpuselfsim validate"""

from pathlib import Path

import click
import numpy as np

from gpuselfsim.cli import options
from gpuselfsim.cli.output import check_outputs, print_json
from gpuselfsim.estimators import validation
from gpuselfsim.plot import canvas, diagnostics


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
    x = source.varying(kind)
    report = validation.validate(x, hurst, significance=significance, kind=kind)
    if as_json:
        tests = {name: getattr(report, name)._asdict() for name in validation.TESTS}
        print_json({"n": report.n, "tests": tests, "pass_rates": report.pass_rates})
    else:
        print(report)
    if plot:
        steps = np.diff(x) if kind == "path" else x
        canvas.save(diagnostics(steps, title=Path(source.file).name), plot)
