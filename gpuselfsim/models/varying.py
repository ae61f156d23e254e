"""Fractional Gaussian noise whose H changes along time.

A long series is interpolated, at each time, between the fGns of the four nearest knots of H. The
knots are evenly spaced in log(H / (1 - H)). `theory/varying.py` says how those fGns are related.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws, host, to_numpy
from gpuselfsim.backend.threads import stop_if_asked
from gpuselfsim.models import per_row
from gpuselfsim.models.base import Sampler, ScaledModel
from gpuselfsim.models.dense import MOST_DENSE, dense_sampler, upper_root
from gpuselfsim.models.fourier import FGN, embedding_size
from gpuselfsim.theory.varying import FAR_ALIASES, NEAR_ALIASES, far_weights, varying_covariance

LOWEST, HIGHEST = 0.001, 0.999
_SPACING = 0.2


def _roots(track: bytes, n: int, std: float) -> Array:
    return std * upper_root(varying_covariance(np.frombuffer(track).reshape(-1, n)))


def _places(hurst: Array) -> Array:
    """Values of H, in units of which the knots are whole numbers."""
    return np.asarray(np.log(hurst / (1 - hurst)) / _SPACING)


class _Knots(NamedTuple):
    """A row for each knot. `factors` give its fGn the exact spectrum, and the rest are weights."""

    places: Array
    powers: Array
    far: Array
    slowest: Array
    factors: Array


def _knot_tables(backend: Backend, knots: tuple[float, ...], size: int) -> _Knots:
    hurst = 1 / (1 + np.exp(-_SPACING * np.array(knots)))
    far, slowest, powers = far_weights(hurst), far_weights(1 - hurst), -hurst[:, None] - 0.5
    squares = (far * far).sum(axis=1, keepdims=True)
    squares = sum((np.exp(2 * powers * logs) for logs in _alias_logs(size)), squares)
    squares[:, 0] = (slowest * slowest).sum(axis=1)
    factors = host().spectra.fgn_amplitudes(hurst.tolist(), size, 1.0, float) / np.sqrt(squares)
    return _Knots(*map(backend.upload, (np.array(knots), powers, far, slowest, factors)))


def _alias_logs(size: int) -> Array:
    frequency = np.maximum(np.arange(size // 2 + 1), 0.25) * (2 * np.pi / size)
    return np.log([frequency, 2 * np.pi - frequency, 2 * np.pi + frequency])


def _coefficients(
    rest: Array, z: Array, powers: Array, slowest: Array, factors: Array, logs: Array
) -> ArrayOrAny:
    """`rest` is the far aliases' part. At the two ends of the spectrum, only a real part counts."""
    for k in range(NEAR_ALIASES):
        rest = rest + z[:, k, None] * np.exp(powers * logs[k])
    first = (z.real[:, None, NEAR_ALIASES:, 0] * slowest).sum(axis=2, keepdims=True)
    return np.concatenate([first, rest[:, :, 1:-1], rest.real[:, :, -1:]], axis=2) * factors


def _add_knots(total: Array, x: Array, places: Array, knots: Array) -> None:
    """The weight of a knot is its polynomial in Lagrange's cubic interpolation."""
    gap = abs(places[:, None] - knots[:, None])
    weights = (gap - 1) * (gap - 2) * np.where(gap < 1, (gap + 1) / 2, (3 - gap) / 6)
    total += (np.where(gap < 2, weights, 0.0) * x[:, :, : total.shape[1]]).sum(axis=1)


