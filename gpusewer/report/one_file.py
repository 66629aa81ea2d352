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
    """The template starts by including head.html. A script lies beside it, or among the shared templates."""
    # With no "<" left, no name can close the script or open a comment.
    packed = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    loader = jinja2.FileSystemLoader([template.parent, TEMPLATES])
    templates = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, keep_trailing_newline=True)
    script = "".join(loader.get_source(templates, name)[0] for name in scripts)
    page = templates.get_template(template.name).render(data=Markup(packed), script=Markup(script), **shown)
    path.write_text(page, encoding="utf-8", errors="replace")
