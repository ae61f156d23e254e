"""Several correlated fractional Gaussian noises."""

import functools
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws, cached, host
from gpuselfsim.backend.spectra.covariance import unchecked_autocovariance
from gpuselfsim.models.base import Model, Sampler
from gpuselfsim.models.dense import MOST_DENSE, upper_root
from gpuselfsim.models.fourier import FGN, embedding_size
from gpuselfsim.theory.fgn import coherence, whole_lags

MOST_COMPONENTS = 1000
_MOST_EXACT = 4096
"""Values in a replication, up to which a Cholesky factor stands in for a circulant that fails."""
_NOTABLE_ERROR = 1e-4


def _half_root(model: "MultiFGN", n: int, sign: int) -> Array:
    """The factor of (x + sign * x reversed) / 2, over the first half of the times."""
    t, correlations = np.arange((n + (sign > 0)) // 2), model._correlations(np.arange(float(n)))
    blocks = (correlations[abs(t - t[:, None])] + sign * correlations[n - 1 - t - t[:, None]]) / 2
    matrix = blocks.transpose(2, 0, 3, 1).reshape(-1, t.size * blocks.shape[2])
    return upper_root(matrix) * model._each("std").repeat(t.size)


@cached
def _embedding(model: "MultiFGN", n: int) -> tuple[Array, float]:
    """A matrix root at each frequency, and the greatest error that it leaves in a correlation.

    Near the greatest correlation that is possible, some of the matrices have negative eigenvalues.
    Those are dropped, and each component is scaled back to its own exact spectrum.
    """
    half = embedding_size(n) // 2
    wanted = model._correlations(np.arange(half + 1.0))
    spectra = np.fft.hfft(wanted, axis=0)[: half + 1]
    scales = np.sqrt(np.maximum(np.einsum("kii->ki", spectra), 1e-300))[:, :, None]
    values, vectors = np.linalg.eigh(spectra / scales / scales.swapaxes(1, 2))
    roots = vectors * np.sqrt(np.where(values > 1e-12, values, 0))[:, None] @ vectors.swapaxes(1, 2)
    roots *= scales / np.linalg.norm(roots, axis=2, keepdims=True)
    error = 0.0
    if values.min() < -1e-9:
        error = abs(np.fft.irfft(roots @ roots.swapaxes(1, 2), axis=0)[:n] - wanted[:n]).max()
    return roots, float(error)


def _mixing(model: "MultiFGN", n: int) -> ArrayOrAny:
    """For each noise and each component, the factors of the real and imaginary parts."""
    roots = _embedding(model, n)[0] * model._each("std")[:, None]
    parts = np.full((len(roots), 2), (4 * (len(roots) - 1)) ** -0.5)
    parts[[0, -1]] *= [2**0.5, 0]
    return (roots.T[..., None] * parts).reshape(*roots.shape[1:], -1)


def _mixed(z: Array, mixing: Array) -> ArrayOrAny:
    return sum((z[:, j, None] * mixing[j] for j in range(1, z.shape[1])), z[:, :1] * mixing[0])


def _means(model: "MultiFGN") -> Array:
    return model._each("mean")[:, None]


@dataclass(frozen=True)
class MultiFGN(Model):
    """Correlated fractional Gaussian noises, each with its own H.

    Samples have the shape (reps, components, n). The process is time-reversible: at any lag,
    components i and j have ``correlation[i][j]`` times the autocorrelation of fGn whose H is the
    mean of their two. Components with different H cannot be perfectly correlated. For H = 0.1 and
    0.8 the limit is 0.514.

    It is exact, but for one case. If the correlation is very near its limit and a replication has
    over 4,096 values, the correlations between components are approximate. A warning then gives
    their greatest error, if that is above 1e-4. Each component is still exact fGn.

    Parameters
    ----------
    hurst : float or array_like
        H for each component. One number serves for all, and by default there are then two.
    correlation : float or array_like, optional
        The correlation at lag 0: one number for every pair, or a matrix.
    mean, std : float or array_like, optional
        One number for all the components, or one for each.

    Raises
    ------
    ValueError
        If no process has this correlation. The message gives the largest that is possible.

    See Also
    --------
    FGN

    References
    ----------
    P.-O. Amblard, J.-F. Coeurjolly, F. Lavancier and A. Philippe, "Basic properties of the
    multivariate fractional Brownian motion", arXiv:1007.0828, 2010.

    Examples
    --------
    >>> x = gs.MultiFGN([0.1, 0.8], correlation=0.4).sample(1000, reps=200, rng=1)
    >>> x.shape, round(float(np.mean(x[:, 0] * x[:, 1])), 1)
    ((200, 2, 1000), 0.4)
    """

    _: KW_ONLY
    correlation: Any = 0.0
    mean: Any = 0.0
    std: Any = 1.0

    name = "multi-fgn"
    _takes_length = True

    def __post_init__(self) -> None:
        for name, bounds in (("hurst", (0, 1)), ("mean", ()), ("std", (0,)), ("correlation", ())):
            self._set(name, _checks.nested_reals(name, getattr(self, name), *bounds))
        count = _checks.integer("the number of components", self._components(), 1, MOST_COMPONENTS)
        for name in ("hurst", "mean", "std"):
            if np.shape(getattr(self, name)) not in ((), (count,)):
                raise ValueError(
                    f"{name} must be one number, or one for each of {count} components"
                )
        if np.shape(self.correlation) not in ((), (count, count), (count * count,)):
            raise ValueError(f"correlation must be a number, or a matrix of {count} by {count}")
        matrix = self._matrix()
        if not np.allclose(matrix, matrix.T, 0, 1e-9) or not np.allclose(
            matrix.diagonal(), 1, 0, 1e-9
        ):
            raise ValueError("correlation must be symmetric, with ones on its diagonal")
        self._check_existence(matrix)

    def _check_existence(self, matrix: Array) -> None:
        hurst = self._each("hurst")
        limits = coherence(hurst[:, None], hurst)
        excess = -np.linalg.eigvalsh(matrix / limits - np.eye(hurst.size))[0]
        if excess <= 1 + 1e-12:
            return
        shown = ", ".join(f"{h:g}" for h in hurst[:8]) + ", ..." * (hurst.size > 8)
        i, j = np.unravel_index(abs(np.triu(matrix, 1) / limits).argmax(), matrix.shape)
        largest = np.trunc(1e6 * matrix[i, j] / excess) / 1e6
        if np.ndim(self.correlation) == 0 or hurst.size == 2:
            remedy = f"the largest that is possible is {largest:g}"
        else:
            remedy = (
                f"at most {np.floor(1e4 / excess) / 1e4:g} times these correlations is possible, "
                f"which for components {i} and {j} is {largest:g}"
            )
        raise ValueError(f"no process with hurst = {shown} has this correlation: {remedy}")

    def _components(self) -> int:
        sizes = [len(v) for v in (self.hurst, self.mean, self.std) if isinstance(v, tuple)]
        return sizes[0] if sizes else max(round(np.size(self.correlation) ** 0.5), 2)

    def _each(self, name: str) -> Array:
        return np.broadcast_to(getattr(self, name), self._components())

    def _matrix(self) -> Array:
        if np.ndim(self.correlation):
            return np.reshape(self.correlation, (self._components(), -1))
        return np.where(np.eye(self._components()), 1.0, self.correlation)

    def _correlations(self, lags: Array) -> Array:
        """A matrix for each of a flat array of lags."""
        hurst, matrix = self._each("hurst"), self._matrix()
        own = unchecked_autocovariance(lags, (hurst[:, None] + hurst).reshape(-1, 1) / 2)
        return np.asarray(own.T.reshape(-1, *matrix.shape) * (matrix + matrix.T) / 2)

    def autocovariance(self, lags: ArrayLike) -> ArrayOrAny:
        """Return the covariances between the components at some lags.

        Parameters
        ----------
        lags : int or array_like
            Whole numbers of steps.

        Returns
        -------
        ndarray
            A matrix for each lag, on the last two axes.

        Examples
        --------
        >>> gs.MultiFGN([0.3, 0.7], correlation=0.5).autocovariance(0).tolist()
        [[1.0, 0.5], [0.5, 1.0]]
        """
        shaped, std = whole_lags(lags), self._each("std")
        matrices = self._correlations(shaped.ravel()) * np.outer(std, std)
        return matrices.reshape(*shaped.shape, std.size, std.size)

    def variance_time(self, scales: ArrayLike) -> ArrayOrAny:
        rows = zip(self._each("hurst").tolist(), self._each("std").tolist(), strict=True)
        return np.array([FGN(hurst, std=std).variance_time(scales) for hurst, std in rows])

    def _scaling(self, reps: range) -> tuple[Array, Array]:
        return np.tile(self._each("hurst"), len(reps)), np.tile(self._each("mean"), len(reps))

    def _working_length(self, n: int) -> int:
        count = self._components()
        return count * (8 * n if count * n <= MOST_DENSE else 2 * embedding_size(n))

    def _from_halves(self, means: Array, draws: Draws, out: Array) -> None:
        """The law is reversible, so a series' symmetric and antisymmetric parts are independent.

        Their two Cholesky factors take half the arithmetic of one for the whole.
        """
        backend, x = draws.backend, out.reshape(len(out), len(means), -1)
        xp, n, half = backend.xp, x.shape[2], x.shape[2] // 2

        def part(sign: int) -> Array:
            root = backend.table(_half_root, self, n, sign)
            z = draws.normal(len(root), purpose=int(sign < 0))
            return backend.fits.matmul(z, root, is_upper=True).reshape(*x.shape[:2], -1)

        even = part(1) + means if np.any(self.mean) else part(1)
        if half:
            xp.add(even[:, :, :half], odd := part(-1), out=x[:, :, :half])
            xp.subtract(even[:, :, :half], odd, out=x[:, :, : -half - 1 : -1])
        if n % 2:
            x[:, :, half] = even[:, :, half]

    def _sampler(self, backend: Backend, n: int, dtype: np.dtype[Any]) -> Sampler:
        count, size = self._components(), embedding_size(n)
        host().require_memory(
            48 * count**2 * size, f"the tables of {count} components of {n} values"
        )
        means = backend.table(_means, self)
        error = _embedding(self, n)[1] if count * n > MOST_DENSE else None
        if error is None or (error and count * n <= _MOST_EXACT):
            return functools.partial(self._from_halves, means)
        if error > _NOTABLE_ERROR:
            _checks.warn(
                f"the correlation is so near its limit that at n = {n} the correlations between "
                f"components are off by up to {error:.1g}; a slightly smaller one is exact",
                RuntimeWarning,
            )
        mixing = backend.table(_mixing, self, n)

        def fill(draws: Draws, out: Array) -> None:
            z = draws.per_source(count).normal(size + 2).reshape(len(out), count, -1)
            spectra = backend.fused(_mixed, z, mixing=mixing).reshape(-1, size + 2).view(complex)
            x = backend.spectra.irfft(spectra, size).reshape(len(out), count, size)
            backend.xp.add(x[:, :, :n], means, out=out.reshape(-1, count, n))

        return fill
