"""Packets for `gpuselfsim generate`, and what `gpuselfsim fit` keeps of a capture for them."""

import contextlib
import dataclasses
import math
import sys
import warnings
from pathlib import Path
from typing import Any

import click
import numpy as np

from gpuselfsim import _checks, _storage
from gpuselfsim._specs import number
from gpuselfsim.cli import files
from gpuselfsim.cli.output import say
from gpuselfsim.io.packets import PacketFile
from gpuselfsim.io.writing.packet_formats import FORMATS
from gpuselfsim.io.writing.packet_writer import VARIATION, write_packets
from gpuselfsim.models.base import Model
from gpuselfsim.shaping.packets import Sizes, whole_sizes

SIMULATORS = ("ns2", "ns3", "pcap")


def capture_of(source: files.Input) -> dict[str, Any]:
    """The "capture" of a model's file; empty unless the trace was binned from packets."""
    if (width := source.request.bin) is None:
        return {}
    plain = dataclasses.replace(source.request, bin=None, bytes=False)
    sizes = counts = np.empty(0)
    # A pipe cannot be read twice, and a fit to counts does not depend on sound sizes.
    if Path(source.file).is_file():
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(ValueError):
            sizes, counts = PacketFile(source.file, plain).sizes()
    unit = "bytes" if source.request.bytes else "packets"
    return {
        "capture": {"bin": width * source.aggregate, "unit": unit, "sizes": sizes, "counts": counts}
    }


def stored_capture(path: str) -> dict[str, Any]:
    return capture_settings(_storage.read_document(path, "model")[1], path)


def capture_settings(document: dict[str, Any], path: str) -> dict[str, Any]:
    """What a "capture" says, as arguments of `write_packets`; empty if there is none."""
    if (capture := document.get("capture")) is None:
        return {}
    try:
        found = {"bin": _checks.real("bin", capture["bin"], 0), "unit": capture["unit"]}
        sizes, counts = (np.array(capture[key]) for key in ("sizes", "counts"))
        if sizes.shape != counts.shape or sizes.ndim != 1 or not np.all(counts > 0):
            raise ValueError("each size needs a positive count")
        return found | (
            {"packet_size": Sizes(whole_sizes("sizes", sizes), counts)} if sizes.size else {}
        )
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} has a damaged capture: {error}") from None


def chosen_sizes(text: str | None, fitted: Sizes | None, form: str | None = None) -> Any:
    """What --packet-size stands for, within the limits of a format if one is given."""
    if text and text.lower() == "imix":
        return "imix"
    if text in (None, "fitted"):
        if text and not fitted:
            raise click.UsageError(
                "--packet-size fitted needs a model fitted to packets with sizes"
            )
        sizes = fitted
    elif Path(text).is_file():
        try:
            sizes = Sizes(*PacketFile(text).sizes())
        except ValueError as error:
            where = " (to `gpuselfsim fit`, whose model keeps the sizes)" * (" --" in str(error))
            raise ValueError(f"{error}{where}") from None
        if not sizes.values.size:
            raise ValueError(f"{text} has no packet sizes")
    else:
        try:
            return number(text)
        except ValueError:
            raise click.UsageError(
                f"--packet-size takes bytes, imix, fitted or a file, not {text!r}"
            ) from None
    if sizes is None or form is None:
        return sizes or 1500
    held = sizes.values.clip(FORMATS[form].smallest, FORMATS[form].largest)
    if changed := sizes.counts[held != sizes.values].sum():
        say(
            f"warning: {changed / sizes.counts.sum():.2%} of the capture's sizes were "
            f"brought within {form}'s limits"
        )
    return sizes._replace(values=held)


def write(
    model: Model, file: str | None, output: str | None, n: int | None, given: dict[str, Any]
) -> None:
    """`given` has the arguments of `write_packets`, with None for those that were not."""
    if output is None and given["format"] in ("ns2", "pcap") and sys.stdout.isatty():
        raise click.UsageError(f"{given['format']} is not for a terminal: give --output")
    stored = stored_capture(file) if file else {}
    settings = {"bin": 0.01, **stored, **{k: v for k, v in given.items() if v is not None}}
    settings["packet_size"] = chosen_sizes(
        given["packet_size"], stored.get("packet_size"), given["format"]
    )
    if stored and not math.isclose(settings["bin"], stored["bin"]):
        say(
            f"warning: the model was fitted to bins of {stored['bin']:g} s, "
            "so its time is stretched"
        )
    settings.setdefault(
        "duration", _checks.integer("n", 32768 if n is None else n) * settings["bin"]
    )
    written = write_packets(output, model, **settings)
    if given["variation"] is None and getattr(model._layers()[0], "mean", 1) <= 0:
        say(f"note: the load's std is {VARIATION} of its mean; --variation changes that")
    for path, packets, size in written if output else ():
        rate = 8e-6 * size / settings["duration"]
        say(
            f"{path}: {packets:,} packets, {size:,} bytes, "
            f"{rate:.4g} Mbit/s for {settings['duration']:g} s"
        )
