"""Models as they are really kept, and results as they were stored."""

import json
import re
import shutil

import numpy as np
import pytest

import gpusewer
from tests.engine.conftest import Job, read_model, storm, street
from tests.support import ROOT
from tests.support.storms import engine_report, model_text, storm_sections

SERIES = "0:00 0\n0:20 150\n0:50 150\n1:20 0\n"


def test_windows_1252_in_a_folder_that_is_not_ascii(cli, tmp_path):
    (folder := tmp_path / "Überlauf 下水").mkdir()
    job = Job(cli, folder)
    model = street(INFLOWS=["A FLOW wave"], TIMESERIES=['wave FILE "chuva média.dat"'], TITLE=["Estação"])
    job.source.write_bytes(model_text(model).replace(" B ", " Bæk ").replace("\nB ", "\nBæk ").encode("cp1252"))
    (folder / "chuva média.dat").write_text(SERIES)
    assert job.design_flows()["BC"] == pytest.approx(150, rel=0.03)
    done = job.optimize()
    assert (done.status, "Bæk" in done.engine["water_levels_m"]) == (0, True)
    assert "Estação".encode("cp1252") in job.export.read_bytes()
    assert (job.export.parent / "chuva média.dat").read_text() == SERIES
    assert cli("verify", job.result).status == 0


def test_a_file_from_above_the_models_folder_goes_beside_the_export(job, tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "wave.dat").write_text(SERIES)
    job.source = tmp_path / "models" / "a.inp"
    job.init(street(INFLOWS=["A FLOW wave"], TIMESERIES=['wave FILE "..\\wave.dat"']))
    (tmp_path / "wave.dat").unlink()
    assert (job.optimize().status, job.flooded_manholes()) == (0, set())


@pytest.mark.parametrize("pumps", [False, True])
def test_a_hot_start_file_is_fitted_to_the_edited_model(job, tmp_path, pumps):
    model = street(0.3, 0.05, DWF=["A FLOW 8", "W FLOW 5"], STORAGE=["W 22 3 0 FUNCTIONAL 0 0 100 0 0"])
    model["ORIFICES"] = ["O W A BOTTOM 0 0.6 NO 0"]
    model["XSECTIONS"] += ["O CIRCULAR 0.02 0 0 0"]
    job.source.write_text(model_text(model | {"FILES": ['SAVE HOTSTART "warm.hsf"']}))
    engine_report(job.source)
    job.holds(model | {"FILES": ['USE HOTSTART "warm.hsf"']}, "--pumps" if pumps else "--no-pumps")
    assert len(read_model(job.export).file.sections["PUMP"]) == pumps
    old, new = (
        re.search(r"\n +W +STORAGE +\S+ +(\S+)", engine_report(path).text)[1] for path in (job.source, job.export)
    )
    assert old == new
    assert float(new) > 0.6  # twice what the tank takes in one run


@pytest.mark.parametrize("row", ["B 1,5 north", "B", "nowhere 1 2", "B nan 4"])
def test_one_bad_row_of_coordinates(job, row):
    places = ["A 0 0", row, "C 180 0", "D 270 0", "OUT 360 0"]
    done = job.init(street(**storm(60), COORDINATES=places))
    assert done.status == 0, done.err
    assert "drawn beside their neighbours (1): B" in done.out
    assert gpusewer.load(job.problem).nodes.x.tolist() == [0, 90, 180, 270, 360]
    assert job.optimize().status == 0
    assert f"\n{row}\n" in job.export.read_text()


def test_the_export_changes_only_levels_and_sizes(job):
    text = model_text(storm_sections(2, side=4, tide=False)).replace(" 0.013 ", "\t0.0130   ")
    job.source.write_bytes(re.sub(r"(?m)^(C\d.*)$", r"\1 ; as built", text).replace("\n", "\r\n").encode())
    job.holds()
    may_change = {b"JUNCTIONS": {1, 2}, b"CONDUITS": {5, 6}, b"XSECTIONS": {2}, b"WEIRS": {4}, b"ORIFICES": {4}}
    for old, new in zip(*(path.read_bytes().split(b"\n") for path in (job.source, job.export)), strict=True):
        if old.startswith(b"["):
            allowed = may_change.get(old.strip(b"[]\r"), set())
        pairs = list(zip(old.split(), new.split(), strict=True))
        changed = {place for place, (before, after) in enumerate(pairs) if before != after}
        assert changed <= allowed
        assert changed or old == new
        assert old.endswith(b"\r") == new.endswith(b"\r")


def test_a_result_of_format_1_opens_exports_and_verifies(job):
    stored = ROOT / "tests" / "stored" / "format-1-swmm"
    shutil.copytree(stored / "result", job.result)
    result = gpusewer.load_result(job.result)
    assert (result.feasible, result.engine.status) == (True, "not checked")
    assert result.cost == json.loads((job.result / "summary.json").read_text())["cost"]
    assert job.cli("export", job.result, "--to", job.export).status == 0
    old, new = read_model(stored / "exported.inp"), read_model(job.export)
    assert new.links.keys() == old.links.keys()
    shapes = [np.array([[*link.levels, link.height] for link in model.links.values()]) for model in (old, new)]
    assert shapes[1] == pytest.approx(shapes[0], abs=1e-4)
    found = json.loads(job.cli("verify", job.result, "--json").out)
    assert {*found["flooded"], *found["flooded_elsewhere"]} == set(engine_report(job.export).flooded)
    assert job.cli("verify", job.result, "--steady").status == 0
