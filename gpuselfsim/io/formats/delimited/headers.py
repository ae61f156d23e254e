"""Telling a header from a row or a title, and matching its names to the cells of the rows."""

import re
from collections.abc import Collection, Sequence

from gpuselfsim.io.formats.delimited.lines import (
    ABSENT,
    NUMBER,
    TIME,
    WORD,
    Role,
    TextLine,
    is_value,
    split,
)
from gpuselfsim.io.parsing import dates
from gpuselfsim.io.parsing.cells import DATE, is_missing, is_number

_SPOILED_NUMBER = re.compile(
    r"[-+~<>$]?\d[\d.,]*[^\s\d]?[\d.,]*"  # 1O5, 12x, $5
    r"|\d[\d.,]* ?[a-z%/]{1,6}"  # 12 kB
    r"|(about|approx\.?|ca\.?|[~<>]) ?\d[\d.,]*|\S*[^\s:=] \d+[.,]\d+|[-+]?\d+[.,]\d+\s.*",
    re.I,
)
_RULE = re.compile(r"[\s,;|+]*[-=_]{3}[-=_\s,;|+]*")
_OF_TIME = re.compile(r"date|time|year|day|index", re.I)


def is_rule(line: TextLine) -> bool:
    """Whether a line is only drawn across the table."""
    return line.shape.role is not Role.VALUES and _RULE.fullmatch(line.text[:2000]) is not None


def is_row(line: TextLine, typical: TextLine) -> bool:
    """Whether a line just above the rows is a row too, perhaps a spoiled one, and not a header."""
    if line.shape.role in (Role.BLANK, Role.COMMENT) or is_rule(line):
        return False
    cells, numeric = split(line.text, typical.shape.separator), typical.shape.numeric
    values = [cells[i] for i in numeric or [typical.shape.kinds.find(TIME)] if i < len(cells)]
    if len(cells) < typical.shape.width or not values:
        return all(map(is_number, cells))
    if typical.shape.first == TIME and cells[0]:
        is_named = len({*values}) > 1 and not any(is_value(v) or is_missing(v) for v in values)
        undated = is_missing(cells[0]) and any(map(is_number, values))
        return (cells[0][0].isdigit() and not is_named) or undated
    if is_number(values[0]) or is_missing(values[0]):
        return any(map(is_number, values)) or all(map(is_missing, values))
    alike = NUMBER not in typical.shape.kinds and is_value(values[0])
    return alike or _SPOILED_NUMBER.fullmatch(values[0][:100]) is not None


def is_numbered_header(line: TextLine, below: Sequence[TextLine]) -> bool:
    """pandas names columns 0, 1, 2, ..., after an empty name for the index."""
    cells = line.cells
    names = cells[1:] if cells[0] == "" else cells
    if len(cells) < 2 or not below or names != [str(i) for i in range(len(names))]:
        return False
    return cells[0] == "" or all("." in row.cells[-1] for row in below)


def names_in(line: TextLine, separator: str) -> list[str]:
    """NumPy writes its header as a comment, and sar begins each with the time."""
    text = line.text.lstrip("#% ") if line.shape.role is Role.COMMENT else line.text
    names = split(text, separator)
    if separator == " " and names and DATE.match(names[0]):
        stamp = 1 + (names[1:2] in (["AM"], ["PM"]))
        names[:stamp] = [""] * stamp
    return names


def _starts_of_stamps(cells: list[str], kinds: str) -> list[int]:
    """The cells that remain if a date, a time of day, AM or PM and a zone count as one."""
    starts, within = [], False
    for i, cell in enumerate(cells):
        is_time = kinds[i : i + 1] == TIME
        is_suffix = cell in ("AM", "PM", *dates.ZONES) or re.fullmatch(r"[+-][01]\d[03]0", cell)
        if not (within and (is_suffix or (is_time and ":" in cell and ":" not in cells[i - 1]))):
            starts.append(i)
            within = is_time
    return starts


