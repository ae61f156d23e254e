"""Wavelet transforms and cascades. Filters are host arrays: PyWavelets' rec_lo and rec_hi.

The tables of the synthesising primitives have a row for each key of the counter, or one for each
of its rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend.base import Array, ArrayOrAny, Job
from gpuselfsim.backend.fills.plain import Counter, Law, RandomDevice
from gpuselfsim.backend.rows.plain import Rows

_SPLIT, _HALVE = np.array([[1.0, 1.0], [1.0, -1.0]]), np.array([[0.5, 0.5], [0.0, 0.0]])
FLAT = 1e-9
"""Of a standardised row, a leader this small is rounding or nearly so."""


def leader_counts(n: int, taps: int) -> list[int]:
    """For each octave that has any, in the path of n steps."""
    counts, n = [], n + 1
    while (n := (n - taps) // 2 + 1) > 2:
        counts.append(n - 2)
    return counts


class Roots(NamedTuple):
    """A cascade's roots, drawn from purpose 0 with this mean.

    They are normal with a standard deviation from `spreads`, which goes with the table; for
    Law.BETA, their logarithms are.
    """

    mean: float
    spreads: Array


def split_octaves(coefficients: Array) -> list[Array]:
    """Cut rows, coarse to fine, into the parts of a full transform: 1, 1, 2, 4, ... long."""
    levels = range(coefficients.shape[1].bit_length() - 1)
    return [coefficients[:, :1], *(coefficients[:, 1 << j : 2 << j] for j in levels)]


def _each_key(counter: Counter, table: Array, out: Array) -> Iterator[tuple[Counter, Array, Array]]:
    """Yield each row of the table, with its counter and its rows of `out`."""
    for k, (row, part) in enumerate(
        zip(table, out.reshape(len(table), -1, out.shape[1]), strict=True)
    ):
        if isinstance(counter.key, tuple):
            yield counter._replace(key=counter.key[k]), row, part
        else:
            yield (
                counter._replace(reps=counter.reps[k * len(part) : (k + 1) * len(part)]),
                row,
                part,
            )


class Wavelets(Job):
    backend: RandomDevice

    def inverse_step(self, smooth: Array, detail: Array, filters: Array) -> Array:
        """One level of the periodic inverse transform, aligned as in PyWavelets."""
        size, shift = 2 * detail.shape[1], filters.shape[1] // 2 - 1
        out = self.xp.zeros((len(detail), size), dtype=detail.dtype)
        for tap, (low, high) in enumerate(filters.T.tolist()):
            out[:, (self.xp.arange(0, size, 2) + tap - shift) % size] += (
                low * smooth + high * detail
            )
        return out

    def inverse(self, coefficients: list[Array], filters: Array) -> Array:
        """The periodic inverse transform, from coefficients that run from coarse to fine."""
        x = coefficients[0]
        for detail in coefficients[1:]:
            x = self.inverse_step(x, detail, filters)
        return x

    def synthesise(
        self, counter: Counter, amplitude: Array, filters: Array, mean: float, out: Array
    ) -> None:
        """Fill `out` with the start of mean + inverse(amplitude * normals), 2**k of them."""
        for own, scales, part in _each_key(counter, amplitude, out):
            normals = self.backend.fills.random(own, scales.size, Law.NORMAL, out.dtype)
            x = self.inverse(split_octaves(normals * scales), filters)
            self.xp.add(x[:, : out.shape[1]], mean, out=part)

    def energies(self, rows: Rows, filters: Array, levels: int) -> Array:
        """Mean squared details of the standardised rows, less any that would wrap around."""
        details = self._details(rows.standardised, filters, levels)
        return self.xp.stack([(d * d).mean(axis=1, dtype="float64") for d in details], axis=1)

    def leaders(self, y: Array, filters: Array, first: int, last: int) -> Array:
        """The logarithms of the leaders of the path of float64 rows, which starts from 0.

        The octaves from `first` to `last` lie side by side, as long as `leader_counts` says. A
        leader is the largest L1-normalised coefficient at or under a place and its two neighbours.
        One below FLAT is taken as FLAT.
        """
        xp, shift, found = self.xp, filters.shape[1] // 2 - 1, []
        path = xp.concatenate([xp.zeros((len(y), 1)), y.cumsum(axis=1)], axis=1)
        under = xp.zeros(path.shape)
        for octave, detail in enumerate(self._details(path, filters, last), 1):
            children = under[:, shift : shift + 2 * detail.shape[1]]
            under = xp.maximum(
                xp.maximum(children[:, ::2], children[:, 1::2]), abs(detail) * 2 ** (-octave / 2)
            )
            if octave >= first:
                found.append(xp.maximum(xp.maximum(under[:, :-2], under[:, 1:-1]), under[:, 2:]))
        return xp.log(xp.maximum(xp.concatenate(found, axis=1), FLAT))

    def _details(self, x: Array, filters: Array, levels: int) -> Iterator[Array]:
        for _ in range(levels):
            span = x.shape[1] - filters.shape[1] + 1
            terms = [x[:, tap : tap + span : 2] for tap in range(filters.shape[1])]
            x, detail = (
                self.xp.stack([w * term for w, term in zip(taps, terms, strict=True)]).sum(axis=0)
                for taps in filters.tolist()
            )
            yield detail

    def _roots(
        self, counter: Counter, roots: Array | Roots, law: Law, levels: int, out: Array
    ) -> ArrayOrAny:
        if not isinstance(roots, Roots):
            return roots
        z = self.backend.fills.random(counter, -(-out.shape[1] >> levels), Law.NORMAL, out.dtype)
        spread = self.backend.upload(roots.spreads[:, None], out.dtype)
        if law == Law.BETA:
            return roots.mean * self.xp.exp(spread * z - spread**2 / 2)
        return z * spread + roots.mean

    def cascade(
        self, counter: Counter, roots: Array | Roots, law: Law, parameters: Array, out: Array
    ) -> None:
        """Split each node into node + detail and node - detail, once for each host parameter.

        A detail is the parameter times a normal number, or the node times a beta of that shape.
        Nodes that cover 2**k samples draw from purpose k. Only what `out` holds is computed.
        Roots that are given as an array go with a single key.
        """
        for k, (own, row, part) in enumerate(_each_key(counter, parameters, out)):
            top = Roots(roots.mean, roots.spreads[k : k + 1]) if isinstance(roots, Roots) else roots
            self._cascade(own, top, law, row, part)

    def _cascade(
        self, counter: Counter, roots: Array | Roots, law: Law, parameters: Array, out: Array
    ) -> None:
        nodes, n = self._roots(counter, roots, law, parameters.size, out), out.shape[1]
        for done, parameter in enumerate(parameters.tolist()):
            level = parameters.size - done
            nodes, own = nodes[:, : -(-n >> level)], counter.moved(purposes=level)
            details = self.backend.fills.random(own, nodes.shape[1], law, out.dtype, parameter)
            details *= nodes if law == Law.BETA else parameter
            nodes = self.inverse_step(nodes, details, _SPLIT)
        out[...] = nodes[:, :n]

    def additions(self, counter: Counter, spreads: Array, mean: float, out: Array) -> None:
        """Fill `out` with mean + the steps of a path built by successive random additions.

        It starts as one step of spreads[0] times a normal number. Level k halves every step, and
        moves every point by spreads[k] times a normal number of purpose k.
        """
        if not isinstance(counter.key, tuple):
            return self._additions(counter, spreads, mean, out)
        for own, row, part in _each_key(counter, spreads, out):
            self._additions(own, row[None], mean, part)

    def _additions(self, counter: Counter, spreads: Array, mean: float, out: Array) -> None:
        random, n = self.backend.fills.random, out.shape[1]
        first, *others = self.backend.upload(spreads.T[:, :, None], out.dtype)
        steps = random(counter, 1, Law.NORMAL, out.dtype) * first
        for level, spread in enumerate(others, 1):
            count, flat = -(-n >> (len(others) - level)), steps.reshape(1, -1)
            halves = self.inverse_step(flat, flat, _HALVE).reshape(len(out), -1)
            shifts = random(counter.moved(purposes=level), count + 1, Law.NORMAL, out.dtype)
            steps = shifts[:, 1:] - shifts[:, :-1]
            steps *= spread
            steps += halves[:, :count]
        self.xp.add(steps, mean, out=out)
