"""`diagnose`, and its result."""

import collections
import functools
import html
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._display import printable
from gpuselfsim.backend import Array, to_numpy
from gpuselfsim.diagnosis import sheet
from gpuselfsim.diagnosis.evidence import Evidence, gather
from gpuselfsim.diagnosis.findings import Finding, about, findings
from gpuselfsim.diagnosis.trends import reconciled, trend_pvalues
from gpuselfsim.diagnosis.verdict import SUMMARIES
from gpuselfsim.estimators.robust import survey
from gpuselfsim.estimators.robust.estimate import RobustEstimate, robust_estimate
from gpuselfsim.estimators.shared.batch import Batch, quietly
from gpuselfsim.estimators.shared.results import Interval, PerSeries, length_text
from gpuselfsim.estimators.shared.unequal import Parts, any_lengths

_WIDTH = 100
_TOO_SHORT: tuple[Finding, ...] = (
    Finding("unusable", "The series is too short.", f"It needs {survey.MINIMUM} values.", ""),
)


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis:
    """What `diagnose` returns. It prints, and shows in a notebook.

    Attributes
    ----------
    estimate
        That of `hurst`, whose `hurst`, `stderr`, `ok` and `confidence_interval` are here too.
    verdict
        One of "long memory", "no long memory", "antipersistent", "not stationary" and "cannot
        tell"; for a batch, a NumPy array of them. It follows from the 95% interval, and is "cannot
        tell" if no spectrum fits or if the lowest frequencies alone give another H.
    findings
        A tuple of `Finding`; for a batch, a NumPy array of such tuples.
    kinds
        The kinds of trouble among them, as a set; for a batch, a NumPy array of sets.

    Examples
    --------
    >>> x = gs.FGN(0.7).sample(8192, rng=1) + np.sin(2 * np.pi * np.arange(8192) / 24)
    >>> report = gs.diagnose(x)
    >>> report.kinds, report.findings[1].summary
    ({'cycle'}, 'There is a cycle, with a period of 24 samples.')
    """

    estimate: RobustEstimate
    _evidence: Evidence | Parts
    _series: Array
    _of_steps: bool

    @property
    def hurst(self) -> PerSeries:
        return self.estimate.hurst

    @property
    def stderr(self) -> PerSeries:
        return self.estimate.stderr

    @property
    def ok(self) -> PerSeries:
        return self.estimate.ok

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """Return that of `estimate`."""
        return self.estimate.confidence_interval(confidence_level)

    def _joined(self, name: str) -> list[tuple[Finding, ...]]:
        """A list of each part's findings, for series of unequal length."""
        parts: Any = self._evidence
        each = [_TOO_SHORT] * self.hurst.size
        for part, rows in zip(parts.results, parts.rows, strict=True):
            for row, found in zip(rows, getattr(part, name), strict=True):
                each[row] = found
        return each

    @functools.cached_property
    def _each(self) -> list[tuple[Finding, ...]]:
        if isinstance(parts := self._evidence, Parts):
            return self._joined("_each")
        n, count = self.estimate.n, self.hurst.size
        return [findings(parts.row(i), n, self._of_steps) for i in range(count)]

    @functools.cached_property
    def _told(self) -> list[tuple[Finding, ...]]:
        """The findings with a word on `trend_test`, which is run only if their text is wanted."""
        if isinstance(self._evidence, Parts):
            return self._joined("_told")
        pairs = zip(self._each, trend_pvalues(self._series).tolist(), strict=True)
        return [reconciled(found, pvalue, self.estimate.n) for found, pvalue in pairs]

    def to_pandas(self) -> Any:
        """Return the table of `estimate`, with each series' kinds of trouble.

        Examples
        --------
        >>> gs.diagnose(gs.FGN(0.7).sample(512, reps=2, rng=1)).to_pandas().shape
        (2, 6)
        """
        kinds = [", ".join(dict.fromkeys(f.kind for f in row if f.trouble)) for row in self._each]
        return self.estimate.to_pandas().assign(trouble=kinds)

    def _shaped(self, items: list[Any]) -> Any:
        return np.fromiter(items, object, len(items)).reshape(self.hurst.shape)[()]

    @property
    def verdict(self) -> Any:
        named = {summary: name for name, summary in SUMMARIES.items()}
        return self._shaped([named.get(row[0].summary, "cannot tell") for row in self._each])

    @property
    def findings(self) -> Any:
        return self._shaped(self._told)

    @property
    def kinds(self) -> Any:
        return self._shaped([{f.kind for f in row if f.trouble} for row in self._each])

    def _text(self) -> tuple[str, list[tuple[str, str]]]:
        """A heading, and points that each have a lead and the rest."""
        hurst, stderr = to_numpy(self.hurst).ravel(), to_numpy(self.stderr).ravel()
        n, labels = length_text(self.estimate.n, ","), self.estimate.labels
        if self.hurst.ndim == 0:
            low, high = self.confidence_interval()
            heading = f"H = {hurst[0]:.3f}, 95% interval {low:.3f} to {high:.3f}, from {n} values"
            if self.estimate.scales.low < self.estimate.scales.high and np.isfinite(hurst[0]):
                shortest, longest = map(about, self.estimate.scales)
                heading += f", for periods of {shortest} to {longest}"
            points = [(f.summary, f"{f.evidence} {f.advice}".strip()) for f in self._told[0]]
            if not any(f.trouble for f in self._each[0]):
                points.append(("No trouble was found.", ""))
            return heading if np.isfinite(
                hurst[0]
            ) else f"No estimate of H, from {n} values", points
        heading, known = f"{hurst.size:,} series of {n} values", np.isfinite(hurst)
        if known.any():
            error = f"a median standard error of {np.median(stderr[known]):.3f}"
            heading = f"H = {hurst[known].mean():.3f} on average, with {error}, from {heading}"
        groups = collections.defaultdict(list)
        for index, row in enumerate(self._told):
            for finding in row:
                groups[finding.kind if finding.trouble else finding.summary].append(
                    (index, finding)
                )
        points = []
        for members in sorted(
            groups.values(), key=lambda group: (group[0][1].trouble, -len(group))
        ):
            (index, finding), share = members[0], f"In {len(members):,} of {hurst.size:,}"
            example = (
                f"Series {index if labels is None else printable(str(labels[index]))}: {finding}"
            )
            points.append(
                (f"{share}: {finding.kind}.", example)
                if finding.trouble
                else (f"{share}: {finding.summary}", "")
            )
        return heading, points

    def __repr__(self) -> str:
        heading, points = self._text()
        wrapper = textwrap.TextWrapper(_WIDTH, "- ", "  ", break_on_hyphens=False)
        return "\n".join([heading, *(wrapper.fill(" ".join(point)) for point in points)])

    def _repr_html_(self) -> str:
        heading, points = self._text()
        items = "".join(f"<li><b>{html.escape(a)}</b> {html.escape(b)}</li>" for a, b in points)
        return f"<div><p><b>{html.escape(heading)}</b></p><ul>{items}</ul></div>"

    def plot(self, series: int = 0, *, window: int | None = None, title: str | None = None) -> Any:
        """Draw the evidence about one series on a new figure.

        It shows the series, its spectrum with the fit, the logscale diagram, H against the
        bandwidth, and H along time.

        Parameters
        ----------
        series : int, optional
            Which series to draw, counted through the batch.
        window : int, optional
            If it is given, H along time comes from `hurst` in a moving window of this length.
            Otherwise it comes from the blocks of `constancy_test`.
        title : str, optional
            The figure's heading.

        Returns
        -------
        matplotlib.figure.Figure
            The new figure.

        Examples
        --------
        >>> figure = gs.diagnose(gs.FGN(0.8).sample(4096, rng=1)).plot()
        """
        index = _checks.integer("series", series, 0, self.hurst.size - 1)
        if self._each[index][0].kind == "unusable":
            raise ValueError(f"there is nothing to plot. {self._each[index][0]}")
        if isinstance(parts := self._evidence, Parts):
            which = next(i for i, rows in enumerate(parts.rows) if index in rows)
            place = parts.rows[which].tolist().index(index)
            return parts.results[which].plot(place, window=window, title=title)
        x = to_numpy(self._series[index]).astype(float)
        with quietly():
            return sheet.draw(x, parts.row(index), self._each[index], window, title)


