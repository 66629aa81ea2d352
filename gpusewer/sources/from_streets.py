"""A problem with a free layout, from streets, a terrain raster and buildings."""

from __future__ import annotations

from dataclasses import fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, Remark, refuse_all, some_of
from gpusewer.io.ground_table import with_ends
from gpusewer.model.ground import Profiles
from gpusewer.model.network import Links, Nodes
from gpusewer.sources.buildings import people_on_links
from gpusewer.sources.clipping import Lines, on_known_ground, within
from gpusewer.sources.draft import Draft, Request
from gpusewer.sources.gis_layers import Frame, Layer, shapely
from gpusewer.sources.hollows import LEAST_DEPTH, find_hollows
from gpusewer.sources.layer_roles import Roles, is_numbers
from gpusewer.sources.manholes import BREAK, SpanLimits, merge_near, place_manholes
from gpusewer.sources.osm_tags import streets_for_sewers
from gpusewer.sources.rasters import Tile
from gpusewer.sources.streets import LEAST_SPAN, Streets, attach, connect, street_graph
from gpusewer.sources.terrain import Terrain, footprint, thinned

_CLIFF, _CLIFF_SLOPE = 30.0, 1.5  # m and m/m between two manholes, which no street has
_FAR_OUTFALL = 50_000.0  # m
_DROP_SHARE = 0.5  # of the depth that the rules allow, which a drop manhole on a bank may use


def _typed(numbers: str, name: str, streets: Layer, frame: Frame) -> np.ndarray:
    """A point or a box from a flag, in the coordinates of the streets."""
    try:
        values = [float(each) for each in numbers.split(",")]
    except ValueError:
        raise InputError(f'{name}: "{numbers}" are no coordinates') from None
    shape = shapely.Point(values) if len(values) == 2 else shapely.box(*values)
    return frame.shapes(replace(streets, name=name, shapes=np.array([shape])))


def _outfall_points(roles: Roles, frame: Frame, request: Request) -> list[np.ndarray]:
    shapes = [frame.shapes(layer) for layer in roles.outfalls]
    shapes += [_typed(text, "--outfall", roles.lines, frame) for text in request.outfalls if is_numbers(text, 2)]
    return [point for each in shapes for point in shapely.get_coordinates(shapely.centroid(each))]


def _boundary(roles: Roles, frame: Frame, request: Request) -> Any:
    if not request.boundary:
        return None
    shapes = (
        frame.shapes(roles.boundary) if roles.boundary else _typed(request.boundary, "--boundary", roles.lines, frame)
    )
    return shapely.union_all(shapely.make_valid(shapes))


def _usable_lines(
    roles: Roles, frame: Frame, tiles: list[Tile], boundary: Any, request: Request
) -> tuple[Lines, Terrain]:
    layer, log = roles.lines, request.log
    lines = Lines(*streets_for_sewers(layer, frame.shapes(layer), request.along, log))
    lines = lines.of_parts(lines.shapes)
    if not len(lines.shapes):
        raise InputError(
            f"{layer.name}: no line is a street that may have a sewer. --along KIND takes another kind in."
        )
    areas = {"--boundary": boundary, "the terrain": footprint(tiles, frame)}
    for name, area in areas.items():
        if area is not None and not len((lines := within(lines, area, f"beyond {name}", log)).shapes):
            where = f" in {some_of((tile.path.name for tile in tiles), 3)}" * (name == "the terrain")
            where += " (a box is in the coordinates of the streets)" * (area is boundary and not roles.boundary)
            raise InputError(f"{layer.name}: {name}{where} does not cover any street.{frame.swap_hint(layer, area)}")
    terrain = Terrain(tiles, shapely.get_coordinates(lines.shapes), frame, request)
    terrain.tell()
    if not len((lines := on_known_ground(lines, terrain, log)).shapes):
        raise InputError(f"{terrain.name}: the raster is empty under every street")
    return lines, terrain


