import json
import re

import pytest

import gpusewer
from gpusewer.export.verification import run_verification
from tests.support import FIXED, FREE
from tests.support.problems import RULES, line, make_problem


@pytest.mark.parametrize("name", FIXED + FREE)
def test_every_bundled_network_runs_in_the_engine(name):
    problem = gpusewer.load(name)
    found = run_verification(gpusewer.optimize(problem, evaluations=4000 if "/" in name else None)._audit)
    assert (found.passed, found.flooded) == (True, [])
    assert abs(found.continuity_percent) < 2
    assert problem.rules.junction == "invert" or not found.surcharged
    assert [pipe.swmm_flow for pipe in found.pipes] == pytest.approx(
        [pipe.flow for pipe in found.pipes], rel=0.02, abs=2e-5
    )


def test_pumps_drops_and_awkward_names_run_too(awkward):
    found = run_verification(awkward._audit)
    assert found.passed
    assert [pipe.swmm_flow for pipe in found.pipes] == pytest.approx([pipe.flow for pipe in found.pipes], rel=0.01)


def test_colebrook_white_becomes_the_same_depth(tmp_path):
    problem = make_problem(tmp_path, *line([20, 17], inflow=40), RULES | {"roughness_mm": 0.25})
    (pipe,) = run_verification(gpusewer.optimize(problem, backend="numpy")._audit).pipes
    assert (pipe.swmm_depth, pipe.swmm_velocity) == pytest.approx((pipe.depth, pipe.velocity), rel=0.01)


def test_high_water_and_an_undersized_design_fail(tmp_path, cli):
    cli("optimize", "grid-12", "--out", tmp_path)
    assert cli("verify", tmp_path).out.startswith("The design passes")
    drowned = cli("verify", tmp_path, "--outfall-level", 99.9, "--json")
    assert (drowned.status, bool(json.loads(drowned.out)["surcharged"])) == (1, True)
    (tmp_path / "design.csv").write_text(re.sub(r",(150|200|250|300),", ",50,", (tmp_path / "design.csv").read_text()))
    assert ((done := cli("verify", tmp_path)).status, "flooding at" in done.out) == (1, True)
