"""The people along each street, from its buildings."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gpusewer.errors import InputError, Remark
from gpusewer.io.table import Table
from gpusewer.sources.draft import Request
from gpusewer.sources.gis_layers import Frame, Layer, outlines, shapely
from gpusewer.sources.layer_roles import Roles
from gpusewer.sources.osm_tags import lived_in

_PEOPLE_A_METRE = 0.25  # of street, where no buildings are given
_FAR_BUILDING = 100.0  # m from its street
_ANOTHER_TOWN = 2000.0  # m


def _nearest(lines: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (_, line), distance = shapely.STRtree(lines).query_nearest(points, return_distance=True, all_matches=False)
    return line, distance


def _people_of(layer: Layer, request: Request) -> np.ndarray:
    column = next(column for column in request.schemas.manholes if column.key == "population")
    table = Table(layer.grid(), [column], request.dialect, quiet=True)
    return table.values("population") if "population" in table else np.full(len(table), math.nan)


def people_on_links(
    roles: Roles, links: np.ndarray, cut_away: np.ndarray, boundary: Any, frame: Frame, request: Request
) -> np.ndarray:
    log, people = request.log, np.zeros(len(links))
    for layer in (lived_in(layer, log) for layer in roles.buildings):
        if not len(layer.shapes):
            continue
        homes = shapely.centroid(frame.shapes(layer))
        street, distance = _nearest(links, homes)
        if distance.min() > _ANOTHER_TOWN:
            hint = frame.swap_hint(layer, shapely.buffer(shapely.box(*shapely.total_bounds(links)), _FAR_BUILDING))
            raise InputError(
                f"{layer.name}: the nearest building is {distance.min() / 1000:,.0f} km from the streets.{hint}"
            )
        outside = np.zeros(len(homes), dtype=bool) if boundary is None else ~shapely.intersects(boundary, homes)
        if len(cut_away):
            nearer = _nearest(cut_away, homes)[1] < distance - _FAR_BUILDING / 4
            outside |= nearer if boundary is None else nearer & (distance > _FAR_BUILDING)
        each = _people_of(layer, request)[~outside]
        np.add.at(people, street[~outside], np.nan_to_num(each, nan=request.people))
        log.read.append(f"{len(each):,} buildings from {layer.name}, each handed to its nearest street.")
        if outside.any():
            text = f"{outside.sum():,} buildings beyond the boundary or the terrain."
            log.left_out.append(Remark(text, shapes=outlines(homes[outside & (distance < _ANOTHER_TOWN)])))
        if unstated := np.count_nonzero(np.isnan(each)):
            log.assumed.append(
                f'{unstated:,} buildings state no "population", so each has {request.people:g} people (--people).'
            )
        if (far := (distance > _FAR_BUILDING) & ~outside).any():
            text = f"{far.sum():,} buildings lie over {_FAR_BUILDING:g} m from a street, up to {distance[far].max():,.0f} m"
            log.assumed.append(Remark(f"{text}; they are served too.", shapes=outlines(homes[far])))
    if roles.buildings or request.inflow_lps:
        return people
    log.assumed.append(f"No buildings are given, so every street has {_PEOPLE_A_METRE} people a metre.")
    return (shapely.length(links) * _PEOPLE_A_METRE).round(2)  # type: ignore[no-any-return]
