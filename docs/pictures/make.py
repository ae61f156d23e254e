"""Makes every picture of the manual: python -m docs.pictures.make

Names on the command line choose some of them, each by its page or its function here. A picture that
follows a block of code on a page is drawn by that code, so that the two cannot differ.
"""

import contextlib
import functools
import io
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy.fft
from matplotlib.colors import LogNorm
from PIL import Image

import gpuselfsim as gs
from benchmarks.timing import alternate, timer
from gpuselfsim.models import CONTAMINATIONS, EVERY_MODEL
from tests.manual import PAGES, ROOT, examples

Names = Iterator[str]
"""A drawing yields the name of each picture, while that is the current figure."""


def panels(rows: int, columns: int, height: float, **options: object) -> np.ndarray:
    return plt.subplots(rows, columns, figsize=(9, height), squeeze=False, **options)[1]


def concepts() -> Names:
    grid = panels(2, 3, 3.6, sharex=True, sharey=True)
    for row, (label, hurst) in zip(
        grid, {"No memory": 0.5, "Long memory": 0.85}.items(), strict=True
    ):
        x = gs.FGN(hurst).sample(200 * 900, rng=1)
        row[0].set_ylabel(f"{label}\nH = {hurst}")
        for ax, m in zip(row, (1, 30, 900), strict=True):
            ax.plot(gs.traffic.aggregate(x, m, method="mean")[:200], linewidth=0.8)
            ax.set_title(f"Means of {m} values" if m > 1 else "Single values", visible=hurst == 0.5)
    yield "self-similarity"

    (left, right), lags = panels(1, 2, 3.2)[0], np.arange(1, 1001)
    frequency = np.geomspace(1e-3, np.pi, 200)
    left.loglog(lags, gs.FGN(0.8).autocovariance(lags), label="Long memory: fGn, H = 0.8")
    left.loglog(lags, 0.8**lags, label="Short memory: AR(1) of 0.8")
    left.set(xlabel="lag k", ylabel="correlation", ylim=(1e-3, 1))
    left.legend()
    right.loglog(frequency, gs.theory.fgn_spectrum(frequency, 0.8))
    right.loglog(frequency, gs.theory.farima_spectrum(frequency, 0.5, ar=[0.8]) * (1 - 0.8**2))
    right.set(xlabel="frequency, in radians a step", ylabel="spectrum")
    yield "memory"

    grid = panels(2, 3, 3.8, sharex=True)
    for (top, bottom), hurst in zip(grid.T, (0.2, 0.5, 0.8), strict=True):
        top.plot(gs.FGN(hurst).sample(400, rng=1), linewidth=0.6)
        top.set_title(f"H = {hurst}")
        bottom.plot(gs.FGN(hurst).path(400, rng=1), "C1", linewidth=0.8)
    grid[0, 0].set_ylabel("noise (fGn)")
    grid[1, 0].set_ylabel("path (fBm)")
    yield "noise-and-path"

    (left, right), x = panels(1, 2, 3.2)[0], gs.FGN(0.8).sample(1024, reps=2000, rng=1)
    for fit in (gs.whittle(x), gs.variance_time(x)):
        label = f"{fit.method}: bias {fit.hurst.mean() - 0.8:+.3f}, sd {fit.hurst.std():.3f}"
        left.hist(fit.hurst, np.linspace(0.55, 0.95, 60), alpha=0.6, label=label)
    left.axvline(0.8, color="k")
    left.set(xlabel="estimate, when H is 0.8", yticks=[], ylim=(0, 1.35 * left.get_ylim()[1]))
    left.legend(loc="upper left", framealpha=1)
    low, high = gs.whittle(x[:40]).confidence_interval()
    right.vlines(range(40), low, high, np.where((low < 0.8) & (high > 0.8), "C0", "C3"))
    right.axhline(0.8, color="k")
    right.set(xlabel="replication", title="Whittle's 95% intervals. Red ones miss H")
    yield "study"


