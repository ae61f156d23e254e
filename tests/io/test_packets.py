import gzip
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings

import gpuselfsim as gs
from gpuselfsim.io.formats import captures
from gpuselfsim.io.packets import PacketFile
from tests.helpers import assert_close
from tests.io.test_text import assert_read_or_refused, damaged

TIMES, SIZES, EPOCH = [0.0, 0.25, 0.375, 1.5, 3.125], [60, 1514, 9000, 64, 576], 1_700_000_000


def pcap(order="<", ticks=10**6, times=TIMES, sizes=SIZES):
    magic = 0xA1B2C3D4 if ticks == 10**6 else 0xA1B23C4D
    records = (
        struct.pack(order + "IIII", EPOCH + int(t), round(t % 1 * ticks), 3, size) + b"abc"
        for t, size in zip(times, sizes, strict=True)
    )
    return struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 3, 1) + b"".join(records)


def pcapng(order="<", first=0, last=5):
    def block(kind, layout, *fields):
        length = struct.pack(order + "I", struct.calcsize(order + layout) + 12)
        return (
            struct.pack(order + "I", kind) + length + struct.pack(order + layout, *fields) + length
        )

    blocks = [
        block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1),
        block(1, "HHI", 1, 0, 0),
        block(1, "HHI HHB3x", 1, 0, 0, 9, 1, 9),
        block(1, "HHI HHB3x HHq", 1, 0, 0, 9, 1, 128 + 10, 14, 8, EPOCH),
        block(4, "I", 0),
    ]
    for i in range(first, last):
        ticks, start = ((10**6, EPOCH), (10**9, EPOCH), (1024, 0))[i % 3]
        stamp = start * ticks + round(TIMES[i] * ticks)
        blocks.append(block(6, "5I4x", i % 3, stamp >> 32, stamp % 2**32, 4, SIZES[i]))
    return b"".join(blocks)


def listing(template, header=""):
    rows = (
        template.format(i=i + 1, t=t, s=s)
        for i, (t, s) in enumerate(zip(TIMES, SIZES, strict=True))
    )
    return header + "\n".join(rows)


WIRESHARK = listing(
    '"{i}","{t:.6f}","192.168.100.200","TCP","{s}","a, b"',
    '"No.","Time","Source","Protocol","Length","Info"\n',
)
FORMS = {
    **{f"pcap {order} {ticks}": pcap(order, ticks) for order in "<>" for ticks in (10**6, 10**9)},
    **{f"pcapng {order}": pcapng(order) for order in "<>"},
    "two sections": pcapng("<", 0, 2) + pcapng(">", 2, 5),
    "gzip": gzip.compress(pcap(), mtime=0),
    "archive": listing("{t:12.6f} {s:5d} "),
    "archive, tcp": listing("{t:.6f} 1 2 23 1025 {s}"),
    "wireshark": WIRESHARK,
    "wireshark, german": listing("{i};{t:.6f};{s}", "No.;Time;Length\n").replace(".", ","),
    "wireshark, dates": listing("{i},2024-02-29 00:00:0{t:.6f},{s}", "No.,Time,Length\n"),
}


@pytest.mark.parametrize("content", FORMS.values(), ids=FORMS)
def test_forms_of_packets(save, content):
    packets = gs.read_packets(save(content))
    assert packets.times.tolist() == TIMES and packets.sizes.tolist() == SIZES
    assert PacketFile(save(content)).bin(1.0, in_bytes=True).tolist() == [10574, 64, 0]
    with pytest.raises(ValueError, match="list of packets"):
        gs.read_series(save(content))


def test_nanoseconds_survive(save):
    assert_close(
        gs.read_packets(save(pcap("<", 10**9, [0.5, 0.5 + 1e-9], [1, 1]))).duration, 1e-9, 1e-15
    )


@pytest.mark.parametrize("content", [pcap()[:-1], pcap()[:-10], pcapng()[:-5]])
def test_a_cut_capture_gives_its_whole_packets(save, content):
    with pytest.warns(UserWarning, match="4 whole packets"):
        assert gs.read_packets(save(content)).times.tolist() == TIMES[:4]


def test_gaps(save):
    text = "\n".join(str(int(1000 * gap)) for gap in np.diff(TIMES))
    assert gs.read_packets(save(text), gaps=True, unit="ms").times.tolist() == TIMES
    assert gs.read_packets(save("gap (ms)\n" + text), unit="ms").sizes is None
    with pytest.raises(ValueError, match="give gaps"):
        gs.read_packets(save((text + "\n") * 5))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (pcap()[:24], (1, False), "no whole packet"),
        (pcap()[:43] + b"\xff" * 40, (1, False), "after packet 1"),
        (pcap(), (1e-9, False), "wider bins"),
        (pcap(), (10, False), "shorter than one bin"),
        ("0.5\n2.5\n", (1, True), "no packet sizes"),
        ("Interval start,All Packets\n0,5\n1,7\n", (1, False), "binned already"),
    ],
)
def test_errors(save, content, options, message):
    with pytest.raises(ValueError, match=message):
        PacketFile(save(content)).bin(*options)


def test_binning_holds_no_capture_and_takes_time_that_steps_back(save, monkeypatch):
    monkeypatch.setattr(captures, "CHUNK", 2**16)
    peaks = []
    for count in (10_000, 30_000):
        times = np.linspace(0, 90, count).round(6)
        times[-1] = -2
        path = save(pcap(times=times.tolist(), sizes=[60] * count))
        tracemalloc.start()
        found = PacketFile(path).bin(1.0, in_bytes=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert np.array_equal(found, gs.traffic.bin_arrivals(times, 1.0)[:-1])
    assert peaks[1] < 1.1 * peaks[0]


@settings(max_examples=600)
@given(damaged([pcap(), pcapng(), pcapng(">"), gzip.compress(pcap(), mtime=0), WIRESHARK.encode()]))
def test_a_damaged_capture_is_read_or_refused(save, content):
    assert_read_or_refused(save(content))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("ethernet.pcap", (4631, 3738523, 15.645760)),
        ("linux-cooked-ns.pcap", (518, 451558, 51.017912)),
        ("many-interfaces.pcapng", (64, 15954, 2.590777)),
    ],
)
def test_real_captures(data, name, expected):
    packets = gs.read_packets(data / name)
    assert_close([len(packets), packets.sizes.sum(), packets.duration], expected, 5e-7)
