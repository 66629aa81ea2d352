import pytest

import gpusewer
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.report.comparison import compare
from gpusewer.sizing.conventional import conventional_levels
from tests.support import FIXED
from tests.support.level_search import SmallTree
from tests.support.problems import RULES, line, make_problem


def test_the_smallest_pipe_that_works_and_a_pump_at_the_limit(tmp_path):
    rules = RULES | {"min_velocity": None, "min_slope": 0.004, "pumps": True, "max_cover": 2.1, "junction": "crown"}
    problem = make_problem(tmp_path, *line([10] * 6, length=100, inflow=5.5), rules)
    levels = conventional_levels(Corridor.of(Tree.fixed(problem)), 0.00401)
    # At 0.4 % and a fill of 0.82, 200 mm carries 20.7 L/s. The grade is a hair more, as the least slope is 0.4 % too.
    assert levels.size.tolist() == [0, 0, 0, 1, 1]
    assert levels.pumped.tolist() == [False, False, True, False, True]


@pytest.mark.parametrize("name", FIXED)
def test_it_is_a_fair_rival_on_the_benchmarks(compiler, name):
    problem = gpusewer.load(name)
    rival, best = compare(problem), gpusewer.optimize(problem).cost
    assert not rival.broken
    assert best * (1 - 1e-9) <= rival.cost < 1.45 * best


@pytest.mark.parametrize(("seed", "breaks_a_rule"), [(8, False), (9, True)])
def test_no_saving_is_shown_against_a_design_that_breaks_a_rule(tmp_path, cli, compiler, seed, breaks_a_rule):
    SmallTree.seeded(seed).problem(tmp_path / "problem")
    summary = cli("optimize", tmp_path / "problem", "--out", tmp_path / "result").out
    report = (tmp_path / "result" / "report.html").read_text(encoding="utf-8")
    assert ("No saving is shown" in summary) == breaks_a_rule
    assert ("% cheaper" in summary) == ("% cheaper" in report) == (not breaks_a_rule)
