"""From street centre lines to a graph of manholes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gpusewer.errors import Remark, require_extra
from gpusewer.sources.draft import Log
from gpusewer.sources.gis_layers import shapely

BEND = 1.5  # m that a straight pipe may stray from the street's line
LEAST_SPAN = 10.0  # m between manholes
_ABUTMENT = 0.005  # m


@dataclass(frozen=True, eq=False)
class Streets:
    points: np.ndarray  # (manholes, [x, y]) in m
    pairs: np.ndarray  # (links, [start, end])
    open_ground: np.ndarray  # for each link, whether it follows no street

    @property
    def lines(self) -> np.ndarray:
        return shapely.linestrings(self.points[self.pairs])  # type: ignore[no-any-return]

    def with_point(self, point: np.ndarray) -> Streets:
        return Streets(np.vstack([self.points, point]), self.pairs, self.open_ground)

    def with_link(self, start: int, end: int, open_ground: bool) -> Streets:
        return Streets(self.points, np.vstack([self.pairs, [start, end]]), np.append(self.open_ground, open_ground))

    def without(self, links: np.ndarray) -> Streets:
        return Streets(self.points, self.pairs[~links], self.open_ground[~links])


def connected_parts(count: int, pairs: np.ndarray) -> np.ndarray:
    return connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count)), directed=False)[
        1
    ]  # type: ignore[no-any-return]


def _joined(lines: np.ndarray, snap: float, log: Log) -> np.ndarray:
    """Lines that run from junction to junction. An end that stops just short of another line is led on to it."""
    ends, owner = (
        np.concatenate([shapely.get_point(lines, 0), shapely.get_point(lines, -1)]),
        np.tile(np.arange(len(lines)), 2),
    )
    end, other = shapely.STRtree(lines).query(ends, "dwithin", snap)
    end, other = end[owner[end] != other], other[owner[end] != other]
    gaps = shapely.get_coordinates(shapely.shortest_line(ends[end], lines[other])).reshape(-1, 2, 2)
    width = np.hypot(*(gaps[:, 1] - gaps[:, 0]).T)
    gaps, end, width = gaps[width > 0], end[width > 0], width[width > 0]
    gaps[:, 1] += (
        (gaps[:, 1] - gaps[:, 0]) / width[:, None] * 1e-3
    )  # a little past the line, so that the two surely cross
    if joined := len(np.unique(end[width > 0.01])):
        text = f"{joined} street ends were joined to a street within {snap:g} m."
        log.assumed.append(Remark(text, shapes=gaps[width > 0.01, :1]))
    return shapely.get_parts(shapely.line_merge(shapely.union_all(np.append(lines, shapely.linestrings(gaps)))))  # type: ignore[no-any-return]


def _ends_and_spans(lines: np.ndarray) -> tuple[list[Any], list[Any]]:
    """Of bridges and tunnels: a short piece at each end, which meets other streets, and the rest, which meets none."""
    substring = require_extra("shapely.ops", "gis").substring
    ends, spans = [], []
    for line in shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines))) if len(lines) else ():
        foot = min(_ABUTMENT, line.length / 3)
        ends += [substring(line, 0, foot), substring(line, line.length - foot, line.length)]
        spans.append(substring(line, foot, line.length - foot))
    return ends, spans


def street_graph(lines: np.ndarray, off_the_ground: np.ndarray, snap: float, log: Log) -> Streets:
    """Points at junctions, ends and bends, and the pairs of them that a street links."""
    ends, spans = _ends_and_spans(lines[off_the_ground])
    lines = np.array([*_joined(np.array([*lines[~off_the_ground], *ends]), snap, log), *spans])
    if spans:
        lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines)))
    corners, line = shapely.get_coordinates(shapely.simplify(lines, BEND), return_index=True)
    group = connected_parts(len(corners), KDTree(corners).query_pairs(snap, output_type="ndarray"))
    points = np.column_stack([np.bincount(group, axis) / np.bincount(group) for axis in corners.T])
    pairs = np.sort(np.column_stack([group[:-1], group[1:]])[np.diff(line) == 0], axis=1)
    used, pairs = np.unique(np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0), return_inverse=True)
    return Streets(points[used], pairs.reshape(-1, 2), np.zeros(pairs.size // 2, dtype=bool))


def attach(streets: Streets, point: np.ndarray, snap: float) -> tuple[Streets, int]:
    """The graph with a node at `point`, linked to the nearest street, and that node."""
    lines = streets.lines
    street = int(shapely.distance(lines, shapely.points(point)).argmin())
    foot = shapely.get_coordinates(shapely.shortest_line(lines[street], shapely.points(point)))[0]
    ends, open_ground = streets.pairs[street].tolist(), bool(streets.open_ground[street])
    node = min(ends, key=lambda end: np.hypot(*(streets.points[end] - foot)))
    if np.hypot(*(streets.points[node] - foot)) > max(snap, LEAST_SPAN):
        node = len(streets.points)
        streets = streets.with_point(foot).without(np.arange(len(lines)) == street)
        for end in ends:
            streets = streets.with_link(end, node, open_ground)
    if np.hypot(*(streets.points[node] - point)) > snap:
        return streets.with_point(point).with_link(node, len(streets.points), True), len(streets.points)
    return streets, node


def connect(streets: Streets, outfalls: list[int], log: Log) -> Streets:
    """Links each part that has no outfall to the nearest manhole of another part, until all have one."""
    points, lengths, added = streets.points, [], []
    while True:
        part = connected_parts(len(points), streets.pairs)
        served = np.isin(part, part[outfalls or [np.flatnonzero(part == np.bincount(part).argmax())[0]]])
        if served.all():
            break
        inside = part == part[served.argmin()]
        distance, nearest = KDTree(points[inside]).query(points[~inside])
        lengths.append(distance.min())
        start, end = np.flatnonzero(inside)[nearest[distance.argmin()]], np.flatnonzero(~inside)[distance.argmin()]
        streets = streets.with_link(int(start), int(end), True)
        added.append(points[[start, end]])
    if lengths:
        text = (
            f"{len(lengths)} links across open ground, up to {max(lengths):.0f} m long, join streets that do not meet."
        )
        log.assumed.append(Remark(text, shapes=added))
    return streets
