"""Compiling and launching kernels. CuPy checks no argument, so this launcher does."""

import functools
import re
from pathlib import Path
from typing import Any

import numpy as np

from gpuselfsim.backend import base

THREADS = 128
OPTIONS = ("--std=c++17",)
_FOLDER = Path(__file__).parent / "kernels"
_SIGNATURE = re.compile(r"^KERNEL (\w+)\((.*?)\)", re.MULTILINE | re.DOTALL)
_PARAMETER = re.compile(r"(?:const )?(\w+)(\*?) (\w+)")


@functools.cache
def signatures() -> dict[str, tuple[str, list[tuple[str, str, str]]]]:
    """For each kernel, its file and each parameter's type, "*" if a pointer, and name."""
    return {
        name: (path.stem, _PARAMETER.findall(parameters))
        for path in sorted(_FOLDER.glob("*.cu"))
        for name, parameters in _SIGNATURE.findall(path.read_text("utf-8"))
    }


def source(file: str, dtype: Any) -> str:
    """The text to compile: the shared constants, the headers, then the file."""
    names = ("MOMENTS", "STENCIL", "TICK_BITS", "MAX_TICKS", "MARK_UNIT")
    constants = {"THREADS": THREADS, **{name: getattr(base, name) for name in names}}
    constants |= {member.name: member.value for member in (*base.Law, *base.Mark)}
    lines = [
        f"[[maybe_unused]] constexpr auto {name} = {value!r};" for name, value in constants.items()
    ]
    lines.append(f"typedef {'float' if np.dtype(dtype) == np.float32 else 'double'} real;")
    files = ("common.cuh", "philox.cuh", f"{file}.cu")
    return "\n".join([*lines, *((_FOLDER / name).read_text("utf-8") for name in files)])


class Launcher:
    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._modules: dict[tuple[str, str], Any] = {}

    def __call__(self, name: str, dtype: Any, threads: int, *arguments: Any) -> None:
        """Run kernel `name`, with `real` standing for `dtype`, on at least `threads` threads."""
        file, parameters = signatures()[name]
        real = np.dtype(dtype)
        kinds = {"real": real, "double": np.dtype("float64"), "i64": np.dtype("int64")}
        values = []
        for (kind, pointer, label), value in zip(parameters, arguments, strict=True):
            if not pointer:
                value = kinds[kind].type(value)
            elif not isinstance(value, self._cupy.ndarray) or value.dtype != kinds[kind]:
                raise TypeError(f"{name}: {label} must be a device array of {kinds[kind]}")
            elif not value.flags.c_contiguous:
                raise ValueError(f"{name}: {label} must be contiguous")
            values.append(value)
        if (file, real.name) not in self._modules:
            module = self._cupy.RawModule(code=source(file, real), options=OPTIONS)
            self._modules[file, real.name] = module
        if threads:
            function = self._modules[file, real.name].get_function(name)
            function((-(-threads // THREADS),), (THREADS,), tuple(values))
