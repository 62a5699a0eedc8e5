"""`report.html`: one file, with its figures inside."""

import base64
from pathlib import Path
from typing import Any

import jinja2


def write_page(path: Path, figures: dict[str, Path], **content: Any) -> None:
    """Fill the template. All content is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("somnops.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    images = {name: base64.b64encode(png.read_bytes()).decode() for name, png in figures.items()}
    page = environment.get_template("report.html").render(images=images, **content)
    path.write_text(page, encoding="utf-8")
