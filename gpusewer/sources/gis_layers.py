"""Vector layers, brought into one frame that is measured in metres."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpusewer.errors import InputError, refuse_all, require_extra
from gpusewer.io.cells import clean_text
from gpusewer.io.columns import Column
from gpusewer.io.grids import MAX_ROWS, Grid
from gpusewer.io.headers import spelling
from gpusewer.io.text import read_bytes
from gpusewer.sources.draft import Log, Request
from gpusewer.sources.units import Evidence, is_feet, preset_evidence, stated_units, unit_name, weigh

pyogrio, pyproj, rasterio, shapely = (
    require_extra(module, "gis") for module in ("pyogrio", "pyproj", "rasterio", "shapely")
)

_DRIVERS = ("GPKG", "ESRI Shapefile", "GeoJSON", "OSM")
_OSM_LAYERS = ("lines", "multipolygons")
_MOST_METRES = 10  # of a diameter
_BEYOND_ITS_AREA = 3.0  # degrees for which a CRS is still used outside the area that it is meant for
_MOST_SCALE_ERROR = 0.005


@dataclass(eq=False)
class Layer:
    """Of one kind of shape."""

    name: str  # with its file
    title: str  # its own
    crs: Any
    shapes: np.ndarray
    fields: dict[str, list[Any]]
    features: np.ndarray  # the number of each, from 1

    @property
    def dimension(self) -> int:
        return int(shapely.get_dimensions(self.shapes).max())

    def field(self, column: Column) -> str | None:
        return next((name for name in self.fields if spelling(name, [column]) in column.spellings), None)

    def only(self, rows: np.ndarray) -> Layer:
        """Without the fields that are empty in these rows."""
        fields = {name: [cells[row] for row in rows.tolist()] for name, cells in self.fields.items()}
        fields = {name: cells for name, cells in fields.items() if any(map(clean_text, cells))}
        return replace(self, shapes=self.shapes[rows], fields=fields, features=self.features[rows])

    def grid(self, *without: str | None) -> Grid:
        fields = {name: cells for name, cells in self.fields.items() if name not in without}
        rows = [[cells[row] for cells in fields.values()] for row in range(len(self.shapes))]
        return Grid(self.name, [list(fields), *rows], features=self.features.tolist())


def outlines(shapes: np.ndarray) -> list[np.ndarray]:
    """Points and lines, as a Remark takes them."""
    points, part = shapely.get_coordinates(shapely.get_parts(shapes), return_index=True)
    return np.split(points, np.flatnonzero(np.diff(part)) + 1) if len(points) else []


def vertical_unit(crs: Any) -> float | None:
    return next(
        (axis.unit_conversion_factor for axis in (crs.axis_info if crs else ()) if axis.direction == "up"), None
    )


def read_layers(path: Path, log: Log) -> Iterator[Layer]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        listed = [str(name) for name, geometry in pyogrio.list_layers(path) if geometry]
        is_osm = path.suffix.lower() in (".osm", ".pbf")
        for title in _OSM_LAYERS if is_osm else listed:
            name = path.name + f", layer {title}" * (len(listed) > 1)
            whole = _read_layer(path, title, name, log)
            whole.title = title if len(listed) > 1 else path.stem
            dimensions = shapely.get_dimensions(whole.shapes)
            for dimension in np.unique(dimensions):  # GeoJSON can mix them
                yield whole.only(np.flatnonzero(dimensions == dimension))
    except (
        pyogrio.errors.DataSourceError,
        pyogrio.errors.DataLayerError,
        pyogrio.errors.FeatureError,
        pyproj.exceptions.CRSError,
        UnicodeError,
    ) as error:
        raise InputError(f"{path}: cannot read the layer: {error}") from None


def _read_layer(path: Path, title: str, name: str, log: Log) -> Layer:
    info = pyogrio.read_info(path, title)
    if info["driver"] not in _DRIVERS or info["features"] > MAX_ROWS:
        raise InputError(f"{name}: init reads {', '.join(_DRIVERS)} with at most {MAX_ROWS:,} features")
    meta, _, geometry, values = pyogrio.raw.read(path, layer=title, force_2d=True)
    if info["driver"] == "GeoJSON":
        _refuse_skipped_features(path, len(geometry))
    shapes = shapely.from_wkb(geometry, on_invalid="ignore")
    present = ~(shapely.is_missing(shapes) | shapely.is_empty(shapes))
    if not present.all():
        log.left_out.append(f"{name}: {np.count_nonzero(~present)} features with no geometry.")
    fields = {str(field): column[present].tolist() for field, column in zip(meta["fields"], values, strict=True)}
    if info["driver"] == "ESRI Shapefile":
        fields = {_whole_name(field, column): column for field, column in fields.items()}
    crs = pyproj.CRS(meta["crs"]) if meta["crs"] else None
    return Layer(name, title, crs, shapes[present], fields, np.flatnonzero(present) + 1)


def _refuse_skipped_features(path: Path, count: int) -> None:
    """GDAL passes over a feature whose type is misspelt, without a word."""
    data = read_bytes(path)
    if data.count(b'"geometry"') <= count:
        return
    try:
        kinds = [feature.get("type") for feature in json.loads(data)["features"]]
    except (ValueError, KeyError, TypeError, AttributeError):
        return
    cause = 'its "type" is "{}", and must be "Feature"'
    refuse_all(
        [f"{path}, feature {at + 1}: {cause.format(kind)}" for at, kind in enumerate(kinds) if kind != "Feature"]
    )


def _whole_name(field: str, values: list[Any]) -> str:
    """A Shapefile cuts "diameter_mm" to a name with another unit."""
    in_millimetres = any(isinstance(value, int | float) and value > _MOST_METRES for value in values)
    return f"{field}m" if field.lower() == "diameter_m" and in_millimetres else field


class Frame:
    """The first layer's own CRS where that keeps lengths; else the UTM zone that it lies in."""

    def __init__(self, layer: Layer, request: Request, terrain_crs: Any = None) -> None:
        self.log, self.crs = request.log, self.declared(layer)
        if self.crs is None:
            self.crs = layer.crs = self._undeclared(layer, terrain_crs)
        self.evidence = self._unit_evidence(layer)
        if self.crs and self.crs.geodetic_crs:
            lon, lat = self._middle(layer)
            scale = 1 if self.crs.is_geographic else pyproj.Proj(self.crs).get_factors(lon, lat).meridional_scale
            if self.crs.is_geographic or abs(scale - 1) > _MOST_SCALE_ERROR:
                self.crs, self.evidence = pyproj.CRS((32601 if lat >= 0 else 32701) + int((lon + 180) // 6) % 60), []
                self.log.assumed.append(f"Coordinates were reprojected to {self.crs.name}, in which lengths are true.")
        if self.crs:
            self.metres = self.crs.axis_info[0].unit_conversion_factor
            return
        stated = stated_units(request.units).get("coordinates")
        self.metres = stated or weigh(layer.name, "coordinates", preset_evidence(request)).factor
        self.log.assumed.append(
            f"{layer.name} names no usable CRS, so its coordinates are taken as {unit_name(self.metres)}."
            + " --units coordinates=UNIT changes that." * (not stated)
        )
        self.evidence = [Evidence(self.metres, f"the coordinates are taken as {unit_name(self.metres)}")]

    def _undeclared(self, layer: Layer, terrain_crs: Any) -> Any:
        west, south, east, north = shapely.total_bounds(layer.shapes)
        if (
            max(abs(west), abs(east)) <= 180
            and max(abs(south), abs(north)) <= 90
            and max(east - west, north - south) < 1
        ):
            self.log.assumed.append(f"{layer.name} names no CRS, and its coordinates look like degrees (WGS 84).")
            return pyproj.CRS(4326)
        if terrain_crs and terrain_crs.is_projected:
            self.log.assumed.append(f"{layer.name} names no usable CRS, so it is taken to be in the terrain's.")
            return terrain_crs
        return None

    def _unit_evidence(self, layer: Layer) -> list[Evidence]:
        if not self.crs or self.crs.is_geographic:
            return []
        factor = vertical_unit(self.crs) or self.crs.axis_info[0].unit_conversion_factor
        return [Evidence(factor if is_feet(factor) else 1.0, f"the CRS of {layer.name} is in {unit_name(factor)}")]

    def _middle(self, layer: Layer) -> tuple[float, float]:
        """Its longitude and latitude."""
        x, y = np.median(shapely.get_coordinates(layer.shapes), axis=0)
        to_degrees = pyproj.Transformer.from_crs(self.crs, 4326, always_xy=True).transform
        west, south, east, north = self.crs.area_of_use.bounds if self.crs.area_of_use else (-180, -90, 180, 90)

        def fits(lon: float, lat: float) -> bool:
            along = west > east or west - _BEYOND_ITS_AREA <= lon <= east + _BEYOND_ITS_AREA
            return along and max(south - _BEYOND_ITS_AREA, -90) <= lat <= min(north + _BEYOND_ITS_AREA, 90)

        lon, lat = to_degrees(x, y)
        if not fits(lon, lat) and fits(*to_degrees(y, x)):
            raise InputError(
                f"{layer.name}: x and y seem to be swapped. {x:.8g}, {y:.8g} is far outside {self.crs.name}."
            )
        if not np.isfinite(lon + lat) or abs(lat) > 90:
            raise InputError(f"{layer.name}: the coordinates do not fit its CRS, {self.crs.name}")
        return lon, lat

    @staticmethod
    def declared(layer: Layer) -> Any:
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
        if self.crs and not self.declared(layer):
            self.log.assumed.append(f"{layer.name} names no usable CRS, so it is taken to be in {self.crs.name}.")
        shapes = shapely.transform(layer.shapes, lambda points: self.convert(points, self.declared(layer)))
        if not np.isfinite(shapely.get_coordinates(shapes)).all():
            raise InputError(f"{layer.name}: the coordinates do not fit its CRS. Are x and y swapped?")
        return shapes  # type: ignore[no-any-return]

    def swap_hint(self, layer: Layer, target: Any) -> str:
        """A sentence for a layer that misses the `target` area, if it would meet it with x and y exchanged."""
        points = self.convert(shapely.get_coordinates(layer.shapes)[:, ::-1], self.declared(layer))
        return f" It seems that x and y are swapped in {layer.name}." * bool(
            shapely.contains_xy(target, *points.T).any()
        )
