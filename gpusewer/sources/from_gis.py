"""A problem from GIS layers: manholes and pipes, or streets with a terrain raster and buildings."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gpusewer.errors import InputError, some_of
from gpusewer.io.columns import NODES, PIPES
from gpusewer.io.grids import Grid
from gpusewer.io.ground_table import with_ends
from gpusewer.io.table import Table, clean_text
from gpusewer.model.ground import Profiles
from gpusewer.sources.draft import Draft, Request
from gpusewer.sources.from_streets import read_streets
from gpusewer.sources.from_tables import SHEET, draft_from_tables
from gpusewer.sources.gis_layers import Frame, Layer, read_layers, shapely
from gpusewer.sources.terrain import Terrain, thinned

_NODE, _PIPE = ({column.key: column for column in schema} for schema in (NODES, PIPES))


def _role(layer: Layer) -> str:
    name = layer.name.lower().rpartition(", layer ")[2]
    if layer.dimension == 1:
        return "lines"
    if layer.dimension == 0 and any(word in name for word in ("outfall", "outlet", "sink", "plant", "wwtp")):
        return "outfalls"
    if layer.dimension == 2 or any(word in name for word in ("building", "house", "address")):
        return "buildings"
    named = any(word in name for word in ("manhole", "node", "junction", "structure"))
    return "manholes" if named or layer.field(_NODE["ground"]) else "buildings"


def read_gis(source: Path, paths: list[Path], rasters: list[Path], request: Request) -> Draft:
    log, known = request.log, (*NODES, *SHEET)
    roles: dict[str, list[Layer]] = {"lines": [], "manholes": [], "buildings": [], "outfalls": []}
    given = {request.buildings: "buildings"} | {
        Path(name): "outfalls" for name in request.outfalls if Path(name).is_file()
    }
    named = {path.resolve(): role for path, role in given.items() if path}
    for path in dict.fromkeys([*(path.resolve() for path in paths), *named]):
        for layer in read_layers(path, known, log):
            for dimension in np.unique(dimensions := shapely.get_dimensions(layer.shapes)):  # GeoJSON can mix them
                rows = np.flatnonzero(dimensions == dimension).tolist()
                fields = {
                    name: cells
                    for name, column in layer.fields.items()
                    if any(map(clean_text, cells := [column[row] for row in rows]))
                }
                part = replace(layer, shapes=layer.shapes[rows], fields=fields)
                roles[named.get(path) or _role(part)].append(part)
    for role, least in (("lines", 1), ("manholes", 0)):
        if not least <= len(roles[role]) <= 1:
            wanted = "pipes or streets" if least else role
            raise InputError(
                f"{source}: exactly one layer should hold the {wanted}; found: {some_of(layer.name for layer in roles[role]) or 'none'}"
            )
    if not request.terrain and len(rasters) > 1:
        raise InputError(
            f"{source}: say with --terrain which raster holds the ground: {some_of(path.name for path in rasters)}"
        )
    frame, terrain = Frame(roles["lines"][0], log), request.terrain or next(iter(rasters), None)
    if roles["manholes"]:
        log.left_out += [
            f"{layer.name}: loads and outfalls come from the manholes and pipes."
            for layer in roles["buildings"] + roles["outfalls"]
        ]
        draft = _from_pipes(source, roles["manholes"][0], roles["lines"][0], frame, terrain, request)
    elif terrain:
        draft = read_streets(source, roles, frame, terrain, request)
    else:
        raise InputError(
            f"{source}: the lines need ground levels. Name a layer of manholes too, or a raster with --terrain."
        )
    return replace(draft, crs=frame.name)


def _table(layer: Layer, measured: dict[str, Any], schema: Any, request: Request) -> Table:
    """The layer's fields as a table, with the measured columns that it lacks. Row 2 is the first feature."""
    by_header = {column.header: column for column in schema}
    fields = layer.fields | {
        header: values for header, values in measured.items() if not layer.field(by_header[header])
    }
    return Table(
        Grid(layer.name, [list(fields), *map(list, zip(*fields.values(), strict=True))]), schema, request.dialect
    )


