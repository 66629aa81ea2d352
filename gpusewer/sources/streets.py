"""From street centre lines to a graph of manholes."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from gpusewer.sources.draft import Log
from gpusewer.sources.gis_layers import shapely

BEND = 1.0  # m that a straight pipe may stray from the street's line


def _parts(count: int, pairs: np.ndarray) -> np.ndarray:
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
        log.assumed.append(f"{joined} street ends were joined to a street within {snap:g} m.")
    return shapely.get_parts(shapely.line_merge(shapely.union_all(np.append(lines, shapely.linestrings(gaps)))))  # type: ignore[no-any-return]


def street_graph(shapes: np.ndarray, snap: float, log: Log) -> tuple[np.ndarray, np.ndarray]:
    """Points at junctions, ends and bends, and the pairs of them that a street links."""
    lines = shapely.get_parts(shapes)
    lines = _joined(lines[shapely.length(lines) > 0], snap, log)
    corners, line = shapely.get_coordinates(shapely.simplify(lines, BEND), return_index=True)
    group = _parts(len(corners), KDTree(corners).query_pairs(snap, output_type="ndarray"))
    points = np.column_stack([np.bincount(group, axis) / np.bincount(group) for axis in corners.T])
    pairs = np.sort(np.column_stack([group[:-1], group[1:]])[np.diff(line) == 0], axis=1)
    used, pairs = np.unique(np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0), return_inverse=True)
    return points[used], pairs.reshape(-1, 2)


def attach(points: np.ndarray, pairs: np.ndarray, point: np.ndarray, snap: float) -> tuple[np.ndarray, np.ndarray, int]:
    """The graph with a node at `point`, linked to the nearest street, and that node."""
    lines = shapely.linestrings(points[pairs])
    street = int(shapely.distance(lines, shapely.points(point)).argmin())
    foot = shapely.get_coordinates(shapely.shortest_line(lines[street], shapely.points(point)))[0]
    node = int(min(pairs[street], key=lambda end: np.hypot(*(points[end] - foot))))
    if np.hypot(*(points[node] - foot)) > snap:
        node, points = len(points), np.vstack([points, foot])
        pairs = np.vstack([np.delete(pairs, street, axis=0), [[end, node] for end in pairs[street]]])
    if np.hypot(*(points[node] - point)) > snap:
        return np.vstack([points, point]), np.vstack([pairs, [node, len(points)]]), len(points)
    return points, pairs, node


def connect(points: np.ndarray, pairs: np.ndarray, outfalls: list[int], log: Log) -> np.ndarray:
    """Links each part that has no outfall to the nearest manhole of another part, until all have one."""
    lengths = []
    while True:
        part = _parts(len(points), pairs)
        served = np.isin(part, part[outfalls or [np.flatnonzero(part == np.bincount(part).argmax())[0]]])
        if served.all():
            break
        inside = part == part[served.argmin()]
        distance, nearest = KDTree(points[inside]).query(points[~inside])
        lengths.append(distance.min())
        pairs = np.vstack(
            [pairs, [np.flatnonzero(inside)[nearest[distance.argmin()]], np.flatnonzero(~inside)[distance.argmin()]]]
        )
    if lengths:
        log.assumed.append(
            f"{len(lengths)} links across open ground, up to {max(lengths):.0f} m long, join streets that do not meet."
        )
    return pairs


def space_manholes(points: np.ndarray, pairs: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Cuts each link into equal parts that are no longer than the spacing."""
    added, count = [points], len(points)
    cut: list[tuple[int, int]] = []
    for start, end in pairs.tolist():
        parts = int(np.ceil(np.hypot(*(points[end] - points[start])) / spacing - 1e-9))
        added.append(np.linspace(points[start], points[end], parts + 1)[1:-1])
        chain = [start, *range(count, count + parts - 1), end]
        cut += pairwise(chain)
        count += parts - 1
    return np.vstack(added), np.array(cut)
