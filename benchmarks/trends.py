"""How often `trend_test` errs, how often the intervals of `regress` hold, and their speed."""

import sys
import warnings

import numpy as np
from timing import alternate, timer

import gpuselfsim as gs

warnings.simplefilter("ignore", gs.EstimateWarning)
MEASURES = "False trends", "Mean covered", "Forecast covered"
KINDS = {
    **{f"fGn, H = {h}": gs.FGN(h) for h in (0.5, 0.7, 0.9)},
    **{f"FARIMA, H = 0.8, AR {a}": gs.FARIMA(0.8, ar=[a]) for a in (-0.5, 0.5)},
    **{f"FARIMA, H = 0.8, MA {a}": gs.FARIMA(0.8, ma=[a]) for a in (-0.6, 0.6)},
    "AR(1) of 0.7": gs.ARMA(ar=[0.7]),
    "fGn, H = 0.9, in as much noise": gs.contaminate(gs.FGN(0.9), "noise"),
    "FARIMA, H = 0.8, Student's t(3)": gs.FARIMA(0.8, innovations="student", df=3),
    "fGn, H = 0.8, 30% missing": gs.FGN(0.8),
    "FARIMA(2, d, 0) with a peak": gs.FARIMA(0.8, ar=[0.5, -0.4]),
    "lognormal, H = 0.8": gs.contaminate(gs.FGN(0.8), "marginal"),
    "on/off sources, H = 0.8": gs.OnOff(0.8),
}


def rates(model, n, reps, missing):
    x = model.sample(n + 10, reps=reps, rng=1)
    record = np.where(np.random.default_rng(1).random(n) < missing, np.nan, x[:, :n])
    fit, mean = gs.regress(record), model._layers()[0].mean
    (low, high), ahead = fit.confidence_interval(), fit.forecast(10).confidence_interval()
    return (
        np.mean(gs.trend_test(record).pvalue < 0.05),
        np.mean((low < mean) & (mean < high)),
        np.mean((ahead.low < x[:, n:]) & (x[:, n:] < ahead.high)),
    )


if sys.argv[1:] != ["speed"]:
    print("| Errors |", *(f"{k}, n = 100 | n = 1,000 |" for k in MEASURES))
    print(f"|---{'|--:' * 6}|")
    for label, model in KINDS.items():
        found = [
            rates(model, n, 2000 if n == 100 else 1000, 0.3 * ("missing" in label))
            for n in (100, 1000)
        ]
        print(f"| {label} | {' | '.join(f'{r:.1%}' for r in np.ravel(found, 'F'))} |", flush=True)

x = gs.FGN(0.8).sample(100, reps=10000, rng=1)
power = np.mean(gs.trend_test(x + np.linspace(0, 2, 100)).pvalue < 0.05)
print(f"A rise of two standard deviations over 100 values is found in {power:.1%}")
short, long = (gs.FGN(0.8).sample(n, rng=1) for n in (20_000, 200_000))
first, second = alternate(timer(lambda: gs.trend_test(short)), timer(lambda: gs.trend_test(long)))
print(f"200,000 values take {second:.1f} s, which is {second / first:.1f} times as long as 20,000")