def _joined_streets(roles: Roles, lines: Lines, frame: Frame, request: Request) -> tuple[Streets, list[int]]:
    """One graph in which every street reaches an outfall, and the outfalls that are given."""
    layer, outfalls = roles.lines, []
    streets = street_graph(lines.shapes, lines.off_the_ground, request.snap, request.log)
    if not len(streets.pairs):
        raise InputError(f"{layer.name}: no street is longer than --snap, {request.snap:g} m")
    streets = merge_near(streets)
    for point in _outfall_points(roles, frame, request):
        if (far := np.hypot(*(streets.points - point).T).min()) > _FAR_OUTFALL:
            raise InputError(f"--outfall lies {far / 1000:,.0f} km from the streets; give X,Y in their coordinates")
        streets, node = attach(streets, point, request.snap)
        outfalls.append(node)
    return connect(streets, outfalls, request.log), outfalls


def _tables(
    streets: Streets, ground: np.ndarray, outfalls: list[int], people: np.ndarray, request: Request
) -> tuple[Nodes, Links]:
    pairs, at_nodes, optional = streets.pairs, np.zeros(len(ground)), people == 0
    if request.layout == "spanning-tree":
        np.add.at(at_nodes, np.where(np.isin(pairs, outfalls), pairs[:, ::-1], pairs), people[:, None] / 2)
        people = 0 * people
    if request.inflow_lps and not people.any() and not at_nodes.any():  # then every street is lived in
        optional = streets.open_ground
    x, y = streets.points.round(3).T
    is_outfall = np.isin(np.arange(len(ground)), outfalls)
    nodes = Nodes.of(
        [f"N{n + 1}" for n in range(len(ground))], ground=ground, x=x, y=y, population=at_nodes, outfall=is_outfall
    )
    links = Links.of(
        [f"P{n + 1}" for n in range(len(pairs))],
        start=pairs[:, 0],
        end=pairs[:, 1],
        length=shapely.length(streets.lines).round(3),
        population=people,
        optional=optional,
    )
    return nodes, links


def _with_rising_mains(draft: Draft, routes: list[list[int]]) -> Draft:
    """Each follows its streets, and so takes their ground."""
    nodes, links, profiles = draft.nodes, draft.links, draft.profiles
    link_of = {
        frozenset(ends): link for link, ends in enumerate(zip(links.start.tolist(), links.end.tolist(), strict=True))
    }
    parts, lengths = [profiles], []
    for number, route in enumerate(routes, start=len(links)):
        travelled = 0.0
        for start, end in pairwise(route):
            link = link_of[frozenset((start, end))]
            rows, length = profiles.rows_of(link), links.length[link]
            chainage = profiles.chainage[rows] if links.start[link] == start else length - profiles.chainage[rows]
            inner = (chainage > 0) & (chainage < length)
            unplaced = np.full(np.count_nonzero(inner), np.nan)
            parts.append(
                Profiles(
                    link=np.full(len(unplaced) + 1, number),
                    chainage=(travelled + np.append(chainage[inner], length)).round(3),
                    ground=np.append(profiles.ground[rows][inner], nodes.ground[end]),
                    x=np.append(unplaced, nodes.x[end]),
                    y=np.append(unplaced, nodes.y[end]),
                )
            )
            travelled += length
        lengths.append(round(travelled, 3))
    mains = Links.of(
        [f"R{n + 1}" for n in range(len(routes))],
        start=[route[0] for route in routes],
        end=[route[-1] for route in routes],
        length=lengths,
        rising_main=True,
        optional=True,
    )
    columns = (np.concatenate([getattr(links, f.name), getattr(mains, f.name)]) for f in fields(Links)[1:])
    links = Links(links.names + mains.names, *columns)
    points = Profiles(*(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(Profiles)))
    return replace(draft, links=links, profiles=with_ends(points, nodes, links))


