"""Models as a study sees them: several at one length, sampled a block at a time as one batch.

This is the whole of their interface to studies.
"""

from collections.abc import Callable, Sequence

from gpuselfsim.backend import Array, Backend, Draws, host
from gpuselfsim.backend.base import R
from gpuselfsim.backend.random import key_of
from gpuselfsim.models import CONTAMINATIONS, EVERY_MODEL
from gpuselfsim.models.base import Model, SpectralSampler
from gpuselfsim.models.joint import sampler_of

_SERIAL_BLOCK = 2**22
OURS = {*EVERY_MODEL.values(), *CONTAMINATIONS.values()}


def is_ours(model: Model) -> bool:
    return all(type(layer) in OURS for layer in model._layers())


def rows_in_a_block(backend: Backend, model: Model, n: int, rows: int) -> int:
    """How many of `rows` replications the device takes at once."""
    return int(backend.blocks(rows, model._working_length(n))[0].stop)


class Stack:
    """A batch holds the same replications of each model in turn, each from its own seed.

    If `lenient`, a user's model that fails on a GPU is sampled on the CPU.
    """

    def __init__(
        self,
        backend: Backend,
        models: Sequence[Model],
        seeds: Sequence[int],
        n: int,
        dtype: str,
        lenient: bool = False,
    ) -> None:
        self._backend, self._models, self._seeds = backend, models, seeds
        self._n, self._dtype, self._lenient = n, dtype, lenient

    def map(self, work: Callable[[Array], R], reps: range, thread_safe: bool) -> list[R]:
        """Apply `work` to batches of `reps`, in order. Their rows may lie apart in memory.

        Users' code, which is a model not ours or `work` that is not `thread_safe`, stays on the
        calling thread.
        """
        backend, first, n = self._backend, self._models[0], self._n

        def block(rows: slice) -> R:
            return work(self._sample(reps[rows]))

        if backend is not host():
            first._require_memory(backend, 1, n, first._dtype(self._dtype))
        elif not (thread_safe and all(map(is_ours, self._models))):
            step = max(_SERIAL_BLOCK // (n * len(self._models)), 1)
            return [block(slice(start, start + step)) for start in range(0, len(reps), step)]
        return first._map_rows(backend, block, len(reps), n, len(self._models))

    def _sample_one(self, model: Model, seed: int, reps: range) -> Array:
        def on(device: str) -> Array:
            return model.sample(self._n, reps=reps, rng=seed, dtype=self._dtype, device=device)

        try:
            return on(self._backend.name)
        except Exception as error:
            if not self._lenient or is_ours(model) or isinstance(error, MemoryError):
                raise
        return self._backend.upload(on("cpu"))

    def _sample(self, reps: range) -> Array:
        backend, n, kind = self._backend, self._n, self._models[0]._dtype(self._dtype)
        if backend is host() or not all(
            is_ours(model)
            and not (model._row_count() or model._components())
            and not model._is_extreme()
            and model._working_dtype(backend, model._dtype(self._dtype)) == kind
            for model in self._models
        ):
            pairs = zip(self._models, self._seeds, strict=True)
            parts = [self._sample_one(model, seed, reps) for model, seed in pairs]
            return parts[0] if len(parts) == 1 else backend.xp.concatenate(parts)
        keys, fill = tuple(map(key_of, self._seeds)), sampler_of(self._models, backend, n, kind)
        draws = Draws(backend, keys if keys[1:] else keys[0], reps)
        if isinstance(fill, SpectralSampler):
            return backend.spectra.series(fill.spectrum(draws), n)
        fill(draws, out := backend.xp.empty((draws.rows, n), dtype=kind))
        return out
