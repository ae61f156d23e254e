"""FARIMA(p, d, q)."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim.backend import Array, ArrayOrAny, Backend, Draws, cached, host
from gpuselfsim.backend.base import R
from gpuselfsim.backend.spectra.plain import amplitudes, circulant_variances
from gpuselfsim.backend.tables import Fleeting
from gpuselfsim.models import filtering, innovations
from gpuselfsim.models.base import EACH_ROW, Sampler, ScaledModel, SpectralSampler, whole_scales
from gpuselfsim.models.fitting import check_trace
from gpuselfsim.models.fourier import embedding_size
from gpuselfsim.models.joint import JointModel, hursts_of
from gpuselfsim.models.spectral_fit import ORDERS, spectral_fits
from gpuselfsim.theory.farima import (
    MAX_ORDER,
    arma_autocovariance,
    arma_reach,
    far_sum_variance,
    farima_autocovariance,
    largest_pole,
    surely_embeds,
)
from gpuselfsim.theory.prediction import best_predictor, predictor_panels

MAX_HOSKING_LENGTH = 65536
_PANEL = 64
_LARGEST_PADDING = 2**21
_LEAST_SURPRISE = 1e-11
"""Hosking's recursion fails if the past predicts all but this share of the variance."""
_INNOVATIONS = {"gaussian": "", "student": "df", "skewed": "skewness", "garch": "garch"}
_NOISE_PURPOSE, _PAST_PURPOSE = 1, 2
_MOST_TAPS = 2**12
"""The most lags of the ARMA terms' covariance that a GPU applies one by one."""


def _amplitudes(
    backend: Backend, ds: tuple[float, ...], ar: Any, ma: Any, size: int, std: float, dtype: Any
) -> ArrayOrAny:
    """A row for each d, built on the device. The circulant of this size must not be negative."""
    spectra, taps, reach = backend.spectra, None, 0
    spectra.check_length(size)
    pairs = np.column_stack([ds, 1 - np.array(ds)])
    if ar or ma:
        arma = arma_autocovariance(ar, ma)
        reach = arma.size // 2
        near = host().spectra.ratio_products(pairs, reach + 1, reach + 1)
        taps = backend.upload(arma / (np.hstack([near[:, :0:-1], near]) @ arma)[:, None])
    lags = size // 2 + 1 + reach
    correlation = spectra.ratio_products(backend.upload(pairs), lags, lags)
    return spectra.circulant_amplitudes(spectra.circulant(correlation, taps), std, dtype)


