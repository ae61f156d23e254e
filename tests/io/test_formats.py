"""Each format gives the series that was written in it, and any damage gives a plain error."""

import bz2
import gzip
import io
import json
import pickle
import tarfile
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import gpuselfsim as gs
from gpuselfsim.io.sources import stream
from tests.helpers import assert_close
from tests.io.material import BYTES, DAYS, PACKETS, SIZES, STAMPS, X, Y, events, rows, written
from tests.io.test_text import damaged

FRAME = pd.DataFrame({"time": DAYS, "load": X})
CSV, ISO = FRAME.to_csv(index=False), {"date_format": "iso"}


def zipped(members):
    def write(buffer):
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)

    return written(write)


def tarred(name, content):
    def write(buffer):
        with tarfile.open(fileobj=buffer, mode="w") as archive:
            (member := tarfile.TarInfo(name)).size = len(content)
            archive.addfile(member, io.BytesIO(content.encode()))

    return written(write)


def npz(**arrays):
    return zipped({f"{k}.npy": written(lambda b, v=v: np.save(b, v)) for k, v in arrays.items()})


def mat(variables, **options):
    return written(lambda buffer: scipy.io.savemat(buffer, variables, **options))


RDB = "# a note\nagency_cd\tsite_no\tdatetime\t{0}_00060\t{0}_00060_cd\n5s\t15s\t20d\t14n\t10s"
PAIRS = [[1614556800 + 86400 * i, str(v)] for i, v in enumerate(X)]
INTERVAL = "[{stream:>3}] {i:3}.00-{end}.00 sec  5.62 MBytes  {rate}bits/sec    0    1.12 MBytes"
RATES = {"end": range(1, 121), "rate": [f"{v} M" if v < 55 else f"{v / 1000:.4f} G" for v in X]}
TOTAL = "- - - -\n[  5]   0.00-120.00 sec  715 MBytes  50.0 Mbits/sec    0    sender\n"
DATED = {
    **{f"bzip2 {level}": bz2.compress(CSV.encode(), level) for level in (1, 5)},
    "zip": zipped({"a/load.csv": CSV, "README.txt": "1\n2", "__MACOSX/a/._load.csv": "\0"}),
    "gzip in zip": zipped({"load.csv.gz": gzip.compress(CSV.encode(), mtime=0)}),
    "tar": gzip.compress(tarred("load.csv", CSV), mtime=0),
    "npz": npz(time=DAYS.to_numpy(), load=X, seed=3),
    "parquet": written(FRAME.to_parquet),
    "parquet, indexed": written(FRAME.set_index("time").tz_localize("UTC").to_parquet),
    "parquet, dates": written(FRAME.assign(time=DAYS.date, note="a").to_parquet),
    **{
        f"json {o}": FRAME.set_index("time").to_json(orient=o, **ISO)
        for o in ("index", "columns", "split", "table")
    },
    "json records": FRAME.to_json(orient="records", indent=1, **ISO),
    "json series": FRAME.set_index("time")["load"].to_json(**ISO),
    "json lines": FRAME.to_json(orient="records", lines=True, **ISO),
    "json lists": json.dumps(
        {"unit": "kW", "at": [1.5, 2.5], "daily": {"time": list(DAYS.astype(str)), "load": list(X)}}
    ),
    "prometheus": json.dumps(
        {"status": "ok", "data": {"result": [{"metric": {}, "values": PAIRS}]}}
    ),
    "rdb": rows("USGS\t01234567\t{d:%F}\t{x}\tA", RDB.format(1)),
}
UNDATED = {
    "json": json.dumps(list(X)),
    "npz, one array": npz(load=X[None]),
    "mat": mat({"load": X[:, None], "rate": 5, "note": "text"}, do_compression=True),
    "mat 4": mat({"load": X}, format="4"),
    "ping": rows(
        "64 bytes from h (192.0.2.1): icmp_seq={n} ttl=57 time={x} ms",
        "PING h",
        "\n--- h ---\n",
        n=np.arange(65500, 65620) % 2**16,
        x=X,
    ),
    "ping -D": rows("[161455680{i}.5] 64 bytes from 192.0.2.1: icmp_seq={i} ttl=57 time={x} ms"),
    "ping, windows": rows(
        "Reply from 192.0.2.1: bytes=32 time={x}ms TTL=57", "Pinging h with 32 bytes"
    ),
}
IPERF = {
    "iperf3": rows(INTERVAL, "Connecting", TOTAL, stream=[5] * 120, **RATES),
    "iperf3 -P": rows(
        INTERVAL.replace("{rate}", "1 K").replace("{stream:>3}", "  5") + "\n" + INTERVAL,
        stream=["SUM"] * 120,
        **RATES,
    ),
    "iperf3 -J": json.dumps(
        {
            "intervals": [
                {"sum": {"start": i, "seconds": 1, "bytes": 5, "bits_per_second": 1e6 * v}}
                for i, v in enumerate(X)
            ]
        }
    ),
}
WIRED = "{t} {0} cbr {s} ------- 2 0.0 2.0 {i} {i}"
HOPS = "\n".join(
    f"{event} " + WIRED.replace("{0}", link) for link in ("0 1", "1 2") for event in "+-r"
)
EVENTS = {
    "access log": events('192.0.2.1 - - [{d:%d/%b/%Y:%T} -0500] "GET /a b HTTP/1.1" 200 {s}'),
    "combined": events(
        'h:80 ::1 - al [{d:%d/%b/%Y:%T} +0000] "GET /\\" HTTP/2" 404 {s} "-" "a (b)"'
    ),
    "w3c": events("{d:%F %T} GET {s}", "#Version: 1.0\n#Fields: date time cs-method sc-bytes"),
    "tcpdump": events(
        "{d:%T.%f} IP a.80 > b.5000: UDP, length {s}", "listening on eth0", "\n3 packets captured\n"
    ),
    "tcpdump -ttvi": events(
        "1614556{t:010.6f} eth0 In  IP (tos 0x0, proto TCP (6), length {s})\n    a > b: length 0"
    ),
    "tcpdump -ttt": rows(
        " 00:00:0{g:.6f} IP a > b: tcp {s}",
        g=np.diff(STAMPS, prepend=STAMPS[:1]) / np.timedelta64(1, "s"),
        s=SIZES,
    ),
    "tshark": events("{i:5} {t:10.6f} 192.0.2.1 → 192.0.2.2 TLSv1.2 {s} 443 → 5000 [ACK] Len=0"),
    "tshark -t ad": events("{i:5} {d:%F %T.%f}           ->           PPP LCP {s} Echo"),
    "tshark fields": events("{d:%b %e, %Y %T.%f}000 CET\t{s}"),
    "ns-2": events(HOPS),
    "ns-2, one link": events("r " + WIRED.replace("{0}", "0 1")),
    "ns-2 wireless": events(
        "s {t} _0_ AGT  --- {i} cbr 1 [0 0]\nr {t} _1_ RTR  --- {i} cbr 1 [0 0]\nr {t} _1_ AGT  "
        "--- {i} cbr {s} [0 0]"
    ),
    "ns-2 new wireless": events(
        "r -t {t} -Hs 1 -Hd 1 -Ni 1 -Nx 0.0 -Nl AGT -Nw --- -It cbr -Il {s} -If 0"
    ),
    "json lines": events('{{"ts": "{d:%FT%T.%f}Z", "bytes": {s}, "peer": {{"port": 80}}}}'),
}


