"""The examples in docstrings, in the manual and in the notebooks all run."""

import doctest
import importlib.util
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest

import gpuselfsim as gs
from gpuselfsim.cli import main
from tests.io.test_packets import pcap
from tests.test_interface import PUBLIC

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(python|sh)\n(.*?)```", re.S)


@pytest.fixture(autouse=True)
def _tidy(in_tmp):
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name):
    assert ">>>" in PUBLIC[name].__doc__
    runner = doctest.DocTestRunner(verbose=False)
    for test in doctest.DocTestFinder().find(PUBLIC[name], globs={"gs": gs, "np": np}):
        runner.run(test)
    assert runner.tries and not runner.failures


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manual(page, in_tmp):
    counts = gs.traffic.to_counts(gs.MWM(0.8, mean=3, std=2).sample(4096, rng=1))
    times = gs.traffic.to_arrivals(counts, width=0.01, rng=1).round(5).tolist()
    (in_tmp / "capture.pcap").write_bytes(pcap(times=times, sizes=[600] * len(times)))
    np.savetxt("trace.txt", counts, "%d")
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for target in re.findall(r"\]\(([^)#]+)", text):
        assert (page.parent / target).exists()
    for skipped, language, code in BLOCK.findall(text):
        skipped = skipped or ("import torch" in code and not importlib.util.find_spec("torch"))
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if not skipped:
                exec(compiled, names)
        elif not skipped:
            for line in re.findall(r"^gpuselfsim (.*)", code, re.M):
                assert main(shlex.split(line, comments=True)) == 0, line


def test_the_readme_shows_real_output(capsys):
    shown = re.findall(
        r"```(python|sh)\n([^`]*)```\s*```text\n(.*?)```", PAGES[0].read_text("utf-8"), re.S
    )
    assert len(shown) == 3
    for language, code, expected in shown:
        if language == "python":
            exec(code, {})
        for line in re.findall(r"^gpuselfsim (.*)", code, re.M):
            assert main(shlex.split(line, comments=True)) == 0
        printed = "".join(capsys.readouterr())
        assert all(line in printed for line in expected.splitlines() if line != "..."), printed


def test_the_counts_and_the_version_are_the_products():
    counts = len(gs.models.EVERY_MODEL), len(gs.models.CONTAMINATIONS)
    text = " ".join(PAGES[0].read_text("utf-8").split())
    assert "{} models and {} contaminations".format(*counts) in text
    assert f"\nversion: {gs.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {gs.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.filterwarnings("default")
@pytest.mark.slow
def test_the_notebooks(monkeypatch):
    """One kernel runs them all, and forgets its names between them."""
    monkeypatch.delenv("MPLBACKEND")
    cells = []
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        code = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
        assert all(cell.execution_count for cell in code) and path.stat().st_size < 2**18
        cells += [
            nbformat.v4.new_code_cell(text)
            for text in ("%reset -f", *(cell.source for cell in code))
        ]
    notebook = nbclient.execute(nbformat.v4.new_notebook(cells=cells), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.outputs]
    assert len(outputs) > 10 and not [
        output for output in outputs if output.get("name") == "stderr"
    ]