@dataclass(frozen=True)
class VaryingFGN(ScaledModel):
    """Fractional Gaussian noise whose H changes along time.

    It is fGn wherever H is constant, and it keeps its memory across a change. Steps i and j have
    the correlation of fGn whose H is the mean of their two, times the greatest correlation that
    `MultiFGN` allows for those two. Its path does not jump when H does.

    Up to 512 steps it is exact. A longer series is interpolated between several fGns, in a time
    that grows as n log n and with the range of H. Its correlations are then right to 0.002,
    and the variance of its path to about 1%.

    Parameters
    ----------
    hurst : array_like or callable
        An array of n values, from 0.001 to 0.999; or one such row for each replication; or a
        function, which is given n evenly spaced times from 0 to 1. One number gives `FGN`.
    mean, std : float, optional
        Those of every step.

    See Also
    --------
    rolling : Estimates H along a series.

    Examples
    --------
    >>> x = gs.VaryingFGN(lambda t: np.where(t < 0.5, 0.3, 0.8)).sample(8192, rng=1)
    >>> gs.whittle(x.reshape(2, -1)).hurst.round(1).tolist()
    [0.3, 0.8]
    """

    name = "varying-fgn"
    _is_stationary = False

    def _check_hurst(self) -> None:
        if not callable(self.hurst):
            self._set("hurst", _checks.nested_reals("hurst", self.hurst, 0, 1))
            if isinstance(self.hurst, tuple):
                self._checked(np.array(self.hurst))

    @staticmethod
    def _checked(track: Array) -> Array:
        if (wrong := ~((track >= LOWEST) & (track <= HIGHEST))).any():
            raise ValueError(f"hurst must lie from {LOWEST} to {HIGHEST}, got {track[wrong][0]}")
        return track

    def _has_rows(self) -> bool:
        return isinstance(self.hurst, tuple) and isinstance(self.hurst[0], tuple)

    def _varying(self) -> list[str]:
        return ["hurst"] * self._has_rows()

    def _own_length(self) -> int | None:
        if not isinstance(self.hurst, tuple):
            return None
        return len(self.hurst[0] if self._has_rows() else self.hurst)

    def _document(self) -> dict[str, Any]:
        if callable(self.hurst):
            raise TypeError("a function cannot be saved: give hurst as an array of its values")
        return super()._document()

    def _tracks(self, n: int) -> Array:
        """The H of each step, with one row for all the replications or one for each."""
        if callable(self.hurst):
            times = np.linspace(0, 1, n)
            try:
                found = self.hurst(times)
            except (TypeError, ValueError):  # It may take only one time at once.
                found = list(map(self.hurst, times.tolist()))
            if np.shape(found := to_numpy(found)) not in ((), (n,)):
                raise ValueError(
                    f"hurst must return one value for each time, not shape {found.shape}"
                )
            return self._checked(np.broadcast_to(found, (1, n)).astype(float))
        if self._own_length() != n:
            raise ValueError(f"hurst has {self._own_length()} values, one a step, but n is {n}")
        return np.atleast_2d(self.hurst)

    def _working_length(self, n: int) -> int:
        if isinstance(self.hurst, float):
            return embedding_size(n)
        if n <= MOST_DENSE:
            return n * (n if self._has_rows() else 2)
        return (NEAR_ALIASES + FAR_ALIASES + 6) * embedding_size(n)

    def _rescaling(self, draws: Draws, steps: Array, step: float) -> Array:
        """Each step is scaled by its own H, here and now."""
        if step == 1 or isinstance(self.hurst, float):
            return super()._rescaling(draws, steps, step)
        own = per_row.of_rows(self.hurst, draws.reps) if self._has_rows() else self.hurst
        factors = step ** per_row.altered(self, hurst=own)._tracks(steps.shape[1])
        steps[...] = (steps - self.mean) * draws.backend.upload(factors)
        return np.array([[1.0, self.mean * step]])

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        if isinstance(self.hurst, float):
            return FGN(self.hurst, mean=self.mean, std=self.std)._sampler(backend, n, dtype)
        tracks = self._tracks(n)
        if n > MOST_DENSE:
            return self._interpolated(backend, _places(tracks))
        if not self._has_rows():
            return dense_sampler(backend.table(_roots, tracks.tobytes(), n, self.std)[0], self.mean)
        roots = backend.upload(_roots(tracks.tobytes(), n, self.std))

        def fill(draws: Draws, out: Array) -> None:
            out[...] = (draws.normal(n)[:, None] @ roots)[:, 0] + self.mean

        return fill

    def _interpolated(self, backend: Backend, places: Array) -> Sampler:
        size, xp = embedding_size(places.shape[1]), backend.xp
        knots = np.unique(np.unique(np.floor(places))[:, None] + np.arange(-1, 3)).tolist()
        logs, places = backend.table(_alias_logs, size), backend.upload(places)

        def fill(draws: Draws, out: Array) -> None:
            rows, total = len(out), xp.zeros(out.shape)
            z = (
                draws.per_source(NEAR_ALIASES + FAR_ALIASES)
                .normal(size + 2)
                .reshape(rows, -1, size + 2)
            )
            for block in backend.blocks(len(knots), rows * size):
                stop_if_asked()
                own = backend.computed_table(_knot_tables, tuple(knots[block]), size)
                noises = (own.far @ z[:, NEAR_ALIASES:]).view(complex), z.view(complex)
                tables = {name: getattr(own, name) for name in ("powers", "slowest", "factors")}
                spectra = backend.fused(_coefficients, *noises, logs=logs, **tables)
                x = backend.spectra.irfft(spectra.reshape(-1, size // 2 + 1), size)
                each = xp.broadcast_to(places, out.shape)
                backend.fused(_add_knots, total, x.reshape(rows, -1, size), each, knots=own.places)
            xp.add(total * self.std, self.mean, out=out)

        return fill
