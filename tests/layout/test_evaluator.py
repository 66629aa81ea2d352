import numpy as np
import pytest

import gpusewer
from tests.support.problems import KINDS, RULES, line, make_problem, random_problem


@pytest.mark.parametrize("kind", KINDS)
def test_random_layouts_agree_with_the_audit(tmp_path, backend, kind):
    valid = looped = 0
    for seed in range(8):
        problem = random_problem(tmp_path, seed, kind, 5, 2, ("all-links", "spanning-tree")[seed % 4 == 3])
        evaluator = gpusewer.LayoutEvaluator(problem, backend)
        genes = np.random.default_rng(seed).uniform(*evaluator.bounds, (37, len(evaluator.shortest_paths)))
        genes[:20] = np.where(genes[:20] * 1000 % 1 < 0.25, genes[:20], evaluator.shortest_paths)
        genes[-1, 0] = np.nan
        cost, violation = evaluator(genes)
        assert np.isinf([cost[-1], violation[-1]]).all()
        assert np.array([cost, violation]) == pytest.approx(
            np.array(gpusewer.LayoutEvaluator(problem, "numpy")(genes)), rel=1e-5, abs=1e-4
        )
        for candidate, priced, broken in zip(genes[:-1], cost, violation, strict=False):
            if np.isinf(priced):
                looped += 1
                with pytest.raises(gpusewer.InputError):
                    evaluator.decode(candidate)
            elif not broken:
                valid += 1
                audit = gpusewer.check(problem, evaluator.decode(candidate), strict=True)
                assert (audit.feasible, audit.cost) == (True, pytest.approx(priced, rel=1e-4))
    assert valid > 20 and looped > 20


def test_choices_name_the_genes():
    evaluator = gpusewer.LayoutEvaluator(gpusewer.load("grid-12/layout"), "numpy")
    design = evaluator.decode(evaluator.shortest_paths)
    drains = {
        node: pipe for node, pipe, cut in zip(design.from_nodes, design.pipes, design.cut, strict=True) if not cut
    }
    assert [
        links[int(gene)] for links, gene in zip(evaluator.choices.values(), evaluator.shortest_paths, strict=False)
    ] == list(map(drains.get, evaluator.choices))


def test_a_rule_with_no_value_for_a_dry_pipe(tmp_path):
    problem = random_problem(tmp_path, 0, "gravity", 5, 2, "spanning-tree", min_slope="0.0055 * (1000 * Q)**-0.47")
    evaluator = gpusewer.LayoutEvaluator(problem, "numpy")
    audit = gpusewer.check(problem, evaluator.decode(evaluator.shortest_paths))
    assert evaluator(evaluator.shortest_paths[None]).cost[0] == pytest.approx(audit.cost, rel=1e-4)


@pytest.mark.parametrize("test", ["<", "<="])
def test_a_flow_on_the_edge_of_a_rules_band_falls_as_in_the_audit(tmp_path, backend, test):
    """Five loads of 3 l/s make 15 l/s only roughly in float32."""
    rules = RULES | {"min_cover": f"1 if Q {test} 0.015 else 2"}
    problem = make_problem(tmp_path, *line(20 - np.arange(8), inflow=3), rules, layout="spanning-tree")
    evaluator = gpusewer.LayoutEvaluator(problem, backend)
    audit = gpusewer.check(problem, evaluator.decode(evaluator.shortest_paths))
    assert evaluator(evaluator.shortest_paths[None]).cost[0] == pytest.approx(audit.cost, rel=1e-5)
