"""A problem with a free layout, from streets, a terrain raster and buildings."""

from __future__ import annotations

import math
from dataclasses import fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError
from gpusewer.io.columns import NODES
from gpusewer.io.grids import Grid
from gpusewer.io.ground_table import with_ends
from gpusewer.io.table import Table
from gpusewer.model.ground import Profiles
from gpusewer.model.network import Links, Nodes
from gpusewer.sources.draft import Draft, Request
from gpusewer.sources.gis_layers import Frame, Layer, shapely
from gpusewer.sources.hollows import LEAST_DEPTH, find_hollows
from gpusewer.sources.manholes import BREAK, SpanLimits, merge_near, place_manholes
from gpusewer.sources.streets import LEAST_SPAN, Streets, attach, connect, street_graph
from gpusewer.sources.terrain import Terrain, thinned

_POPULATION = next(column for column in NODES if column.key == "population")
_PEOPLE_A_METRE = 0.25  # of street, where no buildings are given
_FAR_BUILDING = 100.0  # m from its street
_FAR_OUTFALL = 50_000.0  # m
_DROP_SHARE = 0.5  # of the depth that the rules allow, which a drop manhole on a bank may use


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
        if field := layer.field(_POPULATION):
            rows: list[list[Any]] = [[field, "row"], *([cell, row] for row, cell in enumerate(layer.fields[field]))]
            each = Table(Grid(layer.name, rows), [_POPULATION], request.dialect, quiet=True).values("population")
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


def _joined_streets(roles: dict[str, list[Layer]], frame: Frame, request: Request) -> tuple[Streets, list[int]]:
    """One graph in which every street reaches an outfall, and the outfalls that are given."""
    layer, outfalls = roles["lines"][0], []
    streets = street_graph(frame.shapes(layer), request.snap, request.log)
    if not len(streets.pairs):
        raise InputError(f"{layer.name}: no street is longer than --snap, {request.snap:g} m")
    streets = merge_near(streets)
    for point in _outfall_points(roles["outfalls"], layer, frame, request):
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


def read_streets(source: Path, roles: dict[str, list[Layer]], frame: Frame, raster: Path, request: Request) -> Draft:
    layer, log, rule = roles["lines"][0], request.log, request.rule
    if request.layout == "fixed":
        raise InputError(f"{source}: streets have no direction of flow, so --layout cannot be fixed")
    streets, outfalls = _joined_streets(roles, frame, request)
    terrain = Terrain(raster, streets.points, frame)
    limits = SpanLimits(rule("spacing"), rule("max_slope"), _DROP_SHARE * (rule("max_cover") - rule("min_cover")))
    streets = place_manholes(streets, terrain, limits)
    streets = streets.without(np.isin(streets.pairs, outfalls).sum(axis=1) == 2)
    if not len(streets.pairs):
        raise InputError(f"{layer.name}: every street runs from one outfall to another, so there is nothing to drain")
    log.read.append(
        f"{len(layer.shapes):,} streets from {layer.name}, as {len(streets.points):,} manholes and"
        f" {len(streets.pairs):,} links."
    )
    log.assumed.append(
        f"Manholes stand at junctions, at bends, where the ground breaks by over {BREAK:g} m, and at most"
        f" {limits.length:g} m apart. Those under {LEAST_SPAN:g} m apart are merged. Streets that cross meet."
    )
    ground = terrain.at_manholes(streets.points)
    if not outfalls:
        outfalls = [int(ground.argmin())]
        log.assumed.append(f"No --outfall is given, so it is the lowest manhole, N{outfalls[0] + 1}.")
    people = np.zeros(len(streets.pairs))
    served = ~streets.open_ground | streets.open_ground.all()
    people[served] = _people(roles["buildings"], streets.lines[served], frame, request)
    nodes, links = _tables(streets, ground, outfalls, people, request)
    profiles = with_ends(thinned(terrain.along(streets.lines)), nodes, links)
    if unknown := len(links) - len(np.unique(profiles.link)):
        log.left_out.append(f"The ground along {unknown:,} links, where the raster is empty.")
    if optional := np.count_nonzero(links.optional):
        log.assumed.append(f"Links that serve nobody: {optional:,}. Each gets a pipe only if water needs that way.")
    draft = Draft(source, nodes, links, "all-links", profiles=profiles).with_inflow(request.inflow_lps)
    hollows = find_hollows(draft.nodes, links, profiles, rule("max_head"))
    if not hollows.routes:
        return draft
    log.assumed.append(
        f"Closed hollows over {LEAST_DEPTH:g} m deep: {hollows.count:,}. Rising mains on offer out of them,"
        f" along the streets: {len(hollows.routes):,}."
    )
    return _with_rising_mains(draft, hollows.routes)