def _refuse_cliffs(streets: Streets, ground: np.ndarray, terrain: Terrain, request: Request) -> None:
    levels, middles = ground[streets.pairs], streets.points[streets.pairs].mean(axis=1)
    cliffs = np.flatnonzero(np.ptp(levels, axis=1) > np.maximum(_CLIFF, _CLIFF_SLOPE * shapely.length(streets.lines)))
    faults = [
        f"{terrain.name}: the ground leaps from {low:,.1f} to {high:,.1f} m on the street at {x:.0f}, {y:.0f}."
        for (low, high), (x, y) in zip(np.sort(levels[cliffs]), middles[cliffs], strict=True)
    ]
    if not request.trust_values:
        refuse_all(
            faults, "Is a tile in another unit, or does a value mean no data? If it is right, add --trust-values."
        )


def read_streets(source: Path, roles: Roles, frame: Frame, tiles: list[Tile], request: Request) -> Draft:
    layer, log, rule = roles.lines, request.log, request.rule
    if request.layout == "fixed":
        raise InputError(f"{source}: streets have no direction of flow, so --layout cannot be fixed")
    boundary = _boundary(roles, frame, request)
    lines, terrain = _usable_lines(roles, frame, tiles, boundary, request)
    streets, outfalls = _joined_streets(roles, lines, frame, request)
    if outfalls:  # they may lie beyond the streets
        terrain = Terrain(tiles, streets.points, frame, request)
    limits = SpanLimits(rule("spacing"), rule("max_slope"), _DROP_SHARE * (rule("max_cover") - rule("min_cover")))
    streets = place_manholes(streets, terrain, limits)
    streets = streets.without(np.isin(streets.pairs, outfalls).sum(axis=1) == 2)
    if not len(streets.pairs):
        raise InputError(f"{layer.name}: every street runs from one outfall to another, so there is nothing to drain")
    log.read.append(
        f"{len(lines.shapes):,} streets from {layer.name}, as {len(streets.points):,} manholes and"
        f" {len(streets.pairs):,} links."
    )
    log.assumed.append(
        f"Manholes stand at junctions, at bends, where the ground breaks by over {BREAK:g} m, and at most"
        f" {limits.length:g} m apart. Those under {LEAST_SPAN:g} m apart are merged. Streets that cross meet."
    )
    ground = terrain.at_manholes(streets.points)
    _refuse_cliffs(streets, ground, terrain, request)
    if not outfalls:
        outfalls = [int(ground.argmin())]
        lowest = f"N{outfalls[0] + 1}"
        log.assumed.append(Remark(f"No --outfall is given, so it is the lowest manhole, {lowest}.", nodes=[lowest]))
    people = np.zeros(len(streets.pairs))
    served = ~streets.open_ground | streets.open_ground.all()
    people[served] = people_on_links(roles, streets.lines[served], lines.cut_away, boundary, frame, request)
    nodes, links = _tables(streets, ground, outfalls, people, request)
    profiles = with_ends(thinned(terrain.along(streets.lines)), nodes, links)
    if unknown := [links.names[link] for link in np.setdiff1d(np.arange(len(links)), profiles.link)]:
        log.left_out.append(
            Remark(f"The ground along {len(unknown):,} links, where the raster is empty.", links=unknown)
        )
    if optional := [links.names[link] for link in np.flatnonzero(links.optional)]:
        text = f"Links that serve nobody: {len(optional):,}. Each gets a pipe only if water needs that way."
        log.assumed.append(Remark(text, links=optional))
    draft = Draft(source, nodes, links, "all-links", profiles=profiles).with_inflow(request.inflow_lps)
    hollows = find_hollows(draft.nodes, links, profiles, rule("max_head"))
    if not hollows.routes:
        return draft
    log.assumed.append(
        f"Closed hollows over {LEAST_DEPTH:g} m deep: {hollows.count:,}. Rising mains on offer out of them,"
        f" along the streets: {len(hollows.routes):,}."
    )
    return _with_rising_mains(draft, hollows.routes)
