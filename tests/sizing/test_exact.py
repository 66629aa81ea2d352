import itertools
from dataclasses import replace

import numpy as np
import pytest

import gpusewer
from gpusewer.backends import open_backend
from gpusewer.model.formula import Formula
from gpusewer.model.tree import Tree
from gpusewer.physics.corridor import Corridor
from gpusewer.sizing.exact import choose, size_exactly
from gpusewer.sizing.intervals import Enclosure, enclose
from gpusewer.sizing.task import Task
from tests.evaluate.test_evaluator import random_formula
from tests.support.problems import RISING, RULES, line, make_problem, random_problem

BEST_KNOWN = {"mays-wenzel": 237_956, "grid-12": 23_451, "grid-40": 85_861, "grid-144": 359_576}
BEST_KNOWN |= {"banjaran": 7_193_865, "sudarshanpura": 7_357_904, "li-matthew": 1_430_969}


@pytest.mark.parametrize("name", BEST_KNOWN)
def test_best_known_costs_with_their_gaps(host, name):
    result = gpusewer.optimize(gpusewer.load(name), backend=host)
    assert (result.method, result.backend) == ("exact", host)
    assert result.lower_bound <= result.cost <= BEST_KNOWN[name] * 1.0001
    assert result.gap <= (0.05 if name == "li-matthew" else 0.0005)


def test_variants_of_the_benchmarks(compiler):
    def cost(name, **rules):
        problem = gpusewer.load(name)
        return gpusewer.optimize(replace(problem, rules=replace(problem.rules, **rules))).cost

    small = tuple(size for size in gpusewer.load("li-matthew").rules.diameters if size <= 1)
    found = [
        cost("mays-wenzel", junction="crown"),
        cost("li-matthew", diameters=small),
        cost("li-matthew", diameters=small, pumps=False),
    ]
    assert found == pytest.approx([239_683, 1_513_633, 1_614_054], rel=1e-4)


def brute_force(problem):
    """Every choice of diameters and pumps at its highest levels, scored by the evaluator and priced by the audit."""
    evaluator = gpusewer.Evaluator(problem, "diameters", "numpy")
    pipes, (_, high) = len(problem.links), evaluator.bounds
    genes = np.array(list(itertools.product(*[range(4)] * pipes, *[(0, top + 1) for top in high[pipes:]])))
    cost, violation = evaluator(genes)
    best = np.lexsort((cost, violation))[0]
    return None if violation[best] else gpusewer.check(problem, evaluator.decode(genes[best]), strict=True).cost


@pytest.mark.parametrize("junction", ["invert", "crown"])
@pytest.mark.parametrize("kind", ["gravity", "pumped"])
def test_it_equals_brute_force(tmp_path, host, kind, junction):
    solved = pumps = 0
    for seed in range(16):
        problem = random_problem(tmp_path, seed, kind, count=6, extra=0, junction=junction, max_lift=None)
        sizing, expected = size_exactly(Tree.fixed(problem), open_backend(host)), brute_force(problem)
        assert (sizing.best and sizing.best.audit.cost) == (expected and pytest.approx(expected, rel=1e-9))
        assert sizing.bound == pytest.approx(expected or np.inf, rel=1e-9)
        solved, pumps = solved + bool(expected), pumps + bool(expected and sizing.best.audit.breakdown["pumps"])
    assert solved >= 8
    assert pumps >= 3 * (kind == "pumped")


@pytest.mark.parametrize("kind", ["gravity", "pumped", "awkward"])
def test_no_method_beats_the_bound(tmp_path, compiler, kind):
    compared = 0
    for seed in range(10):
        problem = random_problem(tmp_path, seed, kind)
        bounds = [size_exactly(Tree.fixed(problem), open_backend(name)).bound for name in ("cpu", "numpy")]
        assert bounds[0] == pytest.approx(bounds[1], rel=1e-9)
        for method, encoding in [
            ("exact", None),
            ("gca", None),
            ("hs", "diameters"),
            ("aco", "slopes"),
            ("pso", "depths"),
            ("sa", "depths"),
        ]:
            try:
                result = gpusewer.optimize(
                    problem, method, encoding=encoding, backend="cpu", evaluations=encoding and 100_000
                )
            except gpusewer.NoDesignError:
                assert method != "exact" or bounds[0] == np.inf or kind == "awkward"
                if bounds[0] == np.inf:
                    break
            else:
                assert result.cost >= bounds[0] * (1 - 1e-9)
                compared += 1
    assert compared >= 24


