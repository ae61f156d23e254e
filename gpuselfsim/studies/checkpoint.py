"""Checkpoints: a folder with a manifest, and one file for each finished range of replications."""

import functools
import hashlib
import re
import types
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from gpuselfsim import _storage
from gpuselfsim.backend import Array
from gpuselfsim.estimators.calling import is_builtin
from gpuselfsim.studies.design import Cell, Design, digest, label_of, qualified_name
from gpuselfsim.studies.tasks import FIELDS

_MANIFEST = "manifest.json"


def _traits(thing: Any, depth: int = 0) -> Any:
    """What of a callable shows in its results: its code, and the plain values that it refers to."""
    if isinstance(thing, bool | int | float | str | None):
        return repr(thing)
    if isinstance(thing, np.ndarray):
        return hashlib.sha256(thing.tobytes()).hexdigest()
    if depth > 4:
        return qualified_name(thing)
    parts: Any = ()
    if isinstance(thing, tuple):
        parts = thing
    elif isinstance(thing, functools.partial):
        parts = (thing.func, thing.args, repr(sorted(thing.keywords.items())))
    elif isinstance(thing, types.CodeType):
        parts = (thing.co_code.hex(), thing.co_names, thing.co_consts)
    elif isinstance(thing, types.FunctionType) and not qualified_name(thing).startswith(
        "gpuselfsim."
    ):
        named = tuple(thing.__globals__.get(name) for name in thing.__code__.co_names)
        enclosed = tuple(cell.cell_contents for cell in thing.__closure__ or ())
        keywords = tuple((thing.__kwdefaults__ or {}).items())
        parts = (thing.__code__, thing.__defaults__, keywords, named, enclosed)
    elif depth == 0 and not isinstance(thing, type):
        parts = tuple(getattr(getattr(thing, "__self__", thing), "__dict__", {}).items())
    return [qualified_name(thing), *(_traits(part, depth + 1) for part in parts)]


def _fingerprint(estimator: Any) -> str:
    return label_of(estimator) if is_builtin(estimator) else digest(_traits(estimator))


class Checkpoint:
    """Opening one writes nothing; `commit` does, once the runner has accepted it."""

    def __init__(
        self, path: _storage.PathLike, design: Design, dtype: str, seed: int | None
    ) -> None:
        self._folder, self._design, self._dtype = Path(path), design, dtype
        self._fingerprints = {k: _fingerprint(v) for k, v in design.estimators.items()}
        self._cells = {cell.identity: str(cell) for cell in design.cells}
        self.seed = seed
        self.edited: list[str] = []
        """Users' estimators whose code is not what it was, which may or may not matter."""
        if (self._folder / _MANIFEST).exists():
            manifest = _storage.read_document(self._folder / _MANIFEST, "checkpoint")[1]
            try:
                self._match(manifest)
            except (KeyError, TypeError, AttributeError) as error:
                raise ValueError(
                    f"the manifest of checkpoint {path} is damaged: {error!r}"
                ) from None
        elif self._folder.is_file() or any(p.name[0] != "." for p in self._folder.glob("*")):
            raise ValueError(f"{path} exists and is not a checkpoint: give a new or empty folder")

    def refuse(self, difference: str) -> NoReturn:
        raise ValueError(
            f"checkpoint {self._folder} belongs to another experiment ({difference}): "
            "give another folder"
        )

    def _match(self, manifest: dict[str, Any]) -> None:
        stored = manifest["estimators"]
        if self.seed not in (None, int(manifest["seed"])):
            self.refuse(f"its seed is {manifest['seed']}")
        if manifest["dtype"] != self._dtype:
            self.refuse(f"its dtype is {manifest['dtype']}")
        self.edited = [k for k, v in self._fingerprints.items() if stored.get(k) != v]
        if list(stored) != list(self._fingerprints) or any(
            is_builtin(self._design.estimators[label]) for label in self.edited
        ):
            self.refuse(f"its estimators are {', '.join(stored)}")
        if not self._cells.keys() & manifest["cells"].keys():
            self.refuse(
                f"it has no cell of this study, but {next(iter(manifest['cells'].values()))}"
            )
        self.seed, self._cells = int(manifest["seed"]), {**manifest["cells"], **self._cells}

    def commit(self, seed: int) -> None:
        self.seed = seed
        self._folder.mkdir(parents=True, exist_ok=True)
        fields = {"seed": str(seed), "dtype": self._dtype, "estimators": self._fingerprints}
        _storage.write_document(
            self._folder / _MANIFEST, "checkpoint", {**fields, "cells": self._cells}
        )

    def _stamp(self, cell: Cell, reps: range) -> dict[str, Any]:
        return {
            "seed": str(self.seed),
            "cell": cell.identity,
            "start": reps.start,
            "stop": reps.stop,
        }

    def store(self, cell: Cell, reps: range, values: Array, device: str) -> None:
        path = self._folder / f"{cell.identity}-{reps.start}-{reps.stop}.npz"
        fields = {**self._stamp(cell, reps), "device": device}
        _storage.write_document(
            path, "checkpoint-block", fields, dict(zip(FIELDS, values, strict=True))
        )

    def blocks(self, cell: Cell) -> Iterator[tuple[range, Array, str]]:
        """Yield each stored range of a cell, with its FIELDS and its device."""
        for path in sorted(self._folder.glob(f"{cell.identity}-*.npz")):
            if not (ends := re.fullmatch(r"\w+-([0-9]+)-([0-9]+)", path.stem)):
                continue
            reps = range(int(ends[1]), int(ends[2]))
            try:
                block = _storage.read_document(path, "checkpoint-block")[1]
                values, device = [block[field] for field in FIELDS], block["device"]
                shapes = {part.shape for part in values}
                if any(block[key] != value for key, value in self._stamp(cell, reps).items()):
                    raise ValueError("it is not the block that its name says")
                if shapes != {(len(self._fingerprints), len(reps))}:
                    raise ValueError("it has the wrong shape")
            except (ValueError, KeyError) as error:
                message = f"recomputing a damaged block of the checkpoint, {path.name}: {error}"
                warnings.warn(message, RuntimeWarning, stacklevel=4)
                path.unlink(missing_ok=True)
            else:
                yield reps, np.array(values), device
