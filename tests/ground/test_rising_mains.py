import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import gpusewer
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.solve.methods import FIXED_METHODS
from tests.support.problems import RISING, RULES, line, make_problem, real_problem, write_problem

COST = RISING | {"rising_main": "20 + 400 * D + 10 * depth", "pump_operation": "1e5 * Q * height"}
CREST = [{"pipe": "p1", "chainage_m": 300, "ground_m": 30}]


def over_the_hill(inflow=1):
    nodes, pipes = line([11, 10, 20, 19], inflow=inflow)
    pipes[1] |= {"rising_main": True, "length_m": 500}
    return nodes, pipes


def hill(folder, inflow=1, **rules):
    rules = RULES | {"min_velocity": None, "min_slope": 0.004} | rules
    return make_problem(folder, *over_the_hill(inflow), rules, COST, ground=CREST, flow={"peak_factor": 1.2})


def test_a_station_by_hand(tmp_path, host):
    result = gpusewer.optimize(hill(tmp_path), backend=host)
    s, rate = result._audit._survey, 0.6 * math.pi * 0.04**2
    assert result.design.rising_main.tolist() == [False, True, False]
    assert result.design.diameter.tolist() == [0.2, 0.08, 0.2]
    assert s.flow == pytest.approx([0.0012, rate, rate + 0.0012])
    friction = 500 * (0.6 / (0.849 * 120 * 0.02**0.63)) ** (1 / 0.54)  # Hazen-Williams in its first form
    assert s.pump_height[1] == pytest.approx(29 - 8.8 + friction, abs=0.03)
    assert (result.design.invert_up[1], result.design.invert_down[1]) == pytest.approx((8.92, 18.92))
    assert result.breakdown["rising_mains"] == pytest.approx(500 * (20 + 32 + 10.8))
    assert result.breakdown["pumps"] == pytest.approx(2500 + 9000 * rate)
    assert result.breakdown["operation"] == pytest.approx(1e5 * rate * s.pump_height[1])
    assert result.gap == 0


def test_friction_buys_a_larger_main_and_no_size_is_passed_on(tmp_path):
    result = gpusewer.optimize(hill(tmp_path, inflow=20, diameters_mm=[250, 300, 400]))
    costs = {}
    for size in (0.15, 0.2, 0.25, 0.3, 0.35):
        other = replace(result.design, diameter=np.where(result.design.rising_main, size, result.design.diameter))
        other = replace(other, invert_up=other.invert_up - [0, 0.3, 0], invert_down=other.invert_down - [0, 0.3, 0])
        audit = gpusewer.check(result.problem, other)
        costs[size] = [violation.rule for violation in audit.violations] or audit.cost
    assert costs.pop(0.15) == ["rising_main_max_velocity"]
    assert costs.pop(0.35) == ["rising_main_min_velocity"]
    assert min(costs, key=costs.get) == result.design.diameter[1] > 0.2


def test_a_head_over_the_limit_is_explained_or_waived(tmp_path):
    with pytest.raises(
        gpusewer.NoDesignError, match=r"(?s)exists. Pipe p1 cannot.*needs a head of 2\d\.\d m.*max_head = 24"
    ):
        gpusewer.optimize(hill(tmp_path / "a", max_head=15))
    result = gpusewer.optimize(hill(tmp_path / "b", max_head=15, waivers=True))
    assert [(waiver.pipe, waiver.rule, waiver.limit) for waiver in result._audit.waivers] == [("p1", "max_head", 15)]
    assert [v.rule for v in gpusewer.check(hill(tmp_path / "b", max_head=15), result.design).violations] == ["max_head"]


def test_a_flow_too_large_for_the_catalogue_is_explained(tmp_path):
    problem = hill(tmp_path, inflow=20, rising_main_diameters_mm=[80, 100])
    for method in ("exact", "pso"):
        with pytest.raises(gpusewer.NoDesignError, match=r"(?s)Pipe p1 cannot be laid.*rising_main_max_velocity"):
            gpusewer.optimize(problem, method)


def test_a_catalogue_of_mains_can_be_the_cure(tmp_path):
    with pytest.raises(gpusewer.NoDesignError, match=r"rules.rising_main_diameters_mm = \[80.0, 100.0, 200.0\]"):
        gpusewer.optimize(hill(tmp_path, inflow=20, rising_main_diameters_mm=[80, 100]))


def test_a_main_that_cannot_empty_its_well_or_points_backwards(tmp_path):
    nodes, pipes = over_the_hill(inflow=20)
    for change, words in (
        ({"design_flow_lps": 5}, "rising main p1 would pump 5 L/s, but pipe p0 brings 20"),
        ({"from": "n2", "to": "n1"}, 'are "from" and "to" of rising main p1 swapped'),
    ):
        with pytest.raises(gpusewer.InputError, match=words):
            make_problem(tmp_path, nodes, [pipes[0], pipes[1] | change, pipes[2]], RULES, COST, format=2)


