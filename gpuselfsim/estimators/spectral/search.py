"""Minimising over H with no iteration on the host.

An objective is evaluated on one fixed grid of H. The backend takes the least grid value, so the
minimum is global, and refines it on the polynomial through its neighbours. The grid is even in
logit(H) + 12 H, which crowds it towards 0 and 1, where the objectives have singularities.
"""

from typing import Any

import numpy as np

from gpuselfsim.backend import Array, cached

LOW, HIGH = 0.001, 0.999
SIZE = 160


@cached
def hurst_grid() -> Array:
    def stretch(hurst: Array | float) -> Any:
        return np.log(hurst / (1 - hurst)) + 12 * hurst

    targets = np.linspace(stretch(LOW), stretch(HIGH), SIZE)
    dense = np.linspace(LOW, HIGH, 2000)
    hurst = np.interp(targets, stretch(dense), dense)
    for _ in range(5):
        hurst -= (stretch(hurst) - targets) / (1 / (hurst * (1 - hurst)) + 12)
    return hurst
