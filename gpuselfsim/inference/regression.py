"""`regress`, and its result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._display import Row, Tabular, rows_of
from gpuselfsim.backend import Array, Seed, host, to_numpy
from gpuselfsim.backend.random import key_of
from gpuselfsim.estimators.hypotheses.trend import MAY_BE_A_PATH
from gpuselfsim.estimators.records.record import MOST_VALUES, Record
from gpuselfsim.estimators.shared.results import Interval, PerSeries, crossed, frame
from gpuselfsim.inference import kriging
from gpuselfsim.inference.prediction import Prediction, draw_record
from gpuselfsim.inference.times import following
from gpuselfsim.models.base import Reps, replications
from gpuselfsim.plot import canvas

_ALL = slice(None)
_SHOWN = 5
_UNSHOWN = "near_one", "may_be_path"
_NO_MEAN = "H may be 1, so the mean is not determined: its interval leans on the prior's limit of 1"


@dataclass(frozen=True, repr=False, eq=False)
class Regression(Tabular):
    """What `regress` found. It prints as a table.

    The arrays have the batch's shape and device. The first three have a last axis for the columns.

    Attributes
    ----------
    coefficients, stderr : ndarray
        The mean and the standard deviation of each coefficient's posterior.
    pvalue : ndarray
        The two-sided p-value for each coefficient being zero.
    hurst, hurst_stderr : float or ndarray
        The restricted estimate of the errors' H, and its standard error. It maximises the
        restricted likelihood of fGn, unless the record speaks for short memory. It is then the mean
        of H's posterior.
    mean_is_determined : bool or ndarray
        False where H may be 1, by which we mean a chance of over 5% that it is above 15/16. The
        constant could then be almost anything, but slopes and forecasts still hold.
    names : list of str
        Those of the columns.
    labels
        The names of the series, if they had any.

    See Also
    --------
    regress

    Examples
    --------
    >>> fit = gs.regress(gs.FGN(0.7, mean=5).sample(240, reps=3, rng=1), trend=True, periods=12)
    >>> fit.names, fit.coefficients.shape
    (['constant', 'slope', 'cos(12)', 'sin(12)'], (3, 4))
    """

    coefficients: Array
    stderr: Array
    pvalue: Array
    hurst: PerSeries
    hurst_stderr: PerSeries
    mean_is_determined: PerSeries
    names: list[str]
    labels: Any
    _record: Record = field(kw_only=True)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return the interval of each coefficient, between two quantiles of its posterior.

        Parameters
        ----------
        confidence_level : float, optional
            The probability that it holds.

        Returns
        -------
        Interval
            Its ends, `low` and `high`, each with the shape of `coefficients`.
        """
        return Interval(*map(self._record.shaped, self._record.interval(_ALL, confidence_level)))

    def _predicted(self, times: Any, design: Array, start: int) -> Prediction:
        each, record = np.empty(len(design) - start), self._record
        host().require_memory(48 * len(record.values) * each.size, "the prediction")
        blank = kriging.Moments(each, each, np.empty(1))
        found = record.map(lambda posterior: kriging.moments(posterior, design, start), blank)
        if start == 0:  # What was observed stays as it was, to the last digit.
            np.copyto(found.mean, record.values, where=np.isfinite(record.values))
        return Prediction(times, _moments=found, _record=record)

    def forecast(self, steps: int, design: ArrayLike | None = None) -> Prediction:
        """Predict the values that follow the record.

        Parameters
        ----------
        steps : int
            How many to predict.
        design : array_like, optional
            If the fit has columns of your own, their values at those steps.

        Returns
        -------
        Prediction
            A `mean`, a `std` and an interval for each step, at `times` that continue the record's.

        Examples
        --------
        >>> gs.regress(gs.FGN(0.7).sample(300, reps=2, rng=1)).forecast(12).mean.shape
        (2, 12)
        """
        steps, n = _checks.integer("steps", steps, 1, MOST_VALUES), self._record.batch.n
        times = following(self._record.batch.times, n, steps)
        return self._predicted(times, self._record.terms.matrix(steps, design), n)

    def fill(self) -> Prediction:
        """Predict the values in the gaps, from what was observed before and after.

        The mean is smoother than a real series, so do not estimate H from it. Use `sample`.

        Returns
        -------
        Prediction
            For every time of the record. An observed value is kept, with a `std` of zero.

        Examples
        --------
        >>> x = gs.FGN(0.7).sample(300, rng=1)
        >>> x[1] = np.nan
        >>> (gs.regress(x).fill().std[:3] > 0).tolist()
        [False, True, False]
        """
        times = self._record.batch.times
        times = np.arange(self._record.batch.n) if times is None else times
        return self._predicted(times, self._record.terms.matrix(), 0)

    def sample(
        self,
        steps: int = 0,
        *,
        reps: Reps = None,
        rng: Seed = None,
        design: ArrayLike | None = None,
    ) -> Array:
        """Draw whole series that agree with the record wherever it was observed.

        Each has its own H, variance and coefficients, drawn from their posterior. So the spread of
        any statistic over the series includes the uncertainty of the fit.

        Parameters
        ----------
        steps : int, optional
            How far to go on after the record.
        reps, rng
            As for `Model.sample`.
        design : array_like, optional
            As for `forecast`.

        Returns
        -------
        ndarray
            Of the shape (reps, n + steps), with the batch's own axes after the first.

        Examples
        --------
        >>> x = gs.FGN(0.7).sample(300, rng=1)
        >>> futures = gs.regress(x).sample(10, reps=500, rng=1)
        >>> futures.shape, bool(np.all(futures[:, :300] == x))
        ((500, 310), True)
        """
        record, indices, key = self._record, replications(reps), key_of(rng)
        columns = record.terms.matrix(_checks.integer("steps", steps, 0, MOST_VALUES), design)
        host().require_memory(32 * len(indices) * len(record.values) * len(columns), "the sample")
        blank = np.broadcast_to(0.0, (len(indices), len(columns)))
        found = record.map(
            lambda posterior: kriging.draws_of(posterior, columns, key, indices), blank
        )
        found, n = found.swapaxes(0, 1), record.batch.n
        np.copyto(found[..., :n], record.values, where=np.isfinite(record.values))
        found = found.reshape(
            *[len(indices)] * (reps is not None), *record.batch.shape, len(columns)
        )
        return record.backend.upload(found)

    def _columns(self) -> dict[str, Any]:
        low, high = self.confidence_interval()
        return {
            "coefficient": self.coefficients,
            "stderr": self.stderr,
            "low": low,
            "high": high,
            "pvalue": self.pvalue,
        }

    def to_pandas(self) -> Any:
        """Return each coefficient with its standard error, its 95% interval and its p-value.

        Returns
        -------
        pandas.DataFrame
            A row for each column or, for a batch, for each series and column.
        """
        return frame(
            self._columns(), crossed(self.labels, self._record.batch.shape, self.names, "term")
        )

    def _rows(self) -> list[Row]:
        count = min(len(self._record.values), _SHOWN)
        table = {
            k: to_numpy(v).ravel()[: count * len(self.names)].tolist()
            for k, v in self._columns().items()
        }
        table = {"term": self.names * count, **table}
        if self._record.batch.shape:
            labels = range(count) if self.labels is None else self.labels[:count]
            hurst = np.repeat(to_numpy(self.hurst).ravel()[:count], len(self.names)).tolist()
            series = [str(label) for label in labels for _ in self.names]
            table = {"series": series, **table, "hurst": hurst}
        return rows_of(table)

    def _formats(self) -> dict[str, str]:
        return {
            "coefficient": ".5g",
            "low": ".5g",
            "high": ".5g",
            "stderr": ".2g",
            "pvalue": ".2g",
            "hurst": ".3f",
        }

    def _notes(self) -> list[str]:
        record, (rows, n) = self._record, self._record.values.shape
        errors = "fGn" if record.model == "fgn" or record.given_hurst else "long and short memory"
        missing = f"{np.isnan(record.values).mean():.0%} missing"
        note = f"{n:,} times, {missing}; 95% intervals; errors: {errors}"
        if record.given_hurst:
            note += f", with H = {record.given_hurst:g} as given"
        elif not record.batch.shape:
            note += f", with H = {self.hurst:.3f} +- {self.hurst_stderr:.3f}"
        notes = [note + f"; the first {_SHOWN} of {rows:,} series" * (rows > _SHOWN)]
        if count := np.sum(~to_numpy(self.mean_is_determined) & np.isfinite(to_numpy(self.hurst))):
            notes.append(
                f"In {count:,} of {rows:,} series, " * bool(record.batch.shape) + f"{_NO_MEAN}."
            )
        return notes

    def plot(self, series: int = 0, *, ax: Any = None) -> Any:
        """Draw a series with its fitted mean.

        Parameters
        ----------
        series : int, optional
            Which series to draw, counted through the batch.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default there is a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> ax = gs.regress(gs.FGN(0.7).sample(100, rng=1), trend=True).plot()
        """
        record = self._record
        row = _checks.integer("series", series, 0, len(record.values) - 1)
        ax, coefficients = (
            draw_record(record, row, ax),
            to_numpy(self.coefficients).reshape(-1, len(self.names)),
        )
        ax.plot(ax.lines[-1].get_xdata(), record.terms.matrix() @ coefficients[row], color="C1")
        canvas.legend(ax, dict(zip(("observed", "fitted mean"), ax.lines[-2:], strict=True)))
        return ax


