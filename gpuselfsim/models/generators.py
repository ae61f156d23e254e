"""A user's plain function of (hurst, n, reps, rng), as a model."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from gpuselfsim.backend import Array, Backend, Draws, as_real_array
from gpuselfsim.models.base import Model, Sampler

_BLOCK, _MOST_ROWS = 2**16, 64


def is_generator(function: Any) -> bool:
    """Whether it needs four arguments, or names them, as against the one of a model's factory."""
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False
    positional = [
        p for p in parameters.values() if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)
    ]
    return {"n", "reps", "rng"} <= parameters.keys() or sum(
        p.default is p.empty for p in positional
    ) == 4


@dataclass(frozen=True)
class FromFunction(Model):
    """It is called for blocks of rows that n alone fixes, each with a generator of its own.

    So a replication is a function of seed and index, however the work is cut up.
    """

    _: KW_ONLY
    function: Callable[..., Any]
    label: str

    def _check_hurst(self) -> None:
        self._check("hurst", 0, 2)

    def parameters(self) -> dict[str, Any]:
        return {"hurst": self.hurst, "label": self.label}

    def _block(self, key: int, index: int, rows: int, n: int) -> tuple[Backend, Array]:
        given = {"n": n, "reps": rows, "rng": np.random.default_rng([key % 2**64, index])}
        named = given.keys() <= inspect.signature(self.function).parameters.keys()
        made = (
            self.function(self.hurst, **given)
            if named
            else self.function(self.hurst, *given.values())
        )
        backend, x = as_real_array(made, f"what {self.label!r} returns")
        if x.shape != (rows, n):
            raise ValueError(
                f"{self.label!r} must return shape (reps, n) = {(rows, n)}, got {x.shape}"
            )
        with backend.active():
            if not backend.xp.isfinite(x).all():
                raise ValueError(
                    f"{self.label!r} returned NaN or infinity at hurst = {self.hurst:g}"
                )
        return backend, x

    def _map_rows(
        self, backend: Backend, work: Callable[[slice], Any], rows: int, n: int, together: int = 1
    ) -> list[Any]:
        """On the calling thread: the function may not be safe on others."""
        step = max(2**22 // (together * n), 1)
        return [work(slice(start, min(start + step, rows))) for start in range(0, rows, step)]

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        size = min(max(_BLOCK // n, 1), _MOST_ROWS)

        def fill(draws: Draws, out: Array) -> None:
            blocks, within = np.divmod(np.array(draws.reps), size)
            gathered, start = np.empty(out.shape, dtype), 0
            for rows in np.split(within, np.flatnonzero(np.diff(blocks)) + 1):
                source, x = self._block(draws.key, int(blocks[start]), size, n)
                gathered[start : start + len(rows)] = source.to_host(x)[rows]
                start += len(rows)
            out[...] = backend.upload(gathered)

        return fill
