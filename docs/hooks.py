"""What MkDocs needs to build the site: pages from outside `docs`, formulas, and links to names."""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File
from mkdocs.utils import get_relative_url
from nbconvert import MarkdownExporter

ROOT = Path(__file__).parents[1]
PAGE_OF = {
    name: f"reference/{page.stem}.html"
    for page in ROOT.glob("docs/reference/*.md")
    for name in re.findall(r"^::: gpuselfsim\.(\S+)", page.read_text("utf-8"), re.M)
}
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)
_NAME = re.compile(r"<code>gs\.([\w.]+)</code>(?!</a>)")
_SEE_ALSO = re.compile(r'(<details class="see-also".*?</summary>)\s*<p>(.*?)</p>', re.S)


def on_files(files: Any, config: Any) -> None:
    """Add the notebooks, with the outputs that they hold, and two pages from the top folder."""
    added = {name: (ROOT / name).read_text("utf-8") for name in ("CHANGELOG.md", "CONTRIBUTING.md")}
    for path in ROOT.glob("notebooks/*.ipynb"):
        text, found = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        added[f"notebooks/{path.stem}.md"] = re.sub(r"<table[^>]*>", "<table>", text)
        added |= {f"notebooks/{name}": picture for name, picture in found["outputs"].items()}
    for name, content in added.items():
        files.append(File.generated(config, name, content=content))


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links are written for the repository, where those pages lie outside `docs`."""
    markdown = re.sub(r"\]\(\.\./(notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)
    return re.sub(r"\]\((?:docs/|\.\./(?=CHANGELOG|CONTRIBUTING))", "](", markdown)


def on_page_content(content: str, page: Any, **_: object) -> str:
    """Typeset formulas as MathML, which needs no script, and link public names to the reference."""

    def typeset(match: re.Match[str]) -> str:
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    def link(name: str, prefix: str = "") -> str:
        code = f"<code>{prefix}{name}</code>"
        if not (target := PAGE_OF.get(name) or PAGE_OF.get(name.rpartition(".")[0])):
            return code
        return f'<a href="{get_relative_url(target, page.url)}#gpuselfsim.{name}">{code}</a>'

    def listed(match: re.Match[str]) -> str:
        entries = (line.partition(" : ") for line in re.split(r"\n(?=\S)", match[2]))
        items = (
            f"<li>{', '.join(map(link, names.split(', ')))}{': ' * bool(text)}{text}</li>"
            for names, _, text in entries
        )
        return f"{match[1]}<ul>{''.join(items)}</ul>"

    content = _NAME.sub(lambda match: link(match[1], "gs."), _FORMULA.sub(typeset, content))
    return _SEE_ALSO.sub(listed, content)
