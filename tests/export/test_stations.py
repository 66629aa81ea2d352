"""Rising mains, ground between manholes and unbuilt links, in the report and in every export."""

import json
from xml.dom import minidom

import ezdxf
import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely
import swmm_api
from swmm.toolkit import solver

import gpusewer
from gpusewer.export.verification import run_verification
from tests.export.test_formats import exported
from tests.support.problems import RISING, RULES, line, make_problem
from tests.support.sources import swmm_text

EAST, NORTH = 500_000, 5_700_000
STATION = "<b>well</b> & co"


@pytest.fixture(scope="module")
def pumped(tmp_path_factory):
    """A station that pumps round a corner and over a crest, a cliff with a waiver, and a lane that is not built."""
    places = {"a": (0, 0, 11), STATION: (80, 0, 10), "top": (280, 100, 20), "out": (300, 100, 8), "lane": (0, -900, 5)}
    nodes = [{"node": name, "x_m": EAST + x, "y_m": NORTH + y, "ground_m": z} for name, (x, y, z) in places.items()]
    nodes[0]["inflow_lps"], nodes[3]["outfall"] = 2, True
    pipes = [
        {"pipe": "in", "from": "a", "to": STATION, "length_m": 80},
        {"pipe": "main", "from": STATION, "to": "top", "length_m": 300, "rising_main": True},
        {"pipe": "cliff", "from": "top", "to": "out", "length_m": 20},
        {"pipe": "unbuilt", "from": "lane", "to": "a", "length_m": 900, "optional": True},
    ]
    ground = [
        {"pipe": "in", "chainage_m": 40, "ground_m": 10.1},
        {"pipe": "main", "chainage_m": 200, "ground_m": 26, "x_m": EAST + 280, "y_m": NORTH},
    ]
    rules = RULES | {"min_velocity": None, "min_slope": 0.004, "max_slope": 0.2, "waivers": True, "junction": "crown"}
    folder = tmp_path_factory.mktemp("pumped")
    problem = make_problem(folder, nodes, pipes, rules, RISING, "all-links", ground, network={"crs": "EPSG:32632"})
    gpusewer.optimize(problem, evaluations=500).save(folder / "result")
    return gpusewer.load_result(folder / "result")


def test_gis(tmp_path, pumped):
    meta, _, geometry, columns = pyogrio.raw.read(exported(pumped, tmp_path / "a.gpkg"), layer="pipes")
    assert list(columns[list(meta["fields"]).index("rising_main")]) == ["", "yes", ""]
    assert shapely.length(shapely.from_wkb(geometry)) == pytest.approx([80, 300, 20])
    features = json.loads(exported(pumped, tmp_path / "a.geojson").read_text(encoding="utf-8"))["features"]
    assert [len(each["geometry"]["coordinates"]) for each in features[:3]] == [2, 3, 2]
    assert features[1]["geometry"]["coordinates"][-1] == features[2]["geometry"]["coordinates"][0]
    assert [each["properties"]["kind"] for each in features[3:]] == ["manhole", "pumping station", "manhole", "outfall"]


def test_dxf(tmp_path, pumped):
    drawing = ezdxf.readfile(exported(pumped, tmp_path / "a.dxf"))
    space = drawing.modelspace()
    (main,) = space.query("POLYLINE[layer=='PLAN-RISING-MAINS']")
    expected = [[EAST + 80, NORTH, 8.92], [EAST + 280, NORTH, 24.92], [EAST + 280, NORTH + 100, 18.92]]
    assert np.array(list(main.points())) == pytest.approx(np.array(expected), abs=1e-5)
    assert len(space.query("*[layer=='SECTION-GROUND']")[0]) == 6
    assert "lane" not in {text.dxf.text for text in space.query("TEXT")}
    assert not drawing.audit().has_errors


def test_landxml_and_workbook(tmp_path, pumped):
    document = minidom.parse(str(exported(pumped, tmp_path / "a.xml")))
    assert [each.getAttribute("desc") for each in document.getElementsByTagName("Pipe")] == ["", "rising main", ""]
    assert [each.getAttribute("desc") for each in document.getElementsByTagName("Struct")].count("pump") == 1
    book = openpyxl.load_workbook(exported(pumped, tmp_path / "a.xlsx"))
    station = dict(book["Rising mains"].iter_cols(values_only=True))
    assert (station["Station"], station["Highest crown (m)"]) == (STATION, 25)
    assert station["Head (m)"] == pytest.approx(25 - station["Sump level (m)"] + station["Friction (m)"], abs=1e-5)
    assert [cell.value for cell in book["Stations"]["A"]] == ["Node", STATION]
    assert book["Waived limits"]["A2"].value == "cliff"


def engine_report(path):
    solver.swmm_run(str(path), str(path.with_suffix(".rpt")), str(path.with_suffix(".out")))
    return swmm_api.read_rpt_file(path.with_suffix(".rpt"), encoding="utf-8")


