"""Optional links, pumps that are worth building, waivers, and the layout methods with all of format 2."""

from dataclasses import replace

import numpy as np
import pytest

import gpusewer
from gpusewer.backends import host_backend
from gpusewer.layout.graph import Graph
from gpusewer.sizing.exact import size_exactly
from gpusewer.solve.methods import LAYOUT_METHODS
from tests.layout.test_methods import every_tree
from tests.support.problems import RISING, RULES, line, make_problem, real_problem

PUMPED = RULES | {"pumps": True, "min_velocity": None, "min_slope": 0.004}


def village(folder, **rules):
    """A village behind a hill, with an empty road over it, a rising main beside that, and an empty lane beyond."""
    nodes, pipes = line([4, 10, 9.5, 14, 18, 13, 8], inflow="")
    nodes[1]["inflow_lps"] = 4
    pipes = [pipe | {"optional": pipe["pipe"] != "p1"} for pipe in pipes]
    pipes.append({"pipe": "main", "from": "n2", "to": "n4", "length_m": 160, "rising_main": True, "optional": True})
    cost = RISING | {"pump": "40000 + 9000 * Q", "rising_main": 60}
    return make_problem(folder, nodes, pipes, PUMPED | rules, cost, "all-links", format=2)


@pytest.mark.parametrize("method", LAYOUT_METHODS)
def test_every_layout_method_builds_the_main_and_nothing_dry(tmp_path, backend, method):
    result = gpusewer.optimize(village(tmp_path), method, backend=backend, evaluations=2000)
    assert result.design.pipes == ("p1", "p4", "p5", "main")


def test_the_optimiser_chooses_among_digging_lifting_and_a_main(tmp_path, compiler):
    def built(name, cost, **rules):
        problem = village(tmp_path / name, **rules)
        other = make_problem(tmp_path / "prices", *line([2, 1]), RULES, cost, format=2)
        s = gpusewer.optimize(replace(problem, costs=other.costs), evaluations=5000)._audit._survey
        return int(s.pumped.sum()), int(s.main.sum())

    assert built("dig", RISING | {"pump": 1e6}, max_cover=12) == (0, 0)
    assert built("lift", RISING | {"rising_main": 5000}, max_cover=6.5) == (2, 0)
    assert built("main", RISING | {"rising_main": 60}, max_cover=6.5) == (0, 1)


def test_without_pumps_no_optional_main_is_built_and_the_cover_is_waived(tmp_path, host):
    result = gpusewer.optimize(village(tmp_path, pumps=False, waivers=True), backend=host, evaluations=2000)
    assert result.design.pipes == ("p1", "p2", "p3", "p4", "p5")
    assert {(waiver.pipe, waiver.rule) for waiver in result._audit.waivers} >= {("p3", "max_cover")}
    assert result._audit._survey.greatest_cover.max() < 10.5


@pytest.mark.parametrize("layout", ["all-links", "spanning-tree"])
def test_random_layouts_agree_with_the_audit(tmp_path, backend, layout):
    valid = mains = left_out = 0
    for seed in range(12):
        problem = real_problem(tmp_path, seed, layout, count=6, extra=3, max_cover=5)
        evaluator = gpusewer.LayoutEvaluator(problem, backend)
        genes = np.random.default_rng(seed).uniform(*evaluator.bounds, (40, len(evaluator.shortest_paths)))
        genes[:30] = np.where(genes[:30] * 1000 % 1 < 0.3, genes[:30], evaluator.shortest_paths)
        scores = evaluator(genes)
        assert np.array(scores) == pytest.approx(np.array(gpusewer.LayoutEvaluator(problem, "numpy")(genes)), rel=1e-6)
        for candidate, cost in zip(genes[scores.violation == 0], scores.cost[scores.violation == 0], strict=True):
            design = evaluator.decode(candidate)
            audit = gpusewer.check(problem, design, strict=True)
            assert (audit.violations, audit.cost) == ((), pytest.approx(cost, rel=1e-4))
            valid += 1
            mains += design.rising_main.any()
            left_out += len(set(design.from_nodes + design.to_nodes)) < len(problem.nodes)
    assert min(valid, mains, left_out) > 20


def test_the_default_comes_close_to_trying_every_layout(tmp_path, compiler):
    solved = 0
    for seed in range(8):
        problem = real_problem(tmp_path, seed, ("all-links", "spanning-tree")[seed % 2], count=5, max_cover=5)
        trees = {(tree.names, tree.up.tobytes(), tree.cut.tobytes()): tree for tree in every_tree(Graph(problem))}
        found = [size_exactly(tree, host_backend(), bounded=False).best for tree in trees.values()]
        if any(found):
            assert gpusewer.optimize(problem).cost <= 1.005 * min(each.audit.cost for each in found if each)
            solved += 1
    assert solved >= 6


