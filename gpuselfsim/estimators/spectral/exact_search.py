"""The second step of the exact local Whittle estimator: a search for d near a first estimate.

The search takes five rounds, and each evaluation of its objective takes three FFTs. The CPU makes
just those evaluations, or for a long series uses `low_differences`. On a GPU the rounds would cost
more to launch than to compute, so it evaluates a grid of d in one go, and runs the same search on
polynomials through those values.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gpuselfsim.backend import Array, ArrayOrAny, Backend, cached, host
from gpuselfsim.backend.fits.plain import Judgements
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.backend.scoring.plain import Fitted
from gpuselfsim.estimators.spectral.fit import squared
from gpuselfsim.estimators.spectral.local_fit import best_fit, judged_any_hurst, log_frequencies
from gpuselfsim.estimators.spectral.low_differences import LARGEST_ORDER, LowDifferences

_MOST_FREQUENCIES = 2**16
"""`LowDifferences` keeps a kilobyte for each."""
_REACH = 4
"""Standard errors of the first step that the second searches on either side."""
_STEPS = (2e-3, 1e-4)
"""Of the differences from which Newton's method takes its derivatives."""
_NODES, _GROWTH = 16, 2.0
"""Through 16 of Chebyshev's nodes, exp(2 t) is interpolated on [-1, 1] to within 1e-12."""


@cached
def _stderr(count: int) -> float:
    return 0.5 / math.sqrt((log_frequencies(count) ** 2).sum())


class Search(NamedTuple):
    """The length of the series and the number of frequencies, and what follows from them."""

    n: int
    bandwidth: int

    @property
    def size(self) -> int:
        """The length of the FFTs that convolve."""
        return 2 << (self.n - 1).bit_length()

    @property
    def mean_log(self) -> float:
        """The mean logarithm of the frequencies."""
        return math.log(2 * math.pi / self.n) + math.lgamma(self.bandwidth + 1) / self.bandwidth

    @property
    def step(self) -> float:
        """The standard error of the tapered estimate."""
        return math.sqrt(1.5) * _stderr(self.bandwidth)

    @property
    def radius(self) -> float:
        """The farthest from the first estimate that `_minimise` evaluates."""
        return (_REACH + 0.5) * self.step + max(_STEPS)

    @property
    def panels(self) -> int:
        """How many polynomials the grid needs, side by side.

        Each ordinate goes as exp(2 d log w), and at high d the ends of the series leave a constant.
        Over exp(2 d mean_log), neither grows faster than this rate, with 2 for the gamma function.
        """
        rate = 2 * max(math.log(self.bandwidth), -self.mean_log) + 2
        return math.ceil(rate * self.radius / _GROWTH)

    def nodes(self) -> ArrayOrAny:
        """The grid, as distances from the first estimate."""
        places = (
            np.arange(self.panels)[:, None] + (1 + np.polynomial.chebyshev.chebpts1(_NODES)) / 2
        )
        return (places.ravel() * (2 / self.panels) - 1) * self.radius


def _share(d: Array) -> ArrayOrAny:
    """The weight of the first value in the level, the rest being that of the mean."""
    return (1 - np.cos(4 * math.pi * np.clip(d, 0.5, 0.75))) / 2


def _first_estimate(tapered: Fitted) -> ArrayOrAny:
    return best_fit(tapered)[0][:, None] - 0.5


def _newton(three: Array, step: float) -> ArrayOrAny:
    below, middle, above = three[:, :1], three[:, 1:2], three[:, 2:]
    return step * (below - above) / (2 * np.maximum(below - 2 * middle + above, 1e-300))


def _minimise(
    objective: Callable[[Array], Array], summary: Array, d: Array, search: Search
) -> Judgements:
    """Search from a column of d. The objective takes and gives several values for each row.

    A `copy` keeps a fused kernel from working out each round again in all the later ones.
    """

    def around(values: Array, best: Array) -> Array:
        return np.take_along_axis(values, best + np.arange(-1, 2), axis=1).copy()

    step = search.step
    values = objective(d + step * np.arange(-_REACH, _REACH + 1))
    best = np.clip(values.argmin(axis=1), 1, 2 * _REACH - 1)[:, None]
    three, d = around(values, best), d + (best - _REACH) * step
    for _ in range(2):  # The blend of levels can bend the objective within a step.
        step /= 2
        halves = objective(d + np.array([-step, step]))
        values = np.concatenate([three, halves], axis=1)[:, np.array([0, 3, 1, 4, 2])]
        best = values[:, 1:4].argmin(axis=1)[:, None] + 1
        three, d = around(values, best), d + (best - 2) * step
    d = (d + np.clip(_newton(three, step), -step, step)).copy()
    for small in _STEPS:
        move = _newton(objective(d + small * np.arange(-1, 2)), small)
        d = (d + np.clip(move, -step, step)).copy()
    hurst, lost = d[:, 0] + 0.5, ~(abs(move[:, 0]) < step / 2)
    return judged_any_hurst(summary, hurst, np.full_like(hurst, _stderr(search.bandwidth)), lost)


def _by_convolution(y: Array, search: Search) -> Callable[[Array], Array]:
    """From a d for each row, to the lowest Fourier coefficients of (1 - B)**d (y - level)."""
    n, size, spectra = search.n, search.size, host().spectra
    z, lags, weights = spectra.rfft(y, size), np.arange(1.0, n), np.ones(y.shape)

    def at(d: Array) -> ArrayOrAny:
        weights[:, 1:] = np.cumprod((lags - 1 - d[:, None]) / lags, axis=1)
        steps = spectra.irfft(spectra.rfft(weights, size) * z, size)[:, :n] / size
        steps -= (_share(d) * y[:, 0])[:, None] * weights.cumsum(axis=1)
        return spectra.rfft(steps)[:, 1 : search.bandwidth + 1]

    return at


