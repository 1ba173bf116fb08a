"""Pages from templates. Everything put into one is escaped."""

from pathlib import Path
from typing import Any

import jinja2

from forward_model.base.storage import write_text


def write_page(path: Path, template: str, **content: Any) -> None:
    loader = jinja2.FileSystemLoader(Path(__file__).parent / "templates")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    write_text(path, environment.get_template(template).render(**content))
