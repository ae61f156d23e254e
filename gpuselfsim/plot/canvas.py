"""What the pictures share: Matplotlib itself, labels, and saving."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuselfsim import _checks, _storage
from gpuselfsim._containers import AUTO
from gpuselfsim._display import printable
from gpuselfsim.backend import Array, as_real_array
from gpuselfsim.shaping.inputs import time_last


def pyplot() -> Any:
    return _checks.optional_module("matplotlib.pyplot", "plot", "Plotting")


def axes(ax: Any, **labels: Any) -> Any:
    if ax is None:
        ax = pyplot().subplots(layout="constrained")[1]
    ax.set(**labels)
    ax.grid(alpha=0.25)
    return ax


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return printable(str(text)).replace("$", r"\$")


def legend(ax: Any, handles: Mapping[str, Any]) -> None:
    # Labels are set afterwards, since a legend drops those that begin with an underscore.
    box = ax.legend(list(handles.values()), ["x"] * len(handles), fontsize="small")
    for text, label in zip(box.get_texts(), handles, strict=True):
        text.set_text(literal(label))


def host_rows(x: Any, minimum: int) -> Array:
    backend, array = as_real_array(time_last(x, AUTO)[0])
    rows = np.atleast_2d(backend.to_host(array)).astype(float)
    if (
        rows.shape[-1] < minimum
        or not np.isfinite(rows).all()
        or np.any(np.ptp(rows, axis=-1) == 0)
    ):
        raise ValueError(f"this plot needs finite series of at least {minimum} values that vary")
    return rows.reshape(-1, rows.shape[-1])


def check_target(path: _storage.PathLike) -> str:
    """Return the picture format that a file's name asks for."""
    known = pyplot().Figure().canvas.get_supported_filetypes()
    return _checks.choice("picture format", Path(path).suffix[1:].lower() or "png", known)


def save(figure: Any, path: _storage.PathLike) -> None:
    with _storage.atomic_write(path) as file:
        figure.savefig(file, format=check_target(path), dpi=120)
    pyplot().close(figure)
