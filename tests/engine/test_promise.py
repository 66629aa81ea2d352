"""When optimize exits 0, the exported model floods at no designed manhole, by the engine's own report."""

import re

import pytest

from tests.engine.conftest import read_model
from tests.support.storms import engine_report, storm_sections

CASES = ["undersized", "tailwater", "late-report", "shift-pattern", "pump-rate", "interface-file"]


@pytest.mark.parametrize("case", CASES)
def test_no_manhole_of_a_case_floods(job, real_data, case):
    job.holds(real_data / "cases" / "swmm" / case / "model.inp")
    text = job.export.read_text()
    job.export.write_text(re.sub(r"(?m)^REPORT_START.*$", "", text))  # so that the report covers the whole run
    assert engine_report(job.export).flooded == {}
    assert job.cli("verify", job.result).status == 0


def test_a_missing_rain_file_is_named(job, real_data):
    done = job.init(real_data / "cases" / "swmm" / "rain-file-missing" / "model.inp")
    assert (done.status, job.problem.exists()) == (2, False)
    assert "gauge.dat" in done.err
    assert "--flows dry" in done.err


@pytest.mark.parametrize("seed", range(1, 9))
def test_storm_networks_with_loops_tides_and_ponds(job, seed):
    done = job.holds(storm_sections(seed))
    before = engine_report(job.source).flooded
    assert done.engine["before"]["nodes"] == len(before)
    assert done.engine["before"]["volume_m3"] == pytest.approx(sum(before.values()), abs=len(before))
    assert done.engine["after"]["nodes"] == len(engine_report(job.export).flooded)
    assert not read_model(job.export).file.sections["PUMP"]


@pytest.mark.parametrize("name", ["bellinge_small", "user1"])
def test_real_models(job, real_data, name):
    job.holds(real_data / "swmm" / f"{name}.inp")
