"""`write_packets`: from a model or a load, through packets, to a simulator's file."""

import contextlib
import itertools
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from gpuselfsim import _checks
from gpuselfsim._containers import AUTO, Axis
from gpuselfsim._storage import PathLike
from gpuselfsim.backend import Array, Draws, Seed, host, to_numpy
from gpuselfsim.backend.random import key_of, seed_of
from gpuselfsim.io.packets import Packets
from gpuselfsim.io.parsing import units
from gpuselfsim.io.writing import series_files
from gpuselfsim.io.writing.packet_formats import FORMATS, Chunks
from gpuselfsim.models.base import Model, Reps, replications
from gpuselfsim.models.sequential import chunks_of
from gpuselfsim.models.wrapping import scale_of
from gpuselfsim.shaping.arrivals import DISPERSIONS
from gpuselfsim.shaping.inputs import series, time_last
from gpuselfsim.shaping.packets import Sizes, packetise, whole_sizes

VARIATION = 0.25
"""The default for a model of mean zero, at which it is negative once in 30,000 bins."""
MOST_FILES = 10**5
_CHUNK = 2**16


class Written(NamedTuple):
    """A file that `write_packets` wrote, and the packets and bytes of traffic in it.

    Examples
    --------
    >>> gs.write_packets("load.ns2", [3000, 0, 4500])
    Written(path='load.ns2', packets=5, bytes=7500)
    """

    path: str
    packets: int
    bytes: int


def bits_a_second(given: Any) -> float:
    """From a number, or text such as 10Mbit/s, 10Mbps, 10M or 1.25MB/s."""
    if not isinstance(given, str):
        return _checks.real("bitrate", given, 0)
    text = given.strip()
    unit = text.lstrip("0123456789.eE+-")
    # "mbps" is never meant as millibits.
    factor, base = units.measure(re.sub("^[mg]", lambda prefix: prefix[0].upper(), unit.strip()))
    bits = {"": 1, "bit": 1, "bit/s": 1, "B/s": 8}.get(base)
    with contextlib.suppress(ValueError):
        if bits and factor >= 1:
            return _checks.real("bitrate", float(text.removesuffix(unit)) * factor * bits, 0)
    raise ValueError(f"bitrate must be a positive rate such as 10Mbit/s or 2.5MB/s, got {given!r}")


def format_of(path: PathLike | None) -> str | None:
    suffix = Path(os.fspath(path or "").lower().removesuffix(".gz")).suffix[1:]
    return suffix if suffix in FORMATS else "text" if suffix == "txt" else None


def _path_of(path: PathLike, rep: int, several: bool) -> str:
    text = os.fspath(path)
    if "{rep}" in text or not several:
        return text.replace("{rep}", str(rep))
    plain = text.removesuffix(".gz")
    stem, suffix = os.path.splitext(plain)
    return f"{stem}-{rep}{suffix}{text[len(plain) :]}"


def _check_sizes(form: str, sizes: Array) -> None:
    low, high = FORMATS[form].smallest, FORMATS[form].largest
    if (wrong := sizes[(sizes < low) | (sizes > high)]).size:
        raise ValueError(f"{form} takes packets of {low} to {high} bytes, got {wrong[0]}")


def _write(file: IO[bytes], form: str, chunks: Chunks) -> tuple[int, int]:
    totals = [0, 0]

    def counted() -> Chunks:
        for times, sizes in chunks:
            if times[-1] > FORMATS[form].longest * 1e6:
                raise ValueError(f"{form} cannot hold times after {FORMATS[form].longest:.0f} s")
            totals[:] = totals[0] + sizes.size, totals[1] + int(sizes.sum())
            yield times, sizes

    stream = iter(counted())
    if (first := next(stream, None)) is None:
        raise ValueError("the whole load is less than one packet: give a bitrate, or a higher one")
    FORMATS[form].write(file, itertools.chain([first], stream))
    return totals[0], totals[1]