def _by_one_transform(y: Array, centre: Array, search: Search) -> Callable[[Array], Array]:
    """The same near a `centre` for each row. The whole part of d is taken by plain differences."""
    whole, level = np.rint(np.nan_to_num(centre)), _share(centre) * y[:, 0]
    both, orders = np.vstack([y - level[:, None], np.ones(y.shape)]), np.tile(whole, 2)
    for done in range(int(abs(whole).max())):
        both[orders > done, 1:] = np.diff(both[orders > done])
        both[orders < -done] = both[orders < -done].cumsum(axis=1)
    low = LowDifferences(both, search.bandwidth)

    def at(d: Array) -> ArrayOrAny:
        series, constant = np.split(low.at(np.tile(d - whole, 2)), 2)
        return series - (_share(d) * y[:, 0] - level)[:, None] * constant

    return at


def step_by_step(backend: Backend, rows: Rows, tapered: Fitted, search: Search) -> Judgements:
    """Search on the host, evaluating the objective wherever it is needed."""
    y, centre = rows.standardised, _first_estimate(tapered)
    is_narrow = search.radius + 0.5 <= LARGEST_ORDER and search.bandwidth <= _MOST_FREQUENCIES
    at = _by_one_transform(y, centre[:, 0], search) if is_narrow else _by_convolution(y, search)

    def objective(d: Array) -> ArrayOrAny:
        powers = np.stack([squared(at(column)).mean(axis=1) for column in d.T], axis=1)
        return np.log(powers + 1e-300) - 2 * d * search.mean_log

    return _minimise(objective, rows.summary, centre, search)


def _grid(y: Array, tapered: Fitted, search: Search) -> tuple[Array, Array]:
    """Return the padded steps of y less its first level, and `ratio_products`' pair at each node.

    (1 - B)**d of a series is (1 - B)**(d - 1) of its steps, and the level enters only the first.
    """
    d = _first_estimate(tapered)
    steps = np.concatenate([y[:, :1] * (1 - _share(d)), np.diff(y)], axis=1) / search.size
    orders = 1 - (d + search.nodes())
    pairs = np.stack([orders, np.full_like(orders, 1.0)], axis=2)
    return np.pad(steps, ((0, 0), (0, search.size - search.n))), pairs


def _side_by_side(filtered: Array, weights: Array) -> Array:
    return np.stack([filtered, weights], axis=1)


def _products(z: Array) -> ArrayOrAny:
    """The mean power of two transforms, and their mean cross product in between."""
    first, second = z[:, 0], z[:, 1]
    cross = (first * np.conjugate(second)).real
    return np.stack([squared(first), cross, squared(second)], axis=1).mean(axis=2)


def _interpolated(
    summary: Array, first: Array, tapered: Fitted, products: Array, search: Search
) -> Judgements:
    centre, panels = _first_estimate(tapered), search.panels
    scaled = products * np.exp(-2 * search.mean_log * (centre + search.nodes()))[:, :, None]
    chebyshev = np.polynomial.chebyshev
    inverse = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(_NODES), _NODES - 1))
    # The axes are the rows, the panels, the degrees, and the three products.
    terms = (scaled.reshape(-1, panels, 1, _NODES, 3) * inverse[:, :, None]).sum(axis=3)

    def objective(d: Array) -> ArrayOrAny:
        place = ((d - centre) / search.radius + 1) * (panels / 2)
        panel = np.floor(np.clip(place, 0.0, panels - 1.0))
        angle = np.arccos(np.clip(2 * (place - panel) - 1, -1.0, 1.0))[:, :, None, None]
        own = np.take_along_axis(terms, panel.astype("int64")[:, :, None, None], axis=1)
        found = (own * np.cos(angle * np.arange(_NODES)[:, None])).sum(axis=2)
        # The level is not smooth in d, so its change from the first one is put in exactly.
        change = (_share(d) - _share(centre)) * first
        power = found[:, :, 0] + change * (change * found[:, :, 2] - 2 * found[:, :, 1])
        return np.log(np.maximum(power, 0.0) + 1e-300).copy()

    return _minimise(objective, summary, centre, search)


def all_at_once(backend: Backend, rows: Rows, tapered: Fitted, search: Search) -> Judgements:
    """Search on polynomials through a grid of d, all of whose FFTs go together."""
    y, n, size, spectra = rows.standardised, search.n, search.size, backend.spectra
    steps, pairs = backend.fused(_grid, y, tapered, search=search)
    z = spectra.rfft(steps)

    def products(nodes: slice) -> ArrayOrAny:
        own = backend.xp.ascontiguousarray(pairs[:, nodes]).reshape(-1, 2)
        weights = spectra.ratio_products(own, n, size)
        filtered = spectra.rfft(weights).reshape(len(z), -1, z.shape[1])
        filtered *= z[:, None]
        filtered = spectra.irfft(filtered.reshape(len(own), -1), size)
        filtered = backend.fused(_side_by_side, filtered[:, :n], weights[:, :n])
        both = spectra.rfft(filtered.reshape(-1, n)).reshape(len(own), 2, -1)
        return backend.fused(_products, both[:, :, 1 : search.bandwidth + 1]).reshape(len(z), -1, 3)

    # A node needs four arrays of `size` values at a time, which is 32 bytes for each value.
    found = backend.map_columns(products, pairs.shape[1], len(y) * size // 2)
    return backend.fused(_interpolated, rows.summary, y[:, :1], tapered, found, search=search)