def test_thinned_labels_keep_the_bound_below_and_the_design_above(host):
    corridor = Corridor.of(Tree.fixed(gpusewer.load("banjaran")))
    low, exact, high = (
        choose(Task(corridor, most, 1, optimistic), open_backend(host)).total
        for most, optimistic in ((4, True), (9999, True), (4, False))
    )
    assert low < exact < high


@pytest.mark.parametrize("seed", range(40))
def test_intervals_hold_every_value_and_slope(seed):
    random = np.random.default_rng(seed)
    formula, edges = Formula.parse(random_formula(random, 3), ["D", "Q", "L", "depth"]), np.linspace(0.5, 4, 30)
    fixed = {"D": 0.3, "Q": 0.05, "L": 70.0}
    with np.errstate(all="ignore"):
        found = enclose(
            formula.root,
            {k: Enclosure((np.float64(v),) * 2) for k, v in fixed.items()}
            | {"depth": Enclosure((edges[:-1], edges[1:]), (1.0, 1.0))},
        )
    depths = np.linspace(edges[:-1], edges[1:], 12)
    values = formula(depth=depths, **fixed)
    for samples, (low, high) in zip((values, np.diff(values, axis=0) / np.diff(depths, axis=0)), found, strict=True):
        slack = 1e-7 * (1 + np.abs(values).max())
        assert ((samples >= low - slack) & (samples <= high + slack)).all()


def test_levels_follow_a_price_that_falls_and_avoid_a_dear_drop(tmp_path):
    falling = make_problem(
        tmp_path / "a", *line([12, 11, 10]), RULES, {"pipe": "100 + 10 * depth if depth < 3 else 50 + depth + D"}
    )
    result = gpusewer.optimize(falling, backend="numpy")
    assert result.cost == pytest.approx(160 * 53.2, rel=1e-3)
    assert result.gap < 0.002

    nodes, pipes = line([12, 11, 10])
    nodes[1]["max_invert_m"] = 8.9
    result = gpusewer.optimize(
        make_problem(tmp_path / "b", nodes, pipes, RULES, RISING | {"drop": 9000}), backend="numpy"
    )
    assert result.breakdown["drops"] == 0
    assert result.design.invert_down[0] == pytest.approx(9.5, abs=1e-3)
    assert result.gap > 0


def test_a_pump_lifts_no_higher_than_pays_and_an_outfall_gets_its_lift(tmp_path):
    nodes, pipes = line([10, 12, 14, 14], inflow=30)
    nodes[-1]["outfall_level_m"] = 13.5
    cost = RISING | {"pump_operation": "1e6 * Q * height", "maintenance": 0.1}
    result = gpusewer.optimize(
        make_problem(tmp_path, nodes, pipes, RULES | {"pumps": True, "max_lift": 4}, cost), backend="numpy"
    )
    s = result._audit._survey
    assert s.pumped.any() and s.lifted_out[-1]
    assert max(s.pump_height.max(), s.outfall_lift.max()) <= 4 + 1e-9
    assert result.breakdown["operation"] == pytest.approx(1e6 * s.flow @ (s.pump_height + s.outfall_lift))
    assert result.gap < 0.02


def test_optimal_is_said_only_when_proved(tmp_path, cli):
    assert "proved optimal" in cli("optimize", "grid-12", "--out", tmp_path).out
    assert "proved within" in (out := cli("optimize", "mays-wenzel", "--out", tmp_path).out)
    assert "optimal" not in out.replace(str(tmp_path), "")


def test_a_long_chain_needs_no_recursion(tmp_path, compiler):
    problem = make_problem(
        tmp_path, *line(np.linspace(3000, 0, 3001).tolist(), inflow=0.05), RULES | {"min_velocity": None}
    )
    assert gpusewer.optimize(problem).gap < 1e-4
    assert gpusewer.optimize(problem, "pso", evaluations=64).feasible