@any_lengths
def diagnose(
    x: ArrayLike, *, axis: Axis = AUTO, kind: str = "noise", nan_policy: str = "propagate"
) -> Diagnosis:
    """Estimate H by `hurst`, and say in plain words what else the series holds.

    It asks whether there is long memory, whether that memory is spurious, whether H changes, and
    over which scales H holds. It also looks for cycles, a trend, level shifts, outliers, skew, a
    changing variance and multifractality, and for signs that the series is a path or a price. Each
    finding gives its evidence and says what to do, so there are no warnings.

    Parameters
    ----------
    x : array_like
        One series or a batch of them, with at least 64 values in each.
    axis, kind, nan_policy : optional
        The axis of time, whether `x` is a "noise" or a "path", and what to do with missing values.
        `whittle` describes them.

    Returns
    -------
    Diagnosis
        The `estimate` of H, a `verdict` such as "long memory", and the `findings`. It prints as
        text, and `plot()` draws the evidence.

    See Also
    --------
    hurst : The estimate alone.
    qu_test, constancy_test : Two of the tests that it uses.

    Examples
    --------
    >>> x = gs.FGN(0.5).sample(8192, rng=1) + (np.arange(8192) >= 3000)
    >>> sorted(gs.diagnose(x).kinds)
    ['shift', 'spurious']
    """
    batch = Batch("hurst", x, axis, kind, nan_policy, survey.MINIMUM)
    with batch.backend.active(), quietly():
        series = batch.series().copy()
        facts, evidence = gather(batch, series)
        return Diagnosis(robust_estimate(batch, facts), evidence, series, kind == "path")
