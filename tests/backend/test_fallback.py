"""The CPU's ways out: the plain twins, and a cache of kernels that is damaged or read-only."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import gpuselfsim as gs
from gpuselfsim.backend.cpu import fallback
from tests.helpers import assert_close

STUDY = """
import json, sys, warnings
import gpuselfsim as gs
from gpuselfsim.cli import main
with warnings.catch_warnings(record=True, action="always") as caught:
    found = gs.study("fgn", hurst=0.7, n=2**14, reps=8, rng=1, device="cpu").estimates
    main(["doctor", "--device", "cpu"])
print(json.dumps([found.tolist(), [str(w.message) for w in caught], "numba" in sys.modules]))
"""
SEEDED = """
import sys
from tests.test_interface import *
del MODELS["pmpp"]  # Its plain twin takes a minute, at one pass of Python for each event.
pinned = json.loads((PINNED / "values.json").read_text())
for name, values in seeded_values().items():
    assert values == pytest.approx(pinned[name], rel=1e-8, abs=1e-10), name
assert "numba" not in sys.modules
"""
ONE_KERNEL = """
import gpuselfsim as gs
from gpuselfsim.backend.cpu.fallback import why_plain
print(gs.Paxson(0.7).sample(64, rng=1).sum() ** 2 < 1e-20, repr(why_plain()))
"""


def run(code, **variables):
    options = {"env": os.environ | variables, "cwd": Path(__file__).parents[2], "text": True}
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_study(before="", **variables):
    """Check the numbers. Return the doctor's text, the warnings, and whether Numba loaded."""
    *report, last = run(before + STUDY, **variables).splitlines()
    estimates, warned, has_numba = json.loads(last)
    expected = gs.study("fgn", hurst=0.7, n=2**14, reps=8, rng=1, device="cpu").estimates
    assert_close(estimates, expected, 1e-10)
    return " ".join(" ".join(report).split()), warned, has_numba


def test_the_plain_twins_can_be_chosen():
    report, warned, has_numba = run_study(GPUSELFSIM_KERNELS="plain")
    assert "kernels plain (GPUSELFSIM_KERNELS=plain)" in report and not warned and not has_numba


@pytest.mark.slow
def test_the_plain_twins_keep_the_seeded_values():
    run(SEEDED, GPUSELFSIM_KERNELS="plain")


def test_the_plain_twins_read_a_large_file(tmp_path):
    (path := tmp_path / "x.csv").write_text("a,b\n" + "1,2.5\n3,4.5\n" * 10**5)
    code = f"import gpuselfsim as gs; print(gs.read_series({str(path)!r}, column='b').sum())"
    assert float(run(code, GPUSELFSIM_KERNELS="plain")) == 7e5


@pytest.mark.parametrize(
    "damage",
    [
        "import sys; sys.modules['numba'] = None",
        "import numba.extending; del numba.extending.lower_builtin",
        "import numba.core.cgutils as internals; internals.alloca_once = None",
    ],
    ids=["no Numba", "fails on import", "fails on compiling"],
)
@pytest.mark.slow
def test_a_kernel_that_cannot_be_built_gives_one_warning(damage, tmp_path):
    report, warned, _ = run_study(damage, NUMBA_CACHE_DIR=str(tmp_path))
    assert "kernels plain (a kernel could not be built" in report
    assert len(warned) == 1 and "plain NumPy" in warned[0]


def test_an_error_of_another_kind_is_not_hidden():
    with pytest.raises(ZeroDivisionError):
        fallback.either(lambda: 1 / 0, lambda: 0)()
    assert not fallback.why_plain()


def test_an_unknown_choice_is_refused():
    code = "import gpuselfsim.cli, sys; sys.stderr = sys.stdout; gpuselfsim.cli.main(['study'])"
    assert "did you mean 'plain'" in run(code, GPUSELFSIM_KERNELS="plane")


@pytest.mark.slow
def test_a_damaged_cache_is_rebuilt_and_a_full_disk_is_done_without(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    full_disk = (
        "import numba.core.caching as c\n"
        "def refuse(*_): raise OSError(28, 'No space left on device')\n"
        "c.IndexDataCacheFile._open_for_write = refuse"
    )
    assert run(full_disk + ONE_KERNEL, **cache) == "True ''\n" and not [*tmp_path.rglob("*.nb?")]
    run(ONE_KERNEL, **cache)
    damaged = [min(tmp_path.rglob("*.nbi")), max(tmp_path.rglob("*.nbc"))]
    for path in damaged:
        path.write_bytes(b"")
    assert run(ONE_KERNEL, **cache) == "True ''\n"
    assert all(path.stat().st_size for path in damaged)
