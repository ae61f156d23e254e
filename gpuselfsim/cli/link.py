"""The traffic that `gpuselfsim size` is asked about, in bytes and seconds."""

import dataclasses
import math
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from gpuselfsim import _storage
from gpuselfsim.cli import files, packets
from gpuselfsim.cli.model_choice import load_model
from gpuselfsim.cli.output import say
from gpuselfsim.io.parsing import units
from gpuselfsim.io.reading import Dataset
from gpuselfsim.shaping.packets import Sizes


class Load(NamedTuple):
    """A trace or a model, of which one value lasts `step` seconds and counts `unit` bytes."""

    source: Any
    step: float
    unit: float
    sizes: Sizes
    found: Dataset | None

    def megabits(self, amount: float) -> float:
        """From an amount in one step to Mbit/s."""
        return 8e-6 * amount * self.unit / self.step

    def amount(self, text: str) -> float:
        """Read 64kB or 1MiB, or a plain number in the units of the values."""
        if (parts := units.quantity(text.strip())) is None or not parts.unit:
            factor, base, number = self.unit, "B", text
        else:
            (factor, base), number = units.measure(parts.unit), parts.number
        try:
            return float(number) * factor / {"B": 1, "bit": 8}[base] / self.unit
        except (KeyError, ValueError):
            raise click.UsageError(f"--buffer takes a size such as 64kB, not {text!r}") from None


def _is_model(path: str) -> bool:
    """Whether this is a file of ours. A series can be JSON too."""
    if not Path(path).is_file():
        return False
    with open(path, "rb") as file:
        return _storage.header("model")["format"].encode() in file.read(256).replace(b"\0", b"")


def _step_of(found: Dataset) -> float | None:
    """Numbers may count anything, so only dates give the length of a step."""
    if found.times is None or found.times.dtype.kind not in "Mm" or found.times.size < 2:
        return None
    return abs(float(np.median(np.diff(found.times) / np.timedelta64(1, "s"))))


def load_of(source: files.Input, step: float | None, packet_size: str | None) -> Load:
    """Read FILE, and work out its units from the options and from what it records."""
    request, found = source.request, None
    in_bytes = request.bytes
    if step and request.bin:
        raise click.UsageError("give --bin to bin packets, or --step for values, not both")
    if _is_model(source.file):
        values: Any = load_model(source.file)
        known, step = packets.stored_capture(source.file), step or request.bin
        if source.aggregate > 1:
            raise click.UsageError("--aggregate is for a trace, not for a model")
        if known and (
            (step and not math.isclose(step, known["bin"])) or in_bytes > (known["unit"] == "bytes")
        ):
            raise ValueError(
                f"{source.file} was fitted to {known['unit']} in bins of {known['bin']:g} s: "
                "leave out --bin, --step and --bytes, or fit it again"
            )
    else:
        if request.bin is None:  # --bytes then only says what the values are.
            source = dataclasses.replace(source, request=dataclasses.replace(request, bytes=False))
        found = source.trace()
        values, known = (
            found.values,
            packets.capture_settings(packets.capture_of(source), source.file),
        )
        step = step * source.aggregate if step else _step_of(found)
    if not (step := known.get("bin", step)):
        raise click.UsageError(
            "the length of a step is not known: give --bin for packets, or --step for values"
        )
    in_bytes = in_bytes or known.get("unit") == "bytes"
    sizes = Sizes.of(packets.chosen_sizes(packet_size, known.get("packet_size")))
    if not packet_size and "packet_size" not in known:
        use = "the Poisson answer assumes" if in_bytes else "the values are taken to count"
        flags = "--packet-size" if in_bytes else "--packet-size or --bytes"
        say(f"note: {use} packets of 1500 bytes; {flags} changes that")
    return Load(values, step, 1.0 if in_bytes else sizes.mean, sizes, found)
