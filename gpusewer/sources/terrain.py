"""Ground levels from a raster, at manholes and along lines."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from gpusewer.errors import InputError
from gpusewer.io.columns import compact
from gpusewer.model.ground import Profiles
from gpusewer.model.units import FOOT
from gpusewer.sources.gis_layers import Frame, rasterio, shapely

MAX_RASTER_CELLS = 400_000_000
_LOWEST, _HIGHEST = -1500.0, 30_000.0  # beyond any ground, in metres or feet
_USUAL_EMPTY_VALUES = (-999, -9999, -32767, -32768, 9999, 32767, 65535)
_FILL_CELLS = 3  # how far a level is borrowed for a manhole on an empty cell
_SAMPLES_A_CELL, _LEAST_STEP, _GREATEST_STEP = 8, 0.5, 1.0  # m between samples along a line
_PROFILE_TOLERANCE = 0.01  # m; a sample that the others give this nearly is not kept
_STRETCH = 1000.0  # of the chainage, so that this tolerance is a vertical one
_POINTS_AT_ONCE = 500_000


class Terrain:
    """The part of a raster that lies under the given points, and between them."""

    def __init__(self, path: Path, points: np.ndarray, frame: Frame) -> None:
        self.path, self.frame = path, frame
        if not path.is_file():
            raise InputError(f"{path}: there is no such file")
        try:
            with rasterio.open(path, driver="AAIGrid" if path.suffix.lower() == ".asc" else "GTiff") as raster:
                self._crs, self._to_cell = raster.crs and raster.crs.to_wkt(), ~raster.transform
                self._size = np.array(raster.shape)
                cell = np.nan_to_num(self._cells(points))
                self._first = np.clip(cell.min(axis=0) - _FILL_CELLS, 0, self._size - 1).astype(int)
                last = np.clip(cell.max(axis=0) + _FILL_CELLS + 2, self._first + 1, self._size).astype(int)
                if np.prod(last - self._first) > MAX_RASTER_CELLS:
                    raise InputError(
                        f"{path}: the network spans over {MAX_RASTER_CELLS:,} cells; resample the raster to larger ones"
                    )
                window = tuple(zip(self._first.tolist(), last.tolist(), strict=True))
                self._window = raster.read(1, window=window, masked=True)
                self._scale, self._offset = raster.scales[0], raster.offsets[0]
                self._in_feet = compact(raster.units[0] or "") in ("ft", "foot", "feet", "ussurveyfoot")
        except rasterio.errors.RasterioError as error:
            raise InputError(f"{path}: cannot read the raster: {error}") from None
        cells_a_metre = float(np.hypot(*np.diff(self._cells(points[:1] + np.array([[0, 0], [1, 0]])), axis=0)[0]))
        self.step = min(max(1 / (_SAMPLES_A_CELL * cells_a_metre or 1), _LEAST_STEP), _GREATEST_STEP)
        frame.log.read.append(
            f"Ground levels from {path.name}, taken to be in {'feet' if self._in_feet else 'metres'}."
        )

    def _cells(self, points: np.ndarray) -> np.ndarray:
        """Row and column, whole at the centre of a cell."""
        to_cell = np.reshape(self._to_cell, (3, 3))[[1, 0]]
        return self.frame.convert(points, self._crs, inverse=True) @ to_cell[:, :2].T + to_cell[:, 2] - 0.5  # type: ignore[no-any-return]

    def _covers(self, cell: np.ndarray) -> np.ndarray:
        return ((cell > -_FILL_CELLS) & (cell < self._size - 1 + _FILL_CELLS)).all(axis=1)  # type: ignore[no-any-return]

    def _around(self, cell: np.ndarray, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """The levels of the square of cells round each point, NaN where empty; and how many cells away each row and column is."""
        near = np.floor(cell - self._first).astype(int)[:, :, None] + np.arange(-reach, reach + 2)
        rows, columns = (np.clip(near[:, axis], 0, self._window.shape[axis] - 1) for axis in (0, 1))
        with np.errstate(all="ignore"):
            raw = self._window[rows[:, :, None], columns[:, None, :]].astype(float).filled(np.nan)
            levels = raw * self._scale + self._offset
        holds = (levels > _LOWEST) & (levels < _HIGHEST) & ~np.isin(raw, _USUAL_EMPTY_VALUES)
        undeclared = f"{self.path.name} has empty cells that it does not declare; they were treated as missing."
        if (~holds & ~np.isnan(raw)).any() and undeclared not in self.frame.log.assumed:
            self.frame.log.assumed.append(undeclared)
        levels = np.where(holds, levels, np.nan) * (FOOT if self._in_feet else 1)
        return levels, np.abs(near - (cell - self._first)[:, :, None])

    def _bilinear(self, points: np.ndarray) -> np.ndarray:
        """Between the cells that hold a level; NaN where none of the four does."""
        found = np.full(len(points), np.nan)
        for first in range(0, len(points), _POINTS_AT_ONCE):
            cell = self._cells(points[first : first + _POINTS_AT_ONCE])
            covered = np.flatnonzero(self._covers(cell))
            levels, apart = self._around(cell[covered], 0)
            found[first + covered] = _weighted(levels, (1 - apart[:, 0, :, None]) * (1 - apart[:, 1, None, :]))
        return found

    def at_manholes(self, points: np.ndarray) -> np.ndarray:
        cell = self._cells(points)
        self._refuse(points[~self._covers(cell)], "does not cover")
        ground = self._bilinear(points)
        if (empty := np.isnan(ground)).any():
            levels, apart = self._around(cell[empty], _FILL_CELLS)
            ground[empty] = _weighted(levels, 1 / (0.1 + apart[:, 0, :, None] ** 2 + apart[:, 1, None, :] ** 2) ** 4)
            self._refuse(points[np.isnan(ground)], "is empty at")
            self.frame.log.assumed.append(
                f"{np.count_nonzero(empty)} manholes lie on empty cells, and take the level of the nearest ones."
            )
        return ground.round(3)

    def _refuse(self, points: np.ndarray, cause: str) -> None:
        if len(points):
            x, y = points[0]
            raise InputError(
                f"{self.path}: the raster {cause} {len(points)} manholes, such as the one at {x:.0f}, {y:.0f}"
            )

    def along(self, lines: np.ndarray) -> Profiles:
        """Close samples of each line from end to end, with NaN for ground that is not known."""
        length = shapely.length(lines)
        counts = np.ceil(length / self.step).astype(int).clip(min=1) + 1
        line = np.repeat(np.arange(len(lines)), counts)
        share = (np.arange(len(line)) - np.repeat(np.cumsum(counts) - counts, counts)) / (counts[line] - 1)
        corners, corner_line = shapely.get_coordinates(lines, return_index=True)
        # All lines are laid end to end, a metre apart, so that one interpolation serves them all.
        strides = np.where(np.diff(corner_line) == 0, np.hypot(*np.diff(corners, axis=0).T), 1.0)
        travelled = np.append(0, np.cumsum(strides))
        at = travelled[np.searchsorted(corner_line, line)] + share * length[line]
        x, y = (np.interp(at, travelled, axis) for axis in corners.T)
        return Profiles(line, share * length[line], self._bilinear(np.column_stack([x, y])), x, y)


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
