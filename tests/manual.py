"""Running the examples on a page of the manual, for the tests and for making its pictures."""

import contextlib
import importlib.util
import io
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from gpuselfsim.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
_EXAMPLE = re.compile(
    r"(?P<skipped><!-- not run -->\n)?```(?P<language>python|sh)\n(?P<code>.*?)```\s*"
    r"(?:```text\n(?P<shown>.*?)```\s*)?(?:!\[[^]]*\]\((?P<picture>[^)]*)\))?",
    re.S,
)


class Example(NamedTuple):
    """What a block of code `printed`, and the output and the picture that the page shows for it."""

    printed: str
    shown: str | None
    picture: str | None


def examples(page: Path) -> Iterator[Example]:
    """Run each block in the current folder. Of a shell's lines, only our own commands are run."""
    names = {"__name__": "__main__"}
    for block in _EXAMPLE.finditer(page.read_text("utf-8")):
        code, is_python = block["code"], block["language"] == "python"
        compiled = compile(code, page.name, "exec") if is_python else None
        if block["skipped"] or ("import torch" in code and not importlib.util.find_spec("torch")):
            continue
        output = io.StringIO()
        with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
            if compiled:
                exec(compiled, names)
            for line in re.findall(r"^gpuselfsim (.*)", code, re.M):
                assert main(shlex.split(line, comments=True)) == 0, output.getvalue()
        yield Example(output.getvalue(), block["shown"], block["picture"])