@cached
def _arma_amplitudes(model: "FARIMA", n: int) -> ArrayOrAny:
    """Short memory that reaches past n can need a larger circulant than the least.

    The size decides the numbers that a seed gives, so it is found on the host for every device.
    The table is empty if no workable size will do.
    """
    size, spectra = embedding_size(n), host().spectra
    while size <= max(_LARGEST_PADDING, 2 * embedding_size(n)):
        ring = spectra.circulant(model.autocovariance(np.arange(size // 2 + 1))[None])
        variances = circulant_variances(spectra.rfft(ring))
        eigenvalues = variances[0].copy()
        eigenvalues[[0, -1]] /= 2
        if eigenvalues.min() >= -1e-14 * eigenvalues.max():
            return amplitudes(variances, 1.0, float)
        size *= 2
    return np.empty(0)


def _host_amplitudes(models: tuple["FARIMA", ...], n: int) -> ArrayOrAny:
    tables = [_arma_amplitudes(model, n) for model in models]
    return np.vstack(tables) if tables[1:] else tables[0]


def _needs_no_search(model: "FARIMA", n: int) -> bool:
    """Whether the least circulant is known to serve. With no ARMA terms it always does."""
    return not (model.ar or model.ma) or (
        arma_autocovariance(model.ar, model.ma).size <= _MOST_TAPS
        and surely_embeds(np.array(model.hurst) - 0.5, model.ar, model.ma, embedding_size(n))
    )


@cached
def _is_predictable(model: "FARIMA", n: int) -> bool:
    variances = best_predictor(model.autocovariance(np.arange(n)))[1]
    falling = np.all(np.diff(variances) <= 0)
    return not (falling and np.all(variances > _LEAST_SURPRISE * variances[0]))


@dataclass(frozen=True)
class FARIMA(JointModel, ScaledModel):
    """Fractionally integrated ARMA: long memory together with short memory.

    With d = H - 1/2, B the step back in time, and e independent innovations, the series x solves

        (1 - ar[0] B - ...) (1 - B)**d x = (1 + ma[0] B + ...) e

    These are the signs that statsmodels uses. Below H = 1 the series is exact, and stationary from
    its first value. From H = 1 up, it is `mean` plus the running sum of the series for H - 1.

    Parameters
    ----------
    hurst : float or array_like
        The Hurst parameter H, between 0 and 2, or one H for each replication.
    mean, std : float or array_like, optional
        The mean and the standard deviation of x, not of e. From H = 1 up, `std` is that of its
        steps.
    ar, ma : array_like, optional
        The autoregressive and moving-average coefficients. No autoregressive pole may be larger
        than 0.9999.
    method : {"circulant", "hosking"}, optional
        "circulant" embeds the autocovariance, as `FGN` does. "hosking" is Hosking's recursion,
        whose time grows as the square of n, and which takes n up to 65,536. If the spectrum has too
        wide a range for the method, FARIMA(0, d, 0) is passed through the ARMA filter, from early
        enough to be exact.
    innovations : {"gaussian", "student", "skewed", "garch"}, optional
        The law of e. The last three are filtered from n values before the start, and the past
        before that is drawn as normal. The autocorrelation is then right to 1e-5.
    df : float, optional
        For "student", the degrees of freedom, above 2.
    skewness : float, optional
        For "skewed", the skewness of its shifted lognormal law.
    garch : (float, float), optional
        For "garch", the alpha and the beta of GARCH(1, 1).

    See Also
    --------
    whittle : Fits this model with ``model="farima"``.
    ARMA : The case without long memory.

    References
    ----------
    J. R. M. Hosking, "Fractional differencing", Biometrika 68(1), 165-176, 1981.

    J. R. M. Hosking, "Modeling persistence in hydrological time series using fractional
    differencing", Water Resources Research 20(12), 1898-1908, 1984.

    Examples
    --------
    >>> gs.FARIMA(0.7, ar=[0.5], ma=[0.2]).sample(1000, reps=2, rng=1).shape
    (2, 1000)
    """

    _: KW_ONLY
    ar: Any = ()
    ma: Any = ()
    method: str = "circulant"
    innovations: str = "gaussian"
    df: float = 5.0
    skewness: float = 2.0
    garch: Any = (0.1, 0.85)

    name = "farima"
    _longest_span, _per_row = 2**60, EACH_ROW

    def _check_hurst(self) -> None:
        self._check("hurst", 0, 2)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("ar", _checks.reals("ar", self.ar))
        self._set("ma", _checks.reals("ma", self.ma))
        largest_pole(self.ar)
        _checks.integer("the length of ma", len(self.ma), 0, MAX_ORDER)
        _checks.choice("method", self.method, ("circulant", "hosking"))
        self._check_innovations()

    def _check_innovations(self) -> None:
        own = _INNOVATIONS[_checks.choice("innovations", self.innovations, _INNOVATIONS)]
        self._check("df", 2, 1e6)
        self._check("skewness", -1e6, 1e6)
        self._set("garch", _checks.reals("garch", self.garch, 0, 1, closed=True))
        if len(self.garch) != 2 or sum(self.garch) > innovations.MAX_PERSISTENCE:
            raise ValueError(
                f"garch must be (alpha, beta) with a sum of at most {innovations.MAX_PERSISTENCE}, "
                f"got {self.garch}"
            )
        for law, name in _INNOVATIONS.items():
            if name not in ("", own) and getattr(self, name) != getattr(FARIMA, name):
                raise ValueError(f"{name} goes with innovations={law!r}")
        if own and self.method == "hosking":
            raise ValueError("method='hosking' is for Gaussian innovations: leave method out")

    def autocovariance(self, lags: ArrayLike) -> Array:
        if rows := self._each_row():
            return np.array([row.autocovariance(lags) for row in rows])
        if self.hurst >= 1:
            raise ValueError(
                f"with hurst={self.hurst} it is not stationary, and has no autocovariance"
            )
        variance = farima_autocovariance(0, self.hurst, ar=self.ar, ma=self.ma)
        covariance = farima_autocovariance(lags, self.hurst, ar=self.ar, ma=self.ma)
        return covariance * (self.std**2 / variance)

    def variance_time(self, scales: ArrayLike) -> ArrayOrAny:
        if rows := self._each_row():
            return np.array([row.variance_time(scales) for row in rows])
        m = whole_scales(scales, 2**100)
        far = m > max(2**14, 8 * arma_reach(self.ar, self.ma))
        variances = np.array(super().variance_time(np.where(far, 1, m)))
        if far.any():
            sums = far_sum_variance(m[far], self.hurst - 0.5, self.ar, self.ma)
            unit = farima_autocovariance(0, self.hurst, ar=self.ar, ma=self.ma)
            variances[far] = self.std**2 / unit * sums / m[far] ** 2
        return variances[()]

    @classmethod
    def fit(cls, x: ArrayLike, *, order: tuple[int, int] | None = None) -> "FARIMA":
        """Return the Gaussian FARIMA model that fits a trace best, by Whittle's likelihood.

        Parameters
        ----------
        x : array_like
            One series of at least 16 values, and 16 more for each ARMA coefficient.
        order : (int, int), optional
            The numbers (p, q) of autoregressive and moving-average coefficients. By default, the
            Bayesian information criterion chooses p up to 2 and q up to 1.

        Returns
        -------
        FARIMA
            Its `mean` is the trace's. Its `std` comes from the likelihood, and under long memory is
            a little above the trace's own, which lacks the variance of the trace's mean.

        See Also
        --------
        whittle : The same fit for a batch, with the standard error of H.

        Examples
        --------
        >>> fitted = gs.FARIMA.fit(gs.FARIMA(0.7, ar=[0.5], mean=5).sample(32768, rng=1))
        >>> round(fitted.hurst, 1), np.round(fitted.ar, 1).tolist(), fitted.ma
        (0.7, [0.5], ())
        """
        trace = check_trace(x, minimum=16)
        best = spectral_fits(trace, ORDERS if order is None else [order])[0]
        return FARIMA(**best.shape(), mean=float(trace.mean()), std=best.std())

    def _is_gaussian(self) -> bool:
        return self.innovations == "gaussian"

    def _takes_many_hursts(self, n: int) -> bool:
        """Otherwise each row needs tables from the host, and is sampled by itself."""
        is_plain = self.innovations == "gaussian" and self.method == "circulant"
        has_paths = np.max(self.hurst) >= 1 and bool(self.ar or self.ma)
        return is_plain and not has_paths and _needs_no_search(self, n)

    def _route(self, n: int) -> str:
        """The method, or "filter"."""
        if self.method == "hosking":
            _checks.integer("with method='hosking', n", n, 1, MAX_HOSKING_LENGTH)
        if self.innovations != "gaussian" or np.max(self.hurst) >= 1:
            return "filter"
        if not (self.ar or self.ma):
            return self.method
        if self.method == "hosking":
            return "filter" if _is_predictable(self, n) else "hosking"
        return "circulant" if self._ring_size(n) else "filter"

    def _ring_size(self, n: int) -> int:
        """The size of the circulant, or 0 if no workable one will do."""
        if _needs_no_search(self, n):
            return embedding_size(n)
        return max(2 * _arma_amplitudes(self, n).size - 2, 0)

    def _kin(self, n: int) -> Any:
        if (route := self._route(n)) == "hosking":
            return object()
        ring = route == "circulant" and (self._ring_size(n), _needs_no_search(self, n))
        return super()._kin(n), ring, self.hurst >= 1

    def _working_length(self, n: int) -> int:
        if self.method == "hosking":
            return _checks.integer("with method='hosking', n", n, 1, MAX_HOSKING_LENGTH)
        return embedding_size(n)

    def _map_rows(
        self, backend: Backend, work: Callable[[slice], R], rows: int, n: int, together: int = 1
    ) -> list[R]:
        if self._row_count():
            return backend.map_rows(work, rows, 4 * embedding_size(n))
        if (route := self._route(n)) == "filter":
            length = n + arma_reach(self.ar, self.ma)
            memory = innovations.garch_reach(*self.garch) * (self.innovations == "garch")
            return backend.map_rows(work, rows, together * (8 * length + 3 * memory))
        if route == "circulant":
            return backend.map_rows(work, rows, together * self._ring_size(n))
        step = max(2**24 // (together * n), 1)  # Large blocks, since each runs the recursion again.
        return [work(slice(start, min(start + step, rows))) for start in range(0, rows, step)]

    def _joint_sampler(
        self, models: Sequence[Self], backend: Backend, n: int, dtype: np.dtype[Any]
    ) -> Sampler:
        hursts, route = hursts_of(models), self._route(n)
        ds = type(hursts)((np.array(hursts) % 1 - 0.5).tolist())
        if route != "circulant":
            return self._hosking if route == "hosking" else functools.partial(self._filtered, ds)
        # For a few values of H, the host applies ARMA terms faster by FFT than one by one.
        by_fft = (self.ar or self.ma) and backend is host() and not isinstance(ds, Fleeting)
        if not by_fft and _needs_no_search(self, n):
            shape = ds, self.ar, self.ma, embedding_size(n), self.std, dtype
            return SpectralSampler(backend.computed_table(_amplitudes, *shape), self.mean)
        table = backend.table(_host_amplitudes, tuple(models), n, dtype=dtype)
        return SpectralSampler(table, self.mean)

    def _fractional(self, draws: Draws, n: int, ds: tuple[float, ...]) -> Array:
        """FARIMA(0, d, 0) of variance 1, with a d for each key of the draws."""
        backend = draws.backend
        if self.innovations == "gaussian":
            shape = ds, (), (), embedding_size(n), 1.0, np.dtype("float64")
            fill = SpectralSampler(backend.computed_table(_amplitudes, *shape), 0.0)
            return backend.spectra.series(fill.spectrum(draws), n)
        settings = _checks.several(getattr(self, _INNOVATIONS[self.innovations]))
        # A very short series is cut from a longer one, in which the remote past is smooth.
        noise = getattr(innovations, self.innovations)(
            draws, 2 * max(n, 64), *settings, _NOISE_PURPOSE
        )
        return filtering.integrated(draws, noise, ds, _PAST_PURPOSE)[:, :n]

    def _filtered(self, ds: tuple[float, ...], draws: Draws, out: Array) -> None:
        backend, n = draws.backend, out.shape[1]
        if self.ar or self.ma:
            x = self._fractional(draws, n + arma_reach(self.ar, self.ma), ds)
            gains = backend.upload([filtering.gain(d, self.ar, self.ma) for d in ds])
            x = filtering.settled(backend, x, self.ar, self.ma).reshape(len(ds), -1, n)
            x = (x / gains[:, None, None]).reshape(-1, n)
        else:
            x = self._fractional(draws, n, ds)
        if (is_path := np.reshape(self.hurst, (-1, 1)) >= 1).all():
            x = x.cumsum(axis=1)
        elif is_path.any():
            x = backend.xp.where(backend.upload(is_path), x.cumsum(axis=1), x)
        out[...] = self.mean + self.std * x

    def _hosking(self, draws: Draws, out: Array) -> None:
        """Each value is its prediction from the past plus a normal error, 64 values at a time."""
        backend, n = draws.backend, out.shape[1]
        x = draws.normal(n)
        for weights, variances in predictor_panels(self.autocovariance(np.arange(n)), _PANEL):
            stop = weights.shape[1]
            start = stop - variances.size
            known = x[:, start:stop] * backend.upload(np.sqrt(variances))
            if start:
                backend.fits.matmul(
                    x[:, :start], backend.upload(weights[:, :start].T), add_to=known
                )
            within = np.linalg.inv(np.eye(variances.size) - weights[:, start:])
            x[:, start:stop] = backend.fits.matmul(known, backend.upload(within.T))
        out[...] = x + self.mean
