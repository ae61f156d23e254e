"""Tables as plain text and as HTML. Whatever a cell holds stays text."""

import html
import math
from collections.abc import Mapping, Sequence
from typing import Any

Row = Mapping[str, Any]


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def rows_of(columns: Mapping[str, Sequence[Any]]) -> list[Row]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _cell(value: Any, spec: str) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return format(value, spec)
    return printable(str(value))


def _grid(rows: Sequence[Row], formats: Mapping[str, str]) -> list[list[str]]:
    keys = list(rows[0]) if rows else []
    body = [[_cell(row[key], formats.get(key, ".4g")) for key in keys] for row in rows]
    return [[printable(key) for key in keys], *body]


def text_table(rows: Sequence[Row], formats: Mapping[str, str] | None = None) -> str:
    """Align words to the left and numbers, written with `formats`, to the right."""
    grid = _grid(rows, formats or {})
    widths = [max(map(len, column)) for column in zip(*grid, strict=True)]
    sides = ["<" if isinstance(value, str) else ">" for value in rows[0].values()] if rows else []
    grid.insert(1, ["-" * width for width in widths])
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return "\n".join(layout.format(*line).rstrip() for line in grid)


class Tabular:
    """A result that prints as a table, in a terminal and in Jupyter."""

    def _rows(self) -> Sequence[Row]:
        raise NotImplementedError

    def _formats(self) -> Mapping[str, str]:
        return {}

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        return "\n".join(
            [text_table(self._rows(), self._formats()), *map(printable, self._notes())]
        )

    def _repr_html_(self) -> str:
        head, *body = _grid(self._rows(), self._formats())
        lines = [
            "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in line) + "</tr>"
            for tag, line in [("th", head), *(("td", line) for line in body)]
        ]
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        # These classes stop MathJax from reading a pair of $ in a label as mathematics.
        opening = '<div class="tex2jax_ignore mathjax_ignore">'
        return f"{opening}<table>{''.join(lines)}</table>{notes}</div>"


class ListedRows(Tabular, list[dict[str, Any]]):
    """A result that is a list of rows, and prints as a table."""

    def table(self) -> list[dict[str, Any]]:
        """Return it as a plain list."""
        return list(self)

    def to_pandas(self) -> Any:
        """Return it as a DataFrame."""
        import pandas

        return pandas.DataFrame(self.table())
