"""A page that needs no network: its data and its scripts are inside it."""

from __future__ import annotations

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

TEMPLATES = Path(__file__).parent / "templates"


def write_one_file(path: Path, template: Path, scripts: Sequence[str], data: dict[str, Any], **shown: Any) -> None:
    """The scripts lie beside the template, which starts by including head.html."""
    # With no "<" left, no name can close the script or open a comment.
    packed = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    script = "".join((template.parent / name).read_text(encoding="utf-8") for name in scripts)
    loader = jinja2.FileSystemLoader([template.parent, TEMPLATES])
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, keep_trailing_newline=True)
    page = templates.get_template(template.name).render(data=Markup(packed), script=Markup(script), **shown)
    path.write_text(page, encoding="utf-8", errors="replace")
