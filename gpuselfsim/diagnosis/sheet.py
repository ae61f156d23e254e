"""The picture of a diagnosis."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuselfsim.backend import Array, host
from gpuselfsim.diagnosis.evidence import Evidence
from gpuselfsim.diagnosis.findings import Finding
from gpuselfsim.estimators.robust.bands import band_centres, band_edges
from gpuselfsim.estimators.robust.estimate import hurst
from gpuselfsim.estimators.robust.family import candidates
from gpuselfsim.estimators.rolling import rolling
from gpuselfsim.estimators.spectral.local_fit import best_fit, fit_power_law, ordinates_of
from gpuselfsim.estimators.wavelet.abry_veitch import abry_veitch
from gpuselfsim.plot import logscale_diagram
from gpuselfsim.plot.canvas import axes, legend, literal, pyplot

_COLUMNS = 2000
"""A longer series is drawn as the range of each of this many stretches."""


def _series(ax: Any, x: Array, evidence: Evidence, kinds: set[str]) -> None:
    axes(ax, title="Series", xlabel="index", xlim=(0, x.size - 1))
    if x.size > 2 * _COLUMNS:
        starts = np.linspace(0, x.size, _COLUMNS, endpoint=False).astype(int)
        low, high = np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
        ax.fill_between(starts, low, high, color="C0", alpha=0.5, linewidth=0.3)
    else:
        ax.plot(x, color="C0", alpha=0.7, linewidth=0.6)
    width = max(x.size // 100, 4)
    means = x[: x.size // width * width].reshape(-1, width).mean(axis=1)
    handles = {
        f"means of {width:,}": ax.plot(
            (np.arange(means.size) + 0.5) * width, means, "k", linewidth=1
        )[0]
    }
    if "shift" in kinds:
        handles["clearest shift"] = ax.axvline(evidence.shift.place, color="C3", linestyle="--")
    legend(ax, handles)


def _spectrum(ax: Any, ordinates: Array, n: int, evidence: Evidence) -> None:
    facts, edges, periods = evidence.survey, band_edges(n), 2 * np.pi / band_centres(n)
    axes(ax, title="Spectrum", xlabel="period (samples)", ylabel="power, relative to the mean")
    unit, fitted = ordinates.mean(), (edges[1:] <= facts.bandwidth)
    given = np.add.reduceat(ordinates, edges[:-1]) / np.diff(edges)
    handles = {
        "as given": ax.loglog(periods, given / unit, "o", color="0.7", markerfacecolor="none")[0]
    }
    # The trend takes up the lowest band.
    handles["as fitted"] = ax.plot(periods[1:], facts.power[1:] / unit, "C0.")[0]
    handles[str(candidates(n)[facts.model])] = ax.plot(
        periods[fitted], facts.spectrum[fitted] / unit, "C1"
    )[0]
    for turns in facts.lines[np.isfinite(facts.lines[:, 0]), 0]:
        handles["cycle"] = ax.axvline(n / turns, color="C3", alpha=0.5, linewidth=0.7)
    legend(ax, handles)


def _reference(ax: Any, evidence: Evidence, handles: dict[str, Any]) -> None:
    estimate = evidence.survey.judgements.hurst
    ax.axhspan(evidence.survey.low, evidence.survey.high, color="C1", alpha=0.15, linewidth=0)
    legend(ax, {**handles, "hurst, with 95%": ax.axhline(estimate, color="C1")})


def _bandwidths(ax: Any, x: Array, ordinates: Array, evidence: Evidence) -> None:
    axes(
        ax, title="H against bandwidth", xlabel="lowest frequencies used", ylabel="H", xscale="log"
    )
    counts = np.unique(np.geomspace(10, ordinates.size, 24).astype(int))
    if evidence.survey.judgements.hurst > 1:  # A path's ends leak into its periodogram.
        steps = np.abs(np.fft.rfft(np.diff(x) / np.ptp(x), x.size)[1 : ordinates.size + 1]) ** 2
        ordinates = steps / (2 * np.sin(np.pi * np.arange(1, steps.size + 1) / x.size)) ** 2
    fits = [best_fit(fit_power_law(host(), ordinates_of(ordinates[None, :m]))) for m in counts]
    estimates, errors = np.array(fits)[:, :, 0].T
    ax.fill_between(
        counts, estimates - 1.96 * errors, estimates + 1.96 * errors, alpha=0.2, linewidth=0
    )
    _reference(ax, evidence, {"local Whittle, with 95%": ax.plot(counts, estimates, ".-")[0]})


def _along_time(ax: Any, x: Array, evidence: Evidence, window: int | None) -> None:
    axes(ax, title="H along time", xlabel="index", ylabel="H", xlim=(0, x.size - 1))
    known = np.isfinite(evidence.tests.blocks)
    if window is None and known.any():
        half, errors = x.size / known.sum() / 2, 1.96 * evidence.tests.block_errors[known]
        middles = (2 * np.arange(known.sum()) + 1) * half
        bars = ax.errorbar(
            middles, evidence.tests.blocks[known], errors, half, "o", markersize=4, linewidth=1
        )
        _reference(ax, evidence, {"Abry-Veitch in blocks, with 95%": bars})
        return
    fit = rolling(
        hurst, x, length := window or max(x.size // 2, 64), max((x.size - length) // 60, 1)
    )
    ax.fill_between(fit.times - length / 2, *fit.confidence_interval(), alpha=0.2, linewidth=0)
    _reference(
        ax,
        evidence,
        {f"in windows of {length:,}": ax.plot(fit.times - length / 2, fit.hurst, ".-")[0]},
    )


def draw(
    x: Array, evidence: Evidence, found: Sequence[Finding], window: int | None, title: str | None
) -> Any:
    figure, panels = pyplot().subplot_mosaic("AA;BC;DE", figsize=(11, 10), layout="constrained")
    kinds = [finding.kind for finding in found if finding.trouble]
    ordinates = np.abs(np.fft.rfft((x - x.mean()) / np.ptp(x))[1 : (x.size + 1) // 2]) ** 2
    _series(panels["A"], x, evidence, set(kinds))
    _spectrum(panels["B"], ordinates, x.size, evidence)
    default = abry_veitch(x)
    levels, usual = len(default.scales), int(default.scales[default.used][0])
    first = max(min(round(np.log2(evidence.survey.scales.low)), levels - 2), 1)
    logscale_diagram(abry_veitch(x, octaves=(first, None)), ax=panels["C"])
    note = f"Fitted from octave {first}, where H holds.\nabry_veitch by itself starts at {usual}."
    if first != usual:
        panels["C"].text(
            0.98, 0.02, note, ha="right", size="small", transform=panels["C"].transAxes
        )
    _bandwidths(panels["D"], x, ordinates, evidence)
    _along_time(panels["E"], x, evidence, window)
    facts = evidence.survey
    lead = "" if title is None else f"{literal(title)}: "
    troubles = f"Found: {', '.join(kinds)}." if kinds else "No trouble was found."
    heading = f"{lead}H = {facts.judgements.hurst:.3f} ({facts.low:.3f} to {facts.high:.3f})"
    figure.suptitle(f"{heading}\n{found[0].summary} {troubles}")
    return figure
