"""Renders the self-contained HTML pages. Everything that is filled in is escaped."""

from pathlib import Path
from typing import Any

import jinja2

from drcate.output.files import write_text
from drcate.output.rounding import plain

TEMPLATES = Path(__file__).parent / "templates"


def write_page(path: Path, template: str, **values: Any) -> None:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["cell"] = _cell
    write_text(path, environment.get_template(template).render(values))


def _cell(value: Any) -> str:
    if not isinstance(value, float):
        return str(value)
    return "" if value != value else plain(value)
