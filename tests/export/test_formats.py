"""Each export, read back by a reader that is not ours."""

import csv
from xml.dom import minidom

import ezdxf
import numpy as np
import openpyxl
import pyogrio
import pytest
import shapely
import swmm_api

import gpusewer
from tests.export.conftest import HOSTILE
from tests.support.problems import line, make_problem


def exported(result, path):
    result.export(path)
    return path


def levels(result):
    return pytest.approx(np.column_stack([result.design.invert_up, result.design.invert_down]), abs=1e-5)


@pytest.mark.parametrize(
    ("suffix", "crs", "start"), [("gpkg", "EPSG:32632", (500_000, 5_700_000)), ("geojson", "EPSG:4326", (9, 51.45118))]
)
def test_gis(tmp_path, awkward, suffix, crs, start):
    meta, _, geometry, columns = pyogrio.raw.read(exported(awkward, tmp_path / f"é x.{suffix}"), layer=0)
    fields = {name: column[:6] for name, column in zip(meta["fields"], columns, strict=True)}
    assert (meta["crs"], list(fields["pipe"])) == (crs, HOSTILE)
    assert np.column_stack([fields["invert_up_m"], fields["invert_down_m"]]) == levels(awkward)
    assert shapely.from_wkb(geometry[0]).coords[0] == pytest.approx(start, abs=1e-5)


def test_dxf(tmp_path, awkward):
    drawing = ezdxf.readfile(exported(awkward, tmp_path / "a.dxf"))
    space = drawing.modelspace()
    assert not drawing.audit().has_errors
    assert np.array(
        [(line.dxf.start.z, line.dxf.end.z) for line in space.query("LINE[layer=='PLAN-PIPES']")]
    ) == levels(awkward)
    assert {"PLAN-PUMPS", "PLAN-DROPS", "PLAN-OUTFALLS", "SECTION-GROUND", "SECTION-WATER"} <= {
        entity.dxf.layer for entity in space
    }
    assert len(space.query("*[layer=='SECTION-PIPES']")) == 2 * 6
    texts = {text.dxf.text for text in space.query("TEXT")}
    assert {HOSTILE[0], HOSTILE[5], "[%%%%%%d^ J\\U+005CP]"} <= texts


def test_landxml(tmp_path, awkward):
    document = minidom.parse(str(exported(awkward, tmp_path / "a.xml")))
    inverts = {
        (each.getAttribute("refPipe"), each.getAttribute("flowDir")): float(each.getAttribute("elev"))
        for each in document.getElementsByTagName("Invert")
    }
    assert np.array([[inverts[name, way] for way in ("out", "in")] for name in HOSTILE]) == levels(awkward)
    assert document.getElementsByTagName("Center")[0].firstChild.data == "5700000.0000 500000.0000"
    assert document.getElementsByTagName("CoordinateSystem")[0].getAttribute("epsgCode") == "32632"
    assert [
        float(each.getAttribute("diameter")) for each in document.getElementsByTagName("CircPipe")
    ] == pytest.approx(1000 * awkward.design.diameter)


def test_workbook(tmp_path, awkward):
    book = openpyxl.load_workbook(exported(awkward, tmp_path / "a.xlsx"))
    pipes, quantities = (
        {title: cells for title, *cells in book[name].iter_cols(values_only=True)} for name in ("Pipes", "Quantities")
    )
    assert pipes["Pipe"] == HOSTILE
    assert np.column_stack([pipes["Invert up (m)"], pipes["Invert down (m)"]]) == levels(awkward)
    assert sum(quantities["All depths (m)"]) == 6 * 85
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]


