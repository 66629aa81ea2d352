import numpy as np
import pyproj
import pytest
import shapely

import gpusewer
from tests.support.sources import ORIGIN, write_layer, write_terrain

# A street with a bend, one that crosses it, and one that stops a metre short.
STREETS = [[(0, 0), (250, 0), (250, 120)], [(60, -30), (60, 90)], [(150, 80), (150, 1)]]


def town(folder, crs="EPSG:32632", empty=None):
    to_crs = pyproj.Transformer.from_crs(32632, crs, always_xy=True).transform

    def placed(points):
        return np.column_stack(to_crs(*(ORIGIN + np.array(points)).T))

    folder.mkdir()
    write_layer(
        folder / "roads.gpkg",
        [shapely.LineString(placed(street)) for street in STREETS],
        {"name": ["a", "b", "c"]},
        crs,
    )
    write_layer(
        folder / "homes.gpkg", shapely.points(placed([(20, 8), (30, -8), (160, 60)])), {"people": [5, np.nan, 30]}, crs
    )
    write_terrain(folder / "dem.tif", empty)
    return folder


@pytest.mark.parametrize("crs", ["EPSG:32632", "EPSG:4326", "EPSG:3857"])
def test_streets_become_a_base_graph(tmp_path, cli, crs):
    done = cli("init", town(tmp_path / "town", crs), "--rules", "cpheeo", "--out", tmp_path / "problem")
    problem = gpusewer.load(tmp_path / "problem")
    nodes, links = problem.nodes, problem.links
    x, y = (np.column_stack([nodes.x, nodes.y]) - ORIGIN).T
    assert (problem.crs, problem.layout, len(links)) == ("EPSG:32632", "all-links", len(nodes) - 1)
    assert "1 street ends were joined" in done.out
    assert links.length.sum() == pytest.approx(570, abs=1.5)
    assert links.length.max() <= 30.001
    assert all(np.hypot(x - at_x, y - at_y).min() < 0.6 for at_x, at_y in ((60, 0), (150, 0), (250, 0)))
    assert nodes.ground == pytest.approx(20 + 0.01 * x + 0.02 * y, abs=0.002)
    side_street = np.abs((x[links.start] + x[links.end]) / 2 - 150) < 1
    assert (links.loads[side_street, 1].sum(), links.loads[:, 1].sum()) == (30, 39)
    assert nodes.ground[nodes.outfall] == nodes.ground.min()


def test_empty_cells_that_the_file_does_not_declare(tmp_path, cli):
    done = cli(
        "init",
        town(tmp_path / "few", empty=np.s_[34:36, 4:6]),
        "--outfall",
        f"{ORIGIN[0] + 100},{ORIGIN[1] - 30}",
        "--out",
        tmp_path / "problem",
    )
    nodes = gpusewer.load(tmp_path / "problem").nodes
    assert "does not declare" in done.out
    assert nodes.ground == pytest.approx(20 + 0.01 * (nodes.x - ORIGIN[0]) + 0.02 * (nodes.y - ORIGIN[1]), abs=0.3)
    assert nodes.y[nodes.outfall] == ORIGIN[1] - 30
    done = cli("init", town(tmp_path / "many", empty=np.s_[25:, :15]), "--out", tmp_path / "other")
    assert "m of street where the terrain is empty" in done.out.partition("Left out:")[2]
    nodes = gpusewer.load(tmp_path / "other").nodes
    assert nodes.ground == pytest.approx(20 + 0.01 * (nodes.x - ORIGIN[0]) + 0.02 * (nodes.y - ORIGIN[1]), abs=0.15)
    done = cli("init", town(tmp_path / "all", empty=np.s_[:, :]), "--out", tmp_path / "none")
    assert (done.status, "dem.tif: the raster is empty" in done.err) == (2, True)


def test_a_real_settlement_in_two_commands(tmp_path, cli, real_data):
    assert cli("init", real_data / "gis" / "pysewer-small", "--out", tmp_path / "problem").status == 0
    assert cli("optimize", tmp_path / "problem", "--evaluations", 10_000, "--out", tmp_path / "result").status == 0
    result = gpusewer.load_result(tmp_path / "result")
    assert (result.feasible, result.problem.crs, result.problem.links.loads[:, 1].sum()) == (True, "EPSG:32640", 57 * 4)
