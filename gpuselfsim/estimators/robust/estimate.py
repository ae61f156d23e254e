"""`hurst`, and its result."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._display import Row
from gpuselfsim.backend import Array, backend_of, map_fields, to_numpy
from gpuselfsim.backend.rows.plain import Rows
from gpuselfsim.estimators.robust import survey
from gpuselfsim.estimators.robust.calibration import SURE, calibration
from gpuselfsim.estimators.robust.posterior import Posterior, quantiles
from gpuselfsim.estimators.shared.batch import Batch
from gpuselfsim.estimators.shared.results import Estimate, Interval, PerSeries
from gpuselfsim.estimators.shared.unequal import any_lengths


def _ends(law: Posterior, hurst: Array, level: float) -> Interval:
    ends = quantiles(law, ((1 - level) / 2, (1 + level) / 2)) + 0 * hurst[:, None]
    return Interval(ends[:, 0], ends[:, 1])


@dataclass(frozen=True, repr=False, eq=False)
class RobustEstimate(Estimate):
    """The `Estimate` of `hurst`, with what it allowed for in each series.

    Attributes
    ----------
    hurst, stderr
        The mean of the central 95% of `posterior`, and the standard deviation of all of it.
    posterior
        The law of H, as the `weights`, `means` and `stds` of a mixture of normal laws.
    scales
        The shortest and the longest period, in samples, between which H describes the spectrum.
    path
        The probability that H exceeds 1.
    short_memory, noise, shifts
        The probability that the spectrum has each of these beside its power law.
    trend, skew
        Whether a significant polynomial was taken out, and whether normal scores were taken.
    outliers, cycles
        How many were found.
    bandwidth
        How many of the lowest Fourier frequencies the likeliest spectrum was fitted to.
    pvalue
        Of the test that it fits them.

    Examples
    --------
    >>> x = gs.FGN(0.7).sample(4096, rng=1) + np.sin(np.arange(4096) / 5)
    >>> gs.hurst(x).allowed_for
    ('cycles',)
    """

    path: PerSeries
    short_memory: PerSeries
    noise: PerSeries
    shifts: PerSeries
    trend: PerSeries
    skew: PerSeries
    outliers: PerSeries
    cycles: PerSeries
    bandwidth: PerSeries
    pvalue: PerSeries
    posterior: Posterior
    scales: Interval

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return the central quantiles of `posterior`. They lie in [0, 2], and may be lopsided."""
        level = _checks.real("confidence_level", confidence_level, 0, 1)
        backend, rows = backend_of(self.posterior.weights), self.hurst.size
        with backend.active():
            law = map_fields(lambda part: part.reshape(rows, part.shape[-1]), self.posterior)
            ends = backend.fused(_ends, law, self.hurst.reshape(rows), level=level)
            return map_fields(
                lambda end: end.reshape(self.hurst.shape)[()] if self.hurst.ndim else end[0], ends
            )

    @property
    def allowed_for(self) -> Any:
        """A tuple of words; for a batch, a NumPy array of such tuples."""
        hurst, shifts = to_numpy(self.hurst), to_numpy(self.shifts) > SURE
        traits = {
            "path": to_numpy(self.path) > SURE,
            "short memory": to_numpy(self.short_memory) > SURE,
            "noise": to_numpy(self.noise) > SURE,
            "knee": to_numpy(self.bandwidth) < (self.n - 1) // 2,
            "shifts": shifts,
            "trend": to_numpy(self.trend) & ~shifts,
            "cycles": to_numpy(self.cycles) > 0,
            "outliers": (to_numpy(self.outliers) > 0) & ~to_numpy(self.skew),
            "skew or heavy tails": to_numpy(self.skew),
        }
        words = np.empty(hurst.shape, object)
        for index in np.ndindex(hurst.shape):
            known = np.isfinite(hurst[index])
            words[index] = tuple(word for word, found in traits.items() if known and found[index])
        return words[()]

    def _rows(self) -> list[Row]:
        words = np.ravel(self.allowed_for) if self.hurst.ndim else [self.allowed_for]
        pairs = zip(super()._rows(), words, strict=False)
        return [{**row, "allowed for": ", ".join(found) or "-"} for row, found in pairs]


def robust_estimate(batch: Batch, facts: survey.Survey) -> RobustEstimate:
    names = "path short_memory noise shifts outliers cycles bandwidth pvalue posterior scales"
    fields = {name: getattr(facts, name) for name in names.split()}
    fields |= {"trend": facts.trend > calibration().thresholds["trend"], "skew": facts.scores}
    shaped = {name: map_fields(batch.shaped, values) for name, values in fields.items()}
    return batch.result(RobustEstimate, facts.judgements, survey.PROBLEMS, **shaped)


@any_lengths
def hurst(
    x: ArrayLike, *, axis: Axis = AUTO, kind: str = "noise", nan_policy: str = "propagate"
) -> RobustEstimate:
    """Estimate H of measured data, with an interval that needs no choice of model or bandwidth.

    1. Isolated outliers are replaced. If the tails are heavy, the values may be mapped to a normal
       law.
    2. A cubic trend and up to twelve cycles are regressed out of the Fourier transform.
    3. About a hundred spectra are fitted by Whittle's likelihood. Each is a power law, alone or
       with short memory, a season, smoothing, a broad peak, white noise or shifts of the level.
       Some fit only the lowest frequencies.
    4. The fits are averaged by Bayes's rule, under a stated prior. The interval is the quantiles of
       that mixture, so it is wide where the data cannot choose. The estimate is its mean there.

    H lies between 0 and 2. Above 1 the series is a path, whose steps have H - 1. The manual's page
    "The method of hurst" has the formulas and the limits.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, with at least 64 values in each.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    RobustEstimate
        `hurst`, `stderr` and `confidence_interval()` for each series, and what was `allowed_for`.
        `ok` is False if no spectrum fits, or if H may reach 1.5, which is that of a random walk.

    See Also
    --------
    diagnose : Explains the result in words.
    whittle : More precise, if the series is known to be fGn.

    References
    ----------
    J. A. Hoeting, D. Madigan, A. E. Raftery and C. T. Volinsky, "Bayesian model averaging: a
    tutorial", Statistical Science 14(4), 382-417, 1999.

    P. Whittle, "Estimation and information in stationary time series", Arkiv för Matematik 2(5),
    423-434, 1953.

    Examples
    --------
    >>> x = gs.FARIMA(0.7, ar=[0.5]).sample(16384, rng=1) + np.linspace(0, 5, 16384)
    >>> fit = gs.hurst(x)
    >>> round(float(fit.hurst), 1), fit.allowed_for
    (0.7, ('short memory', 'trend'))
    """
    batch = Batch("hurst", x, axis, kind, nan_policy, survey.MINIMUM)

    def fit(rows: Rows) -> survey.Survey:
        return survey.survey(batch.backend, rows)[0]

    with batch.backend.active():
        return robust_estimate(
            batch, batch.map(fit, keeps_float32=False, width=survey.width(batch.n))
        )
