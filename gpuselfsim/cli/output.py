"""Results go to standard output, and everything else to standard error."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any

from gpuselfsim._display import printable
from gpuselfsim._storage import jsonable
from gpuselfsim.plot import canvas


def say(message: str) -> None:
    print(printable(" ".join(message.split())), file=sys.stderr)


def print_json(value: Any) -> None:
    print(json.dumps(jsonable(value), indent=2))


def has_names(names: list[str]) -> bool:
    """Whether each series of a batch is worth a row: replications, and crowds, are not."""
    numbered = all(name.isdecimal() for name in names) and len(names) > 20
    return len(names) > 1 and not numbered and not all(re.fullmatch(r"rep_\d+", n) for n in names)


def check_outputs(
    output: str | None = None, plot: str | None = None, source: str | None = None
) -> None:
    """Find out before the work, not after it, that a result cannot be written."""
    for path in filter(None, (output, plot)):
        if Path(path).is_dir():
            raise ValueError(f"cannot write {path}: it is a folder")
        if not Path(path).parent.is_dir():
            raise ValueError(f"cannot write {path}: there is no folder {Path(path).parent}")
        if (
            source
            and Path(path).is_file()
            and Path(source).exists()
            and os.path.samefile(path, source)
        ):
            raise ValueError(f"cannot write {path}: it is the input")
    if plot:
        canvas.check_target(plot)
        canvas.pyplot().switch_backend("agg")
