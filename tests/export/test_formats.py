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

from tests.export.conftest import HOSTILE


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
