"""What a user asks of a file, and how advice names those options."""

import contextlib
import contextvars
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from gpuselfsim import _checks

Column: TypeAlias = int | str
"""A name, or a position from 0."""

POLICIES = ("error", "drop", "zero", "interpolate")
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

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def given(self, names: Sequence[str]) -> list[str]:
        """Those of the named options that are not at their defaults, as they are typed."""
        return [option(name) for name in names if getattr(self, name) != getattr(_PLAIN, name)]


_PLAIN = Request()
