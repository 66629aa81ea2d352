"""A problem from GIS layers: manholes and pipes, or streets with a terrain raster and buildings."""

from __future__ import annotations

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from gpusewer.errors import InputError, some_of
from gpusewer.io.columns import NODES, PIPES
from gpusewer.io.grids import Grid
from gpusewer.io.table import Table, clean_text
from gpusewer.model.network import Links, Nodes
from gpusewer.sources.draft import Draft, Request
from gpusewer.sources.from_tables import SHEET, draft_from_tables
from gpusewer.sources.gis_layers import Frame, Layer, read_layers, sample_terrain, shapely
from gpusewer.sources.streets import attach, connect, space_manholes, street_graph

_NODE, _PIPE = ({column.key: column for column in schema} for schema in (NODES, PIPES))
_PEOPLE_A_METRE = 0.25  # of street, where no buildings are given
_FAR_BUILDING = 100.0  # m from its street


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
        draft = _from_streets(source, roles, frame, terrain, request)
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
    source: Path, manholes: Layer, pipes: Layer, frame: Frame, terrain: Path | None, request: Request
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
    if terrain and not manholes.field(_NODE["ground"]):
        measured["ground_m"] = sample_terrain(terrain, points, frame).tolist()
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
    return draft_from_tables(source, node_table, _table(pipes, measured, SHEET, request), request)


def _outfall_points(layers: list[Layer], streets: Layer, frame: Frame, request: Request) -> list[np.ndarray]:
    points = [point for layer in layers for point in shapely.get_coordinates(shapely.centroid(frame.shapes(layer)))]
    for text in request.outfalls:
        if not Path(text).is_file():
            try:
                x, y = map(float, text.split(","))
            except ValueError:
                raise InputError(
                    f'--outfall: "{text}" is neither a file nor X,Y in the coordinates of the streets'
                ) from None
            points += list(
                shapely.get_coordinates(
                    frame.shapes(replace(streets, name="--outfall", shapes=shapely.points([[x, y]])))
                )
            )
    return points


def _people(layers: list[Layer], lines: np.ndarray, frame: Frame, request: Request) -> np.ndarray:
    log, people = request.log, np.zeros(len(lines))
    for layer in layers:
        (_, street), distance = shapely.STRtree(lines).query_nearest(
            shapely.centroid(frame.shapes(layer)), return_distance=True, all_matches=False
        )
        each = np.full(len(street), math.nan)
        if field := layer.field(_NODE["population"]):
            rows: list[list[Any]] = [[field, "row"], *([cell, row] for row, cell in enumerate(layer.fields[field]))]
            each = Table(Grid(layer.name, rows), [_NODE["population"]], request.dialect, quiet=True).values(
                "population"
            )
        np.add.at(people, street, np.nan_to_num(each, nan=request.people))
        log.read.append(f"{len(each):,} buildings from {layer.name}, each handed to its nearest street.")
        if unstated := np.count_nonzero(np.isnan(each)):
            log.assumed.append(
                f'{unstated:,} buildings state no "population", so each has {request.people:g} people (--people).'
            )
        if far := np.count_nonzero(distance > _FAR_BUILDING):
            log.assumed.append(
                f"{far:,} buildings lie over {_FAR_BUILDING:g} m from a street, up to {distance.max():,.0f} m; they are served too."
            )
    if layers or request.inflow_lps:
        return people
    log.assumed.append(f"No buildings are given, so every street has {_PEOPLE_A_METRE} people a metre.")
    return (shapely.length(lines) * _PEOPLE_A_METRE).round(2)  # type: ignore[no-any-return]


def _from_streets(source: Path, roles: dict[str, list[Layer]], frame: Frame, terrain: Path, request: Request) -> Draft:
    streets, log, outfalls = roles["lines"][0], request.log, []
    if request.layout == "fixed":
        raise InputError(f"{source}: streets have no direction of flow, so --layout cannot be fixed")
    points, pairs = street_graph(frame.shapes(streets), request.snap, log)
    if not len(pairs):
        raise InputError(f"{streets.name}: no street is longer than --snap, {request.snap:g} m")
    for point in _outfall_points(roles["outfalls"], streets, frame, request):
        if (far := np.hypot(*(points - point).T).min()) > 50_000:
            raise InputError(f"--outfall lies {far / 1000:,.0f} km from the streets; give X,Y in their coordinates")
        points, pairs, node = attach(points, pairs, point, request.snap)
        outfalls.append(node)
    pairs = connect(points, pairs, outfalls, log)
    points, pairs = space_manholes(points, pairs[~np.isin(pairs, outfalls).all(axis=1)], request.manhole_spacing)
    log.read.append(
        f"{len(streets.shapes):,} streets from {streets.name}, as {len(points):,} manholes and {len(pairs):,} links."
    )
    log.assumed.append(
        f"Manholes stand at junctions, at bends and at most {request.manhole_spacing:g} m apart. Streets that cross meet."
    )
    ground = sample_terrain(terrain, points, frame)
    if not outfalls:
        outfalls = [int(ground.argmin())]
        log.assumed.append(f"No --outfall is given, so it is the lowest manhole, N{outfalls[0] + 1}.")
    lines = shapely.linestrings(points[pairs])
    people, at_nodes = _people(roles["buildings"], lines, frame, request), np.zeros(len(points))
    if request.layout == "spanning-tree":
        np.add.at(at_nodes, np.where(np.isin(pairs, outfalls), pairs[:, ::-1], pairs), people[:, None] / 2)
        people = 0 * people
    x, y = points.round(3).T
    nodes = Nodes.of(
        [f"N{n + 1}" for n in range(len(points))],
        ground=ground,
        x=x,
        y=y,
        population=at_nodes,
        outfall=np.isin(np.arange(len(points)), outfalls),
    )
    links = Links.of(
        [f"P{n + 1}" for n in range(len(pairs))],
        start=pairs[:, 0],
        end=pairs[:, 1],
        length=shapely.length(lines).round(3),
        population=people,
    )
    return Draft(source, nodes, links, "all-links").with_inflow(request.inflow_lps)
