"""The time to read dated files, beside pandas.read_csv with its dates parsed, at two sizes."""

import csv
import functools
import tempfile
from pathlib import Path

import pandas as pd
from timing import alternate, timer

import gpuselfsim as gs

ROWS = 10**6
QUOTED = {"quoting": csv.QUOTE_ALL}
KINDS = {
    "quoted, ISO dates": (None, "{:.3f}", QUOTED, {}),
    "quoted, 17 digits": (None, "{!r}", QUOTED, {}),
    "not quoted": (None, "{:.3f}", {}, {}),
    "quoted, thousands marked": (None, "{:,.2f}", QUOTED, {"thousands": ","}),
    "quoted, with offsets": ("%Y-%m-%dT%H:%M:%S+01:00", "{:.3f}", QUOTED, {}),
    "quoted, day first": ("%d/%m/%Y %H:%M", "{:.3f}", QUOTED, {"dayfirst": True}),
}

print("| File | Seconds, 1e6 rows | Over pandas | Over 1e5 rows |\n|---|--:|--:|--:|")
with tempfile.TemporaryDirectory() as folder:
    times = pd.date_range("2020-01-01", periods=ROWS, freq="min")
    values = gs.FGN(0.8, mean=2000, std=300).sample(ROWS, rng=1).tolist()
    large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
    for kind, (dates, number, writing, reading) in KINDS.items():
        frame = pd.DataFrame({"time": times, "load": list(map(number.format, values))})
        frame.to_csv(large, index=False, date_format=dates, **writing)
        frame[: ROWS // 10].to_csv(small, index=False, date_format=dates, **writing)
        works = [
            functools.partial(gs.read_table, large),
            functools.partial(pd.read_csv, large, parse_dates=["time"], **reading),
            functools.partial(gs.read_table, small),
        ]
        ours, theirs, tenth = alternate(*map(timer, works), rounds=5)
        print(f"| {kind} | {ours:.2f} | {ours / theirs:.2f} | {ours / tenth:.1f} |", flush=True)
