"""A study's design as a TOML file, which can be published beside a paper. It holds no code."""

import json
import os
import re
import tomllib
from collections.abc import Mapping
from typing import Any

from gpuselfsim import _checks, _storage
from gpuselfsim.io.sources.text import decode

_NUMBERS = (int, float)
_KEYS: dict[str, tuple[type, ...]] = {
    "models": (str,),
    "hurst": _NUMBERS,
    "estimators": (str,),
    "n": _NUMBERS,
    "reps": _NUMBERS,
    "seed": (int, str),
    "dtype": (str,),
    "precision": _NUMBERS,
    "significance": _NUMBERS,
}
_LISTS = ("models", "hurst", "estimators", "n")
_MAX_BYTES = 2**22


def _arguments(document: dict[str, Any]) -> dict[str, Any]:
    expected = _storage.header("design")
    if document.pop("format", expected["format"]) != expected["format"]:
        raise ValueError(f"its format must be {expected['format']!r}")
    if (version := document.pop("version", 1)) not in range(1, expected["version"] + 1):
        raise ValueError(f"it has format version {version!r}: upgrade gpuselfsim")
    for key, value in document.items():
        kinds = _KEYS[_checks.choice("key", key, _KEYS)]
        items = value.values() if isinstance(value, dict) and kinds == (str,) else value
        several = key in _LISTS and not isinstance(items, str | int | float)
        if wrong := [
            v
            for v in (items if several and hasattr(items, "__iter__") else [value])
            if type(v) not in kinds
        ]:
            raise ValueError(
                f"{key} must hold {'numbers' if int in kinds else 'text'}, got {wrong[0]!r}"
            )
    if lacking := [key for key in ("models", "hurst") if key not in document]:
        raise ValueError(f"it lacks {' and '.join(lacking)}")
    if "seed" in document:
        if not str(seed := document.pop("seed")).isdecimal():
            raise ValueError(f"seed must be a whole number and not negative, got {seed!r}")
        document["rng"] = int(seed)
    return document


def load_design(path: _storage.PathLike) -> dict[str, Any]:
    """Read a design, which is a TOML file that describes a study.

    Parameters
    ----------
    path : str or path-like
        The file. It needs the keys `models` and `hurst`, and may have `estimators`, `n`, `reps`,
        `seed`, `dtype`, `precision` and `significance`. Models and estimators are lists of text, or
        tables by label.

    Returns
    -------
    dict
        The arguments for ``study(**design)``.

    See Also
    --------
    StudyResult.to_toml : Writes the design of a study that has been run.

    Examples
    --------
    >>> with open("design.toml", "w") as file:
    ...     print('models = ["fgn+shift"]', "hurst = 0.7", "n = 512", sep="\\n", file=file)
    >>> gs.study(**gs.load_design("design.toml")).models
    ('fgn+shift',)
    """
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    try:
        if len(data) > _MAX_BYTES:
            raise ValueError(f"it is larger than {_MAX_BYTES >> 20} MiB")
        # JSON's way to tell UTF-8, -16 and -32 apart suits any text that opens in ASCII.
        encoding = json.detect_encoding(data)
        text = data.decode(encoding, "strict") if encoding != "utf-8" else decode(data)
        return _arguments(tomllib.loads(re.sub(r"\r+\n?", "\n", text)))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{os.fspath(path)} is not a valid design: {error}") from None


def _value(value: Any) -> str:
    """JSON's strings, numbers and lists are TOML's too, but for the character DEL."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def design_text(named: Mapping[str, Mapping[str, str]], settings: Mapping[str, Any]) -> str:
    """`named` has the texts of the models, and of the estimators, by label."""
    lines = [
        f"{key} = {_value(v)}"
        for key, v in {**_storage.header("design"), **settings}.items()
        if v is not None
    ]
    tables = []
    for key, texts in named.items():
        if list(texts) == list(texts.values()):
            lines += [f"{key} = [", *(f"  {_value(text)}," for text in texts), "]"]
        else:
            tables += ["", f"[{key}]", *(f"{_value(k)} = {_value(v)}" for k, v in texts.items())]
    return "\n".join([*lines, *tables, ""])
