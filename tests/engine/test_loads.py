"""Design flows: every load counts, and nothing else does."""

import re

import pytest

from tests.engine.conftest import storm, street
from tests.support.storms import engine_report

RAIN = {
    "RAINGAGES": ["G INTENSITY 0:30 1.0 TIMESERIES rain"],
    "TIMESERIES": ["rain 0:00 40", "rain 0:30 40", "rain 1:00 0"],
}
SOAKING = {
    "SUBCATCHMENTS": ["S G elsewhere 20 0 200 1 0"],
    "SUBAREAS": ["S 0.01 0.1 1 50 25 OUTLET"],
    "INFILTRATION": ["S 75 50 4 7 0"],
    "OUTFALLS": ["elsewhere 0 FREE NO"],
    "AQUIFERS": ["soil 0.45 0.1 0.25 50 10 15 0.3 2 0 15 21 0.3"],
    "GROUNDWATER": ["S soil A 22.5 0.004 1 0 0 0 0.001 18"],
}
LOADS = {
    "a series": storm(230),
    "a pattern": {"DWF": ['A FLOW 15 "" "" shifts'], "PATTERNS": ["shifts HOURLY 1 14 1"]},
    "a baseline with a pattern": {"INFLOWS": ['A FLOW "" FLOW 1 1 15 shifts'], "PATTERNS": ["shifts HOURLY 1 14 1"]},
    "RDII": RAIN | {"HYDROGRAPHS": ["UH G", "UH All Short 0.2 0.5 1 0 0 0"], "RDII": ["A UH 14"]},
    "groundwater": RAIN | SOAKING,
    "a pump": {
        "DWF": ["W FLOW 20"],
        "STORAGE": ["W 15 4 0 FUNCTIONAL 0 0 40 0 0"],
        "PUMPS": ["P W A rate OFF 1.8 0.2"],
        "CURVES": ["rate Pump2 4 210"],
    },
    "a storm before the report starts": storm(230) | {"OPTIONS": ["REPORT_START_TIME 01:45:00"]},
}


def peak_in_the_report(path, link):
    path.write_text(re.sub(r"(?m)^REPORT_START.*$", "", path.read_text()))
    return float(re.search(rf"\n +{link} +CONDUIT +(\S+) +\d+ +\d\d:", engine_report(path).text)[1])


@pytest.mark.parametrize("load", LOADS)
def test_a_load_that_floods_the_old_pipes_is_designed_for_in_full(job, load):
    flow = job.design_flows(street(0.2, **LOADS[load]))["CD"]
    assert job.optimize().status == 0
    carried = peak_in_the_report(job.export, "CD")
    assert carried > 2 * peak_in_the_report(job.source, "CD")
    assert flow == pytest.approx(carried, rel=0.07)
    assert not job.flooded_manholes()


def test_an_interface_file_travels_with_the_problem(job, tmp_path):
    head = "SWMM5 Interface File\nx\n3600\n1\nFLOW LPS\n1\nA\nNode Year Mon Day Hr Min Sec FLOW\n"
    rows = "".join(f"A 2020 06 01 0{hour} 00 00 {flow}\n" for hour, flow in enumerate([0, 180, 180, 0]))
    (tmp_path / "upstream.txt").write_text(head + rows)
    assert job.design_flows(street(hours=3, FILES=['USE INFLOWS "upstream.txt"']))["DO"] == pytest.approx(180, rel=0.02)
    (tmp_path / "upstream.txt").unlink()
    assert (job.optimize().status, job.flooded_manholes()) == (0, set())
    assert peak_in_the_report(job.export, "DO") == pytest.approx(180, rel=0.02)


def test_the_last_of_a_nodes_dry_weather_rows_counts_as_in_the_engine(job):
    twice = job.design_flows(street(DWF=["A FLOW 30", "a FLOW 4"]), "--flows", "dry")
    assert peak_in_the_report(job.source, "AB") == pytest.approx(4, rel=0.1)
    assert twice == job.design_flows(street(DWF=["A FLOW 4"]), "--flows", "dry")


def test_a_pattern_counts_outside_the_hours_that_are_simulated(job):
    evening = street(DWF=['A FLOW 10 "" "" late'], PATTERNS=["late HOURLY " + "1 " * 20 + "9"])
    assert job.design_flows(evening)["AB"] == pytest.approx(90)


def test_the_surge_of_a_dry_start_against_high_water_is_no_design_flow(job):
    model = street(0.9, 0.1, **storm(40)) | {"OUTFALLS": ["OUT 19.6 FIXED 21.5 NO"]}
    assert max(job.design_flows(model).values()) == pytest.approx(40, rel=0.05)
    assert peak_in_the_report(job.source, "DO") > 400
    assert (job.optimize().status, job.flooded_manholes()) == (0, set())


def test_the_flows_of_an_unstable_run_are_no_design_flows(job):
    model = street(0.6, **storm(150), OPTIONS=["ROUTING_STEP 120", "VARIABLE_STEP 0", "REPORT_STEP 00:10:00"])
    model["CONDUITS"] = [row.replace(" 90 ", " 12 ") for row in model["CONDUITS"]]
    assert list(job.design_flows(model).values()) == pytest.approx([150] * 4, rel=0.05)
    assert abs(engine_report(job.source).continuity) > 10
    assert (job.optimize().status, job.flooded_manholes()) == (0, set())


def test_a_model_that_the_engine_refuses(job):
    model = street(DWF=["A FLOW 5"], INFLOWS=["B FLOW absent"])
    done = job.init(model)
    assert (done.status, job.problem.exists()) == (2, False)
    assert re.search(r"model.inp: ERROR 209.*absent.*--flows dry", done.err, re.DOTALL)
    done = job.design(model, "--flows", "dry")
    assert (done.status, done.engine["status"]) == (1, "not checked")
    assert "ERROR 209" in done.err
