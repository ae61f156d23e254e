"""A series and a list of packets, from which the tests write their files."""

import io

import numpy as np
import pandas as pd

import gpuselfsim as gs

X, Y = np.round(gs.FGN(0.8, mean=50, std=10).sample(120, reps=2, rng=7), 1)
DAYS = pd.date_range("2021-03-01", periods=X.size)
COUNTS = np.round(X / 15).astype(int)
_rng = np.random.default_rng(7)
TIMES = np.sort(np.repeat(np.arange(X.size), COUNTS) + _rng.integers(1, 999, COUNTS.sum()) / 1000)
TIMES[0] = 0
SIZES = _rng.integers(64, 1500, TIMES.size)
STAMPS = pd.Timestamp("2021-03-01 23:59:00") + pd.to_timedelta(TIMES, "s").round("ms")
PACKETS, BYTES = COUNTS[:-1], np.bincount(TIMES.astype(int), SIZES)[:-1]


def rows(template, head="", tail="", **columns):
    """A line for each of the columns' rows; `i` counts them."""
    columns = columns or {"d": DAYS, "x": X, "y": Y}
    cells = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    lines = [template.format(i=i, **row) + "\n" for i, row in enumerate(cells)]
    return (head and head + "\n") + "".join(lines) + tail


def events(template, head="", tail=""):
    return rows(template, head, tail, t=TIMES, s=SIZES, d=STAMPS)


def written(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()
