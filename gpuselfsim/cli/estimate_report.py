"""What gpuselfsim estimate prints, for people and for programs."""

import sys
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuselfsim._display import Row, rows_of, text_table
from gpuselfsim.backend import Array
from gpuselfsim.cli.output import has_names, print_json
from gpuselfsim.diagnosis import adequacy
from gpuselfsim.diagnosis.result import Diagnosis
from gpuselfsim.estimators.rolling import RollingEstimate
from gpuselfsim.estimators.shared.results import Estimate, length_text, summary_columns
from gpuselfsim.io.reading import Dataset

_FORMATS = dict.fromkeys(("hurst", "stderr", "low", "high", "mean", "sd"), ".5f")


def for_the_command(text: str) -> str:
    return text.replace("kind='path'", "--kind path")


def _row(name: str, fit: Estimate, rejected: Any) -> dict[str, Any]:
    if np.ndim(fit.hurst) == 0:
        columns = {key: value.item() for key, value in summary_columns(fit).items()}
        return {"method": name, **columns, "model": "rejected" if rejected else ""}
    finite = np.isfinite(fit.hurst)
    return {
        "method": name,
        "mean": float(fit.hurst[finite].mean()) if finite.any() else None,
        "sd": float(fit.hurst[finite].std(ddof=1)) if finite.sum() > 1 else None,
        "stderr": float(fit.stderr[finite].mean()) if finite.any() else None,
        "failed": int((~fit.ok).sum()),
        "rejected": int(rejected.sum()),
    }


def _diagnosis_keys(report: Diagnosis | None) -> dict[str, Any]:
    if report is None:
        return {"hurst": None, "verdict": None, "findings": []}

    def listed(findings: Any) -> list[dict[str, Any]]:
        return [
            {**f._asdict(), "advice": for_the_command(f.advice), "trouble": f.trouble}
            for f in findings
        ]

    fit, is_one_series = report.estimate, report.hurst.ndim == 0
    words = list(fit.allowed_for) if is_one_series else list(map(list, fit.allowed_for))
    findings = listed(report.findings) if is_one_series else list(map(listed, report.findings))
    estimate = {**summary_columns(fit), "allowed_for": words, "scales": fit.scales._asdict()}
    verdict = report.verdict if is_one_series else report.verdict.tolist()
    return {"hurst": estimate, "verdict": verdict, "findings": findings}


@dataclass(frozen=True)
class Report:
    """`pvalues` are those of each method's model."""

    data: Dataset
    fits: dict[str, Estimate]
    pvalues: dict[str, Array]
    diagnosis: Diagnosis | None
    windows: RollingEstimate | None
    notes: list[str]

    @property
    def _lengths(self) -> Array:
        return np.ravel(next(iter(self.fits.values())).n)

    @property
    def _mean(self) -> float:
        x = self.data.values
        return float((np.concatenate(x) if isinstance(x, list) else x).mean())

    def print_json(self) -> None:
        estimates = {
            name: {
                **summary_columns(fit),
                "model_pvalue": self.pvalues[name],
                "rejected": self.pvalues[name] < adequacy.LEVEL,
            }
            for name, fit in self.fits.items()
        }
        names, along = self.data.names, self.windows
        findings = self.diagnosis.findings if self.diagnosis and len(names) == 1 else ()
        facts = {"n": self._lengths.max(), "series": len(names), "names": names, "mean": self._mean}
        if self._lengths.size > 1:
            facts["lengths"] = self._lengths
        facts |= {**_diagnosis_keys(self.diagnosis), "estimates": estimates}
        if along:
            window = {"method": along.method, "length": along.n, "end": along.times}
            facts["windows"] = window | summary_columns(along)
        notes = self.notes + [finding.summary for finding in findings if finding.trouble]
        print_json({**facts, "notes": notes, "source": self.data.source.to_dict()})

    def _each_series(self, order: list[str]) -> list[Row]:
        first = summary_columns(self.fits[order[0]])
        lengths = np.broadcast_to(self._lengths, len(self.data.names))
        columns = {"n": lengths, **first, **{name: self.fits[name].hurst for name in order[1:]}}
        return rows_of({"series": self.data.names, **{k: v.tolist() for k, v in columns.items()}})

    def print_text(self) -> None:
        if self.diagnosis:
            print(for_the_command(repr(self.diagnosis)), end="\n\n")
        order, count = sorted(self.fits, key=lambda name: name != "hurst"), len(self.data.names)
        if has_names(self.data.names):
            print(text_table(self._each_series(order), dict.fromkeys(order, ".3f") | _FORMATS))
            print(
                f"by {order[0]}, with 95% intervals" + "; then H by the others" * (len(order) > 1),
                end="\n\n",
            )
        rejected = {name: pvalue < adequacy.LEVEL for name, pvalue in self.pvalues.items()}
        print(text_table([_row(name, self.fits[name], rejected[name]) for name in order], _FORMATS))
        summary = "95% intervals" if count == 1 else f"{count} series"
        if any(map(np.any, rejected.values())):
            summary += "; rejected: the data do not fit what the method assumes"
        print(f"n = {length_text(self._lengths)}, mean {self._mean:.6g}, {summary}")
        print(self.data.source)
        if along := self.windows:
            columns = {"end": along.times, **summary_columns(along)}
            rows = rows_of({name: values.tolist() for name, values in columns.items()})
            print(f"\n{along.method} in windows of {along.n}", text_table(rows, _FORMATS), sep="\n")
        sys.stdout.flush()
