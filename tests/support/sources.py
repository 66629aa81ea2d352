"""One small network, as each kind of source."""

import numpy as np

from gpusewer.model.units import FLOW

# Name, x, y, ground, invert, mean inflow in L/s. The outfall's invert is low enough never to bind.
NODES = [
    ("007", 0, 200, 4.0, 2.0, 9),
    ("1E5", 100, 200, 3.5, 1.4, 12),
    ("Bæk", 100, 100, 2.6, 0.5, 15),
    ("NA", 200, 100, 3.2, 1.0, 6),
    ("out", 100, 0, 0.6, -1.5, 0),
]
PIPES = [("a", "007", "1E5"), ("b", "1E5", "Bæk"), ("c", "NA", "Bæk"), ("d", "Bæk", "out")]
ORIGIN = np.array([500_000, 5_700_000])  # in UTM zone 32 north


def swmm_text(units="LPS", offsets="DEPTH"):
    length, flow = 0.3048 if units in ("CFS", "GPM", "MGD") else 1, FLOW[units.lower()] * 1000
    invert = {name: level / length * (offsets != "DEPTH") for name, *_, level, _ in NODES}
    sections = {
        "TITLE": ["A test"],
        "OPTIONS": [
            f"FLOW_UNITS {units}",
            f"LINK_OFFSETS {offsets}",
            "FLOW_ROUTING DYNWAVE",
            "ROUTING_STEP 2",
            "START_DATE 01/01/2020",
            "END_DATE 01/01/2020",
            "END_TIME 03:00:00",
        ],
        "JUNCTIONS": [
            f"{name} {level / length} {(ground - level) / length} 0 0 0" for name, _, _, ground, level, _ in NODES[:-1]
        ],
        "OUTFALLS": [f"out {NODES[-1][4] / length} FREE NO"],
        "CONDUITS": [
            f"{name} {start} {end} {100 / length} 0.013 {invert[start]} {invert[end]} 0 0" for name, start, end in PIPES
        ],
        "XSECTIONS": [f"{name} CIRCULAR {0.4 / length} 0 0 0 1" for name, *_ in PIPES],
        "DWF": [f"{name} FLOW {inflow / flow}" for name, *_, inflow in NODES[:-1]],
        "COORDINATES": [f"{name} {x / length} {y / length}" for name, x, y, *_ in NODES],
    }
    return "".join(f"[{name}]\n" + "\n".join(rows) + "\n\n" for name, rows in sections.items())


def write_layer(path, shapes, fields, crs="EPSG:32632", layer=None):
    import pyogrio.raw
    import shapely

    columns = [np.array(cells, dtype=object if isinstance(cells[0], str) else None) for cells in fields.values()]
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, list(fields), layer=layer, geometry_type=shapes[0].geom_type, crs=crs
    )
    return path


def write_terrain(path, empty=None):
    """A plane over 400 m square that rises 1 % to the east and 2 % to the north. It declares no empty value."""
    import rasterio

    centres = np.arange(-45, 350, 10)
    levels = (20 + 0.01 * centres + 0.02 * centres[::-1, None]).astype(np.float32)
    if empty:
        levels[empty] = -3.4e38
    transform = rasterio.Affine(10, 0, ORIGIN[0] - 50, 0, -10, ORIGIN[1] + 350)
    with rasterio.open(
        path, "w", driver="GTiff", width=40, height=40, count=1, dtype="float32", crs="EPSG:32632", transform=transform
    ) as raster:
        raster.write(levels, 1)
    return path


def write_town(folder, streets, ground, houses=None, outfall=(0, 0), cell=2):
    """Streets, houses and an outfall in metres from ORIGIN, on a raster of `ground(x, y)`. By default a house every 15 m."""
    import rasterio
    import shapely

    folder.mkdir(parents=True)
    lines = [shapely.LineString(ORIGIN + np.array(street)) for street in streets]
    write_layer(folder / "streets.gpkg", lines, {"name": ["a"] * len(lines)})
    along = [line.interpolate(at) for line in lines for at in np.arange(3, line.length, 15)]
    homes = along if houses is None else shapely.points(ORIGIN + np.array(houses))
    write_layer(folder / "houses.gpkg", homes, {"population": [5.0] * len(homes)})
    write_layer(folder / "outfall.gpkg", shapely.points([ORIGIN + outfall]), {"name": ["works"]})
    corners = np.vstack([*map(np.array, streets), outfall])
    (west, south), (east, north) = corners.min(axis=0) - 20, corners.max(axis=0) + 20
    x, y = np.meshgrid(np.arange(west, east, cell) + cell / 2, np.arange(north, south, -cell) - cell / 2)
    shape = {"height": x.shape[0], "width": x.shape[1], "count": 1, "dtype": "float64"}
    transform = rasterio.Affine(cell, 0, ORIGIN[0] + west, 0, -cell, ORIGIN[1] + north)
    with rasterio.open(
        folder / "dem.tif", "w", driver="GTiff", crs="EPSG:32632", transform=transform, **shape
    ) as raster:
        raster.write(ground(x, y) + 0.0 * x, 1)
    return folder
