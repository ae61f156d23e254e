"""The examples in docstrings, in the manual and in the notebooks all run."""

import doctest
import inspect
import operator
import re

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest

import gpuselfsim as gs
from tests.manual import PAGES, ROOT, examples
from tests.test_interface import PUBLIC

FIRST = ("README", "tutorial")
CALLED = [k for k, v in PUBLIC.items() if not inspect.isclass(v) or issubclass(v, gs.Model)]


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


@pytest.mark.parametrize("name", CALLED)
def test_functions_and_models_have_full_docstrings(name):
    thing = PUBLIC[name]
    parts = re.split(r"^(\w[\w ]*)\n-+\n", inspect.getdoc(thing), flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    described = re.findall(r"^\**(\w[\w, ]*?)(?: :|$)", sections.get("Parameters", ""), re.M)
    names = [name for line in described for name in line.split(", ")]
    assert sorted(names) == sorted(inspect.signature(thing).parameters)
    assert "Returns" in sections or inspect.isclass(thing)
    for line in re.findall(r"^\S[^:\n]*", sections["See Also"], re.M):
        for other in line.strip().split(", "):
            assert callable(operator.attrgetter(other)(gs))


@pytest.mark.parametrize("name", PUBLIC)
def test_markdown_finds_no_emphasis_in_a_formula(name):
    thing = PUBLIC[name]
    members = [m for key, m in vars(thing).items() if not key.startswith("_")]
    for text in filter(None, map(inspect.getdoc, [thing, *filter(callable, members)])):
        prose = re.sub(r"\n\n    .*?\n\n", "", text.partition("Examples\n---")[0], flags=re.S)
        assert "*" not in re.sub(r"``.*?``|^\*\*options", "", prose, flags=re.S | re.M)


def test_the_reference_has_every_public_name_once():
    text = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/reference/*.md"))
    assert sorted(re.findall(r"^::: gpuselfsim\.(\S+)", text, re.M)) == sorted(PUBLIC)


def test_the_gallery_has_every_model_and_contamination():
    text = (ROOT / "docs/gallery.md").read_text("utf-8")
    for name in (*gs.models.EVERY_MODEL, *gs.models.CONTAMINATIONS):
        assert f"| `{name}` |" in text


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.stem not in FIRST)) for p in PAGES],
)
def test_a_page_runs_by_itself_and_shows_real_output(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
    for example in examples(page):
        for line in (example.shown or "").splitlines():
            assert line == "..." or line in example.printed, example.printed
        assert not example.picture or plt.gcf().axes
        plt.close("all")


def test_the_counts_and_the_version_are_the_products():
    counts = len(gs.models.EVERY_MODEL), len(gs.models.CONTAMINATIONS)
    text = " ".join((ROOT / "README.md").read_text("utf-8").split())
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