def gallery() -> Names:
    groups = {
        "exact": "fgn recursive-fgn farima sap arma ar-sum",
        "approximate": "paxson fgn-dw wig rmd sra floating",
        "bursty": "mwm mrw forward-filter reverse-filter",
        "sources": "on-off fbndp sfrp pmpp mg-infinity srp",
    }
    for group, text in groups.items():
        names = text.split()
        grid = panels(len(names) // 2, 2, 0.7 * len(names), sharex=True)
        for seed, (ax, name) in enumerate(zip(grid.flat, names, strict=True)):
            hurst = 0.5 if name in ("arma", "ar-sum") else 0.8
            ax.plot(EVERY_MODEL[name](hurst).sample(512, rng=seed), linewidth=0.6)
            ax.set_title(name if hurst == 0.8 else f"{name}, H = 0.5")
        yield f"gallery-{group}"

    paths = {
        "volterra, H = 0.1": gs.Volterra(0.1).path(512, rng=1),
        "fou, H = 0.8": gs.FOU(0.8).sample(512, rng=2),
        "multi-fgn, H = 0.4 and 0.6": gs.MultiFGN([0.4, 0.6], correlation=0.9).path(512, rng=3),
        "varying-fgn, H from 0.1 to 0.8": gs.VaryingFGN(np.linspace(0.1, 0.8, 512)).path(
            512, rng=4
        ),
    }
    for ax, (label, path) in zip(panels(2, 2, 3.2, sharex=True).flat, paths.items(), strict=True):
        ax.plot(path.T, linewidth=0.6)
        ax.set_title(label)
    yield "gallery-paths"

    clean = gs.FGN(0.8)
    for ax, name in zip(panels(7, 2, 9, sharex=True).flat, CONTAMINATIONS, strict=True):
        ax.plot(clean.sample(200, rng=1), "0.7", linewidth=0.8)
        ax.plot(gs.contaminate(clean, name).sample(200, rng=1), linewidth=0.8)
        ax.set_title(name)
    yield "gallery-contaminations"


def robustness() -> Names:
    result = gs.study(**gs.load_design(ROOT / "examples/robustness.toml"))
    table, errors = result.to_pandas(), LogNorm(0.006, 0.5)
    for ax, hurst in zip(panels(2, 1, 8.5, sharex=True).flat, result.hurst, strict=True):
        rmse, failed = (
            table[table.hurst == hurst].pivot_table(column, "model", "estimator", sort=False)
            for column in ("rmse", "failed")
        )
        ax.imshow(rmse, "OrRd", errors, aspect="auto")
        for (row, column), value in np.ndenumerate(rmse):
            star = "*" * int(failed.iat[row, column] > 0.05 * result.reps.max())
            color = "w" if value > 0.15 else "k"
            ax.text(column, row, f"{value:.3f}{star}", ha="center", va="center", size=8, c=color)
        ax.set_yticks(range(len(rmse)), rmse.index)
        ax.set_xticks(range(rmse.shape[1]), rmse.columns, rotation=35, ha="right")
        ax.set_title(f"RMSE when H is {hurst}")
    yield "robustness"


def kinds() -> Names:
    table = pd.read_csv(ROOT / "benchmarks/kinds.csv", index_col="kind").sort_values("RMSE")
    for ax, figure in zip(panels(1, 5, 10, sharey=True).flat, table, strict=True):
        ax.barh(table.index, table[figure])
        ax.set(title=figure, ylim=(len(table) - 0.5, -0.5))
        ax.grid(axis="x", alpha=0.3)
        ax.tick_params(labelsize=8)
        if figure == "coverage":
            ax.axvline(0.95, color="k", linewidth=0.8)
    yield "kinds"


def cost() -> Names:
    """These are timings, so make them on a quiet machine."""
    costs = {}
    with gs.set_workers(2):
        for n in (2**power for power in range(8, 24)):
            x = gs.FGN(0.8).sample(n, reps=max(2**22 // n, 2), rng=1)
            works = {
                kind.__name__: functools.partial(kind(0.8).sample, n, reps=len(x), rng=1)
                for kind in (gs.FGN, gs.Paxson, gs.RecursiveFGN)
            }
            works |= {f.__name__: functools.partial(f, x) for f in (gs.whittle, gs.abry_veitch)}
            works["SciPy's FFT alone"] = functools.partial(scipy.fft.rfft, x, workers=2)
            seconds = alternate(*map(timer, works.values()), rounds=5)
            costs[n] = pd.Series(seconds, works) * 1e9 / x.size
    ax = pd.DataFrame(costs).T.plot(style=[".-"] * 5 + ["k:"], ax=panels(1, 1, 4)[0, 0], grid=True)
    ax.set_xscale("log", base=2)
    ax.set(xlabel="n", ylabel="nanoseconds for each value", ylim=0)
    yield "cost"


def of_page(page: Path) -> Names:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in examples(page):
            if example.picture:
                yield Path(example.picture).stem
            plt.close("all")


def save(name: str) -> None:
    """A palette makes the file a third of the size."""
    plt.savefig(buffer := io.BytesIO(), dpi=110)
    picture = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    picture.save(Path(__file__).with_name(f"{name}.png"), optimize=True)
    plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    plt.rcParams.update({"figure.constrained_layout.use": True, "axes.titlesize": "medium"})
    warnings.simplefilter("ignore")
    drawings: dict[str, Callable[[], Names]] = {
        page.stem: functools.partial(of_page, page)
        for page in PAGES
        if "](pictures/" in page.read_text("utf-8")
    }
    drawings |= {f.__name__: f for f in (concepts, gallery, robustness, kinds, cost)}
    for chosen in sys.argv[1:] or drawings:
        for name in drawings[chosen]():
            save(name)
