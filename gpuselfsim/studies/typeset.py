"""A study's table as a paper has it, in LaTeX or Markdown. Labels stay text in both."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpuselfsim import _checks
from gpuselfsim._display import Row, printable

MEASURES = {
    "bias": "bias",
    "mean": "mean",
    "sd": "SD",
    "rmse": "RMSE",
    "coverage": "coverage",
    "width": "width",
    "rejection": "rejection",
    "critical": "critical value",
    "power": "size-adjusted power",
    "seconds": "seconds",
    "failed": "failed",
}
_FLAGGED = 0.05
_SHARES = ("coverage", "rejection", "power")
_LATEX = {
    **{mark: "\\" + mark for mark in "#$%&_{}"},
    **{mark: f"{{{mark}}}" for mark in "[]*-`'"},  # They could extend \\, or join in a ligature.
    **{"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r'\texttt{"}'},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"},
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0308\u030a\u030b\u030c\u0327", "`'^~\"rHvc", strict=True)
)
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho - sigma tau "
    "upsilon phi chi psi omega"
)
_LATEX |= {chr(0x3B1 + i): f"$\\{name}$" for i, name in enumerate(_GREEK.split()) if name != "-"}


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if letter.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdflatex would stop at it.


def latex_text(text: str) -> str:
    escaped = "".join(map(_latex_character, printable(text)))
    return re.sub(r"(?<=\w)\{-\}(?=\w)", "-", escaped)


def markdown_text(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&]", r"\\\g<0>", printable(text))


def _error(row: Row, measure: str) -> float:
    if measure == "sd":
        return float(row["sd"] / math.sqrt(2 * max(row["reps"] - 1, 1)))
    return float(row.get("bias_se" if measure == "mean" else f"{measure}_se", math.nan))


def _marked(row: Row, measure: str) -> str:
    figure = _figure(row, measure)
    return figure + "*" * (
        bool(figure) and measure != "failed" and row["failed"] > _FLAGGED * row["reps"]
    )


def _figure(row: Row, measure: str) -> str:
    """Down to the first digit of its error, which follows in brackets."""
    value, error = row.get(measure, math.nan), _error(row, measure)
    if not math.isfinite(value):
        return ""
    if measure in _SHARES:  # A share of 0 or 1 is not exact, though its error is given as 0.
        error = max(error, 1 / row["reps"])
    if not 1e-9 * abs(value) < error < math.inf:
        return f"{value:.3g}" if isinstance(value, float) else str(value)
    digits = min(max(-math.floor(math.log10(float(f"{error:.0e}"))), 0), 12)
    return f"{round(value, digits) + 0.0:.{digits}f} ({error:.{digits}f})"


class Grid(NamedTuple):
    """Each row has its `heads`, blank where they repeat the row above, and then its figures."""

    titles: list[str]
    estimators: Sequence[str]
    heads: list[list[str]]
    figures: list[list[str]]
    measures: list[str]


def grid_of(table: Sequence[Row], estimators: Sequence[str], measures: Any) -> Grid:
    """Estimators across; model, n, H and measure down, each only if it has several values."""
    if measures is None:
        known = [
            m
            for m in ("bias", "rmse", "rejection")
            if any(math.isfinite(r.get(m, math.nan)) for r in table)
        ]
        measures = known or ["bias"]
    chosen = [_checks.choice("measure", m, MEASURES) for m in _checks.several(measures) or [None]]
    cells: dict[tuple[Any, ...], dict[str, Row]] = {}
    for row in table:
        cells.setdefault((row["model"], row["n"], row["hurst"]), {})[row["estimator"]] = row
    keys = [(model, str(n), f"{h:g}", MEASURES[m]) for model, n, h in cells for m in chosen]
    figures = [[_marked(rows[e], m) for e in estimators] for rows in cells.values() for m in chosen]
    shown = [i for i in range(4) if i == 2 or len({key[i] for key in keys}) > 1]
    keys = [tuple(key[i] for i in shown) for key in keys]  # type: ignore[misc]
    heads = [
        [cell * (key[: i + 1] != above[: i + 1]) for i, cell in enumerate(key)]
        for key, above in zip(keys, [(), *keys], strict=False)
    ]
    return Grid([("Model", "n", "H", "")[i] for i in shown], estimators, heads, figures, chosen)


def caption(grid: Grid, facts: str) -> str:
    measure = "" if grid.measures[1:] else MEASURES[grid.measures[0]]
    lead = f"{measure[0].upper()}{measure[1:]}, with Monte Carlo" if measure else "Monte Carlo"
    marked = any(figure.endswith("*") for row in grid.figures for figure in row)
    stars = f" A star: over {_FLAGGED:.0%} of the estimates were flagged as not ok." * marked
    return f"{lead} standard errors in brackets; {facts}.{stars}"


def latex(grid: Grid, note: str) -> str:
    titles = [f"${title}$" if len(title) == 1 else title for title in grid.titles]
    lines = [
        f"% {printable(note).encode('ascii', 'replace').decode()} Needs \\usepackage{{booktabs}}.",
        f"\\begin{{tabular}}{{{'l' * len(titles)}{'r' * len(grid.estimators)}}}",
        r"\toprule",
        " & ".join([*titles, *map(latex_text, grid.estimators)]) + r" \\",
        r"\midrule",
    ]
    for i, (heads, figures) in enumerate(zip(grid.heads, grid.figures, strict=True)):
        if i and heads[0] and len(heads) > 1:
            lines.append(r"\addlinespace")
        signed = [re.sub(r"^-", "$-$", figure) or "--" for figure in figures]
        lines.append(" & ".join([*map(latex_text, heads), *signed]) + r" \\")
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def markdown(grid: Grid, note: str) -> str:
    rows = [
        [*grid.titles, *map(markdown_text, grid.estimators)],
        ["---"] * len(grid.titles) + ["--:"] * len(grid.estimators),
        *(
            [*map(markdown_text, heads), *(figure or "-" for figure in figures)]
            for heads, figures in zip(grid.heads, grid.figures, strict=True)
        ),
    ]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows) + f"\n{markdown_text(note)}\n"
