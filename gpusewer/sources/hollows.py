"""Closed hollows of a street graph, and the rising mains that are offered out of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from gpusewer.model.ground import Profiles, Relief
from gpusewer.model.network import Links, Nodes

LEAST_DEPTH = 1.0  # m; a shallower hollow is simply dug through
_SITES = 2  # for a station, in each hollow
_BASINS = 4  # the nearest that a station may pump to, besides the nearest that drains freely
# Of the greatest head, for one stage. The rest is left for the sump and for friction, which only the search can tell.
_STATIC_SHARES = (0.7, 0.8, 0.9)
_FREE = -1  # the basin of all that drains to an outfall


@dataclass(frozen=True)
class Hollows:
    count: int
    routes: list[list[int]]  # for each rising main, the nodes that it passes


def basins(nodes: Nodes, links: Links, crest: np.ndarray) -> np.ndarray:
    """For each node the lowest node of the hollow that it drains to, or _FREE.

    Water rises over the links in the order of their crests. Where two ponds meet, the one with the higher floor spills
    into the other, and counts as a hollow of its own only if it is deep enough by then.
    """
    floor = np.where(nodes.outfall, -np.inf, nodes.ground).tolist()
    ponds, lowest = DisjointSet(range(len(nodes))), list(range(len(nodes)))
    joins = list(range(len(nodes)))  # for the floor of a pond that is too shallow, the node that it spills to
    steepness = np.abs(nodes.ground[links.start] - nodes.ground[links.end]) / links.length
    for link in np.lexsort((-steepness, crest)).tolist():
        higher, lower = int(links.start[link]), int(links.end[link])
        if ponds.connected(higher, lower):
            continue
        if floor[lowest[ponds[higher]]] < floor[lowest[ponds[lower]]]:
            higher, lower = lower, higher
        spilling, receiving = lowest[ponds[higher]], lowest[ponds[lower]]
        if crest[link] - floor[spilling] < LEAST_DEPTH:
            joins[spilling] = lower
        ponds.merge(higher, lower)
        lowest[ponds[lower]] = receiving
    basin = np.array(joins)
    for _ in range(len(nodes).bit_length()):
        basin = basin[basin]
    return np.where(nodes.outfall[basin], _FREE, basin)


def find_hollows(nodes: Nodes, links: Links, profiles: Profiles, max_head: float) -> Hollows:
    """From the lowest places that water reaches in each hollow, along the streets to the crests round it."""
    crest = Relief(profiles, nodes, links).highest
    basin = basins(nodes, links, crest)
    ends = links.start.astype(np.int32), links.end.astype(np.int32)
    streets = coo_array((links.length, ends), shape=(len(nodes), len(nodes))).tocsr()
    sites = _station_sites(nodes, links, basin)
    lived_in = _lived_in(nodes, links)
    routes = [route for site in sites for route in _routes_out(site, streets, basin, lived_in)]
    junction = np.bincount(np.append(links.start, links.end)) > 2
    routes += [shorter for route in routes for shorter in _stopping_short(route, nodes, basin, junction)]
    legs = [leg for route in routes for share in _STATIC_SHARES for leg in _in_stages(route, nodes, share * max_head)]
    return Hollows(len(set(basin[sites].tolist())), list({(leg[0], leg[-1]): leg for leg in legs}.values()))


def _lived_in(nodes: Nodes, links: Links) -> np.ndarray:
    """The nodes that every layout has."""
    needed = nodes.served | nodes.outfall
    needed[links.start[~links.optional]] = True
    needed[links.end[~links.optional]] = True
    return needed


def _station_sites(nodes: Nodes, links: Links, basin: np.ndarray) -> list[int]:
    """The lowest points of the streets with houses, and the floor of each hollow that has any."""
    low, required = _lived_in(nodes, links), ~links.optional
    rises = nodes.ground[links.end] - nodes.ground[links.start]
    low[links.end[required & (rises > 0)]] = False
    low[links.start[required & (rises < 0)]] = False
    by_basin: dict[int, list[int]] = {}
    for node in sorted(np.flatnonzero(low & (basin != _FREE)).tolist(), key=lambda node: nodes.ground[node]):
        by_basin.setdefault(int(basin[node]), []).append(node)
    return sorted({site for floor, own in by_basin.items() for site in (floor, *own[:_SITES])})


def _routes_out(site: int, streets: coo_array, basin: np.ndarray, lived_in: np.ndarray) -> list[list[int]]:
    """The shortest ways to the nearest other basins, to one that drains freely, and to a sewer in each of them."""
    distance, before = dijkstra(streets, directed=False, indices=site, return_predecessors=True)
    nearest_first = np.argsort(distance, kind="stable")
    targets = set()
    for offered in (nearest_first, nearest_first[lived_in[nearest_first]]):
        found, places = np.unique(basin[offered], return_index=True)
        others = np.sort(places[found != basin[site]])[:_BASINS]
        targets |= set(offered[np.append(others, places[found == _FREE])].tolist())
    routes = []
    for target in sorted(targets):
        route = [target]
        while route[-1] != site and before[route[-1]] >= 0:
            route.append(int(before[route[-1]]))
        if route[-1] == site:
            routes.append(route[::-1])
    return routes


def _stopping_short(route: list[int], nodes: Nodes, basin: np.ndarray, junction: np.ndarray) -> list[list[int]]:
    """The route as far as its highest manhole, and as far as its last junction outside the station's basin."""
    highest = int(nodes.ground[route].argmax())
    outside = np.flatnonzero(junction[route] & (basin[route] != basin[route[0]]))
    return [route[: last + 1] for last in (highest, *outside[-1:].tolist()) if last]


def _in_stages(route: list[int], nodes: Nodes, most_climb: float) -> list[list[int]]:
    """The route as one main, or as several in a row where its climb is too much for one pump."""
    legs = [route[:1]]
    for node in route[1:]:
        too_high = nodes.ground[node] - nodes.ground[legs[-1][0]] > most_climb
        if too_high and len(legs[-1]) > 1:
            legs.append(legs[-1][-1:])
        legs[-1].append(node)
    return legs