def test_a_design_may_lack_only_optional_links_and_must_drain_every_load(tmp_path, compiler):
    problem = village(tmp_path)
    design = gpusewer.optimize(problem, evaluations=2000).design

    def without(row):
        columns = {name: np.delete(np.array(column), row) for name, column in vars(design).items()}
        return gpusewer.Design(**columns)

    with pytest.raises(gpusewer.InputError, match="the design lacks pipe p1"):
        gpusewer.check(problem, without(0))
    with pytest.raises(gpusewer.InputError, match="no pipe drains node n2"):
        gpusewer.check(problem, without(3))


def test_an_optional_link_cannot_have_a_load(tmp_path):
    nodes, pipes = line([12, 11, 10])
    pipes[1] |= {"optional": True, "inflow_lps": 1}
    with pytest.raises(gpusewer.InputError, match=r"pipes\.csv, row 3: pipe p1 has a load"):
        make_problem(tmp_path, nodes, pipes, layout="all-links", format=2)


@pytest.mark.parametrize("method", ["exact", "gca", "sa"])
def test_no_pump_for_a_dry_pipe(tmp_path, method):
    nodes, pipes = line([10, 12, 14, 10], inflow="")
    nodes[2]["inflow_lps"] = 5
    cost = RISING | {"pump": 10}
    old, new = (
        gpusewer.optimize(
            make_problem(tmp_path / str(n), nodes, pipes, PUMPED | {"max_cover": 8}, cost, format=n), method
        )
        for n in (1, 2)
    )
    assert (old._audit._survey.pumped[1], new._audit._survey.pumped[1]) == (True, False)
    assert [(v.pipe, v.rule) for v in gpusewer.check(new.problem, old.design).violations] == [("p1", "idle_pump")]


def test_a_lift_of_centimetres_is_a_last_resort(tmp_path, host):
    def lift(name, sizes, version):
        nodes, pipes = line([10, 10], length=100, inflow=25)
        nodes[1]["outfall_level_m"] = 8.27
        rules = RULES | {"pumps": True, "diameters_mm": sizes}
        problem = make_problem(tmp_path / name, nodes, pipes, rules, RISING | {"pump": 10}, format=version)
        return gpusewer.optimize(problem, backend=host)._audit._survey.outfall_lift[0]

    assert 0 < lift("before", [200, 300], 1) < 0.1
    assert not 0 < lift("avoided", [200, 300], 2) < 0.25 - 1e-9

    nodes, pipes = line([10, 10], length=100, inflow=25)
    nodes[1]["outfall_level_m"], pipes[0]["lock_invert_down_m"] = 8.15, 8.1
    forced = make_problem(tmp_path / "forced", nodes, pipes, RULES | {"pumps": True}, format=2)
    assert gpusewer.optimize(forced, backend=host)._audit._survey.outfall_lift[0] == pytest.approx(0.05)


@pytest.mark.parametrize("method", ["exact", "pso"])
def test_waivers_stand_only_where_the_ground_forces_them(tmp_path, method):
    nodes, pipes = line([60, 59, 30, 29, 37, 30], length=50)
    rules = PUMPED | {"max_slope": 0.2, "max_velocity": None}
    with pytest.raises(gpusewer.NoDesignError, match="No valid design exists"):
        gpusewer.optimize(make_problem(tmp_path / "strict", nodes, pipes, rules, format=2), method)
    problem = make_problem(tmp_path / "eased", nodes, pipes, rules | {"waivers": True}, format=2)
    gpusewer.optimize(problem, method, evaluations=None if method == "exact" else 5000).save(tmp_path / "result")
    result = gpusewer.load_result(tmp_path / "result")
    assert result.feasible
    assert {(waiver.pipe, waiver.rule) for waiver in result._audit.waivers} == {
        ("p1", "max_slope"),
        ("p3", "max_cover"),
    }
    assert result._audit._survey.greatest_cover[3] < 9.7


def test_init_waives_what_it_can_know_and_keeps_an_existing_depth(tmp_path, cli):
    (sheet := tmp_path / "sheet.csv").write_text(
        "pipe,from,to,length_m,ground_up_m,ground_down_m,inflow_lps,diameter_mm,invert_up_m,invert_down_m\n"
        "a,1,2,50,10,14,2,200,8.5,8.2\nb,2,3,50,14,16,2,200,8.2,7.9\nc,3,4,20,16,2,2,200,7.9,0.5\n"
    )
    assert "waives max_cover at pipe b, c" in cli("init", sheet, "--out", tmp_path / "problem").out
    assert cli("optimize", tmp_path / "problem", "--out", tmp_path / "result").status == 0
    assert gpusewer.load_result(tmp_path / "result").breakdown["pumps"] == 0
    assert cli("check", tmp_path / "problem", tmp_path / "result" / "design.csv").status == 0