def test_a_stated_flow_below_a_station_is_at_least_its_rate(tmp_path):
    nodes, pipes = over_the_hill()
    pipes[1] |= {"lock_diameter_mm": 150}
    pipes[2] |= {"design_flow_lps": 4}
    problem = make_problem(tmp_path, nodes, pipes, RULES | {"min_velocity": None}, COST, ground=CREST)
    assert gpusewer.optimize(problem)._audit._survey.flow[1:] == pytest.approx(0.6 * math.pi * 0.075**2)


def test_nothing_but_rising_mains(tmp_path, cli):
    nodes, pipes = line([10, 14, 20], inflow=5)
    pipes = [pipe | {"rising_main": True} for pipe in pipes]
    write_problem(tmp_path / "problem", nodes, pipes, format=2)
    done = cli("optimize", tmp_path / "problem", "--out", tmp_path / "result", "--round-mm", 50)
    assert (done.status, "priced by cost.pipe" in done.err) == (0, True), done.err
    assert gpusewer.load_result(tmp_path / "result")._audit._survey.flow == pytest.approx([0.005, 0.01])
    assert cli("verify", tmp_path / "result").status == 0
    assert cli("optimize", tmp_path / "problem", "--method", "gca", "--out", tmp_path / "result").status == 2


@pytest.mark.parametrize("encoding", ["diameters", "slopes", "depths"])
def test_the_evaluator_agrees_with_the_audit(tmp_path, backend, encoding):
    valid = 0
    for seed in range(8):
        problem = real_problem(tmp_path, seed)
        try:
            evaluator = gpusewer.Evaluator(problem, encoding, backend)
        except gpusewer.NoDesignError:
            continue
        genes = np.random.default_rng(seed).uniform(*evaluator.bounds, (20, len(evaluator.bounds[0])))
        for candidate, cost, violation in zip(genes, *evaluator(genes), strict=True):
            if not violation:
                audit = gpusewer.check(problem, evaluator.decode(candidate), strict=True)
                assert (audit.violations, audit.cost) == ((), pytest.approx(cost, rel=1e-5))
                valid += 1
    assert valid > 40


def test_no_method_beats_exact_or_its_bound(tmp_path, compiler):
    compared = 0
    for seed, method in itertools.product(range(6), list(FIXED_METHODS)[1:]):
        problem = real_problem(tmp_path, seed, waivers=True)
        if method == "hs":
            exact, plain = (gpusewer.optimize(problem, backend=name) for name in ("cpu", "numpy"))
            assert (plain.cost, plain.lower_bound) == pytest.approx((exact.cost, exact.lower_bound), rel=1e-3)
            assert exact.gap < 0.02
        if (Corridor.of(Tree.fixed(exact.problem)).misfit > 0).all(axis=1).any():
            continue  # only `exact` trades one end of a pipe against the other to pass a hollow
        found = gpusewer.optimize(problem, method, evaluations=20_000)
        assert exact.lower_bound <= exact.cost <= found.cost * (1 + 1e-6) <= 1.15 * exact.cost
        compared += 1
    assert compared >= 20


@pytest.mark.parametrize("layout", ["fixed", "all-links"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"inflow_lps": 2}, "row 3: rising main p1 is under pressure"),
        ({"lock_invert_up_m": 9}, "row 3: rising main p1 follows the ground"),
        ({"cut": True}, 'row 3: rising main p1 drains its station, so it cannot be "cut"'),
        ({"lock_diameter_mm": 90}, "add that size to rules.rising_main_diameters_mm"),
        ({"to": "n0"}, "the water from rising main p1"),
    ],
)
def test_bad_rising_mains(tmp_path, cli, layout, change, words):
    nodes, pipes = over_the_hill()
    pipes[1] |= change
    write_problem(tmp_path / "problem", nodes, pipes, RULES, COST, layout, format=2)
    done = cli("optimize", tmp_path / "problem", "--out", tmp_path / "result")
    assert (done.status, words in done.err, (tmp_path / "result").exists()) == (2, True, False), done.err


def test_a_dry_main_and_a_design_that_denies_its_main(tmp_path):
    nodes, pipes = over_the_hill()
    nodes[0]["inflow_lps"] = nodes[1]["inflow_lps"] = ""
    with pytest.raises(gpusewer.InputError, match="no water reaches rising main p1"):
        make_problem(tmp_path / "dry", nodes, pipes, format=2)
    result = gpusewer.optimize(hill(tmp_path))
    with pytest.raises(gpusewer.InputError, match='"rising_main" of pipe p1'):
        gpusewer.check(result.problem, replace(result.design, rising_main=np.zeros(3, dtype=bool)))