def _given_packets(packets: Packets, form: str, sizes: Sizes, draws: Draws) -> Chunks:
    times = np.asarray(to_numpy(packets.times), float)
    if times.ndim != 1 or not times.size or not np.all(np.diff(times, prepend=0) >= 0):
        raise ValueError("the packets' times must be one series of seconds, in order and from 0 on")
    own = None if packets.sizes is None else whole_sizes("sizes", to_numpy(packets.sizes))
    if own is not None and own.shape != times.shape:
        raise ValueError(f"there are {times.size} times, but {own.size} sizes")
    _check_sizes(form, sizes.values if own is None else own)
    for i in range(0, times.size, _CHUNK):
        stamps = np.rint(np.minimum(times[i : i + _CHUNK], 2.0**40) * 1e6).astype(np.int64)
        yield stamps, sizes.draw(draws, i, stamps.size) if own is None else own[i : i + _CHUNK]


def _shaping(
    moments: tuple[float, float], target: float | None, variation: float | None
) -> Callable[[Array], Array]:
    """A linear map to the `target` mean, and to a standard deviation of `variation` times that."""
    mean, std = moments
    if target is None and mean <= 0:
        raise ValueError(f"the load has a mean of {mean:g}, so it needs a bitrate")
    level = mean if target is None else target
    if variation is None and mean > 0:
        return lambda x: x * (level / mean)
    spread = _checks.real(
        "variation", VARIATION if variation is None else variation, 0, closed=True
    )
    return lambda x: level + (x - mean) * (level * spread / (std or 1.0))


class _Load(NamedTuple):
    """`chunks` gives the values of one of the `indices`."""

    chunks: Callable[[range], Iterator[Array]]
    indices: range
    is_batch: bool
    moments: tuple[float, float]
    unit: str


def bins_in(duration: Any, width: float) -> int | None:
    """None for no end."""
    if duration is None:
        raise ValueError("a model's traffic needs a duration")
    if isinstance(duration, float) and duration == math.inf:
        return None
    bins = (seconds := _checks.seconds("duration", duration)) / width
    if not 1 - 1e-9 <= bins < 2**53 or abs(bins - round(bins)) > 1e-9 * bins:
        raise ValueError(
            f"a duration of {seconds:g} s is not a whole number of bins of {width:g} s"
        )
    return round(bins)


def _from_model(model: Model, n: int | None, reps: Reps, seed: int, device: str) -> _Load:
    model._require_one_series("a load")
    if {"mean", "std"} & set(model._layers()[0]._varying()):
        raise ValueError("packets need a model with one mean and one std, not one for each row")
    reps = model._row_count() if reps is None else reps

    def chunks(rep: range) -> Iterator[Array]:
        return (chunk[0] for chunk in chunks_of(model, n, rep, rng=seed, device=device))

    unit = "packets" if model._layers()[0]._counts() else "bytes"
    mean, std = scale_of(model, min(n or _CHUNK, _CHUNK))
    moments = getattr(model._layers()[0], "mean", mean), std
    return _Load(chunks, replications(reps), reps is not None, moments, unit)


def _from_array(load: Any, axis: Axis) -> _Load:
    with series(time_last(load, axis, "source")[0], "source") as (_, values):
        if values.ndim > 2:
            raise ValueError(f"source must have one or two dimensions, got shape {values.shape}")
        rows = np.atleast_2d(to_numpy(values)).astype(float, copy=False)
    moments = float(rows.mean()), float(rows.std())
    return _Load(lambda rep: iter(rows[rep]), range(len(rows)), values.ndim == 2, moments, "bytes")