def _has_index(rows: Sequence[TextLine]) -> bool:
    """Whether the first column could be the one that R and others leave without a name."""
    if rows[0].shape.first != NUMBER:
        return True
    firsts = [row.cells[0] for row in rows[:20]]
    numbers = [int(cell) for cell in firsts if re.fullmatch(r"\d{1,18}", cell)]
    return len(numbers) == len(firsts) and numbers == sorted(set(numbers))


def _one_to_one(names: list[str], rows: Sequence[TextLine]) -> list[str] | None:
    shape, count = rows[0].shape, len(names)
    if count == shape.width:
        return names
    starts = _starts_of_stamps(rows[0].cells, shape.kinds)
    if count == len(starts) or (
        count == len(starts) - 1 and shape.filled == shape.width and _has_index(rows)
    ):
        named = dict(zip(starts[len(starts) - count :], names, strict=True))
        return [named.get(i, "") for i in range(shape.width)]
    # What follows the last name may be a separator, or more words of a remark.
    ends_in_words = shape.separator == " " and set(shape.kinds[count - 1 :]) == {WORD}
    if 0 < count < shape.width and (shape.filled <= count or ends_in_words):
        return names + [""] * (shape.width - count)
    return names[: shape.width] if count > shape.width and not any(names[shape.width :]) else None


def matched(header: TextLine, rows: Sequence[TextLine]) -> list[str] | None:
    """A name for each cell of the first row, or "" for one that has none; or None if in doubt."""
    separator, width = rows[0].shape.separator, rows[0].shape.width
    readings = [names := names_in(header, separator)]
    if separator == " ":  # A label may come first, and wider gaps may part names of several words.
        readings += [names[1:]] * (len(names) > 1 and names[0].endswith(":"))
        readings += [re.split(r"\s{2,}|\t", header.text.lstrip("#% ").strip())] * (
            len(names) > width
        )
        readings += [re.split(r"\s+(?![(\[])", header.text.lstrip("#% ").strip())] * (
            len(names) > width
        )
    elif len(names) > width and any(row.shape.filled == len(names) for row in rows):
        return names  # Most rows stop before the last columns, as they may for remarks.
    exact = (reading for reading in readings if len(reading) == width)
    found = next(exact, None) or _one_to_one(names, rows)
    return None if found and header.shape.role is Role.COMMENT and len(names) > width + 1 else found


def find_header(
    above: Sequence[TextLine], rows: Sequence[TextLine], wanted: Collection[str]
) -> TextLine | None:
    """The likeliest line to name the rows, from the nearest paragraph that has one.

    Titles have fewer cells than a header, and a row of units comes after it. If no line matches the
    rows, it is the nearest text. `wanted` are the names that the user has asked for.
    """
    best, separator = None, rows[0].shape.separator
    texts = [line for line in above if line.shape.role in (Role.TEXT, Role.VALUES)][-50:]
    texts = [line for line in texts if line.shape.first in (WORD, ABSENT) or not line.shape.numeric]
    last = [line for line in above[-1:] if line.shape.role is Role.COMMENT]
    blanks = [line.number for line in above if line.shape.role is Role.BLANK]
    for line in reversed(texts + last):
        if best and any(line.number < blank < best[1].number for blank in blanks[-50:]):
            break
        if (names := matched(line, rows)) and any(n and not is_value(n) for n in names):
            rank = (
                any(name.casefold() in wanted for name in names),
                line.shape.role is not Role.COMMENT,
                sum(bool(name) and not is_value(name) for name in names),
                len(names) > 1 and _OF_TIME.match(names[0]) is not None,
                line.number if len(names) == 1 else -line.number,
            )
            best = max(best or (rank, line), (rank, line), key=lambda pair: pair[0])
    near = [
        line for line in texts[-1:] if len(names_in(line, separator)) > 1 and not line.shape.numeric
    ]
    return best[1] if best else near[0] if near else None
