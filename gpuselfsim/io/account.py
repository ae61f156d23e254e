"""The account of a reading: what was taken for what, and what became of each row."""

import collections
import dataclasses
from dataclasses import dataclass, field
from typing import Any

from gpuselfsim import _checks
from gpuselfsim._display import printable

_SPANS = {"d": 86400, "h": 3600, "min": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}


def counted(count: Any, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration_text(seconds: float) -> str:
    """In the largest unit that leaves it whole, or else the largest that it fills."""
    fitting = [(seconds / span, unit) for unit, span in _SPANS.items() if seconds >= 0.999 * span]
    whole = [(n, unit) for n, unit in fitting if n < 1000 and abs(n / round(n) - 1) < 1e-3]
    number, unit = (whole or fitting or [(seconds, "s")])[0]
    return f"{round(number) if whole else float(f'{number:.4g}'):g} {unit}"


@dataclass(repr=False)
class Account:
    """How a file was read. It prints as two lines, and `to_dict` is the command's `source`.

    Attributes
    ----------
    file, format
        The format includes any compression and archive.
    value_columns, time_column, size_column, group_column
        Names, or positions for columns without one.
    unit, time_unit
        Of the values, if the file gives one; and how the times were understood.
    step, bin
        Between rows, as text; or the width of the bins, in seconds.
    start, end
        The earliest and the latest time, as text.
    used, skipped, repaired
        The rows that gave values; the other lines, but for the header; the values made or changed.
    reasons
        For "skipped" and "repaired", the count for each reason.
    notes, warnings
        The guesses that were made, and the warnings that were given.
    blocks
        Each table in a text file: its number, its name, and its lines.

    Examples
    --------
    >>> np.savetxt("load.txt", [3, 1, 4], header="load")
    >>> gs.read_table("load.txt").source
    Read load.txt (text): values 'load'.
    3 rows used, 0 skipped, 0 repaired.
    """

    file: str
    format: str = ""
    value_columns: list[str] = field(default_factory=list)
    time_column: str | None = None
    size_column: str | None = None
    group_column: str | None = None
    unit: str | None = None
    time_unit: str | None = None
    step: str | None = None
    bin: float | None = None
    start: str | None = None
    end: str | None = None
    used: int = 0
    reasons: dict[str, collections.Counter[str]] = field(
        default_factory=lambda: {key: collections.Counter() for key in ("skipped", "repaired")}
    )
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    blocks: list[str] = field(default_factory=list)
    _missing: int = field(default=0, kw_only=True)
    """The values that the file lacks, or whose times it lacks."""

    @property
    def skipped(self) -> int:
        return self.reasons["skipped"].total()

    @property
    def repaired(self) -> int:
        return self.reasons["repaired"].total()

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes, ready for JSON.

        Examples
        --------
        >>> gs.Account("load.txt").to_dict()["skipped"]
        0
        """
        fields = {
            f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.name[0] != "_"
        }
        rest = {key: fields.pop(key) for key in ("reasons", "notes", "warnings")}
        return {**fields, "skipped": self.skipped, "repaired": self.repaired, **rest}

    def _count(self, outcome: str) -> str:
        reasons = self.reasons[outcome]
        parts = [f"{why}: {count:,}" if len(reasons) > 1 else why for why, count in reasons.items()]
        return f"{reasons.total():,} {outcome}" + f" ({'; '.join(parts)})" * bool(parts)

    def __repr__(self) -> str:
        def named(name: str | None) -> str:
            return f"column {name}" if str(name).isdecimal() else repr(name)

        values, extra = self.value_columns, len(self.value_columns) - 4
        shown = ", ".join(map(named, values[:4])) + f" and {extra:,} more" * (extra > 0)
        parts = {
            f"values {shown}": values,
            f"size {named(self.size_column)}": self.size_column,
            f"unit {self.unit}": self.unit,
            f"a series for each {named(self.group_column)}": self.group_column,
            f"time {named(self.time_column)}" + f" as {self.time_unit}" * bool(self.time_unit): (
                self.time_column
            ),
            f"step {self.step}": self.step,
            f"bins of {duration_text(self.bin or 0)}": self.bin,
            f"from {self.start} to {self.end}": self.start,
        }
        taken = "; ".join(text for text, known in parts.items() if known)
        rows = f"{counted(self.used, 'row')} used, {self._count('skipped')}, "
        lines = [
            f"Read {self.file} ({self.format}){': ' * bool(taken)}{taken}.",
            "; ".join([rows + self._count("repaired"), *self.notes]) + ".",
        ]
        return "\n".join(map(printable, lines))


class Bookkeeper:
    """Keeps an `Account` while a file is read. `place` is what its rows are numbered as."""

    def __init__(self, file: str) -> None:
        self.account, self.file, self.place = Account(file), file, "line"
        self._topics: set[str] = set()

    def at(self, place: int | None = None) -> str:
        return self.file if place is None else f"{self.file}, {self.place} {place}"

    def skip(self, reason: str, count: Any = 1) -> None:
        if count:
            self.account.reasons["skipped"][reason] += int(count)

    def repair(self, reason: str, count: Any = 1) -> None:
        if count:
            self.account.reasons["repaired"][reason] += int(count)

    def note(self, text: str, topic: str | None = None) -> None:
        if (topic or text) not in self._topics:
            self._topics.add(topic or text)
            self.account.notes.append(text)

    def warn(self, topic: str, text: str, place: int | None = None) -> None:
        """Once for a topic, however many series share it."""
        if topic not in self._topics:
            self._topics.add(topic)
            self.account.warnings.append(message := f"{self.at(place)}: {text}")
            _checks.warn(message, UserWarning)
