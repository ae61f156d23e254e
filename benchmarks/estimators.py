"""Bias, RMSE and coverage of each estimator on exact fGn, and its cost beside Whittle's.

Names on the command line choose some of them.
"""

import functools
import sys

from timing import alternate, timer

import gpuselfsim as gs
from gpuselfsim.estimators import ESTIMATORS

model = functools.partial(gs.FGN, mean=10)  # idc needs a positive mean
estimators = {
    **ESTIMATORS,
    "whittle, FARIMA(1, d, 0)": functools.partial(gs.whittle, model="farima", order=(1, 0)),
}
estimators = {name: estimators[name] for name in sys.argv[1:] or estimators}
result = gs.study(
    model, hurst=[0.55, 0.7, 0.8, 0.9], n=[4096, 32768], estimators=estimators, reps=1000, rng=1
)
table, x = result.to_pandas(), model(0.8).sample(32768, reps=30, rng=1)
print("| Estimator | n | Bias, H = 0.55 | Bias, H = 0.9 | Largest RMSE | Coverage, % | Cost |")
print("|---|--:|--:|--:|--:|--:|--:|")
for (name, n), rows in table.groupby(["estimator", "n"], sort=False):
    coverage, cost = 100 * rows["coverage"], ""
    covers = f"{coverage.min():.1f} to {coverage.max():.1f}" if coverage.notna().any() else "none"
    if n == 32768:
        timers = (timer(functools.partial(f, x)) for f in (estimators[name], gs.whittle))
        ours, whittle = alternate(*timers)
        cost = f"{ours / whittle:.1f}"
    biases = " | ".join(f"{rows['bias'].iloc[i]:+.4f}" for i in (0, -1))
    print(f"| {name} | {n} | {biases} | {rows['rmse'].max():.4f} | {covers} | {cost} |")