def test_csv_holds_no_formula_and_reads_back_as_it_was(tmp_path, awkward):
    rows = list(csv.DictReader(exported(awkward, tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert not [row for row in rows for key in ("pipe", "from", "to") if row[key][0] in "=+-@"]
    assert np.array([[float(row[f"invert_{end}_m"]) for end in ("up", "down")] for row in rows]) == levels(awkward)
    assert list(awkward.design.pipes) == list(awkward.problem.nodes.names) == HOSTILE


def test_swmm(tmp_path, awkward):
    model, s = swmm_api.read_inp_file(exported(awkward, tmp_path / "a.inp"), encoding="utf-8"), awkward._audit._survey
    assert np.array([(each.offset_upstream, each.offset_downstream) for each in model.CONDUITS.values()]) == levels(
        awkward
    )
    assert (len({name.upper() for name in model.CONDUITS}), len(model.OUTFALLS), len(model.PUMPS)) == (
        6,
        2,
        s.pumped.sum() + s.lifted_out.sum(),
    )
    assert set(model.COORDINATES) == {*model.JUNCTIONS, *model.OUTFALLS}


def test_an_unknown_suffix_and_an_edited_design_are_refused(tmp_path, awkward, cli):
    awkward.save(tmp_path / "r")
    assert cli("export", tmp_path / "r", "--to", tmp_path / "a.pdf").status == 2
    (tmp_path / "r" / "design.csv").write_bytes(
        (tmp_path / "r" / "design.csv").read_bytes().replace(b",200,", b",150,")
    )
    assert cli("export", tmp_path / "r", "--to", tmp_path / "a.dxf").status == 1
    assert [path.name for path in tmp_path.iterdir()] == ["r"]


def designed(folder, **more):
    nodes, pipes = line([12, 11, 10])
    for place, node in enumerate(nodes):
        node |= {"x_m": 640_080 + 80 * place, "y_m": 225_552}
    return gpusewer.optimize(make_problem(folder, nodes, pipes, **more), backend="numpy")


@pytest.mark.parametrize(
    ("crs", "units", "word", "code", "metres"),
    [
        ("EPSG:2264", "si", "USSurveyFoot", 21, 1200 / 3937),
        ("EPSG:2222", "us", "foot", 2, 0.3048),
        ("EPSG:32119", "us", "meter", 6, 1),
    ],
)
def test_lengths_are_in_the_unit_of_the_crs(tmp_path, crs, units, word, code, metres):
    result = designed(tmp_path, network={"crs": crs}, units=units)
    document = minidom.parse(str(exported(result, tmp_path / "a.xml")))
    (system,) = document.getElementsByTagName("Metric" if metres == 1 else "Imperial")
    north, east = map(float, document.getElementsByTagName("Center")[0].firstChild.data.split())
    assert (system.getAttribute("linearUnit"), north * metres, east * metres) == pytest.approx(
        (word, 225_552, 640_080), abs=1e-3
    )
    assert float(document.getElementsByTagName("Struct")[0].getAttribute("elevRim")) * metres == pytest.approx(12)
    drawing = ezdxf.readfile(exported(result, tmp_path / "a.dxf"))
    assert drawing.header["$INSUNITS"] == code
    assert drawing.modelspace().query("LINE")[0].dxf.start.x * metres == pytest.approx(640_080, abs=1e-3)


@pytest.mark.parametrize(
    ("more", "kind"),
    [
        ({"name": "Foul sewer"}, "sanitary"),
        ({"flow": {"peak_factor": 3}}, "sanitary"),
        ({"name": "A storm drain"}, "storm"),
        ({}, "other"),
    ],
)
def test_landxml_says_what_kind_of_network_it_is(tmp_path, more, kind):
    assert f'pipeNetType="{kind}"' in exported(designed(tmp_path, **more), tmp_path / "a.xml").read_text()


def test_landxml_of_catchments_is_a_storm_network(tmp_path, cli):
    (tmp_path / "a.csv").write_text("from,to,length_m,ground_up_m,ground_down_m,area_ha,runoff\na,b,50,9,8,1,0.6\n")
    cli("init", tmp_path / "a.csv", "--out", tmp_path / "p")
    result = gpusewer.optimize(gpusewer.load(tmp_path / "p"))
    assert 'pipeNetType="storm"' in exported(result, tmp_path / "a.xml").read_text()


def test_dxf_handles_are_unique_and_below_the_seed(tmp_path, awkward):
    words = exported(awkward, tmp_path / "a.dxf").read_text(encoding="utf-8").splitlines()
    seed, *handles = (
        int(value, 16) for code, value in zip(words[::2], words[1::2], strict=True) if code.strip() == "5"
    )
    assert (len(set(handles)), max(handles) < seed) == (len(handles), True)