def _from_pipes(
    source: Path, manholes: Layer, pipes: Layer, frame: Frame, raster: Path | None, request: Request
) -> Draft:
    points, lines = shapely.get_coordinates(shapely.centroid(frame.shapes(manholes))), frame.shapes(pipes)
    manholes.fields = {
        name: cells
        for name, cells in manholes.fields.items()
        if name not in map(manholes.field, (_NODE["x"], _NODE["y"]))
    }
    measured: dict[str, Any] = {
        "node": [f"N{place + 1}" for place in range(len(points))],
        "x_m": points[:, 0].tolist(),
        "y_m": points[:, 1].tolist(),
    }
    terrain = Terrain(raster, np.vstack([points, shapely.get_coordinates(lines)]), frame) if raster else None
    if terrain and not manholes.field(_NODE["ground"]):
        measured["ground_m"] = terrain.at_manholes(points).tolist()
    node_table = _table(manholes, measured, NODES, request)
    measured = {
        "pipe": [f"P{place + 1}" for place in range(len(lines))],
        "length_m": shapely.length(lines).round(3).tolist(),
    }
    if not pipes.field(_PIPE["from"]) or not pipes.field(_PIPE["to"]):
        corners, line = shapely.get_coordinates(lines, return_index=True)
        names, finder = node_table.values("node"), KDTree(points)
        for header, ends in (("from", np.diff(line, prepend=-1) > 0), ("to", np.diff(line, append=len(lines)) > 0)):
            distance, nearest = finder.query(corners[ends])
            if distance.max() > request.snap:
                where = f"{pipes.name}, feature {distance.argmax() + 1}"
                raise InputError(
                    f"{where}: an end lies {distance.max():.1f} m from the nearest manhole; move it, or raise --snap"
                )
            measured[header] = [names[node] for node in nearest]
        request.log.assumed.append("Each pipe runs the way that it is drawn, between the manholes nearest to its ends.")
    if not pipes.field(_PIPE["length"]):
        request.log.assumed.append("Lengths were measured along the lines.")
    draft = draft_from_tables(source, node_table, _table(pipes, measured, SHEET, request), request)
    if terrain and len(draft.links) == len(lines):
        return replace(draft, profiles=_ground_along(draft, lines, terrain, request))
    return draft


def _ground_along(draft: Draft, lines: np.ndarray, terrain: Terrain, request: Request) -> Profiles:
    """The terrain's shape under each line, tilted to meet the levels of its manholes and stretched to its length."""
    nodes, links, lines = draft.nodes, draft.links, shapely.line_merge(lines, directed=True)
    usable = np.flatnonzero(
        (shapely.get_type_id(lines) == shapely.GeometryType.LINESTRING) & (shapely.length(lines) > 0)
    )
    if not len(usable):
        return Profiles.none()
    lines = lines[usable]
    start = shapely.points(nodes.x[links.start[usable]], nodes.y[links.start[usable]])
    drawn_backwards = shapely.distance(start, shapely.get_point(lines, -1)) < shapely.distance(
        start, shapely.get_point(lines, 0)
    )
    lines = np.where(drawn_backwards, shapely.reverse(lines), lines)
    found = thinned(terrain.along(lines))
    link, share = usable[found.link], np.minimum(found.chainage / shapely.length(lines)[found.link], 1)
    first, last = np.searchsorted(found.link, found.link), np.searchsorted(found.link, found.link, "right") - 1
    ground = found.ground + (1 - share) * (nodes.ground[links.start[link]] - found.ground[first])
    ground += share * (nodes.ground[links.end[link]] - found.ground[last])
    request.log.read.append(f"The ground between the manholes of {len(np.unique(link)):,} pipes, from that raster.")
    profiles = Profiles(link, (share * links.length[link]).round(2), ground.round(3), found.x, found.y)
    return with_ends(profiles, nodes, links)
