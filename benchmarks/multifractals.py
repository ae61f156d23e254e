"""The accuracy of leaders; then they and MFDFA beside their peers, on the same series.

It needs the peers where gpuselfsim is: pip install pymultifracs MFDFA
"""

import functools
import warnings

import numpy as np
from MFDFA import MFDFA
from pymultifracs import mfa, wavelet_analysis
from timing import repeated, timer

import gpuselfsim as gs

warnings.simplefilter("ignore")
Q = np.array([-5.0, -4, -3, -2, -1, 1, 2, 3, 4, 5])
SCALES = np.geomspace(16, 4096, 20).round().astype(int)


def their_leaders(paths: np.ndarray) -> np.ndarray:
    leaders = wavelet_analysis(paths.T, wt_name="db3").get_leaders(np.inf)
    found = mfa(leaders, [(3, 10)], q=Q, check_regularity=False).cumulants
    return np.array([np.ravel(found.c1), np.ravel(found.c2)])


def our_leaders(paths: np.ndarray) -> np.ndarray:
    options = {"octaves": (3, 10), "weighted": False, "correction": False}
    fit = gs.wavelet_leaders(paths, q=Q, kind="path", **options)
    return np.array([fit.c1, fit.c2])


def their_mfdfa(x: np.ndarray) -> np.ndarray:
    return np.array([MFDFA(row, lag=SCALES, q=Q)[1].T for row in x])


def our_mfdfa(x: np.ndarray) -> np.ndarray:
    return gs.mfdfa(x, q=Q, scales=SCALES).fluctuation


print(
    "| Model | c1 (sd) | c2 (sd) | Interval of c2 covers | Rejected at 5% |\n|---|--:|--:|--:|--:|"
)
for hurst, strength in ((0.3, 0), (0.5, 0), (0.7, 0), (0.9, 0), (0.7, 0.04), (0.7, 0.08)):
    fit = gs.wavelet_leaders(gs.MRW(hurst, intermittency=strength).sample(32768, reps=1000, rng=1))
    low, high = fit.c2_interval()
    cells = [f"MRW, H = {hurst}, intermittency {strength}" if strength else f"fGn, H = {hurst}"]
    cells += [f"{c.mean():.3f} ({c.std():.3f})" for c in (fit.c1, fit.c2)]
    cells += [
        f"{hits.mean():.0%}" for hits in ((low < -strength) & (-strength < high), fit.pvalue < 0.05)
    ]
    print(f"| {' | '.join(cells)} |")
for model in (gs.FGN(0.7), gs.MRW(0.7), gs.MRW(0.72, intermittency=0.08)):
    paths = model.path(32768, reps=100, rng=1)
    for name, a, b in zip(("c1", "c2"), our_leaders(paths), their_leaders(paths), strict=True):
        means = f"ours {a.mean():.3f}, theirs {b.mean():.3f}"
        apart = np.sqrt(np.mean((a - b) ** 2))
        print(f"{model.name} {model.hurst} {name}: {means}, rms apart {apart:.3f}")
x = gs.MRW(0.7).sample(32768, reps=20, rng=1)
print(f"mfdfa differs by at most {abs(our_mfdfa(x) / their_mfdfa(x) - 1).max():.1g}, relatively")
with gs.set_workers(2):
    for *pair, data in ((our_leaders, their_leaders, paths[:20]), (our_mfdfa, their_mfdfa, x)):
        runs = np.array(repeated(*(timer(functools.partial(f, data)) for f in pair), runs=3))
        low, ratio, high = np.sort(runs[:, 1] / runs[:, 0])
        print(f"{pair[0].__name__[4:]}: {ratio:.0f} times as fast ({low:.0f} to {high:.0f})")
