"""The table of methods, and the manual's recipe for adding one."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.estimators.registry import METHODS
from tests.helpers import assert_close

ROOT = Path(__file__).parents[2]
USES = """
import numpy as np
import gpuselfsim as gs
from gpuselfsim.cli import main
assert "step_sizes" in gs.__all__
np.savetxt("x.txt", gs.FGN(0.7).sample(1000, rng=1))
assert main(["estimate", "x.txt"]) == 0
assert abs(gs.study("fgn", hurst=0.7, estimators="step-sizes", rng=1).estimates.mean() - 0.7) < 0.02
"""


@pytest.mark.parametrize("method", [m for m in METHODS if m.aliases], ids=lambda m: m.name)
def test_an_alias_names_the_same_method(method):
    names = [method.name, *method.aliases]
    found = gs.study("fgn", hurst=0.7, n=512, reps=2, estimators=names, rng=1, device="cpu")
    assert found.estimators == tuple(names) and not np.ptp(found.estimates, axis=3).any()


def recipe():
    """The file and the line of registration that the manual shows."""
    section = (ROOT / "CONTRIBUTING.md").read_text("utf-8").partition("Adding an estimator")[2]
    return re.search(r"```python\n(.*?)```", section, re.S)[1], re.search(
        r"`(Method.*?)`", section
    )[1]


def test_the_recipe_gives_the_points_in_the_units_of_the_data():
    exec(recipe()[0], names := {})
    x = gs.FGN(0.7, std=30).sample(1024, rng=1)
    fit = names["step_sizes"](x)
    expected = [abs((x - x.mean()).reshape(-1, m).sum(axis=1)).mean() for m in fit.scales]
    assert_close(fit.y, np.log2(expected), 1e-9)


@pytest.mark.slow
def test_one_file_and_one_line_register_an_estimator(tmp_path, monkeypatch):
    package = shutil.copytree(ROOT / "gpuselfsim", tmp_path / "gpuselfsim")
    code, line = recipe()
    (package / "estimators/time_domain/step_sizes.py").write_text(code)
    registry = package / "estimators/registry.py"
    registry.write_text(registry.read_text().replace("METHODS = (", f"METHODS = ({line},"))
    monkeypatch.setenv("GPUSELFSIM_KERNELS", "plain")  # The copy then has nothing to compile.
    done = subprocess.run(
        [sys.executable, "-c", USES], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0 and "\nstep-sizes " in done.stdout, done.stderr
