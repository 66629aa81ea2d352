"""Writes a design in other programs' formats, one format a file."""

from __future__ import annotations

import importlib
from collections.abc import Mapping
from pathlib import Path

from gpusewer.audit.check import Audit
from gpusewer.errors import InputError
from gpusewer.io.atomic import whole_file
from gpusewer.io.text import read_bytes

# Imported when asked for, since most need an extra.
_WRITERS = {
    ".inp": "export.swmm:write_swmm",
    ".gpkg": "export.gis:write_geopackage",
    ".geojson": "export.gis:write_geojson",
    ".dxf": "export.dxf:write_dxf",
    ".xml": "export.landxml:write_landxml",
    ".landxml": "export.landxml:write_landxml",
    ".xlsx": "export.workbook:write_workbook",
    ".csv": "io.design_table:write_design",
    ".html": "report.page:write_report",
}


def require_not_the_model(path: Path, attachments: Mapping[str, bytes]) -> None:
    if path.is_file() and read_bytes(path) == attachments.get("swmm"):
        raise InputError(f"{path} is the model that this problem came from; name another file")


def export(audit: Audit, path: Path, suffix: str | None = None) -> None:
    suffix = suffix or path.suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: the suffix must be one of {', '.join(_WRITERS)}")
    require_not_the_model(path, audit._survey.problem.attachments)
    module, function = _WRITERS[suffix].split(":")
    write = getattr(importlib.import_module(f"gpusewer.{module}"), function)
    with whole_file(path) as spare:
        write(spare, audit)