@pytest.mark.parametrize("content", DATED.values(), ids=DATED)
def test_a_dated_series(save, content):
    table = gs.read_table(save(content))
    assert_close(table.values, X)
    assert np.array_equal(table.times, DAYS) and table.source.used == X.size


@pytest.mark.parametrize("name", [*UNDATED, *IPERF])
def test_a_series(save, name):
    assert_close(gs.read_series(save((UNDATED | IPERF)[name])) / (1e6 if name in IPERF else 1), X)


@pytest.mark.parametrize("content", EVENTS.values(), ids=EVENTS)
def test_events(save, content):
    path = save(content)
    assert np.array_equal(gs.read_table(path, bin=1).values, PACKETS)
    table = gs.read_table(path, bin=1, bytes=True)
    assert np.array_equal(table.values, BYTES)
    assert table.source.used + table.source.skipped == content.count("\n")
    assert np.array_equal(gs.read_packets(path).sizes, SIZES)
    with pytest.raises(ValueError, match="bin="):
        gs.read_series(path)


def test_ns2_counts_on_a_link_when_asked_or_in_doubt(save):
    path = save(events(HOPS.replace(" 2.0 ", " 7.0 ")))
    with pytest.raises(ValueError, match=r"0-1, 1-2, as with where={'link': '0-1'}"):
        gs.read_packets(path)
    for where in ({"link": "1-2"}, {"link": "0-1", "event": "+"}):
        assert np.array_equal(gs.read_table(path, bin=1, where=where).values, PACKETS)


