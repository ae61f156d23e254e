"""JSON and JSON lines: lists, records, pandas' layouts, and any of these inside an envelope."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.formats import arrays, iperf
from gpuselfsim.io.parsing import dates, units
from gpuselfsim.io.parsing.cells import is_number
from gpuselfsim.io.request import Request
from gpuselfsim.io.sources.archives import choose
from gpuselfsim.io.sources.stream import check_unpacked
from gpuselfsim.io.sources.text import Text, decode
from gpuselfsim.io.table import Cells, Portion, Table

MAX_DOCUMENT = 2**28
_START = re.compile(
    rb'\s*(\{\s*["}]|\[\s*([\[{\]]|("[^"\n]*"|[-+.\deE]+|null|NaN|true|false)\s*(,|\]\s*$)))'
)
_DEEPEST = 8
_MOST_COLUMNS = 10_000
Found = dict[str, Sequence[Any]] | list[list[Any]]
"""Columns by name, or rows."""


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # Exact, and open to no second reading.
    return "" if value is None or _is_nested(value) else " ".join(str(value).split())


def _cells(values: Sequence[Any]) -> Cells:
    kinds = set(map(type, values))
    try:
        if kinds <= {int} and (array := np.array(values)).dtype.kind in "iu":
            return array
        if kinds <= {int, float, type(None)} and kinds != {type(None)}:
            return np.array(values, float)
    except OverflowError:
        pass
    return list(map(_text, values))


def _is_nested(value: Any) -> bool:
    return isinstance(value, list | dict)


def _is_vector(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not any(map(_is_nested, node))


def _is_index(keys: list[str]) -> bool:
    return len(keys) > 1 and (
        all(map(is_number, keys[:20])) or dates.style_of(keys[:20]) is not None
    )


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < 3:
            flat |= _flat(value, f"{prefix}{key}.", depth + 1)
        elif not _is_nested(value):
            flat[prefix + key] = value
    return flat


def _of_records(records: list[dict[str, Any]]) -> dict[str, Sequence[Any]]:
    """Keys that few records have are left out, as they would fill memory with blanks."""
    rows = list(map(_flat, records))
    names = dict.fromkeys(itertools.chain.from_iterable(rows[:: len(rows) // 50 + 1]))
    return {name: [row.get(name) for row in rows] for name in list(names)[:_MOST_COLUMNS]}


def _of_mapping(node: dict[str, Any]) -> Found | None:
    keys, values = list(node), list(node.values())
    rows, names = node.get("data", node.get("values")), node.get("columns")
    index = (
        {"index": node["index"]}
        if isinstance(rows, list)
        and _is_vector(node.get("index"))
        and len(node["index"]) == len(rows)
        else {}
    )
    if (
        _is_vector(names)
        and isinstance(rows, list)
        and all(_is_vector(r) and len(r) == len(names or ()) for r in rows)
    ):
        return index | dict(zip(map(str, names or ()), zip(*rows, strict=True), strict=False))
    if _is_index(keys) and not any(map(_is_nested, values)):
        return {"index": keys, "value": values}
    if not values or not all(isinstance(value, dict) for value in values):
        return None
    inner = list(values[0])
    if (
        _is_index(inner)
        and len(inner) > len(keys) * _is_index(keys)
        and all(list(v) == inner for v in values)
    ):
        columns: dict[str, Sequence[Any]] = {
            key: list(value.values()) for key, value in node.items()
        }
        return {"index": inner} | columns
    return {"index": keys, **_of_records(values)} if _is_index(keys) else None


def _length(found: Found) -> int:
    return (
        max(len(found), len(found[0]))
        if isinstance(found, list)
        else max(map(len, found.values()), default=0)
    )


def _tables(node: Any, path: str = "", depth: int = 0) -> Iterator[tuple[str, Found]]:
    """Yield each table in a document, with the keys that lead to it."""

    def inside(items: Any) -> Iterator[tuple[str, Found]]:
        for key, item in items:
            yield from _tables(item, f"{path}.{key}".lstrip("."), depth + 1)

    if depth > _DEEPEST or not _is_nested(node) or not node:
        return
    if isinstance(node, dict):
        if found := _of_mapping(node):
            yield path, found
            return
        vectors: dict[int, dict[str, Sequence[Any]]] = {}
        for key, value in node.items():
            if _is_vector(value):
                vectors.setdefault(len(value), {})[key] = value
        for group in vectors.values():
            yield f"{path}.{next(iter(group))}".lstrip("."), group
        yield from inside((key, value) for key, value in node.items() if not _is_vector(value))
    elif _is_vector(node):
        yield path, {"": node}
    elif all(_is_vector(row) and len(row) == len(node[0]) for row in node):
        yield path, node
    elif all(isinstance(row, dict) for row in node) and all(
        _length(found) < len(node) for _, found in _tables(node[0], "", depth + 1)
    ):
        yield path, (records := _of_records(node))
        if not _has_numbers(records):  # They may be envelopes, each with a table of its own.
            yield from inside(enumerate(node))
    else:
        yield from inside(enumerate(node))


def _has_numbers(found: Found) -> bool:
    parts = found[:20] if isinstance(found, list) else found.values()
    texts = (_text(cell) for part in parts for cell in part[:200])
    return any(units.is_quantity(text) or dates.style_of([text]) for text in texts)


def _of_rows(rows: list[list[Any]], request: Request, ledger: Bookkeeper) -> Table:
    if not isinstance(every := _cells(list(itertools.chain.from_iterable(rows))), list):
        return arrays.of_matrix(ledger, every.reshape(len(rows), -1), request)
    named = len(rows) > 1 and not _has_numbers(rows[:1])
    names = list(map(_text, rows[0])) if named else [""] * len(rows[0])
    columns = list(map(_cells, zip(*rows[named:], strict=True)))
    return Table(ledger, names, [Portion(np.arange(len(rows) - named), columns)])


def _parsed(text: str, ledger: Bookkeeper, line: int = 0) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"{ledger.file}, line {line or error.lineno}: the JSON is damaged or cut off: "
            f"{error.msg}"
        ) from None
    except (RecursionError, ValueError):
        raise ValueError(
            f"{ledger.file}: the JSON is nested too deeply, or has an endless number"
        ) from None


def _document(text: Text, request: Request, ledger: Bookkeeper) -> Table:
    whole = bytearray()
    for chunk in text.chunks():
        whole += chunk
        check_unpacked(ledger.file, len(whole), "save it as JSON lines", MAX_DOCUMENT)
    document = _parsed(decode(bytes(whole)), ledger)
    if table := iperf.of_report(document, ledger):
        return table
    tables = {
        path: found for path, found in _tables(document) if _length(found) and _has_numbers(found)
    }
    longest = max(map(_length, tables.values()), default=0)
    # Short lists beside a long one describe it.
    paths = [k for k, found in tables.items() if request.sheet or 10 * _length(found) > longest]
    path = paths[choose(ledger.file, paths, request.sheet, "lists of numbers")]
    ledger.account.format, ledger.place = "JSON" + f", at {path!r}" * bool(path), "index"
    if isinstance(found := tables[path], list):
        return _of_rows(found, request, ledger)
    return arrays.of_columns(ledger, {name: _cells(values) for name, values in found.items()})


def _lines(text: Text, ledger: Bookkeeper) -> Table:
    def record(line: str, number: int) -> dict[str, Any]:
        item = _parsed(line, ledger, number)
        if isinstance(item, list):
            return {str(i): cell for i, cell in enumerate(item) if not _is_nested(cell)}
        return _flat(item) if isinstance(item, dict) else {"0": item}

    def chunks() -> Iterator[dict[int, dict[str, Any]]]:
        first = 1
        for chunk in text.chunks():
            lines = decode(chunk).split("\n")[:-1]
            rows = {i: record(line, i) for i, line in enumerate(lines, first) if line.strip()}
            ledger.skip("blank", len(lines) - len(rows))
            first += len(lines)
            yield rows

    opening = next(rest := chunks())
    keys = list(
        dict.fromkeys(itertools.chain.from_iterable(itertools.islice(opening.values(), 200)))
    )[:_MOST_COLUMNS]
    if not keys:
        raise ValueError(f"{ledger.file} has JSON lines without a plain value")
    blocks = (
        Portion(
            np.array(list(rows)), [_cells([row.get(key) for row in rows.values()]) for key in keys]
        )
        for rows in itertools.chain([opening], rest)
    )
    ledger.account.format = "JSON lines"
    return Table(ledger, ["" if key.isdecimal() else key for key in keys], blocks)


def read(text: Text, request: Request, ledger: Bookkeeper) -> Table | None:
    if not _START.match(text.head[:4096]):
        return None
    first, *others = [line.strip() for line in text.lines if line.strip()][:2]
    if others and first[-1] in "]}" and others[0][0] == first[0]:
        return _lines(text, ledger)
    if others and first[0] == "[" and re.search(r"\]\s+[^,\s\]]", first[:200]):
        return None  # a log whose lines open with something in brackets
    return _document(text, request, ledger)