def regress(
    x: ArrayLike,
    design: ArrayLike | None = None,
    *,
    trend: bool = False,
    periods: ArrayLike = (),
    model: str = "auto",
    hurst: float | None = None,
    axis: Axis = AUTO,
) -> Regression:
    """Fit a mean whose errors have long memory, to a record that may have gaps.

    The model is ``x = X @ coefficients + errors``. The columns of X are a constant, then any slope,
    then any cycles, and then your own. We fit them by generalised least squares under many laws of
    the errors, and average the fits with weights from the restricted likelihood. So the intervals
    allow for H not being known, which matters greatly in a short record.

    The time is nearly proportional to the length, up to ``2**22`` values. With ``model="fgn"`` and
    up to 4,096 values, the result is exact, to about 1e-7. Otherwise the correlations of each law
    are right to about 1e-5. Series with the same gaps share most of the work.

    Parameters
    ----------
    x : array_like
        One series or a batch, at equal steps of time. NaN marks a gap.
    design : array_like, optional
        Columns of your own, with a row for each time, which all the series share.
    trend : bool, optional
        Whether to fit a slope for each step. The constant is then the mean at the first time.
    periods : float or array_like, optional
        The lengths of cycles, in steps. Each adds a cosine and a sine. For a yearly cycle in
        monthly values give 12, or (12, 6) if it is not a plain wave.
    model : {"auto", "fgn"}, optional
        "fgn" takes the errors to be fGn, with a flat prior on H. "auto" also allows FARIMA with one
        autoregressive or one moving-average term, and fGn in white noise. Its prior leans towards a
        high H, which guards against false trends.
    hurst : float, optional
        If it is given, the errors are fGn with this H, and nothing is averaged.
    axis : int or str, optional
        The axis of time, as for `whittle`.

    Returns
    -------
    Regression
        The `coefficients`, their `pvalue` and intervals, and `hurst`. It can `forecast`, `fill` the
        gaps, and `sample` whole series.

    Raises
    ------
    ValueError
        If the design does not have full rank, or the series is a path. In a batch with other series
        that can be fitted, such a series gets NaN and a warning.

    See Also
    --------
    trend_test : The test of the slope alone.
    difference : Turns a path into a noise.

    References
    ----------
    D. A. Harville, "Bayesian inference for variance components using only error contrasts",
    Biometrika 61(2), 383-385, 1974.

    Examples
    --------
    >>> x = gs.FGN(0.7, mean=10).sample(500, rng=1) + 0.01 * np.arange(500)
    >>> x[100:150] = np.nan
    >>> fit = gs.regress(x, trend=True)
    >>> fit.coefficients.round(2)[1].item(), round(float(fit.hurst), 1)
    (0.01, 0.7)
    """
    record = Record("regress", x, axis, model, hurst, design=design, trend=trend, periods=periods)
    found, names = record.summary(_ALL), record.terms.names
    near_one, wanders = found.near_one, found.may_be_path > 0
    if names[1:]:
        record.warn(MAY_BE_A_PATH, wanders)
    else:  # The table has a note even where the doubt is slight.
        record.warn(_NO_MEAN, wanders | (near_one > 0.5))
    fields = {**found._asdict(), "mean_is_determined": (near_one <= 0.05) & ~wanders}
    shaped = {
        name: record.shaped(values) for name, values in fields.items() if name not in _UNSHOWN
    }
    return Regression(**shaped, names=names, labels=record.batch.labels, _record=record)