@pytest.mark.parametrize(
    ("name", "lost"),
    [
        ("ping", ""),
        ("ping -D", "Request timeout for icmp_seq 9\n"),
        ("ping, windows", "Request timed out.\n"),
    ],
)
def test_a_lost_ping_is_a_gap(save, name, lost):
    lines = UNDATED[name].splitlines(True)
    place = 9 + ("time=" not in lines[0])
    path = save("".join([*lines[:place], lost, *lines[place + 1 :]]))
    with pytest.warns(UserWarning, match="lacks 1 value in 1 gap"):
        gs.read_series(path)
    assert np.array_equal(gs.read_series(path, missing="zero"), X * (np.arange(120) != 9))


def test_a_position_counts_the_words_of_a_line(save):
    with pytest.warns(UserWarning):
        for column in (7, "size"):
            assert np.array_equal(gs.read_series(save(EVENTS["access log"]), column=column), SIZES)


def test_a_line_that_makes_no_sense_is_counted_and_shown(save):
    with pytest.warns(UserWarning, match="line 1: skipped 'oops'"):
        account = gs.read_packets(save("oops\n" + EVENTS["access log"])).source
    assert account.reasons["skipped"] == {"not understood": 1}


def test_rdb_with_several_sites_and_ice(save):
    second = rows("USGS\t07654321\t{d:%F}\t{x}\tP", RDB.format(2), d=DAYS, x=["Ice", *Y[1:]])
    path = save(DATED["rdb"] + second)
    with pytest.raises(ValueError, match="group='site_no'"):
        gs.read_table(path, missing="zero")
    table = gs.read_table(path, group="site_no", missing="zero")
    assert table.names == ["01234567", "07654321"] and np.array_equal(table.values[1], [0, *Y[1:]])


@pytest.mark.parametrize(
    ("content", "sheet"),
    [
        (zipped({"a.csv": "1\n2\n", "in/b.csv": CSV}), "b.csv"),
        (npz(a=Y[:50], b=X), "b"),
        (mat({"a": np.eye(3), "b": X}), "b"),
        (json.dumps({"a": list(Y[:50]), "in": {"b": list(X)}}), "in.b"),
    ],
)
def test_one_of_several_parts_must_be_named(save, content, sheet):
    with pytest.raises(ValueError, match=f"give sheet, from .*{sheet}'"):
        gs.read_series(save(content))
    assert np.array_equal(gs.read_series(save(content), sheet=sheet), X)


@pytest.mark.parametrize(
    "write",
    [
        lambda x: npz(x=x),
        lambda x: mat({"x": x}),
        lambda x: json.dumps(x.tolist()),
        lambda x: written(lambda b: np.save(b, x)),
    ],
)
def test_a_tall_array_keeps_its_last_axis_with_a_warning(save, write):
    x = gs.FGN(0.7).sample(20, reps=30, rng=1)
    with pytest.warns(UserWarning, match="30 rows is taken as a series of 20 values") as caught:
        assert np.array_equal(gs.read_table(save(write(x))).values, x)
    assert len(caught) == 1
    assert np.array_equal(gs.read_table(save(write(x)), axis=0).values, x.T)
    assert np.array_equal(gs.read_table(save(write(x[:, :3]))).values, x[:, :3].T)


