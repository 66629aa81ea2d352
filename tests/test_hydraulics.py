import numpy as np
import pytest

import gpusewer
from gpusewer.model.tree import Tree
from gpusewer.physics.hydraulics import slope_windows
from tests.support.problems import line, make_problem


@pytest.mark.parametrize(
    "rules",
    [
        {"min_velocity": 0.9, "max_velocity": 2.0},
        {"min_fill": 0.2, "max_fill": 0.5},
        {"min_shear": 2.5, "max_slope": 0.05},
        {"min_full_velocity": 1.0, "max_velocity": 3},
        {"low_flow": "Q / 4", "min_low_velocity": 0.7, "max_velocity": 3},
        {"roughness_mm": 1.5, "min_velocity": 0.8, "max_velocity": 2.5},
    ],
)
def test_the_audit_accepts_exactly_the_window(tmp_path, rules):
    problem = make_problem(tmp_path, *line([10, 10], 10, 25), {"diameters_mm": [300]} | rules)
    tree = Tree.fixed(problem)
    least, most = (edge.item() for edge in slope_windows(problem.rules, tree.flow))

    def valid(slope):
        return gpusewer.check(
            problem, tree.design(np.array([0.3]), np.array([1.0]), np.array([1 + 10 * slope])), strict=True
        ).feasible

    assert [valid(slope) for slope in (least * 0.9999, least, most, most * 1.0001)] == [False, True, True, False]


@pytest.mark.parametrize("rules", [{"max_velocity": 3.6}, {"max_velocity": 3.6, "max_fill": 0.938}, {"min_fill": 0.99}])
def test_a_pipe_too_small_at_any_slope_has_no_window(tmp_path, rules):
    problem = make_problem(tmp_path, *line([10, 10], 10, 2460), {"diameters_mm": [600, 762, 914.4]} | rules)
    least, most = slope_windows(problem.rules, Tree.fixed(problem).flow)
    assert (least > most).all()
