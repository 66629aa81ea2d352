"""GeoPackage and GeoJSON."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.errors import note, require_extra
from gpusewer.export.placing import map_lines, map_positions
from gpusewer.report.schedules import manhole_schedule, pipe_schedule


def _layers(
    audit: Audit, place: np.ndarray, lines: list[np.ndarray]
) -> dict[str, tuple[str, Any, dict[str, list[Any]]]]:
    pipes, manholes = (
        {column.key + column.suffix: column.cells(3) for column in schedule(audit)}
        for schedule in (pipe_schedule, manhole_schedule)
    )
    return {
        "pipes": ("LineString", lines, pipes),
        "manholes": ("Point", place[audit._bill.manhole_node], manholes),
    }


def write_geopackage(path: Path, audit: Audit) -> None:
    raw, shapely, errors = (require_extra(module, "gis") for module in ("pyogrio.raw", "shapely", "pyogrio.errors"))
    place, crs = map_positions(audit._survey.tree)
    for layer, (kind, coordinates, fields) in _layers(audit, place, map_lines(audit._survey.tree, place, crs)).items():
        if kind == "Point":
            shapes = shapely.to_wkb(shapely.points(coordinates))
        else:
            line = np.repeat(np.arange(len(coordinates)), list(map(len, coordinates)))
            shapes = shapely.to_wkb(shapely.linestrings(np.vstack(coordinates), indices=line))
        columns = [np.array(cells, dtype=object if isinstance(cells[0], str) else float) for cells in fields.values()]
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            try:
                raw.write(
                    path,
                    shapes,
                    columns,
                    list(fields),
                    layer=layer,
                    driver="GPKG",
                    geometry_type=kind,
                    crs=crs and crs.to_wkt(),
                )
            except errors.DataSourceError as error:
                raise OSError(str(error)) from None


def write_geojson(path: Path, audit: Audit) -> None:
    """In longitude and latitude, as RFC 7946 requires, wherever the CRS is known."""
    place, crs = map_positions(audit._survey.tree)
    lines = map_lines(audit._survey.tree, place, crs)
    points = np.vstack([place, *lines])
    if crs and crs.geodetic_crs:
        transformer = require_extra("pyproj", "gis").Transformer.from_crs(crs, 4326, always_xy=True)
        points = np.column_stack(transformer.transform(*points.T))
    else:
        note('The problem has no "network.crs", so the GeoJSON holds plane coordinates, not degrees.')
    place, *lines = np.split(points.round(9), np.cumsum([len(place), *map(len, lines[:-1])]))
    features = [
        {
            "type": "Feature",
            "geometry": {"type": kind, "coordinates": shape.tolist()},
            "properties": dict(zip(fields, row, strict=True)),
        }
        for kind, coordinates, fields in _layers(audit, place, lines).values()
        for shape, *row in zip(coordinates, *fields.values(), strict=True)
    ]
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), encoding="utf-8"
    )
