"""What a user asks of a file, and how advice names those options."""

import contextlib
import contextvars
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from gpuselfsim import _checks

Column: TypeAlias = int | str
"""A name, or a position from 0."""

POLICIES = ("error", "drop", "zero", "interpolate", "keep")
KINDS = ("noise", "path", "counter")
UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_flags = contextvars.ContextVar("flags", default=False)


@contextlib.contextmanager
def advising_flags() -> Iterator[None]:
    token = _flags.set(True)
    try:
        yield
    finally:
        _flags.reset(token)


def option(name: str, value: Any = None) -> str:
    """Spell an option as its reader would type it: na=-999, or --na -999 for the command."""
    if not _flags.get():
        return name if value is None else f"{name}={value!r}"
    flag = "--" + name.replace("_", "-")
    if value is None or value is True:
        return flag
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, item in value.items()]
    text = ",".join(map(str, _checks.several(value)))
    return f"{flag} {text if text.isascii() and ' ' not in text and text else repr(text)}"


def _ranges(lines: Any) -> tuple[tuple[int, float], ...]:
    """The first and the last line of each range, from "12-600", "5,12-" or a pair of numbers."""
    if isinstance(lines, range):
        lines = lines.start, lines.stop - 1
    if lines is None or (isinstance(lines, tuple) and all(isinstance(p, tuple) for p in lines)):
        return lines or ()
    is_pair = isinstance(lines, tuple | list) and len(lines) == 2
    text = "-".join(str(end) * (end is not None) for end in lines) if is_pair else str(lines)
    found: list[tuple[int, float]] = []
    for part in text.split(","):
        match = re.fullmatch(r" *(?=[-\d])(\d{0,18}) *(-?) *(\d{0,18}) *", part, re.ASCII)
        first = int(match[1] or 1) if match else 0
        last = (int(match[3]) if match[3] else math.inf) if match and match[2] else first
        if not (found[-1][1] if found else 0) < first <= last:
            raise ValueError(
                f"{option('lines')} must be ascending ranges of lines that count from 1, such as "
                f"12-600 or 5,12-, got {lines!r}"
            )
        found.append((first, last))
    return tuple(found)


@dataclass(frozen=True)
class Request:
    """The options of `read_table`, checked."""

    column: Column | None = None
    time_column: Column | None = None
    size_column: Column | None = None
    group: Any = ()
    where: Mapping[Any, Any] = field(default_factory=dict)
    flatten: bool = False
    axis: int | str | None = None
    sort: bool = False
    kind: str = "noise"
    na: Any = ()
    missing: str = "error"
    bin: Any = None
    bytes: bool = False
    gaps: bool = False
    unit: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    lines: Any = ()
    names: Any = ()

    def __post_init__(self) -> None:
        _checks.choice("missing policy", self.missing, POLICIES)
        _checks.choice("kind", self.kind, KINDS)
        if self.unit is not None:
            _checks.choice("unit", self.unit, UNITS)
        if self.decimal is not None:
            _checks.choice("decimal mark", self.decimal, (".", ","))
        self._set("where", self.where or {})
        if not isinstance(self.where, Mapping):
            raise TypeError(f"where must map columns to values, got {self.where!r}")
        for name in ("group", "na"):
            given = getattr(self, name)
            self._set(name, () if given is None else tuple(_checks.several(given)))
        if self.bin is not None:
            self._set("bin", _checks.seconds("bin", self.bin))
        if self.axis is not None:
            axis = {"0": "index", "-2": "index", "1": "columns", "-1": "columns"}.get(
                str(self.axis), self.axis
            )
            self._set("axis", _checks.choice("axis", axis, ("index", "columns")))
        if self.separator is not None:
            separator = _SEPARATORS.get(self.separator, self.separator)
            if len(separator) != 1 or separator in '"\n\r.+-' or separator.isalnum():
                raise ValueError(f"separator must be one mark, 'tab' or 'space', got {separator!r}")
            self._set("separator", separator)
        self._set("lines", _ranges(self.lines))
        names = self.names.split(",") if isinstance(self.names, str) else self.names
        self._set("names", () if names is None else tuple(str(name).strip() for name in names))

    @property
    def is_ragged(self) -> bool:
        """Whether the rows may have any length, since the series run along them."""
        return self.flatten or self.axis == "columns"

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def given(self, names: Sequence[str]) -> list[str]:
        """Those of the named options that are not at their defaults, as they are typed."""
        return [option(name) for name in names if getattr(self, name) != getattr(_PLAIN, name)]


_PLAIN = Request()


def names_an_option(text: str) -> bool:
    """Whether a message advises an option, as `option` spells them."""
    names = "|".join(re.escape(option(name)) for name in vars(_PLAIN))
    return re.search(rf"(?:{names})=|(?:give|with|try|as|or) (?:{names})\b", text) is not None
