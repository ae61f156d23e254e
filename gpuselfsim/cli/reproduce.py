"""gpuselfsim reproduce"""

import click

from gpuselfsim import _checks
from gpuselfsim._display import text_table
from gpuselfsim.cli import files, options
from gpuselfsim.cli.output import print_json, say
from gpuselfsim.io.packets import PacketFile
from gpuselfsim.io.request import Request
from gpuselfsim.papers import EXPERIMENTS
from gpuselfsim.papers.comparison import Setting


def _listing() -> str:
    lines = [f"  {name + '*' * e.needs_trace:24}{e.title}" for name, e in EXPERIMENTS.items()]
    return "\n".join(["Experiments (* needs TRACE):", *lines])


@click.command(epilog="\b\n" + _listing())
@click.argument("name", required=False)
@click.argument("trace", required=False)
@files.gaps
@files.unit
@click.option("--reps", type=click.IntRange(2), help="Instead of the experiment's own number.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="INTEGER", show_default=True)
@options.as_json
def reproduce(
    name: str | None,
    trace: str | None,
    gaps: bool,
    unit: str | None,
    reps: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Rerun a published table, and print our figures beside the paper's.

    NAME is an experiment, a paper's first author, or 'all'. TRACE is the Bellcore packet list
    BC-pAug89. Figures agree if they are within three standard errors plus the paper's rounding.
    """
    if name is None:
        print(_listing())
        return
    papers = dict.fromkeys(key.partition("-")[0] for key in EXPERIMENTS)
    _checks.choice("experiment", name, [*EXPERIMENTS, *papers, "all"])
    chosen = [key for key in EXPERIMENTS if name in (key, key.partition("-")[0], "all")]
    runnable = [key for key in chosen if trace or not EXPERIMENTS[key].needs_trace] or chosen
    if skipped := [key for key in chosen if key not in runnable]:
        say(f"warning: left out {', '.join(skipped)}, which need a trace")
    packets = PacketFile(trace, Request(gaps=gaps, unit=unit)).read() if trace else None
    setting, source = Setting(seed, reps, packets), packets and packets.source
    tables = {}
    for key in runnable:
        experiment = EXPERIMENTS[key]
        rows = tables[key] = [found.row(experiment.reference) for found in experiment.run(setting)]
        if not as_json:
            formats = {experiment.reference: ".6g", "ours": ".6g", "tolerance": ".2g"}
            agreeing = sum(row["verdict"] == "agrees" for row in rows)
            verdict = f"{agreeing} of {len(rows)} agree. {experiment.note}".strip()
            print(experiment.title, text_table(rows, formats), verdict, "", sep="\n", flush=True)
    if as_json:
        print_json({**tables, "source": source.to_dict()} if source else tables)
    elif source:
        print(source)
