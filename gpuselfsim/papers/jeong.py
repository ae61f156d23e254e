"""Jeong, Lee, McNickle and Pawlikowski (2007)."""

import functools
import statistics
import time
from collections.abc import Iterator
from typing import Any

from gpuselfsim.estimators.wavelet.abry_veitch import abry_veitch
from gpuselfsim.models import MODELS
from gpuselfsim.papers.comparison import Experiment, FigurePair, Setting, sampled
from gpuselfsim.studies.study import study

HURST = (0.6, 0.7, 0.8, 0.9)
TABLE1 = {
    "fbndp": (0.6086, 0.6875, 0.7827, 0.8502),
    "sfrp": (0.6166, 0.7091, 0.7986, 0.8686),
    "mg-infinity": (0.5445, 0.6241, 0.8194, 1.1120),
    "pmpp": (0.5924, 0.6845, 0.7902, 0.8661),
    "srp": (0.5942, 0.6960, 0.8056, 0.9031),
    "sap": (0.5989, 0.6852, 0.7845, 0.8971),
}
TABLE2 = {
    "fbndp": (0.6122, 0.6828, 0.7557, 0.8164),
    "sfrp": (0.6372, 0.7124, 0.7886, 0.8517),
    "mg-infinity": (0.5520, 0.6325, 0.7742, 0.9499),
    "pmpp": (0.6431, 0.7157, 0.7898, 0.8497),
    "srp": (0.6007, 0.7133, 0.8203, 0.9227),
    "sap": (0.7448, 0.7731, 0.7999, 0.8239),
}
TABLE4 = {
    "farima": (0.5974, 0.6990, 0.7947, 0.8900),
    "paxson": (0.6005, 0.6967, 0.7862, 0.8639),
    "fgn-dw": (0.6013, 0.6987, 0.7962, 0.8938),
    "rmd": (0.5963, 0.6907, 0.7805, 0.8592),
    "sra": (0.5848, 0.6797, 0.7700, 0.8499),
}
TABLE5 = {
    "farima": (0.5803, 0.6628, 0.7469, 0.8324),
    "paxson": (0.6002, 0.7002, 0.8003, 0.9002),
    "fgn-dw": (0.5849, 0.6725, 0.7620, 0.8530),
    "rmd": (0.5765, 0.6567, 0.7401, 0.8261),
    "sra": (0.5762, 0.6563, 0.7395, 0.8252),
}
# Seconds for 2**20 values, in the paper's two groups.
_SECONDS = (
    {"sra": 15, "fgn-dw": 16, "rmd": 17, "paxson": 33, "farima": 147622},
    {"srp": 26, "mg-infinity": 27, "sap": 35, "pmpp": 431, "fbndp": 578, "sfrp": 1364},
)
# The paper gives no bin width, but its counts of events for 2**20 bins both imply about 500.
_OPTIONS: dict[str, dict[str, Any]] = {"fbndp": {"width": 500}, "sfrp": {"width": 500}}
_WAVELET = functools.partial(abry_veitch, correction=False)


def _table(
    printed: dict[str, Any], estimator: Any, reps: int, setting: Setting
) -> Iterator[FigurePair]:
    models = {name: functools.partial(MODELS[name], **_OPTIONS.get(name, {})) for name in printed}
    result = study(
        models, hurst=HURST, estimators=estimator, reps=setting.reps or reps, rng=setting.seed
    )
    for estimates, (name, means) in zip(result.estimates[:, 0, :, 0], printed.items(), strict=True):
        for hurst, mean, values in zip(HURST, means, estimates, strict=True):
            yield sampled(f"{name}, H = {hurst}", mean, values, 30, 5e-5)


def _seconds(name: str, reps: int, seed: int) -> float:
    model = MODELS[name](0.8, **{**_OPTIONS, "farima": {"method": "hosking"}}.get(name, {}))
    times = []
    for _ in range(4):
        began = time.perf_counter()
        model.sample(16384, reps=reps, rng=seed)
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def speed(setting: Setting) -> Iterator[FigurePair]:
    for printed in _SECONDS:
        ours = {name: _seconds(name, setting.reps or 30, setting.seed) for name in printed}
        for rank, name in enumerate(printed, 1):
            # Generators within a quarter of each other in the paper may change places.
            near = sum(0.8 < printed[name] / other < 1.25 for other in printed.values()) - 1
            place = 1 + sorted(ours, key=ours.__getitem__).index(name)
            yield FigurePair(f"rank of {name} ({1e3 * ours[name]:.1f} ms)", rank, place, near)


_WAVELET_NOTE = "The paper does not state its octaves; we use db3 from octave 3, uncorrected."
_SEQUENTIAL_NOTE = "SRP and SAP follow their definitions, not the printed steps."
EXPERIMENTS = {
    "jeong-table1": Experiment(
        "Jeong et al., Table 1: sequential generators, wavelet estimator",
        functools.partial(_table, TABLE1, _WAVELET, 30),
        f"{_WAVELET_NOTE} {_SEQUENTIAL_NOTE}",
    ),
    "jeong-table2": Experiment(
        "Jeong et al., Table 2: sequential generators, Whittle",
        functools.partial(_table, TABLE2, "whittle", 30),
        _SEQUENTIAL_NOTE,
    ),
    "jeong-table4": Experiment(
        "Jeong et al., Table 4: fixed-length generators, wavelet estimator",
        functools.partial(_table, TABLE4, _WAVELET, 300),
        _WAVELET_NOTE,
    ),
    "jeong-table5": Experiment(
        "Jeong et al., Table 5: fixed-length generators, Whittle",
        functools.partial(_table, TABLE5, "whittle", 300),
    ),
    "jeong-speed": Experiment(
        "Jeong et al., speed ranking: fixed-length, then sequential generators",
        speed,
        "Timed here at n = 16384, with Hosking's recursion for farima. Ranks depend on the code.",
    ),
}
