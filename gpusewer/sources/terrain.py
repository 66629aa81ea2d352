"""Ground levels from a raster, at manholes and along lines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpusewer.errors import InputError, Remark, some_of
from gpusewer.model.ground import Profiles
from gpusewer.model.units import FOOT
from gpusewer.sources.draft import Request
from gpusewer.sources.gis_layers import Frame, shapely
from gpusewer.sources.rasters import Tile, mosaic
from gpusewer.sources.units import Evidence, is_feet, preset_evidence, stated_units, unit_name, weigh

_FILL_CELLS = 3  # how far a level is borrowed for a manhole on an empty cell
_SAMPLES_A_CELL, _LEAST_STEP, _GREATEST_STEP = 8, 0.5, 1.0  # m between samples along a line
_PROFILE_TOLERANCE = 0.01  # m; a sample that the others give this nearly is not kept
_STRETCH = 1000.0  # of the chainage, so that this tolerance is a vertical one
_POINTS_AT_ONCE = 500_000
_SEAM = 0.01  # m between two tiles that is no gap


def footprint(tiles: Sequence[Tile], frame: Frame) -> Any:
    """The area that the tiles span, in the frame."""
    edges = [shapely.transform(tile.outline(frame.crs), lambda points: points * frame.metres) for tile in tiles]
    return shapely.union_all(shapely.buffer(edges, _SEAM, join_style="mitre"))


def _unit_of(tile: Tile, frame: Frame, request: Request, measured: Sequence[Evidence]) -> Evidence:
    stated = stated_units(request.units).get("terrain")
    names_terrain = any("terrain" in value for value in request.units)
    if stated and (names_terrain or not tile.unit):
        return Evidence(stated, "as you said")
    if tile.unit:
        return Evidence(tile.unit, "as the file says")
    own = frame.evidence
    if tile.crs and tile.crs.is_geographic:
        own = [Evidence(1.0, "a raster in degrees nearly always is")]
    elif tile.crs:
        factor = FOOT if is_feet(tile.crs.axis_info[0].unit_conversion_factor) else 1.0
        own = [Evidence(factor, f"its CRS is in {unit_name(factor)}")]
    factor, reason = weigh(tile.path.name, "terrain", measured, own, preset_evidence(request))
    return Evidence(
        factor, f"which is assumed since the file names no unit and {reason}. --units terrain=UNIT changes that"
    )


class Terrain:
    """The part of the tiles that lies under the given points, and between them."""

    def __init__(
        self,
        tiles: Sequence[Tile],
        points: np.ndarray,
        frame: Frame,
        request: Request,
        measured: Sequence[Evidence] = (),
    ) -> None:
        """`measured` is what known levels say of the unit."""
        self.name, self.frame, self._base = some_of((tile.path.name for tile in tiles), 3), frame, tiles[0]
        self.units = [_unit_of(tile, frame, request, measured) for tile in tiles]
        self.is_certain = "terrain" in stated_units(request.units) or all(tile.unit for tile in tiles)
        self.footprint = footprint(tiles, frame)
        area = shapely.buffer(shapely.box(*points.min(axis=0), *points.max(axis=0)), _GREATEST_STEP, join_style="mitre")
        area = shapely.envelope(shapely.intersection(area, self.footprint))
        if area.is_empty:
            raise InputError(f"{self.name}: the raster does not cover the network, which is at {_shown(points[0])}.")
        edge = shapely.get_coordinates(shapely.segmentize(area, area.length / 80))
        edge = shapely.multipoints(frame.convert(edge, self._base.crs, inverse=True))
        self._mosaic = mosaic(tiles, [unit.factor for unit in self.units], edge, 2 * _FILL_CELLS + 2)
        cells_a_metre = float(np.hypot(*np.diff(self._cells(points[:1] + np.array([[0, 0], [1, 0]])), axis=0)[0]))
        self.cell = 1 / (cells_a_metre or 1)  # m
        self.step = min(max(self.cell / _SAMPLES_A_CELL, _LEAST_STEP), _GREATEST_STEP)

    def tell(self) -> None:
        log = self.frame.log
        log.read.append(f"Ground levels from {self.name}.")
        for factor, reason in dict.fromkeys(self.units):
            (log.read if self.is_certain else log.assumed).append(f"The terrain is in {unit_name(factor)}, {reason}.")
        if undeclared := some_of(self._mosaic.undeclared):
            log.assumed.append(f"{undeclared} has empty cells that it does not declare; they were treated as missing.")

    def _cells(self, points: np.ndarray) -> np.ndarray:
        """Row and column in the mosaic, whole at the centre of a cell."""
        to_cell = np.reshape(~self._base.transform, (3, 3))[[1, 0]]
        cells = self.frame.convert(points, self._base.crs, inverse=True) @ to_cell[:, :2].T + to_cell[:, 2]
        return np.clip(np.nan_to_num(cells - 0.5 - self._mosaic.first), 0, np.array(self._mosaic.levels.shape) - 1)  # type: ignore[no-any-return]

    def _around(self, cell: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """The levels of the square of cells round each point, NaN where empty; and how many cells away each row and column is."""
        near, levels = np.floor(cell).astype(int)[:, :, None] + np.arange(-reach, reach + 2), self._mosaic.levels
        rows, columns = (np.clip(near[:, axis], 0, levels.shape[axis] - 1) for axis in (0, 1))
        return levels[rows[:, :, None], columns[:, None, :]].astype(float), np.abs(near - cell[:, :, None])

    def is_far_from_ground(self, points: np.ndarray) -> np.ndarray:
        """Whether a manhole at each, or near it, could find no level to borrow."""
        found = np.zeros(len(points), dtype=bool)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            levels = self._around(self._cells(points[first : first + _POINTS_AT_ONCE]), _FILL_CELLS - 1)[0]
            found[first : first + _POINTS_AT_ONCE] = np.isnan(levels).all(axis=(1, 2))
        return found

    def bilinear(self, points: np.ndarray) -> np.ndarray:
        """Between the cells that hold a level; NaN where none of the four does."""
        found = np.full(len(points), np.nan)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            levels, apart = self._around(self._cells(points[first : first + _POINTS_AT_ONCE]), 0)
            weight = (1 - apart[:, 0, :, None]) * (1 - apart[:, 1, None, :])
            found[first : first + _POINTS_AT_ONCE] = _weighted(levels, weight)
        return found

    def at_manholes(self, points: np.ndarray) -> np.ndarray:
        ground = self.bilinear(points)
        if (empty := np.isnan(ground)).any():
            levels, apart = self._around(self._cells(points[empty]), _FILL_CELLS)
            ground[empty] = _weighted(levels, 1 / (0.1 + apart[:, 0, :, None] ** 2 + apart[:, 1, None, :] ** 2) ** 4)
            if len(lost := points[np.isnan(ground)]):
                cause = "is empty at" if shapely.contains_xy(self.footprint, *lost[0]) else "does not cover"
                raise InputError(
                    f"{self.name}: the raster {cause} {len(lost)} manholes, such as the one at {_shown(lost[0])}"
                )
            text = f"{np.count_nonzero(empty)} manholes lie on empty cells, and take the level of the nearest ones."
            self.frame.log.assumed.append(Remark(text, shapes=points[empty, None]))
        return ground.round(3)

    def along(self, lines: np.ndarray, coarsely: bool = False) -> Profiles:
        """Close samples of each line from end to end, with NaN for ground that is not known."""
        length = shapely.length(lines)
        counts = (
            np.ceil(length / (max(self.cell / 2, self.step) if coarsely else self.step)).astype(int).clip(min=1) + 1
        )
        line = np.repeat(np.arange(len(lines)), counts)
        share = (np.arange(len(line)) - np.repeat(np.cumsum(counts) - counts, counts)) / (counts[line] - 1)
        corners, corner_line = shapely.get_coordinates(lines, return_index=True)
        # All lines are laid end to end, a metre apart, so that one interpolation serves them all.
        strides = np.where(np.diff(corner_line) == 0, np.hypot(*np.diff(corners, axis=0).T), 1.0)
        travelled = np.append(0, np.cumsum(strides))
        at = travelled[np.searchsorted(corner_line, line)] + share * length[line]
        x, y = (np.interp(at, travelled, axis) for axis in corners.T)
        return Profiles(line, share * length[line], self.bilinear(np.column_stack([x, y])), x, y)


def _shown(point: np.ndarray) -> str:
    return f"{point[0]:.0f}, {point[1]:.0f}"


def _weighted(levels: np.ndarray, weight: np.ndarray) -> np.ndarray:
    weight = weight * ~np.isnan(levels)
    total = weight.sum(axis=(1, 2))
    return np.nansum(levels * weight, axis=(1, 2)) / np.where(total > 1e-9, total, np.nan)  # type: ignore[no-any-return]


def thinned(samples: Profiles) -> Profiles:
    """The samples that shape each profile, without their positions. A line with unknown ground on it gets none."""
    known = ~np.isin(samples.link, samples.link[np.isnan(samples.ground)])
    links, line = np.unique(samples.link[known], return_inverse=True)
    if not len(links):
        return Profiles.none()
    drawn = shapely.linestrings(samples.chainage[known] * _STRETCH, samples.ground[known], indices=line)
    points, line = shapely.get_coordinates(shapely.simplify(drawn, _PROFILE_TOLERANCE, False), return_index=True)
    unplaced = np.full(len(line), np.nan)
    return Profiles(links[line], (points[:, 0] / _STRETCH).round(2), points[:, 1].round(3), unplaced, unplaced)