def write_packets(
    path: PathLike | None,
    source: Any,
    *,
    format: str | None = None,
    bitrate: float | str | None = None,
    duration: Any = None,
    bin: Any = 0.01,
    packet_size: Any = 1500,
    variation: float | None = None,
    unit: str | None = None,
    dispersion: str = "even",
    reps: Reps = None,
    rng: Seed = None,
    device: str = "cpu",
    axis: Axis = AUTO,
) -> Any:
    """Write traffic as packets that ns-2, ns-3 or a reader of pcap can replay.

    Bytes that do not fill a packet are carried to the next bin, so none is lost. Packets are
    written as they are made.

    Parameters
    ----------
    path : str, path-like or None
        The file, or None for standard output. Each replication has its own file, with its number in
        place of "{rep}", or else before the suffix. A name that ends in .gz is compressed.
    source : Model, array_like or Packets
        A model of the load; a load of your own in bins, with a replication in each row; or packets,
        which are only converted.
    format : {"ns2", "ns3", "pcap", "text", "csv"}, optional
        By default the suffix of `path` decides.
    bitrate : float or str, optional
        The mean to which the load is scaled, in bits a second or as text such as "10Mbit/s". For a
        model it is the mean of the process, so that of one replication differs from it.
    duration : float, str or timedelta, optional
        How long a model's traffic lasts, in seconds or as text such as "60s". Infinity needs a
        model that can stream.
    bin : float, str or timedelta, optional
        The time that one value of the load stands for.
    packet_size : int, str or array_like, optional
        A size in bytes; "imix" for 64, 594 and 1518 in the ratio 7:4:1; or observed sizes to draw
        from. In a pcap it is the length of the frame.
    variation : float, optional
        The standard deviation of a bin's load over its mean. By default it is the source's own, or
        0.25 if the source has no positive mean, like ``FGN(0.8)``.
    unit : {"bytes", "packets"}, optional
        What the values count. The default is bytes, except for the models that give counts.
    dispersion : str, optional
        Where in its bin a packet lies, as for `traffic.to_arrivals`.
    reps, rng, device : optional
        The replications, the seed and the device, as for `Model.sample`.
    axis : int or str, optional
        The axis of time of a load of your own.

    Returns
    -------
    Written or list of Written
        The name of each file, with the packets and bytes in it.

    See Also
    --------
    read_packets : Reads a pcap, text or CSV file back.

    Examples
    --------
    >>> options = {"bitrate": "10Mbit/s", "duration": "60s", "packet_size": "imix", "rng": 1}
    >>> written = gs.write_packets("traffic.ns2", gs.FGN(0.8), reps=2, **options)
    >>> [file.path for file in written]
    ['traffic-0.ns2', 'traffic-1.ns2']
    """
    if (format := format or format_of(path)) is None:
        raise ValueError(f"{path} does not show its format: give one of {', '.join(FORMATS)}")
    form, sizes, seed = (
        _checks.choice("format", format, FORMATS),
        Sizes.of(packet_size),
        seed_of(rng),
    )

    def one(rep: int, several: bool, chunks: Callable[[Draws], Chunks]) -> Written:
        name = None if path is None else _path_of(path, rep, several)
        with series_files.destination(name) as file:
            draws = Draws(host(), key_of(seed), range(rep, rep + 1))
            return Written(name or "-", *_write(file, form, chunks(draws)))

    if not isinstance(source, Model) and (duration, reps) != (None, None):
        raise ValueError("duration and reps are for a model: a load or packets have their own")
    if isinstance(source, Packets):
        if (bitrate, variation) != (None, None):
            raise ValueError("packets are written as they are, with no bitrate or variation")
        return one(0, False, lambda draws: _given_packets(source, form, sizes, draws))
    width, _ = _checks.seconds("bin", bin), _checks.choice("dispersion", dispersion, DISPERSIONS)
    _check_sizes(form, sizes.values)
    if (
        abs((ticks := width / (tick := FORMATS[form].tick)) - round(ticks)) > 1e-6 * ticks
        and ticks < 100
    ):
        _checks.warn(
            f"{form} keeps times to {tick:g} s, so bins of {width:g} s will be filled unevenly",
            RuntimeWarning,
        )
    if isinstance(source, Model):
        load = _from_model(source, bins_in(duration, width), reps, seed, device)
    else:
        load = _from_array(source, axis)
    in_bytes = _checks.choice("unit", unit or load.unit, ("bytes", "packets")) == "bytes"
    per_bin = width / 8 / (1 if in_bytes else sizes.mean)
    shape = _shaping(
        load.moments, None if bitrate is None else bits_a_second(bitrate) * per_bin, variation
    )
    if len(load.indices) > (MOST_FILES if path else 1):
        raise ValueError(
            f"each replication needs a file of its own, and at most {MOST_FILES} are written"
        )

    def packets(draws: Draws) -> Chunks:
        return packetise(
            map(shape, load.chunks(draws.reps)), in_bytes, sizes, width, tick, dispersion, draws
        )

    written = [one(rep, len(load.indices) > 1, packets) for rep in load.indices]
    return written if load.is_batch else written[0]