def test_swmm_has_a_wet_well_a_pump_and_a_force_main_that_run(tmp_path, pumped):
    model = swmm_api.read_inp_file(path := exported(pumped, tmp_path / "a.inp"), encoding="utf-8")
    ((name, pump),) = model.PUMPS.items()
    assert pump.from_node in model.STORAGE
    assert (model.CONDUITS["main"].from_node, model.XSECTIONS["main"].shape) == (pump.to_node, "FORCE_MAIN")
    report = engine_report(path)
    assert "No nodes were flooded" in path.with_suffix(".rpt").read_text(encoding="utf-8")
    assert abs(report.flow_routing_continuity["Continuity Error (%)"]) < 1
    assert report.link_flow_summary.loc["cliff"].iloc[1] == pytest.approx(3.02, rel=0.06)
    # The engine finds the pressure that lifts the water over the crest, and its own friction.
    pressure = report.node_depth_summary.loc[pump.to_node].iloc[1]
    assert pressure == pytest.approx(25 - 8.92 + pumped._audit._survey.friction[0], abs=0.2)
    assert name in report.link_flow_summary.index


@pytest.mark.parametrize("units", ["LPS", "CFS"])
def test_a_main_that_is_marked_in_a_model_from_swmm(tmp_path, cli, units):
    (tmp_path / "m.inp").write_text(swmm_text(units), encoding="utf-8")
    assert cli("init", tmp_path / "m.inp", "--out", tmp_path / "p").status == 0
    head, *lines = (tmp_path / "p" / "pipes.csv").read_text(encoding="utf-8-sig").splitlines()
    marked = [f"{head},rising_main", *(f"{row},{row.startswith('b,')}" for row in lines)]
    (tmp_path / "p" / "pipes.csv").write_text("\n".join(marked), encoding="utf-8")
    path = exported(gpusewer.optimize(gpusewer.load(tmp_path / "p")), tmp_path / "new.inp")
    model = swmm_api.read_inp_file(path, encoding="utf-8")
    assert (next(iter(model.STORAGE)), len(model.PUMPS), model.XSECTIONS["b"].shape) == ("1E5", 1, "FORCE_MAIN")
    assert abs(engine_report(path).flow_routing_continuity["Continuity Error (%)"]) < 2
    assert "No nodes were flooded" in path.with_suffix(".rpt").read_text(encoding="utf-8")


def test_the_report_opens_with_what_decides_whether_it_can_be_built(tmp_path, visit, pumped):
    page = visit(exported(pumped, tmp_path / "a.html"))
    first_screen = page.inner_text("body").partition("\nPlan\n")[0]
    for words in ("Greatest depth", "Steepest pipe", "Pumping stations: 1", "Waived limits: 1", STATION, "Not checked"):
        assert words in first_screen
    assert not [word for word in ("float", "**", "max_", "depth +") if word in first_screen]
    assert page.inner_text("#scale-title") == "Depth (m)"
    for button, name, node in (("#station-list", "main", 1), ("#waiver-list", "cliff", 2)):
        page.click(f"{button} .place")
        assert f"from pipe {name} " in page.inner_text("#section-title")
        assert page.evaluate(f"plan.at({node})[0] * 2") == pytest.approx(page.evaluate("byId('plan').clientWidth"))
    page.wait_for_function("() => /North is up, and the scale bar is \\d+ m/.test(byId('plan').ariaLabel)")
    page.click("#pipes tbody tr")
    assert {"Depth (m)", "Cover (m)", "rising main"} <= set(page.locator("#section text").all_text_contents())
    assert [len(each.get_attribute("points").split()) for each in page.locator("#section .ground").all()] == [3, 3, 2]


def test_figures(pumped):
    plan = gpusewer.plot_plan(pumped.problem, pumped.design)
    assert len(plan.collections[1].get_segments()[0]) == 3
    section = gpusewer.plot_section(pumped.problem, pumped.design)
    assert section.lines[0].get_ydata().tolist() == [11, 10.1, 10, 26, 20, 8]


@pytest.mark.parametrize("seed", range(12))
def test_mains_of_any_length_head_and_rate_run_steadily(tmp_path, seed):
    random = np.random.default_rng(seed)
    length, inflow = np.exp(random.uniform(np.log([40, 0.3]), np.log([3000, 200]))).tolist()
    climb = min(length * random.uniform(0.005, 0.2), 45)
    end = 10 + climb * (1, 0.5, -0.2)[seed % 3]
    nodes, pipes = line([11, 10, end, end - 1][: 3 + seed % 2], inflow=inflow)
    pipes[1] |= {"rising_main": True, "length_m": length}
    rules = RULES | {
        "diameters_mm": [200, 400, 600, 900],
        "min_velocity": None,
        "min_slope": 0.004,
        "junction": "crown",
    }
    crest = [{"pipe": "p1", "chainage_m": length / 2, "ground_m": 10 + climb}]
    found = run_verification(gpusewer.optimize(make_problem(tmp_path, nodes, pipes, rules, ground=crest))._audit)
    assert found.faults == []
    assert [pipe.swmm_flow for pipe in found.pipes] == pytest.approx([pipe.flow for pipe in found.pipes], rel=0.01)
