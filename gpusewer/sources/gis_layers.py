"""Vector layers and terrain rasters, brought into one frame that is measured in metres."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, require_extra
from gpusewer.io.columns import Column, compact
from gpusewer.io.table import MAX_ROWS
from gpusewer.model.units import FOOT
from gpusewer.sources.draft import Log

pyogrio, pyproj, rasterio, shapely = (
    require_extra(module, "gis") for module in ("pyogrio", "pyproj", "rasterio", "shapely")
)

MAX_RASTER_CELLS = 400_000_000
_LOWEST, _HIGHEST = -1500.0, 30_000.0  # beyond any ground, in metres or feet
_FILL_CELLS = 3  # how far a level is borrowed for a point on an empty cell
_DRIVERS = ("GPKG", "ESRI Shapefile", "GeoJSON")


@dataclass(eq=False)
class Layer:
    name: str
    crs: Any
    shapes: np.ndarray
    fields: dict[str, list[Any]]

    @property
    def dimension(self) -> int:
        return int(shapely.get_dimensions(self.shapes).max())

    def field(self, column: Column) -> str | None:
        return next((name for name in self.fields if compact(name) in column.spellings), None)


def read_layers(path: Path, known: Sequence[Column], log: Log) -> Iterator[Layer]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        listed = [name for name, geometry in pyogrio.list_layers(path) if geometry]
        for layer in listed:
            info, name = pyogrio.read_info(path, layer), path.name + f", layer {layer}" * (len(listed) > 1)
            if info["driver"] not in _DRIVERS or info["features"] > MAX_ROWS:
                raise InputError(f"{name}: init reads {', '.join(_DRIVERS)} with at most {MAX_ROWS:,} features")
            meta, _, geometry, values = pyogrio.raw.read(path, layer=layer, force_2d=True)
            shapes = shapely.from_wkb(geometry, on_invalid="ignore")
            present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
            if not present.all():
                log.left_out.append(f"{name}: {np.count_nonzero(~present)} features with no geometry.")
            fields = {
                str(field): column[present].tolist() for field, column in zip(meta["fields"], values, strict=True)
            }
            if info["driver"] == "ESRI Shapefile":  # which cuts names to ten letters
                fields = {_whole_name(field, column, known): column for field, column in fields.items()}
            if present.any():
                yield Layer(name, pyproj.CRS(meta["crs"]) if meta["crs"] else None, shapes[present], fields)
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        pyproj.exceptions.CRSError,
        UnicodeError,
    ) as error:
        raise InputError(f"{path}: cannot read the layer: {error}") from None


def _whole_name(field: str, values: list[Any], known: Sequence[Column]) -> str:
    fits = {column.header for column in known if len(field) == 10 and column.header.startswith(field.lower())}
    in_metres = field.lower() == "diameter_m" and all(
        not isinstance(value, int | float) or not value > 10 for value in values
    )
    return fits.pop() if len(fits) == 1 and not in_metres else field


class Frame:
    """The first layer's own CRS where that keeps lengths; else the UTM zone that it lies in."""

    def __init__(self, layer: Layer, log: Log) -> None:
        self.log, self.crs = log, self._declared(layer)
        west, south, east, north = shapely.total_bounds(layer.shapes)
        if (
            self.crs is None
            and max(abs(west), abs(east)) <= 180
            and max(abs(south), abs(north)) <= 90
            and max(east - west, north - south) < 1
        ):
            log.assumed.append(f"{layer.name} names no CRS, and its coordinates look like degrees (WGS 84).")
            self.crs = layer.crs = pyproj.CRS(4326)
        if self.crs is None:
            log.assumed.append(f"{layer.name} names no usable CRS, so its coordinates are taken as metres.")
        elif self.crs.geodetic_crs:
            lon, lat = pyproj.Transformer.from_crs(self.crs, 4326, always_xy=True).transform(
                (west + east) / 2, (south + north) / 2
            )
            if not np.isfinite(lon + lat):
                raise InputError(f"{layer.name}: the coordinates do not fit its CRS, {self.crs.name}")
            if self.crs.is_geographic or abs(pyproj.Proj(self.crs).get_factors(lon, lat).meridional_scale - 1) > 0.005:
                self.crs = pyproj.CRS((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60)
                log.assumed.append(f"Coordinates were reprojected to {self.crs.name}, in which lengths are true.")
        self.metres = self.crs.axis_info[0].unit_conversion_factor if self.crs else 1.0

    @staticmethod
    def _declared(layer: Layer) -> Any:
        """GeoJSON claims degrees whatever it holds."""
        return (
            None
            if layer.crs and layer.crs.is_geographic and np.abs(shapely.total_bounds(layer.shapes)).max() > 360
            else layer.crs
        )

    @property
    def name(self) -> str:
        return self.crs.to_string() if self.crs else ""

    def convert(self, points: np.ndarray, crs: Any, inverse: bool = False) -> np.ndarray:
        if not crs or not self.crs:
            return points / self.metres if inverse else points * self.metres
        transformer = pyproj.Transformer.from_crs(*(self.crs, crs) if inverse else (crs, self.crs), always_xy=True)
        return np.column_stack(transformer.transform(*(points / (self.metres if inverse else 1)).T)) * (
            1 if inverse else self.metres
        )

    def shapes(self, layer: Layer) -> np.ndarray:
        if self.crs and not self._declared(layer):
            self.log.assumed.append(f"{layer.name} names no usable CRS, so it is taken to be in {self.crs.name}.")
        shapes = shapely.transform(layer.shapes, lambda points: self.convert(points, self._declared(layer)))
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise InputError(f"{layer.name}: the coordinates do not fit its CRS")
        return shapes  # type: ignore[no-any-return]


def sample_terrain(path: Path, points: np.ndarray, frame: Frame) -> np.ndarray:
    """Ground levels, bilinear between the cells that hold one."""
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        with rasterio.open(path, driver="AAIGrid" if path.suffix.lower() == ".asc" else "GTiff") as raster:
            columns, rows = ~raster.transform * tuple(
                frame.convert(points, raster.crs and raster.crs.to_wkt(), inverse=True).T
            )
            cell, size = np.column_stack([rows, columns]) - 0.5, np.array(raster.shape)
            if (outside := ~((cell > -_FILL_CELLS) & (cell < size - 1 + _FILL_CELLS)).all(axis=1)).any():
                x, y = points[outside.argmax()]
                raise InputError(
                    f"{path}: the raster does not cover {np.count_nonzero(outside)} manholes, such as the one at {x:.0f}, {y:.0f}"
                )
            first = np.clip(cell.min(axis=0).astype(int) - _FILL_CELLS, 0, size - 1)
            last = np.clip(cell.max(axis=0).astype(int) + _FILL_CELLS + 2, first + 1, size)
            if np.prod(last - first) > MAX_RASTER_CELLS:
                raise InputError(
                    f"{path}: the network spans over {MAX_RASTER_CELLS:,} cells; resample the raster to larger ones"
                )
            window = raster.read(1, window=tuple(zip(first.tolist(), last.tolist(), strict=True)), masked=True)
            scale, offset, in_feet = (
                raster.scales[0],
                raster.offsets[0],
                compact(raster.units[0] or "") in ("ft", "foot", "feet", "ussurveyfoot"),
            )
    except rasterio.errors.RasterioError as error:
        raise InputError(f"{path}: cannot read the raster: {error}") from None
    reach = np.arange(-_FILL_CELLS, _FILL_CELLS + 2)
    near = np.floor(cell - first).astype(int)[:, :, None] + reach
    along = [np.clip(near[:, axis], 0, window.shape[axis] - 1) for axis in (0, 1)]
    with np.errstate(all="ignore"):
        raw = window[along[0][:, :, None], along[1][:, None, :]].astype(float).filled(np.nan)
        levels = raw * scale + offset
    holds = (levels > _LOWEST) & (levels < _HIGHEST) & ~np.isin(raw, (-999, -9999, -32767, -32768, 9999, 32767, 65535))
    if (~holds & ~np.isnan(raw)).any():
        frame.log.assumed.append(f"{path.name} has empty cells that it does not declare; they were treated as missing.")
    if (empty := ~holds.any(axis=(1, 2))).any():
        x, y = points[empty.argmax()]
        raise InputError(
            f"{path}: the raster is empty at {np.count_nonzero(empty)} manholes, such as the one at {x:.0f}, {y:.0f}"
        )
    apart = np.abs(near - (cell - first)[:, :, None])
    weight = np.maximum(1 - apart[:, 0, :, None], 0) * np.maximum(1 - apart[:, 1, None, :], 0) * holds
    if (borrowed := weight.sum(axis=(1, 2)) < 1e-9).any():
        weight[borrowed] = (holds / (0.1 + apart[:, 0, :, None] ** 2 + apart[:, 1, None, :] ** 2) ** 4)[borrowed]
        frame.log.assumed.append(
            f"{np.count_nonzero(borrowed)} manholes lie on empty cells, and take the level of the nearest ones."
        )
    frame.log.read.append(f"Ground levels from {path.name}, taken to be in {'feet' if in_feet else 'metres'}.")
    return (
        (np.where(holds, levels, 0) * weight).sum(axis=(1, 2)) / weight.sum(axis=(1, 2)) * (FOOT if in_feet else 1)
    ).round(3)  # type: ignore[no-any-return]
