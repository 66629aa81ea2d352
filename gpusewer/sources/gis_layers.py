"""Vector layers, brought into one frame that is measured in metres."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, require_extra
from gpusewer.io.columns import Column, compact
from gpusewer.io.table import MAX_ROWS
from gpusewer.sources.draft import Log

pyogrio, pyproj, rasterio, shapely = (
    require_extra(module, "gis") for module in ("pyogrio", "pyproj", "rasterio", "shapely")
)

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
