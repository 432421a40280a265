"""Sphinx's settings. The site is the README and docs/ as they stand, so the pages hold no markup of Sphinx's own."""

import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from drcate import __version__

project = "drcate"
release = __version__
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**"]
exclude_patterns = [".*", "results", "site"]  # which spares it a walk through them
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes = False  # it would turn the -- of an option into a dash

html_theme = "furo"
html_title = f"drcate {release}"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_use_index = False
html_show_search_summary = False  # excerpts are fetched, which a browser forbids for a page that is opened from disk


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """The README's tables of pages are the navigation. Published ledgers are reached through links alone."""
    if page.startswith("docs/results/"):
        source[0] = f"---\norphan: true\n---\n{source[0]}"
    if page == root_doc:
        for caption, table in re.findall(r"^\| (.*?) \| \|\n((?:\|.*\n)+)", source[0], re.MULTILINE):
            entries = [
                f"{title} <{path}>" for title, path in re.findall(r"^\| \[(.*?)\]\((.*?)\)", table, re.MULTILINE)
            ]
            source[0] += "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *entries, "```", ""])


def write_maths(writer: Any, node: nodes.Element) -> None:
    """As MathML, which browsers draw with no script and no font from the network."""
    if isinstance(node, nodes.math_block):
        writer.body.append(f'<div class="equation">{convert(node.astext(), display="block")}</div>')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def add_index(app: Any, error: Exception | None) -> None:
    if error is None:
        Path(app.outdir, "index.html").write_bytes(Path(app.outdir, f"{root_doc}.html").read_bytes())


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_maths, None), (write_maths, None))
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_index)
