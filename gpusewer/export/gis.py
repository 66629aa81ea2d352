"""GeoPackage and GeoJSON."""

from __future__ import annotations

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.audit.check import Audit
from gpusewer.errors import note, require_extra
from gpusewer.export.placing import map_positions
from gpusewer.report.schedules import manhole_schedule, pipe_schedule


def _layers(audit: Audit, place: np.ndarray) -> dict[str, tuple[str, np.ndarray, dict[str, list[Any]]]]:
    tree = audit._survey.tree
    pipes, manholes = (
        {column.key + column.suffix: column.cells(3) for column in schedule(audit)}
        for schedule in (pipe_schedule, manhole_schedule)
    )
    return {
        "pipes": ("LineString", place[np.column_stack([tree.up, tree.down])], pipes),
        "manholes": ("Point", place[audit._bill.manhole_node], manholes),
    }


def write_geopackage(path: Path, audit: Audit) -> None:
    raw, shapely, errors = (require_extra(module, "gis") for module in ("pyogrio.raw", "shapely", "pyogrio.errors"))
    place, crs = map_positions(audit._survey.tree)
    for layer, (kind, coordinates, fields) in _layers(audit, place).items():
        shapes = shapely.to_wkb((shapely.points if kind == "Point" else shapely.linestrings)(coordinates))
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
    if crs and crs.geodetic_crs:
        transformer = require_extra("pyproj", "gis").Transformer.from_crs(crs, 4326, always_xy=True)
        place = np.column_stack(transformer.transform(*place.T))
    else:
        note('The problem has no "network.crs", so the GeoJSON holds plane coordinates, not degrees.')
    features = [
        {
            "type": "Feature",
            "geometry": {"type": kind, "coordinates": shape},
            "properties": dict(zip(fields, row, strict=True)),
        }
        for kind, coordinates, fields in _layers(audit, place.round(9)).values()
        for shape, *row in zip(coordinates.tolist(), *fields.values(), strict=True)
    ]
    path.write_text(
        json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False), encoding="utf-8"
    )
