"""Packets for simulators, held to the formats and to the real programs."""

import json
import shutil
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuselfsim as gs
from gpuselfsim import cli
from gpuselfsim.io.writing.packet_writer import bits_a_second
from gpuselfsim.shaping import packets
from tests.conftest import need
from tests.helpers import assert_close, assert_mean

pytestmark = pytest.mark.usefixtures("in_tmp")
EXAMPLES = Path(__file__).parents[2] / "examples"
MINUTE = "generate fgn --bitrate 10Mbit/s --duration 60s --bin 10ms --seed 1 --packet-size"


def run(text):
    assert cli.main(text.split()) == 0


def ns2(path):
    gaps, sizes = np.fromfile(path, ">u4").astype(int).reshape(-1, 2).T
    return gaps.cumsum(), sizes


def binned(micros, sizes, count=0):
    return np.bincount(micros // 10_000, sizes, count)


def assert_received(text, micros, sizes, delay):
    """The sink has every packet, at most `delay` microseconds late, and so the source's H."""
    times, received = np.loadtxt(text.splitlines(), usecols=(0, 1)).T
    times = np.rint(times * 1e6).astype(int)
    assert np.array_equal(received, sizes)
    assert np.all((micros <= times) & (times <= micros + delay))
    source, sink = (gs.whittle(binned(t, sizes)[:6000]).hurst for t in (micros, times))
    assert abs(sink - source) < 0.02 and abs(source - 0.8) < 0.05


def output_of(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True, timeout=300).stdout


@pytest.mark.parametrize("size", ["1500", "imix"])
def test_ns2_replays_a_minute(size):
    need(shutil.which("ns"), "ns-2")
    run(f"{MINUTE} {size} -o traffic.ns2")
    output_of("ns", EXAMPLES / "ns2_replay.tcl", "traffic.ns2", "events.tr")
    events = (line.split() for line in Path("events.tr").read_text().splitlines() if line[0] == "r")
    assert_received("\n".join(f"{e[1]} {e[5]}" for e in events), *ns2("traffic.ns2"), 50)


def test_ns3_replays_a_minute():
    if not (Path("/usr/include/ns3").is_dir() and shutil.which("g++")):
        pytest.skip("needs ns-3")
    libraries = [
        f"-lns3-{name}"
        for name in ("core", "network", "internet", "point-to-point", "applications")
    ]
    output_of("g++", "-std=c++17", EXAMPLES / "ns3_replay.cc", "-o", "replay", *libraries)
    for size in ("1500", "imix"):
        run(f"{MINUTE} {size} -o traffic.ns3")
        millis, sizes = np.loadtxt("traffic.ns3", int, usecols=(2, 3)).T
        assert_received(output_of("./replay", "traffic.ns3"), 1000 * millis, sizes, 500)


@pytest.mark.slow
def test_tshark_reads_a_minute():
    need(shutil.which("tshark"), "tshark")
    run(f"{MINUTE} 1500 -o traffic.pcap")
    run(f"{MINUTE} 1500 -o traffic.ns2")
    gs.write_packets("odd.pcap", [40_000] * 200, packet_size=[*range(42, 3000), 65535], rng=1)
    checks = "-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"
    names = "frame.time_epoch frame.len ip.checksum.status udp.checksum.status ip.src ip.dst"
    fields = [word for name in names.split() for word in ("-e", name)]
    for path in ("odd.pcap", "traffic.pcap"):
        text = output_of("tshark", "-n", "-r", path, *checks, "-T", "fields", *fields)
        assert {line.split("\t", 2)[2] for line in text.splitlines()} == {
            "1\t1\t192.0.2.1\t198.51.100.1"
        }
    assert_received(text, *ns2("traffic.ns2"), 0)


@pytest.mark.parametrize("dispersion", ["even", "batch", "exponential"])
def test_our_reader_finds_the_bins_that_were_written(dispersion):
    load = 1500 * gs.traffic.to_counts(gs.FGN(0.8, mean=8, std=2).sample(2000, rng=1))
    gs.write_packets("a.pcap", np.append([0, 0], load), dispersion=dispersion, rng=1)
    found = gs.read_table("a.pcap", bin="10ms", bytes=True).values
    assert np.array_equal(found, load[:-1])
    gs.write_packets("a.ns3", load, dispersion=dispersion, rng=1)
    millis = np.loadtxt("a.ns3", int, usecols=2)
    for origin in (0, millis[0]):
        assert np.array_equal(1500 * np.bincount((millis - origin) // 10), load)


def test_every_format_holds_the_same_packets():
    options = {
        "bitrate": "2Mbps",
        "duration": "5s",
        "packet_size": "imix",
        "dispersion": "uniform",
        "rng": 3,
    }
    names = "a.ns2", "a.ns3", "a.pcap", "a.pcap.gz", "a.csv", "a.txt"
    written = [gs.write_packets(name, gs.MWM(0.8), **options) for name in names]
    micros, sizes = ns2("a.ns2")
    assert {file[1:] for file in written} == {(sizes.size, sizes.sum())}
    lines = [
        f"{i} I {t // 1000 + (t % 10_000 < 1000)} {s}"
        for i, (t, s) in enumerate(zip(micros, sizes, strict=True), 1)
    ]
    assert Path("a.ns3").read_text().splitlines() == lines
    for name in names[2:]:
        read = gs.read_packets(name)
        assert_close(read.times - read.times[0], (micros - micros[0]) / 1e6, 1e-9)
        assert np.array_equal(read.sizes, sizes)
    gs.write_packets("b.ns2", gs.read_packets("a.csv"))
    assert Path("b.ns2").read_bytes() == Path("a.ns2").read_bytes()


@settings(max_examples=60)
@given(
    st.lists(st.floats(0, 20_000), max_size=40),
    st.sampled_from([1500, 77, "imix", [40, 40, 9000]]),
    st.sampled_from(["even", "batch", "uniform", "exponential"]),
)
def test_bytes_are_conserved_however_the_work_is_cut(load, size, dispersion):
    load, options = [*load, 9000], {"packet_size": size, "dispersion": dispersion, "rng": 1}
    gs.write_packets("whole.ns2", load, **options)
    micros, sizes = ns2("whole.ns2")
    owed = np.cumsum(load) - binned(micros, sizes, len(load)).cumsum()
    assert np.all((owed > -0.51) & (owed < packets.Sizes.of(size).values.max()))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packets, "_PIECE", 7)
        gs.write_packets("cut.ns2", load, **options)
    assert Path("cut.ns2").read_bytes() == Path("whole.ns2").read_bytes()


@pytest.mark.parametrize(
    ("model", "options", "shape"),
    [
        (gs.FGN(0.8, std=7), {}, lambda x: 1 + x / 28),
        (gs.RecursiveFGN(0.8, mean=10), {}, lambda x: x / 10),
        (gs.MWM(0.8, mean=3), {"variation": 0.1}, lambda x: 1 + (x - 3) / 10),
        (gs.PMPP(0.8, width=3), {}, lambda x: x / 330),
    ],
)
def test_the_load_is_the_models_at_the_bitrate(device, model, options, shape):
    files = gs.write_packets(
        "r{rep}.ns2",
        model,
        bitrate=8e6,
        duration=3,
        reps=range(1, 3),
        rng=1,
        device=device,
        **options,
    )
    for file, x in zip(files, model.sample(300, reps=3, rng=1)[1:], strict=True):
        assert_close(binned(*ns2(file.path), 300).cumsum(), 10_000 * shape(x).cumsum(), 1501)
    assert [file.path for file in files] == ["r1.ns2", "r2.ns2"]


def test_a_model_of_counts_gives_packets():
    gs.write_packets("a.ns2", gs.SFRP(0.8), duration="2s", packet_size="imix", rng=1)
    micros, sizes = ns2("a.ns2")
    assert np.array_equal(binned(micros, None, 200), gs.SFRP(0.8).sample(200, rng=1))
    assert_mean(sizes[:, None] == [64, 594, 1518], np.array([7, 4, 1]) / 12)


@pytest.mark.parametrize("unit", ["--bytes", ""])
def test_a_fitted_model_keeps_the_captures_bin_and_sizes(unit, capsys):
    options = {"bitrate": "1M", "duration": "100s", "packet_size": [100, 100, 100, 1200], "rng": 1}
    capture = gs.write_packets("capture.pcap", gs.MWM(0.7, std=0.3), **options)
    run(f"fit capture.pcap --bin 20ms {unit} -o model.json")
    assert json.loads(Path("model.json").read_text())["capture"]["sizes"] == [100, 1200]
    run("generate model.json --duration 100s --reps 2 --seed 1 -o out.ns2")
    micros, sizes = ns2("out-1.ns2")
    assert_mean(sizes == 100, 0.75)
    assert sizes.sum() == pytest.approx(capture.bytes, rel=0.1) and 99e6 < micros[-1] < 100e6
    assert f"out-1.ns2: {sizes.size:,} packets" in capsys.readouterr().err
    run("generate --bitrate 1M -n 100 --packet-size capture.pcap -o other.ns2")
    assert set(ns2("other.ns2")[1]) == {100, 1200}


def test_advice_on_reading_sizes_names_the_command_that_takes_it(capsys):
    Path("a.csv").write_text("time,size\n0.1,64\n0.2,\n0.3,64\n")
    assert cli.main(["generate", "--bitrate", "1M", "--packet-size", "a.csv"]) == 1
    assert "--missing drop (to `gpuselfsim fit`" in capsys.readouterr().err


def test_memory_does_not_grow_with_the_packets():
    peaks, options = [], {"format": "pcap", "bitrate": 2e7, "packet_size": 64, "rng": 1}
    for duration in (1, 5, 20):
        tracemalloc.start()
        gs.write_packets("a", gs.FGN(0.7), duration=duration, **options)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1] < 2**26


def test_bitrates():
    texts = "10Mbit/s", "10 mbps", "10M", "1.25MB/s", "1e7", "10000 kb/s", "0.01Gbit/s", 10**7
    assert list(map(bits_a_second, texts)) == pytest.approx([1e7] * 8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o a.pcap", "needs a bitrate"),
        ("mwm -n 100 -o a.pcap", "less than one packet"),
        ("--bitrate fast -o a.pcap", "such as 10Mbit/s"),
        ("--bitrate -1M -o a.pcap", "such as 10Mbit/s"),
        ("--bitrate 1M --packet-size 20 -o a.pcap", "42 to 65535"),
        ("--bitrate 1M --packet-size 1.5 -o a.ns2", "whole numbers"),
        ("--bitrate 1M --packet-size big -o a.ns2", "imix"),
        ("--bitrate 1M --packet-size fitted -o a.ns2", "fitted to packets"),
        ("--bitrate 1M --duration 25ms -o a.ns2", "whole number of bins"),
        ("--bitrate 1M --duration 1s -n 5 -o a.ns2", "one of"),
        ("--bitrate 1T --bin 1s -n 9 -o a.ns2", "shorter bin"),
        ("--bitrate 1 --variation 0 --bin 1d -n 9 -o a.ns2", "gap"),
        ("--bitrate 1M --reps 2", "file of its own"),
        ("--bitrate 1M --endless", "cannot stream"),
        ("fbm --bitrate 1M -o a.ns2", "paths"),
    ],
)
def test_mistakes_get_one_line_and_leave_no_file(options, message, capsys):
    assert cli.main(["generate", *options.split()]) != 0
    out, err = capsys.readouterr()
    assert message in err and err.count("\n") == 1 and not out and not list(Path().iterdir())
