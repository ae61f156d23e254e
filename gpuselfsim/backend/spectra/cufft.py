"""cuFFT's plans, executed directly: CuPy's `irfft` would copy its input first."""

import threading
from collections import OrderedDict
from typing import Any

from gpuselfsim.backend.base import Array

MOST_PLANS, MOST_BYTES = 16, 2**30
_TYPES = {"float32": "R2C", "float64": "D2Z", "complex64": "C2R", "complex128": "Z2D"}


def is_usable(x: Array) -> bool:
    """Whether cuFFT takes this real array, which it needs aligned like a complex one."""
    memory: Any = x.data
    return bool(x.flags.c_contiguous and memory.ptr % (2 * x.itemsize) == 0)


def _workspace(size: int, series: Array) -> int:
    """About the bytes that a plan holds, which not every CuPy reports."""
    for prime in (2, 3, 5, 7):
        while size % prime == 0:
            size //= prime
    return int(series.nbytes) * (1 if size == 1 else 8)  # Bluestein's method pads.


class Plans(threading.local):
    """The plans last used on one device. Each thread has its own, since a plan has a workspace."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._plans: OrderedDict[tuple[int, int, int], tuple[Any, int]] = OrderedDict()

    def clear(self) -> None:
        self._plans.clear()

    def transform(self, source: Array, target: Array) -> None:
        """From series to spectra, or back, which spoils `source`. Neither way scales."""
        cufft, forward = self._cupy.cuda.cufft, source.dtype.kind == "f"
        series = source if forward else target
        key = series.shape[1], getattr(cufft, f"CUFFT_{_TYPES[source.dtype.name]}"), len(series)
        if key not in self._plans:
            needed = _workspace(key[0], series)
            # The last plan stays, since a study goes back and forth between two.
            while len(self._plans) >= MOST_PLANS or (
                len(self._plans) > 1
                and needed + sum(size for _, size in self._plans.values()) > MOST_BYTES
            ):
                self._plans.popitem(last=False)
            self._plans[key] = cufft.Plan1d(*key), needed
        self._plans.move_to_end(key)
        direction = cufft.CUFFT_FORWARD if forward else cufft.CUFFT_INVERSE
        self._plans[key][0].fft(source, target, direction)