@pytest.mark.parametrize("name", ["zip", "gzip in zip", "tar", "npz", "parquet", "mat"])
def test_what_unpacks_past_the_limit_is_refused(save, monkeypatch, name):
    monkeypatch.setattr(stream, "MAX_UNPACKED", 900)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        gs.read_series(save((DATED | UNDATED)[name]))


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (pickle.dumps(X), "a pickle.*numpy.save"),
        (npz(x=np.array([{}, {}])), "no arrays of numbers"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "cannot be read as NetCDF or HDF5"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7"),
        (mat({"s": {"x": X}}), "out of any struct"),
        (b"\x28\xb5\x2f\xfd" + bytes(9), "zstd -dc"),
        (b"\xd0\xcf\x11\xe0" + bytes(9), "save it as .xlsx"),
        (zipped({"mimetype": "spreadsheet", "content.xml": "5"}), "save it as .xlsx"),
        ("<!DOCTYPE html>\n<p>\n404\n", "a web page"),
        (X.tobytes(), "numpy.fromfile"),
        (DATED["zip"][:-30], "cut-off zip"),
        (DATED["json records"][:-9], "line .*cut off"),
        ("[" * 10**5, "nested too deeply"),
        ('{"error": "no such key"}', "no lists of numbers"),
        ("Dear reader,\nthere is no data.\n", "found no column of numbers.*JSON"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_a_file_that_cannot_be_read_gets_true_advice(save, content, advice):
    with pytest.raises(ValueError, match=advice):
        gs.read_series(save(content))


def _seeds():
    from tests.io.test_times import FORMS, LISTS, LONG
    from tests.io.test_values import CALENDARS, MIXED

    every = [
        *(DATED | IPERF | EVENTS | LONG | CALENDARS).values(),
        rows("{d},{x}", d=DAYS, x=MIXED),
    ]
    every += [form[0] for form in (*FORMS.values(), *LISTS.values())]
    every += [content for name, content in UNDATED.items() if not name.startswith("mat")]
    short = (
        "".join(c.splitlines(True)[:24]).encode() if isinstance(c, str) and c[0] not in "[{" else c
        for c in every
    )
    return [c.encode() if isinstance(c, str) else c for c in short]


SEEDS = _seeds()
OPTIONS = [
    {},
    {"missing": "interpolate"},
    {"missing": "drop", "kind": "counter"},
    {"bin": 1, "bytes": True},
    {"bin": "1h", "missing": "drop"},
    {"flatten": True},
    {"group": 1, "sort": True, "missing": "zero"},
    {"axis": 1},
    {"time_column": 0, "na": 50},
]
JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.sampled_from(["", "a", "5%", "2021-03-01"]),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(
            st.sampled_from(["1", "2", "time", "data", "columns", "index", "intervals"]),
            inner,
            max_size=3,
        )
    ),
)


def assert_result_or_one_line(path, options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            table = gs.read_table(path, **options)
        except (ValueError, MemoryError) as error:
            assert "\n" not in str(error)
            assert (
                str(path) in str(error) or isinstance(error, MemoryError) or "packets" in str(error)
            )
            return
    series = table.values if table.names[1:] else [table.values]
    assert len(series) == len(table.names) and repr(table.source).count("\n") == 1
    assert all(row.ndim == 1 and row.size and np.isfinite(row).all() for row in series)


@settings(max_examples=800)
@given(damaged(SEEDS) | JSON.map(json.dumps), st.sampled_from(OPTIONS))
@pytest.mark.slow
def test_any_damage_gives_a_result_or_one_line(save, content, options):
    assert_result_or_one_line(save(content), options)
