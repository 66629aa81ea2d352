"""Map layers and terrain, as they are downloaded."""

import itertools

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

from tests.support import ROOT
from tests.support.sources import ORIGIN, write_layer

UTM = "EPSG:32632"
GRID = [[(0, y), (180, y)] for y in (0, 90, 180)] + [[(x, 0), (x, 180)] for x in (0, 90, 180)]
GRID_LENGTH = 1080


def lines(*streets):
    return [shapely.LineString(ORIGIN + np.array(street)) for street in streets]


def points(*places):
    return shapely.points(ORIGIN + np.array(places))


def ground(x, y):
    return 120 + 0.01 * x + 0.02 * y


def terrain(path, west=-20, east=220, cell=5, unit=1.0, says=None, crs=UTM):
    x, y = np.meshgrid(np.arange(west, east, cell) + cell / 2, np.arange(220, -20, -cell) - cell / 2)
    transform = rasterio.Affine(cell, 0, ORIGIN[0] + west, 0, -cell, ORIGIN[1] + 220)
    shape = {"height": x.shape[0], "width": x.shape[1], "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=transform, **shape) as raster:
        raster.write((ground(x, y) / unit).astype(np.float32), 1)
        raster.units = [says or ""]
    return path


@pytest.fixture
def town(tmp_path):
    (folder := tmp_path / "town").mkdir()
    write_layer(folder / "streets.gpkg", lines(*GRID), {"highway": ["residential"] * 6})
    terrain(folder / "dem.tif")
    return folder


def street_length(done):
    assert done.status == 0, done.err
    links = done.problem.links
    return pytest.approx(links.length[~links.rising_main].sum(), abs=1)


def is_on_the_ground(done, tolerance=0.002):
    nodes = done.problem.nodes
    return nodes.ground == pytest.approx(ground(nodes.x - ORIGIN[0], nodes.y - ORIGIN[1]), abs=tolerance)


@pytest.mark.parametrize(
    ("case", "length", "words"),
    [
        ("clean", 1104, ()),
        ("map-tags", 1104, ("motorway", "footway", "river")),
        ("past-the-terrain", 1125, ("1,479 m of street beyond the terrain",)),
        ("feet", 1104, ("The terrain is in feet, which is assumed",)),
    ],
)
def test_cases(run_init, real_data, case, length, words):
    done = run_init(real_data / "cases" / "maps" / case)
    assert street_length(done) == length
    assert np.ptp(done.problem.nodes.ground) == pytest.approx(4.9, abs=0.3 if length > 1104 else 0.01)
    assert all(word in done.assumed + done.left_out for word in words)


@pytest.mark.parametrize(
    "fields",
    [
        {"highway": ["residential"] * 6 + ["track", "", "steps"], "railway": [""] * 7 + ["rail", ""]},
        {"fclass": ["tertiary"] * 6 + ["track_grade2", "rail", "motorway_link"]},
        {"other_tags": ['"highway"=>"service"'] * 6 + ['"highway"=>"track"', '"waterway"=>"drain"', '"power"=>"line"']},
        {"highway": ["['residential', 'tertiary']"] * 6 + ["track", "['footway', 'steps']", "cycleway"]},
    ],
    ids=["fields", "geofabrik", "packed", "lists"],
)
def test_tags_in_every_form(run_init, town, fields):
    write_layer(
        town / "streets.gpkg", lines(*GRID, [(180, 0), (210, 0)], [(0, 0), (90, 90)], [(0, 40), (180, 40)]), fields
    )
    done = run_init(town)
    assert (street_length(done), done.left_out.count("tagged")) == (GRID_LENGTH, 3)
    assert street_length(run_init(town, "--along", "track")) == GRID_LENGTH + 30


@pytest.mark.parametrize("tag", ["bridge", "tunnel"])
def test_no_junction_where_a_bridge_or_a_tunnel_crosses(run_init, town, tag):
    def junctions(value):
        fields = {"highway": ["residential"] * 7, tag: ["no"] * 6 + [value]}
        write_layer(town / "streets.gpkg", lines(*GRID, [(0, 40), (180, 50)]), fields)
        done = run_init(town)
        assert street_length(done) == GRID_LENGTH + 180
        nodes, links = done.problem.nodes, done.problem.links
        meeting = np.bincount([*links.start, *links.end])
        return sorted(
            round(x)
            for x, y, n in zip(nodes.x - ORIGIN[0], nodes.y - ORIGIN[1], meeting, strict=True)
            if n > 2 and 30 < y < 60
        )

    assert (junctions("no"), junctions("yes")) == ([0, 90, 180], [0, 180])


def test_a_boundary_clips_streets_and_buildings(run_init, town, tmp_path):
    write_layer(town / "houses.gpkg", points((20, 8), (60, 95), (170, 170)), {"population": [5.0, 7, 100]})
    area = write_layer(
        tmp_path / "area.geojson", [shapely.box(*(ORIGIN - 10), *(np.add(ORIGIN, [120, 200])))], {"a": [1]}
    )
    box = ",".join(map(str, [*(ORIGIN - 10), *(np.add(ORIGIN, [120, 200]))]))
    for boundary in (area, box):
        done = run_init(town, "--boundary", boundary)
        assert (street_length(done), done.problem.links.loads[:, 1].sum()) == (3 * 120 + 2 * 180, 12)
        assert "360 m of street beyond --boundary" in done.left_out
    assert "does not cover any street" in run_init(town, "--boundary", "0,0,10,10").err


def test_buildings_beyond_the_terrain_are_not_handed_to_the_last_street(run_init, town):
    write_layer(town / "streets.gpkg", lines(*GRID, [(180, 90), (900, 90)]), {"highway": ["residential"] * 7})
    write_layer(town / "houses.gpkg", points((20, 8), (700, 100)), {"population": [5.0, 100]})
    done = run_init(town)
    assert (street_length(done), done.problem.links.loads[:, 1].sum()) == (GRID_LENGTH + 40, 5)


def test_terrain_in_tiles(run_init, town, tmp_path):
    (town / "dem.tif").unlink()
    terrain(town / "west.tif", east=90)
    terrain(town / "east.tif", west=90)
    done = run_init(town)
    assert (street_length(done), is_on_the_ground(done), "beyond" in done.left_out) == (GRID_LENGTH, True, False)
    other = terrain(tmp_path / "other.tif", west=80, cell=2, unit=0.3048, says="ft")
    done = run_init(town / "streets.gpkg", "--terrain", town / "west.tif", "--terrain", other)
    assert (street_length(done), is_on_the_ground(done, 0.01)) == (GRID_LENGTH, True)
    terrain(town / "hillshade.tif")
    assert "--terrain" in run_init(town).err


def test_the_unit_of_terrain(run_init, town):
    terrain(town / "dem.tif", unit=0.3048, says="US survey foot")
    assert is_on_the_ground(run_init(town, "--units", "m"))
    terrain(town / "dem.tif", unit=0.3048, crs="EPSG:32632+6360")
    assert is_on_the_ground(run_init(town))
    terrain(town / "dem.tif", unit=0.3048)
    assert "The terrain is in metres, which is assumed" in run_init(town).assumed
    assert is_on_the_ground(run_init(town, "--units", "terrain=ft"))


def utility(path, rim_title="RIMELEV", rim_unit=1.0, length_unit=None, crs=UTM, suffix=None):
    """A street of two sewers among the other layers that a utility keeps."""
    places = [(0, 180), (0, 90), (0, 0)]
    rims = [ground(*place) / rim_unit for place in places]
    mains = {"FACILITYID": ["G1", "G2"], "FROMMH": ["A", "B"], "TOMH": ["B", "C"], "population": [50.0, 40.0]}
    mains |= {"Shape_Length": [1.0, 1.0]} | ({"PIPELENGTH": [90 / length_unit] * 2} if length_unit else {})
    layers = {
        "ssLateralLine": (lines([(0, 100), (9, 100)]), {"FACILITYID": ["L"]}),
        "ssGravityMain": (lines(places[:2], places[1:]), mains),
        "ssManhole": (points(*places), {"FACILITYID": ["A", "B", "C"], rim_title: rims}),
        "Trees": (points((5, 5)), {"elevation": [3.0]}),
        "centre lines": (lines(*GRID), {"name": ["a"] * 6}),
    }
    for name, (shapes, fields) in layers.items():
        write_layer(path.with_name(f"{name}.{suffix}") if suffix else path, shapes, fields, crs, layer=name)
    return path.parent if suffix else path


@pytest.mark.filterwarnings("ignore:Normalized/laundered")
@pytest.mark.parametrize("suffix", [None, "shp"])
def test_a_utilitys_layers(run_init, tmp_path, suffix):
    done = run_init(utility(tmp_path / "town.gpkg", suffix=suffix))
    assert (street_length(done), done.problem.links.names, is_on_the_ground(done)) == (180, ("G1", "G2"), True)
    assert "ssGravityMain" in done.assumed
    assert "Trees" in done.left_out


def test_the_user_decides_what_a_layer_is(run_init, tmp_path):
    file, dem = utility(tmp_path / "town.gpkg"), terrain(tmp_path / "dem.tif")
    done = run_init(file, "--streets", f"{file}:centre lines", "--terrain", dem)
    assert (street_length(done), done.problem.layout) == (GRID_LENGTH, "all-links")
    assert "No buildings are given" in done.assumed
    done = run_init(file, "--streets", "centre lines", "--terrain", dem, "--buildings", "trees", "--people", 9)
    assert done.problem.links.loads[:, 1].sum() == 9
    assert street_length(run_init(file, "--pipes", "ssgravitymain", "--manholes", "town.gpkg:ssManhole")) == 180
    assert 'Did you mean "ssManhole"' in run_init(file, "--manholes", "ssManhol").err
    assert "holds no lines" in run_init(file, "--pipes", "Trees").err


def test_pipes_without_manholes(run_init, tmp_path):
    shapes, loads = lines([(0, 180), (0, 90)], [(0, 90.5), (0, 0)]), {"population": [50.0, 40.0]}
    file = write_layer(tmp_path / "a.gpkg", shapes, loads)
    done = run_init(file, "--pipes", "a", "--terrain", terrain(tmp_path / "dem.tif"))
    assert (len(done.problem.nodes), done.problem.layout, is_on_the_ground(done)) == (3, "fixed", True)
    file = write_layer(tmp_path / "b.gpkg", shapes, loads | {"US_RIM": [123.6, 121.8], "DS_RIM": [121.8, 120]})
    assert sorted(run_init(file, "--pipes", file).problem.nodes.ground) == [120, 121.8, 123.6]


def test_the_units_of_fields(run_init, tmp_path):
    in_feet = utility(tmp_path / "a.gpkg", rim_unit=0.3048, length_unit=0.3048)
    assert "evidence conflicts" in run_init(in_feet).err
    done = run_init(in_feet, "--terrain", terrain(tmp_path / "dem.tif", says="metre"))
    assert (street_length(done), is_on_the_ground(done)) == (180, True)
    assert "in feet the levels fit the terrain" in done.assumed
    done = run_init(utility(tmp_path / "b.gpkg", "RIM_M"), "--terrain", terrain(tmp_path / "dem.tif", unit=0.3048))
    assert "in feet it fits the manholes" in done.assumed
    assert "evidence conflicts" in run_init(utility(tmp_path / "c.gpkg"), "--rules", "ten-states").err


def test_a_rim_with_no_data_is_refused_or_taken_from_the_terrain(run_init, tmp_path):
    file = utility(tmp_path / "a.gpkg")
    fields = {"FACILITYID": ["A", "B", "C"], "RIMELEV": [123.6, 0, 120]}
    write_layer(file, points((0, 180), (0, 90), (0, 0)), fields, layer="ssManhole")
    assert 'layer ssManhole, feature 2: "RIMELEV" is 0' in run_init(file).err
    assert is_on_the_ground(run_init(file, "--no-data", 0, "--terrain", terrain(tmp_path / "dem.tif")))


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326"])
def test_swapped_coordinates(run_init, town, crs):
    to_crs = pyproj.Transformer.from_crs(UTM, crs, always_xy=True).transform
    swapped = shapely.transform(lines(*GRID), lambda xy: np.column_stack(to_crs(*xy.T))[:, ::-1])
    write_layer(town / "streets.gpkg", swapped, {"name": ["a"] * 6}, crs)
    assert "swapped" in run_init(town).err


def test_an_openstreetmap_extract(run_init):
    done = run_init(ROOT / "docs" / "samples" / "osm")
    assert done.problem.links.loads[:, 1].sum() == 9 * 4
    assert done.problem.links.length.sum() == pytest.approx(3 * 260 + 3 * 240 + 125, abs=5)
    assert all(words in done.left_out for words in ("motorway", "footway", "river", "garage", "beyond the terrain"))


def test_the_page_shows_what_was_read(run_init, visit):
    done = run_init(ROOT / "docs" / "samples" / "osm")
    page = visit(done.folder / "problem.html")
    assert "36 people" in page.inner_text("#read")
    page.click("#left_out button:has-text('river')")
    river = page.evaluate("view.chosen.shapes[0].map(at).map(isInView)")
    assert river == [True] * 3
    page.click("#assumed button:has-text('lowest manhole')")
    page.click("#plan")
    nodes = done.problem.nodes
    lowest = nodes.ground.argmin()
    assert page.inner_text("#picked") == f"Manhole {nodes.names[lowest]}: ground {round(nodes.ground[lowest], 2):g} m"


def test_the_plan_follows_a_drag_and_zooms_about_the_pointer(run_init, visit):
    page = visit(run_init(ROOT / "docs" / "samples" / "osm").folder / "problem.html")
    page.hover("#plan", position={"x": 100, "y": 100})
    pointer, drag = np.array([100, 100]), np.array([30, 20])
    first = np.array(page.evaluate("place.map(at)"))
    page.mouse.down()
    page.hover("#plan", position={"x": 130, "y": 120})
    page.mouse.up()
    assert page.evaluate("place.map(at)") == pytest.approx(first + drag, abs=1)
    scale = page.evaluate("view.scale")
    page.mouse.wheel(0, -400)
    page.wait_for_function("(scale) => view.scale > scale", arg=scale)
    assert page.evaluate("place.map(at)") == pytest.approx(pointer + drag + np.e * (first - pointer), abs=3)


def test_names_stay_text_on_the_page(run_init, visit, tmp_path):
    name = "</script><img src=x onerror=alert(1)>"
    (tmp_path / "a.csv").write_text(f"From,To,Length (m),US GL (m),DS GL (m),Inflow (L/s),{name}\na,{name},50,9,8,4\n")
    page = visit(run_init(tmp_path / "a.csv").folder / "problem.html")
    assert (name in page.inner_text("#assumed"), name in page.inner_text("#left_out")) == (True, True)
    assert page.locator("img").count() == 0
    assert "schematic" in page.inner_text("#map")


def test_absurd_terrain(run_init, town):
    with rasterio.open(town / "dem.tif", "r+") as raster:
        raster.write(np.zeros((2, 2), np.float32), 1, window=((25, 27), (21, 23)))
    assert is_on_the_ground(run_init(town), 0.3)
    (town / "dem.tif").unlink()
    terrain(town / "west.tif", east=120)
    terrain(town / "east.tif", west=120, unit=0.3048)
    assert "the ground leaps" in run_init(town).err


def test_levels_in_feet_over_terrain_in_metres(run_init, tmp_path):
    done = run_init(utility(tmp_path / "a.gpkg", rim_unit=0.3048), "--terrain", terrain(tmp_path / "dem.tif"))
    assert is_on_the_ground(done)


def test_lines_that_are_drawn_against_the_flow(run_init, tmp_path):
    places = [(0, 0), (0, 60), (0, 120), (0, 180)]
    file = write_layer(
        tmp_path / "a.gpkg", lines(*map(list, itertools.pairwise(places))), {"population": [9.0] * 3}, layer="pipes"
    )
    write_layer(
        file, points(*places), {"name": list("ABCD"), "rim_m": [ground(*each) for each in places]}, layer="manholes"
    )
    assert "Nearly every pipe runs uphill" in run_init(file).assumed
    links = run_init(file, "--outfall", "A").problem.links
    assert (links.start.tolist(), links.end.tolist()) == ([1, 2, 3], [0, 1, 2])


def test_a_feature_that_gdal_would_skip_is_named(run_init, town):
    (town / "streets.gpkg").unlink()
    file = write_layer(town / "streets.geojson", lines(*GRID), {"name": ["a"] * 6})
    file.write_text(file.read_text().replace('"Feature"', '"feature"', 1))
    assert 'feature 1: its "type" is "feature"' in run_init(town).err
