"""Terrain files: their units, and the part of one or of several tiles that lies under a network."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, require_extra, some_of
from gpusewer.io.columns import compact
from gpusewer.model.units import LENGTH
from gpusewer.sources.gis_layers import pyproj, rasterio, shapely, vertical_unit

SUFFIXES = (".tif", ".tiff", ".asc")
MAX_RASTER_CELLS = 400_000_000
_LOWEST, _HIGHEST = -1500.0, 30_000.0  # beyond any ground, in metres or feet
_USUAL_EMPTY_VALUES = (-999, -9999, -32767, -32768, 9999, 32767, 65535)
_FAR_FROM_ZERO = 20.0  # where no other level is nearer, 0 means empty
_MOST_OVERLAP = 0.5  # of the smaller; rasters that share more are no tiles of one terrain
_ANY_PLANE = "EPSG:3857"  # for warping between tiles that have no CRS


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with rasterio.open(path, driver="AAIGrid" if path.suffix.lower() == ".asc" else "GTiff") as raster:
            yield raster
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path}: cannot read the raster: {error}") from None


@dataclass(frozen=True)
class Tile:
    path: Path
    crs: Any  # pyproj's, or None
    transform: Any  # from column and row
    shape: tuple[int, int]
    unit: float | None  # of its levels, as a factor to SI, where the file says

    @classmethod
    def of(cls, path: Path) -> Tile:
        with _opened(path) as raster:
            if raster.count >= 3 and raster.dtypes[0] == "uint8":
                raise InputError(f"{path}: this is a picture, and holds no levels. Name the terrain with --terrain.")
            crs = pyproj.CRS(raster.crs.to_wkt()) if raster.crs else None
            tags = raster.tags() | raster.tags(1)
            words = [
                raster.units[0],
                *(text for key, text in tags.items() if "unit" in key.lower() and "res" not in key.lower()),
            ]
            unit = next((LENGTH[word] for word in map(compact, words) if word in LENGTH), None)
            return cls(path, crs, raster.transform, raster.shape, unit or vertical_unit(crs))

    def outline(self, crs: Any) -> Any:
        """Its edge, in this CRS if both are known."""
        edge = shapely.segmentize(shapely.box(0, 0, *self.shape[::-1]), max(self.shape) / 20)
        x, y = self.transform * shapely.get_coordinates(edge).T
        if crs and self.crs:
            x, y = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True).transform(x, y)
        return shapely.Polygon(np.column_stack([x, y])) if np.isfinite([x, y]).all() else shapely.Polygon()

    def read(self, first: np.ndarray, last: np.ndarray) -> tuple[np.ndarray, bool]:
        """These rows and columns, with NaN for empty cells; and whether the file failed to declare some of those."""
        with _opened(self.path) as raster, np.errstate(all="ignore"):
            raw = raster.read(1, window=tuple(zip(first.tolist(), last.tolist(), strict=True)), masked=True)
            raw = raw.astype(np.result_type(raw.dtype, np.float32)).filled(np.nan)
            levels = raw * raster.scales[0] + raster.offsets[0]
            holds = (levels > _LOWEST) & (levels < _HIGHEST) & ~np.isin(raw, _USUAL_EMPTY_VALUES)
            if (
                (holds & (raw == 0)).any()
                and np.abs(levels[holds & (raw != 0)]).min(initial=np.inf) > _FAR_FROM_ZERO
                and (holds & (raw != 0)).any()
            ):
                holds &= raw != 0
        levels[~holds] = np.nan
        return levels, bool((~holds & ~np.isnan(raw)).any())


def find_tiles(named: Sequence[Path], beside: Sequence[Path]) -> list[Tile]:
    """Those that the user names, or else those among the sources."""
    paths = [each for path in named for each in (sorted(path.iterdir()) if path.is_dir() else [path])]
    paths = [path for path in paths if path in named or path.suffix.lower() in SUFFIXES]
    if named and not paths:
        raise InputError(f"--terrain: {named[0]} holds no {', '.join(SUFFIXES)} file")
    tiles = [Tile.of(path) for path in paths or beside]
    outlines = [] if named else [tile.outline(tiles[0].crs) for tile in tiles]
    for one, other in combinations(outlines, 2):
        if one.intersection(other).area > _MOST_OVERLAP * min(one.area, other.area):
            raise InputError(
                f"say with --terrain which raster holds the ground: {some_of(tile.path.name for tile in tiles)}"
            )
    return tiles


@dataclass(frozen=True)
class Mosaic:
    levels: np.ndarray  # m; NaN where empty
    first: np.ndarray  # its first row and column, in the first tile's grid
    undeclared: list[str]  # the files with empty cells that they do not declare


def _cell_range(transform: Any, area: Any, margin: int) -> tuple[np.ndarray, np.ndarray]:
    cells = np.array(~transform * shapely.get_coordinates(area).T)[::-1]
    return np.floor(cells.min(axis=1) + 1e-6).astype(int) - margin, np.ceil(cells.max(axis=1) - 1e-6).astype(
        int
    ) + margin


def mosaic(tiles: Sequence[Tile], factors: Sequence[float], area: Any, margin: int) -> Mosaic:
    """On the first tile's grid, under an `area` in its CRS and so many cells more. Where tiles overlap, the first counts."""
    base = tiles[0]
    first, last = _cell_range(base.transform, area, margin)
    if np.prod(last - first) > MAX_RASTER_CELLS:
        raise InputError(
            f"{base.path}: the network spans over {MAX_RASTER_CELLS:,} cells; resample the raster to larger ones"
        )
    window = Tile(
        base.path, base.crs, base.transform * rasterio.Affine.translation(*first[::-1]), tuple(last - first), None
    )
    levels, undeclared = None, []
    for tile, factor in zip(tiles, factors, strict=True):
        low, high = _cell_range(tile.transform, window.outline(tile.crs), 0 if tile is base else 1)
        low, high = np.maximum(low, 0), np.minimum(high, tile.shape)
        if (high <= low).any():
            continue
        part, hides_gaps = tile.read(low, high)
        undeclared += [tile.path.name] * hides_gaps
        placed = np.full(window.shape, np.nan, dtype=part.dtype)
        if tile is base:
            placed[tuple(map(slice, low - first, high - first))] = part
        else:
            _warp(part, tile, low, placed, window)
        placed *= factor
        levels = placed if levels is None else np.where(np.isnan(levels), placed, levels)
    return Mosaic(np.full(window.shape, np.nan) if levels is None else levels, first, undeclared)


def _warp(part: np.ndarray, tile: Tile, low: np.ndarray, placed: np.ndarray, window: Tile) -> None:
    warp = require_extra("rasterio.warp", "gis")
    source, target = (tile.crs.to_wkt(), window.crs.to_wkt()) if tile.crs and window.crs else (_ANY_PLANE, _ANY_PLANE)
    warp.reproject(
        part,
        placed,
        src_transform=tile.transform * rasterio.Affine.translation(*low[::-1]),
        src_crs=source,
        src_nodata=np.nan,
        dst_transform=window.transform,
        dst_crs=target,
        dst_nodata=np.nan,
        resampling=warp.Resampling.bilinear,
    )
