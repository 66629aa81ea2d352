"""Cuts streets down to a boundary, and to where the terrain is known."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np

from gpusewer.errors import Remark, require_extra
from gpusewer.sources.draft import Log
from gpusewer.sources.gis_layers import outlines, shapely
from gpusewer.sources.terrain import Terrain

_SHORTEST = 0.5  # m; a piece that is left over from a cut
_FAR = 500.0  # m from the area; what lies beyond is not drawn on the plan


@dataclass(frozen=True)
class Lines:
    shapes: np.ndarray  # simple lines
    off_the_ground: np.ndarray  # bridges and tunnels
    cut_away: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=object))

    def of_parts(self, shapes: np.ndarray, cut_away: np.ndarray | None = None) -> Lines:
        """`shapes` holds what is left of each."""
        parts, whole = _simple_lines(shapes)
        lost = self.cut_away if cut_away is None else np.append(self.cut_away, cut_away)
        return Lines(parts, self.off_the_ground[whole], lost)


def _simple_lines(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    parts, whole = shapely.get_parts(shapes, return_index=True)
    is_line = (shapely.get_dimensions(parts) == 1) & (shapely.length(parts) > 0)
    return parts[is_line], whole[is_line]


def _cut(lines: Lines, kept: np.ndarray, lost: np.ndarray, where: str, log: Log) -> Lines:
    lost = _simple_lines(lost)[0]
    left = lines.of_parts(kept, lost)
    if (length := shapely.length(lost).sum()) > _SHORTEST and len(left.shapes):
        west, south, east, north = shapely.total_bounds(left.shapes) + _FAR * np.array([-1, -1, 1, 1])
        near = _simple_lines(shapely.clip_by_rect(lost, west, south, east, north))[0]
        log.left_out.append(Remark(f"{length:,.0f} m of street {where}.", shapes=outlines(near)))
    return left


def within(lines: Lines, area: Any, where: str, log: Log) -> Lines:
    shapely.prepare(area)
    crosses, kept = ~shapely.covers(area, lines.shapes), lines.shapes.copy()
    kept[crosses] = shapely.intersection(lines.shapes[crosses], area)
    return _cut(lines, kept, shapely.difference(lines.shapes[crosses], area), where, log)


def on_known_ground(lines: Lines, terrain: Terrain, log: Log) -> Lines:
    """A small hole in the raster cuts nothing, since a manhole in it takes the level of the cells round it."""
    substring = require_extra("shapely.ops", "gis").substring
    samples = terrain.along(lines.shapes, coarsely=True)
    empty = np.isnan(samples.ground)
    hopeless = np.zeros(len(empty), dtype=bool)
    hopeless[empty] = terrain.is_far_from_ground(np.column_stack([samples.x, samples.y])[empty])
    kept, lost = lines.shapes.copy(), []
    for line in np.unique(samples.link[hopeless]).tolist():
        rows = samples.rows_of(line)
        chainage, gap = samples.chainage[rows], empty[rows]
        run = np.cumsum(np.diff(gap, prepend=gap[0]))
        drops = np.isin(run, run[hopeless[rows]])
        drops = drops[:-1] | drops[1:]  # for each stretch between two samples
        edges = [0, *(np.flatnonzero(np.diff(drops)) + 1).tolist(), len(drops)]
        pieces = [(drops[a], substring(lines.shapes[line], chainage[a], chainage[b])) for a, b in pairwise(edges)]
        kept[line] = shapely.MultiLineString([piece for dropped, piece in pieces if not dropped])
        lost += [piece for dropped, piece in pieces if dropped]
    return _cut(lines, kept, np.array(lost, dtype=object), "where the terrain is empty", log)
