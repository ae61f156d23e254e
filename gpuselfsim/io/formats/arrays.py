"""Tables from arrays in memory: what .npy, .npz, .mat and JSON have in common."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from gpuselfsim.backend import Array
from gpuselfsim.io.account import Bookkeeper
from gpuselfsim.io.request import Request, option
from gpuselfsim.io.sources.archives import choose
from gpuselfsim.io.table import Cells, Portion, Roles, Table

_NARROW = 16
"""Fewer values than this are too few for any estimator, so such rows are not series."""


def of_columns(
    ledger: Bookkeeper, columns: Mapping[str, Cells], roles: Roles | None = None
) -> Table:
    ledger.place = "index"
    cells = list(columns.values())
    return Table(ledger, list(columns), [Portion(np.arange(len(cells[0])), cells)], roles)


def of_matrix(
    ledger: Bookkeeper, array: Array, request: Request, name: str = "", plain: bool = False
) -> Table:
    """Series run along the last axis, unless that is short. With `plain`, none is an index."""
    ledger.place, array = "index", np.atleast_2d(array)
    rows, width = array.shape
    down = width < min(_NARROW, rows) if request.axis is None else request.axis == "index"
    if not down and rows > width and request.axis is None and not request.flatten:
        ledger.warn(
            "tall",
            f"each of its {rows} rows is taken as a series of {width} values: give "
            f"{option('axis', 'index')} for series in columns, or {option('axis', 'columns')}",
        )
    series = array.reshape(1, -1) if request.flatten and not down else array.T if down else array
    if len(series) > 1:
        ledger.note(f"a series is a {'column' if down else 'row'} of the {rows} x {width} array")
    listed = range(len(series)) if plain or not down or len(series) == 1 else None
    names = [name] if len(series) == 1 else [""] * len(series)
    roles = Roles(values=listed, batch=not down and len(series) > 1, oriented=True)
    return Table(ledger, names, [Portion(np.arange(series.shape[1]), series)], roles)


def of_variables(
    ledger: Bookkeeper,
    shapes: Mapping[str, Sequence[int]],
    load: Callable[[list[str]], list[Cells]],
    request: Request,
) -> Table:
    """Vectors of one length are the columns of a table. Of anything else, one must be chosen."""
    sizes = {name: [size for size in shape if size != 1] for name, shape in shapes.items()}
    sizes = {name: size for name, size in sizes.items() if 1 <= len(size) <= 2 and min(size) > 0}
    named = [str(name) for name in (request.sheet, request.column) if name in sizes][:1]
    if named:
        vector = len(sizes[named[0]]) == 1 and request.sheet is None
        names = [k for k in sizes if sizes[k] == sizes[named[0]]] if vector else named
    else:
        names = list(sizes)
        if (
            request.sheet
            or any(len(s) > 1 or s != sizes[names[0]] for s in sizes.values())
            or not names
        ):
            names = [names[choose(ledger.file, names, request.sheet, "arrays of numbers")]]
    if others := [name for name in shapes if name not in names]:
        ledger.note(f"left out: {', '.join(map(repr, others[:5]))}" + ", ..." * (len(others) > 5))
    arrays = load(names)
    if len(names) > 1 or isinstance(arrays[0], list):
        return of_columns(
            ledger,
            {
                k: a if isinstance(a, list) else a.ravel()
                for k, a in zip(names, arrays, strict=True)
            },
        )
    if len(sizes[names[0]]) == 2:
        ledger.account.format += f", array {names[0]!r}"
    return of_matrix(ledger, arrays[0].reshape(sizes[names[0]]), request, names[0])
