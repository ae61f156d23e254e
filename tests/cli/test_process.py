"""What every command shares: pipes, messages about mistakes, and the first run."""

import json
import os
import subprocess
import sys

import pytest

import gpuselfsim as gs

COMMAND = [sys.executable, "-m", "gpuselfsim"]


def test_pipes():
    line = [*COMMAND, "generate", "srp", "--endless", "--seed", "1"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        head = b"".join(process.stdout.readline() for _ in range(500))
        process.stdout.close()
        assert process.wait(60) == 0 and process.stderr.read() == b""
    found = json.loads(subprocess.check_output([*COMMAND, "estimate", "-", "--json"], input=head))
    assert (
        found["estimates"]["whittle"]["hurst"] == gs.whittle(gs.SRP(0.8).sample(500, rng=1)).hurst
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("studdy", "No such command"),
        ("study --hurst 1.2", "0 < hurst < 1"),
        ("study --hurst high", "not a number"),
        ("study --models paxon", "did you mean 'paxson'"),
        ("study --device cuda:99", "CUDA"),
        ("study -o nowhere/s.npz", "no folder"),
        ("generate -n 0", "n must be at least 1"),
        ("generate -n 1e14", "needs"),
        ("generate srp -n 1e16 -o x.npy", "its disk has"),
        ("generate fgn --window 5", "unknown fgn parameter"),
        ("generate fgn --endless", "cannot stream"),
        ("generate missing.json", "No such file"),
        ("generate x.txt", "not a gpuselfsim"),
        ("estimate missing.txt", "missing.txt: No such file"),
        ("estimate .", "directory"),
        ("estimate x.txt", "at least 16"),
        ("estimate x.txt --method wittle", "did you mean 'whittle'"),
        ("estimate x.txt --bin soon", "length of time"),
        ("estimate x.txt --bytes", "need --bin"),
        ("estimate x.txt --column z", "no column 'z'"),
        ("estimate x.txt --plot x.doc", "picture format"),
        ("estimate flat.txt", "constant"),
        ("fit x.txt", "negative"),
        ("fit x.txt -o x.txt", "it is the input"),
        ("queue x.txt --capacity 1 --utilization 0.5", "not both"),
        ("reproduce geist-table4", "Bellcore"),
        ("reproduce jeong-table3", "unknown experiment"),
    ],
)
def test_a_mistake_gets_one_line(run, in_tmp, line, message):
    (in_tmp / "x.txt").write_text("1\n-2\n5\n3\n")
    (in_tmp / "flat.txt").write_text("1\n" * 99)
    out, err = run(line, status=1)
    assert out == "" and err.count("\n") == 1 and message in err


def test_a_missing_extra_is_named(run, monkeypatch, in_tmp):
    (in_tmp / "t.parquet").write_bytes(b"PAR1\x15")
    for module in ("matplotlib.pyplot", "distributed", "openpyxl", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    with open("book.xlsx", "wb") as file:
        file.write(b"PK\x03\x04")
    for line, extra in (
        ("study --plot s.png", "plot"),
        ("study --scheduler unused", "dask"),
        ("estimate book.xlsx", "xlsx"),
        ("estimate t.parquet", "parquet"),
    ):
        assert f'pip install ".[{extra}]"' in run(line, status=1)[1]


@pytest.mark.slow
def test_only_the_first_run_says_that_it_compiles(tmp_path):
    command = [sys.executable, "-m", "gpuselfsim", "generate", "-n", "100"]
    options = {"env": {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}, "text": True, "check": True}
    first, second = (subprocess.run(command, capture_output=True, **options) for _ in range(2))
    assert first.stderr.count("compiling") == first.stderr.count("\n") == 1 and not second.stderr
